"""The national fit, on which every district's rests."""

from functools import partial

import numpy as np

from tubercle.plugin import Context, Place, TubercleError
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan.country import Area
from tubercle_analyses.plan.fit import Prior, Problem
from tubercle_analyses.plan.parameters import TREND_START
from tubercle_analyses.plan.spec import PlanSpec

_DRAWS_IN_A_TASK = 25


def fixed_values(spec: PlanSpec) -> dict[str, float]:
    fixed = {name: each for name, each in spec.beliefs.items() if not isinstance(each, tuple)}
    return fixed | {"trend_start": TREND_START, "trend_end": spec.start}


def national_problem(nation: Area, spec: PlanSpec) -> Problem:
    ranges = {name: each for name, each in spec.beliefs.items() if isinstance(each, tuple)}
    priors = {name: Prior.between(name, *ends) for name, ends in ranges.items()}
    return Problem(nation.people, nation.targets, priors, fixed_values(spec))


def fit_nation(nation: Area, spec: PlanSpec, context: Context) -> dict[str, Array]:
    """Draws of each parameter that has a range."""
    problem = national_problem(nation, spec)
    shakes = nation.shakes(nation.targets, problem.priors, context, spec.draws)
    batches = np.split(shakes, range(_DRAWS_IN_A_TASK, spec.draws, _DRAWS_IN_A_TASK))
    fit = partial(problem.solve, begin=problem.mode())
    points = np.concatenate(context.map(fit, batches, "Fitting the nation"))
    if np.isnan(points).any():
        raise TubercleError(
            "Cannot fit {place}: the model has no solution. Check any `parameters` in the spec.",
            code="plan.cannot_fit_nation",
            place=Place(nation.place),
        )
    values = problem.values(points, np.arange(spec.draws))
    return {name: np.asarray(values[name]) for name in problem.priors}
