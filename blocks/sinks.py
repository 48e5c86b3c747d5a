"""Where a stream of samples can go: bare to a file or a pipe, to GNU Radio, or into a SigMF recording."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from blocks.radios.urls import is_url, parse_sink
from receiver.errors import InputError, RunError
from receiver.files.earlier import move_aside, moved_warning
from receiver.files.pipes import is_standard_output, standard_output
from receiver.files.protection import Output
from receiver.files.text import printable
from receiver.recordings.sigmf_writer import SigmfWriter, recording_outputs
from receiver.stream import Chunk, StreamInfo

_BARE_SUFFIXES = (".cf32", ".fc32", ".cfile")
# A receiver keeps its lock through a short gap that is filled. After a long one it must search anyway.
_LONGEST_FILL_SECONDS = 10.0
_FILL_SAMPLES = 1 << 16
# Zeros that pass both of these are more likely a broken counter than an outage.
_MOST_FILL_BYTES, _MOST_ZEROS_A_SAMPLE = 1 << 30, 100


class Sink(Protocol):
    """`samples` counts those that have been written, also when a write fails half-way."""

    warnings: list[str]
    samples: int

    def write(self, chunk: Chunk, centre_hz: float | None = None) -> None: ...

    def close(self) -> None: ...


def outputs_of(out: str) -> list[Output]:
    """The files that `open_sink` would write."""
    if is_url(out):
        parse_sink(out)
        return []
    return [Output("--out", out)] if _is_bare(out) else recording_outputs("--out", out)


def check_gaps(out: str, info: StreamInfo, spans: np.ndarray) -> None:
    """Refuse a recording that would come out as little but zeros. `spans` are `Playback.spans`."""
    if is_url(out) or _is_bare(out):
        gaps = spans[:, 0] - np.append(0, spans[:-1, 1])
        zeros = int(gaps[gaps <= _LONGEST_FILL_SECONDS * info.sample_rate].sum())
        if fault := _why_not_filled(zeros, int(np.diff(spans).sum()), info):
            raise InputError(fault)


def _why_not_filled(zeros: int, samples: int, info: StreamInfo) -> str | None:
    size = 8 * info.channels * zeros
    if size <= _MOST_FILL_BYTES or zeros <= _MOST_ZEROS_A_SAMPLE * samples:
        return None
    return (
        f"the gaps among the input's {samples:,} samples take {size / 1e9:,.1f} GB of zeros to fill; "
        "give --out a SigMF name, which marks each gap instead"
    )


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
    return is_standard_output(out) or is_device or path.suffix.lower() in _BARE_SUFFIXES


class _BareStream:
    """complex64 with no indices, so a gap is filled with `zeros` to keep the samples after it in place."""

    def __init__(self, info: StreamInfo) -> None:
        self.warnings: list[str] = []
        self.samples = self.zeros = 0
        self._info, self._centre_hz = info, info.centre_hz
        self._next = self._sent = 0
        self._is_checked = info.samples is not None  # A recording's gaps are all known at the start.

    def write(self, chunk: Chunk, centre_hz: float | None = None) -> None:
        gap, self._next = chunk.first - self._next, chunk.first + len(chunk.samples)
        if self._centre_hz and centre_hz not in (None, self._centre_hz):
            self._warn("the input is retuned, which bare samples cannot say; a SigMF output would")
        if gap > _LONGEST_FILL_SECONDS * self._info.sample_rate:
            self._warn(
                f"gaps of over {_LONGEST_FILL_SECONDS:g} s are left out; a SigMF output would mark them"
            )
        elif gap > 0:
            self._fill(gap)
        try:
            self._send(chunk.samples)
        finally:
            self.samples = self._sent - self.zeros

    def _fill(self, gap: int) -> None:
        # A radio's first outage may be long beside the little that came before it.
        if (
            self.zeros
            and not self._is_checked
            and (fault := _why_not_filled(self.zeros + gap, self.samples, self._info))
        ):
            raise RunError(fault)
        self._warn("the input has gaps, which are filled with zeros so that the timing holds")
        try:
            for start in range(0, gap, _FILL_SAMPLES):
                self._send(np.zeros((min(_FILL_SAMPLES, gap - start), self._info.channels), np.complex64))
        finally:
            self.zeros = self._sent - self.samples

    def _warn(self, text: str) -> None:
        self.warnings += {text} - set(self.warnings)

    def _send(self, samples: np.ndarray) -> None:
        """Write them, and count in `_sent` those that went."""
        raise NotImplementedError


class BareFile(_BareStream):
    def __init__(self, out: str, info: StreamInfo, overwrite: bool) -> None:
        super().__init__(info)
        path, is_standard = Path(out), is_standard_output(out)
        self._name, self._bytes = "standard output" if is_standard else printable(out), 0
        if is_standard and os.isatty(standard_output()):
            raise InputError("--out - would print samples on the terminal; pipe them into a program")
        if not (is_standard or overwrite) and path.is_file() and path.stat().st_size:
            self._warn(moved_warning("recording", *move_aside([path])))
        try:
            self._file = open(os.dup(standard_output()) if is_standard else path, "wb", 0)  # noqa: SIM115, PTH123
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
            count, spare = divmod(self._bytes, 8 * self._info.channels)
            with suppress(OSError):
                self._file.truncate(self._file.tell() - spare)
            if isinstance(error, BrokenPipeError):
                raise RunError(
                    f"the reader of {self._name} closed the pipe after {count:,} samples"
                ) from None
            raise RunError(
                f"cannot write {self._name}: {error.strerror}; the {count:,} samples so far are kept"
            ) from None
        finally:
            self._sent = self._bytes // (8 * self._info.channels)


class GnuRadioStream(_BareStream):
    """`unheard` counts the samples that no reader took, which only a source that cannot wait gives up."""

    def __init__(self, url: str, info: StreamInfo, can_wait: bool) -> None:
        from blocks.radios.gnuradio_sink import EstimateSink

        super().__init__(info)
        self._sink = EstimateSink(url, "sample", waits=can_wait)

    @property
    def unheard(self) -> int:
        return self._sink.lost

    def close(self) -> None:
        self._sink.close()

    def _send(self, samples: np.ndarray) -> None:
        self._sink.send(self._sent, samples)
        self._sent += len(samples)
