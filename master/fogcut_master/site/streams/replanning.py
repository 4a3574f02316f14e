"""Plans all streams together with the method `auto`, and looks for few moves. It blocks, so it runs on a thread.

A fresh plan would move almost every stream. So the problem is solved again with a discount on each stream's present
place, and the largest discount that costs next to nothing wins. The bound always comes from the true problem.
"""

import math
import threading
from collections.abc import Callable, Sequence
from dataclasses import dataclass, replace

from fogcut_master.methods.registry import find_method
from fogcut_master.planning.nodes import Subproblem
from fogcut_master.planning.planner import make_plan
from fogcut_master.planning.settings import PlanSettings
from fogcut_master.site.calls.allowance import Allowance
from fogcut_master.site.streams.allowed_moves import allowed_moves
from fogcut_master.site.streams.moves import MoveRounds, order_moves
from fogcut_master.site.streams.records import StreamPlace
from fogcut_model.equations import radio_j_per_mbit
from fogcut_model.load import LOAD_LIMIT, ratio, size_of
from fogcut_model.options import Assignment, Option, Options, by_node, energy_of, load_together
from fogcut_model.plan import Placement, Plan
from fogcut_model.problem import Link, Node, Problem, Quad, Task
from fogcut_model.sharing import full_shares, shared_load
from fogcut_model.subproblem import Cut, Solution, Solver

CLEAR_GAIN = 0.003
"""Streams are left alone while the best plan that is known saves less than this part of their power."""
_LARGE_GAIN = 0.02
"""Short searches have fallen this far behind, so long ones are worth their time even while streams change."""
_CLOSE_ENOUGH = 0.002
_DISCOUNTS = (0.1, 0.03, 0.01)
_DISCOUNTS_TO_MAKE_ROOM = (0.95, 0.0)
_QUICK_DISCOUNT = 0.04
_QUICK_SHARE = 0.5
_GAP = 0.001
_LONGEST_SEARCH_S = 1.5


@dataclass(frozen=True, slots=True)
class StreamPlan:
    """The moves to make, by the index of the stream, the power before them, and a proved bound on any placement's."""

    rounds: list[list[tuple[int, StreamPlace]]]
    lower_bound_w: float | None = None
    power_w: float = 0.0


def save_power(
    problem: Problem,
    places: Sequence[StreamPlace],
    interrupt: threading.Event,
    *,
    quick: bool,
    is_outdated: Callable[[], bool] = lambda: False,
) -> StreamPlan:
    """Return no moves unless they bring a clear gain.

    Where streams change fast, a good plan now beats a better one later. So `quick` takes the first clear gain that one
    short search finds, and then gives no bound. And once the problem `is_outdated`, no further search begins.
    """
    problem = _holding(problem, places)
    current = _assignment(problem, places)
    if quick and (plan := _solve(_discounted(problem, places, _QUICK_DISCOUNT), places, interrupt, _QUICK_SHARE)).found:
        rounds, reached_w = _best_beginning(order_moves(problem, current, _target_of(problem, plan)), current)
        if energy_of(current) > reached_w * (1 + CLEAR_GAIN):
            return StreamPlan(_named(problem, rounds))
    if quick and is_outdated():
        return StreamPlan([])
    best = _solve(problem, places, interrupt)
    power_w = energy_of(current)
    least_gain = _LARGE_GAIN if is_outdated() else CLEAR_GAIN
    if best.energy_j is None or power_w <= best.energy_j * (1 + least_gain):
        return StreamPlan([], best.lower_bound_j, power_w)
    chosen: MoveRounds = []
    least_w = power_w / (1 + CLEAR_GAIN - _CLOSE_ENOUGH)
    for discount in (*_DISCOUNTS, 0.0):
        plan = _solve(_discounted(problem, places, discount), places, interrupt) if discount else best
        if not plan.found:
            continue
        target = _target_of(problem, plan)
        if energy_of(target) > best.energy_j * (1 + _CLOSE_ENOUGH):
            continue
        rounds, reached_w = _best_beginning(order_moves(problem, current, target), current)
        if reached_w < least_w:
            chosen = rounds
            least_w = reached_w
        if least_w <= best.energy_j * (1 + _CLOSE_ENOUGH):
            break
    return StreamPlan(_named(problem, chosen), best.lower_bound_j, power_w)


def make_room(
    problem: Problem, places: Sequence[StreamPlace], allowances: Sequence[Allowance], interrupt: threading.Event
) -> StreamPlan:
    """Return moves that end with the last stream's, which has no place yet, or none if no way was found."""
    problem = _holding(problem, places)
    current = _assignment(problem, places)
    for discount in _DISCOUNTS_TO_MAKE_ROOM:
        plan = _solve(_discounted(problem, places, discount), places, interrupt)
        if not plan.found:
            break
        rounds = allowed_moves(problem, current, _target_of(problem, plan), allowances)
        for count, moves in enumerate(rounds):
            if own := [option for option in moves if option.task == len(places) - 1]:
                return StreamPlan(_named(problem, [*rounds[:count], own]))
    return StreamPlan([])


def catch_up(
    problem: Problem,
    places: Sequence[StreamPlace],
    allowances: Sequence[Allowance],
    wanted: Sequence[StreamPlace | None],
) -> StreamPlan:
    """Order the moves to the `wanted` places again, for streams that have changed during the search.

    A stream that has come since has None. It stays if that leaves room for the rest, and otherwise moves too.
    """
    problem = _holding(problem, places)
    options = Options(problem)
    current = _assignment(problem, places)
    target = [options.named(index, *place) if place else None for index, place in enumerate(wanted)]
    rounds = allowed_moves(problem, current, target, allowances)
    return StreamPlan(_named(problem, _best_beginning(rounds, current)[0]))


class _NodesAsAnnounced:
    """Solves SP1 here. Each node still has the last word, when it is offered a stream."""

    def ask(self, subproblems: Sequence[Subproblem], solver: Solver, wait_s: float) -> list[Solution]:
        """As `Nodes.ask`."""
        return [self._solve(subproblem) for subproblem in subproblems]

    @staticmethod
    def _solve(subproblem: Subproblem) -> Solution:
        node = subproblem.node
        capacity = node.full_capacity
        sizes: list[Quad] = []
        for demand in subproblem.demands:
            backhaul_size = ratio(demand.backhaul_mbits, demand.budget_s * capacity[3])
            sizes.append((*size_of(demand.work, demand.budget_s, node.capacity), backhaul_size))
        load = shared_load(sizes, node.cores, precision=0.01)
        if not load < LOAD_LIMIT:
            return Solution(load, cut=Cut(tuple(range(len(sizes)))))
        shares = full_shares(sizes, node.cores, load)
        rates = tuple((up * capacity[0], down * capacity[1], cpu * capacity[2]) for up, down, cpu, _ in shares)
        return Solution(load, rates, backhaul_mbps=tuple(share[3] * capacity[3] for share in shares))


def _solve(problem: Problem, places: Sequence[StreamPlace], interrupt: threading.Event, share: float = 1.0) -> Plan:
    placements = [Placement(task.id, *place) for task, place in zip(problem.tasks, places, strict=True)]
    start = Plan("feasible", "auto", placements=tuple(placements))
    search_s = share * min(_LONGEST_SEARCH_S, 0.2 + 0.001 * len(places))
    settings = PlanSettings(search_s, _GAP, start=start, spare_cores=1)
    return make_plan(problem, find_method("auto"), settings, _NodesAsAnnounced(), interrupt)


def _assignment(problem: Problem, places: Sequence[StreamPlace]) -> Assignment:
    options = Options(problem)
    return [options.named(index, *place) for index, place in enumerate(places)]


def _target_of(problem: Problem, plan: Plan) -> list[Option]:
    places = [StreamPlace(placement.mode, placement.node) for placement in plan.placements]
    return [option for option in _assignment(problem, places) if option is not None]


def _holding(problem: Problem, places: Sequence[StreamPlace]) -> Problem:
    """A node that has slowed a little counts as just large enough for what it holds, or its streams would flap."""
    nodes = list(problem.nodes)
    for index, hosted in by_node(_assignment(problem, places)).items():
        node = nodes[index]
        if 1 <= (load := load_together(node, hosted) * (1 + 1e-6)) < math.inf:
            up, down, cpu, backhaul = (load * rate for rate in node.full_capacity)
            nodes[index] = replace(node.with_capacity((up, down, cpu)), backhaul_mbps=node.backhaul_mbps and backhaul)
    return replace(problem, nodes=tuple(nodes))


def _discounted(problem: Problem, places: Sequence[StreamPlace], discount: float) -> Problem:
    nodes = {node.id: node for node in problem.nodes}
    pairs = zip(problem.tasks, places, strict=True)
    return replace(problem, tasks=tuple(_cheaper_at(task, place, nodes, 1 - discount) for task, place in pairs))


def _cheaper_at(task: Task, place: StreamPlace, nodes: dict[str, Node], factor: float) -> Task:
    if place.mode == "local":
        return replace(task, device_j_per_gigacycle=factor * (task.device_j_per_gigacycle or 0.0))
    if place.node is None or task.links is None or (link := task.links.get(place.node)) is None:
        return task
    node = nodes[place.node]
    tx_j_per_mbit, rx_j_per_mbit = radio_j_per_mbit(node, link)
    cheaper = Link(factor * tx_j_per_mbit, factor * rx_j_per_mbit, link.efficiency)
    return replace(task, links={**task.links, node.id: cheaper})


def _best_beginning(rounds: MoveRounds, current: Assignment) -> tuple[MoveRounds, float]:
    """Rounds that end short of their target may end with a loss, so they are cut where the power is least."""
    powers_w = [0.0 if option is None else option.energy_j for option in current]
    least_w = math.fsum(powers_w)
    kept = 0
    for count, moves in enumerate(rounds, 1):
        for option in moves:
            powers_w[option.task] = option.energy_j
        if (power_w := math.fsum(powers_w)) < least_w:
            least_w = power_w
            kept = count
    return rounds[:kept], least_w


def _named(problem: Problem, rounds: MoveRounds) -> list[list[tuple[int, StreamPlace]]]:
    def place_of(option: Option) -> StreamPlace:
        return StreamPlace(option.mode, None if option.node is None else problem.nodes[option.node].id)

    return [[(option.task, place_of(option)) for option in moves] for moves in rounds]
