"""The manual's commands and queries, run as a reader would. See manual.py."""

import configparser
import os
import shlex
import shutil
import signal
import subprocess
import sys
from datetime import datetime
from functools import cache
from pathlib import Path

import pytest
from cronsim import CronSim

import tubercle
from manual import PAGES, blocks, follow, is_shown
from support import EXAMPLES, rows, shared

pytestmark = pytest.mark.slow

TUTORIAL, ROUTINE, SQL = "docs/tutorial.md", "docs/routine.md", "docs/sql.md"
# The pages that are run, each with the one that it continues from.
FOLLOWS = {
    TUTORIAL: None,
    "docs/loads.md": TUTORIAL,
    "docs/runs.md": TUTORIAL,
    "docs/python.md": TUTORIAL,
    "docs/upkeep.md": TUTORIAL,
    ROUTINE: TUTORIAL,
    SQL: ROUTINE,
    "docs/counting.md": None,
    "docs/definitions.md": None,
    "docs/analyses/acf.md": None,
    "examples/blantyre/README.md": None,
}
DATA_FOLDERS = {"examples/blantyre/README.md": "reference/acf"}


@pytest.fixture(scope="module")
def after(tmp_path_factory):
    """The folder as a page leaves it."""

    @cache
    def folder_after(page):
        folder = tmp_path_factory.mktemp("manual")
        start = folder_after(FOLLOWS[page]) if FOLLOWS[page] else None
        if start:
            shutil.copytree(start, folder, dirs_exist_ok=True)
        else:
            shutil.copytree(EXAMPLES, folder / "examples")
        if page in DATA_FOLDERS:
            shutil.copytree(shared(DATA_FOLDERS[page]), folder / "FOLDER")
        follow(page, folder)
        return folder

    return folder_after


@pytest.mark.parametrize("page", FOLLOWS)
def test_a_page_prints_what_it_shows(after, page):
    assert (after(page) / "tubercle.duckdb").exists()


def test_no_page_shows_output_that_is_never_checked():
    showing = {page for page in PAGES if any(each.marks == "output" for each in blocks(page))}
    assert showing - FOLLOWS.keys() == {"docs/extending.md"}  # which test_packaging.py follows


def test_output_that_differs_is_noticed():
    printed = "place  cases\n───────────\nHill       4\nLake      15\n"
    assert is_shown(printed, "place cases\nHill 4\nLake 15")
    assert is_shown(printed, "...\nHill 4\n...")
    for wrong in ("place cases\nHill 4", "...\nLake 5", "...\nLake 1\n...", "...\nill 4\n..."):
        assert not is_shown(printed, wrong)


def test_the_queries_give_the_same_answers_on_postgres(after, postgres, tmp_path):
    tubercle.connect(after(ROUTINE) / "tubercle.duckdb").copy(url := postgres.blank())
    follow(SQL, tmp_path, url)


def test_every_other_query_fits_the_schema(db):
    for block in (block for page in PAGES if page != SQL for block in blocks(page, "sql")):
        if block.marks != "not-run":
            assert db.sql(block.text).empty, block.where


@pytest.fixture
def server(after, tmp_path):
    """The routine's /srv/tb, with a file waiting in an inbox."""
    shutil.copy(after(TUTORIAL) / "tubercle.duckdb", tmp_path)
    (tmp_path / "venv").symlink_to(Path(sys.executable).parent.parent)
    db = tubercle.connect(tmp_path / "tubercle.duckdb")
    inbox, mapping = (after(ROUTINE) / name for name in ("inbox", "district.toml"))
    db.schedules.add_inbox("registers", inbox, "register", mapping, pattern="q2.csv")
    return db


def bare_environment():
    """What a scheduler gives a command, and where the tests find the code."""
    return {"PATH": "/usr/bin:/bin", "PYTHONPATH": os.environ.get("PYTHONPATH", "")}


def test_the_crontab_line_ticks_in_silence(server, tmp_path):
    *times, command = blocks("docs/ticking.md", "crontab")[0].text.split(maxsplit=5)
    assert next(CronSim(" ".join(times), datetime(2024, 1, 1))) == datetime(2024, 1, 1, 0, 15)
    command = command.replace("/srv/tb", str(tmp_path))
    done = subprocess.run(command, shell=True, env=bare_environment(), cwd="/", capture_output=True)
    assert (done.returncode, done.stdout, done.stderr) == (0, b"", b"")
    assert rows(server, "select count(*) from register") == [(14,)]


def test_the_systemd_unit_serves_and_stops_cleanly(server, tmp_path):
    unit = configparser.ConfigParser()
    unit.read_string(blocks("docs/ticking.md", "systemd")[0].text.replace("/srv/tb", str(tmp_path)))
    command = shlex.split(unit["Service"]["ExecStart"])
    with subprocess.Popen(
        command, env=bare_environment(), cwd="/", stdout=subprocess.PIPE
    ) as service:
        journal = service.stdout.readline()
        service.send_signal(signal.SIGTERM)
    assert (journal, service.returncode) == (b"registers: q2.csv: load 4\n", 0)
