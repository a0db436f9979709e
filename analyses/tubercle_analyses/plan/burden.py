"""Surveys and estimates of how much TB there is, as targets for adults."""

import math
from collections import Counter, defaultdict
from collections.abc import Mapping, Sequence
from typing import Any

import pandas as pd

from tubercle.plugin import Group, Period, Place, Results, Snapshot, TubercleError
from tubercle_analyses.common.decision import links
from tubercle_analyses.common.decision.spec import Link, Parameter
from tubercle_analyses.plan.fit import DEATHS, INCIDENCE, PER, PREVALENCE, RANGE_IN_SDS, Target
from tubercle_analyses.plan.parameters import FIRST_YEAR
from tubercle_analyses.plan.population import ADULTS
from tubercle_analyses.plan.spec import PlanSpec, Survey

_RATES = ["value", "low", "high"]
# No country has fewer, so a smaller share means that the adults are those of a part of it.
_FEWEST_ADULTS = 0.4
# A national survey's estimators, with the one that answers it first.
_ESTIMATORS = ("imputed_and_weighted", "imputed", "complete_case")
_MOST_YEARS_OF_ESTIMATES = 3


def read_burden(
    snapshot: Snapshot, spec: PlanSpec, places: Sequence[str], nation: str, results: Results
) -> dict[str, list[Target]]:
    rows = snapshot.rows("burden")
    rows = rows.assign(year=[int(Period.parse(each).midpoint) for each in rows["period"]])
    rows = rows[rows["year"].between(FIRST_YEAR, spec.start - 1)]
    if others := sorted({*rows["place"]} & {*snapshot.places.descent(nation)} - {*places}):
        results.warn(
            "`burden` is not fitted for {places:and}, but only for the nation and its districts.",
            code="plan.burden_of_other_places",
            caveat=False,
            places=map(Place, others),
        )
    rows = rows[rows["place"].isin(places)]
    if spec.estimate_years:
        rows = rows[(rows["measure"] == PREVALENCE) | rows["year"].isin(spec.estimate_years)]
    found: dict[tuple[str, str, int], Target] = {}
    unused = defaultdict(set)
    # A figure for adults comes last, and so replaces one for all ages.
    for row in rows.sort_values("age_band", key=lambda bands: bands == "15+").to_dict("records"):
        place, measure, year = row["place"], row["measure"], row["year"]
        if row["age_band"] == "15+":
            rates = [row[name] for name in _RATES]
        elif row["age_band"] == "all" and measure in spec.adult_share:
            rates = _for_adults(row, snapshot, spec)
        else:
            unused["unconverted" if row["age_band"] == "all" else "other_ages"].add(measure)
            continue
        if target := _target(measure, year, *rates):
            found[place, measure, year] = target
        else:
            unused["unweighed"].add(f"{measure} in {year}")
    for survey in spec.surveys:
        place, target = _surveyed(survey, snapshot, spec, places, nation, results)
        found[place, PREVALENCE, survey.year] = target

    targets: dict[str, list[Target]] = {place: [] for place in places}
    for (place, _, _), target in sorted(found.items()):
        targets[place].append(target)
    _tell_of_unused(unused, spec, results)
    _tell_of_gaps(Counter(each.figure for each in targets[nation]), nation, results)
    return targets


def _target(measure: str, year: int, value: Any, low: Any, high: Any) -> Target | None:
    if pd.isna([value, low, high]).any() or not 0 < low <= value <= high or low == high:
        return None
    return Target(measure, year, float(value), math.log(high / low) / RANGE_IN_SDS)


def _for_adults(row: dict[str, Any], snapshot: Snapshot, spec: PlanSpec) -> list[float]:
    """An all-age rate, times the adults' share of those whom it counts, over theirs of everyone."""
    asked = [row["place"]], [Period.of(row["year"])], {"adults": ADULTS, "all": Group()}
    sizes = snapshot.counts.population(*asked, required=False, extrapolate=True)["value"]
    adults, everyone = sizes.astype(float)
    if pd.isna(everyone) and pd.notna(row["people"]) and row["value"]:
        everyone = PER * row["people"] / row["value"]
    if not _FEWEST_ADULTS < adults / everyone < 1:
        raise TubercleError(
            "adult_share cannot convert the {measure} of {place} in {year}. It needs the whole "
            "place's adults, and either its population of all ages or the estimate as a number of "
            "`people`.",
            code="plan.no_population_of_all_ages",
            measure=row["measure"],
            place=Place(row["place"]),
            year=row["year"],
        )
    return [row[name] * spec.adult_share[row["measure"]] * everyone / adults for name in _RATES]


def _surveyed(
    survey: Survey,
    snapshot: Snapshot,
    spec: PlanSpec,
    places: Sequence[str],
    nation: str,
    results: Results,
) -> tuple[str, Target]:
    link = Link(**survey.model_dump(include=set(Link.model_fields)))
    models = set(snapshot.run(link.run).estimates_of([link.measure])["model"])
    main = next((name for name in _ESTIMATORS if name in models), None)
    link = link.model_copy(update={"model": link.model or main})
    name = f"The survey of {survey.year}"
    linked, unit = links.follow(name, Parameter(estimate=link), link, snapshot, results)
    place = survey.stands_for or survey.place
    place = snapshot.places.canonical(place) if place else nation
    target = _target(PREVALENCE, survey.year, linked.value, *(linked.range or (None, None)))
    faults = {
        "its place is neither the nation nor a district of the plan": place not in places,
        "its year is not before the start": not FIRST_YEAR <= survey.year < spec.start,
        "it is no prevalence per 100,000": unit != "per 100,000",
        "it is of a subgroup, and stands_for names no place": link.subgroup != "all"
        and not survey.stands_for,
        "it has no interval above 0": not target,
    }
    if not target or any(faults.values()):
        raise TubercleError(
            'The survey of run "{run}" cannot be fitted: {faults:and}.',
            code="plan.survey_unfit",
            run=survey.run,
            faults=[fault for fault, holds in faults.items() if holds],
        )
    results.assume(
        "The survey of {year} is taken to stand for the adults of {place}.",
        code="plan.survey_stands_for",
        year=survey.year,
        place=Place(place),
    )
    return place, target


def _tell_of_unused(unused: Mapping[str, set[str]], spec: PlanSpec, results: Results) -> None:
    if spec.adult_share:
        results.assume(
            "All-age estimates are converted with these shares in adults: {shares}.",
            code="plan.adult_share",
            shares=[f"{measure} {share:.0%}" for measure, share in spec.adult_share.items()],
        )
    reasons = {
        "unconverted": "they are for all ages, and adult_share does not say how to convert them",
        "other_ages": "they are neither for ages 15 and over nor for all ages",
        "unweighed": "they need a low and a high above 0, to say how sure they are",
    }
    for reason, what in unused.items():
        results.warn(
            "Estimates of {what:and} in `burden` are not fitted: {why}.",
            code="plan.burden_unused",
            caveat=False,
            what=sorted(what),
            why=reasons[reason],
        )


def _tell_of_gaps(years: Counter[str], nation: str, results: Results) -> None:
    if not years[PREVALENCE]:
        results.warn(
            "No prevalence survey of {place} is fitted, so how much TB is missed, and what "
            "screening would find, rests on assumptions. Load one as `burden`, or link one under "
            "`surveys`.",
            code="plan.no_survey",
            place=Place(nation),
        )
    if not years[DEATHS]:
        results.warn(
            "No estimate of TB deaths in {place} is fitted. Without one the model tends to "
            "overstate deaths, and so the deaths and DALYs averted.",
            code="plan.no_deaths",
            place=Place(nation),
        )
    if many := [name for name in (INCIDENCE, DEATHS) if years[name] > _MOST_YEARS_OF_ESTIMATES]:
        results.warn(
            "Many years of {measures:and} are fitted as if each were new evidence. If they come "
            "from one model, as WHO's do, the intervals are too narrow: fit fewer, with "
            "estimate_years.",
            code="plan.many_estimates",
            measures=many,
        )
