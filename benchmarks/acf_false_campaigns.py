"""How often `acf` finds an effect of a campaign that never was, among India's districts.

    python benchmarks/acf_false_campaigns.py FOLDER [DRAWS]

FOLDER holds Ni-kshay's monthly counts by district (Mitra et al., doi:10.5281/zenodo.20665380):
notifications.csv.gz, with district_code, state_code, month and total, and population.csv, with
district_code, year and population. It is seeded, and prints a table of
docs/analyses/acf-methods.md.
"""

import sys
from collections.abc import Callable
from pathlib import Path

import measure
import numpy as np
import pandas as pd
from acf_panels import panel

from tubercle.core.periods import Period
from tubercle_analyses.acf.designs import DESIGNS
from tubercle_analyses.acf.designs.time_series import TimeSeries
from tubercle_analyses.acf.diagnostics import find_dip
from tubercle_analyses.acf.spec import AcfSpec
from tubercle_analyses.common.errors import CannotFit

QUARTERS = list(Period.of(2022, quarter=1).through(Period.of(2025, quarter=4)))
Choice = tuple[np.ndarray, np.ndarray]  # the districts said to have started, and the others


class India:
    """The districts that reported in every month of 2022 to 2025, with a case in every quarter."""

    def __init__(self, folder: Path):
        rows = pd.read_csv(folder / "notifications.csv.gz").query("month < '2026'")
        months = rows.pivot(index="district_code", columns="month", values="total").dropna()
        quarters = months.to_numpy().reshape(len(months), -1, 3).sum(axis=2)
        is_kept = quarters.all(axis=1)
        codes, self.cases = months.index[is_kept], quarters[is_kept]
        years = pd.read_csv(folder / "population.csv").query("year < 2026")
        people = years.pivot(index="district_code", columns="year", values="population")
        self.people = people.loc[codes].to_numpy().repeat(4, axis=1)
        self.states = rows.groupby("district_code")["state_code"].first()[codes].to_numpy()
        self.rng = np.random.default_rng(0)

    def anywhere(self, started: int, others: int) -> Choice:
        chosen = self.rng.choice(len(self.cases), started + others, replace=False)
        return chosen[:started], chosen[started:]

    def among(self, pool: np.ndarray, started: int, others: int) -> Choice:
        chosen = self.rng.choice(pool, started, replace=False)
        rest = np.setdiff1d(np.arange(len(self.cases)), chosen)
        return chosen, self.rng.choice(rest, others, replace=False)

    def smallest(self) -> np.ndarray:
        return np.argsort(self.cases.sum(axis=1))[: len(self.cases) // 4]

    def state(self) -> np.ndarray:
        """The districts of a state that has at least six, with a chance in proportion to them."""
        is_large = np.bincount(self.states)[self.states] >= 6
        return np.flatnonzero(self.states == self.rng.choice(self.states[is_large]))

    def with_neighbours(self) -> Choice:
        districts = self.rng.permutation(self.state())
        return districts[:1], districts[1:]

    def finds_effect(self, model: str, spec: AcfSpec, choice: Choice) -> bool:
        """The false starts fall in 2024Q1 to 2025Q1, and the campaign runs to the end."""
        started, others = choice
        starts = self.rng.integers(8, 13, len(started) if model == "staggered" else 1)
        starts = np.r_[np.broadcast_to(starts, len(started)), np.full(len(others), np.inf)]
        rows = np.r_[started, others]
        fitted = DESIGNS[model](panel(self.cases[rows], self.people[rows], starts, QUARTERS), spec)
        if isinstance(fitted, TimeSeries):
            return fitted.model.effect(fitted.model.series["population"]).excludes_zero
        return fitted.comparison.log_ratio.excludes_zero


def main(folder: Path, draws: int = 2000) -> None:
    india = India(folder)
    print(f"{len(india.cases)} districts, {draws:,} draws for each row\n")
    print("| False campaigns | Significant | Target | | Detail |\n|---|---|---|---|---|")

    def row(title: str, model: str, choose: Callable[[], Choice], **keys: object) -> None:
        spec = AcfSpec.model_validate({"intervention": "0", "start": "2024Q1"} | keys)
        found = []
        for _ in range(draws):
            try:
                found.append(india.finds_effect(model, spec, choose()))
            except CannotFit:
                continue
        detail = f"{draws - len(found)} refused" if len(found) < draws else ""
        target = None if "variance" in keys else 8
        measure.report(title, 100 * np.mean(found), "%", at_most=target, detail=detail)

    def anywhere(started: int, others: int) -> Callable[[], Choice]:
        return lambda: india.anywhere(started, others)

    row("Without control, 1 district", "without_control", anywhere(1, 0))
    row("With control, 1 against 1", "with_control", anywhere(1, 1))
    row("With control, 3 against 10", "with_control", anywhere(3, 10))
    row("The same, with `place_effects`", "with_control", anywhere(3, 10), place_effects=True)
    for started, others in ((1, 3), (3, 10), (20, 3), (20, 30)):
        row(f"Staggered, {started} against {others}", "staggered", anywhere(started, others))
    row("Staggered, 5 small against 20", "staggered", lambda: india.among(india.smallest(), 5, 20))
    row(
        "Staggered, 5 of a state against 20", "staggered", lambda: india.among(india.state(), 5, 20)
    )
    for started, others in ((1, 5), (1, 40), (5, 20)):
        row(f"Synthetic, {started} against {others}", "synthetic", anywhere(started, others))
    row("Synthetic, 1 against the rest of its state", "synthetic", india.with_neighbours)
    row("`poisson`, without control", "without_control", anywhere(1, 0), variance="poisson")
    row("`poisson`, with control", "with_control", anywhere(1, 1), variance="poisson")

    districts = zip(india.cases[:, :12], india.people[:, :12], strict=True)
    dips = [find_dip(QUARTERS[:12], *each) is not None for each in districts]
    measure.report("Districts warned of a dip in 2022 to 2024", 100 * np.mean(dips), "%")


if __name__ == "__main__":
    main(Path(sys.argv[1]), *map(int, sys.argv[2:]))
