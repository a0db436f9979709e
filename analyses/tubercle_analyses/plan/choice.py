"""The plan that the budget buys: what it averts, what else could be done, and how sure it is."""

import operator
from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property, partial

import numpy as np

from tubercle.plugin import Context, Place, Results, spelt
from tubercle_analyses.common.shares import Array, ratio
from tubercle_analyses.common.summaries import MODELLED, add_curve, add_estimate
from tubercle_analyses.plan.allocation import Best, Menu, total
from tubercle_analyses.plan.country import Area
from tubercle_analyses.plan.district import Appraisal
from tubercle_analyses.plan.knapsack import Plan
from tubercle_analyses.plan.outcomes import CATEGORIES, MEASURES
from tubercle_analyses.plan.spec import BASE_PLAN, BY_RATE, DETECTION, EVENLY, NO_PACKAGE, PlanSpec

_BUDGETS = (0.25, 0.5, 0.75, 1, 1.5, 2)
# A plan that may fall short by less than this is as good as the best, beside the model's doubts.
_NEGLIGIBLE = 0.01


@dataclass(frozen=True)
class Choices:
    """Every district's packages, under one reading of the notifications."""

    spec: PlanSpec
    districts: Sequence[Area]
    appraisals: Sequence[Appraisal]

    @cached_property
    def totals(self) -> Array:
        """By district, choice, draw and measure."""
        own = np.array([[package.totals for package in each.packages] for each in self.appraisals])
        return np.concatenate([np.zeros_like(own[:, :1]), own], axis=1)

    @cached_property
    def menu(self) -> Menu:
        columns = map(MEASURES.index, (f"{self.spec.objective}_averted", "spending"))
        benefit, spending = (self.totals[..., column].copy() for column in columns)
        return Menu(benefit, spending, self.spec.overspend_risk)

    @property
    def places(self) -> list[str]:
        return [each.place for each in self.districts]

    @property
    def names(self) -> list[str]:
        return [NO_PACKAGE, *self.spec.packages]


def add_plan(results: Results, base: Choices, other: Choices | None, context: Context) -> None:
    """`other` is the variant in which districts differ more in detection than in TB."""
    spec = base.spec
    questions = [(base.menu, multiple * spec.budget) for multiple in _BUDGETS]
    questions += [(other.menu, spec.budget)] if other else []
    searches = [partial(menu.best, budget, spec.most_nodes) for menu, budget in questions]
    found: list[Best] = context.map(operator.call, searches, "Choosing the plan")
    best = found[_BUDGETS.index(1)]

    _add_choice(results, base, best)
    _add_yearly(results, base, best.plan)
    _add_frontier(results, base, found[: len(_BUDGETS)])
    _add_choice_holds(results, base, best.plan)
    if other:
        _add_simpler_plans(results, base)
        _add_choice(results.within(variant=DETECTION), other, found[-1])
        _add_totals(results.within(variant=DETECTION, scenario=BASE_PLAN), other, best.plan)
    _warn(results, base, best)


def _add_choice(results: Results, choices: Choices, best: Best) -> None:
    _add_totals(results, choices, best.plan)
    results.estimate("shortfall_at_most", 100 * best.shortfall, unit="%")
    totals = total(choices.totals, best.plan)
    for column, name in enumerate(MEASURES):
        results.draws(name, totals[:, column], period=_period(choices.spec, name))
    for choice, name in enumerate(choices.names):
        here = results.within(scenario=name, place=choices.places)
        here.estimate("chosen", best.plan == choice, period=choices.spec.span(choices.spec.years))
        if choice:
            _add_measures(here, choices.spec, choices.totals[:, choice].transpose(1, 0, 2))


def _add_totals(results: Results, choices: Choices, plan: Plan) -> None:
    spec = choices.spec
    results.estimate("districts_funded", np.count_nonzero(plan), unit="districts")
    over = total(choices.menu.spending, plan) > spec.budget
    results.estimate("overspend_probability", 100 * over.mean(), unit="%")
    _add_measures(results, spec, total(choices.totals, plan))


def _add_measures(results: Results, spec: PlanSpec, totals: Array) -> None:
    """`totals` is by draw, perhaps by district, and by measure."""
    units = ("cases", "deaths", "DALYs", spec.currency, spec.currency, MODELLED, MODELLED)
    draws = dict(zip(MEASURES, np.moveaxis(totals, -1, 0), strict=True))
    for (name, values), unit in zip(draws.items(), units, strict=True):
        add_estimate(results, name, values, unit=unit, period=_period(spec, name))
    cost, dalys = draws["net_cost"], draws["dalys_averted"]
    results.estimate(
        "cost_per_daly",
        ratio(cost.mean(axis=0), dalys.mean(axis=0)),
        ci=np.percentile(ratio(cost, dalys), [2.5, 97.5], axis=0),
        unit=f"{spec.currency} per DALY averted",
        period=spec.span(spec.horizon),
    )


def _period(spec: PlanSpec, measure: str) -> str:
    is_funded = measure in ("spending", "found", "false_treated")
    return spec.span(spec.years if is_funded else spec.horizon)


def _add_yearly(results: Results, choices: Choices, plan: Plan) -> None:
    spec = choices.spec
    years = np.arange(spec.start, spec.start + spec.horizon)
    # Only routine treatment goes on changing once the funding ends.
    kept = (years[:, None] < spec.start + spec.years) | (np.array(CATEGORIES) == CATEGORIES[-1])
    rows, columns = np.nonzero(kept)
    cells = results.within(period=years[rows].tolist(), subgroup=[CATEGORIES[c] for c in columns])

    costs = np.zeros((spec.draws, *kept.shape))
    without = np.sum([each.cases for each in choices.appraisals], axis=0)
    cases = without.copy()
    for place, appraisal, chosen in zip(choices.places, choices.appraisals, plan, strict=True):
        for choice, package in enumerate(appraisal.packages, start=1):
            here = cells.within(place=place, scenario=choices.names[choice])
            add_estimate(here, "cost", package.costs[:, kept], unit=spec.currency)
            if choice == chosen:
                costs += package.costs
                cases -= package.cases_averted
    add_estimate(cells, "cost", costs[:, kept], unit=spec.currency)
    add_curve(results, "cases", years, cases, unit="cases")
    add_curve(results, "cases", years, without, unit="cases", scenario=NO_PACKAGE)


def _add_frontier(results: Results, choices: Choices, found: Sequence[Best]) -> None:
    spec, budgets = choices.spec, np.multiply(_BUDGETS, choices.spec.budget)
    for name, values, unit in (
        ("benefit", choices.menu.benefit, spelt(spec.objective)),
        ("spending", choices.menu.spending, spec.currency),
    ):
        draws = np.column_stack([total(values, each.plan) for each in found])
        add_curve(results, f"frontier_{name}", budgets, draws, unit=unit)
    funded = [np.count_nonzero(each.plan) for each in found]
    results.curve("frontier_districts", budgets, funded, unit="districts")
    results.curve("frontier_shortfall", budgets, [100 * each.shortfall for each in found], unit="%")


def _add_simpler_plans(results: Results, choices: Choices) -> None:
    spec, menu = choices.spec, choices.menu
    rates = np.array([each.notification_rate for each in choices.districts])
    adults = np.array([each.adults_in(spec.start) for each in choices.districts])
    for scenario, plan in (
        (BY_RATE, menu.down_the_ranking(np.argsort(-rates, kind="stable"), spec.budget)),
        (EVENLY, menu.in_shares(adults, spec.budget)),
    ):
        _add_totals(results.within(scenario=scenario), choices, plan)


def _add_choice_holds(results: Results, choices: Choices, plan: Plan) -> None:
    holds = 100 * (choices.menu.best_in_each_draw(choices.spec.budget) == plan).mean(axis=0)
    results.estimate("choice_holds", holds, unit="%", place=choices.places)


def _warn(results: Results, choices: Choices, best: Best) -> None:
    spec, menu = choices.spec, choices.menu
    if best.shortfall:
        results.warn(
            "The search for the best plan stopped early. This one may avert up to {share:.2g}% "
            "less than the best. To search further, raise most_nodes.",
            code="plan.search_stopped",
            caveat=best.shortfall > _NEGLIGIBLE,
            share=100 * best.shortfall,
        )
    needed = np.where(menu.benefit.mean(axis=-1) > 0, menu.dearest(menu.spending), np.inf)
    district, choice = np.unravel_index(needed.argmin(), needed.shape)
    if np.isinf(needed.min()):
        results.warn("No package averts anything, so none is chosen.", code="plan.nothing_averted")
    elif needed.min() > spec.budget:
        results.warn(
            "The budget of {budget:,.0f} {currency} is too small for anything. The cheapest "
            "choice, {package} in {place}, needs {needed:,.0f} at the accepted risk.",
            code="plan.budget_too_small",
            budget=spec.budget,
            currency=spec.currency,
            package=spelt(choices.names[choice]),
            place=Place(choices.places[district]),
            needed=np.ceil(needed.min()),
        )
