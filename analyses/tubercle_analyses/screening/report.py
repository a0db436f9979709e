"""The screening report."""

from collections.abc import Iterator, Mapping
from dataclasses import replace
from functools import partial
from typing import Any

import pandas as pd

from tubercle.plugin import (
    ANY,
    INTERVALS,
    Block,
    Figure,
    Report,
    Run,
    Table,
    grid,
    heading,
    paragraph,
    pick,
    pick_titled,
    spelt,
    text,
)
from tubercle_analyses.common.decision.report import parameter_table
from tubercle_analyses.screening import figures
from tubercle_analyses.screening.answer import answer, overall
from tubercle_analyses.screening.cad import THRESHOLD
from tubercle_analyses.screening.spec import ALGORITHMS, CAD, CASCADE, NO_SCREENING

_STEPS = {
    "screened": "Screened",
    "screen_positive": "Screened positive",
    "tested": "Tested",
    "confirmed": "Confirmed",
    "treated": "Treated",
}
_YIELDS = {
    "screened": "Screened",
    "confirmed": "Confirmed",
    "yield": "Per 100,000",
    "number_needed_to_screen": "Screened per case",
    "cost_per_screened": "Cost per person",
    "cost_per_case": "Cost per case",
}
_LOSSES = {
    "screen_positivity": "Screened positive (%)",
    "lost_before_test": "Not tested (%)",
    "test_positivity": "Tested positive (%)",
    "lost_before_treatment": "Not treated (%)",
}
_PRODUCTS = {
    "cases": "Cases",
    "non_cases": "Without TB",
    "verified": "Had the reference test (%)",
    "auc": "ROC area",
    "threshold_for_target": "Threshold for the target",
}
_THRESHOLDS = {
    "sensitivity": "Sensitivity (%)",
    "specificity": "Specificity (%)",
    "ppv": "Positives with TB (%)",
    "tests_saved": "Tests saved (%)",
    "missed_cases": "Cases missed",
    "cost_per_case": "Cost per case",
}
_FOUND = {
    "true_positives": "Cases found",
    "case_detection": "Of all cases (%)",
    "missed_cases": "Cases missed",
    "false_positives": "False diagnoses",
    "ppv": "Diagnoses that are right (%)",
    "number_needed_to_screen": "Screened per case",
}
_COSTS = {
    "cost": "Cost",
    "cost_per_screened": "Tests, per person",
    "cost_per_case": "Per case found",
    "icer": "Per extra case",
}
_METHODS = {
    CASCADE: "We added up the campaign's counts, took each ratio from the rows that had both its "
    "terms, and gave Wilson's intervals, which ignore clustering.",
    CAD: "Among people with a reference result, we took a score at or above a threshold as "
    "positive, and gave the area under the ROC curve with DeLong's interval.",
    ALGORITHMS: "We followed people with and without TB through each algorithm, taking its tests "
    "to be independent given TB status. Intervals are the 2.5th and 97.5th percentiles of draws "
    "of the uncertain inputs.",
}
_MOST_BARS, _MOST_THRESHOLDS = 20, 15


def report(run: Run) -> Report:
    parts = {CASCADE: _cascade, CAD: _cad, ALGORITHMS: _algorithms}
    models = [name for name in parts if name in set(run.estimates["model"])]
    leads = [overall(run, "yield"), *(pick(run.estimates, m) for m in ("auc", "case_detection"))]
    return Report(
        answer(run),
        paragraph(*(_METHODS[name] for name in models)),
        [block for name in models for block in parts[name](run)],
        "Screening",
        pd.concat(leads),
    )


def _table(title: str, rows: pd.DataFrame, noun: str, caption: str = INTERVALS) -> Table:
    """From estimates that each have a `row` and a `title`."""

    def cell(each: Any) -> str:
        if each.model == ALGORITHMS and each.ci_low < 0.01 < each.value:  # rather than 6e-09
            each = each._replace(ci_low=0.0)
        if each.measure != "icer" or pd.isna(each.label):
            return text(each)
        return paragraph(text(each) if pd.notna(each.value) else "", spelt(each.label))

    return Table(title, grid(rows, "row", "title", cell).rename_axis(noun), caption)


def _cascade(run: Run) -> Iterator[Block]:
    def rows(titles: Mapping[str, str], by: str) -> pd.DataFrame:
        found = pick_titled(run.estimates, titles, model=CASCADE, subgroup=ANY)
        found = found.assign(subgroup=found["subgroup"].mask(found["subgroup"] == "all"))
        own = found[found[["place", "period", "subgroup"]].drop(columns=by).isna().all(axis=1)]
        return own.assign(row=own[by].map(heading, na_action="ignore").fillna("All"))

    steps = rows(_STEPS, "place").query("place.isna()")
    yield Figure(
        "The cascade",
        "The people at each step, from screening to treatment.",
        partial(figures.draw_bars, estimates=steps, label="People"),
        height=2.4,
    )
    for by, noun in (("subgroup", "risk group"), ("place", "place"), ("period", "period")):
        yields = rows({"yield": ""}, by).dropna(subset=by)
        if len(yields) < 2 and by != "place":
            continue
        if 1 < len(yields) <= _MOST_BARS and by != "period":
            yield Figure(
                f"Yield by {noun}",
                f"The cases confirmed per 100,000 screened, in each {noun}.",
                partial(
                    figures.draw_bars,
                    estimates=yields.assign(title=yields["row"]),
                    label="Confirmed per 100,000 screened",
                ),
                "Lines are 95% intervals.",
                1 + 0.35 * len(yields),
            )
        yield _table(f"Cases found, by {noun}", rows(_YIELDS, by), noun.capitalize())
        if len(losses := rows(_LOSSES, by)):
            yield _table(f"From step to step, by {noun}", losses, noun.capitalize())


def _cad(run: Run) -> Iterator[Block]:
    products = pick_titled(run.estimates, _PRODUCTS, model=CAD)
    yield _table(
        "X-ray products", products.assign(row=products["scenario"].map(heading)), "Product"
    )
    rows = pick_titled(run.estimates, _THRESHOLDS, model=CAD, subgroup=ANY)
    rows = rows.assign(row=rows["subgroup"].str.removeprefix(THRESHOLD))
    rows = rows.assign(threshold=rows["row"].astype(float))
    if rows.empty:
        return
    values = rows.pivot(index=["scenario", "threshold"], columns="measure", values="value")
    yield Figure(
        "ROC curves, and the choice of a threshold",
        "For each product, the cases found and the tests saved at each threshold.",
        partial(
            figures.draw_thresholds,
            values=values.reset_index(),
            target=run.settings.cad.target_sensitivity,
        ),
        "A higher threshold saves tests, and misses cases.",
        height=6.4,
    )
    chosen = pick(run.estimates, "threshold_for_target").set_index("scenario")["value"]
    for product, own in rows.groupby("scenario"):
        own = own.sort_values("threshold", kind="stable")
        if own["row"].nunique() > _MOST_THRESHOLDS:
            own = own[(own["threshold"] % 10 == 0) | (own["threshold"] == chosen[product])]
        if len(own):
            yield _table(f"Thresholds of {spelt(str(product))}", own, "Threshold")


def _algorithms(run: Run) -> Iterator[Block]:
    rows = pick_titled(run.estimates, _FOUND | _COSTS, model=ALGORITHMS)
    rows = rows[rows["scenario"] != NO_SCREENING].assign(row=lambda r: r["scenario"].map(heading))
    title = f"What each algorithm finds among {run.settings.people:,} people"
    yield _table(title, rows[rows["measure"].isin(_FOUND)], "Algorithm")
    used = pick(run.estimates, "tests_used", subgroup=ANY)
    used = used.assign(row=used["scenario"].map(heading), title=used["subgroup"].map(heading))
    yield _table("The tests that each uses", used, "Algorithm")
    if len(costs := rows[rows["measure"].isin(_COSTS)]):
        money = costs["unit"].iloc[0]
        title = "What each costs" if money == "money" else f"What each costs, in {money}"
        yield _table(title, costs, "Algorithm")
        values = rows.pivot(index="scenario", columns="measure", values="value")
        if values["cost"].notna().all():
            yield Figure(
                "The frontier of algorithms",
                "Each algorithm's cost against the cases that it finds.",
                partial(figures.draw_frontier, values=values, money=money),
                "An algorithm above the line costs more than one on it, or a mix of two, that "
                "finds as many.",
            )
    yield replace(parameter_table(run), caption="")
