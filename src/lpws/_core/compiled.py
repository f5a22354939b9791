"""The one place that says how kernels are compiled.

Numba's disk cache notices a change only in a kernel's own file, so a kernel calls only kernels of
its own module, and ``prefetch``, which cannot change a result.
"""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic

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


def _prefetch_code(_: Any, address: Any) -> Any:
    """Start loading the memory at an address into the cache. No address can make it fail."""

    def emit(context: Any, builder: Any, signature: Any, arguments: Any) -> None:
        pointer, int32 = cgutils.voidptr_t, cgutils.int32_t
        kind = ir.FunctionType(ir.VoidType(), [pointer, int32, int32, int32])
        function = cgutils.get_or_insert_function(builder.module, kind, "llvm.prefetch.p0")
        # For reading, into all but the first level of the cache, as data.
        builder.call(function, [builder.inttoptr(arguments[0], pointer), *map(int32, (0, 2, 1))])

    return types.void(types.intp), emit


prefetch: Any = intrinsic(_prefetch_code)
