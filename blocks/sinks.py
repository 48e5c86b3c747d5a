"""Where a stream of samples can go: bare to a file or a pipe, to a socket, or into a SigMF recording."""

import os
from contextlib import suppress
from pathlib import Path
from typing import Any, Protocol

import numpy as np

from blocks.radios.rtl_tcp_server import RtlTcpServer
from blocks.radios.urls import is_rtl_tcp, is_url, parse_rtl_tcp_server, parse_sink
from receiver.errors import InputError, RunError
from receiver.files.earlier import move_aside, moved_warning
from receiver.files.pipes import is_standard_output, standard_output
from receiver.files.protection import Output
from receiver.files.text import printable
from receiver.recordings.encoding import OUT_FORMATS, Encoder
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

    @property
    def samples(self) -> int: ...

    def write(self, chunk: Chunk, centre_hz: float | None = None) -> None: ...

    def close(self) -> None: ...


def outputs_of(out: str, out_format: str | None = None) -> list[Output]:
    """The files that `open_sink` would write."""
    if is_url(out):
        (parse_rtl_tcp_server if is_rtl_tcp(out) else parse_sink)(out)
        if out_format not in (None, carried := "cu8" if is_rtl_tcp(out) else "cf32"):
            raise InputError(f"--out-format {out_format}: {printable(out)} always carries {carried}")
        return []
    if out_format and Path(out).suffix.lower().startswith(".sigmf"):
        raise InputError(
            f"--out-format {out_format} writes no metadata, so {printable(out)} would not be SigMF"
        )
    return [Output("--out", out)] if out_format or _is_bare(out) else recording_outputs("--out", out)


def format_advice(out: str, out_format: str | None) -> str | None:
    """What to tell a user whose `out` is named as if it held something else."""
    named = Path(out).suffix.lower()[1:]
    if is_url(out) or named not in OUT_FORMATS or named == (out_format or "cf32"):
        return None
    if out_format:
        return f"{printable(out)} holds {out_format}, whatever its name says"
    written = "gets cf32" if _is_bare(out) else "is written as a SigMF recording of cf32"
    return f"{printable(out)} {written}; give --out-format {named} for that format, under exactly that name"


def check_gaps(out: str, info: StreamInfo, spans: np.ndarray, out_format: str | None = None) -> None:
    """Refuse a recording that would come out as little but zeros. `spans` are `Playback.spans`."""
    if out_format or is_url(out) or _is_bare(out):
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


def open_sink(
    out: str,
    info: StreamInfo,
    notes: dict[str, Any],
    overwrite: bool,
    can_wait: bool,
    out_format: str | None = None,
) -> Sink:
    """Opening a named pipe waits for its reader. With `can_wait`, so do the streams."""
    if is_rtl_tcp(out):
        return RtlTcpStream(out, info, can_wait)
    if is_url(out):
        return GnuRadioStream(out, info, can_wait)
    if out_format or _is_bare(out):
        return BareFile(out, info, overwrite, out_format or "cf32")
    return SigmfWriter(out, info, notes=notes, overwrite=overwrite)


def _is_bare(out: str) -> bool:
    path = Path(out)
    is_device = os.access(path, os.F_OK) and not (path.is_file() or path.is_dir())
    return is_standard_output(out) or is_device or path.suffix.lower() in _BARE_SUFFIXES


class _BareStream:
    """Samples with no indices, so a gap is filled with `zeros` to keep the samples after it in place."""

    def __init__(self, info: StreamInfo) -> None:
        self.warnings: list[str] = []
        # Where the fills lie that have not all been sent, and the zeros in those before them.
        self._fills: list[tuple[int, int]] = []
        self._earlier_zeros = self._given = 0
        self._info, self._centre_hz = info, info.centre_hz
        self._next = self._sent = 0
        self._is_checked = info.samples is not None  # A recording's gaps are all known at the start.

    @property
    def zeros(self) -> int:
        return self._earlier_zeros + sum(min(max(self._sent - start, 0), gap) for start, gap in self._fills)

    @property
    def samples(self) -> int:
        return self._sent - self.zeros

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
        self._given += len(chunk.samples)
        self._send(chunk.samples)

    def _fill(self, gap: int) -> None:
        # A radio's first outage may be long beside the little that came before it.
        if (
            self.zeros
            and not self._is_checked
            and (fault := _why_not_filled(self.zeros + gap, self.samples, self._info))
        ):
            raise RunError(fault)
        self._warn("the input has gaps, which are filled with zeros so that the timing holds")
        while self._fills and sum(self._fills[0]) <= self._sent:
            self._earlier_zeros += self._fills.pop(0)[1]
        self._fills.append((self._given, gap))
        self._given += gap
        for start in range(0, gap, _FILL_SAMPLES):
            self._send(np.zeros((min(_FILL_SAMPLES, gap - start), self._info.channels), np.complex64))

    def _warn(self, text: str) -> None:
        self.warnings += {text} - set(self.warnings)

    def _send(self, samples: np.ndarray) -> None:
        """Write them, and count in `_sent` those that went."""
        raise NotImplementedError


class _EncodedStream(_BareStream):
    """`finish` writes what the `encoder` holds back."""

    def __init__(self, info: StreamInfo, out_format: str) -> None:
        super().__init__(info)
        self.encoder = Encoder(out_format, info.sample_rate, info.channels)

    def finish(self) -> None:
        for data in self.encoder.finish():
            self._put(data)

    def _send(self, samples: np.ndarray) -> None:
        for data in self.encoder.encode(samples):
            self._put(data)
        if self.encoder.changes:
            self._warn(f"the level moved, so the scale of the {self.encoder.name} samples changes on the way")

    def _put(self, data: memoryview) -> None:
        raise NotImplementedError


class BareFile(_EncodedStream):
    def __init__(self, out: str, info: StreamInfo, overwrite: bool, out_format: str = "cf32") -> None:
        super().__init__(info, out_format)
        path, is_standard = Path(out), is_standard_output(out)
        self._name = "standard output" if is_standard else printable(out)
        if is_standard and os.isatty(standard_output()):
            raise InputError("--out - would print samples on the terminal; pipe them into a program")
        if not (is_standard or overwrite) and path.is_file() and path.stat().st_size:
            self._warn(moved_warning("recording", *move_aside([path])))
        try:
            self._file = open(os.dup(standard_output()) if is_standard else path, "wb", 0)  # noqa: SIM115, PTH123
        except OSError as error:
            raise InputError(f"cannot write {self._name}: {error.strerror}") from None

        header = self.encoder.header()
        self._bytes, self._is_own = -len(header), not is_standard and path.is_file()
        self._put(memoryview(header))

    def close(self) -> None:
        if self._is_own and not self._file.closed:
            with suppress(RunError, OSError):
                self.finish()
            with suppress(OSError):
                self._file.seek(0)
                self._file.write(self.encoder.header(self._sent))
        self._file.close()

    def _put(self, data: memoryview) -> None:
        try:
            while data:
                written = self._file.write(data)
                data, self._bytes = data[written:], self._bytes + written
        except OSError as error:
            count, spare = divmod(max(self._bytes, 0), self.encoder.sample_bytes)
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
            self._sent = max(self._bytes, 0) // self.encoder.sample_bytes


class RtlTcpStream(_EncodedStream):
    """`unheard` counts what a radio sent while no client was there."""

    def __init__(self, url: str, info: StreamInfo, can_wait: bool) -> None:
        if info.channels > 1:
            raise InputError(f"rtl_tcp carries one channel, not {info.channels}; leave clean.output at one")
        super().__init__(info, "cu8")
        centre_hz = info.centre_hz and info.centre_hz - info.if_hz
        self._server = RtlTcpServer(url, info.sample_rate, centre_hz, can_wait)

    @property
    def unheard(self) -> int:
        return self._server.unheard_bytes // 2

    def close(self) -> None:
        self._server.close()

    def _put(self, data: memoryview) -> None:
        self._server.send(data)
        self._sent += len(data) // 2
        for text in self._server.warnings:
            self._warn(text)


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
