"""A table of counts as reports: all that one sender said of one place, period and case type."""

from __future__ import annotations

from collections.abc import Sequence
from functools import cached_property
from typing import Any

import numpy as np
import pandas as pd
from numpy.typing import NDArray

from tubercle.core.ages import AgeBand
from tubercle.counting import cells
from tubercle.counting.cells import Form, Key
from tubercle.counting.lattice import Index, Mask

Values = NDArray[np.float64]


class PlaceReports:
    """`heads` has a row for each report, and `counts` a column for each sex and age band."""

    def __init__(self, heads: pd.DataFrame, keys: list[Key], counts: Values):
        self.heads, self._keys = heads, keys
        self._counts = np.nan_to_num(counts)
        optional = np.array([cells.is_optional(key) for key in keys], bool)
        states = np.hstack([np.isfinite(counts), (counts == 0) & optional])
        self.form_of, first = numbered([pd.Series(each) for each in np.packbits(states, 1).T])
        self.forms = [
            Form(*(frozenset(k for k, on in zip(keys, half, strict=True) if on) for half in halves))
            for halves in states[first].reshape(len(first), 2, len(keys))
        ]

    @classmethod
    def of(cls, rows: pd.DataFrame, by: Sequence[str], values: Values) -> PlaceReports:
        """Rows that differ in no column of `by`, nor in sex or age band, are added."""
        report, first = numbered([rows[name] for name in by])
        key, first_key = numbered([rows["sex"], rows["age_band"]])
        keys = list(rows[["sex", "age_band"]].iloc[first_key].itertuples(index=False, name=None))
        slots, size = report * len(keys) + key, len(first) * len(keys)
        sums = np.bincount(slots, values, size)
        counts = np.where(np.bincount(slots, minlength=size) > 0, sums, np.nan)
        heads = rows[list(by)].iloc[first].reset_index(drop=True)
        return cls(heads, keys, counts.reshape(len(first), len(keys)))

    def add(self, sex: str, ages: AgeBand, sparse: Mask | bool = False) -> Values:
        """Each report's count of a group, or NaN.

        In a `sparse` report a cell that is left out is zero, if other reports have such a cell.
        """
        found = self._sums([cells.parts_for(form, sex, ages) for form in self.forms])
        usual = Form(frozenset(self._keys), frozenset())
        if not (np.any(sparse & np.isnan(found)) and cells.parts_for(usual, sex, ages)):
            return found
        given = self._sums([cells.whatever_is_given(form, sex, ages) for form in self.forms])
        return np.where(sparse & np.isnan(found), given, found)

    @cached_property
    def has_unknown_ages(self) -> Mask:
        unknown = [band == cells.UNKNOWN for _, band in self._keys]
        return np.asarray(self._counts[:, unknown].any(axis=1))

    @cached_property
    def has_no_ages(self) -> Mask:
        ageless = [all(b in ("all", cells.UNKNOWN) for _, b in form.keys) for form in self.forms]
        found: Mask = np.array(ageless, bool)[self.form_of]
        return found

    def contradictory(self) -> Mask:
        """The reports in which a total differs from the sum of a complete set of its parts."""
        found = np.zeros(len(self.heads), bool)
        checks = [cells.subtotals(form) for form in self.forms]
        for step in range(max(map(len, checks), default=0)):
            pairs = [own[step] if step < len(own) else (None, ()) for own in checks]
            totals = self._sums([(total,) if total else () for total, _ in pairs])
            found |= ~np.isclose(totals, self._sums([parts for _, parts in pairs]), rtol=1e-9)
        return found

    def _sums(self, parts: Sequence[Sequence[Key] | None]) -> Values:
        """Add up, in each report, the cells that are given for its form."""
        chosen = np.array([[key in (own or ()) for key in self._keys] for own in parts], bool)
        chosen = chosen.reshape(len(parts), len(self._keys))
        used = chosen.any(axis=0)
        sums = (self._counts[:, used] * chosen[:, used][self.form_of]).sum(axis=1)
        return np.where(np.array([own is None for own in parts], bool)[self.form_of], np.nan, sums)


def numbered(columns: Sequence[Any]) -> tuple[Index, Index]:
    """Number the distinct combinations of some columns, and give the first row of each."""
    numbers = np.zeros(len(columns[0]) if columns else 0, np.int64)
    for column in columns:
        codes, distinct = pd.factorize(column, use_na_sentinel=False)
        numbers = pd.factorize(numbers * len(distinct) + codes)[0]
    first = np.zeros(numbers.max(initial=-1) + 1, np.intp)
    first[numbers[::-1]] = np.arange(len(numbers))[::-1]
    return numbers, first
