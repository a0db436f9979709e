"""An estimate with its uncertainty, and how each kind is stored."""

import math
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tubercle.plugin import Results

Array = NDArray[np.float64]
Mask = NDArray[np.bool_]
RATE = "per 100,000 person-years"
SIGNIFICANCE = 0.05
Z = 1.96


class Estimate(NamedTuple):
    value: float
    se: float
    df: float = math.inf  # of Student's t, where the variance was itself estimated

    @property
    def ci(self) -> tuple[float, float]:
        quantile = Z if math.isinf(self.df) else float(special.stdtrit(self.df, 0.975))
        return self.value - quantile * self.se, self.value + quantile * self.se

    @property
    def p_value(self) -> float:
        if not self.se:
            return math.nan
        return float(2 * special.stdtr(self.df, -abs(self.value / self.se)))

    @property
    def excludes_zero(self) -> bool:
        low, high = self.ci
        return low > 0 or high < 0

    def scaled(self, factor: float) -> "Estimate":
        return Estimate(self.value * factor, self.se * factor, self.df)


class Comparison(NamedTuple):
    """The cases that were notified, against those that other places lead one to expect."""

    observed: float
    expected: float
    log_ratio: Estimate


def add(
    results: Results, measure: str, estimate: Estimate, unit: str, label: str | None = None
) -> None:
    uncertainty: dict[str, Any] = {
        "se": estimate.se,
        "ci": estimate.ci,
        "p_value": estimate.p_value,
    }
    results.estimate(measure, estimate.value, unit=unit, label=label, **uncertainty)


def add_ratio(results: Results, measure: str, log_ratio: Estimate) -> None:
    ratio, ci = np.exp(log_ratio.value), np.exp(log_ratio.ci)
    results.estimate(measure, ratio, ci=ci, p_value=log_ratio.p_value, unit="ratio")


def add_increase(results: Results, measure: str, log_ratio: Estimate) -> None:
    """A ratio less one. Its interval is the ratio's, and so reaches further up than down."""
    results.estimate(
        measure,
        np.expm1(log_ratio.value),
        se=np.exp(log_ratio.value) * log_ratio.se,
        ci=np.expm1(log_ratio.ci),
        p_value=log_ratio.p_value,
        unit="proportion",
    )


def add_comparison(
    results: Results, comparison: Comparison, person_years: float, label: str | None
) -> None:
    """The effect on every scale, with the limits of the ratio carried over to each."""
    observed, expected, log_ratio = comparison
    add_ratio(results, "rate_ratio", log_ratio)
    add_increase(results, "relative_increase", log_ratio)
    limits = observed - observed / np.exp(log_ratio.ci)
    for effect, total, scale, unit, basis in (
        ("additional_cases", "cases", 1.0, "cases", None),
        ("rate_difference", "rate", 100_000 / person_years, RATE, label),
    ):
        results.estimate(
            effect,
            scale * (observed - expected),
            se=scale * expected * log_ratio.se,
            ci=scale * limits,
            p_value=log_ratio.p_value,
            unit=unit,
            label=basis,
        )
        results.estimate(f"fitted_{total}", scale * observed, unit=unit, label=basis)
        results.estimate(f"counterfactual_{total}", scale * expected, unit=unit, label=basis)
