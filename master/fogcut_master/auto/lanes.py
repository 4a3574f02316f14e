"""The order in which the kernels are used. One lane mostly raises the bound, the other mostly lowers the cost.

A lane is an endless generator that yields the work of each call it makes, so that any thread can drive it.
"""

import math
from collections.abc import Iterator

import numpy as np

from fogcut_master.auto.library import Reach
from fogcut_master.auto.standing import Standing

Lane = Iterator[int]


class Lanes:
    def __init__(self, standing: Standing) -> None:
        self._standing = standing
        self._search, self._tuning = standing.search, standing.tuning
        self._task_count = len(standing.instance.tasks)
        self._tolls = np.zeros((len(standing.instance.copies), 3))
        self._toll_prices = self._prices = np.zeros(self._task_count)
        self._prices_bound = -math.inf
        self._patterns_help = False

    def opening(self) -> Lane:
        """What both lanes need first."""
        limits = self._standing.limits(math.inf)
        self._prices_bound, self._tolls, self._toll_prices = self._search.find_tolls(limits, self._tuning.toll_rounds)
        self._prices = self._toll_prices
        self._standing.raise_bound(self._prices_bound)
        yield limits.work_done
        limits = self._standing.limits(math.inf)
        self._search.mend(limits, self._standing.instance.to_places(None), self._tolls)
        yield limits.work_done

    def bounding(self) -> Lane:
        yield from self._refine(60, 0.3, 0.02, self._tuning.quick_pricing_steps)
        if self._task_count > self._tuning.most_tasks_to_prove:
            if self._patterns_help:
                yield from self._refine(200, 0.05, 0.002, self._tuning.pricing_steps)
                yield from self._refine(1, 1, 1, self._tuning.proving_pricing_steps)
            yield from self.improving()
        improving = self.improving()
        work = self._tuning.first_work
        yield from self._refine(150, 0.05, 0.002, self._tuning.pricing_steps)
        while True:
            yield from self._prove(2 * work)
            spent = 0
            while spent < min(work, self._tuning.inline_work):
                yield (done := next(improving))
                spent += done + 1
            work *= 3

    def improving(self) -> Lane:
        standing, tuning = self._standing, self._tuning
        reach = Reach(30, tuning.first_work)
        work = tuning.first_work
        while True:
            limits = standing.limits(work, tuning.quick_pricing_steps, tuning.part_pool_size)
            reach.step_work = min(max(work / 20, 1), 2e6)
            self._search.re_solve_parts(limits, self._prices, standing.least_gain, reach)
            yield limits.work_done
            limits = standing.limits(work / 8 if self._patterns_help else work)
            self._search.anneal(limits, self._tolls, self._toll_prices, 0.04)
            yield limits.work_done
            work = min(2 * work, 200_000_000)

    def _refine(self, rounds: int, first_step: float, last_step: float, pricing_steps: int) -> Lane:
        limits = self._standing.limits(math.inf, pricing_steps)
        bound, _, prices = self._search.refine_prices(limits, self._prices, rounds, first_step, last_step)
        self._standing.raise_bound(bound)
        if bound > self._prices_bound:
            self._prices_bound, self._prices, self._patterns_help = bound, prices, True
        yield limits.work_done

    def _prove(self, work: float) -> Lane:
        standing, tuning = self._standing, self._tuning
        limits = standing.limits(work, tuning.proving_pricing_steps, tuning.proof_pool_size)
        standing.raise_bound(self._search.prove(limits, self._prices, standing.wanted_cost, standing.least_gain))
        yield limits.work_done
