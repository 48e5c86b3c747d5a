"""Where a stream of samples can go: bare to a file or a pipe, to GNU Radio, or into a SigMF recording."""

import os
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from blocks.radios.urls import is_url, parse_sink
from receiver.errors import InputError, RunError
from receiver.files.protection import Output, move_aside
from receiver.files.text import printable
from receiver.recordings.sigmf_writer import SigmfWriter, recording_outputs
from receiver.stream import Chunk, StreamInfo

_BARE_SUFFIXES = (".cf32", ".fc32", ".cfile")
# A receiver keeps its lock through a short gap that is filled. After a long one it must search anyway.
_LONGEST_FILL_SECONDS = 10.0
_FILL_SAMPLES = 1 << 16


class Sink(Protocol):
    warnings: list[str]

    def write(self, chunk: Chunk) -> None: ...

    def close(self) -> None: ...


def outputs_of(out: str) -> list[Output]:
    """The files that `open_sink` would write."""
    if is_url(out):
        parse_sink(out)
        return []
    return [Output("--out", out)] if _is_bare(out) else recording_outputs("--out", out)


def open_sink(out: str, info: StreamInfo, notes: dict[str, Any], overwrite: bool, can_wait: bool) -> Sink:
    """Opening a named pipe waits for its reader. With `can_wait`, so does GNU Radio's stream."""
    if is_url(out):
        return GnuRadioStream(out, info, can_wait)
    if _is_bare(out):
        return BareFile(out, info, overwrite)
    return SigmfWriter(out, info, notes=notes, overwrite=overwrite)


def _is_bare(out: str) -> bool:
    path = Path(out)
    is_device = os.access(path, os.F_OK) and not (path.is_file() or path.is_dir())
    return out in ("-", "/dev/stdout") or is_device or path.suffix.lower() in _BARE_SUFFIXES


class _BareStream:
    """complex64 with no indices, so a gap is filled with zeros to keep the samples after it in place."""

    def __init__(self, info: StreamInfo) -> None:
        self.warnings: list[str] = []
        self._info = info
        self._next = 0

    def write(self, chunk: Chunk) -> None:
        gap, self._next = chunk.first - self._next, chunk.first + len(chunk.samples)
        if gap > _LONGEST_FILL_SECONDS * self._info.sample_rate:
            self._warn(
                f"gaps of over {_LONGEST_FILL_SECONDS:g} s are left out; a SigMF output would mark them"
            )
        elif gap > 0:
            self._warn("the input has gaps, which are filled with zeros so that the timing holds")
            for start in range(0, gap, _FILL_SAMPLES):
                self._send(np.zeros((min(_FILL_SAMPLES, gap - start), self._info.channels), np.complex64))
        self._send(chunk.samples)

    def _warn(self, text: str) -> None:
        self.warnings += {text} - set(self.warnings)

    def _send(self, samples: np.ndarray) -> None:
        raise NotImplementedError


class BareFile(_BareStream):
    def __init__(self, out: str, info: StreamInfo, overwrite: bool) -> None:
        super().__init__(info)
        path, is_standard = Path(out), out in ("-", "/dev/stdout")
        self._name, self._bytes = "standard output" if is_standard else printable(out), 0
        if is_standard and os.isatty(1):
            raise InputError("--out - would print samples on the terminal; pipe them into a program")
        if not (is_standard or overwrite) and path.is_file() and path.stat().st_size:
            (moved,) = move_aside([path])
            self._warn(
                f"the earlier recording of that name is now {printable(moved)}; --overwrite replaces it"
            )
        try:
            self._file = open(1 if is_standard else path, "wb", 0, closefd=not is_standard)  # noqa: SIM115
        except OSError as error:
            raise InputError(f"cannot write {self._name}: {error.strerror}") from None

    def close(self) -> None:
        self._file.close()

    def _send(self, samples: np.ndarray) -> None:
        data = np.ascontiguousarray(samples, "<c8").reshape(-1).view(np.uint8).data
        try:
            while data:
                written = self._file.write(data)
                data, self._bytes = data[written:], self._bytes + written
        except OSError as error:
            count = self._bytes // (8 * self._info.channels)
            if isinstance(error, BrokenPipeError):
                raise RunError(
                    f"the reader of {self._name} closed the pipe after {count:,} samples"
                ) from None
            raise RunError(
                f"cannot write {self._name}: {error.strerror}; the {count:,} samples so far are kept"
            ) from None


class GnuRadioStream(_BareStream):
    """`unheard` counts the samples that no reader took, which only a source that cannot wait gives up."""

    def __init__(self, url: str, info: StreamInfo, can_wait: bool) -> None:
        from blocks.radios.gnuradio_sink import EstimateSink

        super().__init__(info)
        self._sink = EstimateSink(url, "sample", waits=can_wait)
        self._count = 0

    @property
    def unheard(self) -> int:
        return self._sink.lost

    def close(self) -> None:
        self._sink.close()

    def _send(self, samples: np.ndarray) -> None:
        self._sink.send(self._count, samples)
        self._count += len(samples)
