"""How hot loops are compiled. Numba is loaded only when the first kernel is called."""

import functools
import math
from collections.abc import Callable
from types import ModuleType
from typing import Any, TypeVar, cast

import numpy as np
from numpy.typing import DTypeLike

from receiver.kernels.activity import LOADING, doing, follow_numba
from receiver.kernels.lazy import Kernel

Function = TypeVar("Function", bound=Callable[..., Any])

# Sums may be reordered so that loops vectorise, but NaN and infinity keep their meaning.
_FAST_MATH = {"reassoc", "contract", "arcp", "nsz"}
_CACHE_LINE = 64


def kernel(function: Function) -> Function:
    """Compile on first use and cache on disk. The GIL is released, so a block's heartbeat goes on."""
    return _compile(function)


def inlined(function: Function) -> Function:
    """A `kernel` small enough that its callers should absorb it."""
    return _compile(function, forceinline=True)


def aligned_zeros(shape: int | tuple[int, ...], dtype: DTypeLike = np.float64) -> np.ndarray:
    """Zeros that start on a cache line, so that no vector load straddles two."""
    size = math.prod(shape if isinstance(shape, tuple) else (shape,)) * np.dtype(dtype).itemsize
    raw = np.zeros(size + _CACHE_LINE, np.uint8)
    start = -raw.ctypes.data % _CACHE_LINE
    return raw[start : start + size].view(dtype).reshape(shape)


@functools.cache
def load_compiler() -> ModuleType:
    """Import Numba, with our own use of its internals if this version has passed the tests."""
    with doing(LOADING):
        from receiver.kernels import plain_numba

        follow_numba()
        if not plain_numba.internals_are_known():
            return plain_numba
        from receiver.kernels import dispatchers

        return dispatchers


def _compile(function: Function, **options: Any) -> Function:
    usual = {"nopython": True, "nogil": True, "fastmath": _FAST_MATH, "error_model": "numpy"}
    usual["forceinline"] = False
    return cast(Function, Kernel(function, usual | options, load_compiler))
