"""Output files that grow as a run goes on, and are whole at every moment."""

import contextlib
import os
import struct
from collections.abc import Iterable
from pathlib import Path

import numpy as np

from receiver.errors import InputError, RunError
from receiver.files.pipes import ByteStream

# Magic number (microseconds), version 2.4, two unused words, longest packet and link type.
_PCAP_HEADER, _PCAP_RECORD = struct.Struct("<IHHiIII"), struct.Struct("<IIII")


class DiskFile:
    """A `ByteStream` that keeps its first `size` bytes. A write that fails adds nothing to it."""

    def __init__(self, path: str | Path, size: int) -> None:
        self._path = path
        is_readable = os.access(path, os.R_OK) or not os.access(path, os.F_OK)
        mode = "r+b" if size else "w+b" if is_readable else "wb"
        try:
            self._file = Path(path).open(mode, buffering=0)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write {path}: {error.strerror}") from None
        if size and Path(path).is_file():
            if self._file.seek(0, os.SEEK_END) < size:
                self.close()
                raise RunError(f"cannot go on with {path}: something else has cut it short")
            self._file.truncate(size)
        self._size = size

    def write_at(self, offset: int, data: bytes) -> None:
        end = offset + len(data)
        try:
            if self._file.seekable():
                self._file.seek(offset)
            while data:
                data = data[self._file.write(data) :]
        except OSError as error:
            with contextlib.suppress(OSError):
                self._file.truncate(self._size)
            raise RunError(f"cannot write {self._path}: {error.strerror}") from None
        self._size = max(self._size, end)

    def read_at(self, offset: int, size: int) -> bytes:
        """Fewer bytes where the file ends, and none from a device."""
        if not self._file.seekable():
            return b""
        self._file.seek(offset)
        return self._file.read(size)

    def close(self) -> None:
        self._file.close()


class GrowingFile:
    """It holds `count` items in `size` bytes, which are more than 0 when a run is resumed."""

    items = "values"
    header_bytes = 0

    def __init__(self, stream: ByteStream, size: int, count: int) -> None:
        self._stream, self.size, self.count = stream, size, count

    def close(self) -> None:
        self._stream.close()

    def _append(self, data: bytes, count: int) -> None:
        if not data:
            return
        try:
            self._stream.write_at(self.size, data)
        except RunError as error:
            kept = f"; the {self.count} {self.items} so far are kept"
            raise RunError(f"{error}{kept if isinstance(self._stream, DiskFile) else ''}") from None
        self.size, self.count = self.size + len(data), self.count + count


class EstimateFile(GrowingFile):
    """A complex128 `.npy` file: one-dimensional, or with a column for each of `users`."""

    header_bytes, dtype = 128, "<c16"

    def __init__(self, stream: ByteStream, size: int, count: int, users: int | None = None) -> None:
        super().__init__(stream, size or self.header_bytes, count)
        self._columns = users or ""
        self._write_header()

    def write(self, values: np.ndarray) -> None:
        self._append(values.astype(self.dtype, copy=False).tobytes(), len(values))
        self._write_header()

    def write_column(self, column: int, row: int, values: np.ndarray) -> None:
        """Fill a column from `row` on. The other columns keep what they have, or else get zeros."""
        assert isinstance(self._stream, DiskFile), "a .npy file is never a pipe"
        rows = np.zeros((len(values), int(self._columns)), self.dtype)
        offset = self.header_bytes + row * rows[0].nbytes
        held = np.frombuffer(self._stream.read_at(offset, rows.nbytes), self.dtype)
        rows.reshape(-1)[: len(held)] = held
        rows[:, column] = values
        self._stream.write_at(offset, rows.tobytes())
        self.size, self.count = max(self.size, offset + rows.nbytes), max(self.count, row + len(rows))
        self._write_header()

    def _write_header(self) -> None:
        lead = np.lib.format.magic(1, 0) + (self.header_bytes - 10).to_bytes(2, "little")
        shape = f"({self.count},{self._columns})"
        fields = f"{{'descr': '{self.dtype}', 'fortran_order': False, 'shape': {shape}, }}"
        self._stream.write_at(0, (lead + fields.encode()).ljust(self.header_bytes - 1) + b"\n")


class LlrFile(EstimateFile):
    """A one-dimensional float32 `.npy` file."""

    dtype = "<f4"


class BitFile(GrowingFile):
    """Text: one character, 0 or 1, for each bit."""

    def write(self, bits: np.ndarray) -> None:
        self._append((bits.astype(np.uint8) + np.uint8(ord("0"))).tobytes(), bits.size)


class PacketFile(GrowingFile):
    """Classic little-endian pcap."""

    items, header_bytes = "packets", _PCAP_HEADER.size

    def __init__(self, stream: ByteStream, size: int, count: int, link_type: int) -> None:
        super().__init__(stream, size, count)
        if not size:
            self._append(_PCAP_HEADER.pack(0xA1B2C3D4, 2, 4, 0, 0, 65535, link_type), 0)

    def write(self, seconds: float, data: bytes) -> None:
        """`seconds` counts from 1970."""
        whole, microseconds = divmod(max(0, round(seconds * 1e6)), 10**6)
        self._append(_PCAP_RECORD.pack(whole % 2**32, microseconds, len(data), len(data)) + data, 1)


class RecordFile(GrowingFile):
    """Text: one JSON object a line."""

    items = "records"

    def write(self, lines: Iterable[str]) -> None:
        for line in lines:
            self._append(f"{line}\n".encode(), 1)


class TextFile(GrowingFile):
    """Text that is given in whole records."""

    items = "records"

    def write(self, text: str, overwrites: bool = False) -> None:
        self.size = 0 if overwrites and isinstance(self._stream, DiskFile) else self.size
        self._append(text.encode(), 1)
