"""A file on disk, which is inflated as it is read if it is compressed."""

import bz2
import gzip
import lzma
import sys
import zlib
from collections.abc import Callable
from contextlib import suppress
from functools import cached_property
from pathlib import Path
from typing import IO, Any, NamedTuple

from receiver.files.text import printable
from receiver.recordings.tracks import open_binary

if sys.version_info >= (3, 14):
    from compression import zstd
else:
    from backports import zstd

DAMAGED_COMPRESSION = (OSError, EOFError, zlib.error, lzma.LZMAError, zstd.ZstdError)
HEAD_BYTES = 4096


class Compression(NamedTuple):
    name: str
    marks: tuple[bytes, ...]
    suffixes: tuple[str, ...]
    open: Callable[[Path], Any]


def _open_zstd(path: Path) -> Any:
    """With room for the window of `zstd --long`, which the library refuses unless it is told."""
    window = zstd.DecompressionParameter.window_log_max
    return zstd.open(path, options={window: window.bounds()[1]})


COMPRESSIONS = (
    Compression("gzip", (b"\x1f\x8b\x08",), (".gz", ".tgz"), gzip.open),
    Compression("xz", (b"\xfd7zXZ",), (".xz",), lzma.open),
    Compression("bzip2", (b"BZh",), (".bz2",), bz2.open),
    # The parallel compressor, pzstd, opens with a frame to be skipped.
    Compression("zstd", (b"\x28\xb5\x2f\xfd", b"\x50\x2a\x4d\x18"), (".zst", ".zstd"), _open_zstd),
)
COMPRESSED_SUFFIXES = tuple(suffix for compression in COMPRESSIONS for suffix in compression.suffixes)


class StoredFile:
    """`head`, `size` and `open` give the inflated content. `plain_path` lacks a suffix such as `.zst`."""

    def __init__(self, path: Path) -> None:
        self.path = self.plain_path = path
        self.name = printable(path)
        self.compression: Compression | None = None
        self.warnings: list[str] = []
        with open_binary(path) as file:
            self.head = file.read(HEAD_BYTES)
        for compression in COMPRESSIONS:
            if self.head.startswith(compression.marks):
                self._try(compression)

    def _try(self, compression: Compression) -> None:
        named, head = self.path.suffix.lower() in compression.suffixes, b""
        try:
            with compression.open(self.path) as file:
                while len(head) < HEAD_BYTES and (more := file.read1(HEAD_BYTES - len(head))):
                    head += more
        except DAMAGED_COMPRESSION:
            if not head and named:
                raise
        # Samples may imitate a mark of three bytes, but they do not go on to inflate.
        if head or named:
            self.compression, self.head = compression, head
            self.plain_path = self.path.with_suffix("") if named else self.path

    def open(self) -> IO[bytes]:
        return self.compression.open(self.path) if self.compression else open_binary(self.path)

    @cached_property
    def size(self) -> int:
        """A compressed file is inflated once to learn this, since not every kind states it."""
        if self.compression is None:
            return self.path.stat().st_size
        size = 0
        with self.compression.open(self.path) as file, suppress(EOFError):
            while data := file.read1(1 << 20):
                size += len(data)
            return size
        self.warnings.append(f"{self.name} is cut short within its compressed data; it plays up to the cut")
        return size
