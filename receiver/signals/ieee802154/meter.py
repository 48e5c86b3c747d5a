"""Despreads one detector's chips, checks each frame, and counts."""

from collections import deque
from typing import Any

import numpy as np

from receiver.metrics.tally import Tally
from receiver.signals.front_end import Setup
from receiver.signals.ieee802154.reading import Reading, read_frame
from receiver.signals.ieee802154.standard import (
    CHANNEL_SPACING_HZ,
    CHIPS,
    HEADER_SYMBOLS,
    PAYLOAD_START,
    PREAMBLE_SYMBOLS,
    SYMBOL_RATE,
)
from receiver.signals.ieee802154.tap import link_quality
from receiver.signals.meter import Estimates, Meter, Results, packet_with

RECENT_FRAMES = 40
_BYTES_SHOWN = 16
# Only checked frames give bits, and a 16-bit checksum passes one wrong frame in 65536.
_CHECKED_LLR = 11.09
# A frame that cannot be read is a ghost if it shares this much of its symbols with the stronger frame.
_GHOST_LIKENESS = 0.5


class PacketMeter(Meter):
    """Its SNR is that of a chip, measured against the despread symbols."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._frames: deque[dict[str, Any]] = deque(maxlen=RECENT_FRAMES)
        # The start, carrier and symbols of good frames that may still be on the air.
        self._on_air: list[tuple[float, float, bytes]] = []
        # The start, reading and facts of the frames that began within a symbol of the last.
        self._latest: list[tuple[float, Reading, dict[str, Any]]] = []
        self.reset()

    def reset(self) -> None:
        super().reset()
        self._good = self._bad = 0
        self._frames.clear()

    def add(self, estimates: Estimates) -> Results:
        reading, facts = read_frame(estimates.values), estimates.burst or {}
        chips, symbols = estimates.values[: len(reading.symbols) * CHIPS], reading.symbols.tobytes()
        if self._is_data(estimates.sample, facts["carrier_hz"], symbols):
            return Results(chips[:0])
        if (place := self._original(estimates.sample, reading, facts)) is not None:
            _, original, its_facts = self._latest[place]
            if reading.fault or not original.fault:
                return Results(chips[:0])
            # The frame itself was lost, and its ghost stands in for it.
            facts, self._bad = its_facts, max(self._bad - 1, 0)
            del self._latest[place]
        self._latest.append((estimates.sample, reading, facts))
        correlation, energy = complex(reading.matches.sum()), float(np.vdot(chips, chips).real)
        tally = Tally(measured=len(chips), correlation=correlation, energy=energy)
        self.total.add(tally)
        self.recent.add(tally)
        heard = {key: facts.get(key) for key in ("carrier_hz", "frequency_hz", "channel", "level_db")}
        heard |= {"snr_db": (snr_db := tally.snr_db), "lqi": link_quality(snr_db)}
        self._frames.append(
            {
                "sample": round(estimates.sample, 1),
                "seconds": estimates.sample / self.setup.info.sample_rate,
                **heard,
                "length": reading.length,
                "fault": reading.fault,
                "data": "" if reading.fault else reading.packet[:_BYTES_SHOWN].hex(),
            }
        )
        if reading.fault:
            self._bad += 1
            return Results(chips)
        self._good += 1
        self._on_air.append((estimates.sample, facts["carrier_hz"], symbols))
        octets = np.frombuffer(reading.packet, np.uint8)
        bits = np.unpackbits(octets, bitorder="little") if self.gives_bits else None
        if bits is not None:
            self.emit_llrs(np.where(bits, -_CHECKED_LLR, _CHECKED_LLR))
        return Results(chips, bits, [packet_with(estimates.sample, reading.packet, **heard)])

    def report(self) -> dict[str, Any]:
        return {
            **super().report(),
            "packets": self._good,
            "packets_bad": self._bad,
            "recent_packets": list(self._frames),
        }

    def _original(self, sample: float, reading: Reading, facts: dict[str, Any]) -> int | None:
        """The place among the latest frames of the one that this frame is a ghost of, if any."""
        period = self.setup.info.sample_rate / SYMBOL_RATE
        self._latest = [frame for frame in self._latest if abs(sample - frame[0]) < period]
        for place, (_, other, _) in enumerate(self._latest if facts.get("may_be_ghost") else ()):
            if not (reading.fault or other.fault):
                is_alike = reading.packet == other.packet
            else:
                count = min(len(reading.symbols), len(other.symbols))
                same = reading.symbols[PAYLOAD_START:count] == other.symbols[PAYLOAD_START:count]
                is_alike = same.sum() >= _GHOST_LIKENESS * len(same) and bool(reading.fault or len(same))
            if is_alike:
                return place
        return None

    def _is_data(self, sample: float, carrier_hz: float, symbols: bytes) -> bool:
        """Whether a seeming frame is only some of a good frame's bytes, which happen to spell a header."""
        period = self.setup.info.sample_rate / SYMBOL_RATE
        self._on_air = [frame for frame in self._on_air if 0 <= sample - frame[0] < len(frame[2]) * period]
        for start, outer_hz, outer in self._on_air:
            place = (sample - start) / period
            in_step = (
                abs(place - round(place)) < 2 / CHIPS and abs(carrier_hz - outer_hz) < CHANNEL_SPACING_HZ / 2
            )
            if in_step and 0 < round(place) <= len(outer) - HEADER_SYMBOLS:
                shared = outer[round(place) + PREAMBLE_SYMBOLS :][: len(symbols) - PREAMBLE_SYMBOLS]
                if symbols[PREAMBLE_SYMBOLS:].startswith(shared):
                    return True
        return False
