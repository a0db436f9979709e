"""Counting from a table of counts or populations, in which a row may be the total of others."""

from __future__ import annotations

import re
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np
import pandas as pd

from tubercle.core.ages import ALL_AGES
from tubercle.counting.cells import describe
from tubercle.counting.coverage import Coverage
from tubercle.counting.facilities import Facilities
from tubercle.counting.groups import UNKNOWN_AGES, Group
from tubercle.counting.lattice import Filed, Index, Lattice, Mask, period_of
from tubercle.counting.reader import BLANK, Reader, declared_cells
from tubercle.counting.reports import PlaceReports
from tubercle.counting.tally import KNOWN, Legend, Remark, Tally, roll_up, sum_of_places

STANDS_IN = "stands in"
_CANNOT = Remark(
    "counts.other_groups",
    "{dataset} cannot give {people} for {place} in {period}, as it has only {form}",
)
_NEGATIVE = Remark("counts.negative", "{formula} is below zero for {place} in {period}")
_AGELESS = Remark(
    "counts.ageless", "{dataset} has no ages, so all ages stand in for {ages} ({periods})."
)
_UNLIKE_ITS_PARTS = Remark(
    "counts.unlike_its_parts",
    "The own count of {places:5} differs from the sum of its parts ({periods}), and it is the one "
    "used. If a place was split off, give it the same parent as the old one, and name that under "
    "`replaces` in `places`.",
)
# Totals and their parts are often compiled on different days.
_TOLERATED = 0.02
_HEAD = ["source", "place", "period", "facility"]


class CountRows:
    """Every source's rows of a dataset whose key is a place, a period and perhaps a group."""

    def __init__(self, snapshot: Reader, dataset: str, column: str, flows: bool = True):
        """`flows` is whether a period is the sum of its parts: cases are, populations are not."""
        self.dataset, self.flows, self._column = dataset, flows, column
        layout = snapshot.layout(dataset)
        self.labels = [f.name for f in layout.fields if f.name != column and f.type != "date"]
        with snapshot.reading():
            rows = snapshot.coded_rows(dataset, [*self.labels, column])
            self.declared = declared_cells(snapshot, dataset)
        self.declared = self.declared[: len(self.declared) if flows else 0]
        for name, default in (("case_type", ""), ("sex", "all"), ("age_band", "all")):
            if name not in layout.key:
                rows[name] = pd.Categorical.from_codes(np.zeros(len(rows), np.int8), [default])
        if layout.part_field != "facility":
            rows["facility"] = pd.Categorical.from_codes(np.full(len(rows), -1, np.int8), [""])
        self._rows = rows
        self.types = set(rows["case_type"].unique())
        self._reports: dict[object, PlaceReports] = {}

    @cached_property
    def heads(self) -> pd.DataFrame:
        """Each source, place, period and facility that has a report of any type."""
        parts = [self.reports(kind).heads for kind in sorted(self.types)] or [self._rows[_HEAD]]
        return pd.concat(parts, ignore_index=True).drop_duplicates()

    @cached_property
    def filed(self) -> Filed:
        return Filed.of(self.heads, self.declared) if self.types else Filed()

    def levels(self, column: str) -> pd.DataFrame:
        """The values of a column that each place has."""
        found = self._rows[["place", column]].drop_duplicates()
        return found.assign(level=_as_levels(found[column]))[["place", "level"]]

    def ways(self, group: Group) -> list[tuple[str, bool]]:
        """The case types, or sums of them, that could give a group, and whether each stands in."""
        if "case_type" not in self.labels:
            return [("", False)] if self.types else []
        ways = [(way, False) for way in group.in_counts or (group.case_type,)]
        ways += [(way, " " not in way) for way in group.stand_ins]
        return [each for each in ways if all(kind in self.types for _, kind in terms(each[0]))]

    def reports(
        self, kind: str, group: Group | None = None, split_by: str | None = None
    ) -> PlaceReports:
        where = {n: tuple(v) for n, v in group.where.items() if n in self.labels} if group else {}
        if (key := (kind, split_by, *where.items())) not in self._reports:
            rows = self._rows
            rows = rows[rows["case_type"] == kind] if len(self.types) > 1 else rows
            values = rows[self._column].to_numpy(float, na_value=np.nan)
            for name, wanted in where.items():
                chosen = rows[name].isin(wanted) | (rows[name].isna() & (None in wanted))
                values = np.where(chosen, values, 0)
            by = _HEAD
            if split_by:
                rows, by = rows.assign(level=_as_levels(rows[split_by])), [*_HEAD, "level"]
            self._reports[key] = PlaceReports.of(rows, by, values)
        return self._reports[key]

    def contradictory(self) -> pd.DataFrame:
        found = [each.heads[each.contradictory()] for each in map(self.reports, sorted(self.types))]
        return pd.concat([self.heads[:0], *found])


@dataclass(frozen=True, eq=False)
class _Placed:
    """The cell of each of some reports."""

    positions: Index
    rows: Index
    columns: Index


class TableCounter:
    """Counts, on one lattice, the groups that draw on the same case types."""

    def __init__(
        self,
        table: CountRows,
        lattice: Lattice,
        legend: Legend,
        ways: Sequence[tuple[str, bool]],
        split_by: str | None = None,
    ):
        self._table, self._ways, self._split_by = table, ways, split_by
        heads = pd.concat([self._heads_of(way) for way, _ in ways], ignore_index=True)
        declared = table.declared[table.declared["source"].isin(heads["source"].unique())]
        self.coverage = coverage = Coverage(table.dataset, lattice, legend, heads, declared)
        self._sparse = coverage.declared.copy()
        if len(declared):
            # Where a form came in with this count blank, it was not reported: that is no zero.
            above = coverage.forest.holding(coverage.marking(table.heads, "inside"))
            below = coverage.marking(table.heads, "across") | coverage.marking(table.heads, "same")
            for rows in coverage.forest.depths[-2::-1]:
                below[rows] |= below[coverage.forest.parents[rows]]
            coverage.undeclare(above | below)
        named = table.heads.dropna(subset="facility")
        if split_by and len(named):
            named = heads.dropna(subset="facility")
        self._facilities = Facilities(coverage, named) if heads["facility"].notna().any() else None
        self._placed: dict[tuple[int, bool], _Placed] = {}

    def tally(self, group: Group) -> Tally:
        coverage, forest, legend = self.coverage, self.coverage.forest, self.coverage.legend
        by_periods, by_places, last = self._sums
        own, clinics = self._own(group)
        if group.accept_ageless and group.ages != ALL_AGES:
            whole, of_clinics = self._own(group.narrowed(ages=ALL_AGES), ageless_only=True)
            whole = whole if of_clinics is None else whole.otherwise(of_clinics)
            bit = legend.bit(_AGELESS.about(dataset=coverage.dataset, ages=group.ages))
            last = (
                Tally.untried(forest.shape)
                .otherwise(whole.marked(bit), whole.known)
                .otherwise(last)
            )
        tally = roll_up(
            forest, own, by_periods, by_places, between=clinics, absent=coverage.absent, last=last
        )
        if not self._table.flows or group.sex != "all" or group.ages != ALL_AGES:
            return tally
        own = own if clinics is None else own.otherwise(clinics)
        within = sum_of_places(forest, tally, np.arange(len(forest.places))) + coverage.absent
        for parts in filter(None, (within if by_places.any() else None, clinics)):
            differs = np.abs(own.figures - parts.figures) > _TOLERATED * own.value
            differs &= by_places if parts is within else True
            tally = tally.marked(legend.bit(_UNLIKE_ITS_PARTS), forest.holding(differs))
        return tally

    @cached_property
    def _sums(self) -> tuple[Mask, Mask, Tally]:
        """Where periods and places may be added up, and what stands if all else fails."""
        coverage, forest = self.coverage, self.coverage.forest
        by_periods = forest.any_part(coverage.touched) & self._table.flows
        by_places = forest.within(coverage.touched) > 0
        if not self._table.flows:  # an old place and its successors may each have a population
            by_places &= ~coverage.lattice.redrawn[forest.base_rows]
        zero = coverage.declared & ~coverage.has_rows & ~by_periods & ~by_places
        last = coverage.last_resort
        return by_periods, by_places, Tally(last.value, np.where(zero, KNOWN, last.why), last.marks)

    def _own(self, group: Group, ageless_only: bool = False) -> tuple[Tally, Tally | None]:
        """What each place's own report says, and what those of its facilities add up to."""
        totals = self._reported(group, self.coverage.forest, ageless_only)
        if self._facilities is None:
            return totals, None
        each = self._reported(group, self._facilities.lattice, ageless_only)
        return totals, self._facilities.added(each)

    def _reported(self, group: Group, forest: Lattice, ageless_only: bool) -> Tally:
        """The count of the first way for which a cell has every report."""
        legend, result = self.coverage.legend, Tally.untried(forest.shape)
        taken = np.zeros(forest.shape, bool)
        for way, stands_in in self._ways:
            parts = [self._term(*term, group, forest, ageless_only) for term in terms(way)]
            tally = sum((tally for tally, _ in parts[1:]), parts[0][0])
            present = np.logical_and.reduce([present for _, present in parts])
            # A way that counts the very same people may also fill a gap that an earlier one left.
            present &= ~taken | (tally.known & (not stands_in))
            if len(parts) > 1 and (negative := tally.known & (tally.value < 0)).any():
                why = legend.why(_NEGATIVE.about(formula=way), self._base_rows(forest))
                tally.why = np.where(negative, why, tally.why)
            result = result.otherwise(tally.marked(legend.bit(STANDS_IN), stands_in), present)
            taken |= present
        return result

    def _term(
        self, sign: int, kind: str, group: Group, forest: Lattice, ageless_only: bool
    ) -> tuple[Tally, Mask]:
        table, legend = self._table, self.coverage.legend
        reports = table.reports(kind, group, self._split_by)
        placed = self._place(reports, forest)
        at, cells = placed.positions, (placed.rows, placed.columns)
        sparse = np.zeros(len(reports.heads), bool)
        is_forest = forest is self.coverage.forest
        sparse[at] = self._sparse[
            placed.rows if is_forest else forest.base_rows[placed.rows], cells[1]
        ]
        values = reports.add(group.sex, group.ages, sparse)[at]
        if not set(group.where) <= set(table.labels):
            values[:] = np.nan
        if ageless_only:
            values[~reports.has_no_ages[at]] = np.nan
        found = Tally.of(sign * np.nan_to_num(values))
        if (lacking := np.isnan(values)).any():
            forms, which = np.unique(reports.form_of[at][lacking], return_inverse=True)
            about = {"dataset": table.dataset, "people": group.describe_people()}
            reasons = [_CANNOT.about(**about, form=describe(reports.forms[n])) for n in forms]
            numbers = np.array(list(map(legend.reason, reasons)))[which]
            rows = self._base_rows(forest)[placed.rows[lacking]]
            found.why[lacking] = legend.why(numbers, rows, placed.columns[lacking])
        if group.ages != ALL_AGES:
            found = found.marked(legend.bit(UNKNOWN_AGES), reports.has_unknown_ages[at])
        tally, present = Tally.untried(forest.shape), np.zeros(forest.shape, bool)
        tally[cells], present[cells] = found, True
        return tally, present

    def _base_rows(self, forest: Lattice) -> Index:
        own = self.coverage.forest.base_rows
        return own if forest is self.coverage.forest else own[forest.base_rows]

    def _place(self, reports: PlaceReports, forest: Lattice) -> _Placed:
        if (key := (id(reports), forest is self.coverage.forest)) not in self._placed:
            heads = reports.heads
            positions, rows = self.coverage.locate(heads)
            if key[1]:
                rows = np.where(heads["facility"].isna().to_numpy()[positions], rows, -1)
            elif self._facilities:
                rows = self._facilities.rows_of(rows, heads["facility"].array[positions])
            which, texts = pd.factorize(heads["period"].array[positions])
            columns = forest.columns(map(period_of, texts))[which]
            kept = (rows >= 0) & (columns >= 0)
            self._placed[key] = _Placed(positions[kept], rows[kept], columns[kept])
        return self._placed[key]

    def _heads_of(self, way: str) -> pd.DataFrame:
        first, *others = (self._table.reports(k, None, self._split_by).heads for _, k in terms(way))
        for each in others:
            first = first.merge(each)
        return first


def terms(way: str) -> Iterator[tuple[int, str]]:
    """Read a sum of case types, such as "cohort - success", as each type with its sign."""
    first, *rest = re.split(r" ([+-]) ", way)
    yield 1, first
    yield from ((int(f"{sign}1"), kind) for sign, kind in zip(rest[::2], rest[1::2], strict=True))


def _as_levels(column: pd.Series) -> pd.Series:
    """As `as_level` writes them in SQL."""
    words = {True: "true", False: "false"} if column.dtype == "boolean" else {}
    texts = column.astype(object).map(lambda v: words.get(v, str(v)), na_action="ignore")
    return texts.fillna(BLANK).astype("category")
