"""Turns one detector's estimates into results."""

from collections.abc import Mapping, Sequence
from typing import Any, ClassVar, NamedTuple

import numpy as np

from receiver.metrics.sent import transmitted_index
from receiver.metrics.soft_bits import Forecast, SoftBits
from receiver.metrics.tally import Tally, count, data_bits
from receiver.records import RecordMaker
from receiver.signals.front_end import Setup

_FEWEST_SETTLING = 200
_FEWEST_JUDGED_BITS = 128


class Estimates(NamedTuple):
    """One detector's output for a run of `Vectors`, whose `first`, `sample` and `burst` it keeps.

    `values` and `known` are (n,) complex128. `sent` holds an emulator's (n,) true labels, if it has any.
    """

    first: int
    sample: float
    values: np.ndarray
    known: np.ndarray
    sent: np.ndarray | None = None
    burst: dict[str, Any] | None = None


class Packet(NamedTuple):
    """A frame with a good checksum, and the source sample at which it starts."""

    sample: float
    data: bytes


class _DescribedPacket(Packet):
    fields: dict[str, Any]


def packet_with(sample: float, data: bytes, /, **fields: Any) -> Packet:
    """A packet whose record has these fields too."""
    packet = _DescribedPacket(sample, data)
    packet.fields = fields
    return packet


class Results(NamedTuple):
    """For `--symbols-out` (complex), `--bits-out` (uint8) and `--packets-out`."""

    symbols: np.ndarray
    bits: np.ndarray | None = None
    packets: Sequence[Packet] = ()


class Meter(RecordMaker):
    """Counts bit errors and measures the output SNR, one symbol a vector. A signal may subclass it.

    Each compared detector has a meter of its own. `gives_bits` says whether anyone wants the bits.
    A subclass that gives bits of its own gives their soft values to `emit_llrs`.
    Each track has meters too, and its latest `facts`. When a new track takes up an earlier one's key, the
    keys of `report` that are `totals` add up. The others are replaced, unless by None.
    """

    gives_bits = False
    facts: Mapping[str, Any] = {}
    totals: ClassVar[tuple[str, ...]] = ("bits", "bit_errors", "packets", "packets_bad")

    def __init__(self, setup: Setup) -> None:
        self.setup = setup
        self.total, self.recent = Tally(), Tally()
        self._soft, self._llrs = SoftBits(setup.link.modulation), list[np.ndarray]()
        self._settling = max(setup.training_vectors, _FEWEST_SETTLING) if setup.training_vectors else 0

    def locate(self, first: int, on_air: float) -> int:
        """The index among the emulator's labels of vector `first`, which began at about symbol `on_air`."""
        return transmitted_index(first, on_air, self.setup.frame_vectors or 1)

    def add(self, estimates: Estimates) -> Results:
        values, known, modulation = estimates.values, estimates.known, self.setup.link.modulation
        tally = count(values, known, estimates.sent, modulation, self._settling)
        self._settling = max(0, self._settling - len(values))
        self.total.add(tally)
        self.recent.add(tally)
        self._soft.gives_llrs = self.gives_bits
        self.emit_llrs(self._soft.push(values, known))
        if estimates.burst is not None:
            self.settle()
        return Results(values, data_bits(values, known, modulation) if self.gives_bits else None)

    def finish(self) -> Results:
        """What was still undecided at the end of the stream."""
        return Results(np.zeros(0, np.complex128))

    def emit_llrs(self, llrs: np.ndarray) -> None:
        """Give ln(P(0) / P(1)) of the next bits, in their order. It may come later than they did."""
        if self.gives_bits and len(llrs):
            self._llrs.append(np.asarray(llrs, np.float32))

    def take_llrs(self) -> list[np.ndarray]:
        llrs, self._llrs = self._llrs, []
        return llrs

    def settle(self) -> None:
        """Judge the bits that are still waiting for what follows them."""
        self.emit_llrs(self._soft.finish())

    def locked_share(self, lately: bool = False) -> float | None:
        """The share of the bits that came while in lock, or None if too few have been judged."""
        judged = self._soft.latest if lately else self._soft.total
        return judged.locked_bits / judged.bits if judged.bits >= _FEWEST_JUDGED_BITS else None

    def reset(self) -> None:
        """Start the totals again."""
        self.total, self._soft.total = Tally(), Forecast()

    def report(self) -> dict[str, Any]:
        """JSON values for the report."""
        total, counted = self.total, self.total.bits > 0
        judged, is_judged = self._soft.total, self._soft.total.bits >= _FEWEST_JUDGED_BITS
        return {
            "bits": total.bits if counted else None,
            "bit_errors": total.bit_errors if counted else None,
            "ber": total.ber,
            "estimated_ber": judged.errors / judged.bits if is_judged else None,
            "locked_share": self.locked_share(),
            "output_snr_db": total.snr_db,
        }

    def point(self) -> dict[str, Any]:
        """What has happened since the last call, for the dashboard's charts."""
        recent, self.recent = self.recent, self.recent.carried_over()
        counts = ("bits", "bit_errors", "known_bits", "known_errors", "snr_db")
        return {name: getattr(recent, name) for name in counts}
