"""Compiling a model with numba, once for each installation."""

import hashlib
import inspect
from collections.abc import Callable
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import numba
from numba.core import cgutils
from numba.extending import intrinsic, register_jitable
from numba.np.arrayobj import populate_array

F = TypeVar("F", bound=Callable[..., Any])

# Compiled code only fills the arrays that it is given, so it need not count references to them.
# It may rearrange sums, which changes only their last digits, but must still notice a NaN.
_OPTIONS = {"error_model": "numpy", "_nrt": False, "fastmath": {"nsz", "contract", "reassoc"}}


def inlined(function: F) -> F:
    """Let compiled code call a function at no cost."""
    return cast(F, register_jitable(forceinline=True, **_OPTIONS)(function))


def _scratch(typing: Any, rows: Any, columns: Any) -> Any:
    array_type = numba.float64[:, ::1]

    def build(context: Any, builder: Any, signature: Any, arguments: Any) -> Any:
        height, width = rows.literal_value, columns.literal_value
        data = cgutils.alloca_once(builder, context.get_data_type(numba.float64), height * width)
        array = context.make_array(array_type)(context, builder)
        shape = [cgutils.intp_t(height), cgutils.intp_t(width)]
        strides = [cgutils.intp_t(8 * width), cgutils.intp_t(8)]
        populate_array(array, data, shape, strides, 8, None)
        return array._getvalue()

    return array_type(rows, columns), build


# An array of constant shape on the stack. The compiler knows that it overlaps no other, and so adds
# up each state's flows in a register.
scratch = intrinsic(prefer_literal=True)(_scratch)


@cache
def _version(flows_file: str) -> str:
    sources = [*sorted(Path(__file__).parent.glob("*.py")), Path(flows_file)]
    return hashlib.sha256(b"".join(path.read_bytes() for path in sources)).hexdigest()[:12]


def compiled(function: F, flows: Callable[..., None], variant: object = "") -> F:
    """Compile on first use, and keep the result beside the source or in the user's cache.

    Numba watches only a function's own file, and would keep old `flows` in a cached solver. So
    the function is renamed after their source, and after any `variant` of it.
    """
    version = _version(inspect.getfile(flows))
    function.__qualname__ = f"{function.__name__}{variant}_{version}"
    try:
        return cast(F, numba.njit(cache=True, **_OPTIONS)(function))
    except RuntimeError:  # neither folder can be written
        return cast(F, numba.njit(**_OPTIONS)(function))
