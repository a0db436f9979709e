"""One run of the model, for many sets of parameters at once: the past, and then a package."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from tubercle_analyses.common.ode.compiled import compiled
from tubercle_analyses.common.ode.moves import Records, records
from tubercle_analyses.common.ode.solver import TIGHT, Solver, Tolerance
from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import flows as f
from tubercle_analyses.plan.parameters import OPTION_KEYS, Disease

# Parameters by name. Each is a number, or an array with a value for each solve.
Values = Mapping[str, Any]

_PAST = Solver(f.flows, f.HISTORY, f.HISTORY)
_AHEAD = Solver(f.flows, f.FUTURE, f.FUTURE, jump=f.new_year)
_steady_equations = compiled(f.steady_equations, f.flows)
_AS_GIVEN = (*Disease.model_fields, "trend_start", "trend_end")
_OPTIONS_OFF = {f"{name}_{key}": 0.0 for name, keys in OPTION_KEYS.items() for key in keys}
_SUM_TO_ONE = np.eye(8)[:, :1]


@dataclass(frozen=True)
class Population:
    """A place's adults, the share of them with HIV, and the share of those on ART.

    Each has a value for every 1 January from `first_year`.
    """

    first_year: int
    adults: Array
    hiv: Array
    art: Array

    @cached_property
    def januaries(self) -> Array:
        return self.first_year + np.arange(len(self.adults), dtype=float)

    @cached_property
    def calendar(self) -> Records:
        """A record for each year, with no plan under way."""
        series = {
            "begins": self.januaries[:-1],
            "growth": np.log(self.adults[1:] / self.adults[:-1]),
        }
        for name, each in (("hiv", self.hiv), ("art", self.art)):
            series |= {name: each[:-1], f"{name}_rise": each[1:] - each[:-1]}
        return records(series | dict.fromkeys(("is_first", "funded", "has_round"), 0.0))


@dataclass(frozen=True)
class Past:
    """The solves up to the plan's start, by record, 1 January and column."""

    people: Population
    rates: Records
    paths: Array


def past(values: Values, people: Population, start: int, tolerance: Tolerance = TIGHT) -> Past:
    """Begin in the steady state without HIV, which also fixes the transmission rate."""
    progress = values["stabilise"] * values["fast"] / (1 - values["fast"])
    derived = {"progress": progress, "beta": 0.0, "art_tpt_rate": 0.0}
    rates = records({name: values[name] for name in _AS_GIVEN} | derived | _OPTIONS_OFF)
    calendar, years = people.calendar, start - people.first_year

    equations, infection = np.empty((len(rates), 8, 8)), rates["foi"].copy()
    growth = max(0.0, float(calendar["growth"][0]))
    _steady_equations(rates, infection, float(people.first_year), growth, equations)
    # One equation is redundant, and gives way to the shares adding up to 1. Nobody has had TPT.
    equations[:, f.U], equations[:, f.C] = 1.0, 0.0
    equations[:, f.C, f.C] = 1.0
    shares = np.linalg.solve(equations, _SUM_TO_ONE)[..., 0]
    rates["beta"] = infection / (rates["infect_a"] * shares[:, f.A] + shares[:, f.S])

    begin = np.zeros((len(rates), f.HISTORY))
    begin[:, f.n : f.h] = people.adults[0] * shares
    paths = _PAST.solve(rates, begin, people.januaries[: years + 1], calendar[:years], tolerance)
    return Past(people, rates, paths)


def future(
    before: Past, options: Values, years: int, rounds: Collection[int], tolerance: Tolerance = TIGHT
) -> Array:
    """Carry on to the last 1 January. `options` has keys such as `screening_coverage`."""
    rates = before.rates.copy()
    for name, value in options.items():
        rates[name] = value
    rates["art_tpt_rate"] = -np.log1p(-rates["art_tpt_coverage"])

    elapsed = before.paths.shape[1] - 1
    calendar = before.people.calendar[elapsed:].copy()
    calendar["is_first"][:1] = calendar["funded"][:years] = 1.0
    calendar["has_round"] = [year in rounds for year in calendar["begins"].tolist()]
    begin = np.zeros((len(rates), f.FUTURE))
    begin[:, : f.HISTORY] = before.paths[:, -1]
    return _AHEAD.solve(rates, begin, before.people.januaries[elapsed:], calendar, tolerance)
