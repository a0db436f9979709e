"""The words in which flows are written. `y` holds people, and `d` their rates of change."""

from collections.abc import Mapping
from functools import cache
from typing import Any

import numpy as np
from numpy.typing import NDArray

from tubercle_analyses.common.ode.compiled import inlined
from tubercle_analyses.common.shares import Array

Records = NDArray[np.void]


@inlined
def move(y: Array, d: Array, source: int, target: int, rate: float) -> float:
    """Move people between two states, and return how many a year."""
    people = leave(y, d, source, rate)
    d[target] += people
    return people


@inlined
def leave(y: Array, d: Array, source: int, rate: float) -> float:
    people: float = rate * y[source]
    d[source] -= people
    return people


def records(fields: Mapping[str, Any], at_least: int = 1) -> Records:
    """Numbers and arrays as records, whose fields compiled code reads by name, as in `k.detect`."""
    arrays = {n: each for n, each in enumerate(fields.values()) if type(each) is np.ndarray}
    table = np.empty((max([at_least, *map(len, arrays.values())]), len(fields)))
    # Filling the numbers in all at once is quicker than one column at a time.
    table[:] = [0.0 if type(each) is np.ndarray else each for each in fields.values()]
    for column, values in arrays.items():
        table[:, column] = values
    return table.view(_record_type(tuple(fields)))[:, 0]


@cache
def _record_type(names: tuple[str, ...]) -> np.dtype[np.void]:
    return np.dtype([(name, float) for name in names], align=True)
