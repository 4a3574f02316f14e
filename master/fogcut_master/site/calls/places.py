"""The places where one call could run, cheapest for its device first. No I/O.

For one task, MP0 is this sorting: the first place whose SP1 holds is the optimum.
"""

import math
import statistics
from collections import Counter
from collections.abc import Callable, Iterable, Mapping, Sequence
from dataclasses import dataclass

from fogcut_broker.call_messages import (
    CallRequest,
    CallSpec,
    Destination,
    ExecutionStatus,
    FunctionStatus,
    LocalOffer,
    OfferAnswer,
)
from fogcut_master.site.nodes.registry import NodeState
from fogcut_model.costs import CostModel
from fogcut_model.equations import radio_j_per_mbit
from fogcut_model.errors import quoted
from fogcut_model.problem import PLAIN_LINK, Node, megabits

_MOST_NODES_OF_A_KIND = 16
"""Bounds the offers for one call on a large site that is full."""
_NODES_FOR_AN_ESTIMATE = 5


@dataclass(frozen=True, slots=True)
class NodePlace:
    """A node that has the function, with the device's link to it."""

    node: Node
    state: NodeState
    execution: ExecutionStatus
    tx_j_per_mbit: float
    rx_j_per_mbit: float
    efficiency: float

    def energy_j(self, input_bytes: float, output_bytes: float) -> float:
        """What the device's radio spends on one call."""
        return megabits(input_bytes) * self.tx_j_per_mbit + megabits(output_bytes) * self.rx_j_per_mbit

    def destination(self, secret: str, now: float) -> Destination:
        """What a device is told, once this node has accepted."""
        return Destination(
            node=self.node.id,
            url=self.execution.url,
            secret=secret,
            tx_j_per_mbit=self.tx_j_per_mbit,
            rx_j_per_mbit=self.rx_j_per_mbit,
            fingerprint=self.execution.fingerprint,
            round_trip_s=self.state.round_trip.seconds(now),
        )


@dataclass(frozen=True, slots=True)
class CallPlaces:
    """Where a call could run.

    Attributes:
        nodes: To offer it to, in this order. Those that cost more than running on the device are left out.
        local: Whether the device runs it if none of them accepts.
        gigacycles: What the nodes have learned of such a call, if anything. Likewise `output_bytes`.
        why_no_node: When no node can be asked, the cause.
    """

    nodes: list[NodePlace]
    local: bool
    gigacycles: float | None
    output_bytes: float | None
    why_no_node: str


def places_for(request: CallRequest, states: Mapping[str, NodeState], load_of: Callable[[Node], float]) -> CallPlaces:
    """Rank the places. Among nodes of equal energy, the one with the least load goes first."""
    call = request.call
    nodes, why_no_node = nodes_for(request, states)
    gigacycles, output_bytes = learned_costs(nodes, call)

    def energy_j(place: NodePlace) -> float:
        return place.energy_j(call.input_bytes, output_bytes or 0.0)

    local_j = _local_energy_j(request.local, call, gigacycles)
    nodes.sort(key=lambda place: (energy_j(place), load_of(place.node)))
    chosen = []
    of_kind: Counter[str] = Counter()
    for place in nodes:
        of_kind[place.node.kind] += 1
        if of_kind[place.node.kind] <= _MOST_NODES_OF_A_KIND and (local_j is None or energy_j(place) < local_j):
            chosen.append(place)
    return CallPlaces(chosen, local_j is not None, gigacycles, output_bytes, why_no_node)


def nodes_for(request: CallRequest, states: Mapping[str, NodeState]) -> tuple[list[NodePlace], str]:
    """Return the nodes that may take the call. If there are none, the text says why."""
    call = request.call
    places = []
    causes = []
    for node_id in states if request.links is None else request.links.keys() & states.keys():
        state = states[node_id]
        node = state.status.node
        execution = state.status.execution
        if not state.online or node is None or execution is None or call.function not in execution.functions:
            continue
        if cause := _why_not(request, state, execution.functions[call.function], execution.url):
            causes.append(f"{quoted(node_id)} {cause}")
            continue
        link = PLAIN_LINK if request.links is None else request.links[node_id]
        tx_j_per_mbit, rx_j_per_mbit = radio_j_per_mbit(node, link)
        places.append(NodePlace(node, state, execution, tx_j_per_mbit, rx_j_per_mbit, link.efficiency))
    if places or causes:
        return places, "" if places else "; ".join(causes[:3])
    in_reach = "" if request.links is None else " and in reach"
    return places, f"no node that is online{in_reach} has the function {quoted(call.function)}"


def node_for(request: CallRequest, states: Mapping[str, NodeState], node_id: str | None) -> NodePlace | None:
    """Return that one node, if it may take the call."""
    if node_id is None or node_id not in states:
        return None
    return next(iter(nodes_for(request, {node_id: states[node_id]})[0]), None)


def refusal_when_gone(sequence: int = 0) -> OfferAnswer:
    """Stands for the answer of a node that can no longer give one."""
    return OfferAnswer("", sequence, "rejected", reason="has just gone", busy=True)


def learned_costs(nodes: Sequence[NodePlace], call: CallSpec) -> tuple[float | None, float | None]:
    """The gigacycles and the output's bytes that these nodes expect of such a call, if any of them knows."""
    functions = [place.execution.functions[call.function] for place in nodes]
    gigacycles = _estimate((function.gigacycles for function in functions), call)
    return gigacycles, _estimate((function.output_bytes for function in functions), call)


def _why_not(request: CallRequest, state: NodeState, function: FunctionStatus, url: str) -> str | None:
    if request.call.version not in ("", function.version):
        return f"has version {quoted(function.version)} of {request.call.function}, not {quoted(request.call.version)}"
    if state.status.draining:
        return "is draining"
    if request.tls and not url.startswith("https://"):
        return "has no TLS on its data port"
    if state.status.node is not None and state.status.node.id in request.avoid:
        return "has just failed this device"
    return None


def _estimate(models: Iterable[CostModel | None], call: CallSpec) -> float | None:
    amounts = []
    for model in models:
        if model is not None and (amount := model.predict(call.input_bytes, call.size)) is not None:
            amounts.append(min(amount, 1e18))
            if len(amounts) == _NODES_FOR_AN_ESTIMATE:
                break
    return statistics.median(amounts) if amounts else None


def _local_energy_j(local: LocalOffer | None, call: CallSpec, nodes_gigacycles: float | None) -> float | None:
    """None when the device cannot end the call in time."""
    if local is None:
        return None
    most_gigacycles = local.available_s * local.cpu_ghz
    known = [each for each in (call.gigacycles, local.gigacycles, nodes_gigacycles) if each is not None]
    if not known:  # a node goes first, and so learns the cost, unless computing here is free
        return math.inf if local.j_per_gigacycle > 0 else 0.0
    return known[0] * local.j_per_gigacycle if known[0] <= most_gigacycles else None
