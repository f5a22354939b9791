"""The one place that says how kernels are compiled.

Numba's disk cache notices a change only in a kernel's own file, so a kernel calls only kernels of
its own module.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

_Function = TypeVar("_Function", bound=Callable[..., Any])


def _compile(function: _Function, fastmath: set[str]) -> _Function:
    options: dict[str, Any] = {"nogil": True, "error_model": "numpy", "fastmath": fastmath or False}
    try:
        return cast(_Function, numba.njit(function, cache=True, **options))
    except RuntimeError:  # neither the package's folder nor the user's cache is writable
        return cast(_Function, numba.njit(function, **options))


def kernel(function: _Function) -> _Function:
    """Compile a function, keeping the order of its arithmetic."""
    return _compile(function, set())


def vector_kernel(function: _Function) -> _Function:
    """Compile a function whose sums may be reordered for SIMD. NaN and infinity still spread."""
    return _compile(function, {"reassoc", "contract"})
