"""Long work, each piece in a process of its own, with a folder in which it says how it is going."""

import json
import re
import shutil
import subprocess
import sys
import threading
import time
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from pathlib import Path
from typing import Any

from tubercle.core.errors import TubercleError
from tubercle.core.files import write_text

KEPT_HOURS, _MOST_AT_ONCE = 24, 8


@dataclass(frozen=True)
class Job:
    id: str
    folder: Path
    title: str
    account: str
    started: float
    state: str  # running, done, failed, cancelled or interrupted
    progress: list[Any]  # a label, the steps done and the steps in all
    result: dict[str, Any]

    @property
    def began(self) -> datetime:
        return datetime.fromtimestamp(self.started, UTC).replace(tzinfo=None)

    @property
    def is_refused(self) -> bool:
        """Whether it read files that cannot be loaded as they are."""
        return "upload" in self.result and bool(self.result.get("plan", {}).get("refusal", True))


class Jobs:
    def __init__(self, work: Path):
        self._work = work
        self._running: dict[str, subprocess.Popen[bytes]] = {}
        self.lock = threading.RLock()

    def folder(self, kind: str, id: str) -> Path:
        """That of one of the "jobs" or "uploads"."""
        if not re.fullmatch(r"[0-9a-f]{32}", id):
            raise TubercleError("This form is not one of the app's.", code="web.bad_form")
        return self._work / kind / id

    def start(self, id: str, title: str, account: str, order: Mapping[str, Any]) -> None:
        """A form carries the job's id, so sending it twice starts one job."""
        folder = self.folder("jobs", id)
        with self.lock:
            if folder.exists():
                return
            if sum(each.poll() is None for each in self._running.values()) >= _MOST_AT_ONCE:
                text = "{most} jobs are running already. Try again when one has ended."
                raise TubercleError(text, code="web.busy", most=_MOST_AT_ONCE)
            about = {"title": title, "account": account, "started": time.time()}
            write_text(folder / "job.json", json.dumps(about))
            command = [sys.executable, "-P", "-m", "tubercle.web.work", str(folder)]
            worker = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.DEVNULL)
            self._running[id] = worker
        # The order may hold a password or a person's number, so it is written to no file.
        assert worker.stdin
        with suppress(OSError):
            worker.stdin.write(
                json.dumps({**order, "account": account}, default=str).encode() + b"\n"
            )
            worker.stdin.flush()

    def find(self, id: str) -> Job | None:
        folder = self.folder("jobs", id)
        with self.lock:
            is_alive = id in self._running and self._running[id].poll() is None
        if not (about := _read(folder / "job.json")):
            return None
        result = _read(folder / "result.json") or {
            "state": "running" if is_alive else "interrupted"
        }
        progress = _read(folder / "progress.json") or ["Starting", 0, 0]
        return Job(id, folder, **about, state=result["state"], progress=progress, result=result)

    def of(self, account: str) -> list[Job]:
        found = (self.find(folder.name) for folder in self._work.glob("jobs/*"))
        own = (job for job in found if job and job.account == account)
        return sorted(own, key=lambda job: -job.started)

    def cancel(self, job: Job) -> None:
        if worker := self._running.get(job.id):
            worker.kill()
            worker.wait()
        if not (job.folder / "result.json").exists():
            write_text(job.folder / "result.json", json.dumps({"state": "cancelled"}))

    def sweep(self) -> None:
        """Uploads hold names and results may hold people, so neither is kept for long."""
        with self.lock:
            for id in [id for id, worker in self._running.items() if worker.poll() is not None]:
                with suppress(OSError):
                    self._running.pop(id).communicate()
            for folder in (*self._work.glob("jobs/*"), *self._work.glob("uploads/*")):
                with suppress(OSError):
                    is_old = time.time() - folder.stat().st_mtime > 3_600 * KEPT_HOURS
                    if is_old and folder.name not in self._running:
                        shutil.rmtree(folder)


def _read(path: Path) -> Any:
    try:
        return json.loads(path.read_text(encoding="utf-8"))
    except OSError:
        return None
