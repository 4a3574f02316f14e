from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.config import RequestLimits
from fogcut_master.site.epochs.holdings import DeviceHoldings
from fogcut_master.site.nodes.registry import NodeRegistry
from fogcut_master.site.share import DeviceShare
from tests.support.scripted_site import announce, call_request, stream_request


def limits_of(**limits):
    registry = NodeRegistry()
    announce(registry, "fog-1")
    share = DeviceShare(limits.get("max_device_share"), registry.states.values(), DeviceHoldings())
    return DeviceLimits(RequestLimits(**limits), registry.states, share, lambda _: None)


def test_rate_and_deadline_are_limited_for_each_device():
    limits = limits_of(max_device_call_rate=1, max_deadline=20)
    assert [bool(limits.why_not("a", call_request(), 0)) for _ in range(3)] == [False, False, True]
    assert limits.why_not("a", call_request(), 5) is None
    assert "max_deadline is 20" in limits.why_not("b", call_request(deadline_s=21), 0)


def test_a_device_has_at_most_256_streams_on_nodes():
    limits = limits_of()
    for number in range(256):
        limits.hold_stream("a", stream_request(stream_id=str(number)), "fog-1")
    assert all(limits.stream_allowance("a", stream_request(stream_id="0"), 0).fits)
    allowance = limits.stream_allowance("a", stream_request(stream_id="new"), 0)
    assert not any(allowance.fits)
    assert "limit of 256" in allowance.reason


def open_stream(limits, device, stream_id, now, **more):
    """It takes 2% of the node."""
    request = stream_request(0.2, str(stream_id), **more)
    if limits.must_wait(device, request, now):
        return "waits"
    if limits.why_not(device, request, now):
        return "refused"
    limits.hold_stream(device, request, "fog-1")
    return "held"


def test_a_flood_of_streams_stops_short_of_filling_the_site():
    limits = limits_of()
    outcomes = [open_stream(limits, "greedy", number, number / 50) for number in range(500)]
    assert 15 <= outcomes.count("held") <= 21
    assert set(outcomes[150:]) == {"refused"}
    assert open_stream(limits, "quiet", 0, 10) == "held"
    assert open_stream(limits, "greedy", "placed before a restart", 10, mode="fog", node="fog-1") == "held"


def test_a_burst_of_streams_only_waits_a_moment():
    limits = limits_of()
    waiting = range(45)
    for now in (0, 0.5, 1.01):
        outcomes = {number: open_stream(limits, "gateway", number, now) for number in waiting}
        assert "refused" not in outcomes.values()
        waiting = [number for number in waiting if outcomes[number] == "waits"]
        assert bool(waiting) == (now < 1)
        limits.forget_idle(now)


def test_the_bursts_of_a_device_that_keeps_opening_streams_are_never_taken_for_a_flood():
    limits = limits_of()
    for number in range(18):
        open_stream(limits, "gateway", f"lasting {number}", 0)
    for burst in range(12):
        waiting = [f"{burst} {number}" for number in range(40)]
        for now in (0, 0.5, 1.01, 1.5, 2.1):
            for name in waiting:
                request = stream_request(stream_id=name)
                if not limits.must_wait("gateway", request, 3 * burst + now):
                    assert limits.why_not("gateway", request, 3 * burst + now) is None
                    waiting = [each for each in waiting if each != name]
        assert not waiting
