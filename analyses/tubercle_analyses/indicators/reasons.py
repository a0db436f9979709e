"""Where to look first: the places whose figures stand out, each with its reasons in numbers."""

from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np

from tubercle.plugin import number
from tubercle_analyses.indicators import cells
from tubercle_analyses.indicators.funnel import LIMIT, Funnel, among_peers
from tubercle_analyses.indicators.stored import Figures, Stored

# A fall is listed if it is both large and unlikely to be chance.
_FALL_PERCENT, _FALL_POINTS, _FALL_SCORE = 20, 10, 2
_SHORT_OF_TARGET = 75
# These repeat what another indicator says.
_ECHOES = ("notification_rate", "treatment_coverage", "cured_share", "completed_share")


class Reason(NamedTuple):
    row: int
    score: float  # roughly, standard errors from what was to be expected
    reason: str


def reasons_to_look(stored: Stored, column: int) -> dict[int, list[Reason]]:
    """For each reporting place that has any, its reasons. The gravest of both come first."""
    units = stored.units(-1)
    found = [*_silent(stored, units, column)]
    for name in (name for name in stored.indicators if name not in _ECHOES):
        figures = stored.figures(name)
        if (at := stored.latest_of(figures, stored.main, column)) is None:
            continue
        with np.errstate(invalid="ignore", divide="ignore"):
            found += _falls(stored, figures, units, at, column)
            found += _short_of_target(stored, figures, units, at, column)
            found += _behind_the_rest(stored, figures, units, at, column)
    by_place = defaultdict(list)
    for reason in sorted(found, key=lambda each: -each.score):
        by_place[reason.row].append(reason)
    return by_place


def _subject(stored: Stored, figures: Figures, at: int, column: int) -> str:
    return figures.entry.title + ("" if at == column else f" ({stored.periods[at]})")


def _silent(stored: Stored, units: list[int], column: int) -> Iterator[Reason]:
    counts = stored.figures(stored.base)
    for row in units:
        last = stored.last_with(counts.value[row], column)
        if (
            last is not None
            and is_due(stored, row, column)
            and not counts.completeness[row, column]
        ):
            had = counts.value[row, last]
            reason = f"No report came; it had {number(had)} in {stored.periods[last]}."
            yield Reason(row, np.sqrt(had), reason)


def is_due(stored: Stored, row: int, column: int) -> bool:
    """Whether a place existed and was asked to report."""
    return bool(np.isfinite(stored.figures("reports_received").value[row, column]))


def _falls(
    stored: Stored, figures: Figures, units: list[int], at: int, column: int
) -> Iterator[Reason]:
    """Where lower is better, it is a rise that is listed."""
    if (earlier := stored.year_earlier(at)) is None:
        return
    now, before = np.array([cells.compared(stored, figures, row, at) for row in units]).T
    worse = 1 if figures.entry.better < 0 else -1
    if figures.is_share:
        sizes = figures.denominator[units][:, [at, earlier]]
        pooled = (now * sizes[:, 0] + before * sizes[:, 1]) / sizes.sum(axis=1)
        scores = (now - before) / np.sqrt(pooled * (100 - pooled) * (1 / sizes).sum(axis=1))
        is_large = worse * (now - before) >= _FALL_POINTS
        # With so many indicators, the bar for a share is higher than for the one count.
        bar = LIMIT
    else:
        events = (
            figures.numerator[units][:, [at, earlier]].T if figures.entry.per else (now, before)
        )
        scores = (now - before) / (now + before) * np.sqrt(np.sum(events, axis=0))
        is_large = worse * 100 * (now / before - 1) >= _FALL_PERCENT
        bar = _FALL_SCORE if figures.name == stored.base else LIMIT
    scores = worse * among_peers(scores)
    for n in np.flatnonzero(is_large & (scores >= bar)):
        moved = f"from {cells.amount(figures, before[n])} to {cells.amount(figures, now[n])}"
        reason = (
            f"{_subject(stored, figures, at, column)} {'rose' if worse > 0 else 'fell'} {moved}"
        )
        yield Reason(units[n], scores[n], f"{reason}{_of_parent(stored, figures, units[n], at)}.")


def _of_parent(stored: Stored, figures: Figures, row: int, at: int) -> str:
    parent = stored.parents[row]
    if parent < 0 or not (change := cells.change(stored, figures, parent, at)):
        return " in a year"
    now, before = cells.compared(stored, figures, parent, at)
    if round(now, 1) == round(before, 1):
        return f" in a year; {stored.names[parent]} did not change"
    return f" in a year; {stored.names[parent]} {'fell' if now < before else 'rose'} {change[1:]}"


def _short_of_target(
    stored: Stored, figures: Figures, units: list[int], at: int, column: int
) -> Iterator[Reason]:
    for row in (row for row in units if np.isfinite(figures.target[row, at])):
        value, target = figures.settled[row, at], figures.target[row, at]
        if not figures.is_share and (
            stored.unfinished[row, at] or figures.completeness[row, at] < 100
        ):
            continue
        reached = cells.achievement(figures, row, at)
        half_width = (figures.high[row, at] - figures.low[row, at]) / 2
        error = half_width / 1.96 if figures.entry.per else np.sqrt(target)
        if reached < _SHORT_OF_TARGET and (score := abs(target - value) / error) >= _FALL_SCORE:
            subject = _subject(stored, figures, at, column)
            against = f"{cells.amount(figures, value)} against a target of"
            yield Reason(row, score, f"{subject}: {against} {cells.amount(figures, target)}.")


def _behind_the_rest(
    stored: Stored, figures: Figures, units: list[int], at: int, column: int
) -> Iterator[Reason]:
    values, sizes = figures.settled[units, at], figures.denominator[units, at]
    known = np.isfinite(values + sizes)
    if not (figures.is_share and figures.entry.better and known.sum() > 1):
        return
    overall = np.average(values[known], weights=sizes[known])
    scores = -figures.entry.better * among_peers(
        Funnel(overall / 100, True).scores(values / 100, sizes)
    )
    for n in np.flatnonzero((scores >= LIMIT) & (np.abs(values - overall) >= _FALL_POINTS)):
        reason = (
            f"{_subject(stored, figures, at, column)}: {values[n]:.1f}% of {number(sizes[n])}, "
            f"against {overall:.1f}% everywhere."
        )
        yield Reason(units[n], scores[n], reason)
