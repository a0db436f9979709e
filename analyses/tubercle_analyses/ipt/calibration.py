"""Fitting the model: the nation by Nelder-Mead, and a district by IMIS or to summary estimates."""

from collections import defaultdict
from collections.abc import Callable, Sequence
from typing import NamedTuple

import numpy as np
from scipy import optimize

from tubercle_analyses.common.imis import Normal, imis
from tubercle_analyses.common.shares import Array
from tubercle_analyses.ipt import model
from tubercle_analyses.ipt.likelihood import Likelihood
from tubercle_analyses.ipt.model import Timeline, Values
from tubercle_analyses.ipt.parameters import Disease
from tubercle_analyses.ipt.spec import Calibration, Priors, Summary

SHARED = ("p_h", "x_h", "mu_tb_hiv_add")
NATIONAL = ("beta_t1", *SHARED)
LOCAL = ("beta_t1", "hivinc_s", "pop_total")
# With fewer draws than this, IMIS's stopping rule would be met by a sample that says little.
_FEWEST_RESAMPLES = 100


class Fit(NamedTuple):
    """Draws of the fitted parameters, and figures on how the fitting went."""

    draws: dict[str, Array]
    diagnostics: dict[str, float]


class DistrictTask(NamedTuple):
    likelihood: Likelihood
    settings: Calibration
    draws: int
    rng: np.random.Generator


class SummaryTask(NamedTuple):
    fixed: Values
    timeline: Timeline
    summary: Summary
    draws: int


def load_solver() -> None:
    """Solve a town without TB, so that the compiled model is ready for the first district."""
    values = defaultdict(float, Disease(initial_tb_cases=0), pop_total=1000.0)
    timeline = Timeline(1980, 1990, [0], 0, 2000, 1)
    model.history(values, timeline, timeline.history)


def fit_nation(likelihood: Likelihood, priors: Priors) -> Fit | None:
    """Find the posterior's mode. Like the other fits, it is None if no solve succeeds."""
    prior = _prior(priors, NATIONAL)

    def log_posterior(logs: Array) -> Array:
        varied = dict(zip(NATIONAL, np.exp(logs).T, strict=True))
        possible = varied["x_h"] < 1
        varied["x_h"] = varied["x_h"].clip(max=1)
        # The priors are lognormal: their density is that of the logs, over the value.
        density = prior.log_density(logs) - logs.sum(axis=1)
        return np.where(possible, density + likelihood.log(varied), -np.inf)

    # The likelihood is a narrow ridge in beta_t1, so the search starts from the best of a scan.
    starts = np.tile(prior.mean, (200, 1))
    starts[:, 0] += prior.root[0, 0] * np.linspace(-3, 3, len(starts))
    starts[:, NATIONAL.index("x_h")] = min(priors.x_h.meanlog, -0.01)
    if not np.isfinite(scores := log_posterior(starts)).any():
        return None
    # A simplex can collapse on a ridge; a second one starts afresh from there.
    best, _ = _nelder_mead(log_posterior, starts[scores.argmax()])
    best, converged = _nelder_mead(log_posterior, best)
    return Fit(dict(zip(NATIONAL, np.exp(best)[:, None], strict=True)), {"converged": converged})


def fit_district(task: DistrictTask) -> Fit | None:
    likelihood, settings, draws, rng = task
    names = LOCAL[:2]
    prior = _prior(settings.priors, names)

    def log_likelihood(logs: Array) -> Array:
        return likelihood.log(dict(zip(names, np.exp(logs).T, strict=True)))

    points = prior.sample(rng, settings.initial_points)
    if not np.isfinite(scores := log_likelihood(points)).any():
        return None
    points[0], _ = _nelder_mead(
        lambda logs: log_likelihood(logs) + prior.log_density(logs),
        points[(scores + prior.log_density(points)).argmax()],
    )
    scores[0] = log_likelihood(points[:1])[0]
    sample = imis(
        log_likelihood,
        prior,
        points,
        scores,
        rng,
        added=settings.added_points,
        iterations=settings.iterations,
        resamples=max(draws, _FEWEST_RESAMPLES),
    )
    chosen = np.exp(rng.choice(sample.points, draws, p=sample.weights))
    sizes = np.full(draws, likelihood.fixed["pop_total"])
    return Fit(
        dict(zip(LOCAL, [*chosen.T, sizes], strict=True)),
        {
            "converged": sample.converged,
            "iterations": sample.iterations,
            "effective_sample_size": sample.effective_size,
        },
    )


def fit_summary(task: SummaryTask) -> Fit | None:
    """Solve for the one set of parameters that gives a district's estimates."""
    fixed, timeline, summary, draws = task
    names, wanted = zip(*summary, strict=True)

    def misses(logs: Array) -> Array:
        varied = dict(zip(LOCAL, np.exp(logs).reshape(-1, 3).T, strict=True))
        state = model.burden(model.history({**fixed, **varied}, timeline, timeline.history)[:, -1])
        with np.errstate(all="ignore"):
            ratios = np.log(np.column_stack([state[name] for name in names]) / wanted)
        return np.where(np.isfinite(ratios), ratios, 1e3)

    def slopes(logs: Array) -> Array:
        nudged = misses(logs + 1e-4 * np.vstack([np.zeros(3), np.eye(3)]))
        changes: Array = nudged[1:] - nudged[0]
        return changes.T / 1e-4

    starts = np.log([(beta, 0.5, 1.25 * summary.adults) for beta in np.geomspace(1, 60, 30)])
    start = starts[np.square(misses(starts)).sum(axis=1).argmin()]
    solution = optimize.least_squares(
        lambda logs: misses(logs)[0],
        start,
        slopes,
        bounds=(start - 7, start + 7),
        xtol=1e-7,
        max_nfev=200,
    )
    if abs(solution.fun).max() >= 1e3:
        return None
    values = np.exp(solution.x)[:, None].repeat(draws, axis=1)
    return Fit(dict(zip(LOCAL, values, strict=True)), {"converged": solution.success})


def _prior(priors: Priors, names: Sequence[str]) -> Normal:
    chosen = [getattr(priors, name) for name in names]
    return Normal(np.array([each.meanlog for each in chosen]), np.diag([e.sdlog for e in chosen]))


def _nelder_mead(log_density: Callable[[Array], Array], start: Array) -> tuple[Array, bool]:
    simplex = start - 0.03 * np.vstack([np.zeros(len(start)), np.eye(len(start))])
    found = optimize.minimize(
        lambda point: -log_density(point[None])[0],
        start,
        method="Nelder-Mead",
        options={"initial_simplex": simplex, "xatol": 1e-3, "fatol": 1e-3},
    )
    return found.x, bool(found.success)
