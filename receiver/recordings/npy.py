"""NumPy's .npy and .npz files, read in chunks and never unpickled."""

import math
import tokenize
import warnings
from typing import IO, NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.recordings.folders import Folder
from receiver.recordings.matrices import MatrixTrack, choose_variable, is_fact, is_numeric, matrix_recording
from receiver.recordings.options import SourceOptions
from receiver.recordings.recording import Recording, short_text
from receiver.recordings.tracks import read_bytes, whole_span

NPY_SIGNATURE = b"\x93NUMPY"
_LONGEST_HEADER = 10_000


class NpyHeader(NamedTuple):
    shape: tuple[int, ...]
    fortran: bool
    dtype: np.dtype
    offset: int


def read_npy_header(file: IO[bytes], name: str) -> NpyHeader:
    opening = file.read(12)
    if len(opening) < 12 or not opening.startswith(NPY_SIGNATURE):
        raise InputError(f"{name} is not a .npy file")
    first_version = opening[6] == 1
    if int.from_bytes(opening[8 : 10 if first_version else 12], "little") > _LONGEST_HEADER:
        raise InputError(f"{name} has a header over the limit of {_LONGEST_HEADER} bytes")
    file.seek(8)
    read = np.lib.format.read_array_header_1_0 if first_version else np.lib.format.read_array_header_2_0
    try:
        with warnings.catch_warnings(action="ignore"):
            shape, fortran, dtype = read(file)
    except (ValueError, TypeError, SyntaxError, RecursionError, tokenize.TokenError) as error:
        raise InputError(f"{name} has a damaged header: {short_text(error)}") from None
    if min(shape, default=0) < 0:
        raise InputError(f"{name} has a damaged header: its shape is {shape}")
    return NpyHeader(shape, fortran, dtype, file.tell())


def check_numeric(header: NpyHeader, name: str) -> None:
    if header.dtype.hasobject:
        raise InputError(
            f"{name} holds pickled Python objects, which are never loaded; save an array of numbers"
        )
    if not is_numeric(header.dtype):
        raise InputError(f"{name} holds {short_text(header.dtype)} values, not numbers")


class _StoredArray:
    """Cuts ranges out of the array in a file. Each row has its own handle, so a zip is read forwards only."""

    def __init__(self, folder: Folder, member: str, header: NpyHeader) -> None:
        self._folder, self._member, self._header = folder, member, header
        self._shape = header.shape[::-1] if header.fortran else header.shape
        self._files: dict[int, IO[bytes]] = {}

    def _sides(self, axis: int) -> tuple[int, int, int]:
        """The stored axis, the rows before it, and the bytes of one step along it."""
        axis = len(self._shape) - 1 - axis if self._header.fortran else axis
        return (
            axis,
            math.prod(self._shape[:axis]),
            math.prod(self._shape[axis + 1 :]) * self._header.dtype.itemsize,
        )

    def steps_within(self, axis: int, size: int) -> int:
        """How much of `axis` a file of `size` bytes holds for every row."""
        axis, rows, step = self._sides(axis)
        return max(
            0, min(self._shape[axis], (size - self._header.offset) // step - (rows - 1) * self._shape[axis])
        )

    def fetch(self, axis: int, first: int, count: int) -> np.ndarray:
        axis, rows, step = self._sides(axis)
        parts = []
        for row in range(rows):
            if row not in self._files:
                self._files[row] = self._folder.open(self._member).file
            offset = self._header.offset + (row * self._shape[axis] + first) * step
            parts.append(read_bytes(self._files[row], offset, count * step))
        data = np.concatenate(parts) if rows > 1 else parts[0]
        block = data.view(self._header.dtype).reshape(*self._shape[:axis], count, *self._shape[axis + 1 :])
        return block.T if self._header.fortran else block

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def _header_of(folder: Folder, member: str) -> tuple[NpyHeader, int]:
    file, _, size = folder.open(member)
    with file:
        return read_npy_header(file, folder.label(member)), size


def open_npy(
    folder: Folder, member: str, options: SourceOptions, scalars: dict[str, float] | None = None
) -> Recording:
    name = folder.label(member)
    header, size = _header_of(folder, member)
    check_numeric(header, name)
    stored = _StoredArray(folder, member, header)
    track = MatrixTrack(name, header.shape, header.dtype, stored.fetch, stored.close, options)
    recording = matrix_recording(name, "NumPy", header.dtype, track, scalars or {})
    promised, present = header.shape[track.axis], stored.steps_within(track.axis, size)
    if present < promised:
        track.spans = whole_span(recording.samples * present // promised)
        recording.warnings.append(f"{name} is cut short of what its header says; it plays up to the cut")
    return recording


def open_npz(folder: Folder, name: str, choice: str | None, options: SourceOptions) -> Recording:
    members = [member for member in folder.names() if member.endswith(".npy")]
    headers = {member.removesuffix(".npy"): _header_of(folder, member)[0] for member in members}
    sizes = {key: math.prod(header.shape) for key, header in headers.items() if is_numeric(header.dtype)}
    scalars = {}
    for key, header in headers.items():
        if sizes.get(key) == 1 and is_fact(key):
            with folder.open(key + ".npy").file as file:
                scalars[key] = read_bytes(file, header.offset, header.dtype.itemsize).view(header.dtype)[0]
    return open_npy(folder, choose_variable(name, sizes, choice) + ".npy", options, scalars)
