"""Defines vector types and their operations for Numba. Under NUMBA_BOUNDSCHECK=1 every access is checked."""

from collections.abc import Callable
from typing import Any

from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.extending import intrinsic, models, overload, register_model

LANES = 8
INDEX = ir.IntType(32)
# Takes LLVM's builder and the arguments' values, and returns the result's value.
Emit = Callable[..., Any]


class VectorType(types.Type):
    def __init__(self, name: str, element: Any) -> None:
        super().__init__(name)
        self.machine_type = ir.VectorType(element, LANES)


register_model(VectorType)(lambda manager, kind: models.PrimitiveModel(manager, kind, kind.machine_type))


def _define(typed: Callable[..., Any], count: int) -> Any:
    """Numba takes the number of arguments from the function's signature."""
    forms: list[Any] = [
        lambda _, a: typed(a),
        lambda _, a, b: typed(a, b),
        lambda _, a, b, c: typed(a, b, c),
        lambda _, a, b, c, d: typed(a, b, c, d),
    ]
    return intrinsic(forms[count - 1])


def operation(result: Any, arguments: tuple[Any, ...], emit: Emit) -> Any:
    """A function for kernels, with these Numba types."""
    return _define(
        lambda *_: (result(*arguments), lambda _, builder, __, values: emit(builder, *values)), len(arguments)
    )


def access(dtypes: tuple[Any, ...], element: Any, result: Any, more: tuple[Any, ...], emit: Emit) -> Any:
    """A function of a C-contiguous array of one of `dtypes`, a flat index in `element`s, and `more`.

    In place of the first two, `emit` gets `at(count, skipped)`: the address of a vector of `count` elements.
    """

    def lower(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        array = context.make_array(signature.args[0])(context, builder, values[0])

        def at(count: int = LANES, skipped: int = 0) -> Any:
            index = builder.add(values[1], values[1].type(skipped))
            if context.enable_boundscheck:
                size = builder.mul(array.nitems, array.itemsize)
                size = builder.udiv(size, size.type(context.get_abi_sizeof(element)))
                for end in (index, builder.add(index, index.type(count - 1))):
                    cgutils.do_boundscheck(context, builder, end, size)
            address = builder.gep(builder.bitcast(array.data, element.as_pointer()), [index], inbounds=True)
            return builder.bitcast(
                address, (ir.VectorType(element, count) if count > 1 else element).as_pointer()
            )

        value = emit(builder, at, *values[2:])
        return context.get_dummy_value() if result == types.none else value

    def typed(array: Any, *_: Any) -> Any:
        fits = isinstance(array, types.Array) and array.layout == "C" and array.dtype in dtypes
        return (result(array, types.intp, *more), lower) if fits else None

    return _define(typed, 2 + len(more))


def define_operators(kind: VectorType, instructions: dict[Any, str], flags: tuple[str, ...] = ()) -> None:
    """Give two vectors each of Python's operators, as the LLVM instruction that it maps to."""

    def define(symbol: Any, name: str) -> None:
        apply = operation(kind, (kind, kind), lambda builder, a, b: getattr(builder, name)(a, b, flags=flags))
        overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if a == b == kind else None)

    for symbol, name in instructions.items():
        define(symbol, name)


def shuffle(builder: Any, first: Any, second: Any, order: Any) -> Any:
    """Picks `order` from the lanes of two vectors."""
    return builder.shuffle_vector(first, second, ir.Constant(ir.VectorType(INDEX, len(order)), list(order)))


def spread(builder: Any, value: Any) -> Any:
    single = builder.insert_element(
        ir.Constant(ir.VectorType(value.type, LANES), ir.Undefined), value, INDEX(0)
    )
    return shuffle(builder, single, single, [0] * LANES)
