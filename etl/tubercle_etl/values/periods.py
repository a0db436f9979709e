"""Years, quarters and months, in one cell or in two."""

import re
from contextlib import suppress
from datetime import date, timedelta

import pyarrow as pa

from tubercle.plugin import HALF_YEAR, MONTH, PERIOD_TYPES, YEAR, Message, Period, Quoted
from tubercle_etl.mapping import Mapping
from tubercle_etl.values.calendars import (
    GREGORIAN,
    THAI,
    THAI_YEARS,
    Calendar,
    calendar_of,
    named_month,
)
from tubercle_etl.values.dates import DATE, is_numeric_date
from tubercle_etl.values.parser import Ambiguous, BadValue, Parsed, Parser, each, either, present
from tubercle_etl.values.words import meanings, months, simplified, tokens, words

_YEAR = re.compile(r"(?<!\d)((?:19|20)\d\d)(?!\d)")
_ANY_YEAR = re.compile(r"(?<!\d)((?:19|2[045])\d\d)(?!\d)|^((?:19|2[045])\d\d)(?=\d\d$)")
_WEEK = re.compile(r"(19|20)\d\d[-/]?(1[3-9]|[2-4]\d|5[0-3])")
# DHIS2 writes the fiscal year from April 2022 as 2022April.
_FISCAL = re.compile(r"\d{4}(feb|april|july|aug|sep|oct|nov)")
_TWO_YEARS = re.compile(
    r"(?:(?P<of>.*) of |(?P<before>.*?),? )??(?:e?fy ?)?"
    r"(?P<first>\d{4}) ?[-/] ?(?:\d\d?)?(?P<second>\d\d)(?:,? (?P<after>.*))?"
)
_HALF_WORDS = words("half_year")
QUARTER_WORDS = words("quarter")
_FILLERS = [words(name) for name in ("ordinal_ending", "of", "to", "year")]

_UNREAD = (
    Message("is not a period such as 2022Q3", code="period.unread"),
    Message("for another spelling, set period_format", code="period.set_format"),
)
_NO_YEAR = (
    Message("has no year", code="period.no_year"),
    Message("give one under [constants] in the mapping, as year = 2022", code="period.set_year"),
)
_NAME_IT = Message(
    "give its Gregorian name under [codes.period] in the mapping", code="period.set_name"
)
_IN_TWO_YEARS = (
    Message("is of a fiscal year, which spans two", code="period.financial_year"),
    Message("give its first month as year_starts in the mapping", code="period.set_year_starts"),
)
_STRADDLES = Message(
    "is not one of the twelve months of its calendar, so has no Gregorian match",
    code="period.no_match",
)


def period_of(text: str) -> Period | None:
    """Read a period that names its year."""
    text = re.sub(r"^(\d{4}|\d{6})[.,]0$", r"\1", simplified(text))
    # A spreadsheet may group a year's digits as it does a count's.
    text = re.sub(r"^([12])[,. ](\d{3})$", r"\1\2", text)
    with suppress(ValueError):
        return Period.parse(text)
    if _FISCAL.fullmatch(text):
        return Period.parse(text[:4] + text[4:].capitalize())
    # A range of months may give the year twice.
    if len(years := set(_YEAR.findall(text))) == 1:
        return _within(int(years.pop()), _YEAR.sub(" ", text))
    # Spreadsheets show a month as Jan-22, or in Portuguese as jan/22.
    if (match := re.fullmatch(r"([a-z]+)\.?[-/]([0-4]\d)", text)) and match[1] in months():
        return Period.of(2000 + int(match[2]), month=months()[match[1]])
    return None


def lacks_year(text: str) -> bool:
    """Whether a text is a month or a quarter of any year, as "Jan" and "Q1" are."""
    found = telling_words(text)
    return _within(2000, text) is not None or (len(found) == 1 and bool(named_month(found[0])))


def part_of_year(text: str) -> Period | None:
    """The month or quarter that a text names, whether or not it gives the year."""
    period = period_of(text) or _within(2000, text)
    return period if period and period.kind != "year" else None


def joined(year: str | None, part: str | None, kind: str | None) -> str | None:
    """Spell the period of a year's cell and another's. `kind` is what a bare number there is."""
    year, part = simplified(year or ""), (part or "").strip()
    if not part:
        return None
    if period_of(part) or _year_in(part) or is_numeric_date(part):
        return part
    if could_span_years(year):
        # Which calendar year it lies in depends on when the fiscal year starts.
        bare = {"quarter": "q", "month": "m"}.get(kind or "", "") if part.isdecimal() else ""
        return f"{bare}{part} of {year}"
    whole = period_of(year)
    number = whole.year if whole else int(year) if _ANY_YEAR.fullmatch(year) else None
    if number and (period := _within(number, part, kind)):
        return str(period)
    return f"{part} of {number or year or 'no year'}"


def could_span_years(text: str) -> bool:
    """Whether a text could be a fiscal year, as 2010-11 and FY 2010/2011 could."""
    return _fiscal_parts(text) is not None


def is_in_fiscal_year(text: str) -> bool:
    """Whether a text is a quarter or month of a year that spans two."""
    found = _fiscal_parts(text)
    return found is not None and bool(found[1])


def _fiscal_parts(text: str) -> tuple[int, str] | None:
    """The first year of such as "Q4 2024/25", and the words that stand before or after it."""
    match = _TWO_YEARS.fullmatch(simplified(text))
    if not match or (int(match["first"]) + 1) % 100 != int(match["second"]):
        return None
    part = match["of"] or match["before"] or match["after"] or ""
    return (int(match["first"]), part) if match["of"] or not part or _within(2000, part) else None


def telling_words(text: str) -> list[str]:
    """A text's numbers and words, but for such as "of" and the "st" of "1st"."""
    return [token for token in tokens(text) if not any(token in each for each in _FILLERS)]


def _year_in(text: str) -> int | None:
    match = _ANY_YEAR.search(simplified(text))
    return int(match[0]) if match else None


def _within(year: int, text: str, kind: str | None = None) -> Period | None:
    """Read a part of a year, such as "Q1", "1er trimestre", "March" or "Jan-Mar"."""
    found = telling_words(re.sub(r"(?<=\d)[.,]0+$", "", text))
    if found and len(found) <= 2 and all(token in months() for token in found):
        first, last = months()[found[0]], months()[found[-1]]
        period = Period(year * 12 + first - 1, last - first + 1)
        regular = (
            period.months in (*PERIOD_TYPES.values(), HALF_YEAR)
            and (first - 1) % period.months == 0
        )
        # In a column of quarters, "March" names the quarter's end, or its start.
        return period if regular and (kind != "quarter" or period.months > MONTH) else None
    if any(token in QUARTER_WORDS for token in found):
        kind, found = "quarter", [token for token in found if token not in QUARTER_WORDS]
    elif any(token in _HALF_WORDS or token in ("s", "h") for token in found):
        kind, found = "half_year", [t for t in found if t not in (*_HALF_WORDS, "s", "h")]
    elif found[:1] == ["m"]:
        kind, found = "month", found[1:]
    if len(found) == 1 and kind == "quarter" and found[0] in meanings("ordinal"):
        return Period.of(year, int(meanings("ordinal")[found[0]]))
    if len(found) == 1 and kind == "half_year" and meanings("ordinal").get(found[0]) in ("1", "2"):
        return Period.of(year, half=int(meanings("ordinal")[found[0]]))
    if len(found) == 1 and kind == "month" and re.fullmatch(r"0?[1-9]|1[0-2]", found[0]):
        return Period.of(year, month=int(found[0]))
    return None


def _named_in_another_calendar(text: str) -> tuple[Calendar, int, int] | None:
    """The calendar, year and month of such as "Meskerem 2014"."""
    found = sorted(telling_words(text), key=str.isdecimal)
    if len(found) == 2 and (year := _year_in(found[1])) and (named := named_month(found[0])):
        return None if named[0] is GREGORIAN else (named[0], year, named[1])
    return None


def _gregorian_month(calendar: Calendar, year: int, month: int) -> Period:
    """The month in which another calendar's begins. No two of its twelve begin in the same one."""
    if month > 12:
        raise BadValue(_STRADDLES, _NAME_IT)
    return Period.containing(calendar.day(year, month, 1), MONTH)


def _as_days(texts: list[str], mapping: Mapping) -> dict[str, date]:
    """Read dates that stand for periods. They are first or last days, which shows their order."""

    def read(settings: Mapping) -> dict[str, date]:
        days = DATE.parse(pa.array(texts, pa.string()), settings).values.to_pylist()
        return {text: day for text, day in zip(texts, days, strict=True) if day}

    try:
        return read(mapping)
    except Ambiguous as doubt:
        if doubt.setting != "date_order":
            raise
        both = [read(mapping.or_else(offer)) for offer in doubt.offers]
        if len(fitting := [days for days in both if all(d.day == 1 for d in days.values())]) != 1:
            raise
        return fitting[0]


def _type_shown(days: dict[str, date]) -> str:
    """Dates stand for months if they are months' first days, or last, and not only quarters'."""
    in_quarter = {day.month % 3 for day in days.values()}
    firsts = all(day.day == 1 for day in days.values())
    lasts = all((day + timedelta(1)).day == 1 for day in days.values())
    if (firsts and in_quarter != {1}) or (lasts and in_quarter != {0}):
        return "month"
    raise Ambiguous(
        Message(
            "{cell} is a date, and could stand for a month, a quarter or a year. "
            'Set period_type = "month", "quarter" or "year" in the mapping.',
            code="period.date",
            cell=Quoted(next(iter(days))),
        ),
        offers=either("period_type", "month", "quarter", "year"),
        setting="period_type",
    )


def fiscal_or_month(text: str) -> Ambiguous:
    return Ambiguous(
        Message(
            "{cell} could be a month or a fiscal year. If it is a month, set "
            'period_type = "month" in the mapping; if a year, give its first month as year_starts.',
            code="period.month_or_financial_year",
            cell=Quoted(text),
        ),
        offers=[*either("year_starts", 4, 7), *either("period_type", "month")],
    )


def _in_fiscal_year(text: str, starts: int) -> Period | None:
    """Read such as "2023/24", and its months and quarters. Its Q1 is its own first quarter."""
    if not (found := _fiscal_parts(text)):
        return None
    year, said = Period.fiscal(found[0], starts), found[1]
    if not (said and (part := _within(year.year, said))):
        return None if said else year
    is_named = set(tokens(said)) & months().keys()
    if is_named:
        return part if year.holds(part) else part.shifted(part.per_year)
    # A month's number could count from January or from the start of the year.
    first = year.first_month + part.first_month % YEAR
    return Period(first, part.months) if part.months > MONTH and not first % part.months else None


def _month_or_fiscal(written: list[str], mapping: Mapping) -> dict[str, Period]:
    """The cells such as 2024Sep that are months, and not DHIS2's names for fiscal years."""
    found = {text: m[1] for text in written if (m := _FISCAL.fullmatch(simplified(text)))}
    as_months = {text: Period.of(int(text[:4]), month=months()[n]) for text, n in found.items()}
    alike = [text for text in written if re.fullmatch(r"\d{4}[a-z]+", simplified(text))]
    if mapping.period_type == "month" or len({simplified(text)[4:] for text in alike}) > 1:
        return as_months
    for text, name in found.items():
        if name not in ("april", "july") and months()[name] != mapping.year_starts:
            raise fiscal_or_month(text)
    return {}


def _check_months(written: list[str]) -> None:
    """Refuse a column whose cells are months only by coincidence."""
    as_months = [text for text in written if (p := period_of(text)) and p.months == MONTH]
    if as_months and all(map(could_span_years, written)) and (written[1:] or "/" in written[0]):
        raise fiscal_or_month(as_months[0])
    weeks = [text for text in written if _WEEK.fullmatch(text) and not could_span_years(text)]
    if as_months and weeks:
        raise Ambiguous(
            Message(
                "{cell} is no month, so the column may hold weeks, which cannot be loaded. If the "
                'others are months, set period_type = "month" in the mapping.',
                code="period.month_or_week",
                cell=Quoted(weeks[0]),
            ),
            offers=either("period_type", "month"),
        )


def _stated_format(mapping: Mapping) -> re.Pattern[str] | None:
    pattern = re.escape(mapping.period_format or "")
    for code, part in (
        ("%Y", r"(?P<year>(?:19|20)\d\d)"),
        ("%q", r"(?P<quarter>\d)"),
        ("%m", r"(?P<month>\d\d?)"),
    ):
        pattern = pattern.replace(code, part, 1)
    return re.compile(pattern) if "<year>" in pattern else None


def _without_thai_year(text: str) -> str:
    year = _year_in(text)
    thai = year and year in THAI_YEARS
    return simplified(text).replace(str(year), str(year - THAI.ahead)) if year and thai else text


def _parse_periods(texts: pa.Array, mapping: Mapping) -> Parsed:
    stated, written = _stated_format(mapping), present(texts)
    calendar = calendar_of(mapping.calendar, filter(None, map(_year_in, written)))
    if not (stated or mapping.period_type or mapping.year_starts or calendar.has_own_months):
        _check_months(written)
    named_months = _month_or_fiscal(written, mapping)
    dated = [t for t in written if is_numeric_date(t) and not (stated and stated.fullmatch(t))]
    days = _as_days(dated, mapping) if dated else {}
    kind = mapping.period_type or (_type_shown(days) if days else None)
    gregorian = set(map(str, mapping.meanings))
    converted: dict[str, Calendar] = {}

    def as_written(text: str) -> Period | None:
        if stated and (match := stated.fullmatch(text)):
            return Period.of(**{name: int(part) for name, part in match.groupdict().items()})
        if mapping.year_starts and could_span_years(text) and mapping.period_type != "month":
            return _in_fiscal_year(text, mapping.year_starts)
        return named_months.get(text) or period_of(text)

    def read(text: str) -> str:
        with suppress(ValueError):
            if kind and text in days:
                return str(Period.containing(days[text], PERIOD_TYPES[kind]))
            if named := _named_in_another_calendar(text):
                converted[text] = named[0]
                return str(_gregorian_month(*named))
            period = as_written(_without_thai_year(text) if calendar is THAI else text)
            if period and (not calendar.has_own_months or text in gregorian):
                return str(period)
            if period and period.months == MONTH and not set(tokens(text)) & months().keys():
                converted[text] = calendar
                return str(_gregorian_month(calendar, period.year, period.season))
            if period:
                raise BadValue(_STRADDLES, _NAME_IT)
        if could_span_years(text):
            raise BadValue(*_IN_TWO_YEARS)
        raise BadValue(*(_NO_YEAR if lacks_year(text) else _UNREAD))

    parsed = each(texts, "text", read)
    parsed.settled = {"period_type": kind} if days and not mapping.period_type else {}
    if calendar is THAI and not mapping.calendar:
        parsed.settled["calendar"] = THAI.name
    if fiscal := [p for p in map(Period.parse, present(parsed.values)) if p.is_fiscal]:
        text = "has fiscal years, such as {year}."
        parsed.notes.append(Message(text, code="period.fiscal", year=fiscal[0].label))
    for other in dict.fromkeys(converted.values()):
        parsed.notes.append(
            Message(
                "has {calendar} months. Each is stored as the Gregorian month in which it begins.",
                code="period.converted",
                calendar=other.title,
            )
        )
    return parsed


PERIOD = Parser("text", _parse_periods, kind="period")
