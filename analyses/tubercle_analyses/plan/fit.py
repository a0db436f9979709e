"""Fitting the model to its targets, once for each draw.

Each draw shakes the targets and the priors' means by their own uncertainty, and then finds the
parameters that come closest to both. Together the draws approximate the posterior.
"""

from collections.abc import Callable, Mapping
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray
from scipy.special import expit, logit

from tubercle_analyses.common.ode.solver import Tolerance
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import flows as f, model
from tubercle_analyses.plan.model import Past, Population, Values
from tubercle_analyses.plan.parameters import SHARES, TRENDS

NOTIFIED, HIV_SHARE, PREVALENCE, INCIDENCE, DEATHS = FIGURES = (
    *("notified", "hiv_share", "prevalence", "incidence", "deaths"),
)
PER = 100_000
# A 95% range is this many SDs wide.
RANGE_IN_SDS = 3.92
# Steps are measured in the priors' SDs, and gains in squared SDs.
_NUDGE, _SHORT_STEP, _LONGEST_STEP, _LEAST_GAIN = 0.01, 0.5, 4, 0.01
_MOST_ITERATIONS, _MOST_HALVINGS = 40, 12

Rows = NDArray[np.intp]


class Target(NamedTuple):
    """An observation. Its SD is on the log scale or, for the HIV share, on the logit scale."""

    figure: str
    year: int
    value: float
    sd: float


class Prior(NamedTuple):
    """A normal belief about a parameter, on that parameter's scale. The mean may differ by draw."""

    mean: float | Array
    sd: float

    @classmethod
    def between(cls, name: str, low: float, high: float) -> "Prior":
        scale = logit if name in SHARES else float if name in TRENDS else np.log
        return cls((scale(low) + scale(high)) / 2, (scale(high) - scale(low)) / RANGE_IN_SDS)


@dataclass(frozen=True)
class Problem:
    """One place to fit. A point gives each parameter in `priors`, in SDs from its mean."""

    people: Population
    targets: list[Target]
    priors: Mapping[str, Prior]
    others: Values

    def values(self, points: Array, draws: Rows) -> dict[str, Array | float]:
        """Every parameter at some points, each of which belongs to a draw."""

        def of_draws(value: Array | float) -> Array | float:
            return value[draws] if isinstance(value, np.ndarray) else value

        values = {name: of_draws(each) for name, each in self.others.items()}
        for (name, prior), column in zip(self.priors.items(), points.T, strict=True):
            unscale = expit if name in SHARES else np.asarray if name in TRENDS else np.exp
            values[name] = unscale(of_draws(prior.mean) + prior.sd * column)
        return values

    def mode(self) -> Array:
        """The one point that fits best, with nothing shaken."""
        unshaken = np.zeros((1, len(self.targets) + len(self.priors)))
        return self.solve(unshaken, np.zeros((1, len(self.priors))))

    def solve(self, shakes: Array, begin: Array) -> Array:
        """Search from one point for that of each draw. A draw that cannot be solved is NaN.

        `shakes` has a row for each draw, and a standard normal for each target and then each prior.
        """
        last = max(each.year for each in self.targets) + 1
        first = min(each.year for each in self.targets)

        def residuals(points: Array, draws: Rows) -> Any:
            solved = model.past(self.values(points, draws), self.people, last, rough(self.people))
            errors = misfit(self.targets, yearly(solved, first), first)
            return np.column_stack([errors, points]) - shakes[draws]

        with np.errstate(all="ignore"):
            return least_squares(residuals, np.nan_to_num(begin).repeat(len(shakes), axis=0))


def rough(people: Population) -> Tolerance:
    """Good to about one part in 10,000 of a yearly figure, which no target comes near."""
    return Tolerance(1e-3, 1e-3 * people.adults[0], at_any_cost=False)


def yearly(past: Past, first: int) -> Array:
    """The model's figures by solve, year from `first`, and name in `FIGURES`."""
    since = first - past.people.first_year
    paths = past.paths[:, since:]

    def middle(januaries: Array) -> Array:
        return (januaries[..., 1:] + januaries[..., :-1]) / 2

    adults = middle(past.people.adults[since : past.paths.shape[1]])
    ill = paths[..., [s + state for s in (f.n, f.h, f.a) for state in (f.A, f.S)]].sum(axis=-1)
    notified, with_hiv, cases, deaths = (
        np.diff(paths[..., total]) for total in (f.notified, f.notified_hiv, f.cases, f.deaths)
    )
    prevalent = past.rates["pulmonary"][:, None] * middle(ill)
    rates = (PER * each / adults for each in (prevalent, cases, deaths))
    return np.stack([notified, with_hiv / notified, *rates], axis=-1)


def misfit(targets: list[Target], figures: Array, first: int) -> Array:
    """How many SDs each solve's `yearly` figures lie above each target."""
    names, years, values, sds = map(np.array, zip(*targets, strict=True))
    is_share = names == HIV_SHARE

    def scaled(numbers: Array) -> Any:
        return np.log(numbers / (1 - numbers * is_share))

    modelled = figures[:, years - first, list(map(FIGURES.index, names))]
    errors: Array = (scaled(modelled) - scaled(values)) / sds
    return errors


def least_squares(residuals: Callable[[Array, Rows], Array], begin: Array) -> Array:
    """Gauss-Newton with step halving, for all draws at once, so that they are solved in batches."""
    points, size = begin.copy(), begin.shape[1]
    errors = residuals(points, np.arange(len(points)))
    points[~np.isfinite(errors).all(axis=1)] = np.nan
    active = np.flatnonzero(np.isfinite(errors).all(axis=1))
    for _ in range(_MOST_ITERATIONS):
        if not len(active) or not size:
            break
        nudged = (points[active, None] + _NUDGE * np.eye(size)).reshape(-1, size)
        moved = residuals(nudged, active.repeat(size)).reshape(len(active), size, -1)
        slopes = np.nan_to_num((moved - errors[active, None]) / _NUDGE, posinf=0, neginf=0)
        steps, _ = _step(slopes, errors[active])
        lengths = np.abs(steps).max(axis=1)
        steps /= np.maximum(lengths / _LONGEST_STEP, 1)[:, None]

        gains, trying = np.zeros(len(active)), np.arange(len(active))
        for halvings in range(_MOST_HALVINGS):
            draws = active[trying]
            tried = points[draws] + steps[trying] / 2**halvings
            new = residuals(tried, draws)
            gain = np.square(errors[draws]).sum(axis=1) - np.square(new).sum(axis=1)
            better = gain > 0
            points[draws[better]], errors[draws[better]] = tried[better], new[better]
            gains[trying[better]] = gain[better]
            if not len(trying := trying[~better]):
                break
        # After a short step the slopes still hold, and tell what one more would gain.
        is_near = (lengths < _SHORT_STEP) & (_step(slopes, errors[active])[1] < _LEAST_GAIN)
        active = active[(gains >= _LEAST_GAIN) & ~is_near]
    return points


def _step(slopes: Array, errors: Array) -> tuple[Any, Array]:
    """The best step if the residuals were straight lines, and what it would gain."""
    downhill = -slopes @ errors[..., None]
    curvature = slopes @ slopes.transpose(0, 2, 1) + 1e-9 * np.eye(slopes.shape[1])
    steps = np.linalg.solve(curvature, downhill)
    return steps[..., 0], (steps * downhill).sum(axis=(1, 2))
