"""What a package averts and costs: its difference from no package, year by year."""

from typing import NamedTuple

import numpy as np

from tubercle_analyses.common.shares import Array
from tubercle_analyses.plan import flows as f
from tubercle_analyses.plan.spec import PlanSpec

# All but the last are paid for from the budget. Savings in routine care do not refill it.
CATEGORIES = ("screening", "contacts", "preventive", "treatment_found", "treatment_routine")
MEASURES = (
    *("cases_averted", "deaths_averted", "dalys_averted", "spending", "net_cost"),
    *("found", "false_treated"),
)
_ROUNDING = 1e-9


class Offer(NamedTuple):
    """A package as the model takes it: a value for each draw, under keys like `contacts_cost`."""

    values: dict[str, Array]
    prices: dict[str, Array]
    rounds: list[int]


class Outcomes(NamedTuple):
    totals: Array  # by draw and measure
    costs: Array  # by draw, year and category
    cases_averted: Array  # by draw and year


def outcomes(path: Array, without: Array, offer: Offer, spec: PlanSpec) -> Outcomes:
    """Each path is by draw, 1 January from the start, and column."""

    def extra(total: int) -> Array:
        difference = path[..., total] - without[..., total]
        # Rounding alone must not make a package that does nothing look worth choosing.
        difference[abs(difference) < _ROUNDING * without[..., total]] = 0
        return np.diff(difference, axis=1)

    def paid(price: str, *totals: int) -> Array:
        amount: Array = np.reshape(offer.prices.get(price, 0.0), (-1, 1)) * sum(map(extra, totals))
        return amount

    costs = [
        paid("screening_cost", f.screened),
        paid("contacts_cost", f.contacts_seen),
        paid("art_tpt_course_cost", f.courses_art)
        + paid("contacts_course_cost", f.courses_contacts),
        paid("treatment_cost", f.found, f.false_treated),
        paid("treatment_cost", f.routine),
    ]
    discounted = (1 + spec.discount) ** -np.arange(path.shape[1] - 1.0)
    dalys = spec.life_years * (extra(f.deaths) - extra(f.deaths_hiv))
    dalys += spec.life_years_hiv * extra(f.deaths_hiv) + spec.disability * extra(f.sick_years)
    yearly = {
        "cases_averted": -extra(f.cases),
        "deaths_averted": -extra(f.deaths),
        "dalys_averted": -dalys * discounted,
        "spending": np.sum(costs[:-1], axis=0)[:, : spec.years],
        "net_cost": np.sum(costs, axis=0) * discounted,
        "found": extra(f.found),
        "false_treated": extra(f.false_treated),
    }
    totals = np.column_stack([yearly[name].sum(axis=1) for name in MEASURES])
    return Outcomes(totals, np.stack(costs, axis=-1), yearly["cases_averted"])
