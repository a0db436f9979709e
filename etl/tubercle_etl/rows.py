"""One file's rows while they are being typed and checked."""

from collections import Counter
from collections.abc import Iterable, Mapping as Values
from dataclasses import dataclass, field, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tubercle.plugin import (
    Finding,
    Message,
    People,
    Quoted,
    Severity,
    codes,
    described,
    encoded,
    mask,
    recoded,
    respellings,
    respelt,
)
from tubercle_etl.cells import Mask, code_of, plain, trimmed
from tubercle_etl.column import Column
from tubercle_etl.mapping import Mapping
from tubercle_etl.readers import limits
from tubercle_etl.readers.records import SEVERAL
from tubercle_etl.readers.sheet import Codebook
from tubercle_etl.values.codes import IDENTIFIER, TEXT
from tubercle_etl.values.parser import Ambiguous, Fault

_SEVERAL = Fault(
    Message("differs between the rows of one record", code="record.differs"),
    Message("pick rows with `where` or `repeat`", code="record.pick_rows"),
)
_UNLISTED = Fault(
    Message("is neither one of the dictionary's choices nor a missing code", code="code.unlisted")
)
# How programs write a blank. In a key or a place they are values: NA is Namibia.
_BLANKS = ("NA", "N/A", "n/a", "NULL", "NaN", "nan", "-")
_QUOTED_CHARACTERS = 200


@dataclass
class Rows:
    """Typed columns by name. A dataset's `derive` adds to them and flags contradictions."""

    lines: pa.Array
    mapping: Mapping
    values: dict[str, pa.Array] = field(default_factory=dict)
    texts: dict[str, pa.Array] = field(default_factory=dict)  # what each value was read from
    findings: list[Finding] = field(default_factory=list)
    settled: dict[str, dict[str, Any]] = field(default_factory=dict)
    missing: dict[str, dict[str, int]] = field(default_factory=dict)  # rows, by the stated reason
    notes: list[str] = field(default_factory=list)
    implied: dict[str, tuple[str, str]] = field(default_factory=dict)  # as in `Extract`
    doubts: list[tuple[str, Ambiguous]] = field(default_factory=list)  # warned of, by column
    positions: pa.Array = field(init=False)  # of each row in the sheet

    def __post_init__(self) -> None:
        self.positions = pa.arange(0, len(self.lines))

    def parse(
        self,
        column: Column,
        cells: pa.Array,
        book: Codebook | None = None,
        mapping: Mapping | None = None,
        **settings: Any,
    ) -> None:
        """Type a column, reading each distinct text once. `settings` fill gaps in the mapping."""
        name = column.name
        # Identifiers are all distinct, so finding their distinct values would gain nothing.
        direct = column.parser is IDENTIFIER and not pa.types.is_dictionary(cells.type)
        if "" in self.mapping.codes.get(name, ()):
            cells = cells.cast(pa.string()).fill_null("")
        cells = cells if direct else encoded(cells)
        texts, faults = self._decode(column, cells, book)
        self.texts[name] = (
            texts if direct else pa.DictionaryArray.from_arrays(cells.indices, texts, safe=False)
        )
        self._type(column, cells, texts, faults, (mapping or self.mapping).or_else(settings))
        if settings:
            self.settled[name] = settings | self.settled.get(name, {})

    def retype(self, column: Column, texts: pa.Array) -> None:
        """Read a column afresh, from texts that another column has added to."""
        self.findings = [each for each in self.findings if each.field != column.name]
        cells = encoded(texts)
        self._type(column, cells, cells.dictionary, {}, self.mapping)

    def flag(
        self,
        condition: pa.Array,
        severity: Severity,
        name: str | None,
        reason: str,
        cells: pa.Array | None = None,
    ) -> None:
        """Record a finding about a column in the rows where a condition holds."""
        rows = pa.array(np.flatnonzero(mask(condition)))
        if len(rows):
            shown = self.values.get(name or "") if cells is None else cells
            if shown is not None:
                shown = pc.utf8_slice_codeunits(
                    shown.take(rows).cast(pa.string()), 0, _QUOTED_CHARACTERS
                )
            self.findings.append(Finding(severity, reason, name, rows, shown))

    def warn(self, name: str, doubt: Ambiguous) -> None:
        """Record a doubt about a whole column."""
        self.doubts.append((name, doubt))
        self.findings.append(Finding("warning", self.located(doubt, name), name))

    def located(self, doubt: Ambiguous, name: str) -> Message:
        """A doubt's message, with the line of each cell that it quotes from a column."""

        def with_line(value: object) -> object:
            if not isinstance(value, Quoted) or name not in self.texts:
                return value
            found = np.flatnonzero(mask(pc.starts_with(plain(self.texts[name]), value.value)))
            return (
                Quoted(f"{value} (line {self.lines[found[0]].as_py():,})") if len(found) else value
            )

        return doubt.message.rewritten(with_line)

    def make_essential(self, name: str) -> None:
        """Let the faults of a column reject their rows, as something required depends on it."""
        self.findings = [
            replace(each, severity="error", reason=_not_left_blank(each.reason))
            if each.field == name
            else each
            for each in self.findings
        ]

    def plain(self, name: str) -> pa.Array:
        """A column in a form that every Arrow function takes."""
        column = self.values[name]
        return column.dictionary_decode() if pa.types.is_dictionary(column.type) else column

    def flagged(self, name: str | None = None) -> Mask:
        """Mark the rows with a finding about a column, or with any finding."""
        return self._marked(each for each in self.findings if name in (None, each.field))

    def broken(self) -> Mask:
        """Mark the rows that are rejected whatever their values."""
        return self._marked(f for f in self.findings if (f.field, f.severity) == (None, "error"))

    def drop(self, dropped: Mask) -> None:
        if not dropped.any():
            return
        kept, positions = pa.array(~dropped), np.cumsum(~dropped) - 1
        self.lines, self.positions = self.lines.filter(kept), self.positions.filter(kept)
        for columns in (self.values, self.texts):
            columns.update({name: column.filter(kept) for name, column in columns.items()})
        findings = (each.without(dropped).renumbered(positions) for each in self.findings)
        self.findings = [each for each in findings if each.rows is None or len(each.rows)]

    def add(self, origins: pa.Array, values: Values[str, pa.Array]) -> None:
        """Add rows that the rows at `origins` imply. Their other columns are blank."""
        for name in {*self.values, *values}:
            kind = (self.plain(name) if name in self.values else values[name]).type
            old = self.plain(name) if name in self.values else pa.nulls(len(self.lines), kind)
            self.values[name] = pa.concat_arrays(
                [old, values.get(name, pa.nulls(len(origins), kind))]
            )
        self.lines, self.positions = (
            pa.concat_arrays([each, each.take(origins)]) for each in (self.lines, self.positions)
        )
        self.texts.clear()

    def _marked(self, findings: Iterable[Finding]) -> Mask:
        marks = np.zeros(len(self.lines), dtype=bool)
        for finding in findings:
            marks[[] if finding.rows is None else finding.rows] = True
        return marks

    def _decode(
        self, column: Column, cells: pa.Array, book: Codebook | None
    ) -> tuple[pa.Array, dict[int, Fault]]:
        """Trim a column's distinct texts, and apply what the mapping and the file say they mean."""
        indexed = pa.types.is_dictionary(cells.type)
        texts = trimmed(cells.dictionary if indexed else cells)
        longest = pc.max(pc.binary_length(texts)).as_py() or 0
        limits.require_within(
            f"A cell of {column.name}", longest, limits.CELL_CHARACTERS, "characters"
        )
        faults = dict.fromkeys(np.flatnonzero(mask(pc.equal(texts, SEVERAL))).tolist(), _SEVERAL)
        meanings = {code_of(k): str(v) for k, v in self.mapping.codes.get(column.name, {}).items()}
        meanings |= dict.fromkeys(map(code_of, self.mapping.missing.get(column.name, ())), "")
        if meanings or book:
            book, results = book or Codebook(), []
            uses = (
                np.bincount(codes(cells), minlength=len(texts) + 1)[1:]
                if indexed
                else np.ones(len(texts))
            )
            reasons: Counter[str] = Counter()
            for position, text in enumerate(texts.fill_null("").to_pylist()):
                label = book.meaning(text)
                stated = meanings.get(
                    code_of(text), meanings.get(code_of(label)) if label else None
                )
                if stated is None and text in book.missing:
                    reasons[book.missing[text]] += int(uses[position])
                elif stated is None and book.closed and text and text not in book.labels:
                    faults.setdefault(position, _UNLISTED)
                results.append((label if stated is None else stated) or None)
            texts = pa.array(results, pa.string())
            if reasons := +reasons:
                self.missing[column.name] = dict(reasons)
        free = column.parser.type == "text" and not column.parser.choices
        if free and column.role == "optional" and not column.place:
            texts = pc.if_else(pc.is_in(texts, pa.array(_BLANKS)), None, texts)
        if faults:
            texts = pc.if_else(np.isin(np.arange(len(texts)), list(faults)), None, texts)
        return texts, faults

    def _type(
        self,
        column: Column,
        cells: pa.Array,
        texts: pa.Array,
        faults: dict[int, Fault],
        mapping: Mapping,
    ) -> None:
        name, indexed = column.name, pa.types.is_dictionary(cells.type)
        parser = column.parser
        if parser.scaled and name in mapping.scale:
            parser = parser.scaled(mapping.scale[name])
        parsed = parser.parse(texts, mapping)
        self.values[name] = _spread(cells, parsed.values) if indexed else parsed.values
        # Places are left to the load, which knows how they are stored already.
        named = column.parser is TEXT and not column.place
        if named and (changes := respellings([self.values[name]])):
            self.values[name] = respelt(self.values[name], changes)
            self.notes.append(
                Message(
                    "In {column}, read {changes}.",
                    code="value.respelt",
                    column=name,
                    changes=Quoted(described(changes)),
                )
            )
        self.notes += [
            Message("{column} {note}", code=Message(note).code or "text", column=name, note=note)
            for note in parsed.notes
        ]
        for doubt in parsed.doubts:
            self.warn(name, doubt)
        if parsed.settled:
            self.settled[name] = parsed.settled
        faults = faults | parsed.faults
        for fault in dict.fromkeys(faults.values()):
            faulty = np.zeros(len(texts), dtype=bool)
            faulty[[position for position, why in faults.items() if why == fault]] = True
            condition = pa.array(faulty).take(cells.indices) if indexed else pa.array(faulty)
            reason = fault.reason(left_blank=not column.essential)
            self.flag(condition, "error" if column.essential else "warning", name, reason, cells)

    def remarks(self) -> list[str]:
        """What a user should know of how the values were read."""
        settled = [
            Message(
                "{column} is read with {settings}, as the values suggest.",
                code="value.settled",
                column=name,
                settings=[f"{setting} = {value!r}" for setting, value in how.items()],
            )
            for name, how in self.settled.items()
        ]
        missing = [
            Message(
                "{column} is missing by code: {reasons}.",
                code="value.missing_by_code",
                column=name,
                reasons=[
                    Message("{n} {why}", code="value.missing_reason", n=People(n), why=why)
                    for why, n in reasons.items()
                ],
            )
            for name, reasons in self.missing.items()
        ]
        return [*settled, *missing, *self.notes]


def _not_left_blank(reason: str) -> str:
    values = Message(reason).values
    return Fault(**values).reason(left_blank=False) if "problem" in values else reason


def _spread(cells: pa.DictionaryArray, values: pa.Array) -> pa.Array:
    """Give each row the value of its text, sharing the indices where no two texts merge."""
    if pa.types.is_string(values.type) and pc.count_distinct(values).as_py() == len(values):
        return pa.DictionaryArray.from_arrays(cells.indices, values, safe=False)
    return recoded(cells, values)
