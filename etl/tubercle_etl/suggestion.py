"""Drafting a mapping for a file. Cells are quoted only from columns that would be loaded."""

import json
import re
from collections.abc import Mapping as Values, Sequence
from contextlib import suppress
from difflib import SequenceMatcher
from typing import Any

import pyarrow as pa

from tubercle.plugin import CASE_TYPES, Matching, TubercleError, fold, listed
from tubercle_etl.cells import distinct
from tubercle_etl.column import Column
from tubercle_etl.headers import Headers
from tubercle_etl.mapping import Mapping
from tubercle_etl.objections.reading import Objection
from tubercle_etl.readers.layout import LEVELS
from tubercle_etl.readers.sheet import Sheet
from tubercle_etl.reshape import reshaped
from tubercle_etl.rows import Rows
from tubercle_etl.strays import drop_strays
from tubercle_etl.values.parser import Ambiguous, Offer
from tubercle_etl.values.periods import lacks_year
from tubercle_etl.values.words import PERIOD_PARTS

_MOST_CODES = 20
_LIKENESS = 0.75
_GUIDE = (
    "# Settings go above [columns]. Those for each column are written as in",
    "# constants = { year = 2022 } or scale = { population = 1000 }.",
)
# Never offered, however like "place name" they look.
_PERSONAL = re.compile(r"^(patient|first|last|full|sur|pre)?(names?|nom|nome)$|phone|add?ress")


class Examination:
    """What a file gives under a mapping, and what is still to be decided."""

    def __init__(self, sheet: Sheet, file: str, columns: Sequence[Column], mapping: Mapping):
        self.columns, self.mapping = columns, mapping.or_else(sheet.declared)
        self.headers = Headers(reshaped(sheet, file, columns, self.mapping), file, self.mapping)
        self.clashes: dict[str, str] = {}
        for column in columns:
            try:
                Headers(self.headers.sheet, file, self.mapping).cells([column], "")
            except TubercleError as error:
                self.clashes[column.name] = str(error).replace(" Nothing was loaded.", "")
        cells = self.headers.cells([c for c in columns if c.name not in self.clashes], "default")
        self.levels = wide_levels(self.headers, columns)
        self.guesses = _guesses([c for c in columns if c.name not in cells], self.headers)
        dated = any(column.parser.type == "date" for column in columns if column.name in cells)
        self.supplied = {*cells, *["period"] * dated}

        self.rows = rows = Rows(self.headers.sheet.lines, self.mapping)
        self.doubts: list[tuple[str, Sequence[Offer]]] = []
        for column in (column for column in columns if column.name in cells):
            book = self.headers.sheet.codebooks.get(self.headers.origins.get(column.name, ""))
            try:
                rows.parse(column, cells[column.name], book)
            except Ambiguous as doubt:
                self.doubts.append((f"{column.name}: {doubt}", doubt.offers))
        # Totals and footnotes need no codes. A second table is for the load to refuse.
        with suppress(TubercleError):
            drop_strays(rows, [c for c in columns if c.name in rows.values], self.headers, file)
        self.doubts += [(str(doubt), doubt.offers) for _, doubt in rows.doubts]

    def is_open(self, column: Column) -> bool:
        """Whether a header is still to be found for a column."""
        is_wide = self.levels and (
            column.role == "count" or column.name in {*self.supplied, *self.levels}
        )
        return not is_wide and column.name not in (
            *self.mapping.constants,
            *self.mapping.wide_names,
        )

    def unread(self, column: Column) -> list[str]:
        """The cells of a column of codes that are not understood, if they are few."""
        rows = self.rows
        if not (column.parser.choices and column.name in rows.texts):
            return []
        # A column that could not be typed at all has every cell still to explain.
        texts = rows.texts[column.name]
        is_typed = column.name in rows.values
        unread = distinct(texts.filter(rows.flagged(column.name)) if is_typed else texts)
        return sorted(unread) if len(unread) <= _MOST_CODES else []

    def _may_have_a_column_for_each_type(self) -> bool:
        if self.mapping.wide:
            return isinstance(self.mapping.wide, dict) and "case_type" in self.mapping.wide_names
        return any(c.name == "case_type" and c.name not in self.supplied for c in self.columns)

    def matching(self, objected: Sequence[Objection]) -> Matching:
        origins = self.headers.origins
        doubts = [
            (str(o.message), o.offers) for o in objected if o.verdict != "settle"
        ] + self.doubts
        if self.levels:
            text = "It looks like a table with a column for each " + " and ".join(
                filter(None, self.levels)
            )
            doubts.append((f"{text.replace('_', ' ')}.", [{"wide": self.levels}]))
        return Matching(
            [
                header
                for header in filter(None, self.headers.sheet.headers)
                if header in origins.values() or not _PERSONAL.search(fold(header))
            ],
            [
                {"name": c.name, "comment": c.comment, "origin": origins.get(c.name)}
                | {
                    "guess": self.guesses.get(c.name),
                    "needed": c.needed and c.name not in self.supplied - origins.keys(),
                }
                for c in self.columns
                if c.name in origins or self.is_open(c)
            ],
            {
                c.name: (cells, list(c.parser.choices))
                for c in self.columns
                if (cells := self.unread(c))
            },
            [(text, list(map(dict, offers))) for text, offers in doubts if offers],
            list(CASE_TYPES) if self._may_have_a_column_for_each_type() else [],
            float(self.rows.flagged().mean()) if len(self.rows.lines) else 0,
        )


def suggest_mapping(
    found: Examination, file: str, given: Values[str, Any], objected: Sequence[Objection]
) -> str:
    """Write what `given` says, with a comment on each thing that is still to be decided."""
    headers = found.headers
    top = [f"# A mapping for {file}. Remove the # from the lines that you want, and edit them."]
    top += [
        f"{name} = {_toml(value)}"
        for name, value in given.items()
        if name not in ("columns", "codes")
    ]
    if found.levels:
        top += [f"wide = {_toml(found.levels)}  # what the levels of the other headers stand for"]
    named = ["", "[columns]"]
    for objection in objected:
        own, of_columns = _offered(objection.offers)
        (named if of_columns else top).append(f"# {objection.message}")
        top, named = top + own, named + of_columns
    for column in found.columns:
        named += [f"# {found.clashes[column.name]}"] if column.name in found.clashes else []
        if origin := given.get("columns", {}).get(column.name):
            named.append(f"{column.name} = {_toml(origin)}")
        elif header := headers.origins.get(column.name):
            named.append(f'# {column.name} is read from "{header}".')
        elif found.is_open(column):
            need = "Needed. " if column.needed and column.name not in found.supplied else ""
            guess = _toml(found.guesses.get(column.name, ""))
            named.append(f"# {column.name} = {guess}  # {need}{column.comment}")
    top += [line for text, offers in found.doubts for line in (f"# {text}", *_offered(offers)[0])]
    stated = given.get("codes", {})
    codes = [
        line
        for c in found.columns
        for line in _code_lines(c, found.unread(c), stated.get(c.name, {}))
    ]
    unused = (
        f"# Not loaded: {listed(headers.ignored(), most=200)}."
        if headers.sheet.headed
        else f"# {headers.describe()}"
    )
    lines = [*dict.fromkeys(top), *named, *(["", unused] if headers.ignored() else []), *codes]
    lines += ["", *_GUIDE]
    lines += [f"#   {name}: {field.description}" for name, field in Mapping.model_fields.items()]
    return "".join(" ".join(line.splitlines()) + "\n" for line in lines)


def _offered(offers: Sequence[Offer]) -> tuple[list[str], list[str]]:
    """Some settings as lines to uncomment: those that go at the top, and those under [columns]."""
    settings = [(name, value) for offer in offers for name, value in offer.items()]
    top = [
        f"# {name}.{column} = {_toml(each)}" if column else f"# {name} = {_toml(each)}"
        for name, value in settings
        if name != "columns"
        for column, each in (value.items() if name == "codes" else [("", value)])
    ]
    columns = (each for name, value in settings if name == "columns" for each in value.items())
    return top, [f"# {column} = {_toml(source)}" for column, source in columns]


def wide_levels(headers: Headers, columns: Sequence[Column]) -> list[str]:
    """If the unused headers are periods, sexes or ages, give the `wide` that would read them."""
    if not any(c.role == "count" and c.name not in headers.origins for c in columns):
        return []
    unused = [headers.sheet.headers[position].split(LEVELS) for position in headers.unused()]
    # A column of years leaves the months or quarters to the headers.
    given = {n for n, header in headers.origins.items() if fold(header) not in PERIOD_PARTS["year"]}
    keys = [c for c in columns if c.name in {"period", "sex", "age_band"} - given]
    names = []
    for level in range(-max(map(len, unused), default=0), 0):
        texts = pa.array([parts[level] for parts in unused if len(parts) >= -level])
        fitting = (column.name for column in keys if _reads_most(column, texts))
        names.append(
            next(fitting, "case_type" if any(c.name == "case_type" for c in columns) else "")
        )
    return names if {key.name for key in keys}.intersection(names) else []


def _reads_most(column: Column, texts: pa.Array) -> bool:
    if column.name == "period" and sum(map(lacks_year, texts.to_pylist())) * 2 > len(texts):
        return True
    try:
        values = column.parser.parse(texts, Mapping()).values.drop_null()
    except Ambiguous:
        return False
    return len(values.unique()) > 1 and len(values) * 2 > len(texts)


def _guesses(columns: Sequence[Column], headers: Headers) -> dict[str, str]:
    """Pair columns with unused headers that look like them, the closest pairs first."""

    def likeness(column: Column, form: str) -> float:
        return max(
            max(
                SequenceMatcher(None, form, name).ratio(),
                _LIKENESS * (len(name) > 2 and name in form),
            )
            for name in column.headers
        )

    unused = [headers.sheet.headers[position] for position in headers.unused()[:300]]
    unused = [header for header in unused if not _PERSONAL.search(fold(header))]
    pairs = [(likeness(c, fold(header)), c.name, header) for c in columns for header in unused]
    guesses: dict[str, str] = {}
    for score, name, header in sorted(pairs, key=lambda pair: -pair[0]):
        if score >= _LIKENESS and header not in guesses.values():
            guesses.setdefault(name, header)
    return guesses


def _code_lines(column: Column, unread: Sequence[str], stated: Values[str, Any]) -> list[str]:
    lines = [f"{_toml(cell)} = {_toml(meaning)}" for cell, meaning in stated.items()]
    if unread:
        lines.append(f'# One of {", ".join(column.parser.choices)}; or "" for not recorded.')
        lines += [f'# {_toml(text)} = ""' for text in unread]
    return ["", f"[codes.{column.name}]", *lines] if lines else []


def _toml(value: object) -> str:
    if isinstance(value, dict):
        return "{ " + ", ".join(f"{_toml(k)} = {_toml(v)}" for k, v in value.items()) + " }"
    if isinstance(value, list):
        return f"[{', '.join(map(_toml, value))}]"
    return json.dumps(value, ensure_ascii=False, default=str)
