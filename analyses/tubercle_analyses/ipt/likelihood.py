"""Calibration targets, the model's values for them, and how well the two agree."""

from collections.abc import Iterable, Mapping
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from tubercle_analyses.common.shares import Array
from tubercle_analyses.ipt import flows as f, model
from tubercle_analyses.ipt.model import Timeline, Values

NOTIFIED, NOTIFIED_HIV = "tb_notified", "tb_notified_hiv"
HIV_SHARE = "tb_notified_hiv_share"  # which is shown, and follows from fitting those two
ON_ART, PREVALENCE, TB_DEATHS = "on_art", "hiv_prevalence", "hiv_deaths_from_tb"
TITLES = {
    NOTIFIED: "TB notifications",
    NOTIFIED_HIV: "HIV-positive TB notifications",
    ON_ART: "the number on ART",
    PREVALENCE: "HIV prevalence",
    TB_DEATHS: "the share of HIV deaths due to TB",
}
PERCENTAGES = (PREVALENCE, TB_DEATHS)

# Observations by target, and then by year.
Targets = Mapping[str, Mapping[int, float]]


def stops(timeline: Timeline, last_year: int, midyears: Iterable[int]) -> Array:
    """Each 1 January to the end of a year, and the middle of some years."""
    middles = np.fromiter(midyears, float) + 0.5
    return np.union1d(np.arange(timeline.hiv_start, last_year + 2.0), middles)


def modelled(target: str, years: Iterable[int], paths: Array, times: Array) -> Array:
    """The model's value of a target, by solve and year."""
    starts = np.fromiter(years, float)
    if target in (ON_ART, PREVALENCE):
        return model.burden(paths[:, times.searchsorted(starts + 0.5)])[target]
    yearly: Array = paths[:, times.searchsorted(starts + 1)] - paths[:, times.searchsorted(starts)]
    if target == TB_DEATHS:
        share: Array = yearly[..., f.M_tb_hiv] / yearly[..., f.M_hiv]
        return 100 * share
    return yearly[..., f.T_start if target == NOTIFIED else f.TA_start]


def errors(observed: Mapping[int, float], fitted: Array, relative_sd: float) -> Array:
    """How far the model is from each observation, in the SD that all of a target's share."""
    values = np.fromiter(observed.values(), float)
    sds: Array = (fitted - values) / (relative_sd * float(values.mean()))
    return sds


@dataclass(frozen=True)
class Likelihood:
    """One place's targets, and the parameters that are not being fitted."""

    fixed: Values
    timeline: Timeline
    targets: Targets
    relative_sd: float

    @cached_property
    def times(self) -> Array:
        last = max(max(observed) for observed in self.targets.values())
        return stops(self.timeline, last, [*self.targets[ON_ART], *self.targets[PREVALENCE]])

    def log(self, varied: Mapping[str, Array]) -> Array:
        """The log likelihood of each set of parameters, but for a constant."""
        paths = model.history({**self.fixed, **varied}, self.timeline, self.times)
        total = np.zeros(len(paths))
        with np.errstate(all="ignore"):
            for target, observed in self.targets.items():
                fitted = modelled(target, observed, paths, self.times)
                total -= np.square(errors(observed, fitted, self.relative_sd)).sum(axis=1) / 2
        return np.where(np.isnan(total), -np.inf, total)
