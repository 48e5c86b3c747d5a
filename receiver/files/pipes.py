"""Outputs that a reader takes as they are written: named pipes and standard output."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stdout
from pathlib import Path
from typing import Protocol

from receiver.errors import InputError, RunError
from receiver.files.text import printable

_STANDARD_OUTPUT = ("-", "/dev/stdout", "/dev/fd/1", "/proc/self/fd/1")
_real_standard_output = [1]


def is_standard_output(name: object) -> bool:
    return str(name) in _STANDARD_OUTPUT


def has_reader(name: str | Path) -> bool:
    return is_standard_output(name) or Path(name).is_fifo()


@contextmanager
def standard_output_kept_for(*outputs: str | None) -> Iterator[None]:
    """If one of `outputs` is standard output, all that is printed meanwhile goes to standard error.

    That includes what a plug-in, a C library or a child process prints, so enter before any is loaded.
    """
    if not any(map(is_standard_output, outputs)):
        yield
        return
    try:
        _real_standard_output.append(os.dup(1))
    except OSError:
        raise InputError("standard output is closed, so nothing can be written to it") from None
    sys.stdout.flush()
    os.dup2(2, 1)
    try:
        with redirect_stdout(sys.stderr):
            yield
    finally:
        _flush_buffers()
        os.dup2(_real_standard_output[-1], 1)
        os.close(_real_standard_output.pop())


def standard_output() -> int:
    """Its descriptor, whether or not it is being kept for data."""
    return _real_standard_output[-1]


class ByteStream(Protocol):
    def write_at(self, offset: int, data: bytes) -> None:
        """Returns once the reader can have them. Bytes that it has had before are left out."""

    def close(self) -> None: ...


class Pipe:
    """A `ByteStream`. Opening a named pipe waits for its reader."""

    def __init__(self, name: str) -> None:
        is_standard, self._sent = is_standard_output(name), 0
        self._name = "standard output" if is_standard else printable(name)
        try:
            self._descriptor = os.dup(standard_output()) if is_standard else os.open(name, os.O_WRONLY)
        except OSError as error:
            raise RunError(f"cannot write {self._name}: {error.strerror}") from None

    def write_at(self, offset: int, data: bytes) -> None:
        if offset > self._sent:
            raise RunError(f"{self._name} has missed {offset - self._sent:,} bytes")
        try:
            while self._sent < offset + len(data):
                self._sent += os.write(self._descriptor, memoryview(data)[self._sent - offset :])
        except BrokenPipeError:
            raise RunError(f"the reader of {self._name} closed the pipe") from None
        except OSError as error:
            raise RunError(f"cannot write {self._name}: {error.strerror}") from None

    def close(self) -> None:
        os.close(self._descriptor)


def _flush_buffers() -> None:
    """What `printf` holds back would otherwise follow the data, when the process exits."""
    if sys.__stdout__ is not None and not sys.__stdout__.closed:
        sys.__stdout__.flush()
    if os.name == "posix":
        import ctypes

        ctypes.CDLL(None).fflush(None)
