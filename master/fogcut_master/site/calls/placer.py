"""Offers each call to its places in turn, and answers its device. Nothing here waits for an epoch or for the disk."""

import asyncio
import math
from collections import Counter
from collections.abc import Callable, Mapping
from dataclasses import dataclass, field, replace

from fogcut_broker.call_messages import LONGEST_REASON, CallAnswer, CallOffer, CallRequest, OfferAnswer
from fogcut_broker.codec import MessageError, decode
from fogcut_master.site.calls.allowance import work_of
from fogcut_master.site.calls.charge import CallCharge
from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.calls.places import CallPlaces, NodePlace, node_for, places_for, refusal_when_gone
from fogcut_master.site.config import LONGEST_OFFER_WAIT_S, SiteConfig
from fogcut_master.site.metrics import MasterMetrics
from fogcut_master.site.nodes.registry import NodeState
from fogcut_master.site.nodes.rpc import NodeRpc
from fogcut_master.site.outbox import Outbox
from fogcut_model.errors import quoted
from fogcut_model.problem import Node
from fogcut_service import clock

_LOAD_FADES_S = 1.0
_SHORTEST_PATIENCE_S = 0.01


@dataclass(eq=False, slots=True)
class _OpenCall:
    device: str
    request: CallRequest
    received_at: float
    places: CallPlaces
    charge: CallCharge | None = None
    passed: int = 0
    """How many of the places have had their turn."""
    waiting: dict[int, NodePlace] = field(default_factory=dict)
    """By the offer's sequence number, so the cheapest comes first."""
    accepted: dict[int, tuple[NodePlace, OfferAnswer]] = field(default_factory=dict)
    refusals: list[str] = field(default_factory=list)
    busy: bool = False
    timer: asyncio.TimerHandle | None = None

    def note(self, place: NodePlace, answer: OfferAnswer) -> None:
        if answer.mode == "rejected":
            self.refusals.append(f"{quoted(place.node.id)} {answer.reason}")
            self.busy = self.busy or answer.busy
        else:
            self.accepted[answer.sequence] = (place, answer)

    def next_wave(self, states: Mapping[str, NodeState]) -> list[NodePlace]:
        """The places to offer it to next, as they are now. Those that can no longer take it count as having refused."""
        wave: list[NodePlace] = []
        size = self.passed + 1
        while len(wave) < size and self.passed < len(self.places.nodes):
            place = self.places.nodes[self.passed]
            self.passed += 1
            if present := node_for(self.request, states, place.node.id):
                wave.append(present)
            else:
                self.note(place, refusal_when_gone())
        return wave


@dataclass(frozen=True, slots=True)
class _SentOffer:
    call: _OpenCall
    place: NodePlace
    session: str
    sent_at: float


class CallPlacer:
    """Offers go out in waves of 1, 2, 4 and so on, so a full site costs a few round trips and an idle one a single."""

    def __init__(
        self,
        config: SiteConfig,
        rpc: NodeRpc,
        outbox: Outbox,
        metrics: MasterMetrics,
        limits: DeviceLimits,
        is_settled: Callable[[], bool],
    ) -> None:
        self._config = config
        self._patience_s = min(config.agent_timeout_s, LONGEST_OFFER_WAIT_S)
        self._rpc = rpc
        self._outbox = outbox
        self._metrics = metrics
        self._is_settled = is_settled
        self._limits = limits
        self._arrivals: dict[tuple[str, str], tuple[CallRequest, float]] = {}
        self._open: dict[tuple[str, str], _OpenCall] = {}
        self._offers: dict[int, _SentOffer] = {}
        self._unanswered: Counter[str] = Counter()
        self._calls_held: dict[str, tuple[int, float]] = {}

    def on_request(self, device: str, call_id: str, payload: bytes, now: float) -> None:
        """Take a device's request. A copy of one that is still being placed is ignored."""
        if not self._rpc.election.leading:
            return
        try:
            request = decode(payload, CallRequest)
        except MessageError as error:
            self._metrics.refusals["invalid"].inc()
            self._refuse(device, CallAnswer(call_id, "rejected", reason=f"the request is invalid: {error}"))
            return
        if (device, request.id) in self._open:
            return
        if reason := self._limits.why_not(device, request, now):
            # A call without a deadline can only have come too soon, and asks again.
            self._refuse(device, CallAnswer(request.id, "rejected", reason=reason, busy=request.deadline_s is None))
            return
        if not self._arrivals:
            asyncio.get_running_loop().call_soon(self._place_arrivals)
        self._arrivals[device, request.id] = (request, now)

    def on_answer(self, node_id: str, answer: OfferAnswer, now: float) -> None:
        """Take a node's answer to an offer."""
        offer = self._offers.get(answer.sequence)
        if offer is None or offer.place.node.id != node_id or answer.master != self._rpc.election.master_id:
            return
        offer.place.state.round_trip.add(now - offer.sent_at, now)
        offer.place.state.last_seen_at = now
        self._calls_held[node_id] = (answer.calls, now)
        self._take_answer(answer)

    def on_status(self, node_id: str) -> None:
        """An agent that has left or reconnected will not answer the offers that were on their way to it."""
        if not self._unanswered[node_id]:
            return
        for sequence, offer in list(self._offers.items()):
            if offer.place.node.id == node_id and offer.place.state.has_ended(offer.session):
                self._take_answer(refusal_when_gone(sequence))

    def forget_idle(self, now: float) -> None:
        """Drop what is no longer needed, and plan without the nodes that have left an offer unanswered."""
        self._limits.forget_idle(now)
        for sequence, offer in list(self._offers.items()):
            if now - offer.sent_at > self._config.agent_timeout_s:
                self._close_offer(sequence)
                if offer.place.state.last_seen_at < offer.sent_at:
                    self._rpc.registry.mark_silent(offer.place.node.id)
        self._unanswered = +self._unanswered
        self._calls_held = {node_id: held for node_id, held in self._calls_held.items() if now - held[1] < 60}

    def _take_answer(self, answer: OfferAnswer) -> None:
        call = self._offers[answer.sequence].call
        self._close_offer(answer.sequence)
        if (place := call.waiting.pop(answer.sequence, None)) is None:
            return
        call.note(place, answer)
        if not call.waiting or (call.accepted and min(call.accepted) < min(call.waiting)):
            self._go_on(call)

    def _place_arrivals(self) -> None:
        arrivals = sorted(self._arrivals.items(), key=lambda item: -item[1][0].call.priority)
        self._arrivals = {}
        for key, (request, received_at) in arrivals:
            call = _OpenCall(
                key[0], request, received_at, places_for(request, self._rpc.registry.states, self._load_of)
            )
            if call.places.nodes:
                self._take_share(call)
            self._open[key] = call
            self._go_on(call)

    def _take_share(self, call: _OpenCall) -> None:
        work = work_of(call.request, call.places.gigacycles, call.places.output_bytes)
        call.charge = charge = self._limits.charge_for(call.device, call.request, work, call.received_at)
        if charge is None:
            return
        if any(map(charge.bars_a_way, call.places.nodes)):
            call.refusals.append(charge.allowance.reason)
            call.places = replace(call.places, nodes=list(filter(charge.allows, call.places.nodes)))
        charge.reserve(call.places.nodes, call.received_at)

    def _load_of(self, node: Node) -> float:
        calls, heard_at = self._calls_held.get(node.id, (0, -math.inf))
        return (calls * math.exp((heard_at - clock.now()) / _LOAD_FADES_S) + self._unanswered[node.id]) / node.cores

    def _go_on(self, call: _OpenCall) -> None:
        """Answer if that can be decided, and otherwise offer the call to more nodes."""
        if call.timer is not None:
            call.timer.cancel()
        now = clock.now()
        held_s = now - call.received_at
        deadline_s = call.request.deadline_s or math.inf
        wave = [] if call.accepted else call.next_wave(self._rpc.registry.states)
        # The device needs the rest of the time if it is to run the call itself.
        wait_s = min(self._patience_s, deadline_s / (4 if call.places.local else 2)) - held_s
        if call.accepted or held_s >= deadline_s or not (wave or (call.waiting and wait_s > 0)):
            self._answer(call, now)
            return
        for place in wave:
            self._offer(call, place, now)
        if wave:
            round_trip_s = max(place.state.round_trip.seconds(now) for place in wave)
            wait_s = max(2 * round_trip_s + _SHORTEST_PATIENCE_S, min(deadline_s / 10, self._patience_s / 4))
        call.timer = asyncio.get_running_loop().call_later(wait_s, self._go_on, call)

    def _offer(self, call: _OpenCall, place: NodePlace, now: float) -> None:
        request = call.request
        election = self._rpc.election
        offer = CallOffer(
            term=election.term,
            master=election.master_id,
            sequence=self._rpc.next_sequence(),
            session=place.state.status.session,
            device=call.device[:LONGEST_REASON],
            call=request.call,
            deadline_s=request.deadline_s and request.deadline_s - (now - call.received_at),
            round_trip_s=min(1e18, request.round_trip_s + place.state.round_trip.seconds(now)),
            efficiency=place.efficiency,
            gigacycles=call.places.gigacycles,
            output_bytes=call.places.output_bytes,
            cloud=self._config.cloud,
            may_compute=call.charge is None or call.charge.allowance.allows(place.node, relayed=False),
            may_relay=call.charge is None or call.charge.allowance.allows(place.node, relayed=True),
        )
        call.waiting[offer.sequence] = place
        self._offers[offer.sequence] = _SentOffer(call, place, offer.session, now)
        self._unanswered[place.node.id] += 1
        self._outbox.send_to_node(place.node.id, "assignment", offer)

    def _close_offer(self, sequence: int) -> None:
        self._unanswered[self._offers.pop(sequence).place.node.id] -= 1

    def _answer(self, call: _OpenCall, now: float) -> None:
        request = call.request
        del self._open[call.device, request.id]
        answer = CallAnswer(request.id, "local", gigacycles=call.places.gigacycles, held_s=now - call.received_at)
        if call.accepted:
            place, accepted = call.accepted[min(call.accepted)]
            answer = replace(answer, mode=accepted.mode, destination=place.destination(accepted.secret, now))
            if call.charge:
                call.charge.confirm(place.node, now, relayed=accepted.mode == "relay")
        elif not call.places.local:
            settled = self._is_settled()
            busy = call.busy or bool(call.waiting)
            answer = replace(answer, mode="rejected", reason=_reason(call), busy=busy, retry=not settled)
        if call.charge and not call.accepted:
            call.charge.refund(now)
        call.waiting.clear()
        self._outbox.send_to_device(call.device, "answer", answer)
        # A call without a deadline asks again until there is room, and counts once.
        if not (answer.retry or (answer.busy and request.deadline_s is None)):
            self._metrics.count_call(self._label_of(request.call.function), answer.mode, answer.held_s)

    def _label_of(self, function: str) -> str:
        executions = (state.status.execution for state in self._rpc.registry.states.values())
        known = function in self._metrics.calls_by_function or any(function in e.functions for e in executions if e)
        return function if known else ""

    def _refuse(self, device: str, answer: CallAnswer) -> None:
        self._outbox.send_to_device(device, "answer", replace(answer, reason=answer.reason[:LONGEST_REASON]))


def _reason(call: _OpenCall) -> str:
    causes = call.refusals + [f"{quoted(place.node.id)} did not answer in time" for place in call.waiting.values()]
    if len(causes) > 3:
        causes[3:] = [f"{len(causes) - 3} more nodes could not take it"]
    causes = causes or [call.places.why_no_node or "the deadline passed before a node could be asked"]
    if call.request.local is not None:
        causes.append("the device could not end it in time")
    return "; ".join(causes)[:LONGEST_REASON].strip()
