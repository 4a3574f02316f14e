"""Offers are answered in the task that holds the broker connection, so an exception there would end the agent."""

import json
import random
from dataclasses import asdict, replace

from fogcut_agent.execution.bookings import Bookings, NodeSnapshot, OfferRefusedError
from fogcut_agent.execution.scheduling.admission import shares_in_use
from fogcut_agent.execution.scheduling.cores import choose_calls
from fogcut_agent.execution.scheduling.work import Resources
from fogcut_agent.execution.streams import StandingStreams
from fogcut_broker.call_messages import CallOffer, CallSpec
from fogcut_broker.stream_messages import StreamOffer
from fogcut_functions.learning import CostSample
from fogcut_model.problem import Cloud, Node

AMOUNTS = [0, 5e-324, 1e-18, 0.001, 0.01, 0.01, 1, 1, 3600, 1e18]


def odd_offer(rng):
    def amount():
        return rng.choice([None, rng.choice(AMOUNTS)])

    spec = CallSpec("f", rng.choice([0, 1, 10**6, 2**53]), "", amount(), amount(), rng.choice(AMOUNTS))
    cloud = rng.choice([None, Cloud(*(rng.choice(AMOUNTS[1:]) for _ in range(2)))])
    rest = (rng.choice([0, 0, *AMOUNTS]), rng.choice([1, 1, 1e-18]), amount(), amount(), cloud)
    head = (1, "m", 0, "", rng.choice("abc"), spec)
    if rng.random() < 0.7:
        return CallOffer(*head, amount(), *rest, may_compute=rng.random() < 0.9, may_relay=rng.random() < 0.7)
    fields = {"id": rng.choice("xy"), "rate_hz": rng.choice([0.001, 10, 1000]), "relayed": rng.random() < 0.3}
    return StreamOffer(*head, rng.choice(AMOUNTS[1:]), *rest, **fields)


def answer_odd_offers(seed):
    """Returns how many were accepted."""
    rng = random.Random(seed)
    backhaul_mbps = rng.choice([None, 0, 10])
    node = Node("fog", "fog", 100, 100, rng.choice([0.001, 4]), 0.1, 0.1, cores=2, backhaul_mbps=backhaul_mbps)
    bookings = Bookings({"f": ""}, 2**27)
    streams = StandingStreams(bookings)
    now = 0.0
    accepted = 0
    for _ in range(100):
        now += rng.choice([0, 0.01, 3])
        free = [rng.choice([0, 1e-16, 1, 1, 1, 1]) * rate for rate in (100, 100, 2)]
        backhaul = float("inf") if backhaul_mbps is None else backhaul_mbps
        resources = Resources(free[0], free[1], backhaul, free[2], rng.choice([0.02, 1]), streams.held(now))
        state = NodeSnapshot(node, resources, can_compute=True, can_relay=rng.random() < 0.5)
        offer = odd_offer(rng)
        answer = (streams if isinstance(offer, StreamOffer) else bookings).answer(offer, state, now)
        assert offer.may_compute or answer.mode != "fog"
        assert offer.may_relay or answer.mode != "relay"
        accepted += answer.mode != "rejected"
        left_s = rng.choice([None, -1, 0, 0.1, 1e8])
        if stream := streams.find(answer.secret, now):
            try:
                state = replace(state, resources=replace(resources, streams=streams.held(now)))
                booking = streams.book_frame(stream, rng.choice([0, 10**7]), left_s, lambda _, state=state: state, now)
            except OfferRefusedError:
                continue
        elif booking := bookings.claim(answer.secret, now):
            bookings.begin_upload(booking, left_s, resources, now)
        else:
            continue
        booking.work.phase = "relay" if booking.relayed else "compute"
        choose_calls(bookings.calls, resources, 2, 5, now)
        assert all(0 <= share <= 1.001 for share in shares_in_use(bookings.calls, resources, now))
        if rng.random() < 0.8:
            sample = CostSample(offer.call.input_bytes, offer.call.size, rng.choice([0, 1e-6, 1]), rng.choice([0, 9]))
            bookings.learn(booking, sample, state, now)
            bookings.end(booking, "on_time")
        json.dumps(asdict(bookings.functions["f"].status(node.core_ghz)), allow_nan=False)
    return accepted


def test_every_legal_offer_is_answered_and_leaves_a_status_that_can_be_sent():
    assert sum(map(answer_odd_offers, range(60))) > 500
