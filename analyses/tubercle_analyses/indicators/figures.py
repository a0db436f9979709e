"""The charts of one place's page."""

from collections.abc import Iterator

import numpy as np

from tubercle.plugin import Figure, charts, colours, number, paragraph, who
from tubercle_analyses.indicators import cells
from tubercle_analyses.indicators.definitions import ADULTS, CHILDREN, SEXES, subgroup
from tubercle_analyses.indicators.stored import Figures, Stored

_MOST_PERIODS, _MOST_COHORTS, _MOST_IN_GRID = 20, 8, 24
_ALWAYS_DRAWN = ("notifications", "notification_rate", "treatment_success", "tpt_starts")
_SHARES = ("confirmation", "hiv_testing", "hiv_positivity", "art_coverage", "rapid_testing")
_OUTCOMES = {
    "cured_share": colours.BLUE,
    "completed_share": colours.SKY,
    "failed_share": colours.PURPLE,
    "died_share": colours.RED,
    "lost_share": colours.ORANGE,
    "not_evaluated_share": colours.GREY,
}
_CASCADES = {
    "From notification to cure": ("all_notified", "started_treatment", "cohort", "success"),
    "TB and HIV": ("notifications", "hiv_tested", "hiv_positive", "on_art"),
    "Drug resistance": (
        *("all_pulmonary_confirmed", "rifampicin_tested"),
        *("all_rifampicin_resistant", "second_line_started"),
    ),
    "Contacts": tuple(name for name in who.TABLES_ONLY if name.startswith("contacts")),
}
_STATES = {
    "Reported": {"fill": "#dcebf5"},
    "Flagged": {"fill": colours.ORANGE},
    "Not reported in full": {"fill": colours.INK},
    "Not due": {"fill": colours.WHITE, "stroke": colours.PALE},
}


def trends(stored: Stored, row: int, column: int) -> Iterator[Figure]:
    """Of the main indicators, those with targets and the programme's own."""
    for name in stored.indicators:
        if name in _ALWAYS_DRAWN or stored.has(f"{name}_target") or name in stored.own_indicators:
            yield from trend(stored, stored.figures(name), row, column)
    columns = stored.like(column)[-_MOST_PERIODS:]
    lines = [
        _line(stored, stored.figures(name), row, columns, stored.indicators[name].title, colour)
        for name, colour in zip(_SHARES, colours.PALETTE, strict=False)
        if name in stored.indicators
    ]
    if lines := [line for line in lines if np.isfinite(line.values).any()]:
        scene = charts.trend([str(stored.periods[n]) for n in columns], lines)
        alt = f"Percentages over time: {'; '.join(line.name for line in lines)}."
        yield Figure.of(scene, f"Diagnosis and HIV care (%): {stored.names[row]}", alt)


def trend(stored: Stored, figures: Figures, row: int, column: int) -> Iterator[Figure]:
    """By the kind of period under review and, if the targets are set by another, by that too."""
    ends = [stored.last_with(each[row], column) for each in (figures.settled, figures.target)]
    for last in {stored.periods[n].kind: n for n in ends if n is not None}.values():
        is_like = stored.periods[last].kind == stored.periods[column].kind
        columns = stored.like(column if is_like and figures.name == stored.base else last)
        known = np.isfinite(figures.settled[row, columns]) | figures.withheld[row, columns]
        yield from _trend(stored, figures, row, columns[int(known.argmax()) :][-_MOST_PERIODS:])


def _trend(stored: Stored, figures: Figures, row: int, columns: list[int]) -> Iterator[Figure]:
    name, parent = stored.names[row], stored.parents[row]
    own = _line(stored, figures, row, columns, name, colours.BLUE)
    low = np.where(np.isnan(own.values), np.nan, figures.low[row, columns])
    lines = [own._replace(limits=(low, figures.high[row, columns]))]
    if figures.entry.per and parent >= 0:
        lines.append(_line(stored, figures, parent, columns, stored.names[parent], colours.ORANGE))
    if figures.name == "notifications":
        redrawn = stored.figures("notifications_like_for_like").value[row, columns]
        lines.append(
            charts.Line("With the places split from or merged with it", redrawn, colours.GREEN)
        )
    lines.append(charts.Line("Target", figures.target[row, columns], colours.INK, dashed=True))
    lines = [line for line in lines if np.isfinite(line.values).any()]
    if not lines:
        return
    title = figures.entry.title + (" (%)" if figures.is_share else "")
    caption = paragraph(
        "Grey bars are 95% intervals." if np.isfinite(figures.low[row, columns]).any() else "",
        "A hollow point lacks some reports." if own.hollow.any() else "",
        "A gap is a period without a figure, not a zero." if np.isnan(own.values).any() else "",
    )
    scene = charts.trend([str(stored.periods[n]) for n in columns], lines)
    alt = f"{title} of {name} in each {stored.periods[columns[0]].noun}."
    yield Figure.of(scene, f"{title}, by {stored.periods[columns[0]].noun}: {name}", alt, caption)


def _line(
    stored: Stored, figures: Figures, row: int, columns: list[int], name: str, colour: str
) -> charts.Line:
    at = row, columns
    short = (figures.completeness[at] < 100) | stored.unfinished[at]
    return charts.Line(
        name, figures.settled[at], colour, hollow=short & np.isfinite(figures.settled[at])
    )


def pyramid(stored: Stored, row: int, column: int) -> Iterator[Figure]:
    """Of the spec's age bands or, if the data lacks them, of children and adults."""
    for bands in (stored.settings.age_bands, [CHILDREN, ADULTS]):
        if not any(stored.has("notifications", subgroup("male", band)) for band in bands):
            continue
        counts = np.array(
            [
                [stored.figures("notifications", subgroup(sex, band)).value[row] for band in bands]
                for sex in SEXES
            ]
        )
        known = np.where(np.isfinite(counts).any(axis=(0, 1)) & ~stored.unfinished[row], 1, np.nan)
        if (at := stored.last_with(known, column, years=True)) is not None:
            unknown = "A question mark is a figure that is not reported or is withheld."
            yield Figure.of(
                charts.pyramid(list(map(str, bands)), *counts[:, :, at]),
                f"Age and sex, {stored.periods[at]}: {stored.names[row]}",
                "Notifications in each age band, with males to the left and females to the right.",
                unknown if np.isnan(counts[:, :, at]).any() else "",
            )
            return


def outcomes(stored: Stored, row: int, column: int) -> Iterator[Figure]:
    success = stored.figures("treatment_success")
    if (last := stored.last_with(success.settled[row], column, years=True)) is None:
        return
    columns = [n for n in stored.like(last) if np.isfinite(success.settled[row, n])][
        -_MOST_COHORTS:
    ]
    parts = dict(_OUTCOMES)
    if not stored.has("cured_share"):
        parts = {"treatment_success": colours.BLUE} | dict(list(parts.items())[2:])
    shares = {
        stored.indicators[name].title: (stored.figures(name).value[row, columns], colour)
        for name, colour in parts.items()
        if name in stored.indicators
    }
    yield Figure.of(
        charts.shares([str(stored.periods[n]) for n in columns], shares),
        f"Treatment outcomes: {stored.names[row]}",
        "The share of each cohort that was cured, completed, failed, died or was lost.",
        "People with rifampicin resistance, and cohorts still in treatment, are left out. Any "
        "gap at the end of a bar is outcomes that are withheld or not reported.",
    )


def cascades(stored: Stored, row: int, column: int) -> Iterator[Figure]:
    """Each is for the latest period in which its last step is known."""
    for title, names in _CASCADES.items():
        steps = [stored.figures(name) for name in names if stored.has(name)]
        if len(steps) < 3:
            continue
        is_cohort = steps[-1].name == "success"
        ends = stored.figures("treatment_success") if is_cohort else steps[-1]
        if (at := stored.last_with(ends.settled[row], column, years=is_cohort)) is None:
            continue
        bars = [(s.entry.title, s.value[row, at], cells.cell(stored, s, row, at)) for s in steps]
        cohort = "The cohort leaves out rifampicin resistance, and follows people who transfer."
        yield Figure.of(
            charts.bars([bar for bar in bars if bar[2]]),
            f"{title}, {stored.periods[at]}: {stored.names[row]}",
            "; ".join(f"{name}: {number(value) or words}" for name, value, words in bars) + ".",
            paragraph(cohort * is_cohort, cells.footnotes([["", words] for *_, words in bars])),
        )


def completeness(stored: Stored, units: list[int], column: int) -> Iterator[Figure]:
    if not (units and stored.has("flags")):
        return
    columns = stored.like(column)[-16:]
    flags, received = (
        stored.figures(name).value[np.ix_(units, columns)] for name in ("flags", "reports_received")
    )
    states = np.select([np.isnan(received), received < 100, flags > 0], [3, 2, 1], 0)
    trouble = np.nansum(flags, axis=1) + 10 * (received < 100).sum(axis=1)
    shown = sorted(np.argsort(-trouble, kind="stable")[:_MOST_IN_GRID])
    names, periods = [stored.names[units[n]] for n in shown], [stored.periods[n] for n in columns]
    worst = f"These are the {len(shown)} of {len(units):,} places with most to review."
    yield Figure.of(
        charts.grid(names, list(map(str, periods)), states[shown], _STATES),
        "Completeness and flags",
        f"For each place and {periods[0].noun}, whether it reported and whether a check failed.",
        worst if len(shown) < len(units) else "",
    )
