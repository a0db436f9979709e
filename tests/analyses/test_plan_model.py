"""The plan's model against deSolve's trajectories, and what must hold for any parameters."""

import numpy as np
import pandas as pd
import pytest
from hypothesis import given, settings, strategies as st

from plan_support import (
    DATA,
    EXPECTED,
    OPTIONS,
    SETS,
    SPEC,
    fitted_district,
    only,
    people_of,
    simulated_districts,
)
from tubercle import TubercleError
from tubercle_analyses.common.ode import solver
from tubercle_analyses.plan import model, simulate
from tubercle_analyses.plan.district import DistrictTask, appraise
from tubercle_analyses.plan.fit import Prior
from tubercle_analyses.plan.outcomes import CATEGORIES, MEASURES, Offer
from tubercle_analyses.plan.parameters import SHARES, TRENDS, USUAL
from tubercle_analyses.plan.spec import PlanSpec

A = SETS["A"]
RANGES = {name: belief for name, belief in USUAL.items() if isinstance(belief, tuple)}
PRICES = {"screening_cost": 3, "contacts_cost": 6, "treatment_cost": 250}
PRICES |= {"art_tpt_course_cost": 18, "contacts_course_cost": 18}


def error(found, reference):
    return (abs(found - reference) / reference.abs().clip(lower=1)).max(axis=None)


def outcomes_of(params):
    """Through the analysis's own steps, and so at its own tolerances."""
    values = {
        f"{name}_{key}": value
        for name in OPTIONS
        for key, value in params.get(name, {}).items()
        if key != "rounds"
    }
    offer = Offer(values, PRICES, params.get("screening", {}).get("rounds", []))
    task = DistrictTask(
        PlanSpec(**SPEC), [offer], params, people_of(params), [], 2023, (), None, {}
    )
    return appraise(task).packages[0]


@st.composite
def anything(draw):
    """Parameters from well beyond their priors, with series that jump about."""
    params = dict(A)
    for name, (low, high) in RANGES.items():
        widest = (-0.1, 0.1) if name in TRENDS else (low / 3, high * 3)
        widest = (widest[0], min(widest[1], 0.99)) if name in SHARES else widest
        params[name] = draw(st.floats(*widest))
    rng = np.random.default_rng(draw(st.integers(0, 99)))
    params["adults"] = list(draw(st.floats(1e3, 1e8)) * np.exp(rng.normal(0, 0.05, 55).cumsum()))
    for name, most in (("hiv", 0.4), ("art", 1)):
        params[name] = list((rng.normal(0, most / 8, 55).cumsum()).clip(0, most))
    return params


@pytest.mark.parametrize("scenario", ["none", *OPTIONS, "all"])
@pytest.mark.parametrize("name", "AB")
def test_every_cell_is_that_of_desolve(name, scenario):
    reference = pd.read_csv(DATA / f"reference_{name}_{scenario}.csv")
    found = simulate(only(SETS[name], scenario))
    assert list(found) == list(reference)
    assert error(found, reference) <= EXPECTED["trajectories"]["tolerance"]


@pytest.mark.slow
def test_the_stiff_solver_follows_the_same_flows_and_rounds():
    past = model.past(A, people_of(A), 2024)
    options = {f"screening_{key}": v for key, v in A["screening"].items() if key != "rounds"}
    rates = past.rates.copy()
    for name, value in options.items():
        rates[name] = value
    calendar = past.people.calendar[44:].copy()
    calendar["is_first"][0] = calendar["has_round"][:3] = 1
    path = np.zeros((11, 46))
    path[0, :32] = past.paths[0, -1]
    assert model._AHEAD._solve_stiff(rates[0], past.people.januaries[44:], calendar, path)
    reference = pd.read_csv(DATA / "reference_A_screening.csv")[44:]
    assert path[:, 8:40] == pytest.approx(reference.filter(regex="^._").to_numpy(), 1e-5, 1e-5)


@settings(max_examples=40)
@given(anything())
def test_people_are_conserved_and_no_state_is_negative(params):
    path = simulate(params)
    states = path.filter(regex="^._")
    # The solver hides a state that is below zero by a rounding error. A larger one upsets the sum.
    assert states.sum(axis=1).to_numpy() == pytest.approx(params["adults"], rel=1e-6)
    assert (path >= 0).all(axis=None)
    totals = path.drop(columns=list(states)).diff()[1:]
    assert (totals >= -1e-6 * path.iloc[-1][list(totals)]).all(axis=None)


@settings(max_examples=20)
@given(anything())
def test_a_package_that_reaches_nobody_averts_and_costs_nothing(params):
    idle = {name: params[name] | {"coverage": 0} for name in OPTIONS}
    for empty in (only(params, "none"), params | idle):
        assert not outcomes_of(empty).totals.any()


@settings(max_examples=10)
@given(anything())
def test_the_usual_tolerance_holds_for_any_rates(params):
    people = people_of(A)
    paths = (
        model.past(params, people, 2024, *each).paths[0] for each in ([], [solver.Tolerance(1e-9)])
    )
    assert error(*map(pd.DataFrame, paths)) <= EXPECTED["trajectories"]["tolerance"]


@pytest.mark.parametrize("scenario", [*OPTIONS, "all"])
def test_costs_and_outcomes_are_those_of_the_reference(scenario):
    expected = dict(EXPECTED["measures"]["values"][scenario])
    tolerance = EXPECTED["measures"]["relative_tolerance"]
    found = outcomes_of(only(A, scenario))
    for category, costs in expected.pop("cost", {}).items():
        assert found.costs[0, :, CATEGORIES.index(category)] == pytest.approx(costs, rel=tolerance)
    totals = dict(zip(MEASURES, found.totals[0], strict=True))
    assert {name: totals[name] for name in expected} == pytest.approx(expected, rel=tolerance)


def test_the_priors_are_those_of_the_reference():
    priors = pd.read_csv(DATA / "priors.csv", index_col="key")
    assert {name: (row.low, row.high) for name, row in priors.iterrows()} == RANGES
    scales = {n: "logit" if n in SHARES else "plain" if n in TRENDS else "log" for n in RANGES}
    assert scales == dict(priors["scale"])
    assert Prior.between("foi", 0.01, 0.16) == pytest.approx((np.log(0.04), np.log(16) / 3.92))


def test_a_district_is_fitted_as_in_the_reference():
    expected = EXPECTED["district_fit"]
    notified = dict(zip(expected["years"], expected["notified"], strict=True))
    fitted, prevalence = fitted_district(notified, np.zeros((1, 6)))
    found = [fitted["foi"][0], fitted["detect"][0], prevalence[0]]
    wanted = [expected[name] for name in ("foi", "detect", "prevalence_2023")]
    assert found == pytest.approx(wanted, rel=expected["relative_tolerance"])


@pytest.mark.slow
def test_the_interval_of_a_district_covers_its_true_prevalence():
    assert 0.88 <= simulated_districts(80, draws=60)["coverage"] < 1


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"foi": 0}, '"foi": Input should be greater than 0'),
        ({"hiv": A["hiv"][1:]}, "same length"),
        ({"art": [1.2] * 55}, "less than or equal to 1"),
        ({"art_tpt": A["art_tpt"] | {"coverage": 1}}, "less than 1"),
        ({"contacts": A["contacts"] | {"recent": 0.98}}, "with_tb and recent"),
        ({"screening": A["screening"] | {"rounds": [2027]}}, "2027 is outside"),
        ({"start": 2040}, "start must be one of the years"),
        ({"detcet": 1}, 'Did you mean "detect"'),
    ],
)
def test_bad_parameters_are_refused(change, message):
    with pytest.raises(TubercleError, match=message):
        simulate(A | change)
