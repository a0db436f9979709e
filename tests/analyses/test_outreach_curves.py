"""The outreach analysis's curves, apart from any records."""

import json

import numpy as np
import pytest
from hypothesis import given, strategies as st
from pytest import approx
from statsmodels.duration.survfunc import CumIncidenceRight, SurvfuncRight

from support import DATA
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.outreach import curves

EXPECTED = json.loads((DATA / "outreach" / "expected.json").read_text())
# Few distinct days, so that events and censoring often fall together.
PEOPLE = st.lists(st.tuples(st.integers(0, 12), st.integers(-1, 2)), min_size=3, max_size=40)


@given(PEOPLE)
def test_kaplan_meier_agrees_with_statsmodels(people):
    days, causes = np.array([*people, (6, 0)]).T
    peer = SurvfuncRight(days, causes >= 0)
    ours = curves.kaplan_meier(days.astype(float), causes >= 0)
    assert ours.days.tolist() == peer.surv_times.tolist()
    assert ours.at_risk.tolist() == peer.n_risk.tolist()
    assert ours.waiting(ours.days) == approx(peer.surv_prob, abs=1e-12)


@pytest.mark.filterwarnings("ignore::RuntimeWarning")
@given(PEOPLE)
def test_aalen_johansen_agrees_with_statsmodels(people):
    days, causes = np.array([*people, (4, 0), (5, 1), (6, 2)]).T
    peer = CumIncidenceRight(days, causes + 1)
    ours = curves.aalen_johansen(days.astype(float), causes, 3)
    assert ours.at(peer.times) == approx(np.array(peer.cinc).T, abs=1e-12)


def test_the_delayed_model_recovers_exact_curves():
    example = EXPECTED["delayed_fit_example"]
    shares = np.array([example[name] for name in ("complete", "lost", "other")]).T
    annual = curves.fit_outcomes(np.array(example["days"], float), shares, 125)
    first = curves.outcome_curves(np.array([365]), annual, 125)[0, 0]
    found = dict(zip(("complete_later", "lost", "other"), annual, strict=True))
    assert found | {"complete_first": first} == approx(
        example["expected"], abs=example["tolerance_abs"]
    )


@given(st.floats(0.02, 30), st.floats(0, 0.9))
def test_an_exact_exponential_curve_gives_back_its_rate(rate, floor):
    days = np.arange(0, 1000, 10.0)
    waiting = floor + (1 - floor) * np.exp(-rate * days / 365)
    assert curves.fit_decay(days, waiting, floor) == approx(rate, rel=1e-5)


def test_an_outcome_that_nobody_had_stays_at_zero():
    days = np.array([100.0, 200, 300])
    annual = curves.fit_outcomes(days, np.array([[0.1, 0, 0.1], [0.5, 0, 0.1], [0.6, 0, 0.2]]), 0)
    assert annual[1] == 0
    assert annual[0] > annual[2] > 0


def test_a_curve_with_no_point_between_its_ends_has_no_rate():
    with pytest.raises(CannotFit, match="one step"):
        curves.fit_decay(np.array([0.0, 200]), np.array([1.0, 0]))
