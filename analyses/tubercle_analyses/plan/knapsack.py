"""The best plan when every cost is known: a multiple-choice knapsack, solved exactly.

Each draw poses one, and a general solver would spend longer on them than the model does. Arrays are
by district and choice, and choice 0 brings and costs nothing.
"""

from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray

from tubercle_analyses.common.shares import Array

Plan = NDArray[np.intp]

_HALVINGS = 50
# Only a great many districts of equal value for money give more. They are then thinned, at the
# cost of choosing a plan that is all but the best.
_MOST_PARTIAL_PLANS = 20_000


class Bound(NamedTuple):
    """With a price on money, each district has a favourite choice, and the others have a regret.

    An affordable plan brings at most `most`, less its choices' regrets. So a choice with a large
    regret cannot be in the best plan.
    """

    most: float
    regrets: Array


def bound(benefit: Array, cost: Array, budget: float) -> Bound:
    """Take the lowest price at which the favourites are affordable, for the closest bound."""
    districts = np.arange(len(cost))
    low, high = 0.0, 2 * float((benefit[cost > 0] / cost[cost > 0]).max(initial=0))
    for _ in range(_HALVINGS):
        price = (low + high) / 2
        spent = cost[districts, (benefit - price * cost).argmax(axis=1)].sum()
        low, high = (low, price) if spent <= budget else (price, high)
    worth = benefit - high * cost
    best = worth.max(axis=1, keepdims=True)
    return Bound(float(best.sum()) + high * budget, best - worth)


def best_plan(benefit: Array, cost: Array, budget: float) -> Plan:
    most, regrets = bound(benefit, cost, budget)
    # Allow ever more regret, until a plan falls short of the bound by no more than is allowed.
    allowed = 1e-6 * most
    while True:
        plan = _best_within(allowed, regrets, benefit, cost, budget)
        short = most - benefit[np.arange(len(plan)), plan].sum()
        if short <= allowed:
            return plan
        allowed = min(4 * allowed, short) or short


def _best_within(
    allowed: float, regrets: Array, benefit: Array, cost: Array, budget: float
) -> Plan:
    """Settle the doubtful districts in turn, keeping each partial plan that no other beats."""
    plan: Plan = regrets.argmin(axis=1)
    favourites = np.arange(len(plan)), plan
    gained, spent, regret = np.array([[0], [cost[favourites].sum()], [0]])
    steps = []
    for district in np.flatnonzero((regrets <= allowed).sum(axis=1) > 1):
        own = plan[district]
        gained = np.add.outer(gained, benefit[district] - benefit[district, own]).ravel()
        spent = np.add.outer(spent, cost[district] - cost[district, own]).ravel()
        regret = np.add.outer(regret, regrets[district]).ravel()
        kept = np.flatnonzero(regret <= allowed)
        kept = kept[np.lexsort((-gained[kept], spent[kept]))]
        kept = kept[np.diff(np.maximum.accumulate(gained[kept]), prepend=-np.inf) > 0]
        kept = kept[:: 1 + len(kept) // _MOST_PARTIAL_PLANS]
        gained, spent, regret = gained[kept], spent[kept], regret[kept]
        steps.append((district, kept))
    # The partial plans are in order of cost, and so of benefit.
    position = max(int(np.searchsorted(spent, budget, "right")) - 1, 0)
    for district, kept in reversed(steps):
        position, plan[district] = divmod(kept[position], cost.shape[1])
    return plan
