"""The work of one device's calls on one resource, served earliest deadline first. No I/O."""

import math
from collections.abc import Iterator

_STEPS = 32
_SHORTEST_S = 1e-6
_ROUNDING = 1e-9


def rounded_deadline(due_at: float, now: float) -> float:
    """At most 3% earlier. Calls then share a few deadlines, so a flood of them cannot make a backlog slow to test."""
    step_s: float = 2.0 ** math.floor(math.log2(max(due_at - now, _SHORTEST_S) / _STEPS))
    return due_at - due_at % step_s


class Backlog:
    """Work is in megabits or gigacycles, and rates are that per second. It is false when empty."""

    def __init__(self) -> None:
        self._work_by_deadline: dict[float, float] = {}

    def __bool__(self) -> bool:
        return bool(self._work_by_deadline)

    def add(self, work: float, due_at: float) -> None:
        """Negative work takes some back."""
        left = self._work_by_deadline.pop(due_at, 0.0) + work
        if left > _ROUNDING * abs(work):
            self._work_by_deadline[due_at] = left

    def serve(self, work: float, now: float) -> None:
        """Do this much of the most urgent work, and drop what is past its deadline."""
        for due_at, left in sorted(self._work_by_deadline.items()):
            if work <= 0 and due_at > now:
                return
            self.add(-left if due_at <= now else -work, due_at)
            work -= left

    def scale(self, factor: float) -> None:
        """Keep this part of all work."""
        self._work_by_deadline = {due_at: factor * work for due_at, work in self._work_by_deadline.items() if factor}

    def fits(self, work: float, due_at: float, rate: float, now: float) -> bool:
        """Whether this work would end by `due_at`, and so would all that it delays."""
        totals = self._totals({due_at: 0.0} | self._work_by_deadline)
        return not work or all(total + work <= rate * (end - now) for end, total in totals if end >= due_at)

    def rate_needed(self, now: float) -> float:
        """The least rate with which all work ends in time."""
        totals = self._totals(self._work_by_deadline)
        return max((total / (due_at - now) for due_at, total in totals if due_at > now), default=0.0)

    @staticmethod
    def _totals(work_by_deadline: dict[float, float]) -> Iterator[tuple[float, float]]:
        """Each deadline, with all the work that is due by then."""
        total = 0.0
        for due_at, work in sorted(work_by_deadline.items()):
            total += work
            yield due_at, total
