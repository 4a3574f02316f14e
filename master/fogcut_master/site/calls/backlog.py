"""The work of one device's calls on one resource, served earliest deadline first. No I/O."""

import bisect
import itertools
import math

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
        self._deadlines: list[float] = []
        """In order, and `_work` is what is due at each."""
        self._work: list[float] = []

    def __bool__(self) -> bool:
        return bool(self._work)

    def add(self, work: float, due_at: float) -> None:
        """Negative work takes some back."""
        index = bisect.bisect_left(self._deadlines, due_at)
        if due_at not in self._deadlines[index : index + 1]:
            self._deadlines.insert(index, due_at)
            self._work.insert(index, 0.0)
        self._work[index] += work
        if self._work[index] <= _ROUNDING * abs(work):
            del self._deadlines[index], self._work[index]

    def serve(self, work: float, now: float) -> None:
        """Do this much of the most urgent work, and drop what is past its deadline."""
        while self._work and (self._deadlines[0] <= now or self._work[0] <= work):
            del self._deadlines[0]
            work -= self._work.pop(0)
        if self._work and work > 0:
            self.add(-work, self._deadlines[0])

    def scale(self, factor: float) -> None:
        """Keep this part of all work."""
        self._work = [factor * work for work in self._work]
        if not factor:
            self._deadlines.clear()
            self._work.clear()

    def fits(self, work: float, due_at: float, rate: float, now: float) -> bool:
        """Whether this work would end by `due_at`, and so would all that it delays."""
        if not work:
            return True
        later = bisect.bisect_right(self._deadlines, due_at)
        totals = itertools.accumulate(self._work[later:], initial=work + sum(self._work[:later]))
        ends = [due_at, *self._deadlines[later:]]
        return all(total <= rate * (end - now) for total, end in zip(totals, ends, strict=True))

    def rate_needed(self, now: float) -> float:
        """The least rate with which all work ends in time."""
        pairs = zip(itertools.accumulate(self._work), self._deadlines, strict=True)
        return max((total / (due_at - now) for total, due_at in pairs if due_at > now), default=0.0)
