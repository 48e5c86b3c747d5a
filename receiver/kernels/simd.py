"""Eight doubles as one value, for kernels that the compiler does not vectorise well by itself.

These are generic LLVM vectors: one register with AVX-512, two with AVX2, four with NEON. They add,
subtract, multiply, divide and negate with the usual operators. Indices are flat and usually not checked, so
pad rows with `padded`. The functions work only inside kernels.
"""

import operator
from functools import partial
from typing import Any

from llvmlite import ir
from numba import config, types
from numba.core import cgutils, codegen
from numba.extending import overload

from receiver.kernels.compiling import Function, _compile
from receiver.kernels.intrinsics import (
    INDEX,
    VectorType,
    access,
    define_operators,
    operation,
    shuffle,
    spread,
)
from receiver.kernels.intrinsics import LANES as LANES

# AVX-512 holds 32 of these vectors in registers, and other processors 8. Loops that choose by this do
# the same sums either way. Numba caches machine code for each set of features apart.
MANY_REGISTERS = "+avx512f" in (vars(config)["CPU_FEATURES"] or codegen.get_host_cpu_features())
DOUBLES = VectorType("Lanes", ir.DoubleType())
_VECTOR, _HALF = DOUBLES.machine_type, LANES // 2
_TWO, _THREE = (DOUBLES,) * 2, (DOUBLES,) * 3


def padded(size: int) -> int:
    """`size` rounded up to whole vectors."""
    return -(-size // LANES) * LANES


def lean(function: Function) -> Function:
    """A kernel that allocates nothing. It counts no references, so slices and calls cost next to nothing."""
    return _compile(function, _nrt=False, forceinline=False)


def inline(function: Function) -> Function:
    """A `lean` kernel that its callers always absorb, so that vectors stay in registers."""
    return _compile(function, _nrt=False, forceinline=True)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, [a, b, c])


def _total(builder: Any, sums: Any) -> Any:
    for half in (4, 2, 1):
        low, high = (shuffle(builder, sums, sums, range(start, start + half)) for start in (0, half))
        sums = builder.fadd(low, high)
    return builder.extract_element(sums, INDEX(0))


def _running_total(builder: Any, sums: Any) -> Any:
    for step in (1, 2, 4):
        sums = builder.fadd(
            sums, shuffle(builder, _VECTOR(None), sums, range(LANES - step, 2 * LANES - step))
        )
    return sums


def _above(builder: Any, value: Any, index: Any) -> Any:
    numbers = ir.Constant(_VECTOR, [float(number) for number in range(LANES)])
    limit = spread(builder, builder.sitofp(index, ir.DoubleType()))
    return builder.select(builder.fcmp_ordered(">", numbers, limit), value, _VECTOR(None))


def _skips_low_half(builder: Any, index: Any) -> Any:
    return builder.icmp_signed(">=", index, index.type(LANES if MANY_REGISTERS else _HALF - 1))


def _changed_above(builder: Any, old: Any, new: Any, index: Any) -> Any:
    halves = shuffle(builder, old, new, [*range(_HALF), *range(LANES + _HALF, 2 * LANES)])
    return builder.select(_skips_low_half(builder, index), halves, new)


def _store_above(builder: Any, at: Any, value: Any, index: Any) -> None:
    with builder.if_else(_skips_low_half(builder, index)) as (half, whole):
        with half:
            builder.store(shuffle(builder, value, value, range(_HALF, LANES)), at(_HALF, _HALF), align=8)
        with whole:
            builder.store(value, at(), align=8)


def _shuffler(order: list[int]) -> Any:
    return operation(DOUBLES, _TWO, lambda builder, a, b: shuffle(builder, a, b, order))


define_operators(
    DOUBLES, {operator.add: "fadd", operator.sub: "fsub", operator.mul: "fmul", operator.truediv: "fdiv"}
)
define_operators(DOUBLES, {operator.iadd: "fadd", operator.isub: "fsub", operator.imul: "fmul"})
overload(operator.neg)(lambda a: (lambda a: splat(-0.0) - a) if a == DOUBLES else None)

# These take a C-contiguous float64 or complex128 array of any shape, and an index that counts doubles.
_access = partial(access, (types.float64, types.complex128), ir.DoubleType())
load = _access(DOUBLES, (), lambda builder, at: builder.load(at(), align=8))
store = _access(types.none, (DOUBLES,), lambda builder, at, value: builder.store(value, at(), align=8))
# One double; and that double in every lane.
peek = _access(types.float64, (), lambda builder, at: builder.load(at(1)))
poke = _access(types.none, (types.float64,), lambda builder, at, value: builder.store(value, at(1)))
splat_at = _access(DOUBLES, (), lambda builder, at: spread(builder, builder.load(at(1))))

splat: Any = operation(DOUBLES, (types.float64,), spread)  # one number in every lane
lane = operation(types.float64, (DOUBLES, types.intp), lambda builder, a, k: builder.extract_element(a, k))
# Of a, b and c: c + a b, and c - a b.
fma = operation(DOUBLES, _THREE, _multiply_add)
fnma = operation(DOUBLES, _THREE, lambda builder, a, b, c: _multiply_add(builder, builder.fneg(a), b, c))
total = operation(types.float64, (DOUBLES,), _total)  # the sum of the lanes
running_total = operation(DOUBLES, (DOUBLES,), _running_total)  # lane k holds the sum of lanes 0 to k
above = operation(DOUBLES, (DOUBLES, types.intp), _above)  # zero in the lanes up to and including an index
# For an old and a new vector that differ only in the lanes above an index: the new one, and a `store` of it.
# Where half a vector is a register, the compiler can then drop the work on a half that stays as it was.
changed_above = operation(DOUBLES, (*_TWO, types.intp), _changed_above)
store_above = _access(types.none, (DOUBLES, types.intp), _store_above)
# The smaller, lane by lane.
least = operation(DOUBLES, _TWO, lambda builder, a, b: builder.select(builder.fcmp_ordered("<", a, b), a, b))
# The last lane of one vector, then the first seven of another.
shift_in = _shuffler(list(range(LANES - 1, 2 * LANES - 1)))
# Of two vectors that hold eight interleaved complex numbers: their real parts, their imaginary parts.
evens = _shuffler(list(range(0, 2 * LANES, 2)))
odds = _shuffler(list(range(1, 2 * LANES, 2)))
# The first of two vectors, with the real and imaginary part of each number exchanged.
swapped = _shuffler([index ^ 1 for index in range(LANES)])
