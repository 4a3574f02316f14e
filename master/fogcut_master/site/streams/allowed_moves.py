"""Fits the places that a search has chosen to what it did not know: newer streams, and devices' limits. No I/O.

A problem can keep a stream off a node, but not off only its cores or only its relay, so a search may choose either.
"""

from collections import defaultdict
from collections.abc import Sequence

from fogcut_master.site.calls.allowance import Allowance
from fogcut_master.site.streams.moves import MoveRounds, is_same_place, order_moves
from fogcut_model.options import Assignment, Option, Options, by_node, fit_together
from fogcut_model.problem import Problem


def allowed_moves(
    problem: Problem, current: Assignment, wanted: Assignment, allowances: Sequence[Allowance]
) -> MoveRounds:
    """Return the moves towards `wanted`, or none if a stream would then have no place.

    A stream whose wanted place is not allowed gets the cheapest other with room. One with None stays if it has room.
    """

    def is_allowed(option: Option) -> bool:
        if option.node is None or is_same_place(option, current[option.task]):
            return True
        return allowances[option.task].allows(problem.nodes[option.node], relayed=option.mode == "relay")

    options = Options(problem)
    barred = [option for option in wanted if option and not is_allowed(option)]
    target = _Target(problem, [option for option in wanted if option and is_allowed(option)])
    for index, now in enumerate(current):
        if index in target.chosen:
            continue
        choices = [now] if now else []
        choices += filter(is_allowed, sorted(options.usable(index), key=lambda option: option.energy_j))
        if wanted[index]:
            choices.sort(key=lambda option: option.energy_j)
        if (choice := next(filter(target.has_room, choices), now)) is None:
            return []
        target.choose(choice)
    if barred:  # others need not leave room that will not be used
        for now in filter(None, current):
            planned = target.chosen[now.task]
            if not is_same_place(now, planned) and now.energy_j <= planned.energy_j and target.has_room(now):
                target.choose(now)
    return order_moves(problem, current, [target.chosen[index] for index in range(len(current))], is_allowed)


class _Target:
    """The options that are `chosen` so far, by task."""

    def __init__(self, problem: Problem, options: Sequence[Option]) -> None:
        self.chosen = {option.task: option for option in options}
        self._nodes = problem.nodes
        self._hosted = defaultdict[int | None, list[Option]](list, by_node(options).items())

    def has_room(self, option: Option) -> bool:
        if option.node is None:
            return True
        others = [other for other in self._hosted[option.node] if other.task != option.task]
        return fit_together(self._nodes[option.node], [*others, option])

    def choose(self, option: Option) -> None:
        if (old := self.chosen.get(option.task)) and old.node is not None:
            self._hosted[old.node].remove(old)
        self.chosen[option.task] = option
        self._hosted[option.node].append(option)
