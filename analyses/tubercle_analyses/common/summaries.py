"""Storing the mean of some draws, with their 2.5th and 97.5th percentiles."""

from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from tubercle.plugin import Results
from tubercle_analyses.common.shares import Array

# A model's number of people, unlike an observed one, gives nobody away.
MODELLED = "modelled people"


def add_estimate(results: Results, measure: Any, draws: Array, **keys: Any) -> None:
    """`draws` has a row for each draw, and may have a column for each of several estimates."""
    results.estimate(measure, draws.mean(axis=0), ci=_limits(draws), **keys)


def add_curve(results: Results, measure: str, x: ArrayLike, draws: Array, **keys: Any) -> None:
    """`draws` has a row for each draw, and a column for each `x`."""
    results.curve(measure, x, draws.mean(axis=0), ci=_limits(draws), **keys)


def _limits(draws: Array) -> Any:
    return np.percentile(draws, [2.5, 97.5], axis=0) if len(draws) > 1 else (None, None)
