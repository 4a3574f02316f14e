"""Each node's load, and which of its resources is worth adding."""

import math
import time
from collections.abc import Sequence
from dataclasses import dataclass, replace

from fogcut.explain.moves import NO_GAIN, Gain, Moves
from fogcut.explain.solving import Budget
from fogcut.explain.standing import Standing, load_by_resource
from fogcut_master.settings import Settings
from fogcut_model.plan import Plan
from fogcut_model.problem import RESOURCES, Node, Problem, Triple

_SECONDS_FOR_MOVES = 20.0
_ROUNDING = 2e-6
_FINEST_GAP = 1e-3
_LEAST_SECONDS_PER_TASK = 1e-4


@dataclass(frozen=True, slots=True)
class Addition:
    """What one resource of one node, doubled, would gain."""

    resource: str
    to: float
    admitted_priority: float
    saved_j: float
    """0 where more tasks would be admitted, since those spend energy too."""
    exact: bool = False
    """Both plans are proved optimal. Otherwise the gain is at least this, against the present plan."""


@dataclass(frozen=True, slots=True)
class NodeExplanation:
    node: Node
    tasks: int
    load_by_resource: Triple
    additions: tuple[Addition, ...] = ()
    """Best first. Empty where none was tried."""

    @property
    def load(self) -> float:
        return sum(self.load_by_resource)

    @property
    def best(self) -> Addition | None:
        return next((each for each in self.additions if each.admitted_priority or each.saved_j), None)


def explain_nodes(standing: Standing, budget: Budget, only: int | None = None) -> list[NodeExplanation]:
    indices = range(len(standing.problem.nodes)) if only is None else [only]
    additions = _additions(standing, indices, budget) if standing.plan.status in ("optimal", "feasible") else {}
    return [_explained(standing, index, additions.get(index, [])) for index in indices]


def _explained(standing: Standing, index: int, additions: list[Addition]) -> NodeExplanation:
    parts = load_by_resource(standing.grams[index])
    # Of equal gains, the resource with most of the load will need the least of its doubling.
    ranked = tuple(sorted(additions, key=lambda each: (_worth(each), parts[RESOURCES.index(each.resource)]))[::-1])
    return NodeExplanation(standing.problem.nodes[index], len(standing.hosted[index]), parts, ranked)


def with_more(problem: Problem, index: int, resource: str, to: float) -> Problem:
    node = problem.nodes[index]
    grown = node.with_capacity(_capacity_with(node, resource, to))
    return replace(problem, nodes=(*problem.nodes[:index], grown, *problem.nodes[index + 1 :]))


def _additions(standing: Standing, indices: Sequence[int], budget: Budget) -> dict[int, list[Addition]]:
    nodes = standing.problem.nodes
    # Twice nothing is nothing, so a node that lacks a resource gets as much as the best has.
    up, down, cpu = (max((node.capacity[resource] for node in nodes), default=0.0) for resource in range(3))
    doubled = [(2 * node.uplink_mbps or up, 2 * node.downlink_mbps or down, 2 * node.cpu_ghz or cpu) for node in nodes]
    moves = Moves(standing, doubled)
    give_up_at, found = time.monotonic() + _SECONDS_FOR_MOVES, {}
    for index in indices:
        if time.monotonic() > give_up_at:
            break
        node = nodes[index]
        # What the same moves gain with nothing added is the plan's own slack, and no credit to the resource.
        anyway = moves.gain_with(index, node.capacity)
        found[index] = [
            _addition(standing, resource, to, moves.gain_with(index, _capacity_with(node, resource, to)), anyway)
            for resource, to in zip(RESOURCES, doubled[index], strict=True)
        ]
    _solve_again(standing, found, budget)
    return found


def _solve_again(standing: Standing, found: dict[int, list[Addition]], budget: Budget) -> None:
    """Improve on the moves with the solver, the most promising first, for as long as that pays."""
    plan, problem = standing.plan, standing.problem
    if plan.lower_bound_j is None:
        return
    is_optimal = plan.status == "optimal"
    gap = 0.0 if is_optimal else min(1.0, max(_FINEST_GAP, plan.gap or 0.0))
    settings = Settings(gap=gap, admit=None in standing.assignment, start=plan)
    queue = sorted(
        ((index, position) for index in found for position in range(len(RESOURCES))),
        key=lambda each: -load_by_resource(standing.grams[each[0]])[each[1]],
    )
    if budget.remaining_s < len(queue) * len(problem.tasks) * _LEAST_SECONDS_PER_TASK:
        return
    # A running site's bound is for what its nodes had free, which may be less than the problem shows.
    unchanged = budget.solve(problem, settings, share=min(0.25, 2 / (len(queue) + 1)))
    if not unchanged.found or _worth(_addition(standing, "", 0, _gain_past_the_bound(plan, unchanged))) > (0, 0):
        return
    for done, (index, position) in enumerate(queue):
        known = found[index][position]
        share = min(0.5, 2 / (len(queue) - done))
        changed = budget.solve(with_more(problem, index, known.resource, known.to), settings, share)
        solved = _addition(standing, known.resource, known.to, _gain_past_the_bound(plan, changed))
        if is_optimal and changed.status == "optimal":
            found[index][position] = replace(solved, exact=True)
        elif changed.found and _worth(solved) > _worth(known):
            found[index][position] = solved


def _gain_past_the_bound(plan: Plan, changed: Plan) -> Gain:
    """Counted from the bound, so that a search that merely went further is no credit to the resource."""
    rejected, least_rejected = changed.rejected_priority or 0.0, plan.rejected_priority_bound or 0.0
    if not math.isclose(rejected, plan.rejected_priority or 0.0):
        return Gain(least_rejected - rejected)
    return Gain(0.0, (plan.lower_bound_j or 0.0) - (changed.energy_j or 0.0))


def _worth(addition: Addition) -> tuple[float, float]:
    return float(f"{addition.admitted_priority:.6g}"), float(f"{addition.saved_j:.6g}")


def _addition(standing: Standing, resource: str, to: float, gain: Gain, anyway: Gain = NO_GAIN) -> Addition:
    admitted = gain.admitted_priority - anyway.admitted_priority
    if admitted > _ROUNDING * (standing.plan.rejected_priority or 0.0):
        return Addition(resource, to, admitted, 0.0)
    saved_j = min(gain.saved_j, gain.saved_j - anyway.saved_j) if math.isclose(admitted, 0, abs_tol=1e-12) else 0.0
    return Addition(resource, to, 0.0, saved_j if saved_j > _ROUNDING * (standing.plan.energy_j or 0.0) else 0.0)


def _capacity_with(node: Node, resource: str, to: float) -> Triple:
    up, down, cpu = (to if name == resource else has for name, has in zip(RESOURCES, node.capacity, strict=True))
    return (up, down, cpu)
