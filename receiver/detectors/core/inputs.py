"""Check a detector's input, and put it in the one layout that the kernels are compiled for."""

import numpy as np

from receiver.errors import InputError
from receiver.link.shape import Link


def checked_vectors(r: object, link: Link) -> np.ndarray:
    """(n, JM) complex64 or complex128, copied only if need be."""
    vectors = checked_numbers(r, "r")
    if vectors.ndim != 2 or vectors.shape[1] != link.vector_length:
        raise InputError(
            f"r must have shape (n, {link.vector_length}), one row of {link.antennas} antennas "
            f"times {link.window} chips for each symbol, not {vectors.shape}"
        )
    return _plain(vectors, np.complex64 if vectors.dtype == np.complex64 else np.complex128)


def checked_known(known: object, count: int, link: Link, wanted: tuple[int, ...] = (0,)) -> np.ndarray:
    """(n, K) complex128. None means that nothing is known, and (n,) speaks for user 0 alone."""
    if known is None:
        return np.zeros((count, link.users), np.complex128)
    symbols = checked_numbers(known, "known")
    if symbols.shape == (count,):
        for user in filter(None, wanted):
            raise InputError(
                f"wanted user {user} has no training: known has one column, which is user 0's; "
                f"give it the shape ({count}, {link.users})"
            )
        symbols = np.pad(symbols[:, None], ((0, 0), (0, link.users - 1)))
    if symbols.shape != (count, link.users):
        raise InputError(
            f"known must have shape ({count}, {link.users}), a row for each vector "
            f"and a column for each user, not {symbols.shape}"
        )
    symbols = _plain(symbols, np.complex128)
    # The energy is quicker to find, and is finite unless a value is not, or is huge.
    if not (np.vdot(symbols, symbols).real < np.inf or np.isfinite(symbols).all()):
        raise InputError("known must be finite; use 0 where a symbol is unknown")
    return symbols


def checked_numbers(given: object, name: str) -> np.ndarray:
    try:
        array = np.asarray(given)
    except ValueError:
        raise InputError(f"the rows of {name} must all have the same length") from None
    if array.dtype.kind not in "iufc":
        raise InputError(f"{name} must hold numbers, not {array.dtype}")
    return array


def _plain(array: np.ndarray, dtype: type) -> np.ndarray:
    flags = array.flags
    if array.dtype == dtype and flags.c_contiguous and flags.aligned and flags.writeable:
        return array
    return np.array(array, dtype, order="C")
