"""The TREATS plan's nested imputation: culture m1 times, then missing Xpert m2 times for each."""

import math
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tubercle.plugin import Context, TubercleError
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.prevalence import classify
from tubercle_analyses.prevalence.arrays import (
    Array,
    Codes,
    Flags,
    codes,
    dummies,
    flags,
    numbers,
    patterns,
    sum_by,
)
from tubercle_analyses.prevalence.classify import Rule
from tubercle_analyses.prevalence.completed import Completed
from tubercle_analyses.prevalence.draws import beyond_the_data, draw_chances
from tubercle_analyses.prevalence.spec import Draw, PrevalenceSpec


@dataclass(frozen=True)
class Model:
    """One imputation model, and the people whom it is fitted to or fills in."""

    title: str
    draw: Draw
    columns: Array  # a row per pattern
    pattern: Codes
    cases: Flags  # a row per dataset
    missing: Flags
    times: int
    rng: np.random.Generator


def planned_times(rule: Codes) -> tuple[int, int]:
    """m1 and m2: the percentages missing, to the nearest 10 and within the plan's limits."""

    def times(missing: Flags, among: Flags, most: int) -> int:
        return min(max(10 * math.floor(10 * missing.sum() / max(among.sum(), 1) + 0.5), 10), most)

    untested = np.isin(rule, (Rule.XPERT_MISSING, Rule.NO_RESULT))
    return (
        times(rule == Rule.CULTURE_MISSING, np.isin(rule, classify.CULTURE_ELIGIBLE), 30),
        times(untested, rule > Rule.NOT_ELIGIBLE, 20),
    )


def impute(
    people: pd.DataFrame, spec: PrevalenceSpec, control: str, m1: int, m2: int, context: Context
) -> Completed:
    known, rule = numbers(people["tb"]), people["rule"].to_numpy()
    eligible = people[rule > Rule.NO_XRAY_OR_XPERT]
    rows, rule = eligible.index.to_numpy(), eligible["rule"].to_numpy()
    missing = np.isnan(known[rows])
    cases = np.tile(known[rows] == 1, (m1, 1))

    # Steps 1 and 2.
    uncultured = missing & (rule == Rule.CULTURE_MISSING)
    if uncultured.any():
        among = np.isin(rule, classify.CULTURE_ELIGIBLE)
        design = culture_design(eligible[among])
        rng = context.rng("culture")
        model = Model("culture", "mice", *design, cases[:1, among], missing[among], m1, rng)
        cases[:, uncultured] = fill(model)
    dataset, person = np.nonzero(np.repeat(cases[:, uncultured], m2, axis=0))
    datasets, persons = [dataset], [rows[uncultured][person]]

    # Step 3. The plan keeps those with no X-ray out of the fit, as they have no CAD band.
    missing &= ~uncultured
    fitted = ~classify.lacks_xray(numbers(eligible["xray_screen"])) | (rule >= Rule.POSITIVE)
    models, targets, guessed = [], [], []
    for title, stratum in _strata(eligible, spec, control).items():
        if missing[among := stratum & fitted].any():
            design = xpert_design(eligible[among], spec.cad_bands)
            rng = context.rng("xpert", title)
            models.append(
                Model(title, spec.draw or "mice", *design, cases[:, among], missing[among], m2, rng)
            )
            targets.append(rows[among & missing])
            guessed += list(rows[among][beyond_the_data(*design, missing[among])])
    for target, imputed in zip(targets, context.map(fill, models, "Imputing"), strict=True):
        dataset, person = np.nonzero(imputed)
        datasets.append(dataset)
        persons.append(target[person])

    # Step 4: everyone else keeps their class.
    return Completed(known, np.concatenate(datasets), np.concatenate(persons), m1 * m2, m1, guessed)


def fill(model: Model) -> Flags:
    """Impute the missing `times` times for each dataset, as (datasets x times, missing)."""
    size, known = len(model.columns), ~model.missing
    try:
        if not known.any():
            raise CannotFit(
                "nobody has a known result to fit the model to", code="prevalence.no_known_results"
            )
        chances = draw_chances(
            model.draw,
            model.columns,
            sum_by(model.cases[:, known], model.pattern[known], size),
            np.bincount(model.pattern[known], minlength=size).astype(float),
            np.bincount(model.pattern, minlength=size).astype(float),
            model.times,
            model.rng,
        )
    except CannotFit as reason:
        raise TubercleError(
            "Cannot impute {title}, because {reason}. Check the laboratory columns, "
            "case_definition and impute_within.",
            code="prevalence.cannot_impute_stage",
            title=model.title,
            reason=reason.message,
        ) from None
    chances = chances.reshape(-1, size)[:, model.pattern[model.missing]]
    return model.rng.random(chances.shape) < chances


def _strata(people: pd.DataFrame, spec: PrevalenceSpec, control: str) -> dict[str, Flags]:
    sides = np.where(flags(people["arm"] == control), "control", "intervention")
    columns = people[["country", "stratum", "arm"]].assign(intervention=sides)
    names = [name for name in dict.fromkeys(spec.impute_within) if columns[name].notna().any()]
    if not names:
        return {"TB": np.ones(len(people), bool)}
    groups = columns.groupby(names, dropna=False).ngroup().to_numpy()
    return {
        f"TB in {', '.join(map(str, columns[names].iloc[example]))}": groups == group
        for group, example in zip(*np.unique(groups, return_index=True), strict=True)
    }


def _treatment(people: pd.DataFrame) -> tuple[Flags, Flags]:
    history = people["tb_treatment"]
    return flags(history == "previous"), flags(history == "current")


def culture_design(people: pd.DataFrame) -> tuple[Array, Codes]:
    """The predictors of step 1: their columns by pattern, and each person's pattern."""
    previous, current = _treatment(people)
    graded = classify.xpert_grades(people).max(axis=0) > classify.GRADES.index("trace")
    country = codes(people["country"])
    # Trace-only and previously treated people have a level for each country.
    group = np.select([current, previous, graded], [1, 2 + 2 * country, 0], 3 + 2 * country)
    hiv = flags(people["hiv"] == "positive") & (group > 1)
    examples, pattern = patterns(group, hiv)
    return np.column_stack([dummies(group[examples]), hiv[examples]]), pattern


def xpert_design(people: pd.DataFrame, cad_bands: list[int]) -> tuple[Array, Codes]:
    """The same for step 3."""
    previous, current = _treatment(people)
    score, xray = numbers(people["cad_score"]), numbers(people["xray_screen"])
    # Without a score, a normal reading, an abnormal one and no X-ray are bands of their own.
    unscored = len(cad_bands) + 1 + np.nan_to_num(xray, nan=2).astype(int)
    band = np.where(np.isnan(score), unscored, np.digitize(score, cad_bands))
    bands = len(cad_bands) + 4
    history = np.where(current, 2 * bands, band + bands * previous)
    abnormal = np.where(np.isnan(score), xray == 1, score >= cad_bands[0])
    silent = abnormal & ~flags(people["symptom_screen"] == 1) & ~current
    age, sex, hiv, community = (
        codes(people[name]) for name in ("age_group", "sex", "hiv_status", "community")
    )
    factors = (history, silent, age, sex, hiv, community)
    examples, pattern = patterns(*factors)
    age_in_men = dummies(age[examples]) * flags(people["sex"] == "male")[examples, None]
    return np.hstack([*(dummies(factor[examples]) for factor in factors), age_in_men]), pattern
