"""The IPT analysis from end to end."""

from collections.abc import Mapping

import numpy as np

from tubercle.plugin import Context, Place, Results, Snapshot, TubercleError
from tubercle_analyses.common.shares import Array
from tubercle_analyses.common.summaries import MODELLED, add_curve, add_estimate
from tubercle_analyses.ipt.drugs import check_drugs
from tubercle_analyses.ipt.fit_results import add_fits, fitted_years
from tubercle_analyses.ipt.model import Strategy
from tubercle_analyses.ipt.programme import (
    PERSON_YEARS,
    Programme,
    add_allocation,
    add_effects,
)
from tubercle_analyses.ipt.projection import (
    BASE,
    FLAT,
    Path,
    Projection,
    ProjectionTask,
    combined,
    project,
)
from tubercle_analyses.ipt.psa import draw_therapy
from tubercle_analyses.ipt.reuse import reuse
from tubercle_analyses.ipt.spec import IptSpec
from tubercle_analyses.ipt.study import Study

_UNITS = {
    "tb_incidence": "per 100,000 adults a year",
    "tb_prevalence": "per 100,000 adults",
    "tb_notified": MODELLED,
    "hiv_incidence": "per 1,000 adults a year",
    "hiv_prevalence": "%",
    "on_art": MODELLED,
    "adults": MODELLED,
}


def run(snapshot: Snapshot, spec: IptSpec, context: Context) -> Results:
    results = Results()
    # Everything that can be refused is read before the slow part.
    study = Study.read(snapshot, spec, results)
    therapy = draw_therapy(snapshot, spec, context, results)
    if spec.reuse:
        reuse(study, snapshot.run(spec.reuse), results)
    else:
        study.calibrate(context, results)
    variants = [BASE, FLAT] if spec.flat_hiv else [BASE]
    projections = _project(study, therapy, variants, context)
    results.resolve(districts=list(projections))
    check_drugs(results, spec.drugs)
    _state_assumptions(results, spec)
    add_fits(results, study, projections)

    six_months = Programme(spec, projections, Strategy.SIX_MONTHS)
    continuous = Programme(spec, projections, Strategy.CONTINUOUS)
    results.estimate("cost_per_person_year", spec.cost_per_person_year, unit=spec.currency)
    results.estimate("person_years_available", continuous.supply, unit=PERSON_YEARS)
    results.estimate("rank", range(1, len(projections) + 1), place=continuous.ranked)
    for programme in (six_months, continuous):
        add_allocation(results.within(scenario=programme.strategy.scenario), programme)
    for place, projection in projections.items():
        for (variant, strategy), path in projection.paths.items():
            _add_burden(results.within(place=place), study, variant, strategy, path)
    for variant in variants:
        _add_nation(results.within(variant=variant), study, variant, six_months, continuous)
    return results


def _project(
    study: Study, therapy: Mapping[str, Array], variants: list[str], context: Context
) -> dict[str, Projection]:
    years = fitted_years(study)
    tasks = []
    for place, fit in study.fits.items():
        targets = list(study.observed[place].targets) if study.observed else []
        tasks.append(
            ProjectionTask(
                study.shared, study.timeline, fit.draws, therapy, variants, targets, years
            )
        )
    projections = dict(zip(study.fits, context.map(project, tasks, "Projecting"), strict=True))
    if failed := [place for place, each in projections.items() if not each.solved]:
        raise TubercleError(
            "Cannot project {places}: HIV infects more adults than there are. Check hiv.decline "
            "and the incidence, or shorten the horizon.",
            code="ipt.cannot_project",
            places=map(Place, failed),
        )
    return projections


def _add_nation(
    results: Results, study: Study, variant: str, six_months: Programme, continuous: Programme
) -> None:
    spec, timeline = study.spec, study.timeline
    years = [*timeline.history[:-1], *timeline.future[:-1]]
    incidence = timeline.incidence(np.array(years), flat=variant == FLAT)
    results.curve("national_hiv_incidence", years, incidence, unit=_UNITS["hiv_incidence"])

    without = combined([p.paths[variant, Strategy.NO_IPT] for p in continuous.projections.values()])
    _add_burden(results, study, variant, Strategy.NO_IPT, without)
    cases = []
    for programme in (six_months, continuous):
        path = programme.path(variant)
        _add_burden(results, study, variant, programme.strategy, path)
        add_effects(results.within(scenario=programme.strategy.scenario), programme, path, without)
        cases.append(path["TBinc"][:, -1])
    extra = results.within(scenario=Strategy.CONTINUOUS.scenario, period=spec.span(spec.horizon))
    label = "over six months of IPT"
    add_estimate(extra, "extra_cases_averted", cases[0] - cases[1], unit="cases", label=label)
    extra.draws("extra_cases_averted", cases[0] - cases[1])


def _add_burden(
    results: Results, study: Study, variant: str, strategy: Strategy, path: Path
) -> None:
    here = results.within(variant=variant, scenario=strategy.scenario)
    for name in ("tb_incidence", "tb_prevalence"):
        add_curve(here, name, study.timeline.future, path[name], unit=_UNITS[name])
    if (variant, strategy) == (BASE, Strategy.NO_IPT):
        first_year = {name: each[:, 0] for name, each in path.items()} | {
            "tb_notified": path["T_start"][:, 1],
            "hiv_incidence": 1000 * path["HIVinc"][:, 1] / path["adults"][:, 0],
        }
        for name, unit in _UNITS.items():
            add_estimate(results, name, first_year[name], unit=unit, period=study.spec.start)


def _state_assumptions(results: Results, spec: IptSpec) -> None:
    results.assume(
        "Natural history, TB care and the effects of IPT are as Hsieh et al. (2020) had them for "
        "Malawi, except where the spec or the national fit sets them.",
        code="ipt.published_parameters",
    )
    results.assume(
        "Costs are of drugs alone, and nothing is discounted. The programme is funded after "
        "{year}, in the same districts.",
        code="ipt.drug_costs_only",
        year=spec.start + spec.budget_years - 1,
    )
    results.assume(
        "People are screened for active TB when IPT is offered, and that benefit counts as IPT's. "
        "So it can avert more deaths than cases.",
        code="ipt.screening_counted",
    )
    if spec.summaries:
        results.note(
            "Districts are fitted exactly to summary estimates, so the intervals reflect the IPT "
            "parameters alone.",
            code="ipt.fitted_to_summaries",
        )
    if spec.draws < 100:
        results.warn(
            "The intervals and the chances of overspending are rough, with draws = {draws}.",
            code="ipt.few_draws",
            draws=spec.draws,
        )
