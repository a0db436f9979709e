"""A run's results as a workbook, CSV or Parquet file. Results for single people never leave."""

import json
from pathlib import Path

import pandas as pd
import pyarrow as pa

from tubercle.core.errors import TubercleError
from tubercle.core.files import replacing
from tubercle.db.runs import Run
from tubercle.provenance.facts import provenance
from tubercle.provenance.freshness import freshness
from tubercle.report.disclosure import Protection, for_readers
from tubercle.report.spreadsheets import write_csv, write_workbook

_STORED = ("estimates", "curves", "draws")
_SUFFIXES = (".xlsx", ".csv", ".parquet")
# On every one of a million rows, the caveats would be most of the file.
_ROWS_WITH_CAVEATS = 10_000
_MOST_IN_A_SHEET = 100_000


def export(
    run: Run, path: Path, protection: Protection | None, table: str | None, people: bool = True
) -> None:
    """Unless a table is named, a workbook holds them all and other formats the estimates."""
    suffix = path.suffix.lower()
    if suffix not in _SUFFIXES:
        raise TubercleError(
            "Cannot export to {file}: end its name in {suffixes}.",
            code="export.suffix",
            file=path.name,
            suffixes=_SUFFIXES,
        )
    with run.store.read() as connection:  # opened once, for all that follows
        shown = for_readers(run.require_results(), protection, people)
        notice = str(freshness(connection, run))
        caveats = [*filter(None, [notice]), *map(str, shown.caveats)]
        facts = [("Answer", shown.answer), *(("Caveat", each) for each in caveats)]
        facts += provenance(run, digests=not protection)
        own = _own_sheets(shown)
    if table not in (None, *_STORED, *map(str.lower, own)):
        raise TubercleError(
            'The run has {tables:and}, but no "{table}".',
            code="export.no_such_table",
            tables=[*_STORED, *map(str.lower, own)],
            table=table,
        )
    if protection:
        facts.append(("Protection", str(protection)))
    elif people:  # a spec can hold summary counts
        facts += [(f"Spec: {k}", json.dumps(v, ensure_ascii=False)) for k, v in run.spec.items()]
    with replacing(path) as draft:
        if suffix == ".xlsx":
            write_workbook(draft, _sheets(shown, own, table, facts, caveats))
            return
        if shown.table and not table:
            frame = shown.table.frame().drop(columns=["run_id", "analysis"], errors="ignore")
        elif table in (None, *_STORED):
            frame = getattr(shown, table or "estimates")
        else:
            frame = own[str(table).capitalize()]
        frame = frame.assign(run_id=run.run_id, analysis=run.analysis)[
            ["run_id", "analysis", *frame]
        ]
        frame = _with_caveats(frame, caveats)
        if suffix == ".csv":
            write_csv(draft, frame)
        else:
            from pyarrow import parquet

            rows = pa.Table.from_pandas(frame, preserve_index=False)
            parquet.write_table(
                rows.replace_schema_metadata({"tubercle": json.dumps(facts)}), draft
            )


def _with_caveats(frame: pd.DataFrame, caveats: list[str]) -> pd.DataFrame:
    """Add the caveats as a last column, so that they stay with rows that are copied out."""
    rows = min(len(frame), _ROWS_WITH_CAVEATS) if caveats else 0
    column = pd.Series([" ".join(caveats)] * rows, index=frame.index[:rows], dtype="str")
    return frame.assign(caveats=column)


def _own_sheets(run: Run) -> dict[str, pd.DataFrame]:
    """Readable tables that the analysis offers, such as a plan's budget."""
    sheets = None if run.pruned_at else run.method("sheets")
    return dict(sheets(run)) if sheets else {}


def _sheets(
    run: Run,
    own: dict[str, pd.DataFrame],
    table: str | None,
    facts: list[tuple[str, str]],
    caveats: list[str],
) -> dict[str, pd.DataFrame]:
    sheets = {"Table": run.table.frame()} if run.table else dict(own)
    if pages := None if run.pruned_at else run.method("pages"):
        sheets |= pages(run).sheets()
    sheets["Headline"] = run.top_of_headline(_MOST_IN_A_SHEET)[0]
    for name in (name for name in _STORED if table in (None, name)):
        is_counted = name == "estimates"
        size = (
            run.estimate_sizes("variant")["rows"].sum() if is_counted else len(getattr(run, name))
        )
        # Simulations can run to millions of rows, and are seldom wanted in a workbook.
        if size > _MOST_IN_A_SHEET and not table:
            facts = [*facts, ("Left out", f"{size:,} rows of {name}: use --table {name}")]
        elif size:
            sheets[name.capitalize()] = getattr(run, name)
    for name, frame in sheets.items():
        frame = _with_caveats(frame, caveats)
        sheets[name] = frame[[c for c in frame if c == "value" or frame[c].notna().any()]]
    return sheets | {
        "Notes": run.notes.assign(caveat=[note.caveat for _, note in run.messages]),
        "Provenance": pd.DataFrame(facts, columns=["item", "value"]),
    }
