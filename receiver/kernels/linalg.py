"""Dense complex matrices for use inside kernels, in the layout of `split_complex`.

A matrix is (rows, 2 * padded(columns)) float64: each row is a vector of blocks. A Hermitian matrix keeps
only its upper triangle, and one that is to be factorised has a multiple of `LANES` rows.
"""

import math
from typing import Any

import numpy as np

from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.simd import LANES, MANY_REGISTERS, fma, fnma, inline, splat
from receiver.kernels.split_complex import (
    BLOCK,
    Block,
    add_conjugate_product,
    block_zeros,
    broadcast,
    entry,
    filled,
    load_block,
    minus,
    place,
    scaled,
    set_entry,
    store_block,
)

_TILE_ROWS = 4
# A literal 0 would have a type of its own, and each kernel given one would be compiled twice.
ZERO: Any = np.int64(0)


def resized(matrix: np.ndarray, columns: int) -> np.ndarray:
    """A copy, cut or filled with zeros to `columns`."""
    result = block_zeros(len(matrix), columns)
    shared = min(matrix.shape[1], result.shape[1])
    result[:, :shared] = matrix[:, :shared]
    return result


@inlined
def squared(value: complex) -> float:
    """|value|^2, without the square root that `abs` takes."""
    return value.real * value.real + value.imag * value.imag


@inlined
def inner(left: np.ndarray, right: np.ndarray, size: int) -> complex:
    """left^H right, over the first `size` entries of two ordinary complex arrays."""
    real = imag = 0.0
    for i in range(size):
        a, b = left[i], right[i]
        real += a.real * b.real + a.imag * b.imag
        imag += a.real * b.imag - a.imag * b.real
    return complex(real, imag)


@inline
def width_of(matrix: np.ndarray) -> int:
    """The number of columns, padding included."""
    return matrix.shape[1] >> 1


@inline
def cell(matrix: np.ndarray, row: int, column: int) -> complex:
    return entry(matrix, row * matrix.shape[1] + place(column))


@inline
def set_cell(matrix: np.ndarray, row: int, column: int, value: complex) -> None:
    set_entry(matrix, row * matrix.shape[1] + place(column), value)


@inline
def _add_scaled(matrix: np.ndarray, at: int, scale: float, block: Block) -> None:
    real, imag = load_block(matrix, at)
    store_block(matrix, at, (fma(splat(scale), block[0], real), fma(splat(scale), block[1], imag)))


@kernel
def _add_gram_rows(
    target: np.ndarray, row: int, source: np.ndarray, count: int, offset: int, scale: float
) -> None:
    """Four rows of `add_gram`: at once, or in pairs where the registers hold no more."""
    stride, step = target.shape[1], _TILE_ROWS if MANY_REGISTERS else 2
    for at in range(2 * (row & -LANES), stride, BLOCK):
        for top in range(row, row + _TILE_ROWS, step):
            left = place(top)
            first = second = third = fourth = filled(0j)
            for k in range(count):
                start = source.shape[1] * k + 2 * offset
                right = load_block(source, start + at)
                first = add_conjugate_product(first, broadcast(source, start + left), right)
                second = add_conjugate_product(second, broadcast(source, start + left + 1), right)
                if MANY_REGISTERS:
                    third = add_conjugate_product(third, broadcast(source, start + left + 2), right)
                    fourth = add_conjugate_product(fourth, broadcast(source, start + left + 3), right)
            _add_scaled(target, top * stride + at, scale, first)
            _add_scaled(target, (top + 1) * stride + at, scale, second)
            if MANY_REGISTERS:
                _add_scaled(target, (top + 2) * stride + at, scale, third)
                _add_scaled(target, (top + 3) * stride + at, scale, fourth)


@kernel
def add_gram(target: np.ndarray, source: np.ndarray, count: int, offset: int, scale: float) -> None:
    """target += scale A^H A, where A is the first `count` rows of `source`, from whole block `offset` on."""
    for row in range(0, len(target), _TILE_ROWS):
        _add_gram_rows(target, row, source, count, offset, scale)


@kernel
def _eliminate(matrix: np.ndarray, row: int, end: int) -> None:
    """Finish `row` of the factor, and take it out of the rows below it, up to `end`."""
    stride = matrix.shape[1]
    start, blocks = stride * row, range(2 * (row & -LANES), stride, BLOCK)
    scale = 1.0 / math.sqrt(cell(matrix, row, row).real)
    for at in blocks:
        store_block(matrix, start + at, scaled(load_block(matrix, start + at), scale))
    for below in range(row + 1, end):
        weight = filled(-cell(matrix, row, below))
        for at in blocks:
            rest, finished = load_block(matrix, stride * below + at), load_block(matrix, start + at)
            store_block(matrix, stride * below + at, add_conjugate_product(rest, weight, finished))


@kernel
def factorise(matrix: np.ndarray) -> bool:
    """Turn [Q B] into [U, U^-H B], where Q = U^H U. False if Q is not positive definite."""
    for first in range(0, len(matrix), _TILE_ROWS):
        _add_gram_rows(matrix, first, matrix, first, ZERO, -1.0)
        for row in range(first, first + _TILE_ROWS):
            if not 0.0 < cell(matrix, row, row).real < math.inf:
                return False
            _eliminate(matrix, row, first + _TILE_ROWS)
    return True


@kernel
def _row_times(left: np.ndarray, start: int, right: np.ndarray, first: int, end: int, at: int) -> Block:
    """The sum over k in [first, end) of entry k of the vector at `start`, times a block of right[k]."""
    ax = by = ay = bx = splat(0.0)
    for k in range(first, end):
        (a, b), (x, y) = broadcast(left, start + place(k)), load_block(right, right.shape[1] * k + at)
        ax, by, ay, bx = fma(a, x, ax), fma(b, y, by), fma(a, y, ay), fma(b, x, bx)
    return ax - by, ay + bx


@kernel
def multiply(
    left: np.ndarray, rows: int, offset: int, right: np.ndarray, product: np.ndarray, column: int
) -> None:
    """product[:rows, column:] = left[:rows, offset : offset + len(right)] @ right, at whole blocks."""
    for row in range(rows):
        for at in range(0, right.shape[1], BLOCK):
            block = _row_times(left, left.shape[1] * row + 2 * offset, right, ZERO, len(right), at)
            store_block(product, product.shape[1] * row + 2 * column + at, block)


@kernel
def back_substitute(factor: np.ndarray, columns: np.ndarray) -> None:
    """columns <- U^-1 columns."""
    size, stride = columns.shape
    for row in range(size - 1, -1, -1):
        scale = 1.0 / cell(factor, row, row).real
        for at in range(0, stride, BLOCK):
            solved = _row_times(factor, factor.shape[1] * row, columns, row + 1, size, at)
            rest = minus(load_block(columns, stride * row + at), solved)
            store_block(columns, stride * row + at, scaled(rest, scale))


@kernel
def _above_diagonal_times(matrix: np.ndarray, index: int, right: np.ndarray) -> Block:
    """The sum over k below `index` of conj(matrix[k, index]) * right[k], which is one block wide."""
    ax = by = ay = bx = splat(0.0)
    for k in range(index):
        (a, b), (x, y) = broadcast(matrix, matrix.shape[1] * k + place(index)), load_block(right, BLOCK * k)
        ax, by, ay, bx = fma(a, x, ax), fma(b, y, by), fma(a, y, ay), fnma(b, x, bx)
    return ax + by, ay + bx


@kernel
def whiten_product(factor: np.ndarray, hermitian: np.ndarray, right: np.ndarray, result: np.ndarray) -> None:
    """result = U^-H hermitian @ right, for a `right` one block wide."""
    for row in range(len(right)):
        real, imag = _row_times(hermitian, hermitian.shape[1] * row, right, row, len(right), ZERO)
        above = _above_diagonal_times(hermitian, row, right)
        rest = minus((real + above[0], imag + above[1]), _above_diagonal_times(factor, row, result))
        store_block(result, BLOCK * row, scaled(rest, 1.0 / cell(factor, row, row).real))
