"""The tables of one place's page."""

from collections.abc import Iterator

import numpy as np

from tubercle.plugin import Address, Link, Run, Table, capitalised, heading, number, paragraph
from tubercle_analyses.indicators import cells
from tubercle_analyses.indicators.outcomes import OUTCOMES
from tubercle_analyses.indicators.reasons import Reason, is_due
from tubercle_analyses.indicators.stored import Figures, Stored

_RECENT, _MOST_TO_VISIT, _MOST_REASONS, _MOST_ROWS = 5, 8, 3, 1_000
_BY_PLACE = {
    "notification_rate": "Rate",
    "treatment_success": "Success",
    "confirmation": "Confirmed",
    "hiv_testing": "HIV tested",
    "art_coverage": "On ART",
}
_PREVENTION = {
    "tpt_starts": "Started",
    "tpt_ongoing": "Still running",
    "tpt_completed": "Completed",
    "tpt_completion": "Completion",
}


def key_figures(stored: Stored, row: int, column: int) -> Table:
    counts, tiles = stored.figures(stored.base), []
    period, at = stored.periods[column], (row, column)
    marks = "as reported" if counts.completeness[at] < 100 else ""
    if np.isfinite(counts.value[at]) or counts.withheld[at]:
        tiles.append([f"{counts.entry.title}, {period}", _bare(stored, counts, *at), marks])
    if change := cells.change(stored, counts, *at):
        now, before = cells.compared(stored, counts, *at)
        tiles.append(
            ["Against a year earlier", change, f"{number(before)} to {number(now)}, like for like"]
        )
    # Targets are often set by the year, and are judged only once their period is whole.
    aimed = stored.last_with(np.where(stored.unfinished[row], np.nan, counts.target[row]), column)
    if aimed is not None and (reached := cells.percent(cells.achievement(counts, row, aimed))):
        against = f"{number(counts.value[row, aimed])} of {number(counts.target[row, aimed])}"
        tiles.append([f"Of the target for {stored.periods[aimed]}", reached, against])
    for name in ("notification_rate", "treatment_success"):
        figures = stored.figures(name)
        last = stored.last_with(figures.settled[row], column, years=figures.is_share)
        if last is not None and (figures.is_share or last == column):
            note = f"the cohort of {stored.periods[last]}" if figures.is_share else _scale(stored)
            target = cells.amount(figures, figures.target[row, last])
            note += f"; the target is {target}" if target else ""
            tiles.append([figures.entry.title, _bare(stored, figures, row, last), note])
    if received := cells.percent(stored.figures("reports_received").value[at]):
        late = len(_late(stored, row, column))
        tiles.append(["Reports received", received, f"{late:,} to follow up" if late else ""])
    title = f"{stored.names[row]}, {period.label}"
    return Table.of(title, ["Figure", "Value", "Note"], tiles, tiles=True)


def _bare(stored: Stored, figures: Figures, row: int, column: int) -> str:
    text = cells.cell(stored, figures, row, column)
    return Link(text.rstrip("*†"), getattr(text, "address", None))


def _scale(stored: Stored) -> str:
    return "per year" if stored.settings.annualise else "for the period alone"


def look_first(stored: Stored, found: dict[int, list[Reason]], row: int, column: int) -> Table:
    inside = set(stored.units(row) or [row])
    lines = [
        [cells.place_link(stored, unit, column), " ".join(c.reason for c in own[:_MOST_REASONS])]
        for unit, own in found.items()
        if unit in inside
    ]
    caption = "These are reasons to ask, and not verdicts: a fall may be in reporting or in TB."
    if len(lines) > _MOST_TO_VISIT:
        caption += f" They are the first {_MOST_TO_VISIT} of {len(lines):,} places that stand out."
    title = "Where to look first" if len(inside) > 1 else "What stands out"
    return Table.of(title, ["Place", "Why"], lines[:_MOST_TO_VISIT], caption)


def _late(stored: Stored, row: int, column: int) -> list[int]:
    received = stored.figures("reports_received").value
    return [u for u in stored.units(row) if is_due(stored, u, column) and received[u, column] < 100]


def not_reported(stored: Stored, row: int, column: int) -> Table:
    counts, received = stored.figures(stored.base), stored.figures("reports_received").value
    lines = []
    for unit in _late(stored, row, column):
        last = stored.last_with(np.where(counts.completeness[unit] == 100, 1, np.nan), column)
        parent = stored.parents[unit]
        lines.append(
            [
                cells.place_link(stored, unit, column),
                cells.place_link(stored, parent, column) if parent >= 0 else "",
                cells.percent(received[unit, column]),
                "never" if last is None else str(stored.periods[last]),
            ]
        )
    title = f"Who has not reported for {stored.periods[column]}"
    return _limited(title, ["Place", "In", "Reports received", "Last reported in full"], lines)


def overview(stored: Stored, row: int, column: int) -> Table:
    """Outcomes have a table of their own, as they come a year or two later."""
    columns, parent = stored.like(column)[-_RECENT:][::-1], stored.parents[row]
    lines = []
    for name, entry in stored.indicators.items():
        figures = stored.figures(name)
        if entry.denominator == "cohort" or (name.startswith("tpt_") and name != stored.base):
            continue
        if np.isnan(figures.value[row, columns]).all() and not figures.withheld[row, columns].any():
            continue
        lines.append(
            [
                league_link(stored, entry.title, name, column),
                *(cells.cell(stored, figures, row, n) for n in columns),
                cells.amount(figures, figures.target[row, column]),
                cells.cell(stored, figures, parent, column) if parent >= 0 and entry.per else "",
            ]
        )
    periods = [str(stored.periods[n]) for n in columns]
    headers = ["Indicator", *periods, "Target", stored.names[parent]]
    rates = f"Rates are {_scale(stored)}." if "notification_rate" in stored.indicators else ""
    caption = paragraph(rates, cells.footnotes(lines))
    return Table.of(f"Indicators: {stored.names[row]}", headers, lines, caption)


def summary(run: Run) -> Table:
    stored = Stored(run, widest_only=True)
    return overview(stored, stored.main, stored.latest)


def league_link(stored: Stored, text: str, name: str, column: int, subgroup: str = "") -> Link:
    period = "" if column == stored.latest else str(stored.periods[column])
    return Link(text, Address("league", indicator=name, period=period, subgroup=subgroup))


def leagues(stored: Stored, row: int, column: int) -> Table:
    """Every indicator at its own latest period, as the way in to its league table."""
    lines = []
    for name, entry in stored.indicators.items():
        figures = stored.figures(name)
        if (at := stored.latest_of(figures, row, column)) is not None:
            value = cells.cell(stored, figures, row, at, limits=True)
            link = league_link(stored, entry.title, name, column)
            target = cells.amount(figures, figures.target[row, at])
            lines.append(
                [
                    link,
                    str(stored.periods[at]),
                    value,
                    cells.change(stored, figures, row, at),
                    target,
                ]
            )
    headers = ["Indicator", "Period", "Value", "In a year", "Target"]
    return Table.of(
        "Every indicator, at its latest", headers, lines, cells.footnotes(lines), folded=True
    )


def by_place(
    stored: Stored, rows: list[int], holder: int, column: int, folded: bool | None = None
) -> Table:
    """Those with most cases first."""
    counts = stored.figures(stored.base)
    others = {
        title if at == column else f"{title}, {stored.periods[at]}": (stored.figures(name), at)
        for name, title in _BY_PLACE.items()
        if name in stored.indicators
        if (at := stored.latest_of(stored.figures(name), holder, column)) is not None
    }
    lines = [
        [
            cells.place_link(stored, row, column),
            cells.cell(stored, counts, row, column),
            cells.change(stored, counts, row, column),
            cells.percent(cells.achievement(counts, row, column)),
            *(cells.cell(stored, figures, row, at) for figures, at in others.values()),
        ]
        for row in sorted(rows, key=lambda row: -np.nan_to_num(counts.value[row, column], nan=-1))
    ]
    title = f"{capitalised(cells.kinds(stored, rows))}, {stored.periods[column]}"
    headers = ["Place", counts.entry.title, "In a year", "Of the target", *others]
    rates = f"Rates are per 100,000 {_scale(stored)}." if "Rate" in others else ""
    return _limited(title, headers, lines, paragraph(rates, cells.footnotes(lines)), folded)


def cohorts(stored: Stored, row: int, column: int) -> Table:
    """Each cohort at its own latest year, as resistant TB takes longer to treat."""
    names = ["cohort", "treatment_success", *(f"{name}_share" for name in OUTCOMES)]
    lines = []
    for subgroup, title in cells.COHORTS.items():
        if not stored.has("treatment_success", subgroup):
            continue
        success = stored.figures("treatment_success", subgroup)
        at = stored.last_with(success.settled[row], column, years=True)
        at = stored.last_with(success.value[row], column, years=True) if at is None else at
        if at is not None:
            figures = (cells.cell(stored, stored.figures(n, subgroup), row, at) for n in names)
            link = league_link(
                stored, title, "treatment_success", column, subgroup * (subgroup != "all")
            )
            lines.append([link, str(stored.periods[at]), *figures])
    headers = [
        "Cohort",
        "Of",
        "People",
        "Success",
        *(stored.figures(n).entry.title for n in names[2:]),
    ]
    title = f"The latest cohorts: {stored.names[row]}"
    return Table.of(title, headers, lines, cells.footnotes(lines))


def prevention(stored: Stored, row: int) -> Iterator[Table]:
    known = np.flatnonzero(np.isfinite(stored.figures("tpt_starts").value[row])).tolist()
    if not known:
        return
    shortest = min(stored.periods[n].months for n in known)
    lines = [
        [
            str(stored.periods[n]),
            *(cells.cell(stored, stored.figures(m), row, n) for m in _PREVENTION),
        ]
        for n in [n for n in known if stored.periods[n].months == shortest][:-9:-1]
    ]
    caption = "Completion is among the courses that have had time to end."
    title = f"Preventive treatment, by when it began: {stored.names[row]}"
    headers = ["Period", *_PREVENTION.values()]
    yield Table.of(title, headers, lines, paragraph(caption, cells.footnotes(lines)))


def splits(stored: Stored, row: int, column: int) -> Iterator[Table]:
    """A table for each column of `split_by`."""
    shown = [name for name in stored.indicators if name not in _BY_PLACE][:1] + list(_BY_PLACE)
    for split in stored.settings.split_by:
        lines = []
        periods = {
            name: at
            for name in dict.fromkeys([*shown, *stored.own_indicators])
            if name in stored.indicators
            if (at := stored.latest_of(stored.figures(name), row, column)) is not None
        }
        for subgroup in stored.subgroups(stored.base):
            name, _, level = subgroup.partition("=")
            counts = stored.figures(stored.base, subgroup) if name == split else None
            if counts and (np.isfinite(counts.value[row, column]) or counts.withheld[row, column]):
                figures = ((stored.figures(n, subgroup), at) for n, at in periods.items())
                lines.append([level, *(cells.cell(stored, each, row, at) for each, at in figures)])
        headers = [
            stored.indicators[name].title + ("" if at == column else f", {stored.periods[at]}")
            for name, at in periods.items()
        ]
        title = f"By {heading(split).lower()}, {stored.periods[column]}: {stored.names[row]}"
        yield _limited(title, [heading(split), *headers], lines, cells.footnotes(lines))


def to_review(stored: Stored, failed: dict[int, list[list[str]]], row: int, column: int) -> Table:
    places = [row, *stored.within(row)] if row >= 0 else stored.within(row)
    lines = [
        [cells.place_link(stored, p, column), *each] for p in places for each in failed.get(p, ())
    ]
    return _limited("Figures to review", ["Place", "Period", "Check", "Finding"], lines)


def _limited(
    title: str,
    headers: list[str],
    lines: list[list[str]],
    caption: str = "",
    folded: bool | None = None,
) -> Table:
    if len(lines) > _MOST_ROWS:
        caption += f" These are the first {_MOST_ROWS:,} of {len(lines):,} rows; an export has all."
    return Table.of(title, headers, lines[:_MOST_ROWS], caption.strip(), folded=folded)
