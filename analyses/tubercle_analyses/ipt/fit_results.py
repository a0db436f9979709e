"""Storing the calibration, and flagging the fits that should not be trusted."""

from collections import defaultdict
from collections.abc import Mapping

import numpy as np

from tubercle.plugin import PEOPLE, Place, Results
from tubercle_analyses.common.shares import Array
from tubercle_analyses.common.summaries import MODELLED, add_curve, add_estimate
from tubercle_analyses.ipt import model
from tubercle_analyses.ipt.calibration import Fit
from tubercle_analyses.ipt.likelihood import (
    HIV_SHARE,
    NOTIFIED,
    NOTIFIED_HIV,
    PERCENTAGES,
    TITLES,
    Targets,
    errors,
    modelled,
    stops,
)
from tubercle_analyses.ipt.projection import Projection
from tubercle_analyses.ipt.study import Study

NATION, DISTRICT = "national_fit", "district_fit"
DIAGNOSTICS = ("converged", "iterations", "effective_sample_size")
# A fit misses a target if it is typically over one SD away, and a summary if over 1% away.
_MOST_SDS, _MOST_PERCENT = 1, 1


def fitted_years(study: Study) -> range:
    """From the first target to the year before the programme."""
    places = filter(None, [study.nation, *study.observed.values()])
    years = [year for each in places for observed in each.targets.values() for year in observed]
    return range(min(years, default=study.spec.start), study.spec.start)


def add_fits(results: Results, study: Study, projections: Mapping[str, Projection]) -> None:
    if study.nation and study.national_fit:
        here = results.within(model=NATION, place=study.spec.national)
        years, likelihood = fitted_years(study), study.likelihood(study.nation)
        times = stops(study.timeline, years[-1], years)
        values = {**likelihood.fixed, **study.national_fit.draws}
        past = model.history(values, study.timeline, times)
        fitted = {name: modelled(name, years, past, times) for name in likelihood.targets}
        missed = _add_targets(here, study, likelihood.targets, fitted)
        _add_fit(here, study.national_fit, missed)
        if missed:
            results.warn(
                "For the whole country, the model is a poor fit to {targets:and}, so its "
                "projections may be off.",
                code="ipt.national_fit_misses",
                targets=missed,
            )
        if not study.national_fit.diagnostics["converged"]:
            results.warn(
                "The model's fit to the country did not converge, so its projections may be off.",
                code="ipt.national_fit_unsettled",
            )

    missing = defaultdict(list)
    for place, fit in study.fits.items():
        here, projection = results.within(model=DISTRICT, place=place), projections[place]
        if place in study.observed:
            missed = _add_targets(here, study, study.observed[place].targets, projection.targets)
        else:
            missed = _add_summary(here, dict(study.spec.summaries[place]), projection.at_start)
        _add_fit(here, fit, missed)
        for name, draws in fit.draws.items():
            here.draws(name, draws)
        for title in missed:
            missing[title].append(place)
    for title, places in missing.items():
        results.warn(
            "The model is a poor fit to {target} in {places:and}, so the ranking and the cases "
            "averted may be off.",
            code="ipt.fit_misses",
            target=title,
            places=map(Place, places),
        )
    if stuck := [place for place, fit in study.fits.items() if not fit.diagnostics["converged"]]:
        remedy = "" if study.spec.summaries else " Raise calibration.iterations."
        results.warn(
            "The model's fit did not converge in {places:and}, so the ranking and the cases "
            "averted may be off.{remedy}",
            code="ipt.fit_unsettled",
            places=map(Place, stuck),
            remedy=remedy,
        )
    _compare_adults(results, study, projections)


def _add_fit(results: Results, fit: Fit, missed: list[str]) -> None:
    for name, draws in fit.draws.items():
        add_estimate(results, name, draws, se=draws.std(ddof=1) if len(draws) > 1 else None)
    results.estimate(list(fit.diagnostics), list(fit.diagnostics.values()))
    flagged = bool(missed) or not fit.diagnostics["converged"]
    results.estimate("targets_missed", len(missed), label="flagged" if flagged else None)


def _add_targets(
    results: Results, study: Study, targets: Targets, fitted: Mapping[str, Array]
) -> list[str]:
    """Store the model beside each target, and return those that it misses."""
    years, missed = fitted_years(study), []
    for name, observed in targets.items():
        here, percent = results.within(subgroup=name), name in PERCENTAGES
        here.curve(
            "observed", list(observed), list(observed.values()), unit="%" if percent else PEOPLE
        )
        add_curve(here, "fitted", years, fitted[name], unit="%" if percent else MODELLED)
        means = fitted[name].mean(axis=0)[[years.index(year) for year in observed]]
        error = np.sqrt(
            np.square(errors(observed, means, study.spec.calibration.relative_sd)).mean()
        )
        here.estimate("fit_error", error, unit="SD", label="missed" if error > _MOST_SDS else None)
        missed += [TITLES[name]] if error > _MOST_SDS else []
    if targets.keys() >= {NOTIFIED, NOTIFIED_HIV}:
        shares = 100 * fitted[NOTIFIED_HIV] / fitted[NOTIFIED]
        add_curve(results.within(subgroup=HIV_SHARE), "fitted", years, shares, unit="%")
    return missed


def _add_summary(
    results: Results, summary: Mapping[str, float], fitted: Mapping[str, Array]
) -> list[str]:
    missed = []
    for name, value in summary.items():
        error = 100 * abs(fitted[name][0] / value - 1)
        label = "missed" if error > _MOST_PERCENT else None
        results.estimate("fit_error", error, unit="%", label=label, subgroup=name)
        missed += [f"the summary's {name}"] if label else []
    return missed


def _compare_adults(results: Results, study: Study, projections: Mapping[str, Projection]) -> None:
    """The model's ages settle where its rates put them, whatever share of children it starts at."""
    if not study.observed:
        return
    counted = sum(study.observed[place].adults for place in projections)
    ratio = sum(each.at_start["adults"].mean() for each in projections.values()) / counted
    if abs(ratio - 1) > 0.15:
        share = 1 - (1 - study.spec.parameters.child_share) * ratio
        results.warn(
            "The model has {ratio:.2f} times as many adults as the population data, which "
            "distorts its rates per 100,000 and its numbers with HIV. To make them agree, set "
            "parameters.child_share to {share:.2f}, where the model's children settle.",
            code="ipt.adults_differ",
            ratio=ratio,
            share=share,
        )
