"""Fits the places that a search has chosen to what it did not know: newer streams, and devices' limits. No I/O.

A problem can keep a stream off a node, but not off only its cores or only its relay, so a search may choose either.
"""

from collections import defaultdict
from collections.abc import Sequence

from fogcut_master.site.calls.allowance import Allowance
from fogcut_master.site.streams.moves import MoveRounds, fits_beside, is_same_place, order_moves
from fogcut_model.options import Assignment, Option, Options
from fogcut_model.problem import Problem


def allowed_moves(
    problem: Problem, current: Assignment, wanted: Assignment, allowances: Sequence[Allowance]
) -> MoveRounds:
    """Return the moves towards `wanted`, or none if a stream would then have no place.

    A stream whose wanted place is not allowed gets the cheapest other with room. One with None stays if it has room.
    """

    def is_allowed(option: Option) -> bool:
        stays = is_same_place(option, current[option.task])
        return stays or allowances[option.task].allows_option(option, problem.nodes)

    options = Options(problem)
    named = [option for option in wanted if option]
    allowed = list(filter(is_allowed, named))
    target = _Target(problem, allowed)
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
    if len(allowed) < len(named):  # others need not leave room that will not be used
        for now in filter(None, current):
            planned = target.chosen[now.task]
            if not is_same_place(now, planned) and now.energy_j <= planned.energy_j and target.has_room(now):
                target.choose(now)
    return order_moves(problem, current, [target.chosen[index] for index in range(len(current))], is_allowed)


class _Target:
    """The options that are `chosen` so far, by task."""

    def __init__(self, problem: Problem, options: Sequence[Option]) -> None:
        self.chosen: dict[int, Option] = {}
        self._problem = problem
        self._hosted: defaultdict[int | None, dict[int, Option]] = defaultdict(dict)
        for option in options:
            self.choose(option)

    def has_room(self, option: Option) -> bool:
        return fits_beside(self._problem, self._hosted[option.node], option)

    def choose(self, option: Option) -> None:
        if old := self.chosen.get(option.task):
            del self._hosted[old.node][option.task]
        self.chosen[option.task] = option
        self._hosted[option.node][option.task] = option
