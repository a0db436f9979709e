"""Imputation by chained equations, for a survey without arms."""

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
)
from tubercle_analyses.prevalence.classify import Rule
from tubercle_analyses.prevalence.completed import Completed
from tubercle_analyses.prevalence.draws import beyond_the_data, draw_chances
from tubercle_analyses.prevalence.spec import Draw

CYCLES = 5
_CHUNK = 25  # datasets in one task


@dataclass(frozen=True)
class Chain:
    """Those who could have TB, because they are sputum-eligible or were never screened."""

    columns: Array  # age group, sex and stratum; a row per pattern
    pattern: Codes
    screened: Array  # people per pattern
    unscreened: Flags
    variables: Array  # a row each of 1, 0 and NaN; the outcome is last
    draw: Draw
    datasets: int
    rng: np.random.Generator


def predictors(people: pd.DataFrame) -> dict[str, Array]:
    """The yes-or-no predictors that most of the sputum-eligible have.

    One that few have, such as HIV status taken only from cases, would mislead the model.
    """
    rule = people["rule"].to_numpy()
    xpert_known = (rule >= Rule.XPERT_NEGATIVE) & (rule <= Rule.CULTURE_MISSING)
    history, hiv = people["tb_treatment"], people["hiv"]
    candidates = {
        "treatment history": np.where(history.isna(), np.nan, history != "none"),
        "HIV status": np.where(hiv.isna(), np.nan, hiv == "positive"),
        "symptoms": numbers(people["symptom_screen"]),
        "X-ray": numbers(people["xray_screen"]),
        "need for culture": np.where(xpert_known, np.isin(rule, classify.CULTURE_ELIGIBLE), np.nan),
    }
    eligible = (rule > Rule.NO_XRAY_OR_XPERT) & _screened(people)
    return {
        name: values
        for name, values in candidates.items()
        if 2 * np.isfinite(values[eligible]).sum() > eligible.sum()
    }


def impute(
    people: pd.DataFrame,
    stratum: Codes,
    everyone: bool,
    draw: Draw,
    datasets: int,
    context: Context,
) -> Completed:
    """Impute the participants' missing outcomes and, with `everyone`, the non-participants'."""
    known, rule = numbers(people["tb"]), people["rule"].to_numpy()
    screened = _screened(people)
    unscreened = ~screened & np.isnan(known) & ((rule != Rule.ABSENT) | everyone)
    rows = np.flatnonzero((screened & (rule > Rule.NO_XRAY_OR_XPERT)) | unscreened)
    if not np.isnan(known[rows]).any():
        return Completed.observed(known)
    if np.isnan(known[rows]).all():
        raise TubercleError(
            "Cannot impute TB, because nobody who screened positive has a result.",
            code="prevalence.no_positive_results",
        )
    factors = (codes(people["age_group"]), codes(people["sex"]), stratum)
    examples, pattern = patterns(*factors)
    shared = (
        # A level that only non-participants have, such as unknown age, gets no term.
        np.hstack([_known_levels(factor, screened)[examples] for factor in factors]),
        pattern[rows],
        np.bincount(pattern[screened], minlength=len(examples)).astype(float),
        unscreened[rows],
        np.array([*predictors(people).values(), known])[:, rows],
    )
    starts = range(0, datasets, _CHUNK)
    chains = [
        Chain(*shared, draw, min(_CHUNK, datasets - start), context.rng("chain", everyone, start))
        for start in starts
    ]
    try:
        cases = np.vstack(context.map(complete, chains, "Imputing"))
    except CannotFit as reason:
        raise TubercleError(
            "Cannot impute TB, because {reason}.",
            code="prevalence.cannot_impute",
            reason=reason.message,
        ) from None
    dataset, person = np.nonzero(cases & np.isnan(known[rows]))
    return Completed(known, dataset, rows[person], datasets, 1, list(rows[_guessed(chains[0])]))


def complete(chain: Chain) -> Flags:
    """Return who has TB in each dataset."""
    rng, unscreened = chain.rng, chain.unscreened
    eligible = np.tile(~unscreened, (chain.datasets, 1))
    if unscreened.any():
        found = np.bincount(chain.pattern[~unscreened], minlength=len(chain.columns)).astype(float)
        chances = np.ones((chain.datasets, len(found)))
        if (found < chain.screened).any():
            counts = (found[None], chain.screened, chain.screened)
            chances = draw_chances("mice", chain.columns, *counts, chain.datasets, rng)[0]
        chances = chances[:, chain.pattern[unscreened]]
        eligible[:, unscreened] = rng.random(chances.shape) < chances

    # From here on there is one entry for each eligible person in each dataset.
    dataset, person = np.nonzero(eligible)
    missing = np.isnan(chain.variables)[:, person]
    values = (chain.variables == 1)[:, person]
    incomplete = np.flatnonzero(missing.any(axis=1))
    for cycle in range(1 + CYCLES if len(incomplete) > 1 else 1):
        for target in incomplete:
            # The first pass starts the chain from the variables that are already filled in.
            others = [i for i in range(len(values)) if i != target]
            others = [i for i in others if cycle or i < target or i not in incomplete]
            examples, pattern = patterns(chain.pattern[person], *values[others])
            columns = np.hstack(
                [chain.columns[chain.pattern[person[examples]]], values[others][:, examples].T]
            )
            cell, shape = dataset * len(examples) + pattern, (chain.datasets, len(examples))
            cases, trials, members = (
                np.bincount(cell[among], minlength=shape[0] * shape[1]).reshape(shape).astype(float)
                for among in (values[target] & ~missing[target], ~missing[target], slice(None))
            )
            # Pseudo-records bias only a rare outcome, so the predictors keep the quicker draw.
            draw = chain.draw if target == len(values) - 1 else "mice"
            chances = draw_chances(draw, columns, cases, trials, members.mean(axis=0), 1, rng)
            chances = chances.ravel()[cell[missing[target]]]
            values[target, missing[target]] = rng.random(len(chances)) < chances
    eligible[dataset, person] = values[-1]
    return eligible


def _guessed(chain: Chain) -> Flags:
    """Those beyond the data of the outcome's model, with their missing answers at the commonest."""
    *others, outcome = chain.variables
    answers = [np.where(np.isnan(each), np.nanmean(each) > 0.5, each == 1) for each in others]
    examples, pattern = patterns(chain.pattern, *answers)
    columns = [chain.columns[chain.pattern[examples]], *(each[examples] for each in answers)]
    return beyond_the_data(np.column_stack(columns), pattern, np.isnan(outcome))


def _screened(people: pd.DataFrame) -> Flags:
    """Participants, but for those who were sputum-eligible only for want of an X-ray.

    Everyone else without symptoms is eligible by an abnormal X-ray. Among them, these would be
    imputed one too, and the risk of TB that goes with it.
    """
    symptoms, rule = numbers(people["symptom_screen"]), people["rule"].to_numpy()
    no_sign = (symptoms == 0) | (np.isnan(symptoms) & flags(people["sputum_eligible"].isna()))
    unfinished = no_sign & classify.lacks_xray(numbers(people["xray_screen"]))
    screened: Flags = (rule != Rule.ABSENT) & (~unfinished | (rule == Rule.CULTURE_MISSING))
    return screened


def _known_levels(factor: Codes, among: Flags) -> Array:
    commonest = np.bincount(factor[among]).argmax()
    return dummies(np.where(np.isin(factor, factor[among]), factor, commonest))
