"""Which case finding and preventive treatment to buy with a budget, and in which districts."""

from __future__ import annotations

from collections.abc import Mapping
from typing import TYPE_CHECKING, Any

from tubercle_analyses.common.packaged import Packaged
from tubercle_analyses.plan.spec import PlanSpec

if TYPE_CHECKING:
    import pandas as pd

    from tubercle.plugin import Context, Results, Run, Snapshot


class Plan(Packaged):
    name = "plan"
    description = "The case finding and preventive treatment that a budget should buy, and where."
    has_maps = True
    spec_type = PlanSpec
    headline = ("cases_averted", "deaths_averted", "dalys_averted", "spending", "chosen")
    example = """
national = "Examplia"
start = 2024
budget = 1_200_000
draws = 100
adult_share = { deaths = 0.88 }
estimate_years = [2023]
treatment_cost = { value = 300, assumed = true }

[regimens.6h]
cost = { value = 9, assumed = true }
completion.estimate = { run = "indicators", measure = "tpt_completion", place = "Examplia", period = "2023" }

[packages.screen.screening]
rounds = [2024]
coverage = 0.6
cost = { value = 3, assumed = true }

[packages.prevent]
art_tpt = { regimen = "6h", coverage = 0.5 }
contacts = { regimen = "6h", coverage = 0.7, cost = { value = 6, assumed = true } }

[packages.both]
screening = { rounds = [2024], coverage = 0.6, cost = { value = 3, assumed = true } }
art_tpt = { regimen = "6h", coverage = 0.5 }
contacts = { regimen = "6h", coverage = 0.7, cost = { value = 6, assumed = true } }
"""  # noqa: E501

    def run(self, snapshot: Snapshot, spec: PlanSpec, context: Context) -> Results:
        context.warm_up(_load_solver)
        return super().run(snapshot, spec, context)

    def sheets(self, run: Run) -> dict[str, pd.DataFrame]:
        return {"Budget": self._module("budget").budget_table(run)}


PLAN = Plan()


def _load_solver() -> None:
    from tubercle_analyses.plan.district import load_solver

    load_solver()


def simulate(params: Mapping[str, Any]) -> pd.DataFrame:
    """Solve one place, with whichever of `screening`, `art_tpt` and `contacts` are given.

    `params` holds the keys of `parameters.Simulation`. The result has a row for each 1 January:
    the `year`, the 32 states, and 14 totals that run from `first_year`.
    """
    from tubercle_analyses.plan.trajectory import trajectory

    return trajectory(params)
