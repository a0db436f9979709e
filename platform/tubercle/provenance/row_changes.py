"""The rows that one load added, corrected and removed."""

from collections import Counter
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import sqlalchemy as sa

from tubercle.core.display import listed, plural
from tubercle.db import schema
from tubercle.definitions.tables import stored_layout

_KINDS = ("corrected", "removed", "added")
# For each file, its rows of each kind of change.
Tallies = dict[str, dict[str, int]]


@dataclass(frozen=True)
class RowChange:
    change: str  # added, corrected or removed
    key: dict[str, Any]
    file: str  # of the new version; for a removed row, of the old one
    line: int
    fields: dict[str, list[Any]]  # of a corrected row: the old and the new value

    def __str__(self) -> str:
        key = ", ".join(map(str, self.key.values()))
        values = (
            f"{name} {'blank' if old is None else old} to {'blank' if new is None else new}"
            for name, (old, new) in self.fields.items()
        )
        return "; ".join([f"{self.change} {key} ({self.file} line {self.line})", *values])


@dataclass(frozen=True)
class LoadChange:
    load_id: int
    dataset: str
    source: str
    retracts: int | None
    declared: int
    files: Tallies
    rows: list[RowChange]  # the first of them, corrections first

    @property
    def title(self) -> str:
        undoes = f", retracting load {self.retracts}" if self.retracts else ""
        return f"Load {self.load_id} ({self.dataset}, source {self.source}{undoes})"

    def __str__(self) -> str:
        parts = [
            ", ".join(f"{count:,} {kind}" for kind, count in kinds.items()) + f" from {file}"
            for file, kinds in self.files.items()
        ]
        if self.declared:
            parts.append(f"coverage of {self.declared:,} place-periods changed")
        return f"{self.title}: {'; '.join(parts)}"


def summaries(loads: Sequence[LoadChange]) -> list[str]:
    """Many loads in a line for each dataset."""
    lines = []
    for dataset in dict.fromkeys(load.dataset for load in loads):
        own = [load for load in loads if load.dataset == dataset]
        rows = sum(
            (Counter(kinds) for load in own for kinds in load.files.values()), Counter[str]()
        )
        changes = ", ".join(f"{count:,} {kind}" for kind, count in rows.items()) or "no row changed"
        span = f"{plural(len(own), 'load')}, from {own[0].load_id} to {own[-1].load_id}"
        lines.append(f"{dataset}: {span}; {changes}")
    return lines


def load_change(connection: sa.Connection, load: sa.Row[Any], most_rows: int | None) -> LoadChange:
    """With `most_rows` of 0 it reads only the log, which is all that a reader's role may."""
    files, rows = (
        (_logged(connection, load), []) if most_rows == 0 else _stored(connection, load, most_rows)
    )
    return LoadChange(
        load.load_id, load.dataset, load.source, load.retracts, load.declared, files, rows
    )


def _logged(connection: sa.Connection, load: sa.Row[Any]) -> Tallies:
    its_own = schema.load_files.c.load_id == (load.retracts or load.load_id)
    names = sorted(connection.scalars(sa.select(schema.load_files.c.file).where(its_own)))
    counts = zip(_KINDS, (load.changed, load.removed, load.added), strict=True)
    kinds = {kind: count for kind, count in counts if count}
    return {listed(names): kinds} if kinds else {}


def _stored(
    connection: sa.Connection, load: sa.Row[Any], most_rows: int | None
) -> tuple[Tallies, list[RowChange]]:
    layout = stored_layout(connection, load.dataset)
    history = schema.history(layout)
    new, old = (
        history.select().where(end == load.load_id).subquery(name)
        for name, end in (("opened", history.c.valid_from), ("closed", history.c.valid_to))
    )
    same_key = schema.same_key(layout, new, old)
    values = [name for name in layout.names if name not in layout.key]
    changes = (
        sa.select(
            sa.case((old.c.file.is_(None), 2), (new.c.file.is_(None), 1), else_=0).label("_kind"),
            *(sa.func.coalesce(new.c[n], old.c[n]).label(n) for n in [*layout.key, "file", "line"]),
            *(side.c[name].label(f"{side.name} {name}") for side in (old, new) for name in values),
        )
        .select_from(new.join(old, same_key, full=True))
        .subquery()
    )
    by = (changes.c.file, changes.c["_kind"])
    files: Tallies = {}
    for tally in connection.execute(sa.select(*by, sa.func.count()).group_by(*by).order_by(*by)):
        files.setdefault(tally[0], {})[_KINDS[tally[1]]] = tally[2]

    rows = []
    first = changes.select().order_by("_kind", "file", "line").limit(most_rows)
    for row in connection.execute(first).mappings():
        kind = _KINDS[row["_kind"]]
        both = {name: [row[f"closed {name}"], row[f"opened {name}"]] for name in values}
        fields = {n: pair for n, pair in both.items() if kind == "corrected" and pair[0] != pair[1]}
        key = {name: row[name] for name in layout.key if row[name] is not None}
        rows.append(RowChange(kind, key, row["file"], row["line"], fields))
    return files, rows
