"""Logistic regression on counts per covariate pattern, for many datasets at once."""

import numpy as np

from tubercle_analyses.common.errors import CannotFit
from tubercle_analyses.prevalence.arrays import Array, Codes

MAX_ITERATIONS = 200
_TOLERANCE = 1e-10  # twice the log-likelihood that is left to gain
# Lets a step be solved for when columns are aliased or a level has no case. It moves no optimum.
_JITTER = 1e-9
# A Newton step that moves no log odds by more than this cannot lower the likelihood.
# A longer one is halved until it does not.
_SAFE_MOVE = 1.5


def expit(log_odds: Array) -> Array:
    chance: Array = 1 / (1 + np.exp(-np.maximum(log_odds, -700)))
    return chance


def with_intercept(columns: Array) -> Array:
    return np.column_stack([np.ones(len(columns)), columns])


def fit(design: Array, cases: Array, trials: Array, precision: Array | None = None) -> Array:
    """Return each dataset's coefficients. `cases` has a row per dataset and a column per pattern.

    The design's first column is the intercept. `precision` is that of a normal prior at zero on
    each coefficient. Under separation the fitted values converge, though a coefficient does not.
    """
    trials = np.broadcast_to(trials, cases.shape)
    prior = np.zeros(design.shape[1]) if precision is None else precision
    beta = np.zeros((len(cases), design.shape[1]))
    if len(cases) > 1:
        # The datasets differ in a few imputed values, so each is close to their average.
        beta[:] = fit(design, cases.mean(axis=0)[None], trials.mean(axis=0), precision)
    else:
        beta[:, 0] = np.log((cases.sum() + 0.5) / (trials.sum() - cases.sum() + 0.5))

    def merit(beta: Array, rows: Codes) -> Array:
        log_odds = beta @ design.T
        terms = cases[rows] * log_odds - trials[rows] * np.logaddexp(0, log_odds)
        log_posterior: Array = terms.sum(axis=1) - beta**2 @ prior / 2
        return log_posterior

    active = np.arange(len(cases))
    for _ in range(MAX_ITERATIONS):
        chance = expit(beta[active] @ design.T)
        fitted = trials[active] * chance
        score = (cases[active] - fitted) @ design - prior * beta[active]
        curvature = _cross_products(design, fitted * (1 - chance)) + np.diag(prior + _JITTER)
        step = np.linalg.solve(curvature, score[:, :, None])[:, :, 0]
        converged = np.abs((step * score).sum(axis=1)) < _TOLERANCE
        bold = np.arange(len(active))
        while len(bold := bold[np.abs(step[bold] @ design.T).max(axis=1) > _SAFE_MOVE]):
            rows = active[bold]
            bold = bold[~(merit(beta[rows] + step[bold], rows) > merit(beta[rows], rows))]
            step[bold] /= 2
        beta[active] += step
        active = active[~converged]
        if not len(active):
            return beta
    raise CannotFit(
        "the logistic model did not converge in {iterations} iterations",
        code="prevalence.fit_unsettled",
        iterations=MAX_ITERATIONS,
    )


def information(design: Array, beta: Array, trials: Array) -> Array:
    """Each dataset's Fisher information, whose inverse is the covariance of its coefficients."""
    chance = expit(beta @ design.T)
    return _cross_products(design, trials * chance * (1 - chance))


def _cross_products(design: Array, weights: Array) -> Array:
    """X'WX for each row of weights, by the route with the smaller array in between."""
    rows, terms = design.shape
    if len(weights) < terms:
        return (design.T * weights[:, None, :]) @ design
    products = (design[:, :, None] * design[:, None, :]).reshape(rows, -1)
    return (weights @ products).reshape(-1, terms, terms)
