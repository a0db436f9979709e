"""The regression of an interrupted time series, and the effect that it implies."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd

from tubercle_analyses.acf import regression, variance
from tubercle_analyses.acf.estimate import Array, Estimate, Mask
from tubercle_analyses.common.errors import CannotFit

# Each phase's column in a series, and the ending of its terms and measures.
PHASES = {"during": "", "after": "_after"}
# The terms that the campaign adds, and that the counterfactual therefore lacks.
EFFECT_TERMS = ("level_change", "trend_change", "level_change_after", "trend_change_after")
_NO_SCATTER = 1e-12


@dataclass(frozen=True)
class Form:
    """The model's options."""

    per_year: int
    variance: str = "poisson"
    lag: int | None = None
    season: str = "none"
    harmonics: int = 1
    level_only: bool = False
    separate_slopes: bool = False


@dataclass(frozen=True)
class Fit:
    """A fitted model.

    `series` has a row per area and period, in time order: `intervention` and `during` (booleans),
    `t` (periods from the first), `season` (from 1), `cases` and `population`. `after` marks a
    second phase. With `place` (a number), it has a row per place, and each has its own intercept.
    """

    series: pd.DataFrame
    form: Form
    terms: list[str]
    x: Any  # the terms' columns, and after them the places', in which case it is sparse
    found: regression.Regression
    covariance: Array
    dispersion: float
    df_residual: int

    @property
    def is_exact(self) -> bool:
        """Whether the counts lie on the fitted line, and so say nothing of their own scatter."""
        return self.dispersion < _NO_SCATTER

    @cached_property
    def phases(self) -> dict[str, Mask]:
        """The intervention area's rows in each phase, by the ending of its measures."""
        area = self.series["intervention"].to_numpy()
        return {ending: area & rows for ending, rows in _phases(self.series).items()}

    def coefficient(self, **weights: float) -> Estimate:
        """A weighted sum of coefficients. Terms that the model lacks count as zero."""
        contrast = np.zeros(len(self.covariance))
        contrast[: len(self.terms)] = [weights.get(term, 0.0) for term in self.terms]
        return self._delta(float(contrast @ self.found.coefficients), contrast)

    def rates(self, *, with_acf: bool) -> Array:
        """Expected cases per person and period, for every row."""
        return self._rates[with_acf]

    def effect(self, weights: Any, rows: Mask | None = None) -> Estimate:
        """The weighted sum of rates with the campaign less those without; by default, during it."""
        (total, gradient), (without, less) = self._sums(weights, rows)
        return self._delta(total - without, gradient - less)

    def log_ratio(self, weights: Any, rows: Mask | None = None) -> Estimate:
        """As `effect`, for the ratio of the two sums. The doubt in both counts."""
        (total, gradient), (without, less) = self._sums(weights, rows)
        return self._delta(math.log(total / without), gradient / total - less / without)

    def _sums(self, weights: Any, rows: Mask | None) -> list[tuple[float, Array]]:
        """A weighted sum of rates with the campaign and without it, each with its gradient."""
        weights = np.asarray(weights) * (self.phases[""] if rows is None else rows)
        with_acf, without = weights * self._rates[True], weights * self._rates[False]
        return [
            (with_acf.sum(), with_acf @ self.x),
            (without.sum(), (without @ self.x) * ~self._is_effect),
        ]

    @cached_property
    def _rates(self) -> dict[bool, Array]:
        rates = self.found.fitted / self.series["population"].to_numpy()
        effect = self.x @ (self.found.coefficients * self._is_effect)
        return {True: rates, False: rates / np.exp(effect)}

    @cached_property
    def _is_effect(self) -> Mask:
        is_effect = np.zeros(len(self.covariance), bool)
        is_effect[: len(self.terms)] = [term in EFFECT_TERMS for term in self.terms]
        return is_effect

    def _delta(self, value: float, gradient: Array) -> Estimate:
        se = math.sqrt(max(float(gradient @ self.covariance @ gradient), 0.0))
        df = self.df_residual if self.form.variance == "auto" else math.inf
        return Estimate(float(value), se, df)


def design_matrix(series: pd.DataFrame, form: Form) -> dict[str, Array]:
    """Each term's column."""
    t, area = (series[name].to_numpy(float) for name in ("t", "intervention"))
    has_control = not area.all()
    terms = {"intercept": np.ones(len(t)), "trend": t}
    if has_control:
        terms["area"] = area
        if form.separate_slopes:
            terms["area_trend"] = area * t
    for ending, rows in _phases(series).items():
        changes = {f"level_change{ending}": rows * 1.0}
        # One period can show a change of level, but no trend.
        if not form.level_only and np.ptp(t[rows]) > 0:
            changes[f"trend_change{ending}"] = rows * t
        if has_control:
            terms |= {f"shared_{name}": column for name, column in changes.items()}
        terms |= {name: area * column for name, column in changes.items()}
    season = series["season"].to_numpy()
    if form.season == "indicators":
        terms |= {f"season_{m}": (season == m) * 1.0 for m in range(2, form.per_year + 1)}
    if form.season == "fourier":
        for k in range(1, form.harmonics + 1):
            angle = 2 * np.pi * k * season / form.per_year
            terms |= {f"sin_{k}": np.sin(angle), f"cos_{k}": np.cos(angle)}
    return terms


def fit(series: pd.DataFrame, form: Form) -> Fit:
    _require_cases(series)
    if "place" not in series:
        return _fit(series, form, series["population"].to_numpy(float))
    # A place with no cases is fitted none, with or without the campaign, and so tells nothing.
    has_cases = np.bincount(series["place"], series["cases"])[series["place"]] > 0
    rows = series[has_cases]
    places = np.unique(rows["place"], return_inverse=True)[1]
    if form.variance != "auto":
        return _fit(rows, form, rows["population"].to_numpy(float), places)

    # An area's places rise and fall together, so only its totals say how sure the effect is.
    # Weighting each place's people by its own level keeps the estimates of the fit by place.
    _, _, by_place = _regress(rows, form, rows["population"].to_numpy(float), places)
    exposure = np.zeros(len(series))
    exposure[has_cases] = np.exp(by_place.coefficients[-places.max() - 1 :])[places]
    totals = area_totals(series.assign(exposure=exposure * series["population"]))
    return _fit(totals, form, totals["exposure"].to_numpy())


def area_totals(series: pd.DataFrame) -> pd.DataFrame:
    """Add up the places' rows into one for each area and period."""
    t, is_control = series["t"].to_numpy(), ~series["intervention"].to_numpy()
    order = t + is_control * (t.max() + 1)
    _, first, cell = np.unique(order, return_index=True, return_inverse=True)
    shared = ("intervention", "t", "season", *PHASES)
    return pd.DataFrame(
        {
            name: each.to_numpy()[first] if name in shared else np.bincount(cell, each.to_numpy())
            for name, each in series.items()
            if name != "place"
        }
    )


def _fit(
    series: pd.DataFrame, form: Form, exposure: Array, places: regression.Places = None
) -> Fit:
    terms, x, found = _regress(series, form, exposure, places)
    cases, t = series["cases"].to_numpy(float), series["t"].to_numpy(float)
    area = series["intervention"].to_numpy()
    if places is None:
        covariance = np.linalg.inv((x.T * found.weights) @ x)
    else:
        from scipy import sparse

        own = sparse.csr_array((np.ones(len(places)), (np.arange(len(places)), places)))
        x = sparse.hstack([sparse.csr_array(x), own], format="csr")
        covariance = np.linalg.inv((x.T @ (x * found.weights[:, None])).toarray())

    df_residual = len(series) - len(covariance)
    dispersion = float(np.sum((cases - found.fitted) ** 2 / found.fitted) / df_residual)
    if form.variance == "auto" and dispersion >= _NO_SCATTER:
        covariance = variance.auto(x, cases, found.fitted, t, area, covariance)
    if form.variance == "quasi_poisson":
        covariance = covariance * dispersion
    if form.variance == "newey_west":
        residuals = cases - found.fitted
        covariance = variance.newey_west(x, residuals, t, area, covariance, form.lag or 0)
    return Fit(series, form, terms, x, found, covariance, dispersion, df_residual)


def _regress(
    series: pd.DataFrame, form: Form, exposure: Array, places: regression.Places
) -> tuple[list[str], Any, regression.Regression]:
    terms = design_matrix(series, form)
    x = np.column_stack(list(terms.values()))
    # The places' own intercepts take over from those of the areas.
    own = [name for name in terms if places is None or name not in ("intercept", "area")]
    _require_estimable(x, len(own) + (0 if places is None else places.max() + 1))
    x = np.column_stack([terms[name] for name in own])
    is_poisson = form.variance != "negative_binomial"
    regress = regression.poisson if is_poisson else regression.negative_binomial
    return own, x, regress(x, series["cases"].to_numpy(float), np.log(exposure), places)


def _phases(series: pd.DataFrame) -> dict[str, Mask]:
    rows = {end: series[name].to_numpy() for name, end in PHASES.items() if name in series}
    return {ending: each for ending, each in rows.items() if each.any()}


def _require_cases(series: pd.DataFrame) -> None:
    phases = _phases(series)
    before = ~np.any(list(phases.values()), axis=0)
    t, cases, area = (series[name].to_numpy() for name in ("t", "cases", "intervention"))
    if (count := len(np.unique(t[before]))) < 2:
        raise CannotFit(
            "it needs at least two periods before the start, and has {count}",
            code="acf.short_baseline",
            count=count,
        )
    names = {"": "from the start to the end", "_after": "after the end"}
    stages = {"before the start": before} | {names[end]: rows for end, rows in phases.items()}
    for role, side in (("intervention", area), ("control", ~area)):
        for when, rows in stages.items():
            if side.any() and not cases[side & rows].any():
                raise CannotFit(
                    "the {role} area has no cases at all {when}; use more periods or more places",
                    code="acf.no_cases",
                    role=role,
                    when=when,
                )


def _require_estimable(x: Array, parameters: int) -> None:
    if len(x) <= parameters:
        raise CannotFit(
            "{parameters} parameters leave no residual degrees of freedom in {rows} rows; use a "
            "longer series or a simpler model",
            code="acf.no_freedom",
            parameters=parameters,
            rows=len(x),
        )
    if np.linalg.matrix_rank(x) < x.shape[1]:
        raise CannotFit(
            "the design is singular: the series cannot tell its terms apart; use a longer series "
            "or fewer seasonal terms",
            code="acf.singular",
        )
