"""The outreach analysis from end to end."""

import numpy as np
import pandas as pd

from tubercle.plugin import Context, People, Results, Snapshot, TubercleError, words
from tubercle_analyses.common.decision.analyse import analyse
from tubercle_analyses.common.decision.life_table import LifeTable
from tubercle_analyses.common.decision.parameters import Parameters
from tubercle_analyses.common.decision.store import ChoiceWriter
from tubercle_analyses.outreach import origins, records
from tubercle_analyses.outreach.cohorts import STATES
from tubercle_analyses.outreach.episodes import prepare
from tubercle_analyses.outreach.evidence import COHORTS, PARTS, PUBLISHED, Evidence
from tubercle_analyses.outreach.model import Service, Strata
from tubercle_analyses.outreach.parameters import inputs, scenarios
from tubercle_analyses.outreach.spec import OutreachSpec

_CHUNK = 500


def run(snapshot: Snapshot, spec: OutreachSpec, context: Context) -> Results:
    results = Results()
    life_table = LifeTable.of(snapshot, spec.life_table, results)
    evidence, members = _evidence(snapshot, spec, results)
    given = inputs(evidence, spec)
    settings = {name: each.setting for name, each in given.items()}
    parameters = Parameters.resolve(settings, snapshot, results)
    origins.add_counts(results, evidence, given)
    origins.explain(results, evidence, given, parameters)
    origins.check_directions(results, parameters, spec)

    strata = _strata(members, spec, life_table, results)
    mortality = {sex: life_table.lookup("qx", sex) for sex in np.unique(strata.sexes).tolist()}
    service = Service(strata, mortality, spec.end_age, _parts(parameters, results))
    if spec.standard_scenarios:
        usual = scenarios(evidence, parameters.value("asymptomatic_never_present"))
        spec = spec.with_usual(scenarios=usual)
    if assumed := spec.assumed_kinds(service.parts):
        _warn_of_assumed(results, assumed)
    evaluation = analyse(
        service,
        parameters,
        spec,
        context,
        results,
        effect_unit="QALYs",
        caveat=f"assumed {' and '.join(assumed)}" if assumed else None,
        minor=parameters.settings,
        chunk=_CHUNK,
    )
    _add_cohorts(evaluation.writer, service, parameters)
    return results


def _evidence(
    snapshot: Snapshot, spec: OutreachSpec, results: Results
) -> tuple[Evidence, pd.DataFrame]:
    if spec.records and len(stored := snapshot.rows("outreach")):
        episodes = prepare(stored, spec, results)
        members = records.membership(episodes, spec, results)
        return records.gather(episodes, members, spec, results), members
    why = "No outreach records are loaded" if spec.records else "The records are not used"
    results.warn(
        "{why}, so the cases and probabilities are those published for London's Find and Treat "
        "(Jit et al., BMJ 2011;343:d5376), unless the spec gives others.",
        code="outreach.published_figures",
        why=why,
    )
    if spec.record_keys:
        results.warn(
            "With no records to fit, these keys do nothing: {keys}.",
            code="outreach.idle_keys",
            caveat=False,
            keys=spec.record_keys,
        )
    return PUBLISHED, pd.DataFrame(columns=[*COHORTS, "age", "sex"], dtype=float)


def _strata(
    members: pd.DataFrame, spec: OutreachSpec, life_table: LifeTable, results: Results
) -> Strata:
    if unknown := int(members[["age", "sex"]].isna().any(axis=1).sum()):
        results.assume(
            'Cases with no age or no sex take start_age or "{sex}": {n}.',
            code="outreach.cases_without_age",
            sex=spec.sex,
            n=People(unknown),
        )
    if members.empty:
        results.assume(
            'Every case is aged start_age, with the mortality of sex "{sex}".',
            code="outreach.one_age",
            sex=spec.sex,
        )
    if old := int((members["age"] >= spec.end_age).sum()):
        results.warn(
            "Cases who have reached end_age are followed for one year: {n}.",
            code="outreach.cases_past_end_age",
            caveat=False,
            n=People(old),
        )
    # A cohort with no records, whose size the spec may give, is one person of unknown age and sex.
    stand_in = (members[list(COHORTS)].sum() == 0).astype(float)
    people = pd.concat([members, stand_in.to_frame().T]) if stand_in.any() else members
    ages = people["age"].astype(float).clip(upper=spec.end_age - 1)
    sexes = people["sex"].astype("str").fillna(spec.sex)
    if set(life_table.rows["sex"]) == {"all"}:
        results.note(
            "The life table is not by sex, so its mortality serves for both.",
            code="outreach.life_table_without_sex",
        )
        sexes = pd.Series("all", people.index)
    counts = people[list(COHORTS)].groupby([ages.to_numpy(), sexes.to_numpy()], dropna=False).sum()
    age, sex = (counts.index.get_level_values(level) for level in (0, 1))
    return Strata(age.to_numpy(float), np.array(sex, str), (counts / counts.sum()).to_numpy().T)


def _parts(parameters: Parameters, results: Results) -> tuple[str, ...]:
    """The parts of the service that have any cases."""
    parts = []
    for part, cohorts in PARTS.items():
        empty = [cohort for cohort in cohorts if not parameters.value(f"cases_{cohort}")]
        if len(empty) == len(cohorts):
            results.warn(
                "{part} has no cases, so it and its cost are left out.",
                code="outreach.part_without_cases",
                part=part.capitalize(),
            )
            continue
        parts.append(part)
        if empty:
            results.warn(
                "There are no {cohorts} cases, so the others bear the whole cost of {part}.",
                code="outreach.cohorts_without_cases",
                cohorts=map(words, empty),
                part=part,
            )
    if not parts:
        raise TubercleError(
            "The service has no cases: every cases_ parameter is 0.", code="outreach.no_cases"
        )
    return tuple(parts)


def _warn_of_assumed(results: Results, kinds: list[str]) -> None:
    results.assume(
        "The result rests on assumed figures for {inputs:and}. Before deciding on it, give local "
        "ones under [parameters] in the spec.",
        code="outreach.assumed_values",
        caveat=True,
        inputs=["quality of life" if kind == "utilities" else kind for kind in kinds],
    )


def _add_cohorts(writer: ChoiceWriter, service: Service, parameters: Parameters) -> None:
    for (cohort, arm), totals in service.totals(parameters.base).items():
        here, label = writer.results.within(subgroup=cohort, scenario=arm), writer.caveat
        here.estimate("qalys", totals.qalys, unit=writer.effect_unit, label=label)
        here.estimate("treatment_cost", totals.treatment_cost, unit=writer.money, label=label)
        path = service.states(parameters.base, cohort, arm)
        for state, shares in zip(STATES, path.T, strict=True):
            here.curve("state", range(len(shares)), shares, unit="share", model=state)
