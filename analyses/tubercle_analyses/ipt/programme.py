"""The programme that the budget buys under one strategy: its districts, and what it averts."""

from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import get_args

import numpy as np

from tubercle.plugin import Message, Place, Results, capitalised, words
from tubercle_analyses.common.shares import Array
from tubercle_analyses.common.summaries import add_curve, add_estimate
from tubercle_analyses.ipt.allocation import Allocation, Rule
from tubercle_analyses.ipt.model import Strategy
from tubercle_analyses.ipt.projection import BASE, Path, Projection, combined
from tubercle_analyses.ipt.spec import IptSpec

PERSON_YEARS = "person-years"
# What can be averted: its name, its unit, and its total among all adults and those with HIV.
_OUTCOMES = (
    ("case", "cases", {"all": "TBinc", "hiv_positive": "TBinc_hiv"}),
    ("tb_death", "deaths", {"all": "M_tb", "hiv_positive": "M_tb_hiv"}),
    ("death", "deaths", {"all": "M", "hiv_positive": "M_hiv"}),
)


@dataclass(frozen=True)
class Programme:
    spec: IptSpec
    projections: Mapping[str, Projection]
    strategy: Strategy

    @property
    def title(self) -> str:
        return "continuous IPT" if self.strategy == Strategy.CONTINUOUS else "six-month IPT"

    @property
    def supply(self) -> float:
        return self.spec.budget / self.spec.cost_per_person_year

    @cached_property
    def allocation(self) -> Allocation:
        return Allocation(
            self._by_district(Strategy.NO_IPT, "tb_incidence", 0),
            self._by_district(self.strategy, "PT_ipt", self.spec.budget_years),
        )

    @cached_property
    def ranked(self) -> list[str]:
        places = list(self.projections)
        return [places[position] for position in self.allocation.ranking]

    @cached_property
    def size(self) -> int:
        return self.allocation.size(self.supply, self.spec.overspend_rule, self.spec.overspend_risk)

    @cached_property
    def cases_averted(self) -> Array:
        """What each district would avert over the horizon, by draw and district."""
        without = self._by_district(Strategy.NO_IPT, "TBinc", -1)
        return without - self._by_district(self.strategy, "TBinc", -1)

    @property
    def averted_by_screening(self) -> Array:
        """The cases that the enrolled districts would avert with no drug, by draw and year."""
        averted = {
            place: each.paths[BASE, Strategy.NO_IPT]["TBinc"] - each.cases_if_screened
            for place, each in self.projections.items()
        }
        ranked = np.array([averted[place] for place in self.ranked])
        total: Array = ranked[: self.size].sum(axis=0)
        return total

    def path(self, variant: str) -> Path:
        """All districts together: the enrolled under the strategy, and the rest without IPT."""
        enrolled = self.ranked[: self.size]
        return combined(
            [
                each.paths[variant, self.strategy if place in enrolled else Strategy.NO_IPT]
                for place, each in self.projections.items()
            ]
        )

    def _by_district(self, strategy: Strategy, measure: str, year: int) -> Array:
        paths = (each.paths[BASE, strategy] for each in self.projections.values())
        return np.column_stack([path[measure][:, year] for path in paths])


def add_allocation(results: Results, programme: Programme) -> None:
    spec, allocation, size = programme.spec, programme.allocation, programme.size
    supply, rule = programme.supply, spec.overspend_rule
    overspend, over_budget = (
        allocation.overspend(supply, rule),
        allocation.overspend(supply, "cost"),
    )
    affordable, used = allocation.affordable(supply, rule), allocation.of_top(allocation.demand)
    cycle, horizon = spec.span(spec.budget_years), spec.span(spec.horizon)

    results.estimate("districts_enrolled", size, unit="districts")
    results.estimate("overspend_probability", 100 * overspend[size], unit="%")
    results.estimate("over_budget_probability", 100 * over_budget[size], unit="%")
    add_estimate(results, "person_years_used", used[:, size], unit=PERSON_YEARS, period=cycle)
    spent = used[:, size] * spec.cost_per_person_year
    add_estimate(results, "spending", spent, unit=spec.currency, period=cycle)
    kept_up = programme.path(BASE)["PT_ipt"][:, -1] * spec.cost_per_person_year
    add_estimate(results, "horizon_spending", kept_up, unit=spec.currency, period=horizon)
    for year in sorted({spec.budget_years, spec.horizon}):
        screened, then = programme.averted_by_screening[:, year], spec.span(year)
        add_estimate(results, "cases_averted_by_screening", screened, unit="cases", period=then)
    results.draws("districts_affordable", affordable)
    results.draws("person_years_used", used[:, size], period=cycle)
    for position, place in enumerate(programme.projections):
        here = results.within(place=place)
        demand, averted = allocation.demand[:, position], programme.cases_averted[:, position]
        here.estimate("enrolled", place in programme.ranked[:size])
        add_estimate(here, "person_years_needed", demand, unit=PERSON_YEARS, period=cycle)
        add_estimate(here, "cases_averted_if_enrolled", averted, unit="cases", period=horizon)

    sizes, averted = np.arange(len(overspend)), allocation.of_top(programme.cases_averted)
    shares = np.bincount(affordable, minlength=len(sizes)) / len(affordable)
    results.curve("districts_affordable", sizes, 100 * shares, unit="%")
    results.curve("overspend_by_districts", sizes, 100 * overspend, unit="%")
    results.curve("over_budget_by_districts", sizes, 100 * over_budget, unit="%")
    add_curve(results, "person_years_by_districts", sizes, used, unit=PERSON_YEARS, period=cycle)
    add_curve(results, "cases_averted_by_districts", sizes, averted, unit="cases", period=horizon)
    _add_other_budgets(results, programme, averted)
    _warn_of_budget(results, programme, over_budget[size])


def _add_other_budgets(results: Results, programme: Programme, averted: Array) -> None:
    """Under both rules, as they part widely where the budget is small."""
    spec, allocation = programme.spec, programme.allocation
    multiples = np.arange(1, 41) / 20
    budgets, supplies = spec.budget * multiples, programme.supply * multiples
    for rule in get_args(Rule):
        here = results.within(model=rule)
        sizes = [allocation.size(supply, rule, spec.overspend_risk) for supply in supplies]
        risks = [100 * allocation.overspend(supply, rule)[programme.size] for supply in supplies]
        here.curve("districts_by_budget", budgets, sizes, unit="districts")
        here.curve("overspend_by_budget", budgets, risks, unit="%")
        horizon = here.within(period=spec.span(spec.horizon))
        add_curve(horizon, "cases_averted_by_budget", budgets, averted[:, sizes], unit="cases")


def _warn_of_budget(results: Results, programme: Programme, over_budget: float) -> None:
    spec, allocation = programme.spec, programme.allocation
    title = programme.title
    costs = allocation.demand.mean(axis=0) * spec.cost_per_person_year
    if not programme.size:
        which, cost = Message("any district: the cheapest", code="ipt.any_district"), costs.min()
        if spec.overspend_rule == "cost" and cost < spec.budget:
            first, cost = Place(programme.ranked[0]), costs[allocation.ranking[0]]
            which = Message("the first district: {place}", code="ipt.first_district", place=first)
        results.warn(
            "For {strategy}, the budget of {budget:,.0f} {currency} is too small for {which} needs "
            "about {cost:,.0f}, and a margin for the accepted risk.",
            code="ipt.budget_too_small",
            strategy=title,
            budget=spec.budget,
            currency=spec.currency,
            which=which,
            cost=cost,
        )
    elif over_budget > spec.overspend_risk:
        safe = allocation.size(programme.supply, "cost", spec.overspend_risk)
        results.warn(
            "{strategy} has a {share:.0%} chance of costing more than the budget in the districts "
            "chosen. The published rule allows that, as it counts the smaller districts that "
            'would fit instead. To keep within the budget, set overspend_rule = "cost", which '
            "enrols {safe}.",
            code="ipt.over_budget",
            strategy=capitalised(title),
            share=over_budget,
            safe=safe,
        )


def add_effects(results: Results, programme: Programme, path: Path, without: Path) -> None:
    """Store what is averted by each year, and what averting one takes."""
    spec = programme.spec
    years = spec.start + np.arange(spec.horizon + 1)
    for outcome, unit, totals in _OUTCOMES:
        measure = f"{outcome}s_averted"
        for subgroup, total in totals.items():
            averted, here = without[total] - path[total], results.within(subgroup=subgroup)
            add_curve(here, measure, years, averted, unit=unit)
            here.draws(measure, averted[:, -1], period=spec.span(spec.horizon))
            for year in sorted({spec.budget_years, spec.horizon}):
                then = here.within(period=spec.span(year))
                add_estimate(then, measure, averted[:, year], unit=unit)
                if subgroup == "all" and programme.size:
                    _add_efficiency(then, programme, outcome, averted[:, year], path, year)


def _add_efficiency(
    results: Results, programme: Programme, outcome: str, averted: Array, path: Path, year: int
) -> None:
    spec = programme.spec
    if (averted <= 0).any():
        results.warn(
            "In some draws {strategy} averts no {outcome}s in {years} years, so the cost of "
            "averting one is not given.",
            code="ipt.none_averted",
            caveat=False,
            strategy=programme.title,
            outcome=words(outcome).replace("tb", "TB"),
            years=year,
        )
        return
    for name, unit, used in (
        ("person_years", PERSON_YEARS, path["PT_ipt"]),
        ("starts", "starts", path["IPT_start"]),
        ("cost", spec.currency, path["PT_ipt"] * spec.cost_per_person_year),
    ):
        add_estimate(results, f"{name}_per_{outcome}_averted", used[:, year] / averted, unit=unit)
