"""The plan's spending as a budget table."""

import pandas as pd

from tubercle.plugin import ANY, Run, pick
from tubercle_analyses.plan.answer import chosen

CATEGORIES = {
    "screening": "Screening",
    "contacts": "Contact investigation",
    "preventive": "Preventive treatment",
    "treatment_found": "Treating those found",
    "treatment_routine": "Change in routine treatment",
}


def budget_table(run: Run) -> pd.DataFrame:
    """A row for each funded district and category, with its mean spending in each year.

    It has no row of totals, so that a spreadsheet's sum of a column is right.
    """
    spec = run.settings
    years = [str(spec.start + year) for year in range(spec.years)]
    costs = pick(run.estimates, "cost", subgroup=list(CATEGORIES)[:-1], period=years, place=ANY)
    costs = costs[costs["scenario"] == costs["place"].map(chosen(run))]
    keys = {"place": "District", "scenario": "Package", "subgroup": "Category"}
    table = costs.pivot(index=list(keys), columns="period", values="value").reindex(columns=years)
    table = table[(table != 0).any(axis="columns")].astype(float).round(2)
    table = table.assign(
        Total=table.sum(axis="columns", skipna=False).round(2), Currency=spec.currency
    )
    table = table.rename(index=CATEGORIES, level="subgroup").rename_axis(columns=None)
    return table.reset_index().rename(columns=keys)
