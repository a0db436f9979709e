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
    size = max([at_least, *(len(each) for each in fields.values() if type(each) is np.ndarray)])
    table = np.empty((size, len(fields)))
    for column, value in enumerate(fields.values()):
        table[:, column] = value
    return table.view(_record_type(tuple(fields)))[:, 0]


@cache
def _record_type(names: tuple[str, ...]) -> np.dtype[np.void]:
    return np.dtype([(name, float) for name in names], align=True)
