"""The plan analysis from end to end."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from tubercle.plugin import Context, Place, Results, Snapshot, TubercleError
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import fit, fit_results, model
from tubercle_analyses.plan.choice import Choices, add_plan
from tubercle_analyses.plan.country import Area, Country, read_country
from tubercle_analyses.plan.district import LOCAL, Appraisal, DistrictTask, appraise
from tubercle_analyses.plan.fit_results import DISTRICT, NATION
from tubercle_analyses.plan.model import Values
from tubercle_analyses.plan.nation import fit_nation, fixed_values
from tubercle_analyses.plan.outcomes import Offer
from tubercle_analyses.plan.packages import offers
from tubercle_analyses.plan.reuse import StoredFit, stored_fit
from tubercle_analyses.plan.spec import BASE, DETECTION, PlanSpec

# Each district's appraisal, by variant.
Appraised = list[tuple[Area, dict[str, Appraisal]]]


def run(snapshot: Snapshot, spec: PlanSpec, context: Context) -> Results:
    results = Results()
    # Everything that can be refused is read before the slow part.
    country = read_country(snapshot, spec, results)
    on_offer = offers(snapshot, spec, context, results)
    stored = stored_fit(snapshot, spec, country, results) if spec.reuse else None
    fitted = stored.national if stored else fit_nation(country.nation, spec, context)
    # Even a model with nothing to fit is solved once for each draw, as prices may differ.
    national: dict[str, Any] = {**fixed_values(spec), **fitted}
    national["foi"] = np.broadcast_to(national["foi"], spec.draws)

    appraised = _appraise(country, spec, national, on_offer, stored, context, results)
    districts = [area for area, _ in appraised]
    results.resolve(districts=[area.place for area in districts])
    _add_fits(results, spec, country, national, fitted, appraised)
    base, *other = (
        Choices(spec, districts, [each[variant] for _, each in appraised])
        for variant in appraised[0][1]
    )
    add_plan(results, base, other[0] if other else None, context)
    _state_assumptions(results, spec, country)
    return results


def _appraise(
    country: Country,
    spec: PlanSpec,
    national: Values,
    on_offer: list[Offer],
    stored: StoredFit | None,
    context: Context,
    results: Results,
) -> Appraised:
    spreads = {BASE: (spec.foi_spread, spec.detect_spread)}
    if country.is_divided:
        spreads[DETECTION] = (spec.detect_spread, spec.foi_spread)
    known = stored.districts if stored else {}
    tasks = []
    for area in country.districts:
        targets = _fitted_targets(area)
        shakes = area.shakes(targets, LOCAL, context, spec.draws)
        for variant, spread in spreads.items():
            own = known.get((area.place, variant)) if country.is_divided else {}
            place = area.people, targets, _first_year(area)
            tasks.append(DistrictTask(spec, on_offer, national, *place, spread, shakes, own))
    done = iter(context.map(appraise, tasks, "Fitting and projecting districts"))

    appraised, failed = [], []
    for area in country.districts:
        solved = {variant: each for variant in spreads if (each := next(done))}
        if len(solved) == len(spreads):
            appraised.append((area, solved))
        else:
            failed.append(Place(area.place))
    remedy = "the model has no solution there. Check its population and notifications"
    if not appraised:
        raise TubercleError("No plan can be made: {why}.", code="plan.none_solved", why=remedy)
    if failed:
        results.warn(
            "{places:and} {places:is|are} left out: {why}.",
            code="plan.districts_unsolved",
            places=failed,
            why=remedy,
        )
    return appraised


def _fitted_targets(district: Area) -> list[fit.Target]:
    """The two parameters of a district cannot move its HIV share, so that is only shown."""
    return [each for each in district.targets if each.figure != fit.HIV_SHARE]


def _first_year(area: Area) -> int:
    return min(each.year for each in area.targets)


def _add_fits(
    results: Results,
    spec: PlanSpec,
    country: Country,
    national: Values,
    fitted: Mapping[str, Array],
    appraised: Appraised,
) -> None:
    nation, first = country.nation, _first_year(country.nation)
    here = results.within(model=NATION, place=nation.place)
    past = model.past(national, nation.people, spec.start, fit.rough(nation.people))
    figures = fit.yearly(past, first)
    fit_results.add_inputs(here, nation)
    fit_results.add_parameters(here, fitted)
    fit_results.add_figures(here, nation, figures, first)
    missed = {nation.place: fit_results.add_errors(here, nation.targets, figures, first)}
    if country.is_divided:
        for area, variants in appraised:
            here, first = results.within(model=DISTRICT, place=area.place), _first_year(area)
            fit_results.add_inputs(here, area)
            for variant, each in variants.items():
                fit_results.add_parameters(here.within(variant=variant), each.fitted)
                fit_results.add_figures(here.within(variant=variant), area, each.figures, first)
            own = _fitted_targets(area), variants[BASE].figures, first
            missed[area.place] = fit_results.add_errors(here, *own)
        parts = [(area, variants[BASE].figures) for area, variants in appraised]
        fit_results.compare_prevalence(results, (nation, figures), parts, spec.start - 1)
    fit_results.warn_of_misses(results, missed)


def _state_assumptions(results: Results, spec: PlanSpec, country: Country) -> None:
    results.assume(
        "The model has no children, so it undervalues contact investigation. Its natural history "
        "of TB is partly assumed, and its plans have not been tested against real outcomes.",
        code="plan.adults_only",
        caveat=True,
    )
    results.assume(
        "Packages add to today's care. Each round of screening reaches people afresh, which "
        "flatters repeated rounds. Drug resistance, travel and harm from drugs are left out.",
        code="plan.limits",
    )
    if "tpt_done" not in spec.parameters and any(each.art_tpt for each in spec.packages.values()):
        results.assume(
            "Nobody on ART is taken to have had preventive treatment yet. If some have, give "
            "their share as parameters.tpt_done.",
            code="plan.no_tpt_yet",
            caveat=True,
        )
    if (gap := spec.start - max(country.nation.notified) - 1) > 2:
        results.warn(
            "The last year fitted is {gap} years before the start, and its trends are continued.",
            code="plan.old_data",
            gap=gap,
        )
    if spec.draws < 100:
        results.warn(
            "The intervals and the risk of overspending are rough, with draws = {draws}.",
            code="plan.few_draws",
            draws=spec.draws,
        )
