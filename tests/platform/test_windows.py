"""What Windows does differently, played by stand-ins so that it is checked on any system."""

import os
import stat
import sys
from pathlib import Path
from types import SimpleNamespace

import click
import duckdb
import pytest

from support import rows, url_of
from tubercle import TubercleError
from tubercle.cli import main
from tubercle.core import files
from tubercle.db import store


@pytest.fixture
def typed(duck, tmp_path, monkeypatch):
    """Runs a command as cmd.exe would hand it over, with nothing expanded."""
    monkeypatch.chdir(tmp_path)
    monkeypatch.setattr(click.core, "os", SimpleNamespace(**vars(os) | {"name": "nt"}))

    def run(*words):
        monkeypatch.setattr(sys, "argv", ["tubercle", "--db", str(url_of(duck)), *words])
        main(standalone_mode=False)

    return run


def write_registers(folder, *names):
    folder.mkdir(exist_ok=True)
    for number, name in enumerate(names):
        (folder / name).write_text(f"tb_no,district,date registered\nH{number},Hill,2024-01-08\n")


def test_a_pattern_for_an_inbox_is_stored_as_it_was_typed(typed, duck, tmp_path):
    write_registers(tmp_path, "q1.csv")
    typed("schedule", "add", "in", "--inbox", ".", "--dataset", "register", "--pattern", "*.csv")
    assert duck.schedules.describe()[0]["pattern"] == "*.csv"


def test_variables_are_not_sought_in_a_query(typed, capsys, monkeypatch):
    monkeypatch.setenv("HILL", "Lake")
    typed("sql", 'select 1 as "$HILL"')
    assert "$HILL" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("pattern", "cases"),
    [("*.csv", 3), ("q?.csv", 2), ("q[12].csv", 2), ("q[1].csv", 1), ("Returns [2024]/*", 1)],
)
def test_ingest_finds_the_files_of_a_pattern(typed, duck, tmp_path, pattern, cases):
    write_registers(tmp_path, "q1.csv", "q2.csv", "q[1].csv", "~$q1.csv")
    write_registers(tmp_path / "Returns [2024]", "q3.csv")
    typed("ingest", "register", pattern)
    assert rows(duck, "select count(*) from register") == [(cases,)]
    if pattern == "q[1].csv":
        assert [file["file"] for file in duck.load(1).files] == [pattern]


def test_a_pattern_that_matches_nothing_is_refused(typed):
    with pytest.raises(click.ClickException, match=r"\*\.xlsx does not exist"):
        typed("ingest", "register", "*.xlsx")


def test_a_tilde_is_the_home_folder(typed, tmp_path, monkeypatch):
    monkeypatch.setattr(Path, "home", lambda: tmp_path / "home")
    typed("template", "register", "--out", "~/blank.csv")
    assert (tmp_path / "home" / "blank.csv").exists()


def refuse_once(monkeypatch, said, in_use):
    """Have DuckDB fail as it does on a Windows whose words for a file in use are `in_use`."""
    connect, tries = duckdb.connect, []

    def refusing(*arguments, **options):
        tries.append(arguments)
        if len(tries) == 1:
            raise duckdb.IOException(f'IO Error: Cannot open file "tb.duckdb": {said}\r\n')
        return connect(*arguments, **options)

    words = {32: in_use, 33: "Another error."}
    monkeypatch.setattr(duckdb, "connect", refusing)
    monkeypatch.setattr(store, "sys", SimpleNamespace(platform="win32"), raising=False)
    monkeypatch.setattr("ctypes.FormatError", words.get, raising=False)
    return tries


@pytest.mark.parametrize(
    "words", ["The file is being used by another process.", "Конфликт совместного доступа."]
)
def test_a_locked_file_is_waited_for_in_any_language(duck, monkeypatch, words):
    tries = refuse_once(monkeypatch, words, in_use=words)
    assert duck.store.is_current()
    assert len(tries) == 2


def test_another_refusal_is_passed_on_in_its_own_words(duck, monkeypatch):
    refuse_once(monkeypatch, "Accès refusé.", in_use="Violation de partage.")
    with pytest.raises(TubercleError, match=r"says: .* Accès refusé"):
        duck.store.is_current()


@pytest.mark.skipif(sys.platform == "win32", reason="Windows does not report a folder's mode")
@pytest.mark.parametrize("system", ["win32", "linux"])
def test_a_draft_is_made_in_a_private_folder_except_on_windows(tmp_path, monkeypatch, system):
    # Python turns the mode 0o700 into permissions that a file on Windows would take with it.
    monkeypatch.setattr(files, "sys", SimpleNamespace(platform=system), raising=False)
    (usual := tmp_path / "shared").mkdir()
    with files.replacing(usual / "report.html") as draft:
        draft.touch()
        mode = stat.S_IMODE(draft.parent.stat().st_mode)
    assert mode == (stat.S_IMODE(usual.stat().st_mode) if system == "win32" else 0o700)
    assert [path.name for path in usual.iterdir()] == ["report.html"]
