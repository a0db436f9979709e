"""A trial's survey: the primary analysis, its subgroups and its sensitivity analyses."""

from collections.abc import Iterator
from dataclasses import dataclass, replace

import numpy as np
import pandas as pd

from tubercle.plugin import (
    AgeBand,
    Context,
    Message,
    Place,
    Results,
    TubercleError,
    words,
)
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.prevalence import classify, community_hiv, nested, sparse, store, symptoms
from tubercle_analyses.prevalence.arrays import Array, Flags, codes, numbers, patterns
from tubercle_analyses.prevalence.classify import recorded
from tubercle_analyses.prevalence.clusters import Clusters, sampling_weights
from tubercle_analyses.prevalence.comparison import FirstStage, Trial, expected_cases
from tubercle_analyses.prevalence.completed import Completed
from tubercle_analyses.prevalence.people import members
from tubercle_analyses.prevalence.sampling import Proportion, proportion
from tubercle_analyses.prevalence.spec import PrevalenceSpec, Subgroup
from tubercle_analyses.prevalence.store import CommunityCounts

SUBGROUPS = {
    "male": Subgroup(sex="male"),
    "female": Subgroup(sex="female"),
    "age_under_30": Subgroup(age_band=AgeBand(0, 30)),
    "age_30_plus": Subgroup(age_band=AgeBand(30)),
    "hiv_negative": Subgroup(hiv="negative"),
    "hiv_positive": Subgroup(hiv="positive"),
    "resident_5_years": Subgroup(min_years_resident=5),
}
_NO_CASE_EXPECTED = 1e-6


@dataclass(frozen=True)
class Analysis:
    variant: str
    subgroup: str
    outcomes: Completed
    included: Flags
    community_hiv: Array | None = None

    @property
    def is_main(self) -> bool:
        return (self.variant, self.subgroup) == ("base", "all")

    @property
    def title(self) -> str:
        parts = [each for each in (self.subgroup, self.variant) if each not in ("all", "base")]
        return " in ".join(map(words, parts)) or "everyone"


def analyse(
    people: pd.DataFrame, spec: PrevalenceSpec, context: Context, results: Results
) -> dict[str, Proportion]:
    """Add every analysis of the participants, and return each subgroup's prevalence."""
    clusters = Clusters.of(people, spec, results)
    trial, add_half = Trial.of(clusters, spec, results), spec.empty_clusters == "add_half"
    store.add_targets(results, clusters, trial, spec.target_participants)
    people = people.assign(
        **{name: values.array[clusters.of_row] for name, values in clusters.table.items()}
    )
    weight = sampling_weights(people, clusters)
    if recorded(people, "sampling_weight"):
        results.note(
            "Sampling weights apply to overall prevalence, and not to comparing arms.",
            code="prevalence.weights_overall_only",
        )
    if np.bincount(clusters.stratum).min() < 2:
        results.note(
            "A stratum has a single community, so overall prevalence has no interval.",
            code="prevalence.stratum_of_one_community",
        )
    symptoms.add_share_without(results, people, clusters, weight)
    completed = _impute(people, spec, trial, context, results)
    cells = Cells(people, clusters, trial, spec)
    tallies = [
        (analysis, tally)
        for analysis in _analyses(people, completed, clusters, trial, spec, results)
        if (tally := _tally(analysis, clusters, add_half, results))
    ]
    stages = [cells.first_stage(analysis) for analysis, _ in tallies]
    fits = context.map(_expected_or_reason, stages, "Comparing arms")

    prevalences = {}
    for (analysis, tally), expected in zip(tallies, fits, strict=True):
        here = results.within(variant=analysis.variant, subgroup=analysis.subgroup)
        spent, withheld = analysis.community_hiv is not None, {}
        try:
            tally = replace(tally, expected=_usable(expected, trial))
            withheld = store.add_adjusted(here, trial, tally, spent)
        except CannotFit as reason:
            results.warn(
                "There is no adjusted ratio for {analysis}, because {reason}.",
                code="prevalence.no_adjusted_ratio",
                caveat=analysis.is_main,
                analysis=analysis.title,
                reason=reason.message,
            )
        here.estimate("zero_correction", tally.correction, unit="cases")
        if not spent:
            withheld |= store.add_arms(here, trial, tally)
        sparse.note_withheld(results, withheld, analysis.title, analysis.is_main)
        if analysis.subgroup == "all" and "sensitivity" not in analysis.variant:
            store.add_communities(here, clusters, trial, tally)
        found = _prevalence(analysis, clusters, weight)
        store.add_prevalence(here, found, int(tally.sizes.sum()), tally.known.sum())
        if analysis.variant == "base":
            prevalences[analysis.subgroup] = found
    with_empty = [each.subgroup for each, tally in tallies if tally.has_empty]
    sparse.note_method(results, with_empty, add_half)
    return prevalences


class Cells:
    """People grouped by community and the first stage's covariates."""

    def __init__(
        self, people: pd.DataFrame, clusters: Clusters, trial: Trial, spec: PrevalenceSpec
    ):
        within = spec.adjust_within
        within = within if within != "none" and recorded(clusters.table, within) else "none"
        covariates = [codes(people[name]) for name in dict.fromkeys(spec.adjust_for)]
        examples, self._cell = patterns(clusters.of_row, *covariates)
        self._community = clusters.of_row[examples]
        self._part = clusters.factor(within, "adjust_within")[self._community]
        self._factors = [trial.block[self._community], *(each[examples] for each in covariates)]

    def first_stage(self, analysis: Analysis) -> FirstStage:
        included, size = analysis.included.astype(float), len(self._community)
        sizes = np.bincount(self._cell, included, size).astype(float)
        filled = sizes > 0
        community, factors = self._community[filled], [each[filled] for each in self._factors]
        linear = [] if analysis.community_hiv is None else [analysis.community_hiv[community]]
        _, pattern = patterns(*factors, *[community] * len(linear))
        cases = analysis.outcomes.cases(self._cell, size, included)[:, filled]
        return FirstStage(
            cases, sizes[filled], community, self._part[filled], pattern, factors, linear
        )


def _impute(
    people: pd.DataFrame, spec: PrevalenceSpec, trial: Trial, context: Context, results: Results
) -> Completed:
    if people["tb"].notna().all():
        results.note(
            "No outcome is missing, so nothing is imputed.", code="prevalence.nothing_imputed"
        )
        return Completed.observed(numbers(people["tb"]))
    m1, m2 = nested.planned_times(people["rule"].to_numpy())
    m1, m2 = spec.m1 or m1, spec.m2 or m2
    draw = sparse.draw_for(people, spec.draw, results)
    results.resolve(m1=m1, m2=m2, draw=draw)
    spec = spec.model_copy(update={"draw": draw})
    completed = nested.impute(people, spec, trial.control, m1, m2, context)
    store.add_imputation(results, people, completed, draw, f"{m1} x {m2} = {m1 * m2} datasets")
    if recorded(people, "tb_treatment") and people["tb_treatment"].isna().any():
        results.assume(
            "In imputation, a blank treatment history counts as never treated.",
            code="prevalence.blank_history",
        )
    if m1 < 10 or m1 * m2 < 100:
        results.warn(
            "The plan asks for 10 x 10 datasets or more. See the Monte Carlo error.",
            code="prevalence.few_datasets",
            caveat=False,
        )
    return completed


def _analyses(
    people: pd.DataFrame,
    completed: Completed,
    clusters: Clusters,
    trial: Trial,
    spec: PrevalenceSpec,
    results: Results,
) -> Iterator[Analysis]:
    def both(
        name: str, subgroup: str, outcomes: Completed, inside: Flags, hiv: Array | None = None
    ) -> Iterator[Analysis]:
        yield Analysis(name or "base", subgroup, outcomes, inside, hiv)
        observed, known = Completed.observed(outcomes.known), ~np.isnan(outcomes.known)
        yield Analysis(f"complete_case_{name}".rstrip("_"), subgroup, observed, inside & known, hiv)

    everyone = np.ones(len(people), bool)
    yield from both("", "all", completed, everyone)
    groups = SUBGROUPS if spec.subgroups is None else spec.subgroups
    insides = {name: members(people, subgroup) for name, subgroup in groups.items()}
    if empty := [words(name) for name, inside in insides.items() if not inside.any()]:
        results.note(
            "Nobody is known to be in these subgroups, so they are skipped: {subgroups}.",
            code="prevalence.empty_subgroups",
            subgroups=empty,
        )
    for name, inside in insides.items():
        if inside.any():
            yield from both("", name, completed, inside)
    for number in sorted(set(spec.sensitivity)):
        name = f"sensitivity_{number}"
        if number == 3:
            if (hiv := community_hiv.crude(people, clusters, spec, results)) is None:
                continue
            yield from both(name, "all", completed, everyone, hiv)
            if not spec.community_hiv:
                hiv = community_hiv.standardised(people, clusters.of_row, trial.block)
                yield from both(f"{name}_standardised", "all", completed, everyone, hiv)
        elif recorded(people, "s1_collection"):
            outcomes = completed.without(classify.without_sputum(people, number))
            yield from both(name, "all", outcomes, everyone)
        else:
            results.note(
                "The variant {name} is skipped: it needs s1_collection.",
                code="prevalence.variant_needs_collection",
                name=name,
            )


def _tally(
    analysis: Analysis, clusters: Clusters, add_half: bool, results: Results
) -> CommunityCounts | None:
    """Count an analysis's people and cases, or say why it cannot be done."""
    by = (clusters.of_row, len(clusters), analysis.included.astype(float))
    sizes = np.bincount(by[0], by[2], by[1]).astype(float)
    known = analysis.outcomes.known_cases(*by)
    if sizes.all() and (known.any() or (analysis.is_main and not add_half)):
        cases = analysis.outcomes.cases(*by)
        return CommunityCounts(
            sizes, known, cases, nests=analysis.outcomes.nests, add_half=add_half
        )
    reason = Message("it has no known case", code="prevalence.without_cases")
    if not sizes.all():
        empty = map(Place, clusters.table.index[sizes == 0])
        reason = Message(
            "community {names} has nobody in it", code="prevalence.empty_community", names=empty
        )
    if analysis.is_main:
        raise TubercleError(
            "The survey's arms cannot be compared, because {reason}.",
            code="prevalence.cannot_compare",
            reason=reason,
        )
    results.warn(
        "The analysis of {title} is skipped, because {reason}.",
        code="prevalence.analysis_skipped",
        caveat=False,
        title=analysis.title,
        reason=reason,
    )
    return None


def _expected_or_reason(stage: FirstStage) -> Array | str:
    try:
        return expected_cases(stage)
    except CannotFit as reason:
        return reason.message


def _usable(expected: Array | str, trial: Trial) -> Array:
    if isinstance(expected, str):
        raise CannotFit(expected)
    # Where a whole matched set expects no case, its own term absorbs that in the second stage.
    vanishing = expected < _NO_CASE_EXPECTED
    first = np.unique(trial.block, return_index=True)[1]
    if (vanishing != vanishing[:, first[trial.block]]).any():
        raise CannotFit(
            "the first stage expects no case at all in some communities",
            code="prevalence.no_case_expected",
        )
    return expected


def _prevalence(analysis: Analysis, clusters: Clusters, weight: Array) -> Proportion:
    weight, outcomes = weight * analysis.included, analysis.outcomes
    cases = outcomes.cases(clusters.of_row, len(clusters), weight)
    sizes = np.bincount(clusters.of_row, weight).astype(float)
    found = proportion(cases, sizes, clusters.stratum, int(analysis.included.sum()), outcomes.nests)
    # The plan averages prevalence itself over the datasets.
    return replace(found, value=float(cases.sum(axis=1).mean() / sizes.sum()))
