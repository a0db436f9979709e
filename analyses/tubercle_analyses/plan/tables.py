"""The tables of the plan's report."""

from typing import Any

import pandas as pd

from tubercle.plugin import (
    ANY,
    INTERVALS,
    Run,
    Table,
    capitalised,
    heading,
    joined,
    pick,
    spelt,
    text,
)
from tubercle_analyses.plan.answer import chosen, overall, titled
from tubercle_analyses.plan.budget import CATEGORIES
from tubercle_analyses.plan.fit_results import NATION, TITLES
from tubercle_analyses.plan.spec import BY_RATE, DETECTION, EVENLY

_MEASURES = {
    "districts_funded": "Districts funded",
    "spending": "Spending",
    "overspend_probability": "Risk of overspending (%)",
    "cases_averted": "Cases averted",
    "deaths_averted": "Deaths averted",
    "dalys_averted": "DALYs averted",
    "net_cost": "Cost, net of savings",
    "cost_per_daly": "Net cost per DALY averted",
    "found": "People found and treated",
    "false_treated": "People treated who have no TB",
}
_PLANS = {None: "The best plan", BY_RATE: "By notification rate", EVENLY: "Shared by population"}


def districts(run: Run) -> Table:
    spec, plan, other = run.settings, chosen(run), chosen(run, DETECTION)
    spent, averted = (_by_choice(run, name) for name in ("spending", f"{spec.objective}_averted"))
    holds = pick(run.estimates, "choice_holds").set_index("place")["value"]
    rows = [
        (
            place,
            spelt(package),
            spent.get((place, package), ""),
            averted.get((place, package), ""),
            f"{holds[place]:.0f}%",
            "" if other.empty else "the same" if other[place] == package else spelt(other[place]),
        )
        for place, package in plan.items()
    ]
    headers = ["District", "Package", f"Spending ({spec.currency})"]
    headers += [f"{heading(spec.objective)} averted", "Choice holds", "If detection differs"]
    caption = (
        f"{_contents(run)} \u201cChoice holds\u201d is the share of draws whose own best plan "
        f"gives the district the same package. {INTERVALS}"
    )
    return Table.of("What each district is given", headers, rows, caption)


def plans(run: Run) -> Table:
    spec = run.settings
    shown = {key: title for key, title in _PLANS.items() if overall(run, "spending", key)}
    rows = [
        (title, *(text(overall(run, measure, scenario)) for scenario in shown))
        for measure, title in _MEASURES.items()
    ]
    caption = (
        f"Money is in {spec.currency}. Spending is over {spec.years} years; what is averted and "
        f"the net cost are over {spec.horizon}. {INTERVALS}"
    )
    if len(shown) > 1:
        caption += (
            " By notification rate, districts get one package in turn, from the highest rate down, "
            "and then better ones while money is left. "
            "Shared by population, each buys the best whole package that its share covers."
        )
    return Table.of("What the plan achieves", ["Result", *shown.values()], rows, caption)


def costs(run: Run) -> Table:
    spec = run.settings
    years = [str(spec.start + year) for year in range(spec.years)]
    rows = pick(run.estimates, "cost", place=None, subgroup=ANY, period=years)
    cells = rows.pivot(index="subgroup", columns="period", values="value").loc[list(CATEGORIES)]
    cells["Total"] = cells.sum(axis="columns")
    spent, routine = cells[:-1], cells[-1:]
    cells = pd.concat([spent, spent.sum().to_frame("Spending").T, routine]).rename(CATEGORIES)
    return Table(
        f"The budget, in {spec.currency}",
        cells.map(lambda amount: f"{round(amount):,}").rename_axis("Category", columns=None),
        "Means over the draws. Routine treatment is outside the budget, and a fall in it is a "
        "saving. The run's workbook has this table for each district.",
    )


def packages(run: Run) -> Table:
    measures = ("spending", "cases_averted", "deaths_averted", "dalys_averted", "cost_per_daly")
    columns = [_by_choice(run, name) for name in measures]
    rows = [(key[0], spelt(key[1]), *(each[key] for each in columns)) for key in sorted(columns[0])]
    headers = ["District", "Package", *map(_MEASURES.__getitem__, measures)]
    return Table.of("Every package in every district", headers, rows, INTERVALS, folded=True)


def errors(run: Run) -> Table:
    found = pick(run.estimates, "fit_error", subgroup=ANY)
    rows = [
        (
            row.place,
            capitalised(TITLES[row.subgroup]),
            text(row),
            "missed" if row.label == "missed" else "",
        )
        for row in found.sort_values("value", ascending=False).itertuples()
    ]
    return Table.of(
        "How far the fit is from its targets",
        ["Place", "Target", "Typical error (SD)", "Verdict"],
        rows,
        "The worst come first. A target is missed if the error is over 2 SD.",
        folded=not (found["label"] == "missed").any(),
    )


def parameters(run: Run) -> Table:
    beliefs = run.settings.beliefs
    fitted = pick(run.estimates, list(beliefs), model=NATION).set_index("measure")
    rows = [
        (
            spelt(name),
            f"{belief[0]:g} to {belief[1]:g}" if isinstance(belief, tuple) else f"{belief:g}",
            text(fitted.loc[name]) if name in fitted.index else "fixed",
        )
        for name, belief in beliefs.items()
    ]
    caption = f"The manual gives each one's meaning and source; many are assumed. {INTERVALS}"
    headers = ["Parameter", "Before the fit", "After it"]
    return Table.of("The nation's parameters", headers, rows, caption, folded=True)


def _contents(run: Run) -> str:
    """What the packages' names stand for."""
    sentences = []
    for name, package in run.settings.packages.items():
        parts = []
        if option := package.screening:
            parts.append(f"screening in {joined(list(map(str, option.rounds)))}")
        if option := package.art_tpt:
            parts.append(f"{option.regimen.upper()} for people on ART")
        if option := package.contacts:
            parts.append(f"contact investigation with {option.regimen.upper()}")
        sentences.append(f"{titled(name)} is {', plus '.join(parts) or 'nothing'}.")
    return " ".join(sentences)


def _by_choice(run: Run, measure: str) -> dict[Any, str]:
    rows = pick(run.estimates, measure).dropna(subset="place")
    return {(row.place, row.scenario): text(row) for row in rows.itertuples()}
