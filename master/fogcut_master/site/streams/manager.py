"""Keeps the site's streams: it takes their devices' requests, notices which need a new place, and reports on them."""

import asyncio
import math
from collections.abc import Callable, Coroutine
from dataclasses import replace
from typing import Any

from fogcut_broker.call_messages import LONGEST_REASON, CallAnswer
from fogcut_broker.codec import MessageError, decode
from fogcut_broker.stream_messages import RENEW_S, StreamRequest, StreamsStatus, StreamSummary
from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.calls.places import learned_costs, node_for, nodes_for
from fogcut_master.site.config import SiteConfig
from fogcut_master.site.nodes.rpc import NodeRpc
from fogcut_master.site.outbox import Outbox
from fogcut_master.site.streams.mover import StreamMover
from fogcut_master.site.streams.planner import NO_STREAMS, StreamPlanner, overloaded_nodes
from fogcut_master.site.streams.problem import StreamSite, local_energy_j
from fogcut_master.site.streams.records import NOWHERE, ON_DEVICE, StreamRecord
from fogcut_model.timing import MARGIN
from fogcut_service import clock
from fogcut_service.logs import Log
from fogcut_service.waiting import cancel_all, wait_for_event

_LAPSE_S = 2.5 * RENEW_S
_MOST_STREAMS = 20_000
_MOST_LISTED = 200
_RETRY_S = 5.0
_OUTGROWN_S = 300.0
"""A stream stays away from a place that it has outgrown, or that became too slow for it. Its cost may look lower
elsewhere, and a node looks fast again once its streams have left, so it would flap."""
_OVERLOAD_CHECK_S = 2.0
_SHORTEST_PAUSE_S = 0.25
_LONGEST_REST_S = 0.4
_LONGEST_PAUSE_S = 30.0
_BOUND_EVERY_S = 60.0
_BOUND_AFTER_MOVES_S = 10.0
"""The gap that is shown is from before a plan's moves, so they make it too large."""
_BOUND_AFTER_GROWTH = 0.25
"""A gap says little about a site whose number of streams has since changed by this part."""

log = Log("master")


class StreamManager:
    """`run` plans all streams together. Everything else reacts to a message or to the master's tick."""

    def __init__(
        self, config: SiteConfig, rpc: NodeRpc, outbox: Outbox, limits: DeviceLimits, is_settled: Callable[[], bool]
    ) -> None:
        self.mover = StreamMover(config, rpc, outbox, limits)
        self.status: StreamsStatus | None = None
        """As of the latest tick."""
        self._rpc = rpc
        self._outbox = outbox
        self._limits = limits
        self._is_settled = is_settled
        self._records: dict[tuple[str, str], StreamRecord] = {}
        self._site = StreamSite(rpc.registry.states, config.cloud, limits)
        self._planner = StreamPlanner(self._records.values(), self._site, self.mover)
        self._jobs: set[asyncio.Task[None]] = set()
        self._changed = asyncio.Event()
        self._moves = 0
        self._planned: tuple[float, float, float] | None = None
        self._bound_due_at = 0.0
        self._count_at_bound = 0
        self._node_ids: set[str] = set()
        self._overloaded: set[str] = set()
        self._overload_check_at = 0.0

    def on_request(self, device: str, stream_id: str, payload: bytes, now: float) -> None:
        """Take the request with which a device opens, renews or closes a stream."""
        if not self._rpc.election.leading:
            return
        record = self._records.get((device, stream_id))
        if record is not None and payload == record.payload and record.held is not None:
            self._renew(record, record.request, now)
            return
        try:
            request = decode(payload, StreamRequest)
        except MessageError as error:
            self._refuse(device, stream_id, f"the request is invalid: {error}")
            return
        record = self._records.get((device, request.id))
        if request.closed:
            if record is not None:
                self._forget(record)
            return
        if record is None:
            if self._limits.must_wait(device, request, now):
                return
            if cause := self._limits.why_not(device, request, now) or self._why_too_many():
                self._refuse(device, request.id, cause)
                return
            record = self._records[device, request.id] = StreamRecord(device, request, now)
        record.payload = payload
        self._renew(record, request, now)
        record.power_w = self._power_w(record)

    def tick(self, now: float) -> None:
        """Drop the streams of silent devices, and move those whose nodes have gone, are draining or have slowed."""
        if not self._rpc.election.leading:
            for record in self._records.values():  # the silence is this master's own
                record.seen_at = now
        for record in [record for record in self._records.values() if now > record.seen_at + _LAPSE_S]:
            self._forget(record)
        if self._records and self._is_settled():
            site = self._site
            site.refresh()
            if site.nodes.keys() != self._node_ids:
                self._node_ids = set(site.nodes)
                self._changed.set()
            for record in self._records.values():
                if record.place.node is not None and record.place.node not in site.nodes:
                    self._settle_soon(record, now, may_stay=False)
            if now >= self._overload_check_at:
                self._relieve_slow_nodes(site, now)
        if self._records or self.status is not None:
            self.status = self._status(now)

    async def run(self) -> None:
        """Plan all streams together after each change, and rest a little longer after a plan that moved nothing."""
        failures = 0
        try:
            while True:
                await wait_for_event(self._changed, _LONGEST_PAUSE_S)
                began_at = clock.now()
                if self._is_settled() or not self._records:
                    self._changed.clear()
                moves_before = self._moves
                if self._records and self._is_settled():
                    failures = 0 if await self._save_power() else min(failures + 1, 8)
                rest_s = 0.0 if self._moves > moves_before else min(clock.now() - began_at, _LONGEST_REST_S)
                pause_s = max(rest_s, _SHORTEST_PAUSE_S * 2**failures)
                await asyncio.sleep(min(pause_s, _LONGEST_PAUSE_S))
        finally:
            self._planner.interrupt.set()
            await cancel_all(list(self._jobs))

    def _why_too_many(self) -> str | None:
        return f"the site has its limit of {_MOST_STREAMS:,} streams" if len(self._records) >= _MOST_STREAMS else None

    def _renew(self, record: StreamRecord, request: StreamRequest, now: float) -> None:
        before = record.request
        old_place = record.place
        if request.call.gigacycles is None or request.output_bytes is None:
            request = self._with_learned_costs(request)
        record.request = request
        record.seen_at = now
        record.renewed.set()
        place = record.place
        if place != old_place or request.avoid != before.avoid:
            self._changed.set()
        if place != old_place:
            record.is_admitted = False
        if not record.is_admitted and record.target is None:
            self.mover.count_share(record)
        if place not in (NOWHERE, record.last_place):
            if record.last_place != NOWHERE:
                record.moves += 1
                self._moves += 1
            record.last_place = place
        if place == NOWHERE or place.node in request.avoid:
            if request != before:
                record.retry_at = 0.0
            if place != old_place or request.call != before.call:  # any place is better than none
                record.barred_until.clear()
            self._settle_soon(record, now, may_stay=False)
        elif not self._is_settled():
            return  # its node may only be slower to reconnect than its device was
        elif place == ON_DEVICE and local_energy_j(request) is None:
            self._settle_soon(record, now, may_stay=False)
        elif record.has_changed:
            self._settle_soon(record, now, may_stay=True)

    def _with_learned_costs(self, request: StreamRequest) -> StreamRequest:
        gigacycles, output_bytes = learned_costs(nodes_for(request, self._rpc.registry.states)[0], request.call)
        call = request.call if request.call.gigacycles is not None else replace(request.call, gigacycles=gigacycles)
        known_bytes = output_bytes if request.output_bytes is None else request.output_bytes
        return replace(request, call=call, output_bytes=known_bytes or 0.0)

    def _power_w(self, record: StreamRecord) -> float:
        request = record.held or record.request
        if record.place == ON_DEVICE:
            return request.rate_hz * (local_energy_j(record.request, is_there=True) or 0.0)
        if (place := node_for(request, self._rpc.registry.states, record.place.node)) is not None:
            return request.rate_hz * place.energy_j(max(1, request.call.input_bytes), round(request.output_bytes or 0))
        return 0.0 if record.place == NOWHERE else record.power_w

    def _settle_soon(self, record: StreamRecord, now: float, *, may_stay: bool) -> None:
        if not record.is_busy and now >= record.retry_at:
            record.is_busy = True
            self._start(self._settle(record, may_stay=may_stay))

    async def _settle(self, record: StreamRecord, *, may_stay: bool) -> None:
        request = record.request
        old_place = record.place
        lacks_room = record.has_grown if may_stay else old_place.node in self._overloaded
        try:
            cause = await self._place(record, may_stay=may_stay)
        finally:
            record.is_busy = False
        if cause is None:
            if lacks_room and record.place != old_place:
                record.barred_until[old_place] = clock.now() + _OUTGROWN_S
            record.power_w = self._power_w(record)
            self._changed.set()
            return
        self._plan_retry(record, request)
        if not may_stay:  # it must go somewhere, so no place stays barred for long
            soon = clock.now() + _RETRY_S
            record.barred_until = {place: min(until, soon) for place, until in record.barred_until.items()}
        reason = cause[:LONGEST_REASON]
        answer = CallAnswer(request.id, "rejected", None, request.call.gigacycles, reason, retry=not self._is_settled())
        self.mover.tell(record, answer)

    def _plan_retry(self, record: StreamRecord, refused: StreamRequest) -> None:
        """A device without a place asks twice a second. A search for each would swamp a master that has lost a node."""
        is_outdated = record.request != refused or not self._is_settled()
        record.retry_at = 0.0 if is_outdated else clock.now() + (RENEW_S if record.place == NOWHERE else _RETRY_S)

    async def _place(self, record: StreamRecord, *, may_stay: bool) -> str | None:
        request = record.request
        if request.call.gigacycles is None:
            return nodes_for(request, self._rpc.registry.states)[1] or "what a frame costs is not known yet"
        return await self._planner.place(record, may_stay=may_stay)

    def _relieve_slow_nodes(self, site: StreamSite, now: float) -> None:
        """A node must be too slow twice in a row, and by more than the margin, before one stream leaves it."""
        self._overload_check_at = now + _OVERLOAD_CHECK_S
        before = self._overloaded
        self._overloaded = overloaded_nodes(site, self._records.values(), MARGIN)
        for node_id in before & self._overloaded:
            movable = [each for each in self._records.values() if each.place.node == node_id and now >= each.retry_at]
            if movable:
                self._settle_soon(min(movable, key=lambda each: each.request.call.priority), now, may_stay=False)

    async def _save_power(self) -> bool:
        count = len(self._records)
        is_other_site = abs(count - self._count_at_bound) > _BOUND_AFTER_GROWTH * self._count_at_bound
        wants_bound = self._planned is None or is_other_site or clock.now() >= self._bound_due_at
        try:
            plan, succeeded = await self._planner.save_power(self._changed.is_set, wants_bound=wants_bound)
        except Exception as error:  # whatever one set of streams sets off, the site goes on
            log.warn_rarely("planning the streams failed", cause=repr(error))
            return False
        if plan is NO_STREAMS or not self._records:
            self._planned = None
        elif plan.lower_bound_w is not None:
            self._count_at_bound = count
            self._planned = (plan.power_w, min(plan.power_w, plan.lower_bound_w), clock.now())
            self._bound_due_at = clock.now() + (_BOUND_AFTER_MOVES_S if plan.rounds else _BOUND_EVERY_S)
        return succeeded

    def _status(self, now: float) -> StreamsStatus:
        records = sorted(self._records.values(), key=lambda record: (record.place != NOWHERE, -record.power_w))
        listed = tuple(_summary(record) for record in records[:_MOST_LISTED])
        unplaced = sum(record.place == NOWHERE for record in records)
        status = StreamsStatus(len(records), unplaced, math.fsum(each.power_w for each in records), self._moves)
        if self._planned is None:
            return replace(status, listed=listed)
        power_w, bound_w, planned_at = self._planned
        return replace(
            status, listed=listed, planned_power_w=power_w, lower_bound_w=bound_w, planned_s_ago=now - planned_at
        )

    def _forget(self, record: StreamRecord) -> None:
        del self._records[record.device, record.request.id]
        record.request = replace(record.request, closed=True)
        record.renewed.set()
        self.mover.count_share(record)
        self._changed.set()
        if not self._records:
            self._planned = None

    def _refuse(self, device: str, stream_id: str, reason: str) -> None:
        self._outbox.send_to_device(device, "answer", CallAnswer(stream_id, "rejected", reason=reason[:LONGEST_REASON]))

    def _start(self, job: Coroutine[Any, Any, None]) -> None:
        """Unlike `start_in_background`, this logs rarely: one fault may fail a thousand streams at once."""

        def on_done(task: asyncio.Task[None]) -> None:
            self._jobs.discard(task)
            if not task.cancelled() and (error := task.exception()) is not None:
                log.warn_rarely("placing a stream failed", cause=repr(error))

        self._jobs.add(task := asyncio.create_task(job))
        task.add_done_callback(on_done)


def _summary(record: StreamRecord) -> StreamSummary:
    request = record.request
    timing = (request.rate_hz, request.deadline_s or 0.0)
    return StreamSummary(
        record.device[:256], request.call.function, *timing, *record.place, record.power_w, record.moves
    )
