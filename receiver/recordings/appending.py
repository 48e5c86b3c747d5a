"""Output files that grow as a run goes on, and are whole at every moment."""

import contextlib
from pathlib import Path

import numpy as np

from receiver.errors import InputError, RunError

_NPY_HEADER_BYTES = 128


class _GrowingFile:
    """`keep` reopens the file with that many items, as when a run is resumed from a checkpoint."""

    _header_bytes = 0
    _item_bytes = 1

    def __init__(self, path: str | Path, keep: int = 0) -> None:
        self.count = keep
        self._path = path
        try:
            self._file = Path(path).open("r+b" if keep else "wb", buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        if keep and Path(path).is_file():
            self._file.truncate(self._size)
        self._append(b"")

    def close(self) -> None:
        self._file.close()

    @property
    def _size(self) -> int:
        return self._header_bytes + self.count * self._item_bytes

    def _header(self) -> bytes:
        return b""

    def _append(self, data: bytes) -> None:
        try:
            self._write_at(self._size, data)
            self.count += len(data) // self._item_bytes
            self._write_at(0, self._header())
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            raise RunError(
                f"cannot write {self._path}: {error.strerror}; the {self.count} values so far are kept"
            ) from None

    def _write_at(self, offset: int, data: bytes) -> None:
        if data and self._file.seekable():
            self._file.seek(offset)
        while data:
            data = data[self._file.write(data) :]


class EstimateFile(_GrowingFile):
    """A one-dimensional complex128 `.npy` file."""

    _header_bytes = _NPY_HEADER_BYTES
    _item_bytes = 16

    def write(self, estimates: np.ndarray) -> None:
        self._append(estimates.astype("<c16", copy=False).tobytes())

    def _header(self) -> bytes:
        lead = np.lib.format.magic(1, 0) + (_NPY_HEADER_BYTES - 10).to_bytes(2, "little")
        fields = f"{{'descr': '<c16', 'fortran_order': False, 'shape': ({self.count},), }}"
        return (lead + fields.encode()).ljust(_NPY_HEADER_BYTES - 1) + b"\n"


class BitFile(_GrowingFile):
    """Text: one character, 0 or 1, for each bit."""

    def write(self, bits: np.ndarray) -> None:
        self._append((bits.astype(np.uint8) + np.uint8(ord("0"))).tobytes())
