"""Turning counts per cluster into stored estimates."""

from collections.abc import Mapping
from dataclasses import dataclass

import numpy as np
import pandas as pd

from tubercle.plugin import PEOPLE, Message, People, Place, Results, TubercleError, suggest
from tubercle_analyses.prevalence.arrays import Array, numbers
from tubercle_analyses.prevalence.classify import lacks_xray
from tubercle_analyses.prevalence.clusters import Clusters
from tubercle_analyses.prevalence.comparison import Trial
from tubercle_analyses.prevalence.completed import Completed
from tubercle_analyses.prevalence.draws import DESCRIPTIONS
from tubercle_analyses.prevalence.pooling import Pooled
from tubercle_analyses.prevalence.sampling import Proportion
from tubercle_analyses.prevalence.spec import Draw

PER, RATE = 100_000, "per 100,000"
TOO_SPARSE = "too few cases"
_IF_NO_XRAY = (
    "; or, if the survey asked those with no X-ray for no sputum, set "
    "screening.eligible_without_xray = false"
)
# Each contrast whose ratio is withheld, and why.
Withheld = dict[str, str]


@dataclass(frozen=True)
class CommunityCounts:
    """One analysis's counts per community."""

    sizes: Array
    known: Array  # cases that were not imputed
    cases: Array  # a row per dataset
    expected: Array | None = None
    nests: int = 1
    add_half: bool = False  # if a community is empty

    @property
    def has_empty(self) -> bool:
        """Decided from known cases, so that it is the same in every dataset."""
        return bool(self.known.min() == 0)

    @property
    def has_logs(self) -> bool:
        return self.add_half or not self.has_empty

    @property
    def correction(self) -> float:
        return 0.5 if self.has_empty and self.add_half else 0.0

    @property
    def log_prevalence(self) -> Array:
        return np.log((self.cases + self.correction) / self.sizes)


def add_imputation(
    results: Results, people: pd.DataFrame, completed: Completed, draw: Draw, how: str
) -> None:
    """Say how outcomes were imputed, and refuse if many rest on no data."""
    results.estimate("imputed_datasets", completed.datasets)
    results.note(
        'Missing outcomes are imputed in {how}. The draw is "{draw}": {description}.',
        code="prevalence.imputed",
        how=how,
        draw=draw,
        description=DESCRIPTIONS[draw],
    )
    results.assume(
        "Outcomes are missing at random, given the predictors that impute them.",
        code="prevalence.missing_at_random",
    )
    if guessed := len(completed.guessed):
        fault = Message(
            "In community {communities}, some people are in a group in which nobody has a result, "
            "such as a whole community.",
            code="prevalence.group_without_results",
            communities=map(Place, people["community"].iloc[list(completed.guessed)].unique()),
        )
        no_xray = lacks_xray(numbers(people["xray_screen"]))
        if guessed > max(10, (completed.known == 1).sum() / 10):
            raise TubercleError(
                "Cannot impute TB. {fault} Load their results{otherwise}.",
                code="prevalence.too_many_guessed",
                fault=fault,
                otherwise=_IF_NO_XRAY if no_xray[list(completed.guessed)].any() else "",
            )
        results.warn(
            "{fault} Imputation may overstate their TB. They number: {n}.",
            code="prevalence.guessed_outcomes",
            fault=fault,
            n=People(guessed),
        )


def add_prevalence(results: Results, found: Proportion, people: int, cases: float) -> None:
    interval = (PER * found.low, PER * found.high)
    results.estimate("prevalence", PER * found.value, se=PER * found.se, ci=interval, unit=RATE)
    results.estimate(["participants", "known_cases"], [people, cases], unit=PEOPLE)
    if np.isfinite(found.se):
        results.estimate("design_effect", found.design_effect, unit="ratio")
        results.estimate("degrees_of_freedom", found.df)
        results.estimate("monte_carlo_error", PER * found.monte_carlo_error, unit=RATE)


def add_arms(results: Results, trial: Trial, tally: CommunityCounts) -> Withheld:
    """Add each arm's mean prevalence, and the unadjusted comparison."""
    shares = np.array([trial.share(arms) for arms in trial.groups.values()]).T
    arms = results.within(scenario=list(trial.groups))
    arms.estimate("arm_participants", tally.sizes @ (shares > 0), unit=PEOPLE)
    arms.estimate("arm_known_cases", tally.known @ (shares > 0), unit=PEOPLE)
    means = {"arithmetic_mean_prevalence": (tally.cases / tally.sizes) @ shares}
    if tally.has_logs:
        means["geometric_mean_prevalence"] = np.exp(tally.log_prevalence @ shares)
    for measure, values in means.items():
        arms.estimate(measure, PER * values.mean(axis=0), unit=RATE)
    return _add_ratios(results.within(model="unadjusted"), trial, tally, tally.sizes)


def add_adjusted(
    results: Results, trial: Trial, tally: CommunityCounts, spent: int = 0
) -> Withheld:
    if tally.expected is None:
        return {}
    return _add_ratios(results.within(model="adjusted"), trial, tally, tally.expected, spent)


def add_communities(
    results: Results, clusters: Clusters, trial: Trial, tally: CommunityCounts
) -> None:
    """Add each community's counts, labelled with its matched set, and the ratios within sets."""
    matched = trial.matched_by != "none"
    sets = clusters.levels(trial.matched_by) if matched else []
    here = results.within(place=clusters.names, scenario=[trial.arms[i] for i in trial.arm])
    label = [sets[i] for i in trial.block] if matched else None
    cases = tally.cases.mean(axis=0)
    here.estimate("community_participants", tally.sizes, unit=PEOPLE, label=label)
    here.estimate("community_cases", cases, unit=PEOPLE, label=label)
    here.estimate("community_prevalence", PER * cases / tally.sizes, unit=RATE, label=label)
    if tally.expected is not None:
        here.estimate("community_expected", tally.expected.mean(axis=0), unit="cases", label=label)
    for name, contrast in trial.contrasts.items() if matched and tally.has_logs else ():
        logs = tally.log_prevalence.mean(axis=0)
        ours, theirs = (
            np.bincount(trial.block, share * logs) / np.bincount(trial.block, share)
            for share in (trial.share(contrast.arms), trial.share(contrast.against))
        )
        ratios = np.exp(ours - theirs)
        results.estimate("matched_ratio", ratios, scenario=name, place=sets, unit="ratio")


def add_targets(
    results: Results, clusters: Clusters, trial: Trial, targets: Mapping[str, int]
) -> None:
    for name in sorted(targets.keys() - {*trial.arms, *clusters.names}):
        raise TubercleError(
            'target_participants has "{name}", which is no arm or community. {hint}',
            code="prevalence.unknown_target",
            name=name,
            hint=suggest(name, [*trial.arms, *clusters.names]),
        )
    for name, arm in zip(clusters.names, (trial.arms[i] for i in trial.arm), strict=True):
        if target := targets.get(name, targets.get(arm)):
            results.estimate("community_target", target, place=name, scenario=arm)


def _add_ratios(
    results: Results, trial: Trial, tally: CommunityCounts, exposure: Array, spent: int = 0
) -> Withheld:
    """Compare cases per participant, or per expected case."""
    contrasts: Mapping[str, Pooled | str]
    if tally.has_logs:
        logs = np.log((tally.cases + tally.correction) / exposure)
        contrasts = trial.compare(logs, tally.nests, spent)
    else:
        contrasts = {
            name: trial.too_few(tally.known, name)
            or trial.compare_counts(name, tally.cases, exposure, tally.nests, spent)
            for name in trial.contrasts
        }
    for name, log in contrasts.items():
        here = results.within(scenario=name)
        if isinstance(log, str):
            here.estimate("prevalence_ratio", None, unit="ratio", label=TOO_SPARSE)
            continue
        ratio, interval = np.exp(log.estimate), np.exp(log.interval)
        here.estimate(
            "prevalence_ratio", ratio, se=log.se, ci=interval, p_value=log.p_value, unit="ratio"
        )
        here.estimate("degrees_of_freedom", log.df)
        here.estimate("between_imputation_sd", log.between_sd, unit="log ratio")
        here.estimate("monte_carlo_error", log.monte_carlo_error, unit="log ratio")
        here.estimate("variance_from_missing", 100 * log.missing_share, unit="%")
    return {name: why for name, why in contrasts.items() if isinstance(why, str)}
