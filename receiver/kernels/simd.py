"""Eight doubles as one value, for kernels that the compiler does not vectorise well by itself.

These are generic LLVM vectors: one register with AVX-512, two with AVX2, four with NEON. They add,
subtract, multiply, divide and negate with the usual operators. Indices are flat and are not checked, so pad
rows with `padded`. The functions work only inside kernels.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import config, extending, types
from numba.core import cgutils, codegen
from numba.extending import models, overload, register_model

from receiver.kernels.compiling import Function, _compile

# Numba's own annotation describes the code generator, not the function that kernels call.
intrinsic: Any = extending.intrinsic

LANES = 8
# AVX-512 holds 32 of these vectors in registers, and other processors 8. Loops that choose by this do
# the same sums either way. Numba caches machine code for each set of features apart.
MANY_REGISTERS = "+avx512f" in (vars(config)["CPU_FEATURES"] or codegen.get_host_cpu_features())
_VECTOR = ir.VectorType(ir.DoubleType(), LANES)
_INDEX = ir.IntType(32)


def padded(size: int) -> int:
    """`size` rounded up to whole vectors."""
    return -(-size // LANES) * LANES


def lean(function: Function) -> Function:
    """A kernel that allocates nothing. It counts no references, so slices and calls cost next to nothing."""
    return _compile(function, _nrt=False, forceinline=False)


def inline(function: Function) -> Function:
    """A `lean` kernel that its callers always absorb, so that vectors stay in registers."""
    return _compile(function, _nrt=False, forceinline=True)


class _LanesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Lanes")


_lanes = _LanesType()


@register_model(_LanesType)
class _LanesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _VECTOR)


def _holds_doubles(array: Any) -> bool:
    is_flat = isinstance(array, types.Array) and array.layout == "C"
    return is_flat and array.dtype in (types.float64, types.complex128)


def _address(context: Any, builder: Any, kind: Any, array: Any, index: Any, pointee: Any) -> Any:
    start = builder.bitcast(
        context.make_array(kind)(context, builder, array).data, ir.DoubleType().as_pointer()
    )
    return builder.bitcast(builder.gep(start, [index], inbounds=True), pointee.as_pointer())


def _shuffle(builder: Any, first: Any, second: Any, order: list[int]) -> Any:
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(_INDEX, len(order)), order))


def _spread(builder: Any, value: Any) -> Any:
    single = builder.insert_element(ir.Constant(_VECTOR, ir.Undefined), value, _INDEX(0))
    return _shuffle(builder, single, single, [0] * LANES)


def _multiply_add(builder: Any, a: Any, b: Any, c: Any) -> Any:
    kind = ir.FunctionType(_VECTOR, [_VECTOR] * 3)
    function = cgutils.get_or_insert_function(builder.module, kind, f"llvm.fmuladd.v{LANES}f64")
    return builder.call(function, [a, b, c])


@intrinsic
def _load(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], _VECTOR), align=8)

    return (_lanes(array, types.intp), emit) if _holds_doubles(array) else None


@intrinsic
def _store(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], _VECTOR), align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes), emit) if _holds_doubles(array) else None


@intrinsic
def _splat(_: Any, value: Any) -> Any:
    return _lanes(types.float64), lambda context, builder, _, values: _spread(builder, values[0])


@intrinsic
def _splat_at(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        address = _address(context, builder, array, values[0], values[1], ir.DoubleType())
        return _spread(builder, builder.load(address))

    return (_lanes(array, types.intp), emit) if _holds_doubles(array) else None


@intrinsic
def _peek(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.load(_address(context, builder, array, values[0], values[1], ir.DoubleType()))

    return (types.float64(array, types.intp), emit) if _holds_doubles(array) else None


@intrinsic
def _poke(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        builder.store(values[2], _address(context, builder, array, values[0], values[1], ir.DoubleType()))
        return context.get_dummy_value()

    return (types.none(array, types.intp, types.float64), emit) if _holds_doubles(array) else None


@intrinsic
def _fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    return _lanes(_lanes, _lanes, _lanes), lambda context, builder, _, values: _multiply_add(builder, *values)


@intrinsic
def _fnma(_: Any, a: Any, b: Any, c: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return _multiply_add(builder, builder.fneg(values[0]), values[1], values[2])

    return _lanes(_lanes, _lanes, _lanes), emit


@intrinsic
def _total(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        partial, half = values[0], LANES // 2
        while half:
            low = _shuffle(builder, partial, partial, list(range(half)))
            high = _shuffle(builder, partial, partial, list(range(half, 2 * half)))
            partial, half = builder.fadd(low, high), half // 2
        return builder.extract_element(partial, _INDEX(0))

    return types.float64(_lanes), emit


@intrinsic
def _lane(_: Any, value: Any, index: Any) -> Any:
    return types.float64(_lanes, types.intp), lambda context, builder, _, values: builder.extract_element(
        *values
    )


@intrinsic
def _above(_: Any, value: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        numbers = ir.Constant(_VECTOR, [float(number) for number in range(LANES)])
        limit = _spread(builder, builder.sitofp(values[1], ir.DoubleType()))
        kept = builder.fcmp_ordered(">", numbers, limit)
        return builder.select(kept, values[0], ir.Constant(_VECTOR, None))

    return _lanes(_lanes, types.intp), emit


def _skips_low_half(builder: Any, index: Any) -> Any:
    return builder.icmp_signed(">=", index, index.type(LANES if MANY_REGISTERS else LANES // 2 - 1))


@intrinsic
def _changed_above(_: Any, old: Any, new: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        order = [*range(LANES // 2), *range(LANES + LANES // 2, 2 * LANES)]
        halves = _shuffle(builder, values[0], values[1], order)
        return builder.select(_skips_low_half(builder, values[2]), halves, values[1])

    return _lanes(_lanes, _lanes, types.intp), emit


@intrinsic
def _store_above(_: Any, array: Any, at: Any, value: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        with builder.if_else(_skips_low_half(builder, values[3])) as (half, whole):
            with half:
                high = _shuffle(builder, values[2], values[2], list(range(LANES // 2, LANES)))
                middle = builder.add(values[1], values[1].type(LANES // 2))
                builder.store(high, _address(context, builder, array, values[0], middle, high.type), align=8)
            with whole:
                address = _address(context, builder, array, values[0], values[1], _VECTOR)
                builder.store(values[2], address, align=8)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _lanes, types.intp), emit) if _holds_doubles(array) else None


@intrinsic
def _least(_: Any, a: Any, b: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", *values), *values)

    return _lanes(_lanes, _lanes), emit


@intrinsic
def _running_total(_: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
        partial, zeros = values[0], ir.Constant(_VECTOR, None)
        for step in (1, 2, 4):
            moved = _shuffle(builder, zeros, partial, list(range(LANES - step, 2 * LANES - step)))
            partial = builder.fadd(partial, moved)
        return partial

    return _lanes(_lanes), emit


def _shuffler(order: list[int]) -> Any:
    """A function of two vectors that picks `order` from their sixteen lanes."""

    @intrinsic
    def pick(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return _shuffle(builder, values[0], values[1], order)

        return _lanes(_lanes, _lanes), emit

    return pick


def _define_operator(symbols: list[Callable[..., Any]], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values)

        return _lanes(_lanes, _lanes), emit

    for symbol in symbols:
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _lanes else None)


_define_operator([operator.add, operator.iadd], "fadd")
_define_operator([operator.sub, operator.isub], "fsub")
_define_operator([operator.mul, operator.imul], "fmul")
_define_operator([operator.truediv], "fdiv")
overload(operator.neg)(lambda a: (lambda a: _splat(-0.0) - a) if a == _lanes else None)

# An index counts doubles from the start of a C-contiguous float64 or complex128 array of any shape.
load: Callable[[Any, int], Any] = _load
store: Callable[[Any, int, Any], None] = _store
peek: Callable[[Any, int], float] = _peek  # one double
poke: Callable[[Any, int, float], None] = _poke
splat: Callable[[float], Any] = _splat  # one number in every lane
splat_at: Callable[[Any, int], Any] = _splat_at  # the same, of the double at an index
fma: Callable[[Any, Any, Any], Any] = _fma  # c + a * b
fnma: Callable[[Any, Any, Any], Any] = _fnma  # c - a * b
total: Callable[[Any], float] = _total  # the sum of the lanes
running_total: Callable[[Any], Any] = _running_total  # lane k holds the sum of lanes 0 to k
lane: Callable[[Any, int], float] = _lane  # one lane's number
above: Callable[[Any, int], Any] = _above  # zero in the lanes up to and including an index
# For an old and a new vector that differ only in the lanes above an index: the new one, and a `store` of it.
# Where half a vector is a register, the compiler can then drop the work on a half that stays as it was.
changed_above: Callable[[Any, Any, int], Any] = _changed_above
store_above: Callable[[Any, int, Any, int], None] = _store_above
least: Callable[[Any, Any], Any] = _least  # the smaller, lane by lane
# The last lane of one vector, then the first seven of another.
shift_in: Callable[[Any, Any], Any] = _shuffler(list(range(LANES - 1, 2 * LANES - 1)))
# Of two vectors that hold eight interleaved complex numbers: their real parts, their imaginary parts.
evens: Callable[[Any, Any], Any] = _shuffler(list(range(0, 2 * LANES, 2)))
odds: Callable[[Any, Any], Any] = _shuffler(list(range(1, 2 * LANES, 2)))
# The first of two vectors, with the real and imaginary part of each number exchanged.
swapped: Callable[[Any, Any], Any] = _shuffler([index ^ 1 for index in range(LANES)])
