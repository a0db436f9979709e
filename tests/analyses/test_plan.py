"""The plan analysis on an invented country: its inputs, its answer, and what it owns up to."""

import numpy as np
import openpyxl
import pandas as pd
import pytest

import tubercle
from plan_support import SPEC, country, load
from support import estimate, notes, snapshot_of
from tubercle import TubercleError
from tubercle.core.context import Context
from tubercle.report.disclosure import Protection, protected
from tubercle.report.page import report_of
from tubercle.results import Results
from tubercle.spec import with_overrides
from tubercle_analyses.plan.answer import chosen
from tubercle_analyses.plan.country import read_country
from tubercle_analyses.plan.packages import offers
from tubercle_analyses.plan.spec import PlanSpec

pytestmark = pytest.mark.slow

QUICK = SPEC | {"draws": 20}
NAMES = ["District 1", "District 2", "District 3"]


@pytest.fixture(scope="module")
def planned(duckdbs, tmp_path_factory):
    db = load(tubercle.connect(url := duckdbs.fresh()), tmp_path_factory.mktemp("plan"), country(3))
    return url, db.run("plan", QUICK)


@pytest.fixture
def run(planned):
    return planned[1]


@pytest.fixture
def again(duckdbs, planned):
    return tubercle.connect(duckdbs.copy(planned[0]))


@pytest.fixture
def read(duck, tmp_path):
    """Loads the invented country with some tables changed, and reads it as a plan would."""

    def loaded(spec=QUICK, **changes):
        tables = {name: changes.get(name, lambda t: t)(t) for name, t in country(3).items()}
        load(duck, tmp_path, {name: table for name, table in tables.items() if table is not None})
        found = read_country(snapshot_of(duck), PlanSpec(**spec), results := Results())
        return found, "\n".join(message for _, message in results.notes)

    return loaded


def absent(table):
    return None


def of_plan(run, measure, **dimensions):
    rows = run.estimates.query("measure == @measure and variant == 'base' and place.isna()")
    return rows[rows["scenario"].fillna("") == dimensions.get("scenario", "")].iloc[0]


def test_the_plan_adds_up_its_districts_and_beats_the_simpler_plans(run):
    plan = chosen(run)
    assert list(plan.index) == NAMES and (plan != "none").any()
    for measure in ("spending", "cases_averted", "dalys_averted", "net_cost", "false_treated"):
        parts = [
            estimate(run, measure, place=p, scenario=s).value
            for p, s in plan.items()
            if s != "none"
        ]
        assert of_plan(run, measure).value == pytest.approx(sum(parts))
    best = of_plan(run, "dalys_averted").value
    assert all(
        0 < of_plan(run, "dalys_averted", scenario=s).value <= best for s in ("by_rate", "evenly")
    )
    assert of_plan(run, "cost_per_daly").value == pytest.approx(
        of_plan(run, "net_cost").value / best
    )
    spent = run.draws.query("measure == 'spending' and variant == 'base'")["value"]
    assert spent.nlargest(2).mean() <= QUICK["budget"]
    frontier = run.curves.query("measure == 'frontier_benefit'").set_index("x")["value"]
    assert frontier.is_monotonic_increasing and frontier[QUICK["budget"]] == pytest.approx(best)
    cases = run.curves.query("measure == 'cases'").groupby("scenario", dropna=False)["value"].sum()
    assert cases.iloc[0] - cases.iloc[1] == pytest.approx(of_plan(run, "cases_averted").value)


def test_the_answer_says_which_choices_hold_under_the_other_reading(run):
    plan, other = chosen(run), chosen(run, "detection")
    holds, _, changes = run.worded_answer().partition("choice holds in")[2].partition("changes in")
    changes = changes.replace("all 3 districts", " ".join(NAMES))
    assert [name in changes for name in NAMES] == list(plan != other)
    assert "every district" in holds or [name in holds for name in NAMES] == list(plan == other)
    rates = run.estimates.query(
        "measure == 'prevalence' and model == 'district_fit' and period == '2023'"
    )
    spread = np.log(rates["value"]).groupby(rates["variant"]).std()
    assert spread["detection"] < spread["base"] / 2
    caveats = " ".join(run.caveats)
    assert "no children" in caveats and "assumed" in caveats and "survey" not in caveats


def test_the_budget_table_adds_up_to_the_spending(again, run, tmp_path):
    table = pd.read_csv(again.export(1, tmp_path / "budget.csv", table="budget"))
    assert table["Total"].sum() == pytest.approx(of_plan(run, "spending").value, abs=1)
    assert table[["2024", "2025", "2026"]].sum(axis=1).to_numpy() == pytest.approx(table["Total"])
    assert dict(table[["District", "Package"]].values) == dict(chosen(run)[lambda p: p != "none"])
    book = openpyxl.load_workbook(again.export(1, tmp_path / "plan.xlsx"))
    assert book.sheetnames[0] == "Budget" and book["Budget"].max_row == len(table) + 1
    with pytest.raises(TubercleError, match="draws and budget"):
        again.export(1, tmp_path / "other.csv", table="budgets")


def test_a_stored_fit_gives_the_same_plan_and_warns_once_the_data_has_changed(again, run, csv):
    same = again.run("plan", QUICK | {"reuse": "1"})
    assert same.estimates["value"].to_numpy() == pytest.approx(run.estimates["value"], nan_ok=True)
    assert "have changed" not in notes(same)
    again.ingest("notifications", csv("place,period,age_band,cases\nDistrict 2,2023,15+,900"))
    # It reuses a run that itself reused the fit, whose own data is not what was fitted.
    later = again.run("plan", QUICK | {"reuse": "2", "budget": 100})
    assert "The data of District 2, Nation have changed since the fit of run 1" in notes(later)
    assert "too small for anything" in " ".join(later.caveats)
    assert "buys nothing" in report_of(later).answer and again.export(
        3, csv("").with_suffix(".xlsx")
    )
    for change, reason in (
        ({"foi_spread": 0.5}, "different foi_spread"),
        ({"draws": 30}, "only 20"),
    ):
        with pytest.raises(TubercleError, match=reason):
            again.run("plan", QUICK | {"reuse": "1"} | change)


def test_workers_change_nothing(again, run):
    assert again.run("plan", QUICK, workers=2).digest == run.digest


def test_a_fit_that_misses_is_flagged_and_small_counts_are_protected(again, csv):
    years = zip(range(2013, 2024), [3, 900] * 6, strict=False)
    lines = [f"District 1,{year},15+,{cases}" for year, cases in years]
    again.ingest("notifications", csv("\n".join(["place,period,age_band,cases", *lines])))
    run = again.run("plan", QUICK | {"draws": 5})
    assert "poor fit to notifications in District 1" in " ".join(run.caveats)
    assert estimate(run, "fit_error", place="District 1", subgroup="notified").label == "missed"
    shown = protected(run, Protection())
    assert estimate(shown, "notified_observed", place="District 1", period="2013").withheld
    assert report_of(shown).answer == run.answer


def test_everything_that_is_missing_is_named_at_once(read):
    spec = {key: value for key, value in QUICK.items() if key not in ("treatment_cost", "regimens")}
    with pytest.raises(TubercleError) as refusal:
        read(spec, hiv=absent, population=absent, notifications=lambda t: t[t["period"] > 2021])
    for words in ("treatment_cost, regimens.3hp.cost", "has 2", "no population", "on ART"):
        assert words in str(refusal.value)


def test_more_on_art_than_with_hiv_is_refused(read):
    with pytest.raises(TubercleError, match=r"District 1 has [\d,]+ adults on ART in 2013"):
        read(hiv=lambda t: t.assign(prevalence=t["prevalence"] / 4))


def test_a_district_without_data_is_named_and_the_nation_is_the_rest(read):
    found, said = read(notifications=lambda t: t[t["place"] != "District 3"])
    assert [each.place for each in found.districts] == NAMES[:2]
    assert "District 3 is left out, with no recent whole year of notifications" in said
    assert found.nation.adults_in(2020) == pytest.approx(
        sum(d.adults_in(2020) for d in found.districts)
    )
    assert found.nation.notified[2020].cases == sum(d.notified[2020].cases for d in found.districts)


def with_nation(table, times=5):
    """The nation's own rows, as so many times its three districts'."""
    keys = [name for name in ("period", "case_type", "age_band") if name in table]
    own = table.groupby(keys, as_index=False).sum(numeric_only=True)
    own[table.columns[-1]] *= times
    return pd.concat([table, own.assign(place="Nation")])


@pytest.mark.parametrize(
    "own", [["population"], ["notifications"], ["population", "notifications"]]
)
def test_the_nation_s_cases_and_adults_are_always_of_the_same_ground(read, own):
    found, said = read(**dict.fromkeys(own, with_nation))
    times = 5 if len(own) == 2 else 1
    adults = sum(each.adults_in(2020) for each in found.districts)
    assert found.nation.adults_in(2020) == pytest.approx(times * adults, rel=1e-4)
    cases = sum(each.notified[2020].cases for each in found.districts)
    assert found.nation.notified[2020].cases == pytest.approx(times * cases)
    assert ("not all of Nation" in said) == (times == 1)


@pytest.mark.parametrize("zeros", [False, True])
def test_a_district_that_stops_reporting_is_given_its_usual_share(read, zeros):
    def stopping(table):
        table = table.query("case_type == 'all_forms'").assign(cases=100)
        table.loc[table["period"] > 2019, "cases"] = 200
        stopped = (table["place"] == "District 3") & (table["period"] > 2019)
        return table.assign(cases=table["cases"].mask(stopped, 0)) if zeros else table[~stopped]

    found, said = read(notifications=stopping)
    # The other two usually have 1500 / 11 cases each, and it has 100.
    expected = 400 * (2 * 1500 / 11 + 100) / (2 * 1500 / 11)
    assert found.nation.notified[2023].cases == pytest.approx(expected, rel=1e-3)
    assert max(found.districts[2].notified) == 2019
    assert "years that District 3 lacks" in said and "No notification has its HIV status" in said
    assert ("No case at all is notified for District 3 in 2020" in said) == zeros


def test_a_district_takes_its_region_s_hiv_and_the_others_growth(read):
    regions = {"place": [*NAMES, "North"], "parent": ["North", "North", "Nation", "Nation"]}
    hiv = {"place": ["North", "District 3"], "period": 2020, "prevalence": [15, 2], "on_art": None}
    found, said = read(
        QUICK | {"packages": {"homes": SPEC["packages"]["homes"]}},
        places=lambda _: pd.DataFrame(regions),
        hiv=lambda _: pd.DataFrame(hiv),
        population=lambda t: t[(t["place"] != "District 3") | (t["period"] == 2020)],
    )
    assert [each.people.hiv[-1] for each in found.districts] == pytest.approx([0.15, 0.15, 0.02])
    assert "given those of North" in said
    assert found.nation.people.calendar["growth"] == pytest.approx(np.log(1.025), rel=1e-3)


def test_a_district_that_no_longer_exists_is_no_part_of_the_plan(read):
    found, _ = read(places=lambda t: t.assign(last_period=[None, None, None, "2023"]))
    assert [each.place for each in found.districts] == NAMES[:2]
    assert found.nation.notified[2020].cases == sum(d.notified[2020].cases for d in found.districts)


def test_a_plan_for_the_nation_alone_still_adds_up_its_districts(read):
    found, _ = read(QUICK | {"districts": "Nation"})
    assert not found.is_divided and found.nation.people.art[-1] == pytest.approx(0.85, rel=0.01)


def test_fiscal_years_are_fitted_as_calendar_years(read):
    found, said = read(notifications=lambda t: t.assign(period=t["period"].astype(str) + "July"))
    assert list(found.nation.notified) == list(range(2013, 2024)) and "fiscal year" in said


def test_a_district_follows_the_nation_before_its_first_figure(read):
    def from_2020(table):
        return table[(table["place"] != "District 1") | (table["period"] >= 2020)]

    found, said = read(hiv=lambda t: from_2020(t)[lambda t: t["place"] != "District 2"])
    nation, (late, without, _) = found.nation.people, (each.people for each in found.districts)
    assert np.ptp(late.hiv[1:40] / nation.hiv[1:40]) < 1e-9 and late.hiv[1] > 0
    assert np.ptp(late.art[25:40] / nation.art[25:40]) < 1e-9 and not late.art[:25].any()
    assert list(without.hiv) == list(nation.hiv)
    assert "District 2 is given the nation's HIV prevalence" in said
    assert np.log(late.adults[1] / late.adults[0]) == pytest.approx(np.log(1.025), rel=1e-3)


def test_without_hiv_or_a_survey_it_says_so_and_fits_neither(read):
    spec = QUICK | {
        "packages": {"homes": SPEC["packages"]["homes"]},
        "fit_years": 4,
        "skip_years": 2021,
    }
    found, said = read(spec, hiv=absent, burden=absent)
    assert [(t.figure, t.year) for t in found.nation.targets] == [
        ("notified", y) for y in (2020, 2022, 2023)
    ]
    assert not found.nation.people.hiv.any()
    assert all(
        words in said for words in ("no HIV", "No prevalence survey", "No estimate of TB deaths")
    )


@pytest.mark.parametrize("share", [{}, {"incidence": 0.9}])
def test_an_estimate_for_all_ages_is_fitted_only_once_it_is_converted(read, share):
    who = {"place": "Nation", "period": 2020, "measure": "incidence", "age_band": "all"}
    who |= {
        "value": 200,
        "low": 100,
        "high": 400,
        "people": 3000,
        "people_low": 1500,
        "people_high": 6000,
    }
    found, said = read(QUICK | {"adult_share": share}, burden=lambda _: pd.DataFrame([who]))
    fitted = [(t.value, t.sd) for t in found.nation.targets if t.figure == "incidence"]
    adults = country(3)["population"].query("period == 2020")["population"].sum()
    expected = pytest.approx((1e5 * 2700 / adults, np.log(4) / 3.92), rel=1e-3)
    assert fitted == ([expected] if share else [])
    assert ("does not say how to convert" in said) != bool(share)


@pytest.mark.parametrize(
    ("counts", "expected"),
    [
        ([("hiv_tested", "15+", 50), ("new_hiv_positive", "15+", 10)], (10, 40)),
        ([("hiv_tested", "all", 50), ("hiv_positive", "all", 15)], (15, 35)),
        ([("all_forms", "0-14", 25), ("hiv_positive", "all", 30)], (30, 95)),
    ],
)
def test_the_hiv_share_is_among_those_tested_and_of_the_same_ages(read, counts, expected):
    def counted(table):
        rows = table[table["case_type"] == "all_forms"].assign(cases=100)
        more = (rows.assign(case_type=kind, age_band=ages, cases=n) for kind, ages, n in counts)
        return pd.concat([rows, *more])

    assert read(notifications=counted)[0].districts[0].notified[2020] == (100, *expected)


def test_inputs_are_linked_to_other_runs_in_their_own_units(again):
    tests = {"xray": {"sensitivity": 0.9, "specificity": 0.8, "cost": 2}}
    tests["xpert"] = {"sensitivity": 0.8, "specificity": 0.99, "cost": 10}
    algorithms = {"both": {"screen": "xray", "confirm": "xpert"}}
    spec = {"prevalence": 1000, "tests": tests, "algorithms": algorithms, "currency": "USD"}
    again.run("screening", spec, name="tests")

    def link(measure):
        return {"estimate": {"run": "tests", "measure": measure}}

    def drawn(**screening):
        changes = {f"packages.screen.screening.{key}": value for key, value in screening.items()}
        changes["packages.homes.contacts.yield"] = 6.5
        snapshot, spec = snapshot_of(again), PlanSpec(**with_overrides(QUICK, changes))
        return offers(snapshot, spec, Context(), Results()), snapshot.upstream

    links = {
        "sensitivity_s": "case_detection",
        "specificity": "specificity",
        "cost": "cost_per_screened",
    }
    (screen, _, homes, _), upstream = drawn(**{key: link(each) for key, each in links.items()})
    assert upstream == {"tests": 2}
    assert screen.values["screening_sensitivity_s"] == pytest.approx(0.72)
    assert screen.values["screening_specificity"] == pytest.approx(1 - 0.2 * 0.01)
    assert screen.prices["screening_cost"] == pytest.approx(2 + 10 * (0.01 * 0.9 + 0.99 * 0.2))
    assert homes.values["contacts_with_tb"] == pytest.approx(0.065 / 2.5 / 0.65)
    with pytest.raises(TubercleError, match='link is "cases"'):
        drawn(coverage=link("true_positives"))
    for measure in ("cost", "cost_per_case"):
        with pytest.raises(TubercleError, match="must be money per person"):
            drawn(cost=link(measure))


def test_a_survey_that_was_analysed_here_is_fitted_on_either_database(db, tmp_path):
    tables = country(2)
    del tables["burden"]
    # 12 cases among 2,400 people, spread unevenly over the clusters.
    people = np.arange(2_400)
    outcomes = np.where((people < 36) & (people % 12 < 4), "TB", "Not TB")
    tables["survey"] = pd.DataFrame(
        {"ID": people, "Cluster": people % 12, "Final outcome": outcomes}
    )
    load(db, tmp_path, tables).run("prevalence")
    run = db.run("plan", QUICK | {"draws": 4, "surveys": [{"run": "prevalence", "year": 2020}]})
    assert estimate(run, "prevalence_observed", period="2020").value == pytest.approx(500)
    assert run.upstream == {"prevalence": 1} and "No prevalence survey" not in notes(run)


def test_packages_share_the_draws_of_an_input_that_they_state_alike(again):
    price = {"value": 3, "distribution": "gamma", "sd": 1}
    changes = {f"packages.{name}.screening.cost": price for name in ("screen", "everything")}
    spec = PlanSpec(**with_overrides(QUICK, changes))
    first, *_, last = offers(snapshot_of(again), spec, Context(), Results())
    assert list(first.prices["screening_cost"]) == list(last.prices["screening_cost"])
    assert first.prices["screening_cost"].std() > 0.5


@pytest.mark.parametrize(
    ("change", "message"),
    [
        ({"horizon": 2}, "horizon must not be shorter"),
        ({"packages.screen.screening.rounds": [2027]}, "2027 is outside"),
        ({"packages.art.art_tpt.coverage": 1}, "from 0 to below 1"),
        ({"packages.art.art_tpt.regimen": "3hr"}, 'no regimen "3hr"'),
        ({"packages.homes.contacts.coverage": 70}, "coverage is 70, but must be from 0 to 1"),
        ({"packages.homes.contacts.recent": 0.99}, "with_tb and recent add up to"),
        ({"parameters.foi": 0}, "greater than 0"),
        ({"parameters.reported": [0.5, 1]}, "cannot end at its limit"),
        ({"parameters.detcet": 1}, 'Did you mean "detect"'),
        (
            {
                "surveys": [
                    {"run": "1", "year": 2020, "measure": "choice_holds", "place": "District 1"}
                ]
            },
            "no prevalence per",
        ),
    ],
)
def test_a_bad_spec_is_refused(again, change, message):
    with pytest.raises(TubercleError, match=message):
        again.run("plan", with_overrides(QUICK, change))
