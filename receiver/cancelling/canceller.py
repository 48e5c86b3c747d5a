"""Takes turns among transmitters, until rebuilding them again would gain nothing."""

from dataclasses import dataclass
from typing import Protocol

import numpy as np

from receiver.cancelling.replica import Replica
from receiver.cancelling.residual import HOP, Residual

# A transmitter is rebuilt again once the residual has fallen to this share of what it last met.
_WORTH_ANOTHER_TURN = 0.8
# Cycles a block by which a carrier may be off before it is corrected.
_CARRIER_TOLERANCE = 0.01
# The covariance is measured again once the SNRs of those that have had a turn add up to this.
_NOTICEABLE = 0.25


class Transmitter(Protocol):
    """What a signal knows of its own chips. `chips` is (residual.chips,) complex64, and may be shared."""

    chips: np.ndarray

    def write_known(self) -> None:
        """Fill `chips` with what is known before anything is heard, such as a pilot."""

    def refine(self) -> None:
        """Replace the equalised `chips` by their extrinsic estimate: see `Replica`."""


@dataclass(eq=False)
class Member:
    """`snr` is that of a known chip of unit power. `met` is the residual's power before its last turn."""

    transmitter: Transmitter
    replica: Replica
    snr: float = 0.0
    met: float = np.inf
    is_refined: bool = False


class Canceller:
    """A transmitter whose chips have an SNR under `least_snr` has only its known part taken out."""

    def __init__(self, residual: Residual, least_snr: float) -> None:
        self.residual, self._least_snr = residual, least_snr
        self.members: list[Member] = []
        self._unmeasured = 0.0

    def add(self, transmitter: Transmitter, carrier: float = 0.0, drift: float = 0.0) -> Member:
        """Subtract its known part. `carrier` may be off by up to half a cycle a block."""
        member = Member(transmitter, Replica(self.residual, carrier, drift))
        self.members.append(member)
        self._fit_known(member)
        return member

    def settle(self, rounds: int, enough: float = np.inf) -> None:
        """Give each a turn, strongest first, at most so many times, or until every SNR is `enough`."""
        for _ in range(rounds):
            self._measure()
            turns = 0
            for member in sorted(self.members, key=lambda each: -each.snr):
                self._measure(_NOTICEABLE)
                turns += self._take_turn(member)
            if not turns or all(member.snr > enough for member in self.members):
                break
        self._measure()

    def _measure(self, tolerated: float = 0.0) -> None:
        if self._unmeasured > tolerated:
            self.residual.measure()
            self._unmeasured = 0.0

    def _take_turn(self, member: Member) -> bool:
        power = self.residual.power
        has_cleared = power < _WORTH_ANOTHER_TURN * member.met
        if not member.is_refined:
            member.snr = member.replica.chip_snr()
            # Taps that were fitted under much stronger interference may be no taps at all.
            if member.snr < 4 * self._least_snr and power < member.met / 3:
                self._fit_known(member)
            if member.snr < self._least_snr:
                return False
        elif not has_cleared:
            return False
        member.replica.equalise(member.transmitter.chips)
        member.transmitter.refine()
        member.replica.rebuild(member.transmitter.chips)
        member.met, member.is_refined = power, True
        member.snr = member.replica.chip_snr()
        self._unmeasured += member.snr + 1e-9
        return True

    def _fit_known(self, member: Member) -> None:
        replica = member.replica
        for may_retune in (True, False):
            member.transmitter.write_known()
            replica.rebuild(member.transmitter.chips)
            error = replica.carrier_error() if may_retune else 0.0
            if abs(error) * HOP < _CARRIER_TOLERANCE:
                break
            replica.withdraw()
            replica.carrier += error
        member.snr, member.met = replica.chip_snr(), self.residual.power
        self._unmeasured += member.snr + 1e-9
