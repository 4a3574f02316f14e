"""Streams as an ordinary problem, whose joules are watts. No I/O.

A stream is one task with a second's worth of frames. Its deadline is stretched by the same factor, so it needs the same
shares of a node as one frame does.
"""

import functools
from collections import defaultdict
from collections.abc import Iterable, Mapping
from dataclasses import replace

from fogcut_broker.stream_messages import StreamRequest
from fogcut_master.site.calls.allowance import Allowance
from fogcut_master.site.calls.limits import DeviceLimits
from fogcut_master.site.calls.places import nodes_for
from fogcut_master.site.nodes.registry import NodeState, free_part
from fogcut_master.site.streams.records import ON_DEVICE, StreamPlace, StreamRecord
from fogcut_model.fields import LARGEST, SMALLEST
from fogcut_model.options import Option, option_for
from fogcut_model.problem import PLAIN_LINK, Cloud, Link, Node, Problem, Task, Triple
from fogcut_model.timing import MARGIN, frame_budget_s

_LEAST_GIGACYCLES = 1e-9
_HOPELESS_SIZE = 10.0
"""In nodes. A stream that needs this much of its own is left to be moved alone."""


class StreamSite:
    """The nodes that can take streams. `refresh` brings `nodes` and `cloud` up to date.

    Attributes:
        states: The registry's own.
        nodes: What grants leave of each, at the speed that its workers really get.
        cloud: None unless some node can relay.
    """

    def __init__(self, states: Mapping[str, NodeState], cloud: Cloud | None, limits: DeviceLimits) -> None:
        self.states = states
        self.nodes: dict[str, Node] = {}
        self.cloud: Cloud | None = None
        self._site_cloud = cloud
        self._limits = limits

    def refresh(self) -> None:
        """Read the registry again."""
        usable = [state for state in self.states.values() if state.online and not state.status.draining]
        running = [(state, state.status.node, state.status.execution) for state in usable]
        relays = any(execution.relays for _, _, execution in running if execution)
        self.cloud = self._site_cloud if relays else None
        self.nodes = {
            node.id: _room_of(
                node, state.free, state.free_backhaul_mbps, execution.speed, execution.relays or not self.cloud
            )
            for state, node, execution in running
            if node and execution
        }

    def task_of(
        self, record: StreamRecord, request: StreamRequest, now: float, name: str = "stream", *, in_plan: bool = False
    ) -> Task:
        """The stream as a task, with the places that it cannot use left out."""
        barred = record.barred(now) | (record.failing(now) if in_plan else set())
        barred_nodes = {place.node for place in barred} - {record.place.node}
        reach = [place.node.id for place in nodes_for(record.request, self.states)[0]]
        links = {node: link_of(request, node) for node in reach if node not in barred_nodes}
        task = replace(frames_task(request, name), links=links)
        local_j = None if ON_DEVICE in barred else local_energy_j(record.request, is_there=record.place == ON_DEVICE)
        if local_j is None:
            return task
        j_per_gigacycle = min(LARGEST, local_j * request.rate_hz / task.gigacycles)
        return replace(task, device_cpu_ghz=LARGEST, device_j_per_gigacycle=j_per_gigacycle)

    def allowance_of(self, record: StreamRecord, request: StreamRequest, now: float) -> Allowance:
        """How its device's limits let the stream run on nodes."""
        return self._limits.stream_allowance(record.device, request, now)

    def within(self, allowance: Allowance, task: Task, own_node: str | None) -> Task:
        """The task without the nodes at which it has no allowed way to run, but for its own."""

        def has_a_way(node: Node) -> bool:
            if node.cpu_ghz and allowance.allows(node, relayed=False):
                return True
            if self.cloud is None or not allowance.allows(node, relayed=True):
                return False
            relay = option_for(Problem((task,), (node,), self.cloud), 0, "relay", 0)
            return relay is not None and relay.fits_alone

        reach = ((name, link) for name, link in (task.links or {}).items() if name in self.nodes)
        return replace(
            task, links={name: link for name, link in reach if name == own_node or has_a_way(self.nodes[name])}
        )

    def has_place(self, task: Task, place: StreamPlace) -> bool:
        """Whether the task can be planned as running there. One that cannot would make the whole problem infeasible.

        Its node may have lost its upstream or most of its speed, and a device may name any place as its own.
        """
        nodes = (self.nodes[place.node],) if place.node in self.nodes else ()
        option = option_for(Problem((task,), nodes, self.cloud), 0, place.mode, 0 if nodes else None)
        if option is None:
            return False
        return option.fits_alone or (option.node is not None and sum(option.full_size) < _HOPELESS_SIZE)

    def options_at(self, node_id: str, records: Iterable[StreamRecord]) -> list[Option]:
        """These streams at a node, if it holds them or is about to."""
        node = self.nodes[node_id]
        options = []
        for record in records:
            places = (record.target, record.place, record.planned)
            if (place := next((each for each in places if each and each.node == node_id), None)) is None:
                continue
            request = record.held or record.request
            # Thousands of these are asked for with each new stream, and few have changed.
            key = (place, request, node, self.cloud)
            if record.option_key != key:
                task = replace(frames_task(request, "stream"), links={node_id: link_of(request, node_id)})
                record.option = option_for(Problem((task,), (node,), self.cloud), 0, place.mode, 0)
                record.option_key = key
            if record.option is not None:
                options.append(record.option)
        return options


@functools.lru_cache(maxsize=4096)
def _room_of(node: Node, free: Triple, free_backhaul_mbps: float | None, speed: float, may_relay: bool) -> Node:
    room = free_part(node, free, free_backhaul_mbps)
    cpu_ghz = room.cpu_ghz * min(1.0, speed)
    room = replace(room, cpu_ghz=cpu_ghz if cpu_ghz >= SMALLEST else 0.0)
    return room if may_relay or room.kind == "cloud" else replace(room, backhaul_mbps=0.0)


def frames_task(request: StreamRequest, name: str) -> Task:
    """A second's worth of frames, with no word on where they may run."""
    rate_hz = request.rate_hz
    budget_s = frame_budget_s(rate_hz, request.deadline_s or 0.0, request.round_trip_s)
    return Task(
        id=name,
        input_mbytes=rate_hz * max(1, request.call.input_bytes) / 1e6,
        output_mbytes=rate_hz * round(request.output_bytes or 0.0) / 1e6,
        gigacycles=rate_hz * min(1e12, max(_LEAST_GIGACYCLES, request.call.gigacycles or 0.0)),
        deadline_s=rate_hz * max(1e-9, budget_s / MARGIN),
        priority=max(SMALLEST, request.call.priority),
    )


def link_of(request: StreamRequest, node_id: str) -> Link:
    """The device's link to a node that it reaches."""
    return (request.links or {}).get(node_id, PLAIN_LINK)


def local_energy_j(request: StreamRequest, *, is_there: bool = False) -> float | None:
    """What one frame costs on the device. None if the device has no room for the stream, and does not run it now."""
    if (local := request.local) is None:
        return None
    gigacycles = (request.call.gigacycles or 0.0) if local.gigacycles is None else local.gigacycles
    fits = MARGIN * gigacycles <= local.available_s * local.cpu_ghz
    return gigacycles * local.j_per_gigacycle if fits or is_there else None


def records_by_node(records: Iterable[StreamRecord]) -> defaultdict[str | None, list[StreamRecord]]:
    """The streams that each node holds, or is about to."""
    hosted = defaultdict[str | None, list[StreamRecord]](list)
    for record in records:
        hosted[record.request.node].append(record)
        if record.target or record.planned:
            for node in {place.node for place in (record.target, record.planned) if place} - {record.request.node}:
                hosted[node].append(record)
    return hosted
