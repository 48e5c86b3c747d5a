"""The front end for burst links: each burst is found, measured and passed on whole."""

import math
from typing import Any

from receiver.errors import InputError, NoSignal
from receiver.limits import MAX_BURST_BYTES
from receiver.link.description import LinkDescription
from receiver.signals.cdma.bursts.estimation import measure_burst
from receiver.signals.cdma.bursts.extraction import LEAD_IN_CHIPS, extract, snr_db
from receiver.signals.cdma.bursts.search import BurstSearch
from receiver.signals.cdma.sync.correlation import Candidate
from receiver.signals.cdma.sync.findings import MIRRORED
from receiver.signals.cdma.sync.intake import StoringFrontEnd
from receiver.signals.cdma.sync.wide_search import resolve_alias, tuned_to
from receiver.signals.front_end import Vectors
from receiver.stream import StreamInfo

# A symbol counts as whole if no more than this share of it is missing on the first path.
_MISSING_SHARE = 0.25


class BurstFrontEnd(StoringFrontEnd):
    """Emits each whole burst as one run of vectors. A burst that a gap or the stream's end cuts is counted.

    The vectors are whitened, which lengthens the channel, so `link` has a longer span than was described.
    """

    def __init__(self, description: LinkDescription, info: StreamInfo) -> None:
        super().__init__(description, info)
        longest = MAX_BURST_BYTES // (8 * self.link.vector_length + 16 * self.link.users)
        if self.frame_vectors > longest:
            raise InputError(
                f"a burst of this link on {info.channels} antennas can have {longest} symbols at most, "
                f"but frame_symbols is {self.frame_vectors}"
            )
        self._received = self._bursts_cut = 0
        self._first_sample: float | None = None
        self._mirrored = False

    def finish(self) -> list[Vectors]:
        bursts = self._drain()
        if self._received:
            return bursts
        if cut := self._bursts_cut:
            raise NoSignal(
                f"no signal found: {cut} burst{'s' * (cut > 1)} began, but a gap or the end of the samples "
                f"came within frame_symbols ({self.frame_vectors}) of each"
            )
        raise self._findings.no_signal()

    def status(self) -> dict[str, Any]:
        return {
            "locked": self._received > 0,
            **super().status(),
            "bursts_cut": self._bursts_cut,
            "first_frame_sample": self._first_sample,
            "iq_swapped": self._mirrored,
            "warnings": [MIRRORED] * self._mirrored,
        }

    def _open(self, first_sample: int) -> None:
        super()._open(first_sample)
        self._search = BurstSearch(self._params, self._store.start - self._params.gain, self._findings)
        self._quiet_from = self._store.start

    def _advance(self) -> list[Vectors]:
        params, bursts = self._params, []
        while candidate := self._search.next_burst(self._store):
            if burst := self._receive(resolve_alias(params, self._store, candidate)):
                bursts.append(burst)
        self._store.discard_before(self._search.oldest_needed - LEAD_IN_CHIPS - params.burst_slack)
        return bursts

    def _receive(self, candidate: Candidate) -> Vectors | None:
        params, count = self._params, self.frame_vectors
        store, candidate = tuned_to(params, self._store, candidate)
        timing = measure_burst(params, store, candidate)
        weak = self._search.is_weak(candidate)
        self._findings.other_code_seen |= timing is None and not weak
        if timing is None or (weak and not timing.confirmed):
            return None
        start = timing.position + timing.first_path
        end, allowance = start + count * params.gain * timing.step, _MISSING_SHARE * params.gain + 0.5
        if start < store.origin - allowance or end > store.end + allowance:
            self._bursts_cut += 1
            return None
        vectors = extract(params, store, timing, self._quiet_from)
        cycles = (timing.phases[-1] - timing.phases[0]) / (math.tau * (count - 1) * params.gain)
        facts = {
            "sample": max(0, round(start * params.samples_per_chip)),
            "carrier_offset_hz": round(float(store.carrier(cycles)) * params.gain * self.symbol_rate, 2),
            "snr_db": snr_db(vectors, timing),
        }
        first, sample = self._received * count, timing.position * params.samples_per_chip
        if not self._received:
            self._first_sample = sample
        self._received += 1
        self._mirrored |= store.mirrored
        self._quiet_from = end + params.span
        return Vectors(first, sample, vectors, params.frame.known(0, count), facts)
