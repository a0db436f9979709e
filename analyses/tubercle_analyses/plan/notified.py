"""The notifications that the model is fitted to."""

import math
from collections.abc import Iterator, Sequence
from itertools import chain, product
from statistics import fmean, median
from typing import NamedTuple

import numpy as np

from tubercle.plugin import YEAR, Group, Period, Place, Results, Snapshot
from tubercle_analyses.plan.fit import HIV_SHARE, NOTIFIED, Target
from tubercle_analyses.plan.parameters import FIRST_YEAR
from tubercle_analyses.plan.population import ADULTS
from tubercle_analyses.plan.spec import PlanSpec

# How far a year's figure strays from the model's smooth course, beyond the chance of small counts.
_COUNT_SD, _SHARE_SD = 0.1, 0.2
# Among this many, no case with HIV means that its status is not recorded.
_SURELY_SOME = 50
# Where this many cases are usual, or would be at the lowest rate, none means that none were sent.
_SURELY_ONE, _LOWEST_RATE = 20, 10 / 100_000
_CASES = "cases"
# The share with HIV is from the first of these pairs that is counted, and at the same ages.
_STATUSES = (
    ("new_hiv_positive", "hiv_tested"),
    ("hiv_positive", "hiv_tested"),
    ("hiv_positive", "all_forms"),
)
_AGES = {"adult": ADULTS, "anyone": Group()}


class Notified(NamedTuple):
    """One year's cases. Those of unknown HIV status are neither positive nor negative."""

    cases: float
    positive: float = math.nan
    negative: float = math.nan


Yearly = dict[int, Notified]


def read_notified(
    snapshot: Snapshot, spec: PlanSpec, places: Sequence[str], with_hiv: bool, results: Results
) -> dict[str, Yearly]:
    """Each place's whole years before the start."""
    counts = snapshot.counts
    fiscal = {period for _, period in counts.filed("notifications") if period.is_fiscal}
    reported = [*sorted(fiscal), *counts.reported_periods(YEAR, places)]
    if any(year_of(period) >= spec.start for period in reported):
        results.note(
            "Data from {start} on are not fitted, as the plan starts then.",
            code="plan.later_data_unused",
            start=spec.start,
        )
    wanted = set(range(FIRST_YEAR + 1, spec.start)) - set(spec.skip_years)
    periods = [each for each in reported if year_of(each) in wanted and counts.has_ended(each)]
    notified: dict[str, Yearly] = {place: {} for place in places}
    if not periods:
        return notified
    groups = {_CASES: ADULTS.narrowed(accept_ageless=True)}
    for (ages, group), name in product(_AGES.items(), {*chain(*_STATUSES)} if with_hiv else ()):
        groups[f"{ages} {name}"] = group.narrowed(case_type=name)
    rows = counts.cases(places, periods, dict(sorted(groups.items())), required=False)
    table = rows.pivot(index=["place", "period"], columns="group", values="value").astype(float)
    cells = table.dropna(subset=_CASES).to_dict("index")
    # A calendar year comes last, and so replaces a fiscal one.
    for place, period in product(places, periods):
        if row := cells.get((place, str(period))):
            notified[place][year_of(period)] = _by_status(row)
    if any(period in fiscal for period in periods):
        results.assume(
            "Notifications for a fiscal year are fitted as those of the calendar year that holds "
            "most of it, or else of the earlier.",
            code="plan.fiscal_years",
        )
    return notified


def year_of(period: Period) -> int:
    """The calendar year that holds most of a period, or else the earlier."""
    return math.ceil(period.midpoint) - 1


def silent_years(notified: Yearly, adults: float) -> set[int]:
    """Years with no case at all, where that can only mean that nothing was reported."""
    usual = max(adults * _LOWEST_RATE, median([each.cases for each in notified.values()] or [0]))
    return {year for year, each in notified.items() if not each.cases and usual >= _SURELY_ONE}


def in_window(notified: Yearly, first: int) -> Yearly:
    return {year: each for year, each in sorted(notified.items()) if year >= first}


def added_up(districts: Sequence[Yearly]) -> Yearly:
    """A district that lacks a year is taken to have had its usual share of the cases.

    A year is left out if the districts that have it usually make up under half.
    """
    usual = [fmean(each.cases for each in own.values()) + 0.5 for own in districts]
    summed = {}
    for year in sorted({year for own in districts for year in own}):
        share = sum(n for n, own in zip(usual, districts, strict=True) if year in own) / sum(usual)
        counts = np.array([own[year] for own in districts if year in own])
        cases, *by_status = np.nansum(counts, axis=0).tolist()
        if share >= 0.5:
            summed[year] = Notified(cases / share, *(by_status if any(by_status) else ()))
    return summed


def targets_of(notified: Yearly) -> Iterator[Target]:
    for year, counts in notified.items():
        # Half a case keeps a count of zero off the end of the scale.
        cases, positive, negative = (count + 0.5 for count in counts)
        yield Target(NOTIFIED, year, cases, math.sqrt(_COUNT_SD**2 + 1 / cases))
        if counts.positive + counts.negative > 0:
            sd = math.sqrt(_SHARE_SD**2 + 1 / positive + 1 / negative)
            yield Target(HIV_SHARE, year, positive / (positive + negative), sd)


def note_gaps(notified: dict[str, Yearly], spec: PlanSpec, results: Results) -> None:
    years = {year for each in notified.values() for year in each}
    for year in (y for y in range(min(years), max(years) + 1) if y not in spec.skip_years):
        if lacking := [place for place, each in notified.items() if year not in each]:
            results.note(
                "Notifications for {year} are not fitted where incomplete: {places}.",
                code="plan.incomplete_notifications",
                year=year,
                places=map(Place, lacking),
            )


def _by_status(row: dict[str, float]) -> Notified:
    for (positives, everyone), ages in product(_STATUSES, _AGES):
        positive, among = (row.get(f"{ages} {name}", math.nan) for name in (positives, everyone))
        is_unrecorded = everyone == "all_forms" and not positive and among >= _SURELY_SOME
        if among >= positive and among and not is_unrecorded:
            return Notified(row[_CASES], positive, among - positive)
    return Notified(row[_CASES])
