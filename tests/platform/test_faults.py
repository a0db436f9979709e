"""Crashes, Ctrl-C and clients that compete."""

import signal
import subprocess
import sys
import time
from concurrent.futures import ProcessPoolExecutor
from functools import partial
from multiprocessing import get_context

import faults
import psutil
import pytest
from servers import Postgres

import clients
from support import load_acf, rows, url_of

pytestmark = pytest.mark.slow


def test_kills_leave_duckdb_whole(tmp_path):
    outcomes = faults.kills(tmp_path, None, 1, 8_000, ["ingest", "upgrade", "define", "prune"])
    assert [each.total() for each in outcomes.values()] == [1] * 4


def test_kills_and_a_stopped_server_leave_postgres_whole(tmp_path):
    with Postgres() as server:
        outcomes = faults.kills(tmp_path, server, 1, 8_000, ["run", "retract", "pull"])
        assert [each.total() for each in outcomes.values()] == [1] * 3
        assert faults.server_stops(tmp_path, server, 1, rows=8_000).total() == 1


def test_eight_clients_end_with_exactly_the_expected_rows(db, csv, tmp_path):
    load_acf(db, csv)
    with ProcessPoolExecutor(8, mp_context=get_context("forkserver")) as pool:
        shares = [100 // 8 + (client < 100 % 8) for client in range(8)]
        logs = list(pool.map(clients.work, [url_of(db)] * 8, range(8), shares, [tmp_path] * 8))

    expected = sorted(row for log in logs for row in log.rows.items())
    assert sorted(rows(db, "select case_id, age from register")) == expected
    loads = sorted(number for log in logs for number in log.loads)
    assert loads == list(range(3, 3 + len(loads)))
    runs = [run for log in logs for run in log.runs]
    assert sorted(run_id for run_id, _ in runs) == list(range(1, len(runs) + 1))
    assert len({digest for _, digest in runs}) == 1
    # What a client saw as the newest state is, for good, the answer as of that load.
    for load, seen in {answer for log in logs for answer in log.answers}:
        assert rows(db, "select coalesce(sum(age), 0) from register", as_of=load) == [(seen,)]
    assert db.check() == []


@pytest.mark.skipif(sys.platform == "win32", reason="Windows cannot send Ctrl-C to one process")
def test_ctrl_c_ends_a_long_query_without_a_traceback(duck):
    endless = "select count(*) from range(1e13::bigint) t(n) where n % 7 = 1"
    command = [sys.executable, "-m", "tubercle", "--db", url_of(duck), "sql", endless]
    # A test run that was started in the background ignores Ctrl-C, and its children would too.
    heed = partial(signal.signal, signal.SIGINT, signal.SIG_DFL)
    with subprocess.Popen(command, stderr=subprocess.PIPE, text=True, preexec_fn=heed) as process:
        # It has reached the query once it holds the file.
        while str(duck.store.path) not in [
            f.path for f in psutil.Process(process.pid).open_files()
        ]:
            time.sleep(0.05)
        time.sleep(1)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=30)[1].strip() == "Aborted!"
        finally:
            process.kill()
