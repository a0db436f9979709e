"""The dataset protocol: files in, typed rows and findings out."""

from __future__ import annotations

from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field, replace
from pathlib import Path
from typing import TYPE_CHECKING, Any, Literal, Protocol, runtime_checkable

if TYPE_CHECKING:
    import numpy as np
    import pyarrow as pa
    from numpy.typing import NDArray

FieldType = Literal["text", "integer", "number", "date", "boolean"]
# An error rejects its row; a warning leaves it counted.
Severity = Literal["error", "warning"]
_IN_ANY_TABLE = ("place", "period")


@dataclass(frozen=True)
class Field:
    """One stored column of a dataset."""

    name: str
    type: FieldType
    comment: str
    key: bool = False
    required: bool = False
    identifier: bool = False  # points to a person, so is hashed when a key is set
    place: bool = False  # names a place, so is given one spelling and follows aliases
    choices: tuple[str, ...] = ()  # for text, the codes that it usually holds
    # In the key, but may be blank: rows that name one are parts of the row that names none.
    part: bool = False
    # Added after the table was released, so it stands last and moves no other column of the view.
    added: bool = False
    # An identifier that is never stored as written, and so is left out when no key is set.
    hash_only: bool = False

    @property
    def may_be_blank(self) -> bool:
        return self.part or not (self.key or self.required)


@dataclass(frozen=True)
class Layout:
    """What the platform needs to know to store a dataset."""

    name: str
    description: str
    fields: tuple[Field, ...]
    # The fields that say which part of the dataset a file covers.
    place_field: str | None = None
    period_field: str | None = None
    # The field that names a row's facility. A file speaks only for the facilities in it, and a
    # key that moves to another may be another person's.
    issuer_field: str | None = None

    @property
    def names(self) -> list[str]:
        return [field.name for field in self.fields]

    @property
    def key(self) -> list[str]:
        return [field.name for field in self.fields if field.key]

    @property
    def part_field(self) -> str | None:
        return next((field.name for field in self.fields if field.part), None)

    @property
    def date_field(self) -> str | None:
        """The date that places a row within its period: the first, by convention."""
        dates = (field.name for field in self.fields if field.type == "date" and not field.added)
        return next(dates, None) if self.period_field else None


@dataclass(frozen=True)
class Finding:
    """One fault, in all the rows that have it."""

    severity: Severity
    reason: str
    field: str | None = None
    rows: pa.Array | None = None  # positions in `Extract.rows`; None for the file as a whole
    values: pa.Array | None = None  # the cells as written, one per row
    file: str | None = None  # in a load of several files, the one that is meant as a whole

    def without(self, dropped: NDArray[np.bool_]) -> Finding:
        """Leave out some of the table's rows, which keeps its numbering."""
        if self.rows is None:
            return self
        kept = ~dropped[self.rows]
        values = None if self.values is None else self.values.filter(kept)
        return replace(self, rows=self.rows.filter(kept), values=values)

    def renumbered(self, positions: NDArray[np.int64]) -> Finding:
        """`positions` says where each of the table's rows now is."""
        if self.rows is None:
            return self
        import pyarrow as pa

        return replace(self, rows=pa.array(positions[self.rows]))


@dataclass
class Extract:
    """The typed rows of one file."""

    path: Path
    # A `line` column and the fields that the file gives, rejected rows included.
    rows: pa.Table
    findings: list[Finding] = field(default_factory=list)
    reading: dict[str, Any] = field(default_factory=dict)  # encoding, sheet, date order...
    notes: list[str] = field(default_factory=list)
    ignored_columns: list[str] = field(default_factory=list)
    # Place-periods that the file itself declares complete.
    covers: list[tuple[str, str]] = field(default_factory=list)
    # Places whose counts equal a sum of other places', as a region's would.
    possible_totals: list[str] = field(default_factory=list)
    # Flags that the file has no column for, each with the field and value that imply it. A
    # stored flag that did not come from that value is kept.
    implied: dict[str, tuple[str, str]] = field(default_factory=dict)
    # Rejected rows whose cells may have slipped, so that nobody can tell which key they are for.
    keyless_rows: int = 0
    # By each place's folded name, the wider one that the file gives but the dataset does not keep.
    provinces: dict[str, str] = field(default_factory=dict)
    # The keys of rows that the source has deleted, with a `line`. Stored rows that have them go.
    deleted: pa.Table | None = None
    # Whether it holds only what has changed, so that a blank leaves the stored value alone.
    changes_only: bool = False
    # Rows that it implies but does not hold, such as a complete form's zeros. Each gives way to
    # a different stored row that has the same values in the listed fields.
    presumed: tuple[pa.Array, list[str]] | None = None
    records: pa.Array | None = None  # for a pull, each row's record on the server


class Dataset(Protocol):
    """Turns files into rows. It writes nothing to the database."""

    @property
    def layout(self) -> Layout: ...

    def read(self, path: Path, mapping: Mapping[str, Any], source: str) -> Extract:
        """Read one file, or raise `TubercleError` if it cannot be read without a guess."""

    def write_demo(self, folder: Path) -> Sequence[Path]:
        """Write synthetic files for the demo: the last of several follows the first runs."""


@runtime_checkable
class InParts(Protocol):
    """A dataset whose files may hold several tables, as a workbook has sheets."""

    def parts(self, mapping: Mapping[str, Any]) -> Mapping[str, Mapping[str, Any]]:
        """A mapping to read each table with, by the table's name; or none, to read files whole."""


@runtime_checkable
class Selective(Protocol):
    """A dataset that can say which of a server's fields it would use."""

    def wants(self, mapping: Mapping[str, Any]) -> Callable[[str], bool]: ...


@dataclass
class Matching:
    """How a file's headers and codes meet a dataset's, for someone to put right on screen."""

    headers: list[str]
    # For each column: its `name`, `comment`, whether it is `needed`, the header that it is read
    # from as `origin`, and failing that a `guess`.
    columns: list[dict[str, Any]]
    # For each column of codes, the cells that are not understood and what they could mean.
    codes: dict[str, tuple[list[str], list[str]]]
    # What the file leaves open, each with the settings that would decide it.
    doubts: list[tuple[str, list[dict[str, Any]]]]
    # The case types that a column of counts could be for, where each may have a column of its own.
    case_types: list[str] = field(default_factory=list)
    unread: float = 0  # the share of rows with a cell that is not understood

    @property
    def fit(self) -> float:
        """How likely the file is to be for this dataset, against another."""
        found = [bool(each["origin"] or each["guess"]) for each in self.columns if each["needed"]]
        # Nearly every table has a place and a period, so those alone are no full match.
        if not any(
            c["origin"] or c["needed"] for c in self.columns if c["name"] not in _IN_ANY_TABLE
        ):
            found.append(False)
        return 10 * sum(found) / max(len(found), 1) + 2 * sum(
            bool(c["origin"]) for c in self.columns
        )


@runtime_checkable
class Matched(Protocol):
    """A dataset whose mapping can be made by answering questions."""

    def matching(self, path: Path, mapping: Mapping[str, Any]) -> Matching: ...


@runtime_checkable
class Templated(Protocol):
    """What a dataset may also offer, to help users prepare its files."""

    def write_template(self, path: Path, rows: int | None) -> None:
        """Write a blank file, or one with synthetic rows."""

    def suggest_mapping(self, path: Path, mapping: Mapping[str, Any]) -> str:
        """Return a mapping for a file, as TOML to edit."""

    def mappings(self) -> Mapping[str, Path]:
        """The mappings that come with the dataset, by name."""
