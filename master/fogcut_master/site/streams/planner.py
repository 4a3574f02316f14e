"""Decides where streams go: one at a time when it needs a place, and all together to save power or make room."""

import asyncio
import copy
import itertools
import threading
from collections.abc import Callable, Collection, Iterator, Sequence
from typing import NamedTuple

from fogcut_broker.stream_messages import StreamRequest
from fogcut_master.site.calls.allowance import Allowance
from fogcut_master.site.calls.places import nodes_for
from fogcut_master.site.streams import replanning
from fogcut_master.site.streams.mover import StreamMover
from fogcut_master.site.streams.problem import StreamSite, records_by_node
from fogcut_master.site.streams.records import NOWHERE, StreamPlace, StreamRecord
from fogcut_master.site.streams.replanning import StreamPlan
from fogcut_model.load import ratio
from fogcut_model.options import Option, Options, fit_together, load_together
from fogcut_model.problem import Node, Problem, Task
from fogcut_service import clock

_MOST_OFFERS = 16
_FEWEST_FOR_QUICK_PLANS = 300
_STREAMS_BETWEEN_PAUSES = 20
"""The event loop must go on answering calls while a large problem is built."""
_MAKE_ROOM_EVERY_S = 10.0
_MOST_WAITING_FOR_ROOM = 8
_MOST_FAILED_SHARE = 0.2
"""New streams take the room of a few moves in any large plan, and that is no reason to plan less often."""

NO_STREAMS = StreamPlan([])
"""The plan when no stream has a place that can serve it. It proves nothing."""


class PlanResult(NamedTuple):
    """A plan, and whether nearly all its moves were made."""

    plan: StreamPlan
    succeeded: bool


class _Gathered(NamedTuple):
    """Streams as a problem. The lists are in the order of its tasks."""

    records: list[StreamRecord]
    problem: Problem
    places: list[StreamPlace]
    allowances: list[Allowance]


class StreamPlanner:
    """One plan for all streams is made and carried out at a time. Single streams are placed meanwhile."""

    def __init__(self, records: Collection[StreamRecord], site: StreamSite, mover: StreamMover) -> None:
        self.interrupt = threading.Event()
        """Set when the master stops."""
        self._records = records
        self._site = site
        self._mover = mover
        self._lock = asyncio.Lock()
        self._waiting_for_room = 0

    async def place(self, record: StreamRecord, *, may_stay: bool) -> str | None:
        """Give a stream the cheapest place with room, and move others if only that helps. Returns why not, or None."""
        request = record.request
        causes = []
        if may_stay:
            if (cause := await self._mover.move(record, request, record.place)) is None:
                return None
            causes.append(cause)
        self._site.refresh()
        task = self._site.task_of(record, request, clock.now())
        nodes = tuple(self._site.nodes[node_id] for node_id in task.links or () if node_id in self._site.nodes)
        allowance = self._site.allowance_of(record, request, clock.now())
        usable = Options(Problem((task,), nodes, self._site.cloud)).usable(0)
        options = [option for option in usable if allowance.allows_option(option, nodes)]
        if len(options) < len(usable):
            causes.append(allowance.reason)
        could_fit = any(option.node is not None for option in options)
        for place in itertools.islice(self._places_with_room(record, nodes, options), _MOST_OFFERS):
            if (cause := await self._mover.move(record, request, place)) is None:
                return None
            causes.append(cause)
        if could_fit and not record.request.closed and await self._make_room(record, request):
            return None
        return "; ".join(list(dict.fromkeys(causes))[:3]) or self._why_nowhere(record, could_fit=could_fit)

    async def save_power(self, has_changed: Callable[[], bool], *, wants_bound: bool) -> PlanResult:
        """Plan the streams that have a place, and make the moves."""
        async with self._lock:
            records, problem, places, _ = await self._gather(None)
            if not records:
                return PlanResult(NO_STREAMS, succeeded=True)
            is_large = len(records) >= _FEWEST_FOR_QUICK_PLANS
            plan = await asyncio.to_thread(
                replanning.save_power,
                problem,
                places,
                self.interrupt,
                quick=is_large and not wants_bound,
                is_outdated=lambda: is_large and has_changed(),
            )
            if not plan.rounds:
                return PlanResult(plan, succeeded=True)
            wanted = dict(zip(records, places, strict=True))
            wanted |= {records[index]: place for moves in plan.rounds for index, place in moves}
            records, problem, places, allowances = await self._gather(None)
            targets = list(map(wanted.get, records))
            moves = await asyncio.to_thread(replanning.catch_up, problem, places, allowances, targets)
            return PlanResult(plan, await self._carry_out(moves, records, None))

    def _places_with_room(
        self, record: StreamRecord, nodes: Sequence[Node], options: list[Option]
    ) -> Iterator[StreamPlace]:
        """The cheapest first, and among equals the node with the fewest streams for its CPU."""
        hosted = records_by_node(self._records)
        barred = record.barred(clock.now())

        def rank(option: Option) -> tuple[float, bool, float]:
            node = None if option.node is None else nodes[option.node]
            return (option.energy_j, option.mode == "relay", ratio(len(hosted[node.id]), node.cpu_ghz) if node else 0.0)

        for option in sorted(options, key=rank):
            node = None if option.node is None else nodes[option.node]
            place = StreamPlace(option.mode, None if node is None else node.id)
            if place == record.place or place in barred or (node is not None and node.id not in self._site.nodes):
                continue
            others = (other for other in hosted[place.node] if other is not record)
            if node is None or fit_together(node, [*self._site.options_at(node.id, others), option]):
                yield place

    def _why_nowhere(self, record: StreamRecord, *, could_fit: bool) -> str:
        cause = nodes_for(record.request, self._site.states)[1]
        if could_fit:
            cause = "no node has room for the stream, and no moves of other streams were found that make room"
        if not cause and any(place.node for place in record.barred(clock.now())):
            cause = "the nodes that could serve it have just refused it, or the device could not reach them"
        cause = cause or "no node could serve a frame within the deadline and the period, even with no other work"
        return cause if record.request.local is None else f"{cause}; the device could not keep up with it"

    async def _make_room(self, record: StreamRecord, request: StreamRequest) -> bool:
        if clock.now() < record.make_room_at or self._waiting_for_room >= _MOST_WAITING_FOR_ROOM:
            return False
        self._waiting_for_room += 1
        try:
            async with self._lock:
                records, problem, places, allowances = await self._gather((record, request))
                plan = await asyncio.to_thread(replanning.make_room, problem, places, allowances, self.interrupt)
                if not record.request.closed:
                    await self._carry_out(plan, records, (record, request))
        finally:
            self._waiting_for_room -= 1
            record.make_room_at = clock.now() + _MAKE_ROOM_EVERY_S
        return bool(plan.rounds) and record.place == plan.rounds[-1][0][1] and record.held is request

    async def _gather(self, newcomer: tuple[StreamRecord, StreamRequest] | None) -> _Gathered:
        """The streams that have a place, and then the newcomer, as a problem."""
        self._site.refresh()
        site = copy.copy(self._site)  # others refresh it during the pauses
        records: list[StreamRecord] = []
        tasks: list[Task] = []
        places: list[StreamPlace] = []
        allowances: list[Allowance] = []
        for count, record in enumerate(list(self._records), 1):
            if count % _STREAMS_BETWEEN_PAUSES == 0:
                await asyncio.sleep(0)
            if newcomer is not None and record is newcomer[0]:
                continue
            place = record.target or record.place
            request = record.held or record.request
            task = site.task_of(record, request, clock.now(), str(len(tasks)), in_plan=True)
            allowance = site.allowance_of(record, request, clock.now())
            if place.mode in ("local", "relay"):  # one that has a node's CPU may have another's in its place
                task = site.within(allowance, task, place.node)
            # A stream that has lost its place is being placed on its own.
            if site.has_place(task, place):
                records.append(record)
                tasks.append(task)
                places.append(place)
                allowances.append(allowance)
        if newcomer is not None:
            records.append(newcomer[0])
            task = site.task_of(*newcomer, clock.now(), str(len(tasks)))
            allowances.append(site.allowance_of(*newcomer, clock.now()))
            tasks.append(site.within(allowances[-1], task, None))
            places.append(NOWHERE)
        return _Gathered(records, Problem(tuple(tasks), tuple(site.nodes.values()), site.cloud), places, allowances)

    async def _carry_out(
        self, plan: StreamPlan, records: list[StreamRecord], newcomer: tuple[StreamRecord, StreamRequest] | None
    ) -> bool:
        async def move(record: StreamRecord, place: StreamPlace) -> bool:
            if newcomer is not None and record is newcomer[0]:
                return await self._mover.move(*newcomer, place) is None
            if record.is_busy or record.request.closed:
                return record.request.closed
            record.is_busy = True
            try:
                was_made = await self._mover.move(record, record.held or record.request, place) is None
            finally:
                record.is_busy = False
            record.note_planned_move(place, clock.now(), was_made=was_made)
            return was_made

        for moves in plan.rounds:
            for index, place in moves:
                records[index].planned = place
        made: list[bool] = []
        try:
            for moves in plan.rounds:
                made += await asyncio.gather(*(move(records[index], place) for index, place in moves))
        finally:
            for record in records:
                record.planned = None
        return made.count(False) <= _MOST_FAILED_SHARE * len(made)


def overloaded_nodes(site: StreamSite, records: Collection[StreamRecord], limit: float) -> set[str]:
    """The nodes whose load, with the streams that are on them now, is above the limit."""
    hosted = records_by_node(record for record in records if not (record.target or record.planned))
    overloaded = set()
    for node_id, node in site.nodes.items():
        options = site.options_at(node_id, hosted[node_id])
        if options and not fit_together(node, options) and load_together(node, options) > limit:
            overloaded.add(node_id)
    return overloaded
