"""League tables: the places of each level, in order of one indicator."""

from collections.abc import Iterator, Sequence

import numpy as np
import pandas as pd

from tubercle.plugin import (
    INTERVALS,
    Area,
    Atlas,
    Block,
    Figure,
    Report,
    Table,
    capitalised,
    charts,
    number,
    paragraph,
)
from tubercle_analyses.indicators import cells
from tubercle_analyses.indicators.funnel import LIMIT, Funnel
from tubercle_analyses.indicators.stored import Figures, Stored

# More would make a page too heavy for a slow connection. A workbook has every place.
_MOST_ROWS, _MOST_DRAWN = 1_500, 2_000
_HEADERS = ("Rank", "Value", "Out of", "Against the rest", "In a year", "Target", "Reports")


def league(stored: Stored, atlas: Atlas, figures: Figures, within: int, column: int) -> Report:
    """`within` is the place whose parts are compared, or -1 for all."""
    levels: dict[int, list[int]] = {}
    for row in stored.within(within):
        levels.setdefault(stored.depths[row], []).append(row)
    compared = [rows for rows in levels.values() if len(rows) > 1] or [[max(within, stored.main)]]
    title = figures.entry.title
    if figures.subgroup != "all":
        title += f" ({cells.subgroup_title(figures.subgroup)})"
    title += f", {stored.periods[column].label}"
    blocks: list[Block] = []
    for rows in compared:
        drawn = [
            *map_of(stored, atlas, figures, rows, column),
            *_funnel(stored, figures, rows, column),
        ]
        blocks += [_table(stored, figures, rows, column), *drawn]
    above = [*stored.above(within), within] if within >= 0 else []
    trail = [cells.place_link(stored, row, column) for row in above]
    return Report(_answer(stored, figures, compared[-1], column), "", blocks, title, trail=trail)


def ranks(figures: Figures, rows: Sequence[int], column: int) -> list[float]:
    """The best first or, where neither is better, the highest."""
    values = figures.value[rows, column] * (1 if figures.entry.better < 0 else -1)
    return list(pd.Series(values).rank(method="min"))


def map_of(
    stored: Stored, atlas: Atlas, figures: Figures, rows: Sequence[int], column: int
) -> Iterator[Figure]:
    areas = [
        Area(
            stored.keys[row],
            stored.names[row],
            figures.value[row, column],
            figures.withheld[row, column],
            address=cells.place_address(stored, row, column),
        )
        for row in rows
    ]
    title = f"{figures.entry.title} in the {cells.kinds(stored, [*rows])}, {stored.periods[column]}"
    if 1 < len(rows) <= _MOST_DRAWN and (
        drawn := atlas.numbers(title, areas, "%" if figures.is_share else "")
    ):
        yield drawn


def _pooled(figures: Figures, rows: Sequence[int], column: int) -> tuple[Funnel, float] | None:
    """The funnel of some places, and what turns its quotients into the indicator's values."""
    values, tops, sizes = (
        each[rows, column] for each in (figures.value, figures.numerator, figures.denominator)
    )
    # Chance is known for a share or a rate of people, which are the figures that have intervals.
    known = np.isfinite(values + tops + sizes) & (sizes > 0)
    has_limits = np.isfinite(figures.low[rows, column]).any()
    is_rate = figures.entry.denominator == "population"
    is_share = figures.is_share and figures.name != "treatment_coverage"
    if known.sum() < 2 or not tops[known].any() or not (has_limits and (is_rate or is_share)):
        return None
    scale = (values * sizes)[known].sum() / tops[known].sum()
    return Funnel(tops[known].sum() / sizes[known].sum(), is_share), scale


def _verdicts(figures: Figures, rows: Sequence[int], column: int) -> list[str]:
    if not (pooled := _pooled(figures, rows, column)):
        return [""] * len(rows)
    funnel, scale = pooled
    scores = funnel.scores(figures.value[rows, column] / scale, figures.denominator[rows, column])
    sides = [scores > LIMIT, scores < -LIMIT, np.isfinite(scores)]
    return list(np.select(sides, ["higher", "lower", "could be chance"], "").tolist())


def _table(stored: Stored, figures: Figures, rows: list[int], column: int) -> Table:
    lines = [
        [
            cells.place_link(stored, row, column),
            number(rank),
            cells.cell(stored, figures, row, column, limits=True),
            number(np.round(figures.denominator[row, column])),
            verdict,
            cells.change(stored, figures, row, column),
            cells.amount(figures, figures.target[row, column]),
            cells.percent(figures.completeness[row, column]),
        ]
        for rank, row, verdict in sorted(
            zip(ranks(figures, rows, column), rows, _verdicts(figures, rows, column), strict=True),
            key=lambda each: np.nan_to_num(each[0], nan=np.inf),
        )
    ]
    order = "The lowest is first." if figures.entry.better < 0 else "The highest is first."
    is_tested = any(line[4] for line in lines)
    tested = [INTERVALS, "Where a difference could be chance, so could the rank."]
    caption = paragraph(order, *(tested if is_tested else []), cells.footnotes(lines))
    if len(lines) > _MOST_ROWS:
        caption += f" Of {len(lines):,}, the first and last {_MOST_ROWS // 2} are shown."
        lines = lines[: _MOST_ROWS // 2] + lines[-_MOST_ROWS // 2 :]
    title = capitalised(cells.kinds(stored, rows))
    return Table.of(title, ["Place", *_HEADERS], lines, caption, folded=len(lines) > 60)


def _funnel(stored: Stored, figures: Figures, rows: list[int], column: int) -> Iterator[Figure]:
    if not (pooled := _pooled(figures, rows, column)) or len(rows) > _MOST_DRAWN:
        return
    funnel, scale = pooled
    points = [
        charts.Point(stored.names[row], size, value, cells.place_address(stored, row, column))
        for row in rows
        if np.isfinite(value := figures.value[row, column])
        if (size := figures.denominator[row, column]) > 0
    ]
    scene = charts.funnel(
        points,
        scale * funnel.overall,
        lambda sizes: [scale * edge for edge in funnel.limits(sizes)],
        "People that the percentage is of" if funnel.is_share else "Population",
    )
    kinds = cells.kinds(stored, rows)
    yield Figure.of(
        scene,
        f"Which {kinds} differ by more than chance",
        f"A funnel plot of {figures.entry.title} against the size of each of the {kinds}.",
        "Small places swing widely by chance. Only one in 500 would fall outside the dashed lines.",
    )


def _answer(stored: Stored, figures: Figures, rows: list[int], column: int) -> str:
    known = [row for row in rows if np.isfinite(figures.value[row, column])]
    if not known:
        return f"No place has a figure for {stored.periods[column].label} that can be shown."

    def named(row: int) -> str:
        return f"{cells.amount(figures, figures.value[row, column])} in {stored.names[row]}"

    lowest, highest = (end(known, key=lambda row: figures.value[row, column]) for end in (min, max))
    if len(known) == 1:
        return f"It is {named(lowest)}."
    verdicts = _verdicts(figures, rows, column)
    beyond = (
        f"Beyond what chance would give, {verdicts.count('higher'):,} lie above the rest and "
        f"{verdicts.count('lower'):,} below."
        if {"higher", "lower"} & set(verdicts)
        else "Every difference could be chance."
    )
    return paragraph(
        f"Among {len(known):,} {cells.kinds(stored, rows)}, it runs from {named(lowest)} to "
        f"{named(highest)}.",
        beyond if any(verdicts) else "",
    )
