"""A load is planned, and then applied."""

import json

import pandas as pd
import pytest

import tubercle
from support import rows
from tubercle import TubercleError

HEADER = "place,period,cases\n"
FAULTY = f"{HEADER}Hill,2024Q1,ten\nLake,2024Q1,-3\nBay,2024Q1,4"


def test_a_plan_says_what_would_happen_and_applying_it_does_just_that(db, csv):
    db.ingest(
        "notifications", csv("place,period,sex,cases\nHill,2024Q1,m,5\nHill,2024Q1,f,6", "a.csv")
    )
    file = csv("place,period,sex,cases\nHill,2024Q1,m,7\nLake,2024Q1,m,1", "b.csv")
    plan = db.plan("notifications", file, replace=True)
    assert (plan.load.added, plan.load.changed, plan.load.removed) == (1, 1, 1)
    assert [(c["change"], c["stored"], c["new"], c["stored_from"]) for c in plan.changes] == [
        ("changed", 5, 7, "a.csv line 2"),
        ("removed", None, None, "a.csv line 3"),
    ]
    assert len(db.loads()) == 1

    file.unlink()  # what was shown is what is stored, whatever becomes of the file
    load = plan.apply()
    assert (load.load_id, load.added, load.changed, load.removed) == (2, 1, 1, 1)
    assert rows(db, "select place, cases from notifications order by 1") == [
        ("Hill", 7),
        ("Lake", 1),
    ]
    assert db.check() == []


def test_of_two_overlapping_plans_only_the_first_is_applied(db, csv):
    first, second = (db.plan("notifications", csv(f"{HEADER}Hill,2024Q1,{n}")) for n in (5, 9))
    elsewhere = db.plan("population", csv("place,period,population\nHill,2024,1000"))
    first.apply()
    for plan in (second, first):
        with pytest.raises(TubercleError, match="changed since this plan"):
            plan.apply()
    assert elsewhere.apply().load_id == 2
    assert rows(db, "select cases from notifications") == [(5,)]


def test_a_plan_is_made_even_for_a_file_that_will_be_refused(tmp_path, csv):
    db = tubercle.connect(tmp_path / "new.duckdb")
    plan = db.plan("notifications", csv(FAULTY))
    assert plan.refusal.code == "load.too_many_rejected"
    assert (plan.load.added, plan.load.rejected) == (1, 2)
    assert plan.findings[["line", "value"]].to_numpy().tolist() == [[2, "ten"], [3, "-3"]]
    unreadable = db.plan("notifications", csv("shopping\neggs"))
    for each in (plan, unreadable):
        with pytest.raises(TubercleError) as refusal:
            each.apply(force=True)
        assert refusal.value.message == each.refusal
    assert not db.store.path.exists()


@pytest.mark.parametrize("flags", [[], ["--dry-run"]])
def test_a_refused_files_findings_can_be_read_row_by_row(duck, cli, csv, tmp_path, flags):
    out = tmp_path / "faults.csv"
    cli(duck, "ingest", "notifications", csv(FAULTY), "--findings", out, *flags, status=1)
    assert list(pd.read_csv(out)["line"]) == [2, 3]


def test_a_loads_notes_are_stored_as_data(db, cli, csv):
    db.ingest("notifications", csv(f"{HEADER}Blantyre,2024Q1,5"))
    made = db.ingest("notifications", csv("place,period,cases,clerk\nBlantire,2024Q2,5,x"))
    stored = db.load(2)
    assert (stored.notes, stored.ignored_columns) == (made.notes, ["clerk"])
    assert [str(stored.notes[0].values[name]) for name in ("new", "known")] == [
        "Blantire",
        "Blantyre",
    ]
    assert 'looks like "Blantyre"' in cli(db, "loads", 2).stderr
    assert json.loads(cli(db, "loads", 2, "--json").stdout)["notes"] == made.notes


def test_the_dataset_is_guessed_from_a_file_s_name_and_not_forced_by_a_kept_mapping(duck, csv):
    kept = {"population": {"wide": ["period"], "columns": {"place": "Zone"}}}
    assert (
        duck.suggest_dataset(csv("Zone,2025,2026\nHill,900,950", "Population.csv")) == "population"
    )
    assert duck.suggest_dataset(csv("Zone,2027\nHill,990"), mappings=kept) == "population"
    cases = csv("Zone,Quarter,TB cases notified (all forms),TB/HIV\nHill,2026Q1,30,2")
    assert duck.suggest_dataset(cases, mappings=kept) == "notifications"
