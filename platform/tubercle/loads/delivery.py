"""The files of one load, read and checked before the database is opened."""

import hashlib
import shutil
import tempfile
from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from dataclasses import dataclass, field, replace
from datetime import datetime
from pathlib import Path
from typing import Any

import pyarrow as pa

from tubercle.core.errors import TubercleError, Unavailable
from tubercle.core.files import file_digest, fingerprint
from tubercle.core.messages import Message, People
from tubercle.core.periods import Period
from tubercle.core.progress import Progress
from tubercle.dataset import Dataset, Extract, InParts
from tubercle.loads import spelling
from tubercle.loads.batch import Batch
from tubercle.loads.coverage import Declaration
from tubercle.loads.deletions import Scope
from tubercle.loads.file_facts import saved_at, storable_name
from tubercle.loads.frames import Frame
from tubercle.loads.identifiers import IdentifierKey


@dataclass(frozen=True)
class Request:
    files: Sequence[Path | Frame]
    source: str = "default"
    mapping: Mapping[str, Any] = field(default_factory=dict)
    covers: Sequence[str] = ()
    replace: bool = False
    force: bool = False
    strict: bool = False
    dry_run: bool = False
    # Loads of later data than these files, whose rows they should not change.
    newer_loads: Sequence[int] = ()
    # Nobody is there to read a note, so every concern stops the load.
    unattended: bool = False
    within: Sequence[str] = ()  # if any are given, the only places whose rows it may touch
    scope: Scope | None = None  # for a pull, which may have no file if all it found is deletions


@dataclass(frozen=True)
class SentFile:
    name: str
    sha256: str
    saved_at: datetime
    extract: Extract


@dataclass(frozen=True)
class Delivery:
    request: Request
    files: list[SentFile]
    batch: Batch
    key: IdentifierKey
    declarations: list[Declaration]
    notes: list[Message]
    deleted: Batch | None  # the keys that the files say have been deleted

    @property
    def ignored_columns(self) -> list[str]:
        return list(dict.fromkeys(c for each in self.files for c in each.extract.ignored_columns))


def read_delivery(
    dataset: Dataset, request: Request, now: datetime, progress: Progress
) -> Delivery:
    layout = dataset.layout
    declarations = [Declaration.parse(text) for text in request.covers]
    if declarations and not (layout.place_field and layout.period_field):
        raise TubercleError(
            "--covers does not apply to {dataset}, which has no periods.",
            code="load.covers_without_periods",
            dataset=layout.name,
        )
    if not request.source.strip():
        raise TubercleError("--source cannot be blank.", code="load.blank_source")
    parts = dataset.parts(request.mapping) if isinstance(dataset, InParts) else {}
    mappings = {f" [{part}]": each for part, each in parts.items()} or {"": request.mapping}
    steps = len(request.files) * len(mappings) + 1
    files: list[SentFile] = []
    for name, path in (_names(request.files) if request.files or not request.scope else {}).items():
        for part, mapping in mappings.items():
            progress(f"Reading {name}{part}", len(files), steps)
            files.append(_read(dataset, name + part, path, mapping, request.source, now))
    extracts = [file.extract for file in files]
    declarations += [Declaration(p, [Period.parse(t)]) for e in extracts for p, t in e.covers]

    progress("Checking the rows", steps - 1, steps)
    nothing = pa.table({name: pa.nulls(0) for name in (*layout.key, "line")})
    batch = Batch(layout, extracts or [Extract(Path(), nothing)], [f.name for f in files] or [""])
    gone = {f.name: Extract(Path(), f.extract.deleted) for f in files if f.extract.deleted}
    deleted = Batch(layout, list(gone.values()), list(gone)) if gone else None
    if not (batch.rows.num_rows or declarations or deleted or request.scope):
        raise TubercleError(
            "There are no rows in {files}. Nothing was loaded. To record a period with no cases, "
            "add --covers PLACE:PERIOD.",
            code="load.no_rows",
            files=[file.name for file in files],
        )
    notes = [
        Message("{file}: {note}", code="load.file_note", file=file.name, note=Message(note))
        for file in files
        for note in file.extract.notes
    ]
    key = IdentifierKey(layout)
    notes += key.apply(batch)
    if deleted:
        key.apply(deleted)
    notes += spelling.unify_spellings(batch)
    batch.reject_blanks()
    batch.collapse_repeats()
    if repeats := int(batch.skipped.sum()):
        notes.append(
            Message(
                "{n} of the rows repeat another, and count once.",
                code="load.repeats",
                n=People(repeats),
            )
        )
    return Delivery(request, files, batch, key, declarations, notes, deleted)


def _names(files: Sequence[Path | Frame]) -> dict[str, Path | Frame]:
    """Name each file, with as many of its folders as it takes to tell them apart."""
    if not files:
        raise TubercleError("Name at least one file to load.", code="load.no_files")
    distinct = list(dict.fromkeys(path.absolute() for path in files if isinstance(path, Path)))
    depth = 1
    while len(names := {"/".join(path.parts[-depth:]): path for path in distinct}) < len(distinct):
        depth += 1
    frames = {each.name: each for each in files if isinstance(each, Frame)}
    return {storable_name(name): file for name, file in (names | frames).items()}


def _read(
    dataset: Dataset,
    name: str,
    file: Path | Frame,
    mapping: Mapping[str, Any],
    source: str,
    now: datetime,
) -> SentFile:
    if isinstance(file, Path):
        return _read_file(dataset, name, file, mapping, source, now)
    with tempfile.TemporaryDirectory() as folder:
        sent = _read_file(dataset, name, file.saved_in(Path(folder)), mapping, source, now)
    sent.extract.reading["format"] = "DataFrame"
    return replace(sent, sha256=file.sha256)


def _read_file(
    dataset: Dataset, name: str, path: Path, mapping: Mapping[str, Any], source: str, now: datetime
) -> SentFile:
    if not path.exists():
        raise TubercleError(
            "{path} does not exist. Nothing was loaded.",
            code="load.no_such_file",
            path=storable_name(str(path)),
        )
    before = fingerprint(path)
    sha256 = file_digest(path)
    with _under_a_plain_name(path) as readable:
        extract = dataset.read(readable, mapping, source)
    if fingerprint(path) != before:
        raise Unavailable(
            "{file} changed while it was read. Nothing was loaded. Try again.",
            code="load.file_changed",
            file=name,
        )
    if extract.provinces:
        extract.reading["provinces"] = {marker(p): marker(w) for p, w in extract.provinces.items()}
    return SentFile(name, sha256, saved_at(path.stat(), now), extract)


def marker(name: str) -> str:
    """Stands for a place in a load's record, which everyone may read: its name may be free text."""
    return hashlib.sha256(name.encode()).hexdigest()[:8]


@contextmanager
def _under_a_plain_name(path: Path) -> Iterator[Path]:
    """The libraries that read files take only paths that are UTF-8, so others get a copy."""
    if storable_name(str(path)) == str(path) or path.is_dir():
        yield path
        return
    with tempfile.TemporaryDirectory() as folder:
        yield shutil.copyfile(path, Path(folder) / storable_name(path.name))
