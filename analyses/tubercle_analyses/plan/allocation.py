"""Choosing a package for each district. A plan lists each district's: 0 is none, 1 the first."""

import ctypes
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from functools import cached_property
from itertools import product
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import sparse
from scipy.optimize import Bounds, LinearConstraint, milp

from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import knapsack
from tubercle_analyses.plan.knapsack import Plan

# The solver's tolerances are absolute, so budgets and benefits are scaled to about this size.
_SCALE = 1e4
_GUESSES, _SPARE_DRAWS = 2, 3
_INFEASIBLE = 2  # among SciPy's statuses


class Best(NamedTuple):
    plan: Plan
    # The most of the best plan's benefit that it may lack, as a share. 0 if the search ended.
    shortfall: float


@dataclass(frozen=True)
class Menu:
    """What each choice would bring and spend, by district, choice and draw. Choice 0 is none."""

    benefit: Array
    spending: Array
    risk: float

    def dearest(self, spent: Array) -> Array:
        """The mean of the dearest draws. A budget that covers it is within the accepted risk."""
        mean: Array = np.sort(spent, axis=-1)[..., -self._dearest_draws :].mean(axis=-1)
        return mean

    def best(self, budget: float, most_nodes: int) -> Best:
        """The plan with the most mean benefit, of those whose dearest draws are affordable.

        No set of draws averages more than the dearest do. So a knapsack on the likely dearest
        gives a ceiling, and often the answer. Otherwise it leaves the solver few choices to try.
        """
        cost, draws = self.spending.mean(axis=-1), np.zeros(0, np.intp)
        for _ in range(_GUESSES):
            spent = total(self.spending, knapsack.best_plan(self._means, cost, budget))
            cost = self.spending[..., self._tail(spent)].mean(axis=-1)
            draws = np.union1d(draws, self._tail(spent, spare=_SPARE_DRAWS))
        hoped = knapsack.best_plan(self._means, cost, budget)
        safe, limit = hoped, budget
        while (excess := self._excess(safe, budget)) > 0:
            limit = _lowered(limit, budget, excess)
            safe = knapsack.best_plan(self._means, cost, limit)
        if safe is hoped:
            return Best(safe, 0.0)

        most, regrets = knapsack.bound(self._means, cost, budget)
        is_possible, limit = regrets <= (1 + 1e-9) * most - self._mean(safe), budget
        while True:
            plan, ceiling = self._search(is_possible, draws, limit, most_nodes)
            if (excess := self._excess(plan, budget)) <= 0:
                break
            tail = self._tail(total(self.spending, plan))
            if np.isin(tail, draws).all():  # the solver lets a plan exceed its limit by a hair
                limit = _lowered(limit, budget, excess)
            draws = np.union1d(draws, tail)
        plan, ceiling = max(plan, safe, key=self._mean), min(ceiling, self._mean(hoped))
        return Best(plan, 1 - self._mean(plan) / ceiling if ceiling > self._mean(plan) else 0.0)

    def best_in_each_draw(self, budget: float) -> Plan:
        """What would be chosen if each draw were known to be the truth."""
        draws = zip(
            *(np.moveaxis(each, -1, 0) for each in (self.benefit, self.spending)), strict=True
        )
        return np.array([knapsack.best_plan(benefit, cost, budget) for benefit, cost in draws])

    def down_the_ranking(self, order: Plan, budget: float) -> Plan:
        """Give districts one package in turn, and then spend what is left on better ones, in turn.

        Any that would break the budget is passed over. The first package is whichever does best.
        """
        every = list(range(self.benefit.shape[1]))
        plans = np.zeros((len(every), len(order)), np.intp)
        for first, plan in enumerate(plans):
            spent = np.zeros(self.spending.shape[-1])
            for on_offer, district in product([[first], every], order):
                others = spent - self.spending[district, plan[district]]
                fits = self.dearest(others + self.spending[district]) <= budget
                choices = [plan[district], *(each for each in on_offer if fits[each])]
                plan[district] = choices[self._means[district, choices].argmax()]
                spent = others + self.spending[district, plan[district]]
        return max(plans, key=self._mean)

    def in_shares(self, sizes: Array, budget: float) -> Plan:
        """Share the budget by size. Each district buys the best package that its share covers."""
        affordable = self.dearest(self.spending) <= (budget * sizes / sizes.sum())[:, None]
        plan: Plan = np.where(affordable, self._means, 0).argmax(axis=1)
        return plan

    @property
    def _dearest_draws(self) -> int:
        return max(1, math.ceil(round(self.risk * self.spending.shape[-1], 9)))

    @cached_property
    def _means(self) -> Array:
        means: Array = self.benefit.mean(axis=-1)
        return means

    def _mean(self, plan: Plan) -> float:
        return float(total(self._means, plan))

    def _excess(self, plan: Plan, budget: float) -> float:
        return float(self.dearest(total(self.spending, plan))) - budget

    def _tail(self, spent: Array, spare: int = 0) -> Plan:
        return np.argsort(-spent, kind="stable")[: self._dearest_draws + spare]

    def _search(
        self, is_possible: NDArray[np.bool_], draws: Plan, budget: float, most_nodes: int
    ) -> tuple[Plan, float]:
        """Solve the integer programme. Also return the most that these choices could bring.

        The mean of the k dearest draws is the least `z + sum(e) / k`, where each `e` is what a
        draw spends above `z`. So the variables are one for each candidate, then z, then each e.
        """
        means, plan = self._means, np.zeros(len(is_possible), np.intp)
        districts, choices = np.nonzero(is_possible & (means > 0))
        if not (size := len(districts)):
            return plan, 0.0
        gains = means[districts, choices] * _SCALE / means.max()
        spent = self.spending[districts, choices][:, draws].T * _SCALE / budget
        one_each = sparse.coo_array((np.ones(size), (districts, range(size))), (len(plan), size))
        rows = sparse.block_array(
            [
                [one_each, None, None],
                [spent, -np.ones((len(draws), 1)), -sparse.eye_array(len(draws))],
                [None, np.ones((1, 1)), np.full((1, len(draws)), 1 / self._dearest_draws)],
            ]
        )
        must_choose = ~(is_possible & (means <= 0)).any(axis=1)
        lower = np.r_[must_choose, np.full(len(draws) + 1, -np.inf)]
        upper = np.r_[np.ones(len(plan)), np.zeros(len(draws)), _SCALE]
        is_choice = np.arange(size + 1 + len(draws)) < size
        with _silence():
            found = milp(
                -np.r_[gains, np.zeros(1 + len(draws))],
                constraints=LinearConstraint(rows, lower, upper),
                integrality=is_choice,
                bounds=Bounds(0, np.where(is_choice, 1, np.inf)),
                # A limit on nodes, unlike one on time, gives the same plan on every machine.
                options={"mip_rel_gap": 0, "node_limit": most_nodes},
            )
        if found.x is None:
            return plan, 0.0 if found.status == _INFEASIBLE else math.inf
        taken = found.x[:size] > 0.5
        plan[districts[taken]] = choices[taken]
        gap = float(found.mip_gap) if found.status else 0.0
        return plan, self._mean(plan) * (1 + gap)


def total(by_choice: Array, plan: Plan) -> Array:
    """Add up the districts' chosen parts of an array that is by district and then choice."""
    summed: Array = by_choice[np.arange(len(plan)), plan].sum(axis=0)
    return summed


def _lowered(limit: float, budget: float, excess: float) -> float:
    """Each time by at least as much again, so that few attempts are needed."""
    return max(limit - max(excess, 1e-9 * budget, budget - limit), 0.0)


@contextmanager
def _silence() -> Iterator[None]:
    """The solver's C++ can print to standard output, which would spoil a command's JSON."""
    try:
        kept = os.dup(1)
    except OSError:  # a program started with no console has none
        yield
        return
    library = ctypes.CDLL("ucrtbase" if sys.platform == "win32" else None)
    try:
        with open(os.devnull, "wb") as nowhere:  # noqa: PTH123
            os.dup2(nowhere.fileno(), 1)
        yield
    finally:
        library.fflush(None)
        os.dup2(kept, 1)
        os.close(kept)
