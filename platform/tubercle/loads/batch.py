"""The files of one load as one table, with a verdict on every row."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc
from numpy.typing import NDArray

from tubercle.core.columns import codes, mask
from tubercle.core.messages import Message
from tubercle.dataset import Extract, Finding, Layout
from tubercle.db.bulk import arrow_type
from tubercle.db.hashing import row_hashes
from tubercle.db.schema import KEY_SEPARATOR as KEY_SEPARATOR, findings, history

FINDINGS = pa.schema({c.name: arrow_type(c.type) for c in findings.c if c.name != "load_id"})
_BLANK = Message("is blank", code="load.blank")
_NO_COLUMN = Message("is needed for a new key, but has no column", code="load.no_column")
KEY_CLASH = Message("shares its key with a row that differs", code="load.key_clash")


class Batch:
    """Rows on their way into a load.

    `rows` has `file`, `line` and each field that any file gives. Where only some files give a
    field, `partial[field]` marks the rows that have it: the others keep their stored value.
    """

    def __init__(self, layout: Layout, extracts: Sequence[Extract], names: Sequence[str]):
        self.layout = layout
        self.files = list(names)
        sizes = [extract.rows.num_rows for extract in extracts]
        gives = {n: [n in each.rows.column_names for each in extracts] for n in layout.names}
        if part := layout.part_field:
            # A file with no such column gives the rows that name no part.
            gives[part] = [True] * len(extracts)
        self.fields = [name for name in layout.names if any(gives[name])]
        self.partial = {n: np.repeat(gives[n], sizes) for n in self.fields if not all(gives[n])}
        # Each of `Extract.implied`: its field, its value, and the rows of the files that imply it.
        self.implied = {
            name: (*basis, np.repeat([name in other.implied for other in extracts], sizes))
            for each in extracts
            for name, basis in each.implied.items()
        }

        file_numbers = np.repeat(np.arange(len(sizes), dtype=np.int32), sizes)
        self.rows = pa.table(
            {name: self._joined(name, extracts) for name in [*self.fields, "line"]}
            | {"file": pa.DictionaryArray.from_arrays(file_numbers, list(names))}
        )
        of_changes = np.repeat([each.changes_only for each in extracts], sizes)
        for name in (f.name for f in layout.fields if f.may_be_blank and not f.key):
            if name in self.fields and of_changes.any():
                is_given = mask(self.rows[name].is_valid()) | ~of_changes
                self.partial[name] = is_given & self.partial.get(name, True)
        self._extracts = extracts
        self.rejected = np.zeros(self.rows.num_rows, dtype=bool)
        # Neither loaded nor rejected: repeats of another row, and people who were erased.
        self.skipped = np.zeros(self.rows.num_rows, dtype=bool)
        self._findings: list[Finding] = []
        for name, extract, start in zip(names, extracts, np.cumsum([0, *sizes]), strict=False):
            for finding in extract.findings:
                if finding.rows is None:
                    self._findings.append(replace(finding, file=name))
                else:
                    self._record(finding, np.asarray(finding.rows) + start)

    @property
    def accepted(self) -> NDArray[np.bool_]:
        return np.asarray(~(self.rejected | self.skipped))

    @property
    def presumed(self) -> NDArray[np.bool_]:
        marks = (
            mask(e.presumed[0]) if e.presumed else [False] * len(e.rows) for e in self._extracts
        )
        return np.concatenate(list(marks)).astype(bool)

    @property
    def presumed_by(self) -> list[str]:
        return next(
            e.presumed[1] for e in self._extracts if e.presumed and mask(e.presumed[0]).any()
        )

    @property
    def records(self) -> pa.ChunkedArray:
        """Rows whose cells have slipped come last in their file, and have no record."""
        chunks = []
        for each in self._extracts:
            own = pa.nulls(0, pa.string()) if each.records is None else each.records
            chunks += [own, pa.nulls(len(each.rows) - len(own), pa.string())]
        return pa.chunked_array(chunks, pa.string())

    def keys(self) -> pa.ChunkedArray:
        return _joined_key(self.layout, self.rows)

    def copy(self) -> "Batch":
        twin = copy.copy(self)
        twin.rejected, twin.skipped = self.rejected.copy(), self.skipped.copy()
        twin.partial, twin._findings = dict(self.partial), list(self._findings)
        return twin

    def reject(self, rows: NDArray[np.int64], reason: str, field: str | None = None) -> None:
        self._record(Finding("error", reason, field), rows)

    def warn(self, file: str, reason: str) -> None:
        """Record a finding about a file as a whole."""
        self._findings.append(Finding("warning", reason, file=file))

    def warn_of_values(self, field: str, is_odd: Callable[[str], bool], reason: str) -> None:
        """Record a finding for each row whose text is odd. Each distinct text is judged once."""
        column = self.rows[field]
        if odd := [text for text in column.unique().to_pylist() if text and is_odd(text)]:
            rows = np.flatnonzero(mask(pc.is_in(column, pa.array(odd))) & self.accepted)
            values = column.take(rows).cast(pa.string()).combine_chunks()
            self._record(Finding("warning", reason, field, values=values), rows)

    def reject_blanks(self) -> None:
        """Reject rows whose key or required value is blank."""
        for field in self.layout.fields:
            if not field.may_be_blank and field.name in self.fields:
                blank = mask(self.rows[field.name].is_null()) & self.partial.get(field.name, True)
                self.reject(np.flatnonzero(blank & ~self.rejected), _BLANK, field.name)

    def reject_incomplete(self, new: NDArray[np.bool_]) -> None:
        """Reject rows with a new key whose files have no column for a required value."""
        for name in (field.name for field in self.layout.fields if field.required):
            given = self.partial.get(name, np.bool_(name in self.fields))
            lacking = np.flatnonzero(new & ~given & self.accepted)
            self.reject(lacking, _NO_COLUMN, name)

    def collapse_repeats(self) -> None:
        """Count rows that repeat a key once if they agree, and reject them all if they do not."""
        # Numbering a million keys is slow, and sorted hashes soon show that none repeats.
        hashes = np.sort(row_hashes(self.rows.select(self.layout.key)))
        if (hashes[1:] != hashes[:-1]).all():
            return
        keys = self._key_numbers()
        shared = np.flatnonzero((np.bincount(keys)[keys] > 1) & (keys > 0))
        if not len(shared):
            return
        disputed = np.zeros(keys.max() + 1, dtype=bool)
        disputed[keys[shared[self.rejected[shared]]]] = True
        for name in (name for name in self.fields if name not in self.layout.key):
            giving = shared[self.partial[name][shared]] if name in self.partial else shared
            donor = _first_rows(keys, giving)
            values = codes(self.rows[name])
            disputed[keys[giving[values[giving] != values[donor[keys[giving]]]]]] = True
            if name in self.partial:
                self._share(name, shared, donor[keys[shared]])
        clashing = disputed[keys[shared]]
        self.reject(shared[clashing & ~self.rejected[shared]], KEY_CLASH)
        agreeing = shared[~clashing]
        self.skipped[agreeing] = agreeing != _first_rows(keys, agreeing)[keys[agreeing]]

    def drop(self, rows: NDArray[np.bool_]) -> None:
        """Leave rows out of the load without a trace."""
        self.skipped |= rows
        self.rejected &= ~rows
        self._findings = [each.without(rows) for each in self._findings]

    def replace(self, name: str, column: pa.Array) -> None:
        self.rows = self.rows.set_column(self.rows.column_names.index(name), name, column)

    def leave_out(self, name: str) -> None:
        """Go on as if no file had given a field."""
        self.rows = self.rows.drop_columns(name)
        self.fields = [each for each in self.fields if each != name]
        self.partial.pop(name, None)

    def findings(self, hidden: Sequence[str] = ()) -> pa.Table:
        """One row per fault, without the cells of the fields in `hidden`."""
        tables = [FINDINGS.empty_table()]
        for finding in self._findings:
            size = 1 if finding.rows is None else len(finding.rows)
            reason = Message(finding.reason)
            cells = {**vars(finding), "code": reason.code, "data": reason.data}
            table = {n: pa.repeat(cells.get(n), size) for n in FINDINGS.names}
            if finding.rows is not None:
                rows = self.rows.select(["file", "line", *self.layout.key]).take(finding.rows)
                table["key"] = _joined_key(self.layout, rows)
                table["file"], table["line"] = rows["file"], rows["line"]
            if finding.values is not None and finding.field not in hidden:
                table["value"] = finding.values
            tables.append(pa.table(table).cast(FINDINGS))
        return pa.concat_tables(tables).sort_by([("file", "ascending"), ("line", "ascending")])

    def _record(self, finding: Finding, rows: NDArray[np.int64]) -> None:
        if len(rows):
            self.rejected[rows] |= finding.severity == "error"
            self._findings.append(replace(finding, rows=pa.array(rows)))

    def _joined(self, name: str, extracts: Sequence[Extract]) -> pa.ChunkedArray:
        kind = arrow_type(history(self.layout).c[name].type)
        given = [each.rows[name] for each in extracts if name in each.rows.column_names]
        if all(pa.types.is_dictionary(column.type) for column in given) and kind == pa.string():
            kind = pa.dictionary(pa.int32(), kind)
        chunks = []
        for extract in extracts:
            if name in extract.rows.column_names:
                chunks += extract.rows[name].cast(kind).chunks
            else:
                chunks.append(pa.nulls(extract.rows.num_rows, kind))
        return pa.chunked_array(chunks, kind)

    def _key_numbers(self) -> NDArray[np.int64]:
        """Number the distinct keys from 1. A key with a blank part is 0."""
        first, *others = self.layout.key
        keys = codes(self.rows[first])
        for name in others:
            part = codes(self.rows[name]) + (name == self.layout.part_field)
            pairs = keys * (part.max(initial=0) + 1) + part
            keys = codes(pa.array(pairs, mask=(keys == 0) | (part == 0)))
        return keys

    def _share(self, name: str, rows: NDArray[np.int64], donors: NDArray[np.int64]) -> None:
        """Give rows the value that another file has for their key."""
        origin = np.arange(self.rows.num_rows)
        origin[rows[donors >= 0]] = donors[donors >= 0]
        self.replace(name, self.rows[name].take(origin))
        self.partial[name] = self.partial[name][origin]


def _first_rows(keys: NDArray[np.int64], rows: NDArray[np.int64]) -> NDArray[np.int64]:
    """For each key, the first of `rows` that has it, or -1."""
    first = np.full(keys.max() + 1, -1)
    distinct, positions = np.unique(keys[rows], return_index=True)
    first[distinct] = rows[positions]
    return first


def _joined_key(layout: Layout, rows: pa.Table) -> pa.Array:
    """Each row's key as one text. It is NULL if anything is blank but the part."""
    cells = {name: rows[name].cast(pa.string()) for name in layout.key}
    part = cells.pop(layout.part_field or "", None)
    key = pc.binary_join_element_wise(*cells.values(), KEY_SEPARATOR)
    if part is None:
        return key
    return pc.coalesce(pc.binary_join_element_wise(key, part, KEY_SEPARATOR), key)
