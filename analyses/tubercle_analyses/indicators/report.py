"""The review: a page for each place and a league table for each indicator."""

from dataclasses import replace
from functools import cache
from typing import Any

import pandas as pd

from tubercle.plugin import (
    Address,
    Atlas,
    Block,
    Choices,
    Report,
    Run,
    Table,
    TubercleError,
    suggest,
)
from tubercle_analyses.indicators import cells, figures, tables
from tubercle_analyses.indicators.answer import answer_for
from tubercle_analyses.indicators.flags import failed_checks
from tubercle_analyses.indicators.league import league, map_of
from tubercle_analyses.indicators.reasons import reasons_to_look
from tubercle_analyses.indicators.sheets import sheets
from tubercle_analyses.indicators.spec import IndicatorsSpec
from tubercle_analyses.indicators.stored import Stored

_TITLE = "Routine TB indicators"


def report(run: Run) -> Report:
    return ReviewPages(run).page(Address("place"))


class ReviewPages:
    def __init__(self, run: Run):
        self._stored, self._atlas = Stored(run), Atlas(run.store)
        # These are worked out for all places at once, and then shared by their pages.
        self._reasons = cache(lambda column: reasons_to_look(self._stored, column))
        self._failed = cache(lambda column: failed_checks(self._stored, column))

    def addresses(self) -> list[Address]:
        stored = self._stored
        places = [Address("place", key) for n, key in enumerate(stored.keys) if n != stored.main]
        leagues = [Address("league", indicator=name) for name in stored.indicators]
        return (
            places
            + leagues
            + [
                Address("league", indicator="treatment_success", subgroup=cohort)
                for cohort in list(cells.COHORTS)[1:]
                if stored.has("treatment_success", cohort)
            ]
        )

    def page(self, address: Address) -> Report:
        stored = self._stored
        row, column = stored.find(address.place), self._column(address.period)
        if address.kind == "place":
            return self._place(row, column)
        name, subgroup = address.indicator or stored.base, address.subgroup or "all"
        self._require("indicator", name, [*stored.indicators, *[name] * stored.has(name)])
        self._require("subgroup", subgroup, ["all", *stored.subgroups(name)])
        chosen = stored.figures(name, subgroup)
        if address.kind == "number":
            return self._number(chosen.name, subgroup, row, column)
        # Unless a period is named, each indicator is shown at its own latest.
        at = None if address.period else stored.latest_of(chosen, row, column)
        return league(stored, self._atlas, chosen, self._holder(row), column if at is None else at)

    def front(self) -> list[Block]:
        stored = self._stored
        row, column = stored.main, stored.latest
        counts = stored.figures(stored.base)
        return [
            *self._opening(row, column),
            *figures.trend(stored, counts, row, column),
            *self._map(self._holder(row), column),
            *(replace(each, folded=len(each.cells) > 12) for each in self._parts(row, column)[:1]),
            tables.leagues(stored, row, column),
        ]

    def choices(self, address: Address) -> Choices:
        stored = self._stored
        subgroups = stored.subgroups(address.indicator or stored.base)
        return Choices(
            {stored.keys[row]: stored.names[row] for row in stored.within(-1)},
            {name: entry.title for name, entry in stored.indicators.items()},
            {str(period): period.label for period in reversed(stored.periods)},
            {subgroup: cells.subgroup_title(subgroup) for subgroup in subgroups},
        )

    def sheets(self) -> dict[str, pd.DataFrame]:
        return sheets(self._stored)

    def _place(self, row: int, column: int) -> Report:
        stored, holder = self._stored, self._holder(row)
        is_main = row == stored.main
        parts = self._parts(row, column)
        blocks = [
            *self._opening(row, column),
            tables.overview(stored, row, column),
            *parts[:1],
            *self._map(holder, column),
            *figures.trends(stored, row, column),
            *figures.pyramid(stored, row, column),
            *figures.outcomes(stored, row, column),
            *figures.cascades(stored, row, column),
            *figures.completeness(stored, stored.units(holder), column),
            tables.cohorts(stored, row, column),
            *tables.prevention(stored, row),
            *tables.splits(stored, row, column),
            tables.to_review(stored, self._failed(column), holder, column),
            *parts[1:],
            tables.leagues(stored, row, column),
        ]
        lead = pd.DataFrame()
        if is_main:  # as it is stored, where the total has no place
            where: dict[str, Any] = {
                "place": [stored.keys[row] or None],
                "period": [str(stored.periods[column])],
            }
            measures = [stored.base, f"{stored.base}_as_reported"]
            lead = stored.run.estimates_of(measures, subgroup=["all"], **where)[-1:]
        return Report(
            answer_for(stored, row, column),
            _methods(stored.settings),
            [block for block in blocks if not isinstance(block, Table) or len(block.cells)],
            _TITLE if is_main else stored.names[row],
            lead,
            [cells.place_link(stored, each, column) for each in stored.above(row)],
        )

    def _number(self, name: str, subgroup: str, row: int, column: int) -> Report:
        """One figure, what it is made of, and the places that it adds up."""
        stored = self._stored
        chosen, at = stored.figures(name, subgroup), (row, column)
        title = f"{chosen.entry.title}, {stored.names[row]}, {stored.periods[column].label}"
        title += "" if subgroup == "all" else f" ({cells.subgroup_title(subgroup)})"

        def made_of(place: int) -> list[str]:
            terms = (each[place, column] for each in (chosen.numerator, chosen.denominator))
            return [
                stored.names[place],
                cells.cell(stored, chosen, place, column, limits=True),
                *(f"{term:,.0f}" if pd.notna(term) else "" for term in terms),
                cells.percent(chosen.completeness[place, column]),
            ]

        lines = [made_of(place) for place in (row, *stored.children[row])]
        headers = ["Place", "Value", "Numerator", "Denominator", "Reports"]
        table = Table.of("What it is made of", headers, lines, cells.footnotes(lines))
        value = cells.amount(chosen, chosen.value[at]) or cells.cell(stored, chosen, *at)
        trail = [cells.place_link(stored, each, column) for each in (*stored.above(row), row)]
        return Report(f"It is {value or 'not known'}.", "", [table], title, trail=trail)

    def _holder(self, row: int) -> int:
        """Where nothing holds all the places, the main one's page stands in for the whole."""
        return -1 if row == self._stored.main and len(self._stored.widest) > 1 else row

    def _opening(self, row: int, column: int) -> list[Table]:
        stored, holder = self._stored, self._holder(row)
        return [
            tables.key_figures(stored, row, column),
            tables.look_first(stored, self._reasons(column), holder, column),
            tables.not_reported(stored, holder, column),
        ]

    def _parts(self, row: int, column: int) -> list[Table]:
        """The places directly within one and then, if those have parts, the lowest."""
        stored, holder = self._stored, self._holder(row)
        children, units = stored.children[holder], stored.units(holder)
        levels = [children] if children == units else [children, units]
        return [tables.by_place(stored, rows, row, column) for rows in levels if rows]

    def _map(self, holder: int, column: int) -> list[Block]:
        stored = self._stored
        name = "notification_rate" if "notification_rate" in stored.indicators else stored.base
        for rows in (stored.units(holder), stored.children[holder]):
            if drawn := list[Block](
                map_of(stored, self._atlas, stored.figures(name), rows, column)
            ):
                return drawn
        return []

    def _column(self, period: str) -> int:
        if not period:
            return self._stored.latest
        periods = list(map(str, self._stored.periods))
        self._require("period", period, periods)
        return periods.index(period)

    def _require(self, noun: str, name: str, known: list[str]) -> None:
        if name not in known:
            raise TubercleError(
                'Run {run} has no {noun} "{name}". {hint}',
                code="indicators.not_in_run",
                run=self._stored.run.run_id,
                noun=noun,
                name=name,
                hint=suggest(name, known),
            )


def _methods(spec: IndicatorsSpec) -> str:
    dated = "diagnosis, or else of registration" if spec.by_diagnosis else "registration"
    cohorts = (
        "those who started treatment, and a transfer's outcome counted at the receiving unit"
        if spec.edition == 2024
        else "everyone registered, and a transfer's outcome counted at the first unit"
    )
    rates = "were annualised" if spec.annualise else "were not annualised"
    return (
        f"We followed WHO's {spec.edition} definitions. Notifications were new episodes of TB "
        "(new, recurrent or of unknown history), without transfers in or de-notified cases, in "
        f"their period of {dated}. Outcome cohorts were {cohorts}; people with rifampicin "
        f"resistance formed a cohort of their own. Rates for parts of a year {rates}. Rates have "
        "exact Poisson 95% intervals, and percentages Wilson intervals. Totals are as reported, "
        "with no allowance for missing reports. Comparisons with a year earlier rest on the places "
        "that reported in both periods. Data-quality checks flagged figures for review and "
        "changed none."
    )
