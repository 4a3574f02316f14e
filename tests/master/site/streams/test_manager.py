import asyncio
import random
from dataclasses import replace

import pytest

from fogcut_broker.call_messages import CallSpec, LocalOffer
from fogcut_broker.codec import encode
from fogcut_broker.messages import NodeStatus
from fogcut_broker.stream_messages import StreamRequest
from fogcut_master.site.streams import manager, planner, replanning
from fogcut_master.site.streams.records import StreamPlace, StreamRecord
from fogcut_model.problem import Cloud, Link
from fogcut_service import clock
from tests.support.scripted_site import ScriptedSite, announce, run_strictly, stream_request

COSTLY_DEVICE = LocalOffer(100, 50, 1)


@pytest.fixture(autouse=True)
def no_job_fails(monkeypatch):
    warnings = []
    monkeypatch.setattr(manager.log, "warn_rarely", lambda what, **fields: warnings.append((what, fields)))
    yield
    assert not warnings


def two_nodes(**options):
    site = ScriptedSite(**options)
    announce(site.registry, "fog-1", 0.1, relays="cloud" in options)
    announce(site.registry, "fog-2", 0.2)
    return site


def test_a_stream_that_has_lost_its_node_may_return_to_one_that_it_once_outgrew():
    async def main():
        site = two_nodes()
        await site.ask(stream_request(1))
        site.refuses = lambda node, offer: "has no room" if node == "fog-1" and offer.call.gigacycles > 1 else None
        await site.renew(call=stream_request(2).call)
        await site.renew(call=stream_request(1).call)
        assert (await site.planned()).listed[0].node == "fog-2"
        site.registry.on_status("fog-2", NodeStatus(False, "s"), 0)
        await site.renew(mode="rejected", node=None, avoid=("fog-2",))
        assert site.requests["1"].node == "fog-1"

    run_strictly(main())


def test_a_node_that_refused_a_cost_is_asked_again_for_a_lower_one():
    async def main():
        site = ScriptedSite()
        announce(site.registry, "fog-1")
        site.refuses = lambda node, offer: "would need 2 s" if offer.call.gigacycles > 1 else None
        await site.ask(stream_request(2))
        await site.until(lambda: site.answers["1"])
        await site.ask(stream_request(1))
        assert site.requests["1"].node == "fog-1"

    run_strictly(main())


def test_a_new_master_leaves_a_stream_alone_until_its_node_has_had_time_to_return():
    async def main():
        site = ScriptedSite()
        site.is_settled = False
        await site.ask(stream_request(mode="fog", node="fog-1", local=COSTLY_DEVICE))
        announce(site.registry, "fog-1")
        site.is_settled = True
        await site.renew()
        assert [answer.mode for answer in site.answers["1"]] == ["fog"]

    run_strictly(main())


def test_a_return_to_the_same_node_is_no_move():
    async def main():
        site = two_nodes()
        await site.ask(stream_request())
        await site.renew(mode="rejected", node=None)
        assert (site.requests["1"].node, site.status().moves) == ("fog-1", 0)
        await site.renew(mode="rejected", node=None, avoid=("fog-1",))
        assert (site.requests["1"].node, site.status().moves) == ("fog-2", 1)

    run_strictly(main())


def test_a_stream_without_a_place_is_not_searched_for_at_each_request():
    async def main():
        site = ScriptedSite()
        for _ in range(5):
            await site.ask(stream_request())
        assert len(site.answers["1"]) < 3

    run_strictly(main())


def test_neither_opening_together_nor_saving_power_passes_the_devices_share():
    async def main():
        site = two_nodes(max_device_share=0.25)
        await site.ask(*(stream_request(2, str(number), local=COSTLY_DEVICE) for number in range(4)))
        status = await site.planned()
        assert sorted(stream.mode for stream in status.listed) == ["fog", "fog", "local", "local"]
        assert status.gap == pytest.approx(0, abs=1e-3)

    run_strictly(main())


def test_a_stream_counts_from_its_first_renewal_with_a_master_that_is_not_yet_settled():
    async def main():
        site = ScriptedSite(max_device_share=0.25)
        site.is_settled = False
        await site.ask(stream_request(2, "old", mode="fog", node="fog-1"))
        announce(site.registry, "fog-1")
        await site.renew("old")
        await site.ask(stream_request(2, "new"))
        assert "max_device_share" in site.answers["new"][0].reason
        site.is_settled = True
        await site.renew("old")
        assert [answer.mode for answer in site.answers["old"]] == ["fog"]

    run_strictly(main())


def test_a_new_master_admits_as_many_running_streams_as_fit_the_share():
    site = ScriptedSite(max_device_share=0.25)
    announce(site.registry, "fog-1")
    run_strictly(site.ask(*(stream_request(1, name, mode="fog", node="fog-1", local=COSTLY_DEVICE) for name in "123")))
    assert [request.mode for request in site.requests.values()] == ["fog", "fog", "local"]


def test_one_running_stream_beyond_the_most_of_a_device_does_not_bar_the_others():
    async def main():
        site = ScriptedSite()
        announce(site.registry, "fog-1")
        site.is_settled = False
        await site.ask(*(stream_request(0.001, str(number), mode="fog", node="fog-1") for number in range(257)))
        site.is_settled = True
        await site.ask(*site.requests.values())
        assert [name for name in site.requests if site.answers[name][0].mode != "fog"] == ["256"]
        assert "limit of 256 streams" in site.answers["256"][0].reason

    run_strictly(main())


def test_a_stream_gets_no_room_beyond_the_share_by_naming_a_node_as_its_place():
    async def main():
        site = ScriptedSite(max_device_share=0.25)
        announce(site.registry, "fog-1")
        await site.ask(*(stream_request(2, name, local=COSTLY_DEVICE) for name in "12"))
        await site.renew("2", mode="fog", node="fog-1", call=stream_request(1.9).call)
        await site.ask(stream_request(2, "3", mode="fog", node="fog-1"))
        assert [offer.id for _, offer in site.offers] == ["1"]
        await site.renew("1", call=stream_request(1.9).call)
        assert [answer.mode for answer in site.answers["1"]] == ["fog", "fog"]

    run_strictly(main())


def test_streams_beyond_the_share_of_cpu_are_relayed_within_the_share_of_the_backhaul():
    async def main():
        site = ScriptedSite(cloud=Cloud(1000, 1000), max_device_share=0.25)
        announce(site.registry, "fog-1", relays=True, changes={"backhaul_mbps": 10}, free_backhaul_mbps=10)
        await site.ask(*(stream_request(2, str(number), local=COSTLY_DEVICE) for number in range(5)))
        status = await site.planned()
        assert sorted(stream.mode for stream in status.listed) == ["fog", "local", "local", "relay", "relay"]
        assert status.gap == pytest.approx(0, abs=1e-3)

    run_strictly(main())


def test_a_stream_is_relayed_on_a_site_without_cpu():
    site = ScriptedSite(cloud=Cloud(1000, 1000), max_device_share=1)
    announce(site.registry, "fog-1", relays=True, changes={"cpu_ghz": 0})
    run_strictly(site.ask(stream_request()))
    assert site.requests["1"].mode == "relay"


def test_saving_power_relays_a_stream_whose_device_has_its_share_of_cpu():
    async def main():
        site = ScriptedSite(cloud=Cloud(1000, 1000), max_device_share=0.25)
        announce(site.registry, "fog-1")
        await site.ask(*(stream_request(2, str(number), local=COSTLY_DEVICE) for number in range(2)))
        assert [request.mode for request in site.requests.values()] == ["fog", "local"]
        announce(site.registry, "fog-2", 0.2, relays=True, changes={"cpu_ghz": 5})
        await site.planned(lambda _: site.requests["1"].mode != "local")
        assert (site.requests["1"].mode, site.requests["1"].node) == ("relay", "fog-2")

    run_strictly(main())


async def site_with_a_full_backhaul():
    """Another device's stream, `x`, has 4 GHz. It is in the way of one of 6 GHz, which is beyond any share of CPU."""
    site = ScriptedSite(cloud=Cloud(1000, 1000), max_device_share=0.5)
    announce(site.registry, "fog-1", relays=True, changes={"backhaul_mbps": 2.8}, free_backhaul_mbps=2.8)
    site.devices = {name: name for name in "abx"}
    relays = [stream_request(20, name, links={"fog-1": Link()}) for name in "ab"]
    await site.ask(*relays, stream_request(4, "x", local=LocalOffer(100, 0.03, 1)))
    assert [request.mode for request in site.requests.values()] == ["relay", "relay", "fog"]
    site.refuses = lambda node, offer: "has no room" if offer.relayed and node == "fog-1" else None
    return site


def test_no_stream_is_moved_to_make_room_that_the_newcomer_may_not_use():
    async def main():
        site = await site_with_a_full_backhaul()
        await site.ask(stream_request(6))
        await site.until(lambda: site.answers["1"])
        assert "max_device_share" in site.answers["1"][0].reason
        assert [answer.mode for answer in site.answers["x"]] == ["fog"]

    run_strictly(main())


def test_saving_power_takes_the_next_best_place_and_frees_no_room_that_a_stream_may_not_use():
    async def main():
        site = await site_with_a_full_backhaul()
        await site.ask(stream_request(6, local=LocalOffer(100, 0.1, 1)))
        announce(site.registry, "fog-2", 0.2, relays=True, changes={"cpu_ghz": 0})
        await site.planned(lambda _: site.requests["1"].mode != "local")
        assert (site.requests["1"].mode, site.requests["1"].node) == ("relay", "fog-2")
        assert [answer.mode for answer in site.answers["x"]] == ["fog"]

    run_strictly(main())


def test_a_stream_that_is_relayed_by_the_node_that_it_outgrew_is_still_planned():
    async def main():
        site = two_nodes(cloud=Cloud(1000, 1000))
        await site.ask(stream_request(1))
        site.refuses = lambda node, offer: None if offer.relayed else "has no room"
        await site.renew(call=stream_request(2).call)
        assert site.requests["1"].mode == "relay"
        assert (await site.planned()).planned_power_w == pytest.approx(0.1)

    run_strictly(main())


def test_a_stream_that_names_an_impossible_place_does_not_stop_the_planning_of_others():
    async def main():
        site = ScriptedSite()
        announce(site.registry, "fog-2", 0.2)
        await site.ask(stream_request())
        announce(site.registry, "fog-1", 0.1)
        site.refuses = lambda node, offer: "has no room" if offer.id == "odd" else None
        await site.ask(stream_request(stream_id="odd", mode="relay", node="fog-2", links={"fog-2": Link()}))
        await site.planned(lambda _: site.requests["1"].node == "fog-1")

    run_strictly(main())


@pytest.mark.parametrize("seed", range(2))
def test_legal_but_extreme_requests_break_nothing(seed):
    draw = random.Random(seed)

    def amount():
        return draw.choice([0.0, 1e-300, 1e-18, 1.0, 1.0, 1e18])

    def extreme(number):
        call = CallSpec("work", draw.choice([0, 1000, 2**53]), size=amount(), gigacycles=amount(), priority=amount())
        mode = draw.choice(["rejected", "local", "fog", "relay", "cloud"])
        return StreamRequest(
            str(number),
            call,
            draw.choice([1e-300, 0.001, 3600.0, 3600.0]),
            round_trip_s=draw.choice([0.0, amount()]),
            local=draw.choice([None, LocalOffer(amount(), amount(), amount(), amount())]),
            links=draw.choice([None, {}, {"fog-1": Link(amount(), amount(), draw.choice([1e-18, 1.0]))}]),
            rate_hz=draw.choice([0.001, 1000.0]),
            output_bytes=draw.choice([None, amount()]),
            mode=mode,
            node=None if mode in ("rejected", "local") else draw.choice(["fog-1", "fog-2", "gone"]),
        )

    async def main():
        site = two_nodes(cloud=Cloud(1000, 1000))
        site.devices = {str(number): f"phone-{number % 5}" for number in range(40)}  # too few each for a flood
        await site.ask(*map(extreme, range(40)))
        status = await site.planned()
        assert status.count == 40
        assert 0 <= status.lower_bound_w <= status.planned_power_w
        assert encode(status)
        await site.ask(*(replace(request, closed=True) for request in site.requests.values()))

    run_strictly(main())


def test_a_cheap_node_that_is_always_busy_does_not_keep_a_stream_from_the_next_best(monkeypatch):
    monkeypatch.setattr(manager, "_LONGEST_PAUSE_S", 0.02)

    async def main():
        site = ScriptedSite()
        announce(site.registry, "fog-3", 0.9)
        await site.ask(stream_request())
        announce(site.registry, "fog-1", 0.1)
        announce(site.registry, "fog-2", 0.2)
        site.refuses = lambda node, offer: "has no room" if node == "fog-1" else None
        await site.planned(lambda _: site.requests["1"].node == "fog-2" or len(site.offers) > 10)
        assert [node for node, _ in site.offers] == ["fog-3", "fog-1", "fog-1", "fog-2"]
        site.refuses = lambda node, offer: None if node == "fog-1" else "has no room"
        await site.renew(call=stream_request(2).call)
        assert site.requests["1"].node == "fog-1"

    run_strictly(main())


def test_a_move_that_keeps_failing_is_tried_ever_less_often():
    record = StreamRecord("phone", stream_request(), 0.0)
    place = StreamPlace("fog", "fog-1")
    pauses = []
    for _ in range(7):
        record.note_planned_move(place, 0.0, was_made=False)
        pauses.append(record.failed_moves[place].retry_at)
    assert pauses == [0, 30, 60, 120, 240, 300, 300]
    record.note_planned_move(place, 1000.0, was_made=True)
    record.note_planned_move(place, 1000.0, was_made=False)
    assert not record.failing(1000.0)


def test_no_gap_is_shown_for_streams_that_no_plan_has_covered():
    async def main():
        site = two_nodes()
        await site.ask(stream_request())
        await site.planned()
        await site.renew(closed=True)
        await site.ask(stream_request(stream_id="2"))
        assert site.status().gap is None
        await site.planned()
        site.refuses = lambda node, offer: "has no room"
        await site.renew("2", mode="rejected", node=None, avoid=("fog-1", "fog-2"))
        status = await site.planned(lambda status: not status.planned_power_w)
        assert (status.unplaced, status.gap) == (1, None)

    run_strictly(main())


def test_a_large_site_proves_a_new_gap_once_it_has_grown_by_a_quarter(monkeypatch):
    monkeypatch.setattr(planner, "_FEWEST_FOR_QUICK_PLANS", 1)
    save_power = replanning.save_power

    def while_streams_change(*args, quick, is_outdated):
        return save_power(*args, quick=quick, is_outdated=lambda: True)

    monkeypatch.setattr(replanning, "save_power", while_streams_change)

    async def main():
        site = two_nodes()
        await site.ask(stream_request())
        await site.planned()
        await site.ask(stream_request(stream_id="2"))
        async with asyncio.timeout(30):  # less than the age at which any gap is renewed
            await site.planned(lambda status: status.planned_power_w == pytest.approx(0.2))

    run_strictly(main())


def test_a_stream_does_not_return_to_a_slow_node_that_looks_fast_once_it_is_idle(monkeypatch):
    monkeypatch.setattr(manager, "_OVERLOAD_CHECK_S", 0.0)

    async def main():
        site = two_nodes()
        await site.ask(stream_request(5))
        status = site.registry.states["fog-1"].status
        slow = replace(status, beat=2, execution=replace(status.execution, speed=0.3))
        site.registry.on_status("fog-1", slow, clock.now())
        await site.until(lambda: site.status().listed[0].node == "fog-2")
        site.registry.on_status("fog-1", replace(status, beat=3), clock.now())
        await site.planned()
        assert [node for node, _ in site.offers] == ["fog-1", "fog-2"]

    run_strictly(main())
