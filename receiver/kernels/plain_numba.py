"""Kernels through Numba's public interface alone, for a version whose internals we have not tried.

Numba's own cache misses a change in anything that a kernel imports, so here nothing is cached.
"""

import warnings
from typing import Any

import numba

from receiver.kernels.lazy import Kernel

# The oldest and newest versions that have passed the tests. pyproject.toml asks for the same range.
TRIED = (0, 60), (0, 68)


def internals_are_known() -> bool:
    known = TRIED[0] <= numba.version_info.short <= TRIED[1]
    if not known:
        oldest, newest = (".".join(map(str, version)) for version in TRIED)
        warnings.warn(
            f"kernels are compiled at every start with Numba {numba.__version__}; "
            f"install a version from {oldest} to {newest} to have them cached",
            stacklevel=1,
        )
    return known and not numba.config.DISABLE_JIT


def for_python(kernel: Kernel) -> Any:
    return numba.jit(**kernel.targetoptions)(kernel.py_func)


def for_caller(kernel: Kernel) -> Any:
    return kernel.dispatcher()


def get_ready() -> None:
    """Nothing can be done ahead of the first call."""
