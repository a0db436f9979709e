"""What the database says of the nation and its districts, with all that it lacks named at once."""

from collections import defaultdict
from collections.abc import Iterable, Iterator, Sequence
from dataclasses import dataclass

import numpy as np

from tubercle.plugin import (
    Context,
    Message,
    Place,
    Results,
    Snapshot,
    TubercleError,
    lines,
)
from tubercle_analyses.common.rates import check_population
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import notified as cases
from tubercle_analyses.plan.burden import read_burden
from tubercle_analyses.plan.fit import HIV_SHARE, NOTIFIED, Target
from tubercle_analyses.plan.loaded import FEWEST_YEARS, read_loaded
from tubercle_analyses.plan.model import Population
from tubercle_analyses.plan.notified import Yearly
from tubercle_analyses.plan.packages import unstated
from tubercle_analyses.plan.population import Curves, Stated
from tubercle_analyses.plan.spec import PlanSpec

_MOST_FAULTS = 12
# Few populations grow or shrink faster for long, but a new census often seems to.
_FASTEST_GROWTH = 0.06


@dataclass(frozen=True)
class Area:
    place: str
    people: Population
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
        loaded = read_loaded(snapshot, spec, results)
    nation, first = loaded.nation, max(loaded.whole.notified, default=0) - spec.fit_years + 1
    known = {
        place: each._replace(notified=cases.in_window(each.notified, first))
        for place, each in ({nation: loaded.whole} | loaded.districts).items()
    }
    lacking = {place: known[place].lack for place in loaded.districts if known[place].lack}
    figures = {place: each.figures for place, each in known.items() if place not in lacking}

    faults = [*unstated(spec), *_national_faults(nation, *known[nation], spec)]
    if lacking and len(lacking) == len(loaded.districts):
        faults += _left_out(lacking)
    curves = {}
    if figures[nation].adults:
        national = Curves.of_nation(figures[nation], spec)
        curves = {
            place: national if place == nation else national.of_district(each, spec)
            for place, each in figures.items()
        }
    faults += [f for place, each in curves.items() for f in each.excess_art(place, figures[place])]
    if faults:
        more = len(faults) - _MOST_FAULTS
        rest = [Message("and {n:,} more", code="plan.more", n=more)] if more > 0 else []
        headline = Message("The plan cannot be made yet:", code="plan.inputs_missing")
        raise TubercleError(lines(headline, *faults[:_MOST_FAULTS], *rest))

    for each in _left_out(lacking):
        results.warn(each)
    notified = {place: known[place].notified for place in curves}
    with snapshot.reading():
        burden = read_burden(snapshot, spec, list(curves), nation, results)
    whole, *parts = areas = [
        Area(place, curves[place].people(spec), own, [*cases.targets_of(own), *burden[place]])
        for place, own in notified.items()
    ]
    cases.note_gaps(notified, spec, results)
    _tell_of_series(areas, figures, results)
    return Country(whole, parts or [whole])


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
    nation: str, figures: Stated, notified: Yearly, spec: PlanSpec
) -> Iterator[Message]:
    if len(notified) < FEWEST_YEARS:
        yield Message(
            "{place} needs {fewest} whole years of notifications before {start}, and has {years}. "
            "Load them as `register` or `notifications`.",
            code="plan.too_few_years",
            place=Place(nation),
            fewest=FEWEST_YEARS,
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


def _tell_of_series(areas: Sequence[Area], figures: dict[str, Stated], results: Results) -> None:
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
    if any(own.hiv.values()) and all(each.figure != HIV_SHARE for each in nation.targets):
        results.warn(
            "No notification has its HIV status, so how much TB is due to HIV is assumed.",
            code="plan.no_hiv_share",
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
