"""Eight single-precision numbers as one value: the counterpart of `simd` for work on raw samples.

They add, subtract and multiply with the usual operators, and the compiler fuses those where it can. An index
counts floats from the start of a C-contiguous float32 array, and is not checked.
"""

import operator
from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.extending import models, overload, register_model

from receiver.kernels.simd import _VECTOR, LANES, _lanes, _shuffle, inline, intrinsic

_FLOATS = ir.VectorType(ir.FloatType(), LANES)


class _SinglesType(types.Type):
    def __init__(self) -> None:
        super().__init__(name="Singles")


_singles = _SinglesType()


@register_model(_SinglesType)
class _SinglesModel(models.PrimitiveModel):
    def __init__(self, manager: Any, kind: Any) -> None:
        super().__init__(manager, kind, _FLOATS)


def _holds_singles(array: Any) -> bool:
    return isinstance(array, types.Array) and array.layout == "C" and array.dtype == types.float32


def _pointer(context: Any, builder: Any, signature: Any, values: Any, pointee: Any = _FLOATS) -> Any:
    data = context.make_array(signature.args[0])(context, builder, values[0]).data
    return builder.bitcast(builder.gep(data, [values[1]], inbounds=True), pointee.as_pointer())


@intrinsic
def _get(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        return builder.load(_pointer(context, builder, signature, values), align=4)

    return (_singles(array, types.intp), emit) if _holds_singles(array) else None


@intrinsic
def _put(_: Any, array: Any, index: Any, value: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        builder.store(values[2], _pointer(context, builder, signature, values), align=4)
        return context.get_dummy_value()

    return (types.none(array, types.intp, _singles), emit) if _holds_singles(array) else None


@intrinsic
def _repeated(_: Any, array: Any, index: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        one = builder.load(_pointer(context, builder, signature, values, ir.VectorType(ir.FloatType(), 1)))
        return _shuffle(builder, one, one, [0] * LANES)

    return (_singles(array, types.intp), emit) if _holds_singles(array) else None


@intrinsic
def _widened(_: Any, value: Any) -> Any:
    return _lanes(_singles), lambda context, builder, _, values: builder.fpext(values[0], _VECTOR)


@intrinsic
def _transposed(_: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [builder.extract_value(values[0], row) for row in range(LANES)]
        # Each round swaps one bit of the row's number with the same bit of the lane's.
        for bit in (1, 2, 4):
            lower = [LANES + lane - bit if lane & bit else lane for lane in range(LANES)]
            upper = [source + bit for source in lower]
            vectors = [
                _shuffle(builder, vectors[row & ~bit], vectors[row | bit], upper if row & bit else lower)
                for row in range(LANES)
            ]
        return context.make_tuple(builder, signature.return_type, vectors)

    square = types.UniTuple(_singles, LANES)
    return square(square), emit


@intrinsic
def _totals(_: Any, rows: Any) -> Any:
    def emit(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        vectors = [builder.extract_value(values[0], row) for row in range(LANES)]
        # Neighbours are added within each half, which processors shuffle cheaply, and the halves last.
        within, across = [0, 2, 8, 10, 4, 6, 12, 14], [0, 1, 2, 3, 8, 9, 10, 11]
        for order, apart in ((within, 1), (within, 1), (across, 4)):
            vectors = [
                builder.fadd(
                    _shuffle(builder, a, b, order), _shuffle(builder, a, b, [at + apart for at in order])
                )
                for a, b in zip(vectors[::2], vectors[1::2], strict=True)
            ]
        return vectors[0]

    return _singles(types.UniTuple(_singles, LANES)), emit


def _define_operator(symbol: Callable[..., Any], instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        def emit(context: Any, builder: Any, _: Any, values: Any) -> Any:
            return getattr(builder, instruction)(*values, flags=("contract",))

        return _singles(_singles, _singles), emit

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == _singles else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")

get: Callable[[Any, int], Any] = _get
put: Callable[[Any, int, Any], None] = _put
repeated: Callable[[Any, int], Any] = _repeated  # the float at an index, in every lane
widened: Callable[[Any], Any] = _widened  # as the eight doubles of `simd`
transposed: Callable[[tuple[Any, ...]], tuple[Any, ...]] = _transposed  # of eight vectors, as a square
totals: Callable[[tuple[Any, ...]], Any] = _totals  # lane k holds the sum of the lanes of vector k


@inline
def get_pair(array: Any, at: int) -> tuple[Any, Any]:
    """Eight complex numbers: their real parts, and after those their imaginary parts."""
    return get(array, at), get(array, at + LANES)


@inline
def put_pair(array: Any, at: int, real: Any, imag: Any) -> None:
    put(array, at, real)
    put(array, at + LANES, imag)
