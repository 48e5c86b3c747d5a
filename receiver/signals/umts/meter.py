"""Reads one cell's broadcast blocks from a detector's estimates."""

import struct
from typing import Any, ClassVar

import numpy as np
from scipy import ndimage

from receiver.cancelling.smoothing import smoothed_series
from receiver.metrics.tally import Tally
from receiver.signals.front_end import Setup
from receiver.signals.meter import Estimates, Meter, Packet, Results, packet_with
from receiver.signals.umts.blocks import NUMBERS, block_number, read_block
from receiver.signals.umts.standard import FRAME_SLOTS, FRAME_VECTORS, PILOT, PILOT_VECTORS
from receiver.signals.umts.system_information import network_codes

# Wireshark's exported PDU: tag 12 names the dissector, and tag 0 ends the tags.
_PDU_HEADER = struct.pack(">HH12sHH", 12, 12, b"rrc.bcch.bch", 0, 0)
_IS_PILOT = np.tile(PILOT_VECTORS, 2 * FRAME_SLOTS)
_NOISE_SYMBOLS = 40
# Vectors in which a new filter converges, and which its SNR leaves out.
_SETTLING = 150
_RECENT_PILOTS, _RECORD_FRAMES = 1000, 100
# Mean squares of an LLR. Under the first nothing is read, and under the second only an expected block. Over
# the third, a block that fails is likelier to have another number than to be too noisy.
_HOPELESS, _NEEDS_HELP, _AMPLE = 1.8, 4.0, 15.0
# After so many blocks that fail, the frames may pair the other way.
_PATIENCE = 8


class BroadcastMeter(Meter):
    """`packets` counts good blocks, and `packets_bad` the whole ones that could not be read."""

    totals: ClassVar = (*Meter.totals, "frames")

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self._good = self._frames = self._failures = 0
        self._pilots, self._recent_pilots = Tally(), Tally()
        self._recent_snr_db: float | None = None
        self._networks: dict[tuple[str, str], int] = {}
        # The last two frames, of which the second is `_frame` and may not be whole yet.
        self._held = np.zeros((2, FRAME_VECTORS), np.complex64)
        self._frame, self._first_vector = -1, -1
        # The first frame and the number of the last block read.
        self._last_read: tuple[int, int] | None = None

    def add(self, estimates: Estimates) -> Results:
        packets, done, first = [], 0, estimates.first
        self._first_vector = first if self._first_vector < 0 else self._first_vector
        settled = slice(max(self._first_vector + _SETTLING - first, 0), None)
        pilots = estimates.values[settled][estimates.known[settled] != 0]
        pilots = pilots[pilots != 0]
        tally = Tally(0, 0, len(pilots), pilots.sum() / PILOT, float(np.vdot(pilots, pilots).real))
        self._pilots.add(tally)
        self._recent_pilots.add(tally)
        if self._recent_pilots.measured >= _RECENT_PILOTS:
            self._recent_snr_db, self._recent_pilots = self._recent_pilots.snr_db, Tally()
        levelled = np.where(estimates.known != 0, 1, 1 / self.facts["broadcast_boost"]) * estimates.values
        while done < len(estimates.values):
            frame, place = divmod(first + done, FRAME_VECTORS)
            if frame != self._frame:
                self._held[0], self._held[1] = self._held[1] * (frame == self._frame + 1), 0
                self._frame = frame
            values = levelled[done : done + FRAME_VECTORS - place]
            self._held[1, place : place + len(values)] = values
            done += len(values)
            if place + len(values) == FRAME_VECTORS:
                per_vector = self.setup.info.sample_rate / self.setup.symbol_rate
                packets += self._end_frame(estimates.sample + (done - 2 * FRAME_VECTORS) * per_vector)
        return super().add(estimates)._replace(packets=packets)

    def finish(self) -> Results:
        self._record(self.facts["sample"])
        return super().finish()

    def reset(self) -> None:
        super().reset()
        self._pilots = Tally()

    def report(self) -> dict[str, Any]:
        mcc, mnc = max(self._networks, key=self._networks.__getitem__, default=(None, None))
        return {
            **super().report(),
            "pilot_snr_db": self._pilots.snr_db,
            "recent_snr_db": self._recent_snr_db,
            "frames": self._frames,
            "packets": self._good,
            "packets_bad": max(self._frames // 2 - self._good, 0),
            "mcc": mcc,
            "mnc": mnc,
        }

    def _end_frame(self, sample: float) -> list[Packet]:
        """`sample` is where the frame before this one began."""
        frame = self._frame - 1
        if self._frame * FRAME_VECTORS < self._first_vector:
            return []
        self._frames += 1
        block = self._read(frame) if frame * FRAME_VECTORS >= self._first_vector else None
        if block is not None:
            self._good, self._failures, self._last_read = self._good + 1, 0, (frame, block_number(block))
            if network := network_codes(block):
                self._networks[network] = self._networks.get(network, 0) + 1
        if self._frames % _RECORD_FRAMES == 1:
            self._record(max(sample, 0))
        if block is None:
            return []
        fields = {"code": self.facts["code"], "frame_number": 2 * block_number(block)}
        return [packet_with(max(sample, 0), _PDU_HEADER + block, **fields)]

    def _read(self, frame: int) -> bytes | None:
        number = None
        if self._last_read is not None:
            blocks, is_odd = divmod(frame - self._last_read[0], 2)
            if is_odd and self._failures < _PATIENCE:
                return None
            number = None if is_odd else (self._last_read[1] + blocks) % NUMBERS
        llrs, expected = _llrs(self._held.ravel()), self.facts["expected"]
        strength = np.mean(np.abs(llrs) ** 2) / 2
        block = read_block(llrs, number) if strength > _NEEDS_HELP else None
        if block is None and number is not None and strength > _AMPLE:
            block = read_block(llrs)
        if block is None and expected is not None and strength > _HOPELESS:
            block = read_block(llrs, number, bytes.fromhex(expected))
            block = block if block is None or number in (None, block_number(block)) else None
        self._failures += block is None
        return block

    def _record(self, sample: float) -> None:
        report = self.report()
        figures = {name: report[name] for name in ("mcc", "mnc")}
        figures["pilot_snr_db"] = (
            self._recent_snr_db or report["pilot_snr_db"] or self.facts["equalised_snr_db"]
        )
        self.emit_record(
            "cell",
            sample,
            code=self.facts["code"],
            ec_io_db=self.facts["ec_io_db"],
            blocks=self._good,
            **figures,
        )


def _llrs(estimates: np.ndarray) -> np.ndarray:
    """(2, 135) complex, from two frames of estimates, whose pilots show the changing gain and noise."""
    pilots, data = estimates[_IS_PILOT] / PILOT, estimates[~_IS_PILOT]
    heard = pilots != 0
    if heard.sum() < _NOISE_SYMBOLS:
        return np.zeros((2, len(data) // 2), np.complex64)
    mean = pilots[heard].mean()
    typical = np.mean(np.abs(np.diff(pilots[heard])) ** 2) / 2 + 1e-9 * abs(mean) ** 2 + 1e-30
    gains = mean + smoothed_series((pilots - mean) * heard, typical)
    errors = np.where(heard, np.abs(pilots - gains) ** 2, typical)
    noise = (3 * ndimage.uniform_filter1d(errors, _NOISE_SYMBOLS) + typical) / 4
    beside = np.flatnonzero(np.arange(len(pilots)) % (len(pilots) // 2 // FRAME_SLOTS))
    values = data * gains[beside].conj() / noise[beside]
    snrs = np.abs(gains[beside]) ** 2 / noise[beside] * (data != 0)
    share = np.clip((np.sum(np.abs(values) ** 2) - snrs.sum()) / (np.sum(snrs**2) + 1e-30), 0.2, 2)
    return (np.sqrt(8 * share) * values).reshape(2, -1)
