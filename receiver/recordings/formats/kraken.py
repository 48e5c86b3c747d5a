"""KrakenSDR's Heimdall frames, as sent over TCP and saved in .iqf files."""

import struct
from collections import Counter
from pathlib import Path
from typing import IO, NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.limits import MAX_LOADED_BYTES, MAX_RECORDING_PIECES, check_range
from receiver.recordings.recording import Recording, positive_number
from receiver.recordings.retunes import Retunes
from receiver.recordings.time_stamps import calendar_time
from receiver.recordings.tracks import open_binary, read_bytes

HEADER_BYTES = 1024
SYNC_BYTES = struct.pack("<I", 0x2BF7B95A)
_FIELDS = struct.Struct("<4xI20xI8xQ8xQI4xQII16xI128sII776xI")
_VERSION, _MOST_CHANNELS, _MOST_BLOCKS_A_FRAME = 7, 32, 1 << 16
_TYPES = ("data", "dummy", "ramp", "calibration", "trigger")


class FrameHeader(NamedTuple):
    """`number` counts frames, and `block` the converter's blocks, up to the last one in this frame."""

    kind: int
    channels: int
    centre_hz: int
    sample_rate: int
    samples: int
    time_stamp: int
    block: int
    number: int
    overdrive: int
    gains: bytes
    delay_sync: int
    iq_sync: int
    version: int

    @property
    def payload_bytes(self) -> int:
        return 8 * self.channels * self.samples

    @property
    def gains_db(self) -> list[float]:
        return [tenths / 10 for tenths in struct.unpack_from(f"<{self.channels}I", self.gains)]

    @property
    def start_time(self) -> float | None:
        """A frame is stamped when it ends, in milliseconds or, by older firmware, in seconds."""
        end = calendar_time(self.time_stamp / 1000) or calendar_time(self.time_stamp)
        return end - self.samples / self.sample_rate if end and self.sample_rate else None

    @property
    def fault(self) -> str | None:
        """Why the frame is not signal, if it is not."""
        if self.kind or not self.samples:
            return f"a {_TYPES[self.kind or 1] if self.kind < len(_TYPES) else 'special'} frame"
        return (
            None if self.delay_sync and self.iq_sync else "a frame from before the channels were synchronised"
        )


def parse_header(data: bytes, name: str) -> FrameHeader:
    if len(data) < HEADER_BYTES or not data.startswith(SYNC_BYTES):
        raise InputError(
            f"{name}: expected a Heimdall frame, a 1024-byte header that opens with its sync word"
        )
    header = FrameHeader(*_FIELDS.unpack_from(data))
    if header.version != _VERSION:
        raise InputError(
            f"{name} has Heimdall header version {header.version}; only version {_VERSION} is read"
        )
    check_range(f"{name}: the number of channels", header.channels, _MOST_CHANNELS, int(header.samples > 0))
    check_range(f"{name}: the bytes in a frame", header.payload_bytes, MAX_LOADED_BYTES, lowest=0)
    return header


class FrameCounter:
    """Gives each frame of signal its stream index; frames that are missing or skipped leave a gap.

    Frames of other kinds are shorter, and a block that is dropped early never becomes a frame, so a gap is
    measured in blocks. No header gives a block's length: it shows in the step between successive frames.
    """

    def __init__(self) -> None:
        self._seen: FrameHeader | None = None
        self._steps: Counter[int] = Counter()
        self._last: FrameHeader | None = None
        self._end = 0

    def observe(self, header: FrameHeader) -> None:
        """Show it every frame, of whatever kind, before that frame is placed."""
        seen, self._seen = self._seen, header
        if not seen or header.kind or not header.samples or _step(seen.number, header.number) != 1:
            return
        if 0 < (step := _step(seen.block, header.block)) <= _MOST_BLOCKS_A_FRAME:
            self._steps[step] += 1

    def place(self, header: FrameHeader, unbroken: bool = True) -> int:
        first = self._end
        if self._last is not None:
            retuned = header.centre_hz != self._last.centre_hz
            first += max(self._lost(self._last, header), int(retuned or not unbroken))
        self._last, self._end = header, first + header.samples
        return first

    def _lost(self, last: FrameHeader, header: FrameHeader) -> int:
        frames, blocks = _step(last.number, header.number), _step(last.block, header.block)
        if frames <= 0 or blocks < 0:
            return 1  # The server started again.
        if not blocks or not self._steps:
            return (frames - 1) * last.samples
        least = min(self._steps)
        length, spare = divmod(header.samples, least)
        if not spare and length.bit_count() == 1:
            return max(blocks * length - header.samples, int(frames > 1))
        # Blocks are a power of two long. A frame that is no whole number of them takes one more now and then.
        if frames == 1 and blocks <= least + 1:
            return 0
        mean = least + self._steps[least + 1] / (self._steps[least] + self._steps[least + 1])
        return max(1, round((blocks / mean - 1) * header.samples))


def _step(earlier: int, later: int) -> int:
    """Between two counts of 32 bits."""
    return (later - earlier + (1 << 31)) % (1 << 32) - (1 << 31)


def overdrive_warning(name: str, header: FrameHeader) -> str:
    channels = [str(channel) for channel in range(_MOST_CHANNELS) if header.overdrive >> channel & 1]
    return f"{name}: channel {', '.join(channels)} is overdriven; lower the gain (adpis_gains_init)"


class _FrameTrack:
    """Each of `frames` is (stream index, samples present, byte offset, samples in a row)."""

    real = False

    def __init__(self, file: IO[bytes], channels: int, frames: list[tuple[int, int, int, int]]) -> None:
        self._file, self.channels, self._frames = file, channels, frames
        self.spans = np.array([(first, first + count) for first, count, _, _ in frames], np.int64)
        self._firsts = self.spans[:, 0].copy()

    def read(self, first: int, count: int) -> np.ndarray:
        start, _, offset, length = self._frames[self._firsts.searchsorted(first, "right") - 1]
        samples = np.empty((count, self.channels), np.complex64)
        for channel in range(self.channels):
            place = offset + 8 * (channel * length + first - start)
            samples[:, channel] = read_bytes(self._file, place, 8 * count).view("<c8")
        return samples

    def close(self) -> None:
        self._file.close()


def open_frames(path: Path) -> Recording:
    """One frame, or several written one after another."""
    name, size = printable(path), path.stat().st_size
    counter, frames, warnings = FrameCounter(), [], {}
    model, fault, position = None, "no whole frame", 0
    with open_binary(path) as file:
        while position + HEADER_BYTES <= size:
            file.seek(position)
            header = parse_header(file.read(HEADER_BYTES), name)
            counter.observe(header)
            offset, position = position + HEADER_BYTES, position + HEADER_BYTES + header.payload_bytes
            present = min(header.samples, (size - offset) // 8 - (header.channels - 1) * header.samples)
            if header.fault or present <= 0:
                fault = header.fault or "a frame that is cut before its last channel"
                continue
            model = model or header
            if (header.channels, header.sample_rate) != (model.channels, model.sample_rate):
                raise InputError(
                    f"{name} changes its rate or its number of channels at frame {header.number}"
                )
            frames.append((header._replace(gains=b""), present, offset))
            check_range(f"{name}: the number of frames", len(frames), MAX_RECORDING_PIECES)
            if header.overdrive:
                warnings["overdrive"] = overdrive_warning(name, header)
    if model is None:
        raise InputError(f"{name} holds no signal, only {fault}")
    if position != size:
        warnings["cut"] = f"{name} is cut in the middle of a frame; it plays up to the cut"
    placed = [(counter.place(header), present, offset, header.samples) for header, present, offset in frames]
    return Recording(
        name,
        "KrakenSDR frames",
        "cf32_le",
        _FrameTrack(open_binary(path), model.channels, placed),
        sample_rate=positive_number(model.sample_rate),
        centre_hz=positive_number(model.centre_hz),
        retunes=Retunes((at[0], float(frame[0].centre_hz)) for at, frame in zip(placed, frames, strict=True)),
        start_time=model.start_time,
        text={"gain, dB": " ".join(f"{gain:g}" for gain in model.gains_db)},
        warnings=list(warnings.values()),
    )
