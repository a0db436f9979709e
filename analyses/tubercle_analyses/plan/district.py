"""One district's work, which a worker can do alone: its fit, and then each package."""

from collections.abc import Mapping
from typing import NamedTuple

import numpy as np

from tubercle_analyses.common.ode.solver import Tolerance
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import fit, flows as f, model
from tubercle_analyses.plan.fit import Prior, Problem, Target
from tubercle_analyses.plan.model import Population, Values
from tubercle_analyses.plan.outcomes import Offer, Outcomes, outcomes
from tubercle_analyses.plan.parameters import FIRST_YEAR, USUAL
from tubercle_analyses.plan.spec import PlanSpec

# What differs between districts.
LOCAL = ("foi", "detect")


class DistrictTask(NamedTuple):
    spec: PlanSpec
    offers: list[Offer]
    national: Values
    people: Population
    targets: list[Target]
    first_shown: int
    spreads: tuple[float, float]
    shakes: Array
    known: Mapping[str, Array] | None  # the draws of LOCAL, if they need no fitting


class Appraisal(NamedTuple):
    fitted: Mapping[str, Array]
    figures: Array  # by draw, year from `first_shown`, and name in `fit.FIGURES`
    cases: Array  # with no package, by draw and year from the start
    packages: list[Outcomes]


def appraise(task: DistrictTask) -> Appraisal | None:
    """None if the model has no solution."""
    spec, people = task.spec, task.people
    fitted = fit_district(task) if task.known is None else task.known
    if not all(np.isfinite(each).all() for each in fitted.values()):
        return None
    past = model.past({**task.national, **fitted}, people, spec.start, fit.rough(people))
    # What a package averts is a small difference between two solves, so these are the finer.
    fine = Tolerance(1e-4, 1e-5 * people.adults[0])
    without = model.future(past, {}, spec.years, [], fine)
    paths = [model.future(past, o.values, spec.years, o.rounds, fine) for o in task.offers]
    if not all(np.isfinite(each).all() for each in (without, *paths)):
        return None
    packages = [outcomes(p, without, o, spec) for p, o in zip(paths, task.offers, strict=True)]
    figures = fit.yearly(past, task.first_shown)
    return Appraisal(fitted, figures, np.diff(without[..., f.cases]), packages)


def fit_district(task: DistrictTask) -> dict[str, Array]:
    priors = {
        name: Prior(np.log(task.national[name]), spread)
        for name, spread in zip(LOCAL, task.spreads, strict=True)
    }
    problem = Problem(task.people, task.targets, priors, task.national)
    # The draws of one district end up near its best fit, so they all begin there.
    points = problem.solve(task.shakes, problem.mode())
    values = problem.values(points, np.arange(len(points)))
    return {name: np.asarray(values[name]) for name in LOCAL}


def load_solver() -> None:
    """Solve a town for two years, so that the compiled model is ready for the first task."""
    values = {name: np.mean(each) for name, each in USUAL.items()}
    people = Population(FIRST_YEAR, np.full(3, 1000.0), np.zeros(3), np.zeros(3))
    past = model.past(values | {"trend_start": 0, "trend_end": 0}, people, FIRST_YEAR + 1)
    model.future(past, {}, 1, [])
