"""Whether each arm is worth its cost: against no investigation, and against the site's others."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np

from tubercle.plugin import Context, Results, Snapshot, TubercleError
from tubercle_analyses.common.decision import measures, uncertainty
from tubercle_analyses.common.decision.analyse import Evaluation, analyse, two_way_grid
from tubercle_analyses.common.decision.functions import Array
from tubercle_analyses.common.decision.life_table import LifeTable, at_age
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.simulate import Batch, Choice, simulate
from tubercle_analyses.common.decision.store import ChoiceWriter
from tubercle_analyses.common.decision.values import Values
from tubercle_analyses.contacts import inputs
from tubercle_analyses.contacts.arms import Arm, by_site
from tubercle_analyses.contacts.costs import Costs
from tubercle_analyses.contacts.model import NO_CASES, Investigation, cost_of, prevalence_of
from tubercle_analyses.contacts.spec import (
    AGAINST_STANDARD,
    BURDEN,
    FRONTIER,
    NO_INVESTIGATION,
    PER_PATIENT,
    ContactsSpec,
)
from tubercle_analyses.contacts.trial import Pairs

EFFECT = "DALYs averted"


class _PerPatient(Results):
    """Adds to other results under measures of its own, so that an arm has only one `icer`."""

    def __init__(self, results: Results):
        vars(self).update(vars(results))

    def _add(self, table: str, dimensions: dict[str, Any], **cells: Any) -> None:
        cells["measure"] = np.char.add(PER_PATIENT, cells["measure"])
        super()._add(table, dimensions, **cells)


def add_economics(
    results: Results,
    snapshot: Snapshot,
    spec: ContactsSpec,
    context: Context,
    arms: Sequence[Arm],
    costs: Costs,
    pairs: Pairs,
) -> None:
    spec = inputs.completed(spec, arms, costs)
    expectancy = _life_expectancy(snapshot, spec, arms, results)
    model = Investigation(arms, costs, list(spec.fatality_bands), expectancy)
    parameters = Parameters.resolve(spec.parameters, snapshot, results)
    # Nearly all the DALYs averted are years of life, so the burden of illness decides nothing.
    evaluation = analyse(
        model, parameters, spec, context, results, effect_unit=EFFECT, minor=BURDEN
    )
    writer = evaluation.writer
    _add_per_case(writer, model, parameters, evaluation.base)
    _add_two_way(writer, model, parameters, spec.sensitivity.grid)
    _add_per_patient(replace(writer, results=_PerPatient(results)), evaluation, arms, pairs)
    _state_assumptions(results, spec, arms, bool(evaluation.psa))


def _life_expectancy(
    snapshot: Snapshot, spec: ContactsSpec, arms: Sequence[Arm], results: Results
) -> dict[int, float]:
    for arm in (arm for arm in arms if arm.cases and not np.isclose(arm.case_ages.sum(), 1)):
        remedy = "Give its age_quartiles or case_ages" if spec.arms else "Load its contacts' ages"
        raise TubercleError(
            "DALYs depend on age, and {arm} has none. {remedy}.",
            code="contacts.no_ages",
            arm=arm.name,
            remedy=remedy,
        )
    table = LifeTable.of(snapshot, spec.life_table, results)
    sex = "both sexes" if spec.sex == "all" else f"{spec.sex}s"
    results.assume(
        'Cases would have the life expectancy of {sex} in life table "{table}".',
        code="contacts.life_expectancy",
        sex=sex,
        table=table.name,
    )
    ages = np.flatnonzero(np.any([arm.case_ages for arm in arms], axis=0))
    years = at_age(table.lookup("ex", spec.sex), ages.astype(float))
    return dict(zip(ages.tolist(), np.asarray(years).tolist(), strict=True))


def _add_per_case(
    writer: ChoiceWriter, model: Investigation, parameters: Parameters, base: Sequence[Choice]
) -> None:
    values = parameters.base
    outcomes = {name: totals for choice in base for name, totals in choice.outcomes.items()}
    [yld] = model.disability(values)
    for arm, [yll] in zip(model.arms, model.life_lost(values), strict=True):
        here = writer.results.within(place=arm.site, scenario=arm.name)
        cost, effect = (np.asarray(each).item() for each in outcomes[arm.name])
        if cases := model.cases(values, arm).item():
            here.estimate("cost_per_case", cost / cases, unit=writer.money)
            burden = [yld, yll, yld + yll]
            here.estimate([f"{m}_per_case" for m in ("yld", "yll", "dalys")], burden, unit="years")
        else:
            here.estimate("cost_per_case", None, unit=writer.money, label=NO_CASES)
            here.warn(
                "{arm} found no cases, so it has no cost per case and no ICER.",
                code="contacts.no_cases",
                arm=arm.name,
            )
        if writer.thresholds:
            worth_it = writer.thresholds[0] * effect >= cost
            verdict = "cost-effective" if worth_it else "not cost-effective" if cases else NO_CASES
            here.estimate("cost_effective", float(worth_it), label=verdict)


def _add_two_way(
    writer: ChoiceWriter, model: Investigation, parameters: Parameters, points: int
) -> None:
    """Each arm's ICER over its personnel cost and its cases, as multiples of the base case's."""
    axes = {arm.name: (cost_of("personnel", arm.site), prevalence_of(arm)) for arm in model.arms}
    arms = [arm for arm in model.arms if set(axes[arm.name]) <= parameters.ranges.keys()]
    if not arms:
        return
    # No arm depends on another's parameters, so one batch holds every arm's grid.
    given: dict[str, Array] = {}
    for arm in arms:
        given |= two_way_grid(parameters, axes[arm.name], points)
    batch = Batch("the two-way analysis", parameters.formulas, given)
    [choices] = simulate(model, [batch], Context())
    outcomes = {name: totals for choice in choices for name, totals in choice.outcomes.items()}
    values = Values(parameters.formulas, given, batch.size)
    for arm in arms:
        here = writer.results.within(place=arm.site, scenario=arm.name)
        x, y = _position(model, values, arm)
        cost, cases = _position(model, parameters.base, arm)
        if not (cost and cases):
            continue
        icers = measures.icers(*map(np.asarray, outcomes[arm.name]))
        # Rounded, so that the axes carry no trace of the count of cases.
        x, y = (x / cost).round(9), (y / cases).round(9)
        here.curve("icer_surface", x, icers, y=y, unit=writer.ratio_unit)
        here.estimate("personnel_cost", cost, unit=writer.money)
        here.estimate("cases_per_1000", cases, unit="per 1,000 index patients")


def _position(model: Investigation, values: Values, arm: Arm) -> tuple[Array, Array]:
    cases = 1000 * model.cases(values, arm) / arm.index_patients
    return model.category_cost(values, arm, "personnel"), cases


def _add_per_patient(
    writer: ChoiceWriter, evaluation: Evaluation, arms: Sequence[Arm], pairs: Pairs
) -> None:
    """Compare a site's arms. They differ in size, so their totals cannot be compared."""
    sizes = {NO_INVESTIGATION: 1} | {arm.name: arm.index_patients for arm in arms}

    def per_patient(choice: Choice, names: Sequence[str], model: str) -> Choice:
        outcomes = {name: choice.outcomes[name] for name in names}
        return Choice(
            {name: (c / sizes[name], e / sizes[name]) for name, (c, e) in outcomes.items()},
            rivals=model == FRONTIER,
            dimensions={**choice.dimensions, "model": model},
        )

    for position, site in enumerate(by_site(arms)):
        base = evaluation.base[position]
        contests = {FRONTIER: base.strategies}
        if here := [(novel, usual) for novel, usual in pairs if novel.site == site]:
            contests[AGAINST_STANDARD] = [here[0][1].name, *(novel.name for novel, _ in here)]
        for model, names in contests.items():
            psa = per_patient(evaluation.psa[position], names, model) if evaluation.psa else None
            writer.add_base(per_patient(base, names, model), psa)
            if psa:
                uncertainty.add_psa(writer, psa, evaluation.samples, {}, None)


def _state_assumptions(
    results: Results, spec: ContactsSpec, arms: Sequence[Arm], drawn: bool
) -> None:
    results.assume(
        "Each case found is credited with its whole burden of TB. The model has no cost of "
        "treatment, no later diagnosis of cases that would have been missed, and no transmission.",
        code="contacts.whole_burden_credited",
    )
    if any(arm.age_quartiles for arm in spec.arms.values()):
        results.assume(
            "Where only quartiles of age are given, a quarter of the cases is spread evenly "
            "between each two of 0, the quartiles and {oldest_age}.",
            code="contacts.ages_from_quartiles",
            oldest_age=spec.oldest_age,
        )
    if len(by_site(arms)) < len(arms):
        results.assume(
            "A site's arms are compared by their cost and DALYs per index patient.",
            code="contacts.compared_per_patient",
        )
    if drawn:
        results.assume(
            "A range is read as a 95% interval. A site's arms share each draw of its costs; "
            "prevalence is drawn for each arm apart.",
            code="contacts.ranges_as_intervals",
        )
    # The sampling error of n cases is about 1.96 / sqrt(n) of them either way.
    narrow = any(arm.cases and spec.prevalence_range < 1.96 / arm.cases**0.5 for arm in arms)
    if drawn and narrow and spec.prevalence_uncertainty == "range":
        results.warn(
            "The results are less sure than their intervals say: the cases found vary by only "
            "{share:.0%} either way, and chance alone would vary so few by more. Set "
            'prevalence_uncertainty = "counts" to allow for it.',
            code="contacts.intervals_too_narrow",
            share=spec.prevalence_range,
        )
