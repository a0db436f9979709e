"""A programme's own indicators, targets and places, and reports that never all arrive."""

import tomllib

import pandas as pd
import pytest
from pytest import approx

import tubercle
from cases import names, tried
from support import EXAMPLES, estimate, notes, rows, shared
from tubercle import TubercleError

pytestmark = pytest.mark.slow

# The data cannot settle these, so the run or the load says what is in doubt.
ONLY_WARNED = ("pandemic-dip-in-baseline", "same-name-districts", "split-district")


def card(db, indicator, period, columns="place_name, value", where="subgroup = 'all'"):
    query = f"select {columns} from scorecard where indicator = '{indicator}'"
    return rows(db, f"{query} and period = '{period}' and {where} order by 1")


def near(*expected, within=0.005):
    return [approx(row, abs=within) for row in expected]


@pytest.mark.parametrize("name", names("counting"))
def test_a_figure_that_was_wrong_or_hidden(name, duckdbs, tmp_path):
    found = tried("counting", name, tmp_path, duckdbs.fresh())
    assert found.is_right or (name in ONLY_WARNED and found.says_why), found
    assert found.is_worded_right, found.outputs


DEFINITIONS = """
[columns.register]
miner = "boolean"
occupation = "text"

[datasets.lab_tests]
key = ["place", "period"]
columns = { tested = "count", positive = "count" }

[indicators.miner_share]
numerator = { count = "notifications", where = { miner = true } }
denominator = "notifications"

[indicators.positivity]
numerator = "lab_tests.positive"
denominator = "lab_tests.tested"
better = "lower"
"""


@pytest.fixture
def own(db, csv):
    db.define(tomllib.loads(DEFINITIONS))
    db.ingest("places", csv("place,parent\nHill,North\nLake,North\nBay,North"))
    people = [("Hill", "A", "yes", "farmer")] * 10 + [("Hill", "B", "no", "trader")] * 30
    people += [("Lake", "C", "yes", "farmer")] * 2 + [("Lake", "C", "no", "farmer")] * 18
    lines = (f"{n},2023Q1,{','.join(person)}" for n, person in enumerate(people))
    db.ingest(
        "register", csv("\n".join(["case_id,period,place,facility,miner,occupation", *lines]))
    )
    tests = "Hill,2023Q1,200,20\nLake,2023Q1,100,25\nBay,2023Q1,300,"
    db.ingest("lab_tests", csv(f"place,period,tested,positive\n{tests}"))
    targets = "Hill,2023Q1,notifications,50\nHill,2023Q1,positivity,8"
    db.ingest("targets", csv(f"place,period,indicator,value\n{targets}"))
    return db


def test_own_indicators_have_totals_as_reported_targets_and_ranks(own):
    run = own.run("indicators", {"by": "quarter"})
    columns = "place_name, value, numerator, denominator, completeness, rank"
    assert card(own, "miner_share", "2023Q1", columns, "value is not null") == near(
        ("Hill", 25, 10, 40, 100, 1), ("Lake", 10, 2, 20, 100, 2), ("North", 20, 12, 60, 66.667, 1)
    )
    # Bay gave no positives, so its 300 tests are in neither half of the region's share.
    assert card(own, "positivity", "2023Q1", columns, "value is not null") == near(
        ("Hill", 10, 20, 200, 100, 1),
        ("Lake", 25, 25, 100, 100, 2),
        ("North", 15, 45, 300, 66.667, 1),
    )
    assert card(own, "notifications", "2023Q1", "target", "target is not null") == [(50,)]
    for measure in ("notifications_achievement", "positivity_achievement"):
        assert estimate(run, measure, place="Hill").value == approx(80)
    assert estimate(run, "notifications", place="North").label == "not reported in full"
    assert own.verify(run).reproduced


def test_results_are_split_by_facility_and_by_a_column_of_one_s_own(own, tmp_path):
    run = own.run("indicators", {"by": "quarter", "split_by": ["occupation", "facility"]})
    where = "place = 'North' and subgroup like '%=%' and value is not null"
    assert dict(card(own, "notifications", "2023Q1", "subgroup, value", where)) == {
        "occupation=farmer": 30,
        "occupation=trader": 30,
    }
    where = "place = 'Hill' and subgroup like 'facility=%'"
    assert card(own, "miner_share", "2023Q1", "subgroup, value", where) == [
        ("facility=A", 100),
        ("facility=B", 0),
    ]
    with pytest.raises(TubercleError, match="not a column of categories"):
        own.run("indicators", {"split_by": "case_id"})

    safe = pd.read_csv(own.export(run, tmp_path / "safe.csv", protect=True))
    miners = safe.query("measure.str.startswith('miner_share') and place == 'Lake'")
    assert len(miners) and miners.query("not measure.str.endswith('denominator')")["withheld"].all()


def test_a_split_district_is_compared_like_for_like(db, csv):
    places = """
        place,parent,first_period,replaces
        Kurnool,State,,
        Nandyal,State,2022Q2,Kurnool
    """
    db.ingest("places", csv(places))
    counts = "Kurnool,2021Q2,2000\nKurnool,2022Q1,2036\nKurnool,2022Q2,1331\nNandyal,2022Q2,733"
    db.ingest("notifications", csv(f"place,period,cases\n{counts}"))
    run = db.run("indicators", {"by": "quarter"})

    def figure(measure, place, period="2022Q2"):
        return estimate(run, measure, place=place, period=period)

    assert figure("notifications", "State", "2022Q1").value == 2036
    assert figure("notifications", "Nandyal", "2022Q1").label == "did not exist"
    assert figure("notifications_like_for_like", "Kurnool").value == 2064
    assert figure("notifications_change", "Kurnool").value == approx(3.2)


def test_new_episodes_are_not_compared_with_a_year_earlier_s_count_of_all_forms(duck, csv):
    counts = """
        place,period,case_type,cases
        Hill,2021,all_forms,50
        Hill,2022,new_episode,40
        Lake,2021,new_episode,50
        Lake,2022,new_episode,40
    """
    duck.ingest("notifications", csv(counts))
    changes = duck.run("indicators").estimates.query("measure == 'notifications_change'")
    assert dict(changes[["place", "value"]].dropna().values) == {"Lake": approx(-20)}


def test_one_person_registered_twice_is_flagged_and_still_counted(duck, csv, monkeypatch):
    monkeypatch.setenv("TUBERCLE_ID_KEY", "a long secret for the tests")
    register = """
        case_id,registered_on,place,person_id,patient_type
        1,2022-01-10,Hill,NID-771,new
        2,2022-03-01,Lake,NID-771,new
        3,2022-01-10,Hill,NID-882,new
        4,2022-03-20,Hill,NID-882,after_failure
    """
    duck.ingest("register", csv(register))
    run = duck.run("indicators", {"by": "quarter"})
    assert estimate(run, "registered_twice", place="Lake").value == 1
    assert estimate(run, "notifications", place="Lake").value == 1
    assert "1 registration has the person_id of another" in notes(run)
    assert "NID" not in str(rows(duck, "select person_id from register_history"))


@pytest.fixture(scope="module")
def india(backend):
    db, data, example = (
        tubercle.connect(backend.fresh()),
        shared("extracts/india"),
        EXAMPLES / "india",
    )
    db.define(example / "definitions.toml")
    for dataset, file, mapping in (
        ("places", "places.csv", "states"),
        ("places", "places.csv", "districts"),
        ("population", "population.csv", "population"),
        ("notifications", "notifications.csv.gz", "notifications"),
    ):
        db.ingest(dataset, data / file, mapping=example / f"{mapping}.toml")
    run = db.run("indicators", {"adjust": 0.25})
    scores = db.sql("select * from scorecard where subgroup = 'all' and period not like '%-%'")
    return run, scores.set_index(["indicator", "place", "period"])


def test_india_as_reported(india):
    """The figures were counted from the published files with pandas."""
    run, scores = india
    for place, period, cases, received, expected, rate in (
        ("India", "2022", 2_369_127, 8912, 8964, 166.67),
        ("India", "2023", 2_487_779, 8940, 8964, 173.48),
        ("India", "2024", 2_595_761, 8940, 8964, 179.41),
        ("India", "2025", 2_636_684, 8937, 8964, 180.61),
        ("India", "2026Q1", 632_922, 2230, 2241, 171.90),
        ("Uttar Pradesh", "2024", 679_117, 900, 900, 275.58),
        ("Arunachal Pradesh", "2024", 2816, 216, 228, 173.00),
    ):
        count = scores.loc["notifications", place, period]
        assert (count.value, count.completeness) == approx((cases, 100 * received / expected))
        assert scores.loc["notification_rate", place, period].value == approx(rate, abs=0.005)
    fiscal = scores.loc["notifications", "India", "2024April"]
    assert (fiscal.value, fiscal.completeness) == approx((2_642_543, 100 * 8939 / 8964))
    private = scores.loc["private_share", "India", "2024"]
    assert (private.numerator, private.value) == approx((949_474, 36.58), abs=0.005)
    adjusted = estimate(run, "notifications_adjusted", place="India", period="2026Q1")
    assert adjusted.value == approx(632_922 * (1 + 0.25 * 11 / 2230))
    assert "2026-05 looks unfinished" in " ".join(run.caveats)
    assert "2026Q1" in run.answer and "632,922" in run.answer


def test_india_s_districts_are_ranked_and_its_namesakes_kept_apart(india):
    _, scores = india
    rates = scores.loc["notification_rate"].xs("2024", level="period").query("level == 'district'")
    ranked = rates.dropna(subset="rank").sort_values("rank")
    assert list(ranked.index[:5]) == ["482", "83", "81", "483", "671"] and len(ranked) == 745
    assert list(ranked["value"][:2]) == approx([2444.14, 1329.04], abs=0.005)
    assert (ranked["place_name"].iloc[-1], ranked["value"].iloc[-1]) == ("Dibang Valley", 0)
    namesakes = scores.loc["notifications"].xs("2024", level="period")
    namesakes = namesakes.query("place_name == 'Hamirpur'").set_index("parent")["value"]
    assert namesakes.to_dict() == {"Himachal Pradesh": 918, "Uttar Pradesh": 3504}


def test_kenya_from_who_s_own_files(db):
    folder = shared("extracts/who")
    for dataset, file, mapping in (
        ("notifications", "TB_notifications_2024-06-23", "who"),
        ("notifications", "TB_notifications_2024-06-23", "who_second_line"),
        ("notifications", "TB_outcomes_2024-02-22", "who_outcomes"),
        ("notifications", "TB_contact_tpt_2024-02-22", "who_contacts"),
        ("notifications", "TB_dr_surveillance_2022-03-18", "who_resistance"),
        ("burden", "TB_burden_countries_2024-06-23", "who"),
    ):
        db.ingest(dataset, folder / f"{file}.csv", mapping=mapping)
    run = db.run("indicators", {"first": "2019"})
    for measure, period, subgroup, expected in (
        ("treatment_success", "2021", "all", 100 * 65_534 / 75_086),
        ("not_evaluated", "2021", "all", 719),
        ("treatment_success", "2021", "hiv=positive", 100 * 14_470 / 17_602),
        ("treatment_success", "2020", "rifampicin=resistant", 100 * 456 / 594),
        ("treatment_success", "2020", "resistance=xdr", 100 * 6 / 9),
        ("contact_evaluation", "2021", "all", 100 * 97_606 / 115_276),
        ("contact_tpt_completion", "2021", "all", 100 * 6074 / 7436),
        ("treatment_coverage", "2022", "all", 100 * 88_690 / 128_000),
        ("rifampicin_testing", "2020", "all", 100 * 36_324 / 42_459),
        ("rr_share", "2020", "all", 100 * 450 / 36_324),
        ("fluoroquinolone_testing", "2020", "all", 100 * 58 / 450),
        ("pre_xdr_share", "2020", "all", 100 * 7 / 58),
        ("second_line_start", "2022", "all", 100 * 339 / 244),
    ):
        found = estimate(run, measure, place="Kenya", period=period, subgroup=subgroup)
        assert found.value == approx(expected), measure
    coverage = estimate(run, "treatment_coverage", place="Kenya", period="2022")
    assert (coverage.ci_low, coverage.ci_high) == approx((45.25, 110.86), abs=0.005)
    assert estimate(run, "hr", place="South Africa", period="2020").value == 170
    first = card(db, "treatment_success", "2021", "place, rank", "subgroup = 'all' and rank = 1")
    assert first == [("Mozambique", 1)]


def test_the_scorecard_marks_a_cohort_in_treatment_and_a_part_period(db, csv):
    cases = [f"{m}-{n},Hill,2021-{m:02}-15,m,cured" for m in range(1, 13) for n in range(4)]
    cases += [
        "a,Hill,2022-01-15,m,died",
        *(f"{n},Hill,2022-01-15,m,on treatment" for n in range(7)),
    ]
    db.ingest("register", csv("\n".join(["case_id,place,registered_on,sex,outcome", *cases])))
    db.run("indicators")
    for indicator, period, subgroup, expected in [
        ("treatment_success", "2021Q4", "all", (100, None)),
        ("treatment_success", "2022Q1", "all", (0, "outcomes are still due")),
        ("notifications", "2021Q4", "all", (12, None)),
        ("notifications", "2022Q1", "sex=male", (8, "part of the period")),
    ]:
        where = f"place = 'Hill' and subgroup = '{subgroup}'"
        assert card(db, indicator, period, "value, caution", where) == [expected]
