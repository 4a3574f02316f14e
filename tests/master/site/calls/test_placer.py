from collections import Counter
from dataclasses import replace

import pytest

from fogcut_service import clock
from tests.support.scripted_site import ScriptedSite, announce, call_request, run_strictly


def modes(site):
    return [answer.mode for answers in site.answers.values() for answer in answers]


def test_a_refused_call_goes_to_the_next_cheapest_node():
    site = ScriptedSite()
    for number in range(5):
        announce(site.registry, f"fog-{number}", 0.1 + number / 10)
    site.refuses = lambda node, offer: "has no room" if node < "fog-2" else None
    run_strictly(site.ask(call_request()))
    assert [node for node, _ in site.offers] == ["fog-0", "fog-1", "fog-2"]
    assert [answer.destination.node for answer in site.answers["1"]] == ["fog-2"]


def test_a_copy_of_a_request_with_a_long_id_is_placed_once():
    site = ScriptedSite()
    announce(site.registry, "fog-1")
    request = call_request(call_id="x" * 200)

    def send_a_copy(node, offer):
        site.refuses = lambda node, offer: None
        site.send(request)

    site.refuses = send_a_copy
    run_strictly(site.ask(request))
    assert modes(site) == ["fog"]


def test_a_burst_cannot_pass_the_devices_share_and_refused_calls_do_not_use_it_up():
    site = ScriptedSite(max_device_share=0.25)
    announce(site.registry, "fog-1")
    # A quarter of the node does 25 gigacycles by the deadline.
    burst = [call_request(10, str(number)) for number in range(6)]
    site.refuses = lambda node, offer: "has no room"
    run_strictly(site.ask(*burst))
    site.refuses = lambda node, offer: None
    run_strictly(site.ask(*(replace(request, id=f"again-{request.id}") for request in burst)))
    assert modes(site).count("fog") == 2
    assert "max_device_share" in site.answers["again-5"][0].reason


@pytest.mark.parametrize("gigacycles", [None, 1.0])
def test_calls_are_relayed_when_the_last_node_with_cpu_has_gone_with_work_queued(gigacycles):
    site = ScriptedSite(max_device_share=1)
    announce(site.registry, "fog-1")
    announce(site.registry, "relay", 0.2, relays=True, changes={"cpu_ghz": 0})
    run_strictly(site.ask(call_request(9000, "before", deadline_s=1000)))
    site.registry.mark_silent("fog-1")
    site.calls.forget_idle(clock.now())
    run_strictly(site.ask(call_request(gigacycles, "after")))
    assert modes(site) == ["fog", "relay"]


def burst_of(site, count, gigacycles, name="call"):
    """Each has one megabit, and 1,000 s."""
    site.answers.clear()
    run_strictly(site.ask(*(call_request(gigacycles, f"{name}-{number}", 1000) for number in range(count))))
    return Counter(modes(site))


def test_calls_beyond_the_share_of_cpu_are_relayed_within_the_share_of_the_backhaul():
    site = ScriptedSite(max_device_share=0.25)
    # By the deadline the share does 2,500 gigacycles, and relays 3.5 megabits.
    announce(site.registry, "fog-1", relays=True, changes={"backhaul_mbps": 0.014})
    assert burst_of(site, 7, 1000) == {"fog": 2, "relay": 3, "rejected": 2}
    assert "max_device_share" in site.answers["call-6"][0].reason
    assert burst_of(site, 1, 100, "small") == {"fog": 1}
    assert not site.offers[-1][1].may_relay


def test_a_call_that_its_node_chose_to_relay_takes_none_of_the_share_of_cpu():
    site = ScriptedSite(max_device_share=0.25)
    announce(site.registry, "relay", relays=True, changes={"cpu_ghz": 0})
    announce(site.registry, "fog-1", 0.2)
    assert burst_of(site, 2, 1000) == {"relay": 2}
    site.refuses = lambda node, offer: "has no room" if node == "relay" else None
    assert burst_of(site, 3, 1000, "later") == {"fog": 2, "rejected": 1}
    assert "max_device_share" in site.answers["later-2"][0].reason


def test_a_node_with_no_way_to_run_a_call_is_not_blamed_on_the_share():
    site = ScriptedSite(max_device_share=1)
    announce(site.registry, "fog-1", changes={"cpu_ghz": 0})
    site.refuses = lambda node, offer: "has no CPU"
    run_strictly(site.ask(call_request()))
    assert site.answers["1"][0].reason == '"fog-1" has no CPU'
