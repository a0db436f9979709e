"""What the database says of the nation and its districts, with all that it lacks named at once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tubercle.plugin import (
    Context,
    Message,
    Period,
    Place,
    Results,
    Snapshot,
    TubercleError,
    lines,
)
from tubercle_analyses.common.districts import lowest_places
from tubercle_analyses.common.rates import check_population
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import notified as cases
from tubercle_analyses.plan.burden import read_burden
from tubercle_analyses.plan.fit import NOTIFIED, Target
from tubercle_analyses.plan.model import People
from tubercle_analyses.plan.notified import Yearly
from tubercle_analyses.plan.packages import unstated
from tubercle_analyses.plan.people import Curves, Figures, pooled, population_dates, read_figures
from tubercle_analyses.plan.spec import PlanSpec

_FEWEST_YEARS, _MOST_FAULTS = 3, 12
# Few populations grow or shrink faster for long, but a new census often seems to.
_FASTEST_GROWTH = 0.06


@dataclass(frozen=True)
class Area:
    place: str
    people: People
    notified: Yearly
    targets: list[Target]

    def adults_in(self, year: int) -> float:
        return float(self.people.adults[year - self.people.first_year :][:2].mean())

    @property
    def notification_rate(self) -> float:
        """In its last whole year."""
        year = max(self.notified)
        return self.notified[year].cases / self.adults_in(year)

    def shakes(
        self, targets: list[Target], priors: Iterable[str], context: Context, draws: int
    ) -> Array:
        """Each has a stream of its own, so that a further year leaves the others' draws alone."""
        keys = [*((each.figure, each.year) for each in targets), *((name,) for name in priors)]
        streams = (context.rng("plan", self.place, *key) for key in keys)
        return np.column_stack([each.standard_normal(draws) for each in streams])


@dataclass(frozen=True)
class Country:
    nation: Area
    districts: list[Area]  # only the nation, if the plan is for the whole of it

    @property
    def is_divided(self) -> bool:
        return self.districts[0] is not self.nation


def read_country(snapshot: Snapshot, spec: PlanSpec, results: Results) -> Country:
    with snapshot.reading():
        nation, dates = snapshot.places.find(spec.national), population_dates(snapshot)
        districts = _districts(snapshot, spec, nation, dates, results)
        figures = read_figures(snapshot, spec, [nation, *districts], dates)
        if not (spec.districts or snapshot.places.children(nation)):
            districts = _if_they_make_up(nation, districts, figures, results)
        with_hiv = any(any(figures[place].hiv.values()) for place in (nation, *districts))
        notified = cases.read_notified(snapshot, spec, [nation, *districts], with_hiv, results)

    candidates = [place for place in districts if figures[place].adults and notified[place]]
    if _add_up_if_need_be(nation, candidates, figures, notified):
        results.note(
            "{place} lacks some figures of its own, so those of its districts are added up.",
            code="plan.nation_pooled",
            place=Place(nation),
        )
    first = max(notified[nation], default=0) - spec.fit_years + 1
    notified = {place: cases.in_window(each, first) for place, each in notified.items()}
    lacking = {place: why for place in districts if (why := _lack(figures[place], notified[place]))}
    kept = [place for place in districts if place not in lacking]

    faults = [*unstated(spec), *_national_faults(nation, figures[nation], notified[nation], spec)]
    if districts and not kept:
        faults += _left_out(lacking)
    curves = {}
    if figures[nation].adults:
        curves[nation] = Curves.of_nation(figures[nation], spec)
        curves |= {place: curves[nation].of_district(figures[place], spec) for place in kept}
    faults += [f for place, each in curves.items() for f in each.excess_art(place, figures[place])]
    if faults:
        more = len(faults) - _MOST_FAULTS
        rest = [Message("and {n:,} more", code="plan.more", n=more)] if more > 0 else []
        headline = Message("The plan cannot be made yet:", code="plan.inputs_missing")
        raise TubercleError(lines(headline, *faults[:_MOST_FAULTS], *rest))

    for each in _left_out(lacking):
        results.warn(each)
    notified = {place: notified[place] for place in curves}
    people = {place: each.people(spec) for place, each in curves.items()}
    with snapshot.reading():
        burden = read_burden(snapshot, spec, people, nation, results)
    whole, *parts = areas = [
        Area(place, people[place], own, [*cases.targets_of(own), *burden[place]])
        for place, own in notified.items()
    ]
    cases.note_gaps(notified, spec, results)
    _tell_of_series(areas, figures, results)
    return Country(whole, parts or [whole])


def _districts(
    snapshot: Snapshot, spec: PlanSpec, nation: str, dates: dict[str, set[Period]], results: Results
) -> list[str]:
    places = snapshot.places
    if spec.districts:
        found = [places.find(name) for name in spec.districts]
        places.require_disjoint(found)
    else:
        reporting = snapshot.counts.reporting_places()
        usable = {above for place in reporting for above in places.lineage(place)} & dates.keys()
        found, strays = lowest_places(places, nation, usable)
        if strays:
            results.warn(
                "`places` does not put these within {nation}, so they are left out: {places}.",
                code="plan.districts_outside_nation",
                nation=Place(nation),
                places=map(Place, strays),
            )
        # Facilities, which have no population, are no districts.
        found = found if usable & set(found) else []
    return sorted(place for place in found if place != nation)


def _if_they_make_up(
    nation: str, others: list[str], figures: dict[str, Figures], results: Results
) -> list[str]:
    """With no hierarchy, the other places may be its districts, or else other countries."""
    sized = [figures[place] for place in others if figures[place].adults]
    if not (sized and (own := figures[nation].adults)):
        return others
    together = pooled(sized, Figures()).adults
    date, nearest = min(((t, u) for t in together for u in own), key=lambda p: abs(p[0] - p[1]))
    if 0.9 < together[date] / own[nearest] < 1.1:
        return others
    results.warn(
        "The plan is for the whole of {nation}, as the other places' adults do not add up to its "
        "own. If they are its districts, load `places` or name them under `districts`.",
        code="plan.others_are_no_districts",
        caveat=False,
        nation=Place(nation),
    )
    return []


def _add_up_if_need_be(
    nation: str, districts: list[str], figures: dict[str, Figures], notified: dict[str, Yearly]
) -> bool:
    """Fill in what the nation lacks from its districts, and say whether anything was."""
    own, parts = figures[nation], [figures[place] for place in districts]
    if not districts:
        return False
    if len(notified[nation]) < _FEWEST_YEARS or not own.adults:
        # Cases and adults must be of the same places, so both are added up.
        lasting = [place for place in districts if len(notified[place]) >= _FEWEST_YEARS]
        if len(summed := cases.added_up(notified[place] for place in lasting)) >= _FEWEST_YEARS:
            whole = pooled([figures[place] for place in lasting], Figures(hiv=own.hiv))
            if own.adults and own.on_art and not whole.on_art:
                whole.on_art = pooled([own], Figures(whole.adults)).on_art
            notified[nation], figures[nation] = summed, whole
            return True
    figures[nation] = pooled(parts, own) if own.adults else own
    return figures[nation] != own


def _lack(figures: Figures, notified: Yearly) -> str:
    needs = {
        "population aged 15 and over": figures.adults,
        "recent whole year of notifications": notified,
    }
    return " and no ".join(name for name, found in needs.items() if not found)


def _left_out(lacking: dict[str, str]) -> Iterator[Message]:
    alike = defaultdict(list)
    for place, what in lacking.items():
        alike[what].append(Place(place))
    for what, places in alike.items():
        yield Message(
            "{places:and} {places:is|are} left out, with no {what}.",
            code="plan.districts_left_out",
            caveat=True,
            places=places,
            what=what,
        )


def _national_faults(
    nation: str, figures: Figures, notified: Yearly, spec: PlanSpec
) -> Iterator[Message]:
    if len(notified) < _FEWEST_YEARS:
        yield Message(
            "{place} needs {fewest} whole years of notifications before {start}, and has {years}. "
            "Load them as `register` or `notifications`.",
            code="plan.too_few_years",
            place=Place(nation),
            fewest=_FEWEST_YEARS,
            start=spec.start,
            years=len(notified),
        )
    if not figures.adults:
        yield Message(
            "{place} has no population aged 15 and over. Load it as `population`.",
            code="plan.no_adults",
            place=Place(nation),
        )
    wanting = [name for name, package in spec.packages.items() if package.art_tpt]
    if wanting and not any(figures.on_art.values()):
        yield Message(
            "art_tpt, in {packages:and}, needs the adults with HIV and on ART. Load them as `hiv`, "
            "and do not set hiv = false.",
            code="plan.no_art",
            packages=wanting,
        )


def _tell_of_series(areas: Sequence[Area], figures: dict[str, Figures], results: Results) -> None:
    nation, *districts = areas
    own = figures[nation.place]
    counts = [
        (t.value, a.adults_in(t.year)) for a in areas for t in a.targets if t.figure == NOTIFIED
    ]
    check_population(results, *np.array(counts).T)
    if not any(own.hiv.values()):
        results.assume(
            "The model has no HIV. Where HIV drives TB, load its prevalence as `hiv`.",
            code="plan.no_hiv",
            caveat=True,
        )
    elif not own.on_art:
        results.warn(
            "`hiv` has no number on ART, so nobody is taken to be on it. That overstates TB "
            "with HIV.",
            code="plan.nobody_on_art",
        )
    for name, what in (("hiv", "HIV prevalence"), ("on_art", "share on ART")):
        without = [each.place for each in districts if not getattr(figures[each.place], name)]
        if without and getattr(own, name):
            results.assume(
                "{places:and} {places:is|are} given the nation's {what}, for want of a figure.",
                code="plan.national_hiv_assumed",
                caveat=True,
                places=map(Place, without),
                what=what,
            )
    if len(own.adults) == 1:
        results.assume(
            "Only one year's population is loaded, so it is taken never to grow. Growth then "
            "passes for a rise in TB or in its detection.",
            code="plan.population_fixed",
            caveat=True,
        )
    growth = {each.place: abs(each.people.calendar["growth"][[0, -1]]).max() for each in areas}
    if fast := [place for place, rate in growth.items() if rate > _FASTEST_GROWTH]:
        results.warn(
            "The population of {places:and} is taken to go on changing by over {most:.0%} a year, "
            "as it does between the nearest two figures. Check those figures.",
            code="plan.population_extended",
            places=map(Place, fast),
            most=_FASTEST_GROWTH,
        )
