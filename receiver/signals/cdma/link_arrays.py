"""The tables of a link file: inline, .npy or CSV, as people write them."""

import math
import re
from pathlib import Path
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.files.bit_strings import parse_bit_strings
from receiver.files.complex_parts import column_names, pair_parts
from receiver.files.tables import Table, parse_number, parse_table
from receiver.files.text import check_file, printable, read_text
from receiver.limits import MAX_TRAINING_VALUES, check_range
from receiver.recordings.formats.npy import NPY_SIGNATURE, check_numeric, read_npy_header
from receiver.recordings.tracks import open_binary

_PARTS = (("re", "im"), ("real", "imag"), ("i", "q"))
_CHIP_KEYS = ("codes", "scrambling")


def load_array(key: str, given: Any, folder: Path) -> np.ndarray:
    """A table of float64 or complex128; a flat list is one column."""
    if _are_bit_strings(given):
        array = _from_text(key, "\n".join(map(str, given)), key)
    elif isinstance(given, list):
        array = _inline(key, given)
    elif not isinstance(given, str) or not given.strip():
        raise InputError(f"{key} must be a list of rows or the name of a .npy or CSV file, not {given!r:.60}")
    elif "\n" in given:
        array = _from_text(key, given, key)
    else:
        array = _from_file(key, folder / given.strip().replace("\\", "/"))
    if array.ndim == 3 and array.shape[2] == 2 and array.dtype.kind != "c":
        array = array[..., 0] + 1j * array[..., 1]
    if array.ndim not in (1, 2) or not array.size:
        raise InputError(f"{key} must be a table of numbers, but its shape is {array.shape}")
    if not np.isfinite(array).all():
        raise InputError(f"{key} holds values that are not finite")
    array = array.reshape(len(array), -1)
    return np.ascontiguousarray(array, np.complex128 if array.dtype.kind == "c" else np.float64)


def tidy_codes(codes: np.ndarray, training: np.ndarray) -> np.ndarray:
    """(K, N). A single column is one code, and codes of bits become chips: 0 is +1 and 1 is -1."""
    if codes.shape[1] == 1 and training.shape[1] != len(codes):
        codes = np.ascontiguousarray(codes.T)
    return _chips("codes", codes)


def tidy_scrambling(scrambling: np.ndarray, users: int) -> np.ndarray:
    """(users or 1, any). It may have been written with a column for each user."""
    if len(scrambling) not in (1, users) and scrambling.shape[1] in (1, users):
        scrambling = np.ascontiguousarray(scrambling.T)
    chips = _chips("scrambling", scrambling)
    return chips.astype(np.complex64 if chips.dtype.kind == "c" else np.float32)


def _chips(key: str, chips: np.ndarray) -> np.ndarray:
    if not chips.imag.any():
        chips = chips.real.copy()
        if chips.min() >= 0 and chips.max() > 3 and len(np.unique(chips)) > 1:
            raise InputError(
                f"{key} holds no negative chip, and values up to {chips.max():g}; write chips as 1 or -1, "
                "or each code as a string of bits"
            )
    return 1 - 2 * chips if np.array_equal(np.unique(chips), [0, 1]) else chips


def tidy_symbols(key: str, symbols: np.ndarray, users: int) -> np.ndarray:
    """(n, users) complex128. One column is the wanted user's; symbols such as 1+1j get unit energy."""
    given = symbols.shape
    if given[1] > users and given[0] in (1, users):
        symbols = symbols.T
    if symbols.shape[1] not in (1, users):
        raise InputError(
            f"{key} has shape {given}, but there are {users} codes; `codes` has a row for each user, "
            f"and `{key}` a column for each user, or one column for the wanted user alone"
        )
    check_range(f"the number of {key} values", len(symbols) * users, MAX_TRAINING_VALUES)
    wanted = np.unique(symbols[:, 0])
    if len(wanted) > 1 and wanted[0] == 0 and np.isin(wanted, range(4)).all():
        raise InputError(f"{key} holds bits or labels; write symbols such as -1 or 1+1j, and 0 where unknown")
    tidy = np.zeros((len(symbols), users), np.complex128)
    tidy[:, : symbols.shape[1]] = symbols
    sizes = np.abs(tidy[tidy != 0])
    if sizes.size and sizes.max() < 1.02 * sizes.min() and np.abs(sizes - 1).max() > 1e-6:
        tidy[tidy != 0] /= sizes
    return tidy


def _are_bit_strings(given: Any) -> bool:
    pattern = r"(0b)?[01 ]{3,}|[-+ ]{3,}"
    return isinstance(given, list) and bool(given) and all(re.fullmatch(pattern, str(row)) for row in given)


def _inline(key: str, given: list[Any]) -> np.ndarray:
    def convert(value: Any, depth: int) -> Any:
        if isinstance(value, list) and depth < 3:
            return [convert(item, depth + 1) for item in value]
        names = next((pair for pair in _PARTS if isinstance(value, dict) and set(value) == set(pair)), None)
        if names:
            return convert(value[names[0]], 3) + 1j * convert(value[names[1]], 3)
        number = parse_number(str(value))
        if number is None:
            raise InputError(f'{key}: {value!r:.60} is not a number such as -1, 0.5 or "1+2j"')
        return number

    rows = convert(given, 0)
    try:
        array = np.array(rows, np.complex128)
    except ValueError:
        raise InputError(f"the rows of {key} must be equally long") from None
    return array if array.imag.any() else array.real


def _from_file(key: str, path: Path) -> np.ndarray:
    check_file(path)
    name = printable(path)
    with open_binary(path) as file:
        if path.suffix.lower() != ".npy" and file.read(6) != NPY_SIGNATURE:
            return _from_text(key, read_text(path), name)
        file.seek(0)
        header = read_npy_header(file, name)
        if header.dtype.kind != "b":
            check_numeric(header, name)
        count = math.prod(header.shape)
        check_range(f"{name}: the number of values", count, MAX_TRAINING_VALUES)
        data = file.read(count * header.dtype.itemsize)
    if header.dtype.names or len(data) < count * header.dtype.itemsize:
        raise InputError(f"{name} is cut short, or is not a plain array")
    return np.frombuffer(data, header.dtype).reshape(header.shape, order="F" if header.fortran else "C")


def _from_text(key: str, text: str, name: str) -> np.ndarray:
    bits = parse_bit_strings(text, name)
    return _from_table(key, parse_table(text, name), name) if bits is None else bits


def _from_table(key: str, table: Table, name: str) -> np.ndarray:
    values, width = table.values, table.values.shape[1]
    # pandas heads unnamed columns 0, 1, 2, ...
    if (
        not table.header
        and len(values) > 1
        and values[0].tolist() in (list(range(width)), list(range(1, width + 1)))
    ):
        if width > 2:
            return _from_table(key, Table([f"column {place}" for place in range(width)], values[1:]), name)
        if key not in _CHIP_KEYS and values[0, 0] == 0 and values[1:, 0].all():
            raise InputError(
                f"{name}: the first row may be column numbers or an unknown symbol; delete it, "
                "or put a row of column names above it"
            )
    names = column_names(table, name)
    if _numbers_rows(key, values):
        values, names, width = values[:, 1:], names[1:], width - 1
    if pairs := pair_parts(names):
        if 2 * len(pairs) < width:
            spare = next(cell for place, cell in enumerate(names) if not any(place in pair for pair in pairs))
            raise InputError(f"{name}: the column {spare[:40]!r} is not one of a pair such as I and Q")
        real, imaginary = np.array(pairs).T
        return values[:, real] + 1j * values[:, imaginary]
    numbered = [found for cell in names if (found := re.fullmatch(r"(\D*)(\d{1,9})", cell))]
    if len(numbered) == width and len({found[1] for found in numbered}) == 1:
        return values[:, np.argsort([int(found[2]) for found in numbered], kind="stable")]
    return values


def _numbers_rows(key: str, values: np.ndarray) -> bool:
    """Whether the first column is of rising whole numbers that cannot be chips or symbols like the rest."""
    first, rest = values[:, 0], values[:, 1:]
    whole = (first == np.abs(first).round()).all()
    if not rest.size or not whole or not (np.diff(first.real) > 0).all():
        return False
    if len(first) > 3 and (np.diff(first.real) == 1).all():
        return True
    sizes = np.abs(rest[rest != 0])
    if not sizes.size or sizes.max() > 1.02 * sizes.min():
        return False
    # In training, 0 is an unknown symbol; in codes it is a bit, if the other chips are bits too.
    zero_is_no_chip = key in _CHIP_KEYS and len(first) > 1 and (rest.real < 0).any() and rest.all()
    return bool(first.real.max() > max(1, 1.02 * sizes.max()) or (zero_is_no_chip and first[0] == 0))
