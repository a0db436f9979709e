"""Signs that the rows are for other periods than they seem to be."""

import re
from datetime import date

from tubercle.plugin import YEAR, Message, Period, Quoted
from tubercle_etl.objections.reading import Objection, Reading
from tubercle_etl.values.calendars import NEPALI, recent_in
from tubercle_etl.values.dates import is_numeric_date
from tubercle_etl.values.parser import either
from tubercle_etl.values.periods import (
    could_span_years,
    fiscal_or_month,
    is_in_fiscal_year,
    joined,
    lacks_year,
    part_of_year,
    period_of,
)
from tubercle_etl.values.words import header_words, phrases, simplified, tokens, words

_WEEK, _YEAR = words("week"), words("year")
_PARTS = {kind: words(kind) for kind in ("quarter", "month", "half_year")}
_A_WEEK = re.compile(r"(?i)((19|20)\d\d\W?)?[a-z ]{0,8}([0-4]?\d|5[0-3])(\.0)?")
_LONGEST_PERIOD = 7  # words, as in "January 2023 to March 2023"
_LONG_AGO = 25  # years


def weeks(reading: Reading) -> Objection | None:
    """A week is part of no month exactly, and one alone would pass for its whole period."""
    mapping, own = reading.mapping, reading.header(reading.of_kind("period"))
    named = dict(reading.unused) if reading.flows else {}
    if own and not (mapping.period_type or mapping.period_format or mapping.codes.get("period")):
        named[own] = set(header_words(own))
    for header, parts in named.items():
        cells = reading.sample(header) if not parts.isdisjoint(_WEEK) and len(parts) < 4 else []
        if cells and all(map(_A_WEEK.fullmatch, cells)):
            message = Message(
                'the column "{header}" gives weeks, and a week would be stored as a whole period. '
                "Add up whole periods with add_up, or give each week its month under "
                "[codes.period]; if the column does not date the rows, list it in `ignore`.",
                code="period.weeks",
                header=Quoted(header),
            )
            return Objection(message, [{"add_up": [header]}, {"ignore": [header]}])
    return None


def fiscal_years(reading: Reading) -> Objection | None:
    """Under a header that says year, 2011-12 is no December."""
    header, mapping = reading.header(reading.of_kind("period")), reading.mapping
    if header and not (mapping.year_starts or mapping.period_type or "period" in mapping.codes):
        cells = reading.texts("period")
        if cells and all(map(is_in_fiscal_year, cells)):
            message = Message(
                "{cell} is part of a fiscal year. Give that year's first month as year_starts "
                "in the mapping.",
                code="period.part_of_financial_year",
                cell=Quoted(cells[0]),
            )
            return Objection(message, [{"year_starts": month} for month in (4, 7, 10)])
        if cells and all(map(could_span_years, cells)) and set(header_words(header)) & set(_YEAR):
            doubt = fiscal_or_month(cells[0])
            return Objection(doubt.message, doubt.offers)
    return None


def finer_column(reading: Reading) -> Objection | None:
    """A column of quarters or months, under an unfamiliar header, beside one of years."""
    if not (year := _header_of_years(reading)):
        return None
    for header, parts in reading.unused.items():
        said = next((kind for kind, names in _PARTS.items() if not parts.isdisjoint(names)), None)
        cells = reading.sample(header)
        if not cells or not (said or all(map(lacks_year, cells))):
            continue
        periods = [period_of(joined("2000", cell, said) or "") for cell in cells]
        if len(kinds := {period.kind if period else None for period in periods} - {"year"}) != 1:
            continue
        if kind := kinds.pop():
            offer = {"columns": {"period": {"year": year, kind: header}}}
            message = Message(
                'Read "{header}" as the {kind} of each row\'s year. If it is not, list it in '
                "`ignore` in the mapping.",
                code="period.finer_column",
                header=Quoted(header),
                kind=kind.replace("_", "-"),
            )
            return Objection(message, [offer], "settle")
    return None


def finer_title(reading: Reading) -> Objection | None:
    """A title or a sheet's name that gives the quarter or month of rows that give only the year."""
    sheet, years = reading.headers.sheet, set(map(period_of, reading.texts("period"))) - {None}
    if len(years) != 1 or not _header_of_years(reading) or reading.mapping.period_type == "year":
        return None
    year = next(period.year for period in years if period)
    titles = [*sheet.titles, sheet.name or ""]
    found = {p: title for title in titles for p in _periods_in(title, year) if p.months < YEAR}
    if not found:
        return None
    period, title = next(iter(found.items()))
    offers = [{"constants": {period.kind: period.season}}, {"period_type": "year"}]
    values = {"title": Quoted(title), "period": period, "kind": period.kind, "n": period.season}
    if len(found) == 1 and not re.search(phrases("so_far"), simplified(title)):
        text = (
            'Took the period {period} from the title "{title}". If the rows are for the whole '
            'year, set period_type = "year" in the mapping.'
        )
        return Objection(Message(text, code="period.from_title", **values), offers, "settle")  # type: ignore[arg-type]
    text = (
        'the rows give only a year, and the title "{title}" may mean part of it. Say which in the '
        'mapping, as constants = {{ {kind} = {n} }} or period_type = "year".'
    )
    # A day on which a table was printed says nothing, once its year is over.
    return Objection(Message(text, code="period.title_differs", **values), offers, "warn")  # type: ignore[arg-type]


def other_calendar(reading: Reading) -> Objection | None:
    """Days of registration that are decades away, and recent in another calendar."""
    dated = next(
        (c for c in reading.columns if c.parser.type == "date" and c.role != "input"), None
    )
    if reading.mapping.calendar or reading.mapping.date_format or not dated:
        return None
    cells, now = list(filter(is_numeric_date, reading.texts(dated.name))), date.today().year
    numbers = [re.findall(r"\d+", simplified(cell))[:3] for cell in cells]
    written = [
        max(each, key=lambda n: (len(n) == 4, int(n) > 32, n is each[-1])) for each in numbers
    ]
    if not written or any(
        len(year) == 4 and int(year) > now + NEPALI.ahead + 1 for year in written
    ):
        return None
    is_far = all(
        int(year) > now + 1 if len(year) == 4 else (now + 1 - int(year)) % 100 > _LONG_AGO
        for year in written
    )
    if not (is_far and (calendars := recent_in(map(int, written)))):
        return None
    names = [*(each.name for each in calendars), "gregorian"]
    message = Message(
        "the dates of {column}, such as {cell}, are decades from today, and may be {title}. Set "
        "calendar in the mapping, to one of: {names}.",
        code="date.other_calendar",
        column=dated.name,
        cell=Quoted(cells[0]),
        title=" or ".join(each.title for each in calendars),
        names=[f'"{name}"' for name in names],
    )
    return Objection(message, either("calendar", *names))


def _header_of_years(reading: Reading) -> str | None:
    """The header of a table's periods, if it counts cases and they are all years."""
    periods = list(filter(None, map(period_of, reading.texts("period"))))
    are_years = periods and all(period.kind == "year" for period in periods)
    return reading.header(reading.of_kind("period")) if reading.flows and are_years else None


def _periods_in(title: str, year: int) -> list[Period]:
    """The periods of one year that a title names, each by the longest run of words that does."""
    found, parts = [], tokens(title)
    start = 0
    while start < len(parts):
        for end in range(min(start + _LONGEST_PERIOD, len(parts)), start, -1):
            text = " ".join(parts[start:end])
            dated = period_of(text)
            # Alone, "may" and "mar" are as often other words as they are months.
            is_whole = end - start == len(parts) or (end - start > 1 and part_of_year(text))
            if period := dated or (period_of(f"{text} {year}") if is_whole else None):
                found += [period] if period.year == year else []
                start = end - 1
                break
        start += 1
    return found
