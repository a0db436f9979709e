"""Kill Tubercle, fill its disk and stop its server, and check that nothing is lost.

    python benchmarks/faults.py [KILLS_OF_EACH_OPERATION]

After each fault the database must open and pass `db check`, the operation must be whole or
absent, and repeating it must succeed. Linux only; filling a disk needs root, to mount a small one.
"""

import multiprocessing
import os
import random
import shutil
import signal
import subprocess
import sys
import tempfile
import time
from collections import Counter
from collections.abc import Callable, Iterator, Sequence
from contextlib import contextmanager, suppress
from pathlib import Path
from unittest.mock import patch

import tomli_w
from measure import HERE
from servers import Postgres

import tubercle
from tubercle import TubercleError, registry
from tubercle.db.store import relation_names, take_turn
from tubercle.views.query import query

sys.path.append(str(HERE.parent / "tests"))
from serving import serving
from stand_ins import dhis2
from stand_ins.server import SECRET

SPEC = {"intervention": "Hill", "control": "Lake", "start": "2021Q1"}
DEFINITIONS = {
    "columns": {"register": {"occupation": "text"}},
    "datasets": {"lab_tests": {"key": ["place", "period"], "columns": {"tested": "count"}}},
}
OPERATIONS = {
    "ingest": lambda db, file: db.ingest("register", file, replace=True, force=True),
    "run": lambda db, file: db.run("acf", SPEC),
    "retract": lambda db, file: db.retract(2),
    "upgrade": lambda db, file: db.upgrade(),
    "pull": lambda db, file: db.pull(file.with_name("pull.toml")),
    "define": lambda db, file: db.define(DEFINITIONS),
    "prune": lambda db, file: db.prune(apply=True),
    # The fault falls on this load as the app makes it, and it is repeated without the app.
    "app": lambda db, file: db.ingest("register", file, source="app"),
}
# Children are forked with the libraries loaded, so that kills land in the work and not in imports.
_PROCESSES = multiprocessing.get_context("forkserver")
_PROCESSES.set_forkserver_preload(
    [
        "tubercle.loads.plan",
        "tubercle.pulls.pull",
        "tubercle.runs.execute",
        "tubercle_analyses.acf.run",
        "alembic.command",
        "duckdb_sqlalchemy",
        "psycopg",
    ]
)


class Trial:
    """One database, put back to the same state before each fault."""

    def __init__(self, folder: Path, server: Postgres | None, rows: int, disk: Path | None = None):
        self.server = server
        self.url = server.url if server else str((disk or folder) / "faults.duckdb")
        self.db = tubercle.connect(self.url)
        self.file, self._saved = folder / "register.csv", folder / "saved.duckdb"
        self.reset(blank=True)
        for dataset, size in (("population", 2_000), ("register", 5_000)):
            registry.templated(dataset).write_template(self.file, size)
            self.db.ingest(dataset, self.file)
        for _ in range(2):  # so that there is a superseded run to prune
            self.db.run("acf", SPEC)
        registry.templated("register").write_template(self.file, rows)
        if server:
            server.execute("DROP DATABASE IF EXISTS saved", "CREATE DATABASE saved TEMPLATE bench")
        else:
            shutil.copy(self.url, self._saved)

    def reset(self, blank: bool = False) -> None:
        if self.server:
            self.server.empty("template0" if blank else "saved")
            return
        for suffix in ("", ".wal"):
            Path(self.url + suffix).unlink(missing_ok=True)
        if not blank:
            shutil.copy(self._saved, self.url)

    def state(self) -> object:
        """Every table's size, and the digests that `db check` holds their contents to."""
        if self.db.store.revision() is None:
            return None
        assert self.db.check() == []
        with self.db.store.read() as connection:
            tables = sorted(relation_names(connection, views=False))
        sizes = ", ".join(f"(select count(*) from {name})" for name in tables)
        digests = "select digest from load_log union all select digest from runs order by 1"
        return query(self.db.store, f"select {sizes}").rows, query(self.db.store, digests).rows

    def survives(
        self, operation: str, fault: Callable[[Callable[[], object], float], None], times: int
    ) -> Counter[str]:
        """Apply a fault, given a way to start the operation and how long it takes, many times."""
        blank = operation == "upgrade"
        self.reset(blank)
        absent = self.state()
        child = self._start(operation)
        started = time.perf_counter()
        child.join()
        duration, whole = time.perf_counter() - started, self.state()
        assert child.exitcode == 0 and whole != absent
        outcomes: Counter[str] = Counter()
        for _ in range(times):
            self.reset(blank)
            fault(lambda: self._start(operation), duration)
            found = self.state()
            assert found in (absent, whole), f"{operation} was left half done"
            outcomes["whole" if found == whole else "absent"] += 1
            # A load that went through is undone already, or changes nothing when repeated.
            if found == absent or operation != "retract":
                OPERATIONS[operation](self.db, self.file)
            assert found == whole or self.state() == whole
        return outcomes

    def _start(self, operation: str):
        ready = _PROCESSES.Event()
        child = _PROCESSES.Process(target=_perform, args=(operation, self.url, self.file, ready))
        child.start()
        ready.wait()
        return child


def _perform(operation: str, url: str, file: Path, ready) -> None:
    os.setsid()  # so that the app and its job are killed along with this process
    os.environ["TB_SECRET"] = SECRET
    if operation == "app":
        with serving(url, file.with_name("work")) as app:
            user = app.user()
            plan = user.upload(file.read_bytes(), file.name, dataset="register", source="app")
            ready.set()
            user.do(f"{plan.url.path}/apply")
        return
    ready.set()
    try:
        OPERATIONS[operation](tubercle.connect(url), file)
    except TubercleError:
        sys.exit(3)


@contextmanager
def _dhis2(folder: Path) -> Iterator[None]:
    """A stand-in with 2,000 counts, and the file that pulls them."""
    server = dhis2.Dhis2(units=500)
    server.elements = {"Element0000": ("Cases", True)}
    for unit in server.units:
        for quarter in range(1, 5):
            server.enter(unit, f"2024Q{quarter}", "Element0000", quarter)
    server.later()
    settings = {"kind": "dhis2", "url": server.url, "token_env": "TB_SECRET", "first": "2024"}
    settings |= {"dataset": "notifications", "data_set": dhis2.DATA_SET, "org_unit": dhis2.ROOT}
    mapping = {"codes": {"case_type": {"Element0000": "all_forms"}}}
    (folder / "pull.toml").write_text(tomli_w.dumps(settings | {"mapping": mapping}))
    with server, patch.dict(os.environ, TB_SECRET=SECRET):
        yield


def kills(
    folder: Path,
    server: Postgres | None,
    times: int,
    rows: int = 30_000,
    operations: Sequence[str] = tuple(OPERATIONS),
) -> dict[str, Counter[str]]:
    trial, chance = Trial(folder, server, rows), random.Random(0)

    def kill(start, duration: float) -> None:
        child = start()
        # Writing comes last, so the later moments are drawn more often.
        child.join(duration * 1.1 * chance.random() ** 0.5)
        with suppress(ProcessLookupError):
            os.killpg(child.pid, signal.SIGKILL)
        child.join()
        if server:
            # A commit that was already sent may still be landing.
            with trial.db.store.connect(write=True) as connection:
                for turn in ("loads", "runs"):
                    take_turn(connection, turn)

    with _dhis2(folder):
        return {name: trial.survives(name, kill, times) for name in operations}


def server_stops(folder: Path, server: Postgres, count: int, rows: int = 100_000) -> Counter[str]:
    trial, chance = Trial(folder, server, rows), random.Random(0)

    def stop(start, duration: float) -> None:
        child = start()
        child.join(duration * chance.uniform(0.3, 1))
        server.crash()
        child.join()
        assert child.exitcode in (0, 3), "the load ended in a traceback"
        server.start()

    return trial.survives("ingest", stop, count)


def full_disks(folder: Path, disk: Path, server: Postgres | None, count: int) -> Counter[str]:
    trial = Trial(folder, server, 100_000, disk)
    spare_bytes = (16_000 * 4**n for n in range(count))

    def fill(start, duration: float) -> None:
        with (disk / "filler").open("wb") as filler:
            os.posix_fallocate(filler.fileno(), 0, shutil.disk_usage(disk).free - next(spare_bytes))
        child = start()
        child.join()
        assert child.exitcode in (0, 3), "the load ended in a traceback"
        (disk / "filler").unlink()
        if server:
            # A server that cannot write its log stops itself.
            with suppress(Exception):
                server.crash()
            server.start()

    outcomes = trial.survives("ingest", fill, count)
    assert outcomes["absent"], "no load ran out of room"
    return outcomes


@contextmanager
def small_disk() -> Iterator[Path]:
    with tempfile.TemporaryDirectory() as folder:
        subprocess.run(["mount", "-t", "tmpfs", "-o", "size=600m", "tmpfs", folder], check=True)
        try:
            yield Path(folder)
        finally:
            subprocess.run(["umount", "--lazy", folder], check=True)


def main(count: int) -> None:
    def show(what: str, outcomes: Counter[str]) -> None:
        print(
            f"| {what} | {outcomes.total()} | {outcomes['whole']} | {outcomes['absent']} |",
            flush=True,
        )

    print("| Fault | Times | Whole | Absent |\n|---|---|---|---|")
    with tempfile.TemporaryDirectory() as name:
        folder = Path(name)
        if os.geteuid() == 0:
            with small_disk() as disk:
                show("Disk full, DuckDB", full_disks(folder, disk, None, 5))
            with small_disk() as disk, Postgres(disk) as server:
                show("Disk full, PostgreSQL", full_disks(folder, disk, server, 5))
        else:
            print("The disk was not filled, as that needs root.", file=sys.stderr)
        with Postgres() as server:
            show("PostgreSQL killed during a load", server_stops(folder, server, 5))
            for kind, where in (("PostgreSQL", server), ("DuckDB", None)):
                for operation, outcomes in kills(folder, where, count).items():
                    show(f"Killed during `{operation}`, {kind}", outcomes)


if __name__ == "__main__":
    main(int(sys.argv[1]) if sys.argv[1:] else 20)
