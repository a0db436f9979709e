"""The app on a laptop: its secret, and clicks, tabs, kills and commands that collide."""

import time
import tomllib
import uuid
from concurrent.futures import ThreadPoolExecutor
from random import Random

import psutil
import pytest
import tomli_w

import tubercle
from serving import User, said, serving
from stand_ins.server import NAME, SECRET
from stand_ins.worlds import Cases
from support import rows, url_of
from tubercle import registry
from tubercle.upkeep.shortcut import write_shortcut
from tubercle.web.forms import Form

COUNTS = "place,period,cases\nHill,2022Q1,{}"
ENDLESS = 'sql = "select sum(hash(n) % 7) as total from range(1000000000000) t(n)"'


@pytest.fixture
def laptop(duck, tmp_path):
    with serving(url_of(duck), tmp_path / "work") as app:
        yield app


@pytest.mark.slow
def test_only_the_printed_address_opens_it(laptop, duck, cli):
    stranger = User(laptop.origin)
    assert {stranger.get(p).status_code for p in ("/", "/?key=wrong", "/api/v1/runs")} == {401}
    assert "key" not in str(laptop.user().get(laptop.address).url)
    again = cli(duck, "serve", "--no-browser", "--work", laptop.work).stdout
    assert again == f"{laptop.address}\nIt was running already.\n"
    assert "needs accounts" in cli(duck, "serve", "--host", "0.0.0.0", status=1).stderr


@pytest.mark.slow
def test_answers_are_kept_for_the_next_workbook_but_for_its_period(laptop, duck):
    user, headers = laptop.user(), "District,Found,Bact pos,With HIV\n"
    first = user.upload(f"{headers}Hill,30,20,5", dataset="notifications")
    answers = {"dataset": "notifications", "column.place": "District", "column.cases": "Found"}
    answers["constant.period"] = "Jul-Sep 2022"
    twice = user.post(f"{first.url.path}/match", **answers, **{"header.With HIV": "cases"})
    assert "Only one column can hold the cases" in said(twice)
    answers |= {"header.Bact pos": "cases of confirmed", "header.With HIV": "cases of hiv_positive"}
    plan = user.do(f"{first.url.path}/match", **answers)
    assert "The rows are for 2022Q3" in said(plan)
    user.do(f"{plan.url.path}/apply")
    stored = rows(duck, "select case_type, cases from notifications order by 1")
    assert stored == [("all_forms", 30), ("confirmed", 20), ("hiv_positive", 5)]
    later = user.upload(f"{headers}Hill,31,21,6", "next.csv")
    assert "no column for period" in said(later) and "Load these rows" not in said(later)
    assert "Bact pos" in later.text and "constant.period" in later.text


@pytest.mark.slow
def test_double_clicks_and_overlapping_plans_make_one_load(db, tmp_path, cli):
    with serving(url_of(db), tmp_path / "work") as app, ThreadPoolExecutor() as clicks:
        user, once = app.user(), uuid.uuid4().hex
        first, again = clicks.map(lambda _: user.upload(COUNTS.format(10), once=once), "12")
        second = user.upload(COUNTS.format(11), "other.csv")
        assert first.url == again.url and db.loads() == []
        ends = clicks.map(lambda plan: user.do(f"{plan.url.path}/apply"), [first, first, second])
        one, same, other = map(said, ends)
        assert one == same
        assert sorted("Load 1 is stored" in page for page in (one, other)) == [False, True]
        assert "has changed since this plan" in one + other
        assert len(db.loads()) == 1 and len(list(app.work.rglob("*.csv"))) == 1

        # A page that the server has drawn gives way to what a command then does.
        assert "There is no review yet" in said(user.get("/"))
        cli(db, "run", "indicators")
        assert "In 2022Q1, Hill notified 1" in said(user.get("/"))


@pytest.mark.slow
def test_a_job_can_be_cancelled_and_shows_as_interrupted_after_a_kill(duck, tmp_path, csv):
    duck.ingest("notifications", csv(COUNTS.format(10)))
    with serving(url_of(duck), tmp_path / "work") as app:
        user = app.user()
        cancelled, killed = (user.post("/analyses/query", toml=ENDLESS).url.path for _ in "12")
        assert "This job was cancelled" in said(user.post(f"{cancelled}/cancel"))
        workers = psutil.Process(app.process.pid).children()
        assert len(workers) == 1
        app.process.kill()
    deadline = time.monotonic() + 60
    while workers[0].is_running() and workers[0].status() != psutil.STATUS_ZOMBIE:
        assert time.monotonic() < deadline
        time.sleep(0.1)
    with serving(url_of(duck), tmp_path / "work") as app:
        assert "This job was interrupted" in said(app.user().get(killed))
    assert duck.runs() == [] and duck.check() == []


@pytest.mark.slow
def test_bad_requests_get_a_page_that_says_why(laptop):
    user = laptop.user()
    assert "not a table" in said(user.upload(b"\x89PNG\r\n\x1a\n" + bytes(99), "a.csv")).lower()
    user.load(COUNTS.format(10))
    user.do("/refresh")
    for path, words in {
        "/runs/9": "no run 9",
        "/runs/99999999999": "no such page",
        "/runs?skip=x": "whole number",
        "/runs/1/place?place=Hil": "Hill",
        "/runs/1/league?indicator=none": "none",
        "/runs/1/place?period=x": "period",
        "/runs/1/rows?dataset=none": "none",
        "/analyses/afc": "Choose from: acf",
        "/jobs/x": "not one of the app's",
        "/sql?sql=selec": "selec",
        "/sql?sql=select+1&as_of=x": "x",
    }.items():
        page = user.get(path)
        assert 'role="alert"' in page.text and words in said(page), (path, said(page))
        assert page.status_code < 500


@pytest.mark.slow
def test_a_pull_is_drafted_tried_and_scheduled_with_an_allowed_secret(duck, tmp_path, monkeypatch):
    monkeypatch.setenv("TB_SECRET", SECRET)
    world = Cases("redcap")
    world.add(Random(0))
    allowed = ("--secret", f"TB_SECRET={world.server.url}")
    with world.server, serving(url_of(duck), tmp_path / "work", *allowed) as app:
        user = app.user()
        assert "tb_no" in user.do("/pulls/draft", secret="TB_SECRET", kind="redcap").text
        text = tomli_w.dumps(world.settings)
        assert "To be added 1" in said(user.do("/pulls", text=text)) and duck.loads() == []
        elsewhere = text.replace(world.server.url, app.origin)
        assert user.post("/pulls", text=elsewhere).status_code == 400
        user.post("/pulls", text=text, action="schedule", name="cases", cron="daily")
        user.do("/schedules/tick")
    assert rows(duck, world.QUERY) == world.rows()
    kept = "".join(path.read_text() for path in app.work.rglob("*.json"))
    assert SECRET not in kept and NAME not in kept


@pytest.mark.parametrize("analysis", registry.analyses(), ids=lambda analysis: analysis.name)
def test_a_form_gives_back_the_spec_that_it_was_filled_with(analysis):
    spec = tomllib.loads(analysis.example)
    (form := Form(analysis)).show(spec)
    read = Form(analysis).read({control.key: control.text for control in form.controls})
    assert analysis.spec_type.model_validate(read) == analysis.spec_type.model_validate(spec)
    assert [control.key for control in form.controls if not control.help] == []


@pytest.mark.parametrize(
    ("system", "ending"),
    [("win32", '100%% TB/a.duckdb" "serve" || pause'), ("darwin", "100% TB/a.duckdb' serve")],
)
def test_a_shortcut_keeps_an_odd_folder_s_name(system, ending, tmp_path):
    db = tubercle.connect(tmp_path / "100% TB" / "a.duckdb")
    assert write_shortcut(db.store, tmp_path, system).read_text().strip().endswith(ending)
