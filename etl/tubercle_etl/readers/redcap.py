"""REDCap's raw exports, read with their data dictionary."""

import csv
import io
import re
from collections import defaultdict
from collections.abc import Mapping as Values, Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
import pyarrow as pa
import pyarrow.compute as pc

from tubercle.plugin import Message, TubercleError, suggest
from tubercle_etl.cells import Mask, distinct, is_among, is_blank, plain
from tubercle_etl.mapping import Mapping
from tubercle_etl.readers.delimited import read_delimited
from tubercle_etl.readers.layout import Wanted
from tubercle_etl.readers.records import agreed, record_numbers
from tubercle_etl.readers.sheet import Codebook, Lazy, Sheet
from tubercle_etl.readers.source import Source

_EVENT, _FORM, _INSTANCE = "redcap_event_name", "redcap_repeat_instrument", "redcap_repeat_instance"
_BOX = "___"
# The missing-data codes that REDCap offers. A project's own go under `missing` in the mapping.
_MISSING = {
    "NI": "no information",
    "INV": "invalid",
    "UNK": "unknown",
    "NASK": "not asked",
    "ASKU": "asked but unknown",
    "NAV": "temporarily unavailable",
    "MSK": "masked",
    "NA": "not applicable",
    "NAVU": "not available",
    "NP": "not present",
    "OTH": "other",
}
# Those that no project would use as an answer of its own, as it might NA or OTH.
_SURELY_MISSING = ("UNK", "NASK", "ASKU", "NAV", "NAVU", "MSK", "INV")
_FIXED_CHOICES = {"yesno": {"1": "yes", "0": "no"}, "truefalse": {"1": "true", "0": "false"}}
# Each column of a dictionary, as the web page and as the API name it.
_DICTIONARY_COLUMNS = (
    ("Variable / Field Name", "field_name"),
    ("Form Name", "form_name"),
    ("Field Type", "field_type"),
    ("Field Label", "field_label"),
    ("Choices, Calculations, OR Slider Labels", "select_choices_or_calculations"),
    ("Text Validation Type OR Show Slider Number", "text_validation_type_or_show_slider_number"),
)


@dataclass(frozen=True)
class _Field:
    name: str
    form: str
    type: str
    label: str
    choices: str
    validation: str

    @property
    def labels(self) -> dict[str, str]:
        if self.type not in ("radio", "dropdown", "checkbox"):
            return _FIXED_CHOICES.get(self.type, {})
        pairs = (choice.partition(",") for choice in self.choices.split("|"))
        return {code.strip(): label.strip() for code, _, label in pairs}


def is_redcap(sheet: Sheet) -> bool:
    return any(re.search(r"^redcap_|\w_complete$|\w___\w", header) for header in sheet.headers)


def are_records(items: list[Any]) -> bool:
    """Whether a JSON list is as the API gives records: flat, and each with the same fields."""
    flat = all(
        isinstance(i, dict) and not any(isinstance(v, dict | list) for v in i.values())
        for i in items
    )
    return flat and len({tuple(item) for item in items}) == 1


def dictionary_csv(fields: Sequence[Values[str, Any]]) -> bytes:
    """The API's metadata, as the file that the web page gives."""
    text = io.StringIO()
    writer = csv.DictWriter(text, [name for _, name in _DICTIONARY_COLUMNS], extrasaction="ignore")
    writer.writeheader()
    writer.writerows(fields)
    return text.getvalue().encode()


def read_redcap(sheet: Sheet, source: Source, mapping: Mapping) -> Sheet:
    """Give a row for each record, or for each instance of the mapping's `repeat`."""
    found = _dictionary(sheet, source, mapping)
    if found:
        dictionary, fields = found
        sheet = _described(sheet, fields)
        sheet.reading["dictionary"] = dictionary.fingerprint()
        sheet.notes.append(
            Message(
                "Read as a REDCap export, with {file}.",
                code="redcap.read_with",
                file=dictionary.name,
            )
        )
    else:
        fields = {}
        sheet.codebooks |= {
            header: Codebook(missing=_MISSING)
            for header in sheet.headers[1:]
            if _is_coded(sheet, header)
        }
    sheet = _without_unanswered_boxes(sheet, _forms(sheet.headers, fields))
    if mapping.repeat:
        return _instances(sheet, source.name, mapping.repeat)
    if _EVENT in sheet.headers or _INSTANCE in sheet.headers:
        sheet.declared["one_row_per"] = sheet.headers[:1]
    return sheet


def _is_coded(sheet: Sheet, header: str) -> bool:
    """Whether a column is numbers, but for missing codes."""
    cells = set(distinct(sheet[header]))
    rest = cells - _MISSING.keys()
    return rest != cells and bool(rest) and all(re.fullmatch(r"[\d.,:/ -]+", cell) for cell in rest)


def _dictionary(
    sheet: Sheet, source: Source, mapping: Mapping
) -> tuple[Source, dict[str, _Field]] | None:
    """The dictionary that the mapping names, or else the one beside the file that fits it."""
    if mapping.dictionary:
        file = source.companion(mapping.dictionary, "dictionary")
        if not (fields := _fields(file)):
            raise TubercleError(
                "{file} is not a REDCap data dictionary.",
                code="redcap.not_a_dictionary",
                file=file.name,
            )
        return file, fields
    names = {
        h.split(_BOX)[0]
        for h in sheet.headers
        if not re.search("^redcap_|_(complete|timestamp)$", h)
    }
    files = (
        each for each in source.siblings() if re.search(r"dictionary.*\.csv$", each.name.lower())
    )
    fitting = [(file, fields) for file in files if names <= (fields := _fields(file)).keys()]
    if any(fields != fitting[0][1] for _, fields in fitting):
        raise TubercleError(
            "Several REDCap dictionaries beside {file} fit it. Name one in the mapping, "
            'as in dictionary = "{last}".',
            code="redcap.several_dictionaries",
            file=source.name,
            last=fitting[-1][0].name,
        )
    return fitting[0] if fitting else None


def _fields(file: Source) -> dict[str, _Field]:
    sheet = read_delimited(file, Mapping(header_rows=[1]), Wanted())
    headers = [sheet.find(*names) for names in _DICTIONARY_COLUMNS]
    if not all(headers[:3]):
        return {}
    blank = [""] * len(sheet.lines)
    columns = [plain(sheet[h]).fill_null("").to_pylist() if h else blank for h in headers]
    return {row[0]: _Field(*row) for row in zip(*columns, strict=True)}


def _described(sheet: Sheet, fields: dict[str, _Field]) -> Sheet:
    for header in sheet.headers[1:]:
        if field := fields.get(header):
            sheet.aliases[header] = [field.label]
            labels = field.labels
            # An export of labels rather than codes has the labels in its cells.
            labels = {label: label for label in labels.values()} | labels
            free = not (labels or field.validation or field.type == "calc")
            codes = _SURELY_MISSING if free else _MISSING
            missing = {code: _MISSING[code] for code in codes if code not in labels}
            sheet.codebooks[header] = Codebook(labels, missing, closed=bool(labels))
    return sheet


def _forms(headers: list[str], fields: dict[str, _Field]) -> dict[str, list[str]]:
    """Each form's columns. Without a dictionary, a form ends at its `_complete` column."""
    forms: dict[str, list[str]] = defaultdict(list)
    form = ""
    for header in reversed(headers[1:]):
        field = fields.get(header.split(_BOX)[0])
        if not field and header.endswith("_complete"):
            form = header.removesuffix("_complete")
        elif field and field.type != "calc":
            forms[field.form].append(header)
        elif not field and not re.search("^redcap_|_timestamp$", header):
            forms[form].append(header)
    return forms


def _without_unanswered_boxes(sheet: Sheet, forms: dict[str, list[str]]) -> Sheet:
    """Blank the zeros that REDCap writes for the checkboxes of a form that nobody opened."""
    changes = {}
    for form, headers in forms.items():
        boxes = [header for header in headers if _BOX in header]
        if not boxes:
            continue
        ticks = {box: is_among(sheet[box], [1, "checked"]) for box in boxes}
        signs = [*ticks.values(), *(~is_blank(sheet[h]) for h in headers if h not in ticks)]
        if f"{form}_complete" in sheet.headers:
            signs.append(is_among(sheet[f"{form}_complete"], [1, 2, "unverified", "complete"]))
        for box in boxes:
            # A ticked missing code, as in sym___unk, leaves the field's other boxes unanswered.
            unknown = (
                ticks.get(f"{box.split(_BOX)[0]}{_BOX}{code.lower()}")
                for code in ("NI", *_SURELY_MISSING)
            )
            unanswered: Mask = np.logical_or.reduce(
                [~np.logical_or.reduce(signs), *(each for each in unknown if each is not None)]
            )
            changes[box] = pc.if_else(unanswered & ~ticks[box], None, plain(sheet[box]))
    return sheet.with_columns(changes)


def _instances(sheet: Sheet, name: str, repeat: str) -> Sheet:
    """A row for each event or each instance of a form, with what holds for its whole record."""
    known = distinct(sheet[_FORM]) if _FORM in sheet.headers else []
    if _EVENT in sheet.headers:
        known.append("events")
    if repeat not in known:
        raise TubercleError(
            '{file} has no repeating form "{form}". {hint}',
            code="redcap.no_repeat",
            file=name,
            form=repeat,
            hint=suggest(repeat, known),
        )
    single = is_blank(sheet[_FORM]) if _FORM in sheet.headers else np.ones(len(sheet.lines), bool)
    rows = np.flatnonzero(single if repeat == "events" else is_among(sheet[_FORM], [repeat]))
    records = record_numbers(sheet.columns[0])
    firsts = np.unique(records, return_index=True)[1]

    def column(position: int) -> pa.Array:
        cells = plain(sheet.columns[position])
        # Only what is asked at a record's first event, and at no other, holds for them all.
        if repeat == "events" and not np.isin(np.flatnonzero(~is_blank(cells)), firsts).all():
            return cells.take(rows)
        return pc.coalesce(cells.take(rows), agreed(cells, records, single).take(records[rows]))

    return replace(sheet, columns=Lazy(len(sheet.headers), column), lines=sheet.lines.take(rows))
