"""What is loaded for the nation and its districts, and what stands in where a place lacks it.

One rule governs it: a place's cases and its adults must be of the same ground.
"""

from dataclasses import dataclass, replace
from typing import NamedTuple

from tubercle.plugin import Message, Period, Place, Results, Snapshot
from tubercle_analyses.common.districts import lowest_places
from tubercle_analyses.plan import notified as cases
from tubercle_analyses.plan.notified import Yearly
from tubercle_analyses.plan.population import (
    Stated,
    pooled,
    population_dates,
    read_figures,
    relative_size,
)
from tubercle_analyses.plan.spec import PlanSpec

FEWEST_YEARS = 3
# Districts make up a nation if they come within this share of its adults, and of its cases.
_LEEWAY = 0.1


class Known(NamedTuple):
    figures: Stated
    notified: Yearly

    @property
    def lack(self) -> str:
        needs = {
            "population aged 15 and over": self.figures.adults,
            "recent whole year of notifications": self.notified,
        }
        return " and no ".join(name for name, found in needs.items() if not found)


@dataclass
class Loaded:
    nation: str
    whole: Known
    districts: dict[str, Known]  # those of the plan; none, if it is for the nation


def read_loaded(snapshot: Snapshot, spec: PlanSpec, results: Results) -> Loaded:
    tree = snapshot.places
    nation, dates = tree.find(spec.national), population_dates(snapshot)
    parts = _lowest(snapshot, nation, dates, results)
    # A district that has been divided or merged would be counted again in its successors.
    parts = [
        place for place in parts if tree.lifespan(place)[1] >= Period.of(spec.start).first_month
    ]
    named = [tree.find(name) for name in spec.districts]
    tree.require_disjoint(named)
    places = sorted({nation, *parts, *named})
    wider = {above for place in places for above in tree.lineage(place)}
    figures = read_figures(snapshot, spec, sorted(wider), dates)
    if not tree.children(nation):
        others = [place for place in named if place != nation] or parts
        parts = others if named == others else _if_within(nation, others, figures, results)
    districts = sorted(place for place in named or parts if place != nation)
    places = sorted({nation, *parts, *districts})
    for place in (place for place in places if place != nation):
        _inherit_hiv(place, tree.lineage(place)[1:], nation, figures, results)

    with_hiv = any(any(figures[place].hiv.values()) for place in places)
    notified = cases.read_notified(snapshot, spec, places, with_hiv, results)
    _drop_silent_years(notified, figures, results)
    known = {place: Known(figures[place], notified[place]) for place in places}
    whole = known[nation]
    if any(not known[place].lack for place in parts):
        # Counts gives the nation its parts' sum, which says nothing of whether they are all of it.
        filed = snapshot.counts.filed("notifications") | snapshot.counts.filed("register")
        years = {cases.year_of(period) for place, period in filed if place == nation}
        own = Known(
            whole.figures if nation in dates else replace(whole.figures, adults={}),
            {year: each for year, each in whole.notified.items() if year in years},
        )
        whole = _made_up(nation, own, {place: known[place] for place in parts}, spec, results)
    return Loaded(nation, whole, {place: known[place] for place in districts})


def _lowest(
    snapshot: Snapshot, nation: str, dates: dict[str, set[Period]], results: Results
) -> list[str]:
    tree, reporting = snapshot.places, snapshot.counts.reporting_places()
    usable = {above for place in reporting for above in tree.lineage(place)} & dates.keys()
    found, strays = lowest_places(tree, nation, usable)
    if strays:
        results.warn(
            "`places` does not put these within {nation}, so they are left out: {places}.",
            code="plan.districts_outside_nation",
            nation=Place(nation),
            places=map(Place, strays),
        )
    # Facilities, which have no population, are no districts.
    return found if usable & set(found) else []


def _if_within(
    nation: str, others: list[str], figures: dict[str, Stated], results: Results
) -> list[str]:
    """With no hierarchy, the other places may be its districts, or else other countries."""
    sized = [figures[place] for place in others if figures[place].adults]
    if not (sized and (own := figures[nation].adults)):
        return others
    if abs(relative_size(pooled(sized, Stated()).adults, own) - 1) < _LEEWAY:
        return others
    results.warn(
        "The other places are not taken as districts of {nation}, as their adults do not add up "
        "to its own. If they are, load `places` or name them under `districts`.",
        code="plan.others_are_no_districts",
        caveat=False,
        nation=Place(nation),
    )
    return []


def _inherit_hiv(
    place: str, above: list[str], nation: str, figures: dict[str, Stated], results: Results
) -> None:
    """Give a district the HIV of the nearest region around it that has figures."""
    own, regions = figures[place], above[: above.index(nation)] if nation in above else []
    for region in regions if own.adults else ():
        if figures[region].hiv and figures[region].adults:
            if (inherited := pooled([figures[region]], own)) != own:
                figures[place] = inherited
                message = Message(
                    "Districts without figures for HIV or ART are given those of {region}.",
                    code="plan.regional_hiv_assumed",
                    region=Place(region),
                )
                if ("assumption", message) not in results.notes:
                    results.assume(message)
            return


def _drop_silent_years(
    notified: dict[str, Yearly], figures: dict[str, Stated], results: Results
) -> None:
    silent = {}
    for place, own in notified.items():
        if years := cases.silent_years(own, max(figures[place].adults.values(), default=0)):
            notified[place] = {year: each for year, each in own.items() if year not in years}
            silent[place] = years
    if silent:
        results.warn(
            "No case at all is notified for {places:and} in {years}. That is taken to mean no "
            "report, and is not fitted.",
            code="plan.silent_years",
            places=map(Place, silent),
            years=sorted(set().union(*silent.values())),
        )


def _made_up(
    nation: str, own: Known, parts: dict[str, Known], spec: PlanSpec, results: Results
) -> Known:
    """The nation's own figures if they can stand alone, and otherwise its districts' together."""
    last = max(year for each in (own, *parts.values()) for year in each.notified)
    first = min(last, max(own.notified, default=last)) - spec.fit_years + 1
    recent = {
        p: each._replace(notified=cases.in_window(each.notified, first))
        for p, each in parts.items()
    }
    usable = {place: each for place, each in recent.items() if not each.lack}
    if not usable:
        return own
    figures = [each.figures for each in usable.values()]
    together = pooled(figures, Stated()).adults
    summed = cases.added_up([each.notified for each in usable.values()])

    shares = [relative_size(together, own.figures.adults)] if own.figures.adults else []
    if both := summed.keys() & own.notified.keys():
        shares.append(
            sum(summed[y].cases for y in both) / sum(own.notified[y].cases + 0.5 for y in both)
        )
    is_whole = all(abs(share - 1) < _LEEWAY for share in shares) if shares else usable == recent
    stands_alone = bool(own.figures.adults) and len(own.notified) >= FEWEST_YEARS
    notified = (summed if is_whole or not stands_alone else {}) | (
        own.notified if is_whole or stands_alone else {}
    )
    whole = own.figures
    if not stands_alone:
        # The nation's share on ART carries over to these adults, and not its number.
        reference = replace(whole, adults=whole.adults or together)
        whole = pooled([reference], Stated(together))
    _tell_of_making_up(nation, own, usable, notified, is_whole or stands_alone, results)
    return Known(pooled(figures, whole), notified)


def _tell_of_making_up(
    nation: str,
    own: Known,
    parts: dict[str, Known],
    notified: Yearly,
    is_whole: bool,
    results: Results,
) -> None:
    if not is_whole:
        results.warn(
            "The national fit is of {places:and} alone, which {places:is|are} not all of {nation}. "
            "Its surveys and estimates are taken to hold there. To fit the whole, load its own "
            "notifications and population.",
            code="plan.nation_in_part",
            places=map(Place, parts),
            nation=Place(nation),
        )
    added = notified.keys() - own.notified.keys()
    if lacking := [place for place, each in parts.items() if added - each.notified.keys()]:
        results.assume(
            "In the years that {places:and} {places:lacks|lack}, the national fit gives each its "
            "usual share of the cases.",
            code="plan.gaps_filled",
            caveat=True,
            places=map(Place, lacking),
        )
    giving = [place for place, each in parts.items() if each.figures.hiv]
    if not own.figures.hiv and 0 < len(giving) < len(parts):
        results.assume(
            "The nation's HIV is taken to be that of {places:and}, as no other place has a figure.",
            code="plan.hiv_of_some",
            caveat=True,
            places=map(Place, giving),
        )
