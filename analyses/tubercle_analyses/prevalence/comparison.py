"""Comparing the arms of a cluster-randomised trial, on one value per community."""

from __future__ import annotations

from dataclasses import dataclass

import numpy as np
import pandas as pd

from tubercle.plugin import Results, TubercleError, fold, suggest
from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.prevalence import quasi_poisson
from tubercle_analyses.prevalence.arrays import Array, Codes, dummies
from tubercle_analyses.prevalence.classify import recorded
from tubercle_analyses.prevalence.clusters import Clusters
from tubercle_analyses.prevalence.logistic import expit, fit, with_intercept
from tubercle_analyses.prevalence.pooling import Pooled, pool
from tubercle_analyses.prevalence.spec import Contrast, PrevalenceSpec

_CONTROL_NAMES = ("c", "control", "comparison", "standardofcare", "soc", "armc")
_FEWEST_CASES, _LEAST_SPREAD = 10, 1e-8


@dataclass(frozen=True)
class Trial:
    arms: list[str]
    control: str
    contrasts: dict[str, Contrast]
    matched_by: str
    arm: Codes  # of each community
    block: Codes  # its matched set

    @classmethod
    def of(cls, clusters: Clusters, spec: PrevalenceSpec, results: Results) -> Trial:
        arms = clusters.levels("arm")
        control = spec.control or next((a for a in arms if fold(a) in _CONTROL_NAMES), None)
        if control is None:
            raise TubercleError(
                "Set `control` to the control arm, one of: {arms}.",
                code="prevalence.no_control",
                arms=arms,
            )
        others = [arm for arm in arms if arm != control]
        usual = [others, *([arm] for arm in others)]
        contrasts = spec.contrasts or [Contrast(arms=each, against=[control]) for each in usual]
        for name in (control, *(arm for each in contrasts for arm in [*each.arms, *each.against])):
            if name not in arms:
                raise TubercleError(
                    'The survey has no arm "{name}". {hint}',
                    code="prevalence.unknown_arm",
                    name=name,
                    hint=suggest(name, arms),
                )
        named = {f"{joined(each.arms)}_vs_{joined(each.against)}": each for each in contrasts}
        matched_by = spec.matched_by or _usual_matching(clusters, results)
        results.resolve(control=control, matched_by=matched_by)
        arm, block = clusters.factor("arm"), clusters.factor(matched_by, "matched_by")
        for position in range(block.max() + 1):
            if lacking := [arms[i] for i in np.setdiff1d(arm, arm[block == position])]:
                raise TubercleError(
                    "{matched_by} {name} is incomplete: it has no community in arm {arms}. Load "
                    'the missing community, or set matched_by = "none" to ignore the matching.',
                    code="prevalence.incomplete_set",
                    matched_by=matched_by.capitalize(),
                    name=clusters.levels(matched_by)[position],
                    arms=lacking,
                )
        trial = cls(arms, control, named, matched_by, arm, block)
        if trial.df < 1:
            raise TubercleError(
                "{communities} communities are too few to compare {arms} arms: nothing is left "
                "from which to estimate the variation between communities.",
                code="prevalence.too_few_communities",
                communities=len(arm),
                arms=len(arms),
            )
        return trial

    @property
    def df(self) -> int:
        return len(self.arm) - len(self.arms) - int(self.block.max())

    @property
    def groups(self) -> dict[str, list[str]]:
        """Each arm, and each set of arms that a contrast takes together."""
        sides = [side for each in self.contrasts.values() for side in (each.arms, each.against)]
        return {joined(arms): arms for arms in [*([arm] for arm in self.arms), *sides]}

    def share(self, arms: list[str]) -> Array:
        """Weights that average over the communities of some arms."""
        inside = np.isin(self.arm, [self.arms.index(arm) for arm in arms])
        weights: Array = inside / inside.sum()
        return weights

    def compare(self, values: Array, nests: int = 1, spent: int = 0) -> dict[str, Pooled]:
        """Regress log values (datasets, communities) on matched set and arm, and pool contrasts.

        `spent` counts the community-level terms of the first stage.
        """
        if (df := self.df - spent) < 1:
            raise CannotFit(
                "there are too few communities for a community-level term",
                code="prevalence.no_community_term",
            )
        design = np.hstack([self.arm[:, None] == np.arange(len(self.arms)), dummies(self.block)])
        solver = np.linalg.pinv(design)
        variance = ((values - values @ solver.T @ design.T) ** 2).sum(axis=1) / df
        pooled = {}
        for name, contrast in self.contrasts.items():
            ours, theirs = (
                solver[[self.arms.index(arm) for arm in side]].mean(axis=0)
                for side in (contrast.arms, contrast.against)
            )
            weights = ours - theirs
            pooled[name] = pool(values @ weights, variance * (weights @ weights), df, nests)
        return pooled

    def too_few(self, known: Array, name: str) -> str | None:
        """Why a contrast cannot rest on these known cases, where some communities have none."""
        contrast = self.contrasts[name]
        sides = [known @ (self.share(side) > 0) for side in (contrast.arms, contrast.against)]
        if not all(sides):
            return "one side has no known case"
        return f"it rests on under {_FEWEST_CASES} cases" if sum(sides) < _FEWEST_CASES else None

    def compare_counts(
        self, name: str, cases: Array, exposure: Array, nests: int = 1, spent: int = 0
    ) -> Pooled | str:
        """Pool a contrast by quasi-Poisson regression, or say why it is withheld."""
        contrast = self.contrasts[name]
        sides = {arm: n for n, side in enumerate([contrast.against, contrast.arms]) for arm in side}
        levels = [sides.get(arm, 2 + position) for position, arm in enumerate(self.arms)]
        fits = quasi_poisson.fit(cases, exposure, np.array(levels)[self.arm], self.block)
        if (df := fits.df - spent).min() < 1:
            return "too few communities are in matched sets with a case"
        if fits.chi_square.min() < _LEAST_SPREAD:
            return "the communities do not vary, so it can have no interval"
        return pool(fits.log_ratio, fits.unscaled_variance * fits.chi_square / df, df.min(), nests)


def _usual_matching(clusters: Clusters, results: Results) -> str:
    table = clusters.table
    if recorded(table, "triplet"):
        return "triplet"
    if table["stratum"].nunique() < 2:
        return "none"
    communities = pd.crosstab(table["stratum"], table["arm"]).to_numpy()
    if communities.all() and len(table) == communities.sum() >= sum(communities.shape):
        results.note(
            "Arms are compared within strata, as if randomised in them. If they were not, set "
            'matched_by = "none".',
            code="prevalence.matched_by_stratum",
        )
        return "stratum"
    results.warn(
        "The comparison ignores the strata, as not every one has each arm, or they leave too few "
        "communities. If strata differ in TB, that can bias it.",
        code="prevalence.strata_ignored",
    )
    return "none"


@dataclass(frozen=True)
class FirstStage:
    """People counted in cells that share a community and covariates."""

    cases: Array  # a row per dataset
    sizes: Array
    community: Codes
    part: Codes  # each is fitted apart
    pattern: Codes  # cells that share every covariate
    factors: list[Codes]
    linear: list[Array]


def expected_cases(stage: FirstStage) -> Array:
    """Each community's sum of fitted chances from a model without arm, in each dataset."""
    expected = np.zeros((len(stage.cases), stage.community.max() + 1))
    for part in np.unique(stage.part):
        cells = np.flatnonzero(stage.part == part)
        cells = cells[np.argsort(stage.pattern[cells], kind="stable")]
        _, starts, pattern = np.unique(stage.pattern[cells], return_index=True, return_inverse=True)
        columns = [dummies(factor[cells[starts]]) for factor in stage.factors]
        columns += [term[cells[starts]] - term[cells].mean() for term in stage.linear]
        design = with_intercept(np.column_stack(columns))
        people = np.zeros((len(starts), expected.shape[1]))
        np.add.at(people, (pattern, stage.community[cells]), stage.sizes[cells])
        cases = np.add.reduceat(stage.cases[:, cells], starts, axis=1)
        expected += expit(fit(design, cases, people.sum(axis=1)) @ design.T) @ people
    return expected


def joined(arms: list[str]) -> str:
    return ("" if all(len(arm) == 1 and arm.isalpha() for arm in arms) else "+").join(arms)
