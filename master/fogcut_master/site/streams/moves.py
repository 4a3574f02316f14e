"""Orders the moves from one assignment to another, so that each new place is opened before the old one is closed."""

from collections import defaultdict
from collections.abc import Callable, Mapping, Sequence

from fogcut_model.options import Assignment, Option, Options, fit_together
from fogcut_model.problem import Problem

MoveRounds = list[list[Option]]
"""The moves of one round can be made at once, when all earlier rounds are done. Each is the option to move to."""
IsAllowed = Callable[[Option], bool]


def order_moves(
    problem: Problem, current: Assignment, target: Sequence[Option], is_allowed: IsAllowed = lambda option: True
) -> MoveRounds:
    """Where full nodes wait for each other, one task goes by way of a third place that is allowed.

    If there is no such place either, the rounds end short of the target.
    """
    return _MoveOrder(problem, current, target, is_allowed).rounds()


def is_same_place(first: Option | None, second: Option | None) -> bool:
    """Whether two options of a task run it in the same way at the same place."""
    return first is not None and second is not None and (first.mode, first.node) == (second.mode, second.node)


def fits_beside(problem: Problem, hosted: Mapping[int, Option], option: Option, leaving: int | None = None) -> bool:
    """`hosted` is what the option's node holds, by task. Neither its own task nor the one `leaving` counts."""
    if option.node is None:
        return True
    others = [each for task, each in hosted.items() if task not in (option.task, leaving)]
    return fit_together(problem.nodes[option.node], [*others, option])


class _MoveOrder:
    def __init__(self, problem: Problem, current: Assignment, target: Sequence[Option], is_allowed: IsAllowed) -> None:
        self._problem = problem
        self._is_allowed = is_allowed
        self._options = Options(problem)
        self._at = list(current)
        self._hosted: defaultdict[int | None, dict[int, Option]] = defaultdict(dict)
        self._waiting: defaultdict[int | None, dict[int, Option]] = defaultdict(dict)
        self._detoured: set[int] = set()
        self._target = target
        for option, wanted in zip(current, target, strict=True):
            if option is not None:
                self._hosted[option.node][option.task] = option
            if not is_same_place(option, wanted):
                self._waiting[wanted.node][wanted.task] = wanted

    def rounds(self) -> MoveRounds:
        rounds: MoveRounds = []
        changed = set(self._waiting)
        while any(self._waiting.values()):
            nodes = sorted(changed, key=lambda node: -1 if node is None else node)
            moves = [option for node in nodes for option in self._let_in(node)]
            moves = moves or self._detour()
            if not moves:
                break
            changed = {self._leave_old_place(option) for option in moves}
            rounds.append(moves)
        return rounds

    def _let_in(self, node: int | None) -> list[Option]:
        moves = []
        for option in list(self._waiting[node].values()):
            if self._has_room(option):
                changes_mode = option.task in self._hosted[node]
                self._hosted[node][option.task] = self._waiting[node].pop(option.task)
                moves.append(option)
                if changes_mode:  # the room that this frees is there only from the next round on
                    break
        return moves

    def _has_room(self, option: Option, leaving: int | None = None) -> bool:
        return fits_beside(self._problem, self._hosted[option.node], option, leaving)

    def _leave_old_place(self, option: Option) -> int | None:
        old = self._at[option.task]
        self._at[option.task] = option
        if old is not None and old.node != option.node:
            del self._hosted[old.node][option.task]
        return None if old is None else old.node

    def _detour(self) -> list[Option]:
        """Prefer a task whose leaving lets another in at once."""
        blockers = [
            option
            for node, waiting in self._waiting.items()
            if waiting
            for task, option in self._hosted[node].items()
            if task not in self._detoured and self._target[task].node != node
        ]
        for must_unblock in (True, False):
            for blocker in blockers:
                waiting = self._waiting[blocker.node].values()
                if must_unblock and not any(self._has_room(option, blocker.task) for option in waiting):
                    continue
                self._detoured.add(blocker.task)
                if (option := self._third_place(blocker)) is not None:
                    self._hosted[option.node][option.task] = option
                    return [option]
        return []

    def _third_place(self, blocker: Option) -> Option | None:
        ends = (blocker.node, self._target[blocker.task].node)
        allowed = filter(self._is_allowed, self._options.usable(blocker.task))
        options = [option for option in allowed if option.node not in ends]
        options.sort(key=lambda option: (bool(self._waiting.get(option.node)), option.energy_j))
        return next(filter(self._has_room, options), None)
