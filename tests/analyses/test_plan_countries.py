"""Kenya, Malawi and Viet Nam, fitted from files that `ingest` loads, against the fit made in R."""

import numpy as np
import pytest

import tubercle
from plan_support import EXPECTED, SETS, act3_ratios, load_countries, load_deaths, national_spec
from support import estimate, notes, shared, snapshot_of
from tubercle.results import Results
from tubercle_analyses.plan import fit, model
from tubercle_analyses.plan.country import read_country
from tubercle_analyses.plan.nation import national_problem
from tubercle_analyses.plan.spec import PlanSpec

pytestmark = pytest.mark.slow

FITS = EXPECTED["national_fit"]


@pytest.fixture(scope="module")
def databases(duckdbs, tmp_path_factory):
    folder = shared("reference/plan")
    first = load_countries(tubercle.connect(url := duckdbs.fresh()), folder)
    load_deaths(second := tubercle.connect(duckdbs.copy(url)), folder, tmp_path_factory.mktemp("d"))
    return {"with_burden_csv": first, "with_deaths_too": second}


@pytest.mark.parametrize("place", ["Kenya", "Malawi", "Viet Nam"])
@pytest.mark.parametrize("data", ["with_burden_csv", "with_deaths_too"])
def test_the_fit_is_that_of_the_reference(databases, data, place):
    db, spec, tolerance = databases[data], national_spec(place), FITS["relative_tolerance"]
    run = db.run("plan", spec)
    nation = read_country(snapshot_of(db), PlanSpec(**spec), Results()).nation
    problem = national_problem(nation, PlanSpec(**spec))
    best = model.past(problem.values(problem.mode(), np.zeros(1, int)), nation.people, 2024)
    for year, figures in FITS[data][place]["years"].items():
        at_mode = dict(zip(fit.FIGURES, fit.yearly(best, int(year))[0, 0], strict=True))
        for name, (peak, mean, *limits) in figures.items():
            row, scale = estimate(run, name, period=year), 100 if name == "hiv_share" else 1
            assert at_mode[name] == pytest.approx(peak, rel=tolerance["at_the_mode"]), (year, name)
            assert row.value / scale == pytest.approx(mean, rel=tolerance["mean"]), (year, name)
            found = [row.ci_low / scale, row.ci_high / scale]
            assert found == pytest.approx(limits, rel=tolerance["limits"]), (year, name)
    assert run.spec["districts"] == [place]
    assert ("No estimate of TB deaths" in notes(run)) == (data == "with_burden_csv")
    assert "cannot tell more TB from better detection" in run.worded_answer()
    if (data, place) == ("with_burden_csv", "Viet Nam"):
        act3 = EXPECTED["act3"]
        for coverage, key in ((0.8, "model"), (0.45, "model_at_coverage_0.45")):
            ratio = act3_ratios(run, coverage).mean()
            assert ratio == pytest.approx(act3[key][0], abs=act3["tolerance_of_mean"])


def test_the_series_of_kenya_are_those_of_the_reference(databases):
    spec = PlanSpec(**national_spec("Kenya"))
    people = read_country(snapshot_of(databases["with_burden_csv"]), spec, Results()).nation.people
    for name in ("adults", "hiv", "art"):
        assert getattr(people, name) == pytest.approx(SETS["A"][name], rel=1e-4, abs=1e-5)
