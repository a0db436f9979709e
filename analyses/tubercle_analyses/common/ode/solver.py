"""Solving flows: compiled Dormand-Prince steps, and SciPy's Radau where the system is stiff."""

import math
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import NDArray

from tubercle_analyses.common.ode.compiled import compiled, inlined, scratch
from tubercle_analyses.common.ode.moves import Records
from tubercle_analyses.common.shares import Array

# Beyond this many steps, an implicit method is the quicker.
_MOST_STEPS = 30_000
_SOLVED, _STIFF, _FAILED = range(3)

_NODES = np.array([0, 1 / 5, 3 / 10, 4 / 5, 8 / 9, 1, 1])
_WEIGHTS = np.array(
    [
        [0, 0, 0, 0, 0, 0],
        [1 / 5, 0, 0, 0, 0, 0],
        [3 / 40, 9 / 40, 0, 0, 0, 0],
        [44 / 45, -56 / 15, 32 / 9, 0, 0, 0],
        [19372 / 6561, -25360 / 2187, 64448 / 6561, -212 / 729, 0, 0],
        [9017 / 3168, -355 / 33, 46732 / 5247, 49 / 176, -5103 / 18656, 0],
        [35 / 384, 0, 500 / 1113, 125 / 192, -2187 / 6784, 11 / 84],
    ]
)
_ERRORS = np.array([71 / 57600, 0, -71 / 16695, 71 / 1920, -17253 / 339200, 22 / 525, -1 / 40])


class Tolerance(NamedTuple):
    """Each step's error is kept within `relative * (people + floor)`."""

    relative: float = 2e-6
    floor: float = 0.1
    # A search sets this to False, as it would sooner give up on a stiff point than wait for it.
    at_any_cost: bool = True


TIGHT = Tolerance()


@inlined
def _no_jump(size: int, k: Any, given: Any, y: Array) -> None:
    pass


@inlined
def _never(y: Array) -> bool:
    return False


class Solver:
    """Solves the first `size` of a model's `width` columns. The functions must be `inlined`.

    `flows(size, k, t, given, y, d)` sets `d` to the rates of change of `y`. `k` is a record of
    rates, and `given` is what holds from one stop to the next. As `size` is a constant, the
    compiler drops the flows of the other columns.

    `jump(size, k, given, y)` moves people at once, just after each stop. A solve fails when
    `is_impossible(y)`. With `rate_of`, a last column holds that column's rate of change.
    """

    def __init__(
        self,
        flows: Callable[..., None],
        size: int,
        width: int,
        *,
        jump: Callable[..., None] = _no_jump,
        is_impossible: Callable[[Array], bool] = _never,
        rate_of: int = -1,
    ):
        def advance(
            rates: Records,
            times: Array,
            given: Any,
            relative: float,
            floor: float,
            paths: Array,
            outcomes: NDArray[np.int64],
        ) -> None:
            y, trial, slopes = scratch(1, width)[0], scratch(1, width)[0], scratch(7, width)
            for row in range(len(rates)):
                for i in range(width):
                    y[i] = trial[i] = paths[row, 0, i]
                model = flows, jump, is_impossible, size, rate_of
                room = y, trial, slopes
                outcomes[row] = _advance(
                    model, rates[row], times, given, relative, floor, room, paths[row]
                )

        def slope(k: Any, t: float, given: Any, y: Array, d: Array) -> None:
            flows(size, k, t, given, y, d)

        def jumped(k: Any, given: Any, y: Array) -> None:
            jump(size, k, given, y)

        self.advance, self._slope, self._jump = (
            compiled(each, flows, size) for each in list[Any]([advance, slope, jumped])
        )
        self._width, self._is_impossible, self._rate_of = width, is_impossible, rate_of

    def solve(
        self, rates: Records, start: Array, times: Array, given: Any, tolerance: Tolerance = TIGHT
    ) -> Array:
        """Solve once for each record of rates, giving an array by record, time and column.

        A solve that has no answer is all NaN.
        """
        paths = np.zeros((len(rates), len(times), start.shape[1]))
        paths[:, 0] = start
        outcomes = np.empty(len(rates), np.int64)
        self.advance(rates, times, given, tolerance.relative, tolerance.floor, paths, outcomes)
        for row in outcomes.nonzero()[0]:
            is_stiff = outcomes[row] == _STIFF and np.isfinite(start[row]).all()
            # SciPy warns of the totals' columns of the Jacobian, which are rightly zero.
            with np.errstate(all="ignore"):
                retry = is_stiff and tolerance.at_any_cost
                if not (retry and self._solve_stiff(rates[row], times, given, paths[row])):
                    paths[row] = np.nan
        return paths

    def _solve_stiff(self, k: np.void, times: Array, given: Any, path: Array) -> bool:
        """Fill in one path, and say whether that could be done."""
        from scipy.integrate import Radau

        # Time runs from each stop, as steps can be far too short to add to a calendar year.
        def slope(stop: int, elapsed: float, y: Array) -> Array:
            d = np.zeros(self._width)
            self._slope(k, times[stop] + elapsed, given[stop], np.ascontiguousarray(y), d)
            return d

        y = path[0, : self._width].copy()
        for stop, span in enumerate(np.diff(times)):
            self._jump(k, given[stop], y)
            if self._rate_of >= 0 and not stop:
                path[0, -1] = slope(0, 0.0, y)[self._rate_of]
            solver = Radau(partial(slope, stop), 0.0, y, span, rtol=1e-7, atol=1e-7)
            while solver.status == "running" and not self._is_impossible(solver.y):
                solver.step()
            if solver.status != "finished":
                return False
            y = solver.y.copy()
            path[stop + 1, : self._width] = y.clip(0)
            if self._rate_of >= 0:
                path[stop + 1, -1] = slope(stop, span, y)[self._rate_of]
        return True


@inlined
def _advance(
    model: Any,
    k: Any,
    times: Array,
    given: Any,
    relative: float,
    floor: float,
    room: tuple[Array, Array, Array],
    path: Array,
) -> int:
    flows, jump, is_impossible, size, rate_of = model
    y, trial, slopes = room
    step, last_error, steps = 0.1, 1.0, 0
    for stop in range(1, len(times)):
        jump(size, k, given[stop - 1], y)
        # A step's first slope is the last step's final one, but not across a stop.
        t, first_stage = times[stop - 1], 0
        while t < times[stop]:
            left = math.ceil((times[stop] - t) / step)
            h = (times[stop] - t) / left
            for stage in range(first_stage, 7):
                _combine(size, y, h, _WEIGHTS[stage], stage, slopes, trial)
                flows(size, k, t + _NODES[stage] * h, given[stop - 1], trial, slopes[stage])
            first_stage, steps = 1, steps + 1
            if steps == 1 and rate_of >= 0:
                path[0, -1] = slopes[0, rate_of]
            error = _error(size, h, slopes, trial, floor) / relative + 1e-6
            if steps > _MOST_STEPS or step < 1e-7:
                return _STIFF
            if not error <= 1:
                step = h * (0.9 * error**-0.2 if error < 1e3 else 0.2)
                continue
            if is_impossible(trial):
                return _FAILED
            t = times[stop] if left == 1 else t + h
            for i in range(size):
                y[i], slopes[0, i] = trial[i], slopes[6, i]
            # Weighing the last error too keeps the step steady at the edge of stability.
            step = h * min(0.9 * (math.sqrt(math.sqrt(last_error)) / error) ** 0.17, 5.0)
            last_error = error
        for i in range(size):
            path[stop, i] = max(y[i], 0.0)
        if rate_of >= 0:
            path[stop, -1] = slopes[0, rate_of]
    return _SOLVED


@inlined
def _combine(
    size: int, y: Array, h: float, weights: Array, stage: int, slopes: Array, trial: Array
) -> None:
    for i in range(size):
        trial[i] = y[i]
    for earlier in range(stage):
        weight = h * weights[earlier]
        for i in range(size):
            trial[i] += weight * slopes[earlier, i]


@inlined
def _error(size: int, h: float, slopes: Array, y: Array, floor: float) -> float:
    """The step's error, relative to the people in each state."""
    squares = 0.0
    for i in range(size):
        error = 0.0
        for stage in range(7):
            error += _ERRORS[stage] * slopes[stage, i]
        squares += (error / (abs(y[i]) + floor)) ** 2
    return h * math.sqrt(squares)
