"""The opening sentences of the review, for the whole programme or for one place."""

from collections.abc import Iterator

import numpy as np

from tubercle.plugin import WITHHELD, Run, interval, number, paragraph, plural
from tubercle_analyses.indicators import cells
from tubercle_analyses.indicators.stored import Stored


def answer(run: Run) -> str:
    stored = Stored(run, widest_only=True)
    return answer_for(stored, stored.main, stored.latest)


def answer_for(stored: Stored, row: int, column: int) -> str:
    return paragraph(*_count(stored, row, column), *_success(stored, row, column))


def _count(stored: Stored, row: int, column: int) -> Iterator[str]:
    counts, period, at = stored.figures(stored.base), stored.periods[column].label, (row, column)
    who = stored.names[row] if stored.keys[row] else "all places together"
    if len(stored.widest) > 1 and row == stored.main:
        who += f", the largest of {len(stored.widest):,} places,"
    if np.isnan(value := counts.value[at]):
        why = WITHHELD if counts.withheld[at] else "not known, as reports are missing"
        yield f"The count for {who} in {period} is {why}."
        return
    if stored.base == "notifications":
        said = f"{who} notified {plural(int(value), 'TB case')}"
    elif stored.base == "tpt_starts":
        said = f"{who} began {plural(int(value), 'preventive course')}"
    else:
        said = f'{who} had {cells.amount(counts, value)} for "{counts.entry.title}"'
    # The rest of an unfinished period is not yet due.
    received = (
        stored.figures("reports_received").value if stored.unfinished[at] else counts.completeness
    )
    if received[at] < 100:
        said += f" as reported, in {cells.percent(received[at])} of the reports due"
    now, before = cells.compared(stored, counts, row, column)
    if stored.unfinished[at]:
        yield f"In {period} so far, {said}."
    elif np.isnan(now + before):
        yield f"In {period}, {said}."
    elif now == value and not received[at] < 100:
        yield f"In {period}, {said}, against {number(before)} a year earlier."
    else:
        yield f"In {period}, {said}."
        yield f"Like for like, it had {number(now)} against {number(before)} a year earlier."
    rate = stored.figures("notification_rate")
    if np.isfinite(rate.value[at]):
        per = "year" if stored.settings.annualise else stored.periods[column].noun
        doubt = _interval(rate.low[at], rate.high[at])
        yield f"That is {number(rate.value[at])} per 100,000 per {per}{doubt}."
    if reached := cells.percent(cells.achievement(counts, row, column)):
        yield f"It is {reached} of the target of {number(counts.target[at])}."
    if len(stored.widest) > 1 and row == stored.main:
        yield "For a total, load a list of places that puts them all under one parent."


def _success(stored: Stored, row: int, column: int) -> Iterator[str]:
    success = stored.figures("treatment_success")
    if (cohort := stored.last_with(success.settled[row], column, years=True)) is not None:
        at = row, cohort
        doubt = _interval(success.low[at], success.high[at])
        partly = ", where outcomes were reported" if success.completeness[at] < 100 else ""
        yield (
            f"Treatment succeeded for {success.value[at]:.1f}%{doubt} of the "
            f"{stored.periods[cohort].label} cohort{partly}."
        )


def _interval(low: float, high: float) -> str:
    return f" (95% interval {limits})" if (limits := interval(low, high)) else ""
