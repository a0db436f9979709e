"""Staggered starts: each place is compared with the places that have not started.

log μ = log P + place + period is fitted to the untreated place-periods alone, and predicts the
treated ones. An early starter is thus never a control for a later one.
"""

from functools import cached_property

import numpy as np

from tubercle.plugin import PEOPLE, Derived, Place, Results, interval, number
from tubercle_analyses.acf.estimate import (
    Array,
    Comparison,
    Estimate,
    Mask,
    add_comparison,
    add_ratio,
)
from tubercle_analyses.acf.panel import Panel
from tubercle_analyses.acf.spec import AcfSpec
from tubercle_analyses.common.errors import CannotFit

_MOST_STEPS = 20_000


class Staggered:
    def __init__(self, panel: Panel, spec: AcfSpec):
        self.panel, self.spec = panel, spec
        self.since_start = panel.t - panel.starts[:, None]
        self.treated = self.since_start >= 0
        self.untreated = UntreatedFit(panel, ~self.treated)
        self.comparison = self.untreated.compare(self.treated)

    def add_effect(self, results: Results, label: str | None = None) -> None:
        person_years = self.panel.population[self.treated].sum() / self.panel.per_year
        add_comparison(results, self.comparison, person_years, label)

    def add_evidence(self, results: Results, title: str, leads: bool) -> None:
        expected = self.panel.by_area(self.untreated.expected)[0]
        self.panel.add_rates(results, "counterfactual_rate", expected)
        curve = self.event_curve()
        x, (observed, expected, log_ratios) = list(curve), zip(*curve.values(), strict=True)
        limits = np.exp([each.ci for each in log_ratios]).T
        ratios = np.divide(observed, expected)
        results.curve("event_rate_ratio", x, ratios, ci=limits, unit="ratio")
        results.curve("event_cases", x, list(observed), unit=PEOPLE)
        if self.spec.placebo:
            self._check_earlier_trends(results, title)

    def event_curve(self) -> dict[float, Comparison]:
        """The comparison at each number of periods from a place's start."""
        curve = {}
        for x in np.unique(self.since_start[self.panel.intervention]).tolist():
            cells = self.since_start == x
            if self.panel.cases[cells].any():
                curve[x] = self.untreated.compare(cells)
            else:
                expected = self.untreated.expected[cells].sum()
                curve[x] = Comparison(0, expected, Estimate(-np.inf, np.nan))
        return curve

    def earlier_trend(self) -> Estimate:
        """The log ratio from a false start halfway through each place's untreated periods."""
        untreated = ~self.treated
        is_late = untreated.cumsum(axis=1) > untreated.sum(axis=1, keepdims=True) // 2
        pretend = untreated & is_late & self.panel.intervention[:, None]
        return UntreatedFit(self.panel, untreated & ~pretend).compare(pretend).log_ratio

    def _check_earlier_trends(self, results: Results, title: str) -> None:
        try:
            log_ratio = self.earlier_trend()
        except CannotFit as reason:
            results.warn(
                "{fit}: there is no test of earlier trends, as from a false start {reason}.",
                code="acf.no_pre_trend",
                caveat=False,
                fit=title,
                reason=reason.message,
            )
            return
        add_ratio(results, "pre_trend_ratio", log_ratio)
        if log_ratio.excludes_zero:
            results.warn(
                "{fit}: the check of earlier trends fails. Before they started, the places were "
                "already moving apart from the controls (rate ratio {ratio}, {limits}). So the "
                "effect may not be real.",
                code="acf.pre_trend_fails",
                fit=title,
                ratio=Derived(number(np.exp(log_ratio.value))),
                limits=Derived(interval(*np.exp(log_ratio.ci))),
            )


class UntreatedFit:
    """The Poisson fit to some cells of a panel, and what it expects of every cell."""

    def __init__(self, panel: Panel, untreated: Mask):
        self.cases, self.untreated, self.controls = panel.cases, untreated, ~panel.intervention
        self.expected = _expected(panel, untreated)
        self.fitted = self.expected * untreated

    def compare(self, cells: Mask) -> Comparison:
        """Observed against expected cases in some cells.

        One place's own residuals cannot say how far its history strays by chance. So each place
        is taken to stray as any control does, with that control's whole history of residuals,
        which keeps their correlation over time.
        """
        target = self.expected * cells
        observed, expected = self.cases[cells].sum(), target.sum()
        if not observed:
            raise CannotFit(
                "no cases at all were notified from the starts on; use more periods or more places",
                code="acf.no_treated_cases",
            )
        # How far each cell's relative error moves the log ratio, directly and through the fit.
        weights = (target - self.fitted * self._influence(target)) / expected
        borrowed = np.sum((weights @ self._control_covariance) * weights)
        # A place smaller than the controls has more Poisson noise than they can lend it.
        extra = np.maximum(0, np.sum(weights**2 * self._extra_noise, axis=1)).sum()
        se = np.sqrt(max(borrowed + extra, 0))
        log_ratio = Estimate(np.log(observed / expected), se, self.controls.sum() - 1)
        return Comparison(observed, expected, log_ratio)

    def _influence(self, target: Array) -> Array:
        """x'ΣJ for every cell, as a place's part plus a period's, without forming the design."""
        by_place, shares = target.sum(axis=1), self._period_shares
        periods = self._period_covariance @ (target.sum(axis=0) - by_place @ shares)
        places = by_place / self.fitted.sum(axis=1) - shares @ periods
        return np.asarray(places[:, None] + periods)

    @cached_property
    def _period_shares(self) -> Array:
        return np.asarray(self.fitted / self.fitted.sum(axis=1, keepdims=True))

    @cached_property
    def _period_covariance(self) -> Array:
        """That of the period effects, with the first fixed at zero."""
        information = np.diag(self.fitted.sum(axis=0)) - self.fitted.T @ self._period_shares
        return np.pad(np.linalg.inv(information[1:, 1:]), (1, 0))

    @cached_property
    def _control_covariance(self) -> Array:
        """Of the controls' relative residuals, between every two periods."""
        fitted = self.fitted[self.controls]
        leverage = fitted / self.fitted.sum(axis=0)
        residuals = (self.cases[self.controls] / fitted - 1) / np.sqrt(1 - leverage)
        return np.asarray(residuals.T @ residuals / len(residuals))

    @cached_property
    def _extra_noise(self) -> Array:
        noise = 1 / self.expected
        return np.asarray(noise - noise[self.controls].mean(axis=0))


def _expected(panel: Panel, untreated: Mask) -> Array:
    """Scale places and periods in turn until their untreated totals are those observed."""
    cases, people = panel.cases * untreated, panel.population * untreated
    by_place, by_period = cases.sum(axis=1), cases.sum(axis=0)
    if not by_place.all():
        raise CannotFit(
            "there are no untreated cases in {places:5}; leave {places:it|them} out, or set an "
            "earlier `first`",
            code="acf.place_without_cases",
            places=[Place(panel.places[each]) for each in np.flatnonzero(by_place == 0)],
        )
    if not by_period.all():
        raise CannotFit(
            "no untreated place has a case in {periods:5}; add controls, or name "
            "{periods:it|them} in `exclude`",
            code="acf.period_without_cases",
            periods=[panel.periods[each] for each in np.flatnonzero(by_period == 0)],
        )
    periods = np.ones(len(by_period))
    for _ in range(_MOST_STEPS):
        places = by_place / (people @ periods)
        periods, earlier = by_period / (places @ people), periods
        if np.abs(periods / earlier - 1).max() < 1e-12:
            return np.asarray(panel.population * places[:, None] * periods)
    raise CannotFit(
        "the controls have too few cases before the starts to be compared; add controls",
        code="acf.controls_too_small",
    )
