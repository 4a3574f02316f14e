"""Moves one stream: its new node holds room first, and its device then leaves the old place."""

import asyncio
from dataclasses import dataclass, replace

from fogcut_broker.call_messages import CallAnswer, OfferAnswer
from fogcut_broker.stream_messages import RENEW_S, StreamOffer, StreamRequest
from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.calls.places import NodePlace, node_for, refusal_when_gone
from fogcut_master.site.config import LONGEST_OFFER_WAIT_S, SiteConfig
from fogcut_master.site.nodes.rpc import NodeRpc
from fogcut_master.site.outbox import Outbox
from fogcut_master.site.streams.records import StreamPlace, StreamRecord
from fogcut_model.errors import quoted
from fogcut_service import clock
from fogcut_service.waiting import wait_for_event

_OFFER_PATIENCE_S = 0.4
_BARRED_S = 60.0


@dataclass(frozen=True, slots=True)
class _PendingOffer:
    place: NodePlace
    session: str
    answer: asyncio.Future[OfferAnswer]


class StreamMover:
    """Nothing here is repeated. Room that its device never comes to use lapses at the node."""

    def __init__(self, config: SiteConfig, rpc: NodeRpc, outbox: Outbox, limits: DeviceLimits) -> None:
        self._config = config
        self._rpc = rpc
        self._outbox = outbox
        self._limits = limits
        self._pending: dict[int, _PendingOffer] = {}

    def on_answer(self, node_id: str, answer: OfferAnswer) -> None:
        """Take a node's answer, if it is to an offer of a stream."""
        pending = self._pending.get(answer.sequence)
        if pending is None or pending.place.node.id != node_id or answer.master != self._rpc.election.master_id:
            return
        if not pending.answer.done():
            pending.answer.set_result(answer)

    def on_status(self, node_id: str) -> None:
        """An agent that has left or reconnected will not answer the offers that were on their way to it."""
        for pending in self._pending.values():
            has_ended = pending.place.node.id == node_id and pending.place.state.has_ended(pending.session)
            if has_ended and not pending.answer.done():
                pending.answer.set_result(refusal_when_gone())

    def tell(self, record: StreamRecord, answer: CallAnswer) -> None:
        """Send an answer to the stream's device."""
        if self._rpc.election.leading:
            self._outbox.send_to_device(record.device, "answer", answer)

    async def move(self, record: StreamRecord, request: StreamRequest, place: StreamPlace) -> str | None:
        """Have `place` hold room for `request`, and send the stream there. Returns why not, or None when done."""
        if record.request.closed:
            return "the stream has been closed"
        if place.node is not None:
            if cause := self._why_beyond_limits(record, request, place):
                return cause
            # At once, or streams that open together would each find the whole share free.
            self._limits.hold_stream(record.device, request, place.node, relayed=place.mode == "relay")
        record.target = place
        try:
            answer = CallAnswer(request.id, "local", None, request.call.gigacycles, output_bytes=request.output_bytes)
            if place.node is not None:
                node, accepted = await self._offer(record, request, place)
                if node is None or accepted.mode == "rejected":
                    if not accepted.busy:
                        record.barred_until[place] = clock.now() + _BARRED_S / 4
                    return f"{quoted(place.node)} {accepted.reason}"
                destination = node.destination(accepted.secret, clock.now())
                answer = replace(answer, mode=accepted.mode, destination=destination, starts_in_s=accepted.starts_in_s)
            self.tell(record, answer)
            if not await self._is_confirmed(record, place, min(answer.starts_in_s, 5.0)):
                record.barred_until[place] = clock.now() + _BARRED_S
                if answer.destination is None:
                    return "the device had no room after all"
                return f"the device could not reach {quoted(place.node)} at {answer.destination.url}"
            record.held = request
            record.is_admitted = True
            return None
        finally:
            record.target = None
            self.count_share(record)

    def count_share(self, record: StreamRecord) -> None:
        """Count the stream against its device's limits if it is on a node, and otherwise stop doing so."""
        node_id = None if record.request.closed else record.place.node
        request = record.held or record.request
        relayed = record.place.mode == "relay"
        self._limits.hold_stream(record.device, request, node_id, relayed=relayed, admitted=record.is_admitted)

    def _why_beyond_limits(self, record: StreamRecord, request: StreamRequest, place: StreamPlace) -> str | None:
        if (found := node_for(record.request, self._rpc.registry.states, place.node)) is None:
            return None
        allowance = self._limits.stream_allowance(record.device, request, clock.now())
        return None if allowance.allows(found.node, relayed=place.mode == "relay") else allowance.reason

    async def _offer(
        self, record: StreamRecord, request: StreamRequest, place: StreamPlace
    ) -> tuple[NodePlace | None, OfferAnswer]:
        election = self._rpc.election
        node = node_for(record.request, self._rpc.registry.states, place.node)
        if node is None or not election.leading:
            return None, refusal_when_gone()
        sent_at = clock.now()
        round_trip_s = node.state.round_trip.least_s()
        offer = StreamOffer(
            term=election.term,
            master=election.master_id,
            sequence=self._rpc.next_sequence(),
            session=node.state.status.session,
            device=record.device[:1000],
            call=request.call,
            deadline_s=request.deadline_s,
            round_trip_s=request.round_trip_s if place == record.place else max(request.round_trip_s, round_trip_s),
            efficiency=node.efficiency,
            output_bytes=request.output_bytes,
            cloud=self._config.cloud,
            id=request.id,
            rate_hz=request.rate_hz,
            relayed=place.mode == "relay",
        )
        self._pending[offer.sequence] = pending = _PendingOffer(node, offer.session, asyncio.Future())
        self._outbox.send_to_node(node.node.id, "assignment", offer)
        wait_s = min(_OFFER_PATIENCE_S * self._config.agent_timeout_s, LONGEST_OFFER_WAIT_S) + round_trip_s
        try:
            await asyncio.wait([pending.answer], timeout=wait_s)
        finally:
            del self._pending[offer.sequence]
        if not pending.answer.done():
            return None, OfferAnswer("", 0, "rejected", reason="did not answer in time", busy=True)
        if not node.state.has_ended(offer.session):
            node.state.round_trip.add(clock.now() - sent_at, clock.now())
        return node, pending.answer.result()

    @staticmethod
    async def _is_confirmed(record: StreamRecord, place: StreamPlace, starts_in_s: float) -> bool:
        give_up_at = clock.now() + starts_in_s + 1.5 * RENEW_S
        while record.place != place and not record.request.closed:
            record.renewed.clear()
            if not await wait_for_event(record.renewed, give_up_at - clock.now()) or place.node in record.request.avoid:
                return False
        return True
