"""Pulls as a programme uses them: drafted, scheduled, held, retracted and traced."""

import json
import tomllib
from datetime import UTC, datetime, timedelta
from random import Random

import pytest
import tomli_w

import tubercle
from stand_ins import dhis2
from stand_ins.server import Answer
from stand_ins.worlds import WORLDS, Aggregate, Cases
from support import rows, shared
from tubercle import TubercleError

pytestmark = pytest.mark.slow


def cases(size=12, kind="redcap"):
    world, random = Cases(kind), Random(0)
    for _ in range(size):
        world.add(random)
    world.server.later()
    return world


def test_from_an_address_and_a_token_to_a_review_with_names_and_a_map(duck, cli, tmp_path):
    with Aggregate().server as server:
        for cases, unit in enumerate(server.units, start=20):
            server.enter(unit, "2024Q3", dhis2.ALL_FORMS, cases)
        draft = cli(
            duck, "pull", "--suggest", "--url", server.url, "--token-env", "TB_SECRET"
        ).stdout
        assert f'# program = "{dhis2.PROGRAM}": TB case surveillance' in draft
        draft = draft.replace('"TB cases notified" = ""', '"TB cases notified" = "all_forms"')
        (tmp_path / "pull.toml").write_text(draft)
        assert (
            "(notifications, source default): 3 added"
            in cli(duck, "pull", tmp_path / "pull.toml").stdout
        )
        assert "Nothing has changed" in cli(duck, "pull", tmp_path / "pull.toml").stdout
    assert server.url in "".join(cli(duck, "status", "--json").stdout.split())
    # The store that has no TB form is no place, or the country would never be complete.
    run = duck.run("indicators")
    assert "In 2024Q3, Examplia notified 63 TB cases." in run.answer
    titles = [block.title for block in duck.document(run).report.blocks]
    assert "Notifications in the districts, 2024Q3" in titles


@pytest.mark.parametrize("parent", ["", "Examplia", "Elsewhere"])
def test_a_unit_is_the_place_of_its_name_that_files_brought(duck, csv, parent):
    names = [f"District {n}" for n in range(3)]
    duck.ingest(
        "notifications", csv("place,period,cases\n" + "\n".join(f"{n},2023Q3,10" for n in names))
    )
    if parent:
        duck.ingest("places", csv("place,parent\n" + "\n".join(f"{n},{parent}" for n in names)))
    world = Aggregate()
    with world.server as server:
        for unit in server.units:
            server.enter(unit, "2024Q3", dhis2.ALL_FORMS, 20)
        duck.pull(world.settings | {"boundaries": True})
        assert not duck.pull(world.settings | {"boundaries": True}, full=True).loads
    counted = "select count(distinct place) from case_counts where cases > 0"
    assert rows(duck, counted) == [(6 if parent == "Elsewhere" else 3,)]
    if parent != "Elsewhere":
        run = duck.run("indicators")
        assert "Examplia notified 60 TB cases, against 30 a year earlier" in run.answer
        titles = [block.title for block in duck.document(run).report.blocks]
        assert [title for title in titles if title.startswith("Notifications in the")]


@pytest.mark.parametrize("name", ["redcap", "odk", "fhir search"])
def test_each_kind_of_server_gives_a_draft(duck, name):
    world = WORLDS[name]()
    known = ("kind", "url", "token_env", "user", "password_env")
    with world.server:
        draft = duck.suggest_pull({k: v for k, v in world.settings.items() if k in known})
    assert tomllib.loads(draft)["dataset"] == world.settings["dataset"]


@pytest.mark.parametrize("kind", ["redcap", "odk"])
def test_only_mapped_fields_are_asked_for_and_each_row_leads_to_its_record(duck, kind):
    world = cases(2, kind)
    with world.server as server:
        duck.pull(world.settings)
    assert "full_name" not in repr([each.many for each in server.asked])
    assert rows(duck, "select key, record from load_records order by 1") == [
        ("TB00000002", "r00000001"),
        ("TB00000004", "r00000003"),
    ]
    requests = rows(duck, "select request from load_requests")
    assert len(requests) == len(server.asked) and "r0000" not in repr(requests)
    duck.forget("register", "TB00000002")
    assert rows(duck, "select key from load_records") == [("TB00000004",)]


def test_with_an_identifier_key_a_record_is_hashed_and_still_followed(duck, monkeypatch):
    monkeypatch.setenv("TUBERCLE_ID_KEY", "a key")
    world = cases(3)
    with world.server as server:
        duck.pull(world.settings)
        del server.records["r00000001"]
        assert duck.pull(world.settings).loads[0].removed == 1
    assert b"r00000003" not in duck.store.path.read_bytes()


def test_a_pull_leaves_rows_from_files_alone(duck, csv):
    duck.ingest("register", csv("case_id,period,place\nA1,2024Q1,Hill"))
    world = cases(2)
    with world.server:
        duck.pull(world.settings)
        assert duck.pull(world.settings, full=True).loads == []
    assert rows(duck, "select count(*) from register") == [(3,)]


def test_a_file_s_row_that_a_retraction_restored_is_no_longer_the_server_s(duck, csv):
    duck.ingest("register", csv("case_id,period,place\nTB00000002,2024Q1,Elsewhere"))
    world = cases(2)
    with world.server as server:
        duck.retract(duck.pull(world.settings).loads[0].load_id)
        del server.records["r00000001"]  # which had that number
        duck.pull(world.settings)
    assert rows(duck, "select case_id from register order by 1") == [
        ("TB00000002",),
        ("TB00000004",),
    ]


def test_a_number_that_another_record_has_is_rejected_and_overwrites_nobody(duck):
    world = cases()
    with world.server as server:
        duck.pull(world.settings)
        before = world.rows()
        server.enter("copy", number=before[0][0], place="Elsewhere", sex="male")
        (load,) = duck.pull(world.settings).loads
        assert (load.rejected, load.changed, load.removed) == (1, 0, 0)
        assert duck.pull(world.settings).loads == []  # the same fault is no news
    assert rows(duck, world.QUERY) == before


def test_a_record_that_can_no_longer_be_read_keeps_its_stored_row(duck):
    world = cases()
    with world.server as server:
        duck.pull(world.settings)
        server.enter("r00000001", number="")
        (load,) = duck.pull(world.settings).loads
    assert (load.rejected, load.removed) == (1, 0)


def test_the_mark_moves_only_with_its_load_and_goes_back_with_a_retraction(duck):
    world = cases()
    with world.server as server:
        duck.pull(world.settings)
        server.enter("r00000001", place="Forest")
        server.later()
        assert duck.pull(world.settings, dry_run=True).plans[-1].load.changed == 1
        (load,) = duck.pull(world.settings).loads
        duck.retract(load.load_id)
        assert duck.pull(world.settings).is_full
    assert rows(duck, world.QUERY) == world.rows()


def test_a_refused_pull_stores_no_places_either(duck):
    world = Aggregate()
    with world.server as server, pytest.raises(TubercleError, match="rejected"):
        server.enter("Unit0000000", "2024Q3", dhis2.ALL_FORMS, "many")
        duck.pull(world.settings)
    assert duck.loads() == []


def test_a_scheduled_pull_goes_before_the_analyses_and_an_emptied_one_is_held(
    backend, cli, tmp_path
):
    now = [datetime(2024, 12, 1, 9, tzinfo=UTC)]
    db, world = tubercle.api.Database(backend.fresh(), clock=lambda: now[0]), cases()
    with world.server as server:
        (tmp_path / "pull.toml").write_text(tomli_w.dumps(world.settings))
        db.schedules.add_analysis("review", "indicators", on_change=True)
        cli(db, "schedule", "add", "clinic", "--pull", tmp_path / "pull.toml")
        assert [(job.schedule, job.status) for job in db.schedules.tick()] == [
            ("clinic", "ok"),
            ("review", "ok"),
        ]
        assert db.schedules.tick() == []
        server.records.clear()
        now[0] += timedelta(days=1)
        (job,) = db.schedules.tick()
        assert job.status == "held" and "no longer has 12 of its 12" in job.error
        assert rows(db, "select count(*) from register") == [(12,)]
        assert db.review.plan(job.job_id).load.removed == 12
        assert db.review.accept(job.job_id).removed == 12
    assert db.review.waiting() == []


def test_central_s_real_replies_are_read_by_a_pull(duck):
    real = {
        name: json.loads(shared(f"extracts/odk/central/{name}.json").read_text())
        for name in ("page1", "changed")
    }
    world = Cases("odk")
    first = {k: v for k, v in real["page1"].items() if k in ("value", "@odata.context")}
    with world.server as server:
        server.fault = lambda asked, answer: "Submissions" in asked.path and Answer(first)
        duck.pull(world.settings)
    assert rows(duck, world.QUERY) == [("C4", "Hill", "male"), ("C5", "Hill", "male")]


def test_the_mapping_for_who_s_package_adds_histories_and_reads_ages_and_outcomes(duck, tmp_path):
    entered = {
        ("f0OdNefj3RN", "wSeXRnhWPMd"): 30,  # confirmed pulmonary: new, recurrent, re-registered
        ("f0OdNefj3RN", "CkzcRMxIDLz"): 5,
        ("f0OdNefj3RN", "Rkb9S0P4Jik"): 99,
        ("OkeJwW1W7a9", "wSeXRnhWPMd"): 10,
        ("L9C3625700E", dhis2.DEFAULT): 5,
        ("IvxuTjMKMCx", "AvobyNiohyo"): 2,  # girls under 5
        ("IvxuTjMKMCx", "WrTcXFoa5TX"): 1,  # males of unknown age
        ("pDfGbcZXrST", dhis2.DEFAULT): 40,
        ("nBltELlpVQM", "FRDeqPJymri"): 20,
        ("nBltELlpVQM", "WXxCCgph4Pv"): 10,
    }
    values = [
        {"dataElement": element, "categoryOptionCombo": combination, "value": str(value)}
        for (element, combination), value in entered.items()
    ]
    file = tmp_path / "values.json"
    file.write_text(json.dumps({"orgUnit": "Hill", "period": "2022Q1", "dataValues": values}))
    duck.ingest("notifications", file, mapping="who_dhis2", strict=True)
    duck.run("indicators")
    found = dict(
        rows(
            duck,
            "select indicator, value from scorecard where period = '2022Q1' and subgroup = 'all'",
        )
    )
    assert [found[name] for name in ("notifications", "treatment_success")] == [50, 75]
    assert found["confirmation"] == pytest.approx(100 * 35 / 45)
