"""Poisson and negative binomial regression with an intercept for each of many places.

A column for each of 900 places would take gigabytes, so the intercepts are solved for apart.
"""

import math
from typing import NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy import special

from tubercle_analyses.acf.estimate import Array
from tubercle_analyses.common.errors import CannotFit

Places = NDArray[np.intp] | None  # for each row, the number of its place
_MOST_STEPS = 200
_TOLERANCE = 1e-8
# Where no maximum exists, some fitted counts are on their way to zero.
_VANISHING = 1e-7


class Regression(NamedTuple):
    coefficients: Array  # one for each column, and then one for each place
    fitted: Array
    theta: float = math.inf  # the variance is μ + μ²/θ, so Poisson counts have an infinite one

    @property
    def weights(self) -> Array:
        return self.fitted / (1 + self.fitted / self.theta)


def poisson(x: Array, cases: Array, offset: Array, places: Places = None) -> Regression:
    guess = Regression(np.empty(0), (cases + cases.mean()) / 2)
    return _maximised(guess, x, cases, offset, places, estimate_theta=False)


def negative_binomial(x: Array, cases: Array, offset: Array, places: Places = None) -> Regression:
    """Counts that scatter no more than Poisson ones give the Poisson fit."""
    guess = poisson(x, cases, offset, places)
    return _maximised(guess, x, cases, offset, places, estimate_theta=True)


def deviance_residuals(cases: Array, fitted: Array, theta: Array | float = math.inf) -> Array:
    excess = cases - fitted
    if np.all(np.isfinite(theta)):
        excess = (cases + theta) * np.log1p(excess / (fitted + theta))
    deviances = 2 * (special.xlogy(cases, cases / fitted) - excess)
    return np.asarray(np.sign(cases - fitted) * np.sqrt(np.maximum(deviances, 0)))


def _maximised(
    fit: Regression, x: Array, cases: Array, offset: Array, places: Places, estimate_theta: bool
) -> Regression:
    """Iteratively reweighted least squares, with θ found anew before each step."""
    with np.errstate(all="ignore"):
        for _ in range(_MOST_STEPS):
            if estimate_theta:
                fit = fit._replace(theta=_likeliest_theta(cases, fit.fitted))
            earlier = np.log(fit.fitted) - offset
            working = earlier + cases / fit.fitted - 1
            try:
                coefficients, linear = _least_squares(x, working, fit.weights, places)
            except np.linalg.LinAlgError:
                break
            fit = Regression(coefficients, np.exp(offset + linear), fit.theta)
            if not np.isfinite(fit.fitted).all():
                break
            if np.abs(linear - earlier).max() < _TOLERANCE and fit.fitted.min() > _VANISHING:
                return fit
    raise CannotFit(
        "the fit does not converge, as too many periods have no cases; use longer periods, more "
        "places or level_only = true",
        code="acf.no_convergence",
    )


def _least_squares(x: Array, y: Array, weights: Array, places: Places) -> tuple[Array, Array]:
    """The coefficients and the fitted values."""
    if places is None:
        weighted = x.T * weights
        slopes = np.linalg.solve(weighted @ x, weighted @ y).astype(float)
        return slopes, x @ slopes
    # Taking each place's mean out of every column gives the slopes that its own intercept would.
    totals = np.bincount(places, weights)
    means = np.column_stack([np.bincount(places, weights * each) / totals for each in (*x.T, y)])
    slopes, _ = _least_squares(x - means[places, :-1], y - means[places, -1], weights, None)
    intercepts = means[:, -1] - means[:, :-1] @ slopes
    return np.concatenate([slopes, intercepts]), x @ slopes + intercepts[places]


def _likeliest_theta(cases: Array, fitted: Array) -> float:
    from scipy.optimize import brentq

    counts, rows = np.unique(cases, return_counts=True)

    def slope(log_theta: float) -> float:
        theta = math.exp(log_theta)
        gammas = rows @ (special.digamma(counts + theta) - special.digamma(theta))
        return float(
            gammas - np.sum(np.log1p(fitted / theta) + (cases - fitted) / (fitted + theta))
        )

    # Beyond this, θ would add under a thousandth to the Poisson variance.
    highest = math.log(1000 * fitted.max())
    return math.exp(brentq(slope, -20, highest)) if slope(highest) < 0 else math.inf
