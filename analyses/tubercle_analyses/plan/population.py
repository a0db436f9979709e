"""Each place's adults, HIV and ART on every 1 January, from the figures that are loaded."""

from collections import defaultdict
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass, field
from typing import Any

import numpy as np
import sqlalchemy as sa

from tubercle.plugin import (
    AgeBand,
    Derived,
    Group,
    Message,
    People,
    Period,
    Place,
    Snapshot,
)
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan.model import Population
from tubercle_analyses.plan.parameters import FIRST_YEAR
from tubercle_analyses.plan.spec import PlanSpec

ADULTS = Group(ages=AgeBand(15))
_ART_START = 2004

# Figures by their date, as a year with a fraction.
Points = dict[float, float]
Curve = Callable[[Array], Array]


@dataclass
class Stated:
    """What is loaded for one place."""

    adults: Points = field(default_factory=dict)
    hiv: Points = field(default_factory=dict)  # a share of adults
    on_art: Points = field(default_factory=dict)  # a number of adults


@dataclass(frozen=True)
class Curves:
    adults: Curve
    hiv: Curve
    art: Curve

    @classmethod
    def of_nation(cls, figures: Stated, spec: PlanSpec) -> "Curves":
        adults, hiv = _growing(figures.adults), _rising(figures.hiv, spec.hiv_start)
        return cls(adults, hiv, _rising(_art_shares(figures, adults, hiv), _ART_START))

    def of_district(self, figures: Stated, spec: PlanSpec) -> "Curves":
        """Before its first figure a district follows the nation, as it does if it has none."""
        adults = _following(self.adults, _growing(figures.adults), figures.adults)
        if len(figures.adults) == 1:
            adults = _rescaled(self.adults, *next(iter(figures.adults.items())))
        hiv = _following(self.hiv, _rising(figures.hiv, spec.hiv_start), figures.hiv)
        shares = _art_shares(figures, adults, hiv)
        return Curves(adults, hiv, _following(self.art, _rising(shares, _ART_START), shares))

    def people(self, spec: PlanSpec) -> Population:
        times = np.arange(FIRST_YEAR, spec.start + spec.horizon + 1.0)
        shares = (each(times).clip(0, 1) for each in (self.hiv, self.art))
        return Population(FIRST_YEAR, self.adults(times), *shares)

    def excess_art(self, place: str, figures: Stated) -> Iterator[Message]:
        for time, on_art in figures.on_art.items():
            if on_art > (with_hiv := _at(self.hiv, time) * _at(self.adults, time)) + 0.5:
                yield Message(
                    "{place} has {on_art} adults on ART in {year}, but a prevalence of "
                    "{prevalence}% gives it only {with_hiv} with HIV. Check that `hiv` has "
                    "prevalence in percent, and that `population` is not in thousands.",
                    code="plan.more_on_art_than_with_hiv",
                    place=Place(place),
                    on_art=People(on_art),
                    year=int(time),
                    prevalence=Derived(f"{100 * _at(self.hiv, time):.3g}"),
                    with_hiv=People(with_hiv),
                )
                return


def population_dates(snapshot: Snapshot) -> dict[str, set[Period]]:
    """The periods for which each place has a population row of its own."""
    table, dates = snapshot.table("population"), defaultdict(set)
    rows = snapshot.query("population", sa.select(*table.c["place", "period"]).distinct())
    for place, period in rows.itertuples(index=False):
        dates[place].add(Period.parse(period))
    return dict(dates)


def read_figures(
    snapshot: Snapshot, spec: PlanSpec, places: Sequence[str], dates: dict[str, set[Period]]
) -> dict[str, Stated]:
    figures, alike = {place: Stated() for place in places}, defaultdict(list)
    # Only stated periods are asked for, as counts would fill a gap with a straight line.
    for place in places:
        within = (each for part in snapshot.places.descent(place) for each in dates.get(part, ()))
        alike[tuple(sorted(dates.get(place) or set(within)))].append(place)
    for periods, some in (each for each in alike.items() if each[0]):
        rows = snapshot.counts.population(some, periods, ADULTS, required=False)
        rows = rows[rows["value"] > 0]
        for place, period, value in rows[["place", "period", "value"]].values:
            figures[place].adults[Period.parse(period).midpoint] = float(value)
    if spec.hiv:
        rows = snapshot.rows("hiv", ["prevalence", "on_art"])
        for column, name, scale in (("prevalence", "hiv", 100), ("on_art", "on_art", 1)):
            known = rows[rows["place"].isin(places) & rows[column].notna()]
            for place, year, value in known[["place", "period", column]].values:
                getattr(figures[place], name)[int(year) + 0.5] = float(value) / scale
    return figures


def pooled(districts: Sequence[Stated], own: Stated) -> Stated:
    """The nation's own figures and, where it has none of a kind, its districts' together.

    The districts that have a figure for HIV or ART stand for those that do not.
    """
    sizes = [_growing(each.adults) for each in districts]
    dates = sorted({time for each in districts for time in each.adults})
    # A district with one figure grows as those with several do.
    if known := [size for size, each in zip(sizes, districts, strict=True) if len(each.adults) > 1]:
        for position, (first, *later) in enumerate(each.adults.items() for each in districts):
            if not later:
                sizes[position] = _rescaled(lambda t: np.sum([s(t) for s in known], axis=0), *first)
    adults = own.adults or {time: sum(_at(size, time) for size in sizes) for time in dates}
    hiv = own.hiv or _weighted([each.hiv for each in districts], sizes)
    if own.on_art or not hiv:
        return Stated(adults, hiv, own.on_art)
    rates = [_held(each.hiv or hiv) for each in districts]
    shares = list(map(_art_shares, districts, sizes, rates))
    art = _weighted(shares, list(map(_product, sizes, rates)))
    with_hiv = _product(_growing(adults), _held(hiv))
    return Stated(adults, hiv, {t: min(share, 1) * _at(with_hiv, t) for t, share in art.items()})


def relative_size(adults: Points, other: Points) -> float:
    """One population as a share of another, at the first one's last date."""
    return adults[max(adults)] / _at(_growing(other), max(adults))


def _weighted(figures: Sequence[Points], weights: Sequence[Curve]) -> Points:
    """The mean of some places' figures, at each date for which any has one."""
    times = np.array(sorted({time for each in figures for time in each}))
    known = [(_held(own)(times), w(times)) for own, w in zip(figures, weights, strict=True) if own]
    total = np.maximum(sum(weight for _, weight in known), 1e-9)
    means = sum(values * weight for values, weight in known) / total
    return dict(zip(times.tolist(), np.broadcast_to(means, len(times)).tolist(), strict=True))


def _art_shares(figures: Stated, adults: Curve, hiv: Curve) -> Points:
    with_hiv = _product(adults, hiv)
    return {time: count / (_at(with_hiv, time) or 1) for time, count in figures.on_art.items()}


def _growing(points: Points) -> Curve:
    """Straight lines between the logarithms, and beyond the ends the nearest growth."""
    times, sizes = np.array(sorted(points.items())).reshape(-1, 2).T
    logs = np.log(sizes)
    growth = np.diff(logs) / np.diff(times) if len(times) > 1 else np.zeros(1)

    def curve(t: Array) -> Any:
        beyond = growth[0] * np.minimum(t - times[0], 0) + growth[-1] * np.maximum(t - times[-1], 0)
        return np.exp(np.interp(t, times, logs) + beyond)

    return curve


def _held(points: Points) -> Curve:
    """Straight lines between the figures, and level beyond them."""
    times, values = zip(*sorted(points.items()), strict=True)
    return lambda t: np.interp(t, times, values)


def _rising(points: Points, origin: float) -> Curve:
    """The same, but from 0 at an origin."""
    return _held({min([origin, *(time - 0.5 for time in points)]): 0.0} | points)


def _following(nation: Curve, own: Curve, points: Points) -> Curve:
    if not points:
        return nation
    if not _at(nation, first := min(points)):
        return own
    early = _rescaled(nation, first, points[first])
    return lambda t: np.where(t < first, early(t), own(t))


def _product(one: Curve, other: Curve) -> Curve:
    return lambda t: one(t) * other(t)


def _rescaled(curve: Curve, time: float, value: float) -> Curve:
    return lambda t: curve(t) * (value / _at(curve, time))


def _at(curve: Curve, time: float) -> float:
    return float(curve(np.array([time]))[0])
