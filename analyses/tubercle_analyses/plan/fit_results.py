"""Storing the fit beside its targets, and flagging where it misses them."""

from collections import defaultdict
from collections.abc import Mapping, Sequence

import numpy as np

from tubercle.plugin import PEOPLE, Place, Results
from tubercle_analyses.common.shares import Array
from tubercle_analyses.common.summaries import MODELLED, add_estimate
from tubercle_analyses.plan import fit
from tubercle_analyses.plan.country import Area
from tubercle_analyses.plan.fit import DEATHS, FIGURES, HIV_SHARE, INCIDENCE, NOTIFIED, PREVALENCE

NATION, DISTRICT = "national_fit", "district_fit"
TITLES = {
    NOTIFIED: "notifications",
    HIV_SHARE: "the share of cases with HIV",
    PREVALENCE: "prevalence",
    INCIDENCE: "incidence",
    DEATHS: "deaths",
}
UNITS = {
    NOTIFIED: MODELLED,
    HIV_SHARE: "%",
    PREVALENCE: "per 100,000 adults",
    INCIDENCE: "per 100,000 adults a year",
    DEATHS: "per 100,000 adults a year",
}
_MOST_SDS = 2
_MOST_APART = 0.2
# Districts with fewer of the nation's adults than this need not resemble it.
_NEARLY_ALL = 0.8


def add_inputs(results: Results, area: Area) -> None:
    """What a place was fitted to: its targets, and the series that drive the model."""
    years, counts = list(area.notified), np.array(list(area.notified.values()))
    for name, column in zip(("notified", "hiv_positive", "hiv_negative"), counts.T, strict=True):
        known = np.isfinite(column)
        periods = np.array(years)[known].tolist()
        results.estimate(f"{name}_observed", column[known], unit=PEOPLE, period=periods)
    for figure, year, value, sd in area.targets:
        if figure in (PREVALENCE, INCIDENCE, DEATHS):
            limits = value * np.exp(np.array([-0.5, 0.5]) * fit.RANGE_IN_SDS * sd)
            results.estimate(
                f"{figure}_observed", value, ci=limits, unit=UNITS[figure], period=year
            )
        elif figure == HIV_SHARE:
            _, positive, negative = area.notified[year]
            share = 100 * positive / (positive + negative)
            results.estimate(f"{figure}_observed", share, unit="%", period=year)
    people = area.people
    results.curve("adults", people.januaries, people.adults, unit=MODELLED)
    if people.hiv.any():
        results.curve("hiv_prevalence", people.januaries, 100 * people.hiv, unit="%")
        results.curve("art_coverage", people.januaries, 100 * people.art, unit="%")


def add_parameters(results: Results, fitted: Mapping[str, Array]) -> None:
    for name, draws in fitted.items():
        add_estimate(results, name, draws)
        results.draws(name, draws)


def add_figures(results: Results, area: Area, figures: Array, first: int) -> None:
    """`figures` is by draw, year from `first`, and name."""
    years = list(range(first, first + figures.shape[1]))
    for column, name in enumerate(FIGURES):
        if name != HIV_SHARE or area.people.hiv.any():
            draws = figures[..., column] * (100 if name == HIV_SHARE else 1)
            add_estimate(results, name, draws, unit=UNITS[name], period=years)


def add_errors(
    results: Results, targets: list[fit.Target], figures: Array, first: int
) -> list[str]:
    """Store how far the mean fit is from each kind of target, and return those that it misses."""
    with np.errstate(all="ignore"):
        errors = fit.misfit(targets, figures.mean(axis=0, keepdims=True), first)[0]
    kinds, missed = np.array([each.figure for each in targets]), []
    for name in (name for name in FIGURES if name in kinds):
        error = np.sqrt(np.square(errors[kinds == name]).mean())
        label = None if error <= _MOST_SDS else "missed"
        results.estimate("fit_error", error, unit="SD", label=label, subgroup=name)
        missed += [name] if label else []
    return missed


def warn_of_misses(results: Results, missed: Mapping[str, Sequence[str]]) -> None:
    places = defaultdict(list)
    for place, names in missed.items():
        for name in names:
            places[name].append(Place(place))
    for name, where in places.items():
        results.warn(
            "The model is a poor fit to {target} in {places:and}, so the plan and what it averts "
            "may be off. Check the data, or leave out unusual years with skip_years.",
            code="plan.fit_misses",
            target=TITLES[name],
            places=where,
        )


def compare_prevalence(
    results: Results, nation: tuple[Area, Array], districts: Sequence[tuple[Area, Array]], year: int
) -> None:
    """Each place comes with its figures, whose last year is `year`."""
    sizes = [area.adults_in(year) for area, _ in districts]
    national, *local = (f[:, -1, FIGURES.index(PREVALENCE)].mean() for _, f in (nation, *districts))
    ratio = np.average(local, weights=sizes) / national
    results.estimate("districts_to_nation", ratio, unit="ratio", period=year)
    if sum(sizes) >= _NEARLY_ALL * nation[0].adults_in(year) and abs(ratio - 1) > _MOST_APART:
        results.warn(
            "Together the districts have {ratio:.2f} times the nation's prevalence of TB, so what "
            "the plan averts may be off by as much. Check that their notifications and adults add "
            "up to the nation's.",
            code="plan.districts_differ_from_nation",
            ratio=ratio,
        )
