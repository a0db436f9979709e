"""The ACF analysis from end to end."""

import numpy as np

from tubercle.plugin import (
    PEOPLE,
    AgeBand,
    Context,
    Group,
    People,
    Quoted,
    Results,
    Snapshot,
    TubercleError,
    plural,
    words,
)
from tubercle_analyses.acf import baseline, checks
from tubercle_analyses.acf.designs import DESIGNS, Design
from tubercle_analyses.acf.estimate import RATE, Array
from tubercle_analyses.acf.panel import Panel
from tubercle_analyses.acf.series import Study, span
from tubercle_analyses.acf.spec import DEFAULT_OUTCOMES, AcfSpec, Subgroup
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.common.rates import check_population

# Cases with no basis of diagnosis make a caveat if they are more than this share of the confirmed.
_MANY_UNSTATED = 0.05


def run(snapshot: Snapshot, spec: AcfSpec, context: Context) -> Results:
    with snapshot.reading():
        study = Study.of(snapshot, spec)
    results = Results()
    _describe(results, study)
    outcomes = _outcomes(study, results)
    population = study.population(Group(ages=spec.ages, accept_ageless=True))

    panels = {}
    for outcome, (group, cases) in outcomes.items():
        panel = study.panel(cases, population)
        totals, people = (
            panel.by_area(each).sum(axis=1) for each in (panel.cases, panel.population)
        )
        check_population(results, totals, people / panel.per_year)
        try:
            designs = _fit(panel, spec, outcome)
        except CannotFit as reason:
            if spec.outcomes or outcome == "all_forms":
                raise
            results.warn(
                "{reason} It is left out.",
                code="acf.outcome_left_out",
                caveat=False,
                reason=reason.message,
            )
            continue
        panels[outcome] = panel
        here = results.within(scenario=outcome, period=span(study.timeline.during))
        _add_observed(here, study, cases, population)
        for name, design in designs.items():
            title = f"{words(outcome).capitalize()}, {words(name)}"
            design.add_effect(here.within(model=name))
            design.add_evidence(here.within(model=name), title, leads=name == spec.models[0])
        for subgroup in spec.subgroups:
            beside = here.within(subgroup=subgroup.label)
            _add_subgroup(beside, study, group, population, subgroup)
    if not spec.starts:
        # The other designs compare period with period, so a dip that places share does no harm.
        largest = max(panels.values(), key=lambda panel: panel.cases.sum())
        checks.check_dip(results, largest, spec.exclude, caveat=not spec.is_synthetic)

    baseline.add_baseline(results, study)
    if spec.compare_diagnoses:
        baseline.compare_diagnoses(results, study, spec.compare_diagnoses)
    return results


def _describe(results: Results, study: Study) -> None:
    """Record what the data made of the spec, and name the options."""
    spec, timeline = study.spec, study.timeline
    results.resolve(first=str(timeline.first), end=str(timeline.end))
    if spec.after:
        results.resolve(after=str(timeline.last))
    if spec.is_synthetic and not spec.donors:
        results.resolve(donors=study.controls)
    if not study.snapshot.counts.has_ended(last := timeline.fitted[-1]):
        results.warn(
            "{period} had not ended when its cases were loaded.",
            code="acf.period_not_ended",
            period=last,
        )
    if unused := [text for text, periods in spec.exclusions if not timeline.holds_any(periods)]:
        results.warn(
            "`exclude` has {spans}, which {spans:is|are} outside the series, {first} to {last}.",
            code="acf.exclusion_unused",
            caveat=False,
            spans=unused,
            first=timeline.first,
            last=timeline.last,
        )
    if spec.starts:
        return
    results.note(
        "{family} regression with a change of {change}, {season} and {variance} variance.",
        code="acf.method",
        family="Negative binomial" if spec.variance == "negative_binomial" else "Poisson",
        change="level only" if spec.level_only else "level and trend",
        season={
            "none": "no seasonal terms",
            "indicators": "seasonal indicators",
            "fourier": plural(spec.harmonics, "seasonal Fourier pair"),
        }[spec.season],
        variance={
            "auto": "overdispersed, autocorrelated",
            "poisson": "Poisson",
            "quasi_poisson": "quasi-Poisson",
            "newey_west": f"Newey-West (lag {spec.lag})",
            "negative_binomial": "its own",
        }[spec.variance],
    )
    if spec.variance == "newey_west":
        results.warn(
            "Newey-West intervals are too narrow in series as short as these usually are. "
            'variance = "auto" is safer.',
            code="acf.newey_west",
            caveat=False,
        )


def _outcomes(study: Study, results: Results) -> dict[str, tuple[Group, Array]]:
    """Each outcome's group of people, and its cases."""
    spec, outcomes = study.spec, {}
    for outcome in spec.outcomes or DEFAULT_OUTCOMES:
        definition = {str(c): levels for c, levels in spec.definitions.get(outcome, {}).items()}
        for column, levels in definition.items():
            study.require_levels(column, levels)
        group = Group(
            outcome,
            ages=spec.ages,
            definition=definition or None,
            accept_ageless=True,
            accept_unrecorded=True,
        )
        is_optional = outcome == "confirmed" and not spec.outcomes
        cases = study.cases(group, required=not is_optional)
        if is_optional and not study.fitted(cases).sum() > 0:
            is_missing = np.isnan(study.fitted(cases)).any()
            results.note(
                "Confirmed cases are not recorded for every period, so are not modelled: {why}.",
                code="acf.no_confirmed",
                why=Quoted(study.first_gap(group, cases)) if is_missing else "there are none",
            )
            continue
        outcomes[outcome] = group, cases
    if "confirmed" in outcomes and "confirmed" not in spec.definitions:
        group, confirmed = outcomes["confirmed"]
        blank = group.narrowed(case_type="unstated", definition={"bacteriology": [None]})
        if unstated := np.nansum(study.fitted(study.cases(blank, required=False))):
            results.warn(
                "Cases with no basis of diagnosis count as not confirmed: {cases}.",
                code="acf.unstated_diagnosis",
                caveat=bool(unstated > _MANY_UNSTATED * study.fitted(confirmed).sum()),
                cases=People(unstated),
            )
    return outcomes


def _fit(panel: Panel, spec: AcfSpec, title: str) -> dict[str, Design]:
    designs = {}
    for name in spec.models:
        try:
            designs[name] = DESIGNS[name](panel, spec)
        except CannotFit as reason:
            raise CannotFit(
                "Cannot fit {fit}: {reason}.",
                code="acf.cannot_fit",
                fit=f"{title} {words(name)}",
                reason=reason.message,
            ) from None
    return designs


def _add_subgroup(
    results: Results, study: Study, whole: Group, everyone: Array, subgroup: Subgroup
) -> None:
    where = {name: [level] for name in ("hiv", "facility") if (level := getattr(subgroup, name))}
    for column, levels in where.items():
        study.require_levels(column, levels)
    group = whole.narrowed(sex=subgroup.sex or "all", where=where)
    if band := subgroup.age_band:
        if band.high <= whole.ages.low:
            raise TubercleError(
                "The subgroup {subgroup} is below min_age. Lower min_age, or leave it out.",
                code="acf.subgroup_too_young",
                subgroup=subgroup.label,
            )
        ages = AgeBand(max(band.low, whole.ages.low), band.high)
        group = group.narrowed(ages=ages, accept_ageless=False)
    cases = study.cases(group, required=False)
    if len(gaps := np.flatnonzero(np.isnan(study.fitted(cases)).any(axis=0))):
        raise TubercleError(
            "The subgroup {subgroup} cannot be counted, as {count} {count:period|periods} from "
            "{first} to {last} {count:exists|exist} only as totals: {why}. Load its counts, or "
            "leave it out. {remedy}",
            code="acf.subgroup_missing",
            subgroup=subgroup.label,
            count=len(gaps),
            first=study.periods[gaps[0]],
            last=study.periods[gaps[-1]],
            why=Quoted(study.first_gap(group, cases)),
            remedy=study.remedy(cases) or "Or study only the periods that have them.",
        )
    population, label = study.population(group, required=False), None
    areas = study.by_area(population)[: len(study.timeline.fitted)].to_numpy()
    if not (study.fitted(population) if study.spec.needs_each_place else areas).min() > 0:
        population, label = everyone, "per whole population"
        results.note(
            "{subgroup} has no population of its own; its rates use the area's.",
            code="acf.subgroup_population",
            subgroup=subgroup.label,
        )
    title = f"{whole.case_type} ({subgroup.label})"
    for name, design in _fit(study.panel(cases, population), study.spec, title).items():
        design.add_effect(results.within(model=name), label)


def _add_observed(results: Results, study: Study, cases: Array, population: Array) -> None:
    counts, people = study.by_area(cases), study.by_area(population)
    rates = 100_000.0 * study.timeline.start.per_year * counts / people
    years = [period.midpoint for period in study.periods]
    for area in study.areas:
        points = results.within(place=area, period=study.periods)
        points.curve("observed_cases", years, counts[area], unit=PEOPLE)
        points.curve("population", years, people[area], unit="residents")
        points.curve("observed_rate", years, rates[area], unit=RATE)
    for stage in study.stages:
        means = rates.loc[list(map(str, stage))].mean(skipna=False)
        results.estimate("observed_rate", means, unit=RATE, place=means.index, period=span(stage))
