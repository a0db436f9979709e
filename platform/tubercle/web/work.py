"""The process that does one job. Each task returns what its page is to show."""

import json
import os
import shutil
import sys
import threading
import time
from collections.abc import Callable
from contextlib import suppress
from dataclasses import dataclass
from datetime import datetime
from pathlib import Path
from typing import Any

from tubercle.api import Database
from tubercle.core.errors import TubercleError, explained
from tubercle.core.files import parse_toml, write_text
from tubercle.core.plain import plain
from tubercle.core.process import tune
from tubercle.web import uploads

# `go` is a page to go on to. Otherwise the page shows `say`, `tables`, `text` and a `file`.
Result = dict[str, Any]
_MOST_ROWS = 200


@dataclass
class Tasks:
    db: Database
    folder: Path

    def plan(self, **upload: Any) -> Result:
        return uploads.planned(self.db, uploads.Upload(**upload), self.folder.name)

    def apply(self, as_shown: str, force: bool, **upload: Any) -> Result:
        return {
            "go": f"/loads/{uploads.applied(self.db, uploads.Upload(**upload), as_shown, force)}"
        }

    def retract(self, load: int) -> Result:
        return {"go": f"/loads/{self.db.retract(load).load_id}"}

    def define(self, text: str) -> Result:
        parse_toml(text, "What you wrote")  # so that a slip is not blamed on the file below
        write_text(file := self.folder / "definitions.toml", text)
        return {"go": f"/loads/{self.db.define(file).load_id}"}

    def examine(self, job: int) -> Result:
        plan = self.db.review.plan(job)
        self.db.findings(plan, self.folder / "findings.xlsx")
        return {"plan": uploads.described(self.db, plan), "held": job, "file": "findings.xlsx"}

    def accept(self, job: int) -> Result:
        load = self.db.review.accept(job).load_id
        return {"go": f"/loads/{load}" if load else "/data"}

    def run(
        self, analysis: str, spec: dict[str, Any], name: str, what_if: bool, seed: int
    ) -> Result:
        # A run as of a load never becomes the latest. With no load yet, its name keeps it apart.
        last = len(self.db.loads()) if what_if and self.db.revision() else 0
        name += " what-if" if what_if and not last else ""
        run = self.db.run(analysis, spec, name=name, as_of=last or None, seed=seed)
        return {"go": f"/runs/{run.run_id}"}

    def refresh(self) -> Result:
        if all(run.analysis != "indicators" or run.status != "ok" for run in self.db.runs()):
            self.db.run("indicators")
        self.db.refresh()
        return {"go": "/"}

    def verify(self, run: int) -> Result:
        found = self.db.verify(run)
        return {
            "say": found.sentences(),
            "tables": _moves(found.estimates, "Stored", "Computed again", 7),
        }

    def diff(self, before: int, after: int, attribute: bool) -> Result:
        from tubercle.db.headline import headline_moves, readable_steps

        found = self.db.diff(before, after, attribute=attribute, most_rows=_MOST_ROWS // 10)
        main = headline_moves(found.estimates, found.analysis)
        moved = (main if len(main) else found.estimates)[:_MOST_ROWS]
        tables = _moves(moved, f"Run {before}", f"Run {after}", 3)
        if len(found.attribution) and len(moved):
            tables["How much of each move came from each step"] = _table(
                readable_steps(found.attribution, moved)
            )
        for load in found.loads[-20:]:
            tables[str(load)] = [["Rows"], [[str(row)] for row in load.rows]]
            self.db.accounts.log_look(f"the rows of load {load.load_id}")
        why = [f"Because of the {cause}: {how}" for cause, how in found.causes.items()]
        changed = f"{len(found.estimates):,} of the estimates changed."
        return {
            "say": [changed, *(why or ["The settings, seed, code and data are the same."])],
            "tables": tables,
        }

    def write(self, run: int, suffix: str, place: str, **readers: bool) -> Result:
        file = self.folder / f"run-{run}.{suffix}"
        if suffix in ("xlsx", "csv"):
            self.db.export(run, file, **readers)  # type: ignore[arg-type]
        else:
            self.db.report(run, file, place=place or None, **readers)  # type: ignore[arg-type]
        return {"file": file.name}

    def demo(self, folder: str) -> Result:
        def watch(event: object) -> None:
            if isinstance(event, str):
                self.db.progress(event, 0, 0)

        Database(self.db.address).demo(folder, watch=watch)
        return {"go": "/demo"}

    def suggest_pull(self, settings: dict[str, Any]) -> Result:
        return {"pull": self.db.suggest_pull(settings)}

    def try_pull(self, settings: dict[str, Any], text: str) -> Result:
        try:
            pulled = self.db.pull(settings, dry_run=True)
        except TubercleError as error:
            return {"pull": text, "problem": str(error)}
        *others, own = pulled.plans
        also = [f"{p.load.added + p.load.changed:,} rows of {p.load.dataset}" for p in others]
        return {"pull": text, "plan": uploads.described(self.db, own), "also": also}

    def tick(self) -> Result:
        self.db.schedules.tick()
        return {"go": "/schedules"}

    def backup(self, folder: str) -> Result:
        file = Path(folder) / f"tubercle-{datetime.now():%Y-%m-%d-%H%M%S}.duckdb"
        self.db.backup(file)
        return {
            "say": [
                f"The backup is {file}. It holds people's rows, so guard it as you do the register."
            ]
        }

    def check(self) -> Result:
        return {"say": self.db.check() or ["No problem found."]}

    def prune(self) -> Result:
        done = self.db.prune(apply=True)
        return {"say": [f"{done.rows:,} rows of superseded results were dropped."]}

    def forget(self, dataset: str, key: str, source: str) -> Result:
        erased = self.db.forget(dataset, key, source=source or None)
        for result in self.folder.parent.glob("*/result.json"):  # a comparison may list the person
            shutil.rmtree(result.parent, ignore_errors=True)
        return {"say": [f"Versions erased: {int(erased)}.", erased.warning]}

    def upgrade(self) -> Result:
        self.db.upgrade()
        return {"go": "/"}


def _moves(moves: Any, before: str, after: str, digits: int) -> dict[str, Any]:
    from tubercle.db.headline import readable_moves

    return (
        {"What moved": _table(readable_moves(moves[:_MOST_ROWS], before, after, digits))}
        if len(moves)
        else {}
    )


def _table(frame: Any) -> list[Any]:
    return [list(frame), frame.fillna("").to_numpy().tolist()]


def _progress(folder: Path) -> Callable[[str, int, int], None]:
    last = ["", 0.0]

    def report(label: str, done: int, total: int) -> None:
        if label != last[0] or time.monotonic() - last[1] > 0.3:  # type: ignore[operator]
            last[:] = label, time.monotonic()
            with suppress(TubercleError):  # Windows cannot replace it while the app reads it
                write_text(folder / "progress.json", json.dumps([label, done, total]))

    return report


def _end_with_the_server() -> None:
    """Its end of the pipe closes however it stops. What was not committed is then absent."""
    os.read(0, 1)
    os._exit(1)


def main(folder: Path) -> None:
    order = json.loads(sys.stdin.buffer.readline())
    tune()
    db = Database(order["database"], progress=_progress(folder))
    # On Windows, a thread that waits on this pipe would hold up the loading of libraries.
    if sys.platform != "win32":
        threading.Thread(target=_end_with_the_server, daemon=True).start()
    try:
        with db.acting_as(order["account"]):
            result = getattr(Tasks(db, folder), order["task"])(**order["arguments"])
        result["state"] = "done"
    except Exception as error:
        result = {"state": "failed", "problem": explained(error)}
    write_text(folder / "result.json", json.dumps(plain(result)))


if __name__ == "__main__":
    main(Path(sys.argv[1]))
