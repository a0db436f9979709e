import json
import random
from datetime import datetime, timedelta

import numpy as np
import pandas as pd
import pytest

import tubercle
from support import ACF_SPEC, acf_counts, load_acf, rows, tamper
from tubercle import TubercleError
from tubercle.api import Database
from tubercle.core.context import Context
from tubercle.core.digest import frame_digest
from tubercle.results import Results

pytestmark = pytest.mark.slow


def test_a_run_records_its_provenance(db, csv):
    load_acf(db, csv)
    run = db.run("acf", ACF_SPEC, seed=7, name="study")
    (stored,) = db.sql("select * from runs").to_dict("records")
    assert (stored["name"], stored["seed"], stored["last_load"], stored["status"]) == (
        "study",
        7,
        2,
        "ok",
    )
    assert json.loads(stored["spec"])["end"] == "2021Q4"
    assert json.loads(stored["requested_spec"])["end"] == "latest"
    assert json.loads(stored["spec"])["variance"] == "auto"
    assert "numpy" in json.loads(stored["packages"])
    assert rows(db, "select dataset, rows, loads from run_inputs where rows > 0 order by 1") == [
        ("notifications", 32, "1"),
        ("population", 8, "2"),
    ]
    assert rows(db, "select dataset, file from run_files order by 1") == [
        ("notifications", "file1.csv"),
        ("population", "file2.csv"),
    ]
    assert db.show("study").digest == run.digest


def test_a_correction_changes_a_run_and_as_of_gives_the_earlier_digest(db, csv):
    load_acf(db, csv)
    first = db.run("acf", ACF_SPEC)
    db.ingest("notifications", csv("place,period,cases\nHill,2021Q4,300"))
    second, again = db.run("acf", ACF_SPEC), db.run("acf", ACF_SPEC, as_of=2)
    assert second.digest != first.digest == again.digest
    assert again.inputs.equals(first.inputs)
    assert rows(db, "select distinct run_id from latest_estimates") == [(2,)]
    assert rows(db, "select distinct run_id from acf_results", as_of=2) == [(1,)]


def test_as_of_a_day_takes_in_the_whole_day(duckdbs, csv):
    now = datetime(2022, 4, 10, 15, 30).astimezone()
    db = Database(duckdbs.fresh(), clock=lambda: now)
    db.ingest("notifications", csv("place,period,cases\nHill,2022Q1,5"))
    now += timedelta(days=1)
    db.ingest("notifications", csv("place,period,cases\nHill,2022Q1,6"))
    for moment, cases in (("2022-04-10", 5), ("2022-04-11T15:29", 5), ("2022-04-11", 6)):
        assert rows(db, "select cases from notifications", as_of=moment) == [(cases,)]
    with pytest.raises(TubercleError, match="Nothing had been loaded"):
        rows(db, "select 1", as_of="2022-04-09")


def test_as_of_refuses_a_view_of_the_users_own_rather_than_show_it_as_it_is_now(study):
    tamper(study, "create view mine as select * from notifications")
    assert rows(study, 'select count(*) from "notifications", POPULATION', as_of=1) == [(0,)]
    with pytest.raises(TubercleError, match="cannot apply to mine"):
        rows(study, "select * from mine", as_of=1)


def test_results_do_not_depend_on_row_order_or_database(duckdbs, postgres, csv):
    header, *lines = acf_counts().splitlines()
    runs = []
    for backend in (duckdbs, postgres):
        db = tubercle.connect(backend.fresh())
        random.Random(len(runs)).shuffle(lines)
        load_acf(db, csv, "\n".join([header, *lines]))
        runs.append(db.run("acf", ACF_SPEC))
    assert runs[0].digest == runs[1].digest
    assert runs[0].inputs.equals(runs[1].inputs)


def test_a_failed_run_is_recorded_without_results(db, cli, csv):
    with pytest.raises(TubercleError, match="is empty"):
        db.run("acf", ACF_SPEC)
    load_acf(db, csv)
    db.run("acf", ACF_SPEC)
    with pytest.raises(TubercleError, match='Did you mean "Hill"'):
        db.run("acf", ACF_SPEC | {"intervention": ["Hil"]})
    assert [each["status"] for each in json.loads(cli(db, "runs", "--json").stdout)] == [
        "ok",
        "failed",
    ]
    assert "Hil" in cli(db, "show", 2).stdout
    assert rows(db, "select distinct run_id from estimates") == [(1,)]
    assert rows(db, "select distinct run_id from latest_estimates") == [(1,)]


def test_the_command_takes_a_spec_file_and_overrides(duck, cli, csv):
    load_acf(duck, csv)
    spec = csv('intervention = ["Hill"]\nstart = "2020Q1"', "district.toml")
    options = ["run", "acf", "--spec", spec, "--set", "control=[Lake]", "--set", "end=2021Q2"]
    assert "additional cases" in cli(duck, *options).stdout
    run = json.loads(cli(duck, *options, "--json").stdout)
    assert (run["run_id"], run["name"], run["spec"]["control"]) == (2, "district", ["Lake"])


def test_a_notebook_can_show_a_run_and_pass_it_on(duck, csv):
    load_acf(duck, csv)
    run = duck.run("acf", ACF_SPEC, name="<b>")
    assert "additional cases" in run._repr_html_() and "<b>" not in run._repr_html_()
    assert duck.diff(run, run).estimates.empty


def test_a_digest_sees_values_and_not_their_order():
    frame = pd.DataFrame({"a": ["x", "y", None], "b": [1.0, 2.0, np.nan]})
    assert frame_digest(frame) == frame_digest(frame[::-1])
    for other in ([2.0, 1.0, np.nan], [1.0, 2.0, 0.0], [1.0, np.nextafter(2, 3), np.nan]):
        assert frame_digest(frame) != frame_digest(frame.assign(b=other))


def test_two_estimates_cannot_share_their_dimensions():
    results = Results()
    results.estimate("cost", [1, 2], place=["A", "B"])
    results.within(place="B").estimate("cost", 3)
    with pytest.raises(ValueError, match="share their dimensions"):
        results.tables()


def test_workers_keep_order_and_streams_are_named():
    assert Context(workers=2).map(abs, [-3, 2, -1], "Testing") == [3, 2, 1]
    draws = [Context(seed).rng("district", name).random() for seed in (0, 1) for name in "AB"]
    assert len(set(draws)) == 4
    assert Context(0).rng("district", "A").random() == draws[0]
