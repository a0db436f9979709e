"""A campaign's cascade: who was lost at each step, and what it took to find a case."""

from collections import defaultdict
from itertools import combinations, product

import numpy as np
import pandas as pd

from tubercle.plugin import PEOPLE, Period, Place, Places, Results, Snapshot, TubercleError, fold
from tubercle_analyses.common.shares import ratio, wilson
from tubercle_analyses.screening.ratios import NOBODY, add_ratio
from tubercle_analyses.screening.spec import ScreeningSpec

DATASET = "screening_counts"
STEPS = ["screened", "screen_positive", "tested", "confirmed", "treated"]
_RATIOS = {
    "screen_positivity": ("screen_positive", "screened"),
    "lost_before_test": ("tested", "screen_positive"),
    "test_positivity": ("confirmed", "tested"),
    "lost_before_treatment": ("treated", "confirmed"),
    "yield": ("confirmed", "screened"),
    "cost_per_case": ("cost", "confirmed"),
    "cost_per_screened": ("cost", "screened"),
}
_KEY = ["place", "period", "risk_group"]


def read(snapshot: Snapshot, spec: ScreeningSpec) -> pd.DataFrame | None:
    """The rows that the spec selects, checked; or None if none is loaded."""
    if not snapshot.has_loads(DATASET) or (rows := snapshot.rows(DATASET)).empty:
        return None
    places, periods = snapshot.places, rows["period"].map(Period.parse)
    chosen = pd.Series(True, rows.index)
    if spec.places:
        within = {each for name in spec.places for each in places.descent(places.find(name))}
        chosen &= rows["place"].isin(within)
    if first := spec.first:
        chosen &= periods.map(lambda period: period.first_month >= first.first_month)
    if last := spec.last:
        chosen &= periods.map(lambda period: period.last_month <= last.last_month)
    if not chosen.any():
        raise TubercleError(
            "No row of screening_counts lies within the spec's places, first and last.",
            code="screening.no_rows_chosen",
        )
    rows = rows[chosen].astype(dict.fromkeys([*STEPS, "cost"], float))
    rows["risk_group"] = _spelt_alike(rows["risk_group"])
    _refuse_rises(rows)
    _refuse_overlaps(rows, places)
    return rows.assign(place=rows["place"].map(places.label))


def _spelt_alike(groups: pd.Series) -> pd.Series:
    """Capitals make no new group, and a total is all."""
    spellings = {fold(name): name for name in sorted(set(groups))} | {"all": "all", "total": "all"}
    return groups.map(lambda name: spellings[fold(name)])


def _refuse_rises(rows: pd.DataFrame) -> None:
    for earlier, later in combinations(STEPS, 2):
        for place, period, group in rows.loc[rows[later] > rows[earlier], _KEY].to_numpy():
            raise TubercleError(
                "In {place}, {period} ({group}), {later} is more than {earlier}, an earlier step. "
                "Correct that row, and load it again.",
                code="screening.step_rises",
                place=Place(place),
                period=period,
                group=group,
                later=later,
                earlier=earlier,
            )


def _refuse_overlaps(rows: pd.DataFrame, places: Places) -> None:
    """A total beside its own parts would count people twice."""
    periods = {text: Period.parse(text) for text in rows["period"].unique()}
    overlapping = {
        text: [
            other
            for other, each in periods.items()
            if each.first_month <= period.last_month and period.first_month <= each.last_month
        ]
        for text, period in periods.items()
    }
    keys = list(rows[[*_KEY, "source"]].itertuples(index=False))
    cells = defaultdict(list)
    for key in keys:
        cells[key.place, key.period].append(key)
    for key in keys:
        for cell in product(places.lineage(key.place), overlapping[key.period]):
            for other in cells.get(cell, ()):
                groups = {key.risk_group, other.risk_group}
                # Sources that the spec adds up hold different people.
                is_rival = other is not key and (other[:3] != key[:3] or other.source == key.source)
                if is_rival and (len(groups) == 1 or "all" in groups):
                    raise TubercleError(
                        "The rows for {place}, {period} ({group}) and for {other}, {other_period} "
                        "({other_group}) overlap, and would count people twice. Load the total or "
                        "its parts, and retract the other.",
                        code="screening.total_beside_parts",
                        place=Place(key.place),
                        period=key.period,
                        group=key.risk_group,
                        other=Place(other.place),
                        other_period=other.period,
                        other_group=other.risk_group,
                    )


def add(results: Results, rows: pd.DataFrame, spec: ScreeningSpec) -> None:
    money, grouped = spec.currency or "money", rows[rows["risk_group"] != "all"]
    recorded = [name for name in (*STEPS, "cost") if rows[name].notna().any()]
    ratios = {name: terms for name, terms in _RATIOS.items() if set(terms) <= set(recorded)}
    for dimension, by in (
        ("subgroup", pd.Series("all", rows.index)),
        ("place", rows["place"]),
        ("period", rows["period"]),
        ("subgroup", grouped["risk_group"]),
    ):
        some = rows.loc[by.index, recorded]
        if (totals := some.groupby(by).sum(skipna=False)).empty:
            continue
        here = results.within(**{dimension: list(totals.index)})
        for name, total in totals.items():
            labels = ["not reported in full" if blank else None for blank in total.isna()]
            here.estimate(name, total, unit=money if name == "cost" else PEOPLE, label=labels)
        for name, terms in ratios.items():
            pairs = some[list(terms)]
            top, bottom = (
                pairs.mul(pairs.notna().all(axis=1), axis=0).groupby(by).sum().to_numpy().T
            )
            top = bottom - top if name.startswith("lost_") else top
            add_ratio(here, name, top, bottom, money if "cost" in terms else None)
        _add_number_needed(here, totals["confirmed"].to_numpy(), totals["screened"].to_numpy())

    if gaps := [name for name in recorded if rows[name].isna().any()]:
        results.warn(
            "Some rows lack {columns:and}. They are left out of each ratio that needs that, and "
            "such a column has no total.",
            code="screening.rows_left_out",
            caveat=False,
            columns=gaps,
        )
    if 0 < len(grouped) < len(rows):
        results.note(
            "Rows for everyone together are in no risk group's figures.",
            code="screening.rows_without_group",
        )
    results.note(
        "The cascade's intervals ignore clustering. Its yield is not additional cases, as some "
        "would have been found anyway: `acf` estimates those.",
        code="screening.yield_is_not_additional",
    )


def _add_number_needed(results: Results, confirmed: np.ndarray, screened: np.ndarray) -> None:
    found = np.where(confirmed > 0, 1.0, np.nan)
    results.estimate(
        "number_needed_to_screen",
        ratio(screened, confirmed),
        ci=[ratio(found, limit) for limit in wilson(confirmed, screened)[::-1]],
        unit="screened per case",
        label=[None if cases else NOBODY for cases in confirmed],
    )
