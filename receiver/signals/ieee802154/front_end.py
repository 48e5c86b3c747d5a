"""Finds the frames of every channel in the stream, and hands on each as a burst of chip vectors."""

import math
from typing import Any

import numpy as np

from receiver.dsp.buffers import SampleBuffer
from receiver.dsp.faults import Gaps, all_good, zero_bad
from receiver.errors import InputError
from receiver.limits import MAX_PACKET_ANTENNAS, MAX_PACKET_SAMPLE_RATE, check_range
from receiver.metrics.survey import clipped_shares
from receiver.signals.front_end import PACKED, FrontEnd, Vectors
from receiver.signals.ieee802154.baseband import chip_link, half_chips, taps_for, vectors_of
from receiver.signals.ieee802154.duplicates import is_echo, is_explained, may_be_ghost
from receiver.signals.ieee802154.header import EARLIEST, SPAN, Header, confirm
from receiver.signals.ieee802154.orientation import SWAPPED, Orientation
from receiver.signals.ieee802154.packing import pack
from receiver.signals.ieee802154.preambles import Preamble, PreambleSearch
from receiver.signals.ieee802154.raster import Raster
from receiver.signals.ieee802154.standard import (
    CHIP_RATE,
    CHIPS,
    HEADER_CHIPS,
    SYMBOL_RATE,
    channel_at,
)
from receiver.stream import StreamInfo

# The stream is searched in blocks of so many windows, about 4 ms, however it arrives.
_BLOCK_WINDOWS = 64
# A frame whose last chips are missing still has most of its last symbol.
_SPARE_CHIPS = 4
# A receiver counts as locked for this long after a frame.
_LOCKED_SECONDS = 1.0
# A frame's envelope is constant, so a few percent of its values lie at their peak even if nothing clips.
_CLIPPED_SHARE, _CLIPPING_SAMPLES = 0.15, 512
# How the power of the strongest frame is forgotten, at each frame.
_PEAK_DECAY = 0.99
_CLIPPING = (
    "a strong frame has {:.0%} of its values clipped, which hides weaker frames on every channel; "
    "lower the radio's gain"
)
_NO_TUNING = "the source does not say its frequency, so packets have no channel; give --centre-hz"


class PacketFrontEnd(FrontEnd):
    """Bursts leave in the order in which they began. Each holds its carrier, channel and level.

    One that may be a ghost of a stronger frame follows that frame, and is marked `may_be_ghost`.
    """

    symbol_rate = CHIP_RATE

    def __init__(self, info: StreamInfo, needs_channel: bool = False) -> None:
        _check(info)
        self.link = chip_link(info.channels, taps_for(info.channels))
        self._rate, self._if_hz, self._real = info.sample_rate, info.if_hz, info.real
        self._centre_hz, self._centre_is_tuning = info.centre_hz, info.centre_is_tuning
        self._period = info.sample_rate / SYMBOL_RATE
        self._search = PreambleSearch(info.sample_rate, info.channels)
        self._raster, self._orientation = Raster(info), Orientation()
        self._strongest, self._clipping_checked = 0.0, -1
        self._vectors = self._bad_samples = self._headers_found = 0
        self._last_heard: float | None = None
        self._warnings = {"tuning": _NO_TUNING} if needs_channel and info.centre_hz is None else {}
        self._gaps = Gaps()
        self._open(0)

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        broken = self._gaps.take(first_sample, len(samples)) != first_sample
        bursts = self._break_off(first_sample) if broken else []
        is_long = len(samples) > _BLOCK_WINDOWS * self._search.hop
        # One antenna's long chunk is searched where it lies. Only its end is kept, so checkpoints stay small.
        piece = np.ascontiguousarray(samples.T, np.complex64)
        if not (is_long and piece.flags.writeable and all_good(piece)):
            self._bad_samples += zero_bad((piece := piece.copy()).T)
        self._held.append(piece)
        while self._held.end >= self._block_end():
            bursts += self._search_block(_BLOCK_WINDOWS)
        if is_long:
            rest = self._held.read(self._base, self._held.end).copy()
            self._held: SampleBuffer = SampleBuffer(self.link.antennas, axis=1, first=self._base)
            self._held.append(rest)
        return bursts

    def start_again(self, first_sample: int) -> list[Vectors]:
        self._gaps.expected = first_sample
        return self._break_off(first_sample)

    def finish(self) -> list[Vectors]:
        """A quiet channel is no fault, so a stream without frames ends with a warning."""
        bursts = self._break_off(self._held.end)
        if not self._headers_found:
            self._warnings["silence"] = (
                "no IEEE 802.15.4 frame was found; check the sample rate, the sample type and the tuning"
            )
        return bursts

    def status(self) -> dict[str, Any]:
        heard, now = self._last_heard, self._held.end
        return {
            "locked": heard is not None and now - heard < _LOCKED_SECONDS * self._rate,
            "samples_lost": self._gaps.lost,
            "bad_samples": self._bad_samples,
            "headers": self._headers_found,
            "iq_swapped": self._orientation.swapped,
            "warnings": [*self._warnings.values(), *[SWAPPED] * self._orientation.swapped],
        }

    def _break_off(self, next_sample: int) -> list[Vectors]:
        bursts, end = [], self._held.end
        while (windows := (end - self._searched) // self._search.hop - 1) > 0:
            bursts += self._search_block(min(windows, _BLOCK_WINDOWS))
        bursts += self._release(math.inf, self._held.read(self._base, end))
        self._open(next_sample)
        return bursts

    def _open(self, first_sample: int) -> None:
        self._base = self._searched = first_sample
        self._held = SampleBuffer(self.link.antennas, axis=1, first=first_sample)
        self._waiting: list[Header] = []
        self._latest: list[Header] = []

    def _block_end(self) -> int:
        """The block's windows, and all that a header in the last of them may need."""
        return (
            self._searched
            + _BLOCK_WINDOWS * self._search.hop
            + math.ceil((SPAN - EARLIEST + 2) * self._period)
        )

    def _search_block(self, windows: int) -> list[Vectors]:
        samples = self._held.read(self._base, self._block_end())
        hop, at = self._search.hop, self._searched - self._base
        block, spans = samples[:, at : at + (windows + 1) * hop], self._raster.spans(self._searched)
        for suspect in self._suspects(block, spans):
            if not is_explained(suspect, self._waiting, self._rate):
                self._admit(confirm(suspect, samples, self._base, self._rate))
        self._searched += windows * hop

        # No later window can find a frame that starts before this.
        settled = self._searched + hop - (EARLIEST + 1) * self._period
        bursts = self._release(settled, samples)
        needed = min(settled, self._waiting[0].start) if self._waiting else settled
        self._base = max(math.floor(needed - self._period), self._base)
        self._held.discard_before(self._base)
        return bursts

    def _suspects(self, block: np.ndarray, spans: list[tuple[float, float]]) -> list[Preamble]:
        searches = self._search.find, self._search.find_mirrored
        first, other = searches[:: -1 if self._orientation.swapped else 1]
        found = first(self._searched, block, spans)
        if not self._orientation.checks_other(bool(found)):
            return found
        return self._orientation.merged(found + other(self._searched, block, spans), self._rate)

    def _release(self, settled: float, samples: np.ndarray) -> list[Vectors]:
        """The frames that end before `settled`, up to the first that does not."""
        bursts, waiting = [], self._waiting
        while waiting:
            stronger = [at for at, other in enumerate(waiting) if may_be_ghost(waiting[0], other, self._rate)]
            place = max(stronger, key=lambda at: waiting[at].power, default=0)
            if waiting[place].start + waiting[place].symbols * self._period >= settled:
                break
            bursts.append(self._burst(waiting.pop(place), samples))
        return bursts

    def _admit(self, header: Header | None) -> None:
        if header is not None and not any(is_echo(header, other, self._rate) for other in self._waiting):
            kept = [other for other in self._waiting if not is_echo(other, header, self._rate)]
            self._waiting = sorted([*kept, header], key=lambda frame: frame.start)

    def _burst(self, header: Header, samples: np.ndarray) -> Vectors:
        heard = math.floor((self._held.end - header.start) / self._period + _SPARE_CHIPS / CHIPS)
        chips = CHIPS * max(min(header.symbols, heard), 1)
        start = header.start
        lines = half_chips(samples, self._base, self._rate, start, header.carrier_hz, chips, header.mirrored)
        known = np.zeros((chips, 1), np.complex128)
        known[: len(HEADER_CHIPS), 0] = HEADER_CHIPS[:chips]
        facts = {"antennas": self.link.antennas, **self._place(header)}
        facts["level_db"] = round(10 * math.log10(header.power / self.link.antennas), 1)
        self._latest = [other for other in self._latest if other.start > start - self._period]
        if originals := [other for other in self._latest if may_be_ghost(header, other, self._rate)]:
            facts["may_be_ghost"], start = True, max(start, *(other.start for other in originals))
        else:
            self._raster.note(header)
            self._orientation.note(header)
            self._check_clipping(header, samples)
        self._latest.append(header)
        if self.may_pack:
            vectors, facts[PACKED] = pack(lines)
        else:
            vectors = vectors_of(lines)
        first, self._vectors = self._vectors, self._vectors + chips
        self._headers_found, self._last_heard = self._headers_found + 1, start
        return Vectors(first, max(start, 0.0), vectors, known, facts)

    def _place(self, header: Header) -> dict[str, Any]:
        """A frame's carrier from the IF, and its frequency and channel if the tuning is known."""
        sign = -1 if header.mirrored else 1
        carrier_hz = sign * math.remainder(header.carrier_hz - self._if_hz, self._rate)
        frequency_hz = None
        if self._centre_hz is not None:
            # A recorder that knows nothing of the IF states its tuning, though some state the channel's.
            stated = [self._centre_hz + carrier_hz + sign * self._if_hz] * self._centre_is_tuning
            stated.append(self._centre_hz + carrier_hz)
            frequency_hz = round(next((hertz for hertz in stated if channel_at(hertz)), stated[0]))
        channel = frequency_hz and channel_at(frequency_hz)
        return {"carrier_hz": round(carrier_hz), "frequency_hz": frequency_hz, "channel": channel}

    def _check_clipping(self, header: Header, samples: np.ndarray) -> None:
        """Only the strongest frames can clip, and one of those in a block is enough to look at."""
        self._strongest = max(_PEAK_DECAY * self._strongest, header.power)
        is_due = self._clipping_checked != self._searched and "clipping" not in self._warnings
        if is_due and header.power > self._strongest / 2:
            self._clipping_checked, at = self._searched, max(math.ceil(header.start) - self._base, 0)
            heard = samples[:, at : at + _CLIPPING_SAMPLES].T
            if len(heard) and (share := clipped_shares(heard, self._real).max()) > _CLIPPED_SHARE:
                self._warnings["clipping"] = _CLIPPING.format(share)


def _check(info: StreamInfo) -> None:
    lowest = CHIP_RATE * (2 if info.real else 1)
    if not lowest <= info.sample_rate <= MAX_PACKET_SAMPLE_RATE:
        fault = "low" if info.sample_rate < lowest else "high"
        raise InputError(
            f"the sample rate, {info.sample_rate / 1e6:g} MS/s, is too {fault} "
            f"for ieee802154, which takes {lowest / 1e6:g} to {MAX_PACKET_SAMPLE_RATE / 1e6:g} MS/s"
            + " of real samples"
            * info.real
        )
    check_range("the number of antennas for ieee802154", info.channels, MAX_PACKET_ANTENNAS)
