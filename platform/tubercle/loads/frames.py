"""A DataFrame as a thing to load. It is read as a Parquet file of its columns would be."""

import hashlib
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import pandas as pd
import pyarrow as pa
from pyarrow import parquet

from tubercle.core.errors import TubercleError


@dataclass(frozen=True)
class Frame:
    """Its rows are traced by their position, counted from 1."""

    name: str
    sha256: str
    table: pa.Table

    @classmethod
    def of(cls, data: Any, name: str | None) -> "Frame":
        """Take a copy, so that changing the DataFrame later changes no plan."""
        frame = data if isinstance(data, pd.DataFrame) else data.to_pandas()
        named = [level for level in frame.index.names if level and level not in frame]
        frame = frame.reset_index(named) if named else frame
        headers = [str(header) for header in frame.columns]
        if frame.columns.nlevels > 1 or len(set(headers)) < len(headers):
            raise TubercleError(
                "Each column of a DataFrame needs one name of its own. Nothing was loaded.",
                code="load.frame_headers",
            )
        # Anyone with the same data can make this digest again, whatever their libraries' versions.
        text = frame.to_csv(index=False, lineterminator="\n").encode(errors="replace")
        table = pa.table([_cells(column) for _, column in frame.items()], headers)
        return cls(
            f"{name} (DataFrame)" if name else "DataFrame", hashlib.sha256(text).hexdigest(), table
        )

    def saved_in(self, folder: Path) -> Path:
        parquet.write_table(self.table, path := folder / "DataFrame")
        return path


def _cells(column: pd.Series) -> pa.Array:
    """Periods, intervals and columns of mixed types are read as they print."""
    values = column.astype(object) if isinstance(column.dtype, pd.CategoricalDtype) else column
    if values.dtype == object or isinstance(values.dtype, pd.PeriodDtype | pd.IntervalDtype):
        values = values.infer_objects()
        values = values if values.dtype.kind in "biufM" else values.astype("str")
    return pa.array(values.copy(), from_pandas=True)
