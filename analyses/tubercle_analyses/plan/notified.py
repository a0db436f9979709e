"""The notifications that the model is fitted to."""

import math
from collections.abc import Iterable, Iterator, Sequence
from typing import NamedTuple

import pandas as pd

from tubercle.plugin import YEAR, Place, Results, Snapshot
from tubercle_analyses.plan.fit import HIV_SHARE, NOTIFIED, Target
from tubercle_analyses.plan.parameters import FIRST_YEAR
from tubercle_analyses.plan.people import ADULTS
from tubercle_analyses.plan.spec import PlanSpec

# How far a year's figure strays from the model's smooth course, beyond the chance of small counts.
_COUNT_SD, _SHARE_SD = 0.1, 0.2
# Among this many, no case with HIV means that its status is not recorded.
_SURELY_SOME = 50


class Notified(NamedTuple):
    """One year's adults. Those of unknown HIV status are neither positive nor negative."""

    cases: float
    positive: float = math.nan
    negative: float = math.nan


Yearly = dict[int, Notified]


def read_notified(
    snapshot: Snapshot, spec: PlanSpec, places: Sequence[str], with_hiv: bool, results: Results
) -> dict[str, Yearly]:
    """Each place's whole years before the start."""
    counts = snapshot.counts
    reported = counts.reported_periods(YEAR, places)
    if any(period.year >= spec.start for period in reported):
        results.note(
            "Data from {start} on are not fitted, as the plan starts then.",
            code="plan.later_data_unused",
            start=spec.start,
        )
    notified: dict[str, Yearly] = {place: {} for place in places}
    years = [p for p in reported if FIRST_YEAR < p.year < spec.start and counts.has_ended(p)]
    if not (years := [period for period in years if period.year not in spec.skip_years]):
        return notified
    groups = {"all_forms": ADULTS.narrowed(accept_ageless=True)}
    for name in ("hiv_positive", "new_hiv_positive", "hiv_tested") if with_hiv else ():
        groups[name] = groups["all_forms"].narrowed(case_type=name)
    rows = counts.cases(places, years, groups, required=False)
    table = rows.pivot(index=["place", "period"], columns="group", values="value").astype(float)
    for (place, year), row in zip(table.index, table.to_dict("records"), strict=True):
        if pd.notna(row["all_forms"]):
            notified[place][int(year)] = _by_status(row)
    return notified


def in_window(notified: Yearly, first: int) -> Yearly:
    return {year: each for year, each in sorted(notified.items()) if year >= first}


def added_up(districts: Iterable[Yearly]) -> Yearly:
    """In the years that they all have."""
    districts = list(districts)
    years = set.intersection(*map(set, districts)) if districts else set()
    return {
        year: Notified(*map(sum, zip(*(each[year] for each in districts), strict=True)))
        for year in sorted(years)
    }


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
    """Take the share with HIV among those tested, if they are counted, and else among all."""
    cases = row["all_forms"]
    for positives, everyone in (("new_hiv_positive", "hiv_tested"), ("hiv_positive", "all_forms")):
        positive, among = (row.get(name, math.nan) for name in (positives, everyone))
        is_unrecorded = everyone == "all_forms" and not positive and cases >= _SURELY_SOME
        if among >= positive and among and not is_unrecorded:
            return Notified(cases, positive, among - positive)
    return Notified(cases)
