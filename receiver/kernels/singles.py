"""Eight single-precision numbers as one value: the counterpart of `simd` for work on raw samples.

They add, subtract and multiply with the usual operators, and the compiler fuses those where it can. An index
counts floats from the start of a C-contiguous float32 array, and is usually not checked.
"""

import operator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils

from receiver.kernels.intrinsics import (
    LANES,
    VectorType,
    access,
    define_operators,
    operation,
    shuffle,
    spread,
)
from receiver.kernels.simd import DOUBLES, inline

_SINGLES = VectorType("Singles", ir.FloatType())
_SQUARE = types.UniTuple(_SINGLES, LANES)


def _transposed(builder: Any, rows: Any) -> Any:
    vectors = cgutils.unpack_tuple(builder, rows)
    # Each round swaps one bit of the row's number with the same bit of the lane's.
    for bit in (1, 2, 4):
        lower = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
        upper = [source + bit for source in lower]
        vectors = [
            shuffle(builder, vectors[row & ~bit], vectors[row | bit], upper if row & bit else lower)
            for row in range(LANES)
        ]
    return cgutils.pack_array(builder, vectors)


def _totals(builder: Any, rows: Any) -> Any:
    vectors = cgutils.unpack_tuple(builder, rows)
    # Neighbours are added within each half, which processors shuffle cheaply, and the halves last.
    within, across = [0, 2, 8, 10, 4, 6, 12, 14], [0, 1, 2, 3, 8, 9, 10, 11]
    for order, apart in ((within, 1), (within, 1), (across, 4)):
        vectors = [
            builder.fadd(shuffle(builder, a, b, order), shuffle(builder, a, b, [at + apart for at in order]))
            for a, b in zip(vectors[::2], vectors[1::2], strict=True)
        ]
    return vectors[0]


define_operators(_SINGLES, {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul"}, ("contract",))

_access = partial(access, (types.float32,), ir.FloatType())
get = _access(_SINGLES, (), lambda builder, at: builder.load(at(), align=4))
put = _access(types.none, (_SINGLES,), lambda builder, at, value: builder.store(value, at(), align=4))
# The float at an index, in every lane.
repeated = _access(_SINGLES, (), lambda builder, at: spread(builder, builder.load(at(1))))
# As the eight doubles of `simd`.
widened = operation(DOUBLES, (_SINGLES,), lambda builder, value: builder.fpext(value, DOUBLES.machine_type))
transposed = operation(_SQUARE, (_SQUARE,), _transposed)  # of eight vectors, as a square
totals = operation(_SINGLES, (_SQUARE,), _totals)  # lane k holds the sum of the lanes of vector k


@inline
def get_pair(array: Any, at: int) -> tuple[Any, Any]:
    """Eight complex numbers: their real parts, and after those their imaginary parts."""
    return get(array, at), get(array, at + LANES)


@inline
def put_pair(array: Any, at: int, real: Any, imag: Any) -> None:
    put(array, at, real)
    put(array, at + LANES, imag)
