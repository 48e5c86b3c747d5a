"""Bare samples from standard input or a named pipe."""

import os
import select
import stat
from collections.abc import Callable
from dataclasses import replace
from functools import partial
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable, unreadable
from receiver.recordings.formats.names import facts_in_name
from receiver.recordings.formats.sdrangel import is_sdrangel
from receiver.recordings.options import SourceOptions, missing_facts
from receiver.recordings.recording import cut_warning
from receiver.recordings.sample_types import PackedType, parse_format
from receiver.recordings.signatures import check_bare, text_encoding
from receiver.stream import Chunk, StreamInfo

_WAIT_SECONDS = 0.05
_MOST_BYTES = 1 << 24
# So much of the opening is looked at for a header or text.
_HEAD_BYTES = 512
# A few samples may happen to be printable.
_FEWEST_FOR_TEXT = 32


def is_pipe(spec: str) -> bool:
    try:
        mode = 0 if spec == "-" else Path(spec).stat().st_mode
    except (OSError, ValueError):
        return False
    return spec == "-" or stat.S_ISFIFO(mode) or stat.S_ISCHR(mode)


class PipeSource:
    """A `SampleSource`. Opening reads nothing, so one process can check the flags and another read."""

    seekable = False
    can_wait = True

    def __init__(self, spec: str, options: SourceOptions) -> None:
        self._spec, self._name = spec, "standard input" if spec == "-" else printable(spec)
        facts = facts_in_name(Path(spec).name, options.carrier_hz)
        stated, rate = options.format or facts.format, options.sample_rate or facts.sample_rate
        if not stated or not rate:
            flags = [flag for flag, value in (("format", stated), ("sample_rate", rate)) if not value]
            raise missing_facts(self._name, *flags)
        if options.loop:
            raise InputError(f"--loop needs a file; {self._name} cannot be read twice")
        sample_type, channels = parse_format(stated), options.channels or 1
        info = options.correct(
            StreamInfo(
                rate, channels, sample_type.real, options.if_hz or 0.0, facts.centre_hz, centre_is_tuning=True
            )
        )
        self.info = replace(info, start_time=info.start_time and info.start_time + options.start)
        self.warnings: list[str] = []
        # The pipe is read in records: `_samples` samples in `_size` bytes.
        self._decode: Callable[[np.ndarray], np.ndarray]
        if isinstance(sample_type, PackedType):
            unpacker = sample_type.unpacker(channels)
            self._size, self._samples, self._decode = unpacker.size, unpacker.samples, unpacker.unpack
        else:
            self._size, self._samples = sample_type.size * channels, 1
            self._decode = partial(sample_type.decode, channels=channels)
        records, self._samples_to_skip = divmod(round(min(options.start * rate, 2.0**62)), self._samples)
        self._skip = records * self._size
        self._descriptor: int | None = None
        self._held, self._next, self._seen = bytearray(), 0, 0
        self._decoded = np.empty((0, channels), np.complex64)

    def _open(self) -> int:
        if self._descriptor is None:
            try:
                # Without O_NONBLOCK, opening a named pipe would wait for its writer.
                flags = os.O_RDONLY | getattr(os, "O_NONBLOCK", 0)
                self._descriptor = os.dup(0) if self._spec == "-" else os.open(self._spec, flags)
            except OSError as error:
                raise unreadable(self._name, error) from None
            if os.isatty(self._descriptor):
                raise InputError(f"{self._name} is a terminal; pipe samples into the command")
        return self._descriptor

    def read(self, most: int) -> Chunk | None:
        if not len(self._decoded):
            records = -(-most // self._samples)
            if not self._fill(min(records * self._size, _MOST_BYTES)):
                return self._finish()
            size = min(records, len(self._held) // self._size) * self._size
            taken, self._held = self._held[:size], self._held[size:]
            if size:
                self._decoded = self._decode(np.frombuffer(taken, np.uint8))[self._samples_to_skip :]
                self._samples_to_skip = 0
        samples, self._decoded = self._decoded[:most], self._decoded[most:]
        self._next += len(samples)
        return Chunk(self._next - len(samples), samples)

    def _fill(self, wanted: int) -> bool:
        """Gather what arrives soon of `wanted` bytes. False at the end of the stream."""
        descriptor, wait = self._open(), _WAIT_SECONDS
        while len(self._held) < wanted and (os.name == "nt" or select.select([descriptor], [], [], wait)[0]):
            size = min(_MOST_BYTES, self._skip or wanted - len(self._held))
            data = os.read(descriptor, size if self._seen else max(size, _HEAD_BYTES))
            if not data:
                return len(self._held) >= self._size
            if not self._seen:
                self._check_opening(data[:_HEAD_BYTES])
            self._seen, wait = self._seen + len(data), 0
            skipped = min(self._skip, len(data))
            self._skip -= skipped
            self._held += data[skipped:] if skipped else data
            if skipped:
                break
        return True

    def _check_opening(self, head: bytes) -> None:
        self.warnings += check_bare(head, self._name, format_given=True, verb="carries")
        if is_sdrangel(head) or (len(head) >= _FEWEST_FOR_TEXT and text_encoding(head)):
            kind = "an SDRangel file" if is_sdrangel(head) else "text"
            raise InputError(f"{self._name} carries {kind}, not bare samples; give the file's name instead")

    def _finish(self) -> Chunk | None:
        if not self._next:
            raise InputError(
                f"{self._name} {'ended before the first sample to play' if self._seen else 'is empty'}"
            )
        if self._held:
            self.warnings.append(cut_warning(self._name, len(self._held)))
            self._held.clear()
        return None

    def seek(self, first: int) -> None:
        raise InputError(f"{self._name} cannot be rewound")

    def close(self) -> None:
        if self._descriptor is not None:
            os.close(self._descriptor)
            self._descriptor = None
