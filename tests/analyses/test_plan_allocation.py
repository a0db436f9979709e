"""The choice of packages against trying every plan."""

import itertools
import math
import os

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from plan_support import DATA, EXPECTED
from tubercle_analyses.plan import allocation
from tubercle_analyses.plan.allocation import Menu, total

REFERENCE = EXPECTED["allocation"]
ROWS = pd.read_csv(DATA / "allocation_draws.csv")
PLACES, CHOICES = list(REFERENCE["choice_holds"]), ["none", *ROWS["package"].unique()]


def reference_menu():
    cells = pd.MultiIndex.from_product([PLACES, CHOICES, range(1, 21)])
    rows = ROWS.set_index(["place", "package", "draw"]).reindex(cells, fill_value=0)
    arrays = (rows[name].to_numpy(float).reshape(6, 5, 20) for name in ("benefit", "spending"))
    return Menu(*arrays, REFERENCE["overspend_risk"])


def random_menu(seed, districts, packages, draws, risk):
    """A package may do harm, and its cost varies between draws in part as the others' do."""
    rng, shape = np.random.default_rng(seed), (districts, packages + 1, draws)
    size = rng.lognormal(5, 1, (*shape[:2], 1))
    spending = size * rng.lognormal(0, 0.2, draws) * rng.lognormal(0, 0.2, shape)
    benefit = size * rng.normal(1, 0.6, size.shape) * rng.lognormal(0, 0.3, shape)
    benefit[:, 0] = spending[:, 0] = 0
    return Menu(benefit, spending, risk)


@pytest.mark.parametrize("point", REFERENCE["frontier"], ids=lambda point: str(point["budget"]))
def test_the_frontier_is_that_of_the_reference(point):
    menu = reference_menu()
    plan, shortfall = menu.best(point["budget"], 5_000)
    assert dict(zip(PLACES, (CHOICES[n] for n in plan), strict=True)) == point["plan"]
    spent = total(menu.spending, plan)
    found = [total(menu.benefit, plan).mean(), spent.mean(), menu.dearest(spent)]
    wanted = [point[name] for name in ("benefit", "spending", "tail_spending")]
    assert found == pytest.approx(wanted, rel=REFERENCE["relative_tolerance"])
    assert ((spent > point["budget"]).mean(), shortfall) == (point["overspend_probability"], 0)


def test_how_often_a_choice_holds_is_that_of_the_reference():
    menu, budget = reference_menu(), REFERENCE["budget"]
    holds = (menu.best_in_each_draw(budget) == menu.best(budget, 5_000).plan).mean(axis=0)
    assert dict(zip(PLACES, holds, strict=True)) == pytest.approx(REFERENCE["choice_holds"])


@settings(max_examples=80)
@given(
    st.integers(0, 10**6),
    st.integers(1, 6),
    st.integers(1, 3),
    st.integers(1, 25),
    st.sampled_from([0, 0.1, 0.5]),
    st.floats(0.01, 1.2),
)
def test_the_plan_is_the_best_of_all_plans(seed, districts, packages, draws, risk, share):
    menu = random_menu(seed, districts, packages, draws, risk)
    budget = share * menu.spending.max(axis=1).sum(axis=0).mean()
    plans = np.array(list(itertools.product(range(packages + 1), repeat=districts)))
    gains, costs = (
        a[np.arange(districts), plans].sum(axis=1) for a in (menu.benefit, menu.spending)
    )
    dearest = np.sort(costs)[:, -max(1, math.ceil(risk * draws)) :].mean(axis=1)
    best = plans[np.where(dearest <= budget, gains.mean(axis=1), -np.inf).argmax()]
    assert list(menu.best(budget, 5_000).plan) == list(best)
    assert (total(menu.spending, best) > budget).mean() <= risk
    in_each = plans[np.where(costs <= budget, gains, -np.inf).argmax(axis=0)]
    assert (menu.best_in_each_draw(budget) == in_each).all()


def test_a_search_that_stops_early_says_how_far_off_it_may_be():
    menu = random_menu(2, 30, 3, 40, 0.1)
    budget = 0.3 * menu.spending.max(axis=1).sum(axis=0).mean()
    hasty, best = menu.best(budget, 1), menu.best(budget, 10**6)
    gains = [total(menu.benefit, each.plan).mean() for each in (hasty, best)]
    assert hasty.shortfall > best.shortfall == 0
    assert gains[1] * (1 - hasty.shortfall) <= gains[0] <= gains[1]
    assert menu.dearest(total(menu.spending, hasty.plan)) <= budget


def test_the_simpler_plans_by_hand():
    benefit = np.array([[0, 5, 9], [0, 4, 8], [0, 1, 3]], float)[..., None]
    spending = np.array([[0, 4, 6], [0, 3, 5], [0, 1, 2]], float)[..., None]
    menu = Menu(benefit, spending, 0.1)
    # The first package everywhere gives 10. The second skips the middle district, and gives 12.
    assert list(menu.down_the_ranking(np.array([0, 1, 2]), 8)) == [2, 0, 2]
    # With 11, the second package in the first two gives 17. The first everywhere leaves 3, which
    # buys the second for the first district and then for the last, and gives only 16.
    assert list(menu.down_the_ranking(np.array([0, 1, 2]), 11)) == [2, 2, 0]
    assert list(menu.down_the_ranking(np.array([0, 1, 2]), 12)) == [2, 2, 1]
    # The shares are 4, 2 and 2.
    assert list(menu.in_shares(np.array([2.0, 1, 1]), 8)) == [1, 0, 2]


def test_what_the_solver_prints_is_kept_from_standard_output(capfd):
    with allocation._silence():
        os.write(1, b"noise")
    os.write(1, b"result")
    assert capfd.readouterr().out == "result"
