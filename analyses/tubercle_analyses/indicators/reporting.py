"""Which reports came, which came on time, and which periods they cover only in part."""

from itertools import compress

import numpy as np
import pandas as pd

from tubercle.plugin import MONTH, PEOPLE, Derived, Period, Place, Snapshot, span
from tubercle_analyses.indicators.grid import Grid, Mask
from tubercle_analyses.indicators.ledger import Ledger
from tubercle_analyses.indicators.statistics import Array, ratio

# A last month is taken to be unfinished if it has under this share of the cases of each of the
# months before it, in the same places, and chance could not explain that.
_PLAINLY_LOW, _MONTHS_BEFORE, _BY_CHANCE = 0.7, 3, 5


def add_reporting(ledger: Ledger, snapshot: Snapshot) -> dict[str, Array]:
    """Store and return the percentages. One report is expected of each unit for each period."""
    grid, lattice, notified = ledger.grid, ledger.grid.lattice, ledger.base
    units = lattice.units[:, None]
    came = np.isfinite(notified) & units
    arrived = {"reports_received": came}
    if (due_days := ledger.spec.checks.due_days) is not None:
        arrived["reports_on_time"] = came & grid.marking(_on_time(snapshot, due_days), "around")

    months = {name: grid.as_reported(own)[0] * grid.expected for name, own in arrived.items()}
    # In years known only from a national total, no unit was asked to report.
    asked = (months["reports_received"] > 0).any(axis=0) | np.isnan(notified).all(axis=0)
    due = lattice.up(np.minimum(lattice.months_in_being, grid.months_with_data) * (units & asked))
    percentages = {name: ratio(each, due).clip(None, 100) for name, each in months.items()}
    for name, values in percentages.items():
        grid.store(ledger.results, name, values, "%", where=np.isfinite(values))
    _, (so_far,) = ledger.reported(ledger.get("notifications"))
    partly = np.isnan(notified) & np.isfinite(so_far)
    grid.store(ledger.results, "notifications_so_far", so_far, PEOPLE, where=partly)
    return percentages


def unfinished_month(ledger: Ledger) -> Mask:
    """Mark the last month, and the periods that hold it, if its cases are still being entered."""
    grid = ledger.grid
    units = ledger.base[grid.lattice.units]
    months = [
        column
        for column, period in enumerate(grid.periods)
        if period.months == MONTH and np.isfinite(units[:, column]).any()
    ][-_MONTHS_BEFORE - 1 :]
    cases = units[:, months][np.isfinite(units[:, months]).all(axis=1)].sum(axis=0)
    usual = cases[:-1].min() if len(months) > _MONTHS_BEFORE else 0
    if not (usual and cases[-1] < min(_PLAINLY_LOW * usual, usual - _BY_CHANCE * usual**0.5)):
        return np.zeros(len(grid.periods), bool)
    last = grid.periods[months[-1]]
    holds = np.array([period.holds(last) for period in grid.periods])
    if (holds & grid.shown).any():
        ledger.results.warn(
            "{month} looks unfinished: the same places have {share} as many cases as in any of "
            "the three months before. It is shown as reported, and compared with no other period.",
            code="indicators.unfinished_month",
            month=last,
            share=Derived(f"at most {cases[-1] / usual:.0%}"),
        )
    return holds


def warn_of_gaps(ledger: Ledger) -> None:
    """Name the units and periods whose missing reports leave a total short."""
    grid, lattice = ledger.grid, ledger.grid.lattice
    lacking = np.isnan(ledger.base[lattice.parents < 0]).any(axis=0) & ~np.asarray(ledger.running)
    # A year that the data stops in the middle of has no report missing.
    lacking &= grid.months_with_data > 0
    lacking[list(lattice.parts)] = False
    late = lattice.units[:, None] & np.isnan(ledger.base) & (lattice.months_in_being > 0) & lacking
    if late.any():
        # Those that are late now matter more than those that were years ago.
        latest = (late * [period.first_month for period in grid.periods]).max(axis=1)
        rows = np.argsort(-latest, kind="stable")[: late.any(axis=1).sum()]
        ledger.results.warn(
            "Notifications are missing for {places:5} (in {periods}), so totals that include them "
            "are as reported, and too low. Load them or, if there were no cases, declare those "
            "periods as covered.",
            code="indicators.reports_missing",
            places=[Place(lattice.tree.label(place)) for place in lattice.places[rows]],
            periods=span(compress(grid.periods, late.any(axis=0))),
        )


def _on_time(snapshot: Snapshot, due_days: int) -> pd.DataFrame:
    """The place-periods that some load covered by their deadline."""
    loads = pd.concat(map(snapshot.first_loaded, ("register", "notifications")))
    ends = pd.to_datetime([Period.parse(text).shifted(1).first_day for text in loads["period"]])
    return loads[loads["loaded_at"].to_numpy() < ends + pd.Timedelta(days=due_days)]


def beyond_the_data(grid: Grid) -> Mask:
    """The periods that the data ends or begins in the middle of."""
    short: Mask = grid.months_with_data < [period.months for period in grid.periods]
    return short
