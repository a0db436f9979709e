"""The answer of the plan analysis. It always says what the other reading would change."""

from typing import Any

import pandas as pd

from tubercle.plugin import Run, joined, listed, paragraph, pick, quoted, rounded, spelt
from tubercle_analyses.plan.spec import BASE, BASE_PLAN, BY_RATE, DETECTION, EVENLY, NO_PACKAGE

_MOST_NAMED = 12
_UNSURE = "Notifications cannot tell more TB from better detection"


def answer(run: Run) -> str:
    spec, plan = run.settings, chosen(run)
    years = spelt(spec.span(spec.years)) if spec.years > 1 else spec.start
    budget = f"{spec.budget:,.0f} {spec.currency} for {years}"
    if (plan == NO_PACKAGE).all():
        return paragraph(f"A budget of {budget} buys nothing that averts TB.", _other_reading(run))
    purchases = [
        f"{titled(name)} in {_named(plan.index[plan == name], len(plan))}"
        for name in spec.packages
        if (plan == name).any()
    ]
    cases, deaths, spent = (
        overall(run, name) for name in ("cases_averted", "deaths_averted", "spending")
    )
    return paragraph(
        f"The best use of {budget} is {'; '.join(purchases)}.",
        f"It spends about {rounded(spent)[0]} {spec.currency}, and by the end of "
        f"{spec.start + spec.horizon - 1} averts {quoted(cases, 'TB cases')} and "
        f"{quoted(deaths, 'deaths')} among adults.",
        _simpler_plans(run),
        _other_reading(run),
    )


def chosen(run: Run, variant: str = BASE) -> pd.Series:
    """Each district's package."""
    rows = pick(run.estimates, "chosen", variant=variant)
    return rows[rows["value"] == 1].set_index("place")["scenario"].sort_index()


def overall(run: Run, measure: str, scenario: str | None = None, variant: str = BASE) -> Any:
    """A result of all districts together, or None."""
    rows = pick(run.estimates, measure, place=None, scenario=scenario, variant=variant)
    return next(rows.itertuples(), None)


def titled(package: str) -> str:
    return f"\u201c{spelt(package)}\u201d"


def _named(places: Any, everywhere: int) -> str:
    if len(places) == everywhere > 1:
        return f"all {everywhere} districts"
    if len(places) > _MOST_NAMED:
        return f"{len(places)} districts ({listed(list(places), 5)})"
    return joined(list(places))


def _share(run: Run, scenario: str, variant: str = BASE) -> str:
    """What another plan averts, as a percentage of what the best does."""
    measure = f"{run.settings.objective}_averted"
    other, best = (overall(run, measure, each, variant).value for each in (scenario, None))
    share = other / best if best else 1
    return "over 99%" if 0.995 <= share < 1 else f"{share:.0%}"


def _simpler_plans(run: Run) -> str:
    if overall(run, "spending", BY_RATE) is None:
        return ""
    evenly = _share(run, EVENLY)
    if not overall(run, "districts_funded", EVENLY).value:
        evenly = "would buy no district a whole package"
    return (
        f"Going down the districts by notification rate would avert {_share(run, BY_RATE)} as "
        f"many {spelt(run.settings.objective)}, and sharing the money by population {evenly}."
    )


def _other_reading(run: Run) -> str:
    plan, other = chosen(run), chosen(run, DETECTION)
    if other.empty:
        return f"{_UNSURE}, so the trend that this rests on is unsure."
    opening = f"{_UNSURE}. If districts differ mainly in detection, the choice holds in"
    holding, changing = plan.index[plan == other], plan.index[plan != other]
    if changing.empty:
        return f"{opening} every district."
    where = _named(holding, len(plan)) if len(holding) else "no district"
    risk = overall(run, "overspend_probability", BASE_PLAN, DETECTION).value
    is_risky = risk > 100 * run.settings.overspend_risk
    warning = f", with a {risk:.0f}% risk of overspending" if is_risky else ""
    return (
        f"{opening} {where}, and changes in {_named(changing, len(plan))}. This plan would "
        f"then avert {_share(run, BASE_PLAN, DETECTION)} of what the best one does{warning}."
    )
