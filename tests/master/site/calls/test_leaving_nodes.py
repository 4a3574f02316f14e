"""Offers that are on their way to an agent when it leaves, or that it never answers."""

from dataclasses import replace

import pytest

from fogcut_broker.messages import NodeStatus
from fogcut_master.site.calls import placer
from fogcut_master.site.streams import mover
from tests.support.scripted_site import ScriptedSite, announce, call_request, run_strictly, stream_request

REQUESTS = pytest.mark.parametrize("asked", [call_request(deadline_s=1000), stream_request()], ids=["call", "stream"])
CHANGES = {
    "offline": lambda status: NodeStatus(False, status.session),
    "reconnected": lambda status: replace(status, session="new"),
    "heartbeat": lambda status: replace(status, beat=status.beat + 1),
    "restarted": lambda status: replace(status, session="new", execution=replace(status.execution, url="http://new")),
    "draining": lambda status: replace(status, beat=status.beat + 1, draining=True),
}


@pytest.fixture(autouse=True)
def _long_patience(monkeypatch):
    for module in (placer, mover):
        monkeypatch.setattr(module, "LONGEST_OFFER_WAIT_S", 600)


def answer_after(asked, changes, silent=("fog-0",), refusing=()):
    """The device's answer, or None, once the nodes have sent these statuses. The cheapest is fog-0."""
    site = ScriptedSite()
    for number in range(3):
        announce(site.registry, f"fog-{number}", 0.1 + number / 10, instance="first")
    site.silent = set(silent)
    site.refuses = lambda node, offer: "has no room" if node in refusing else None

    async def main():
        await site.ask(asked)
        for node, change in changes:
            site.take_status(node, CHANGES[change](site.registry.states[node].status))
            await site.ask()

    run_strictly(main())
    return next(iter(site.answers["1"]), None), [node for node, _ in site.offers]


@REQUESTS
@pytest.mark.parametrize("change", ["offline", "reconnected"])
def test_the_next_node_is_asked_at_once(asked, change):
    answer, _ = answer_after(asked, [("fog-0", change)])
    assert answer.destination.node == "fog-1"


@REQUESTS
def test_a_node_that_is_only_slow_keeps_its_offer(asked):
    assert answer_after(asked, [("fog-0", "heartbeat"), ("fog-1", "offline")]) == (None, ["fog-0"])


@REQUESTS
def test_the_device_gets_the_new_address_of_a_node_that_has_restarted_before_its_turn(asked):
    answer, _ = answer_after(asked, [("fog-1", "restarted"), ("fog-0", "offline")])
    assert answer.destination.url == "http://new"


@REQUESTS
@pytest.mark.parametrize("change", ["offline", "draining"])
def test_a_node_that_has_left_before_its_turn_is_passed_over(asked, change):
    answer, offered = answer_after(asked, [("fog-1", change), ("fog-0", "offline")], silent=("fog-0", "fog-1"))
    assert (answer.destination.node, offered) == ("fog-2", ["fog-0", "fog-2"])


def test_a_call_that_one_node_has_accepted_waits_no_longer_for_a_cheaper_one_that_has_left():
    answer, _ = answer_after(call_request(deadline_s=1000), [("fog-1", "offline")], ["fog-1"], ["fog-0"])
    assert answer.destination.node == "fog-2"


def test_a_call_whose_nodes_have_all_left_is_told_so():
    answer, _ = answer_after(call_request(deadline_s=1000), [(f"fog-{n}", "offline") for n in (2, 1, 0)])
    assert (answer.mode, answer.busy, answer.reason.count("has just gone")) == ("rejected", True, 3)


@REQUESTS
def test_a_long_agent_timeout_does_not_keep_a_device_waiting(asked, monkeypatch):
    for module in (placer, mover):
        monkeypatch.setattr(module, "LONGEST_OFFER_WAIT_S", 0.01)
    site = ScriptedSite()
    announce(site.registry, "fog-1")
    site.silent = {"fog-1"}

    async def main():
        await site.ask(asked)
        await site.until(lambda: site.answers["1"])

    run_strictly(main())
    assert site.answers["1"][0].reason == '"fog-1" did not answer in time'
