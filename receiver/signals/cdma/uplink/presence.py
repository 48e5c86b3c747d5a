"""Judges whether a transmitter is still there."""

import math

import numpy as np

from receiver.signals.cdma.uplink.carrier import log_odds
from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.symbols import Symbols
from receiver.signals.cdma.uplink.transmission import Transmission

# A training passes with this score, -ln(chance), or with this much for each of its symbols if it is short.
_PRESENT, _PRESENT_PER_SYMBOL = 12.0, 0.25
# So many training symbols in a row must fail, or so many symbols of a clear signal be absent.
_FAILED_SYMBOLS, _SILENT_SYMBOLS = 48, 64
# A signal ends with its frame, unless the log of the odds for an earlier end is more than this.
_EARLY_END = 24.0


class Presence:
    """Looks at each training once, and at the symbols between for silence."""

    def __init__(self, plan: Plan) -> None:
        self._plan, self._next_frame = plan, plan.frame.symbols
        self._failed_at = self._failures = 0

    def stop(self, transmission: Transmission, until: float) -> int | None:
        """The first symbol that was not sent, if those before sample `until` show one."""
        plan, first = self._plan, transmission.first
        count = int(np.searchsorted(transmission.positions, until)) // plan.cell * plan.cell
        symbols = transmission.open.part(0, count)
        silent = _silence(symbols)
        is_last = math.isinf(until)
        while (at := self._next_frame - first) + (1 if is_last else len(plan.training)) <= count:
            if silent is not None and silent <= at + plan.cell:
                return first + (at if silent > at - plan.cell else silent)
            passed, known = _passes(symbols.part(at, at + len(plan.training)))
            self._failed_at = self._failed_at if self._failures else self._next_frame
            self._failures = 0 if passed else self._failures + known
            self._next_frame += plan.frame.symbols
            if self._failures >= (1 if is_last else _FAILED_SYMBOLS):
                return first + _last_heard(symbols.part(0, max(self._failed_at - first, 0)))
        if silent is not None:
            near = abs(self._next_frame - first - silent) < plan.cell
            return self._next_frame if near else first + silent
        return None


def _passes(training: Symbols) -> tuple[bool, int]:
    """Whether the estimates hold the known symbols, and how many of those were in the samples."""
    weights = training.snrs * (training.known != 0)
    known = int(np.count_nonzero(weights))
    match = max(float(np.sum(weights * (training.estimates * training.known.conj()).real)), 0.0) ** 2
    powers = [float(np.sum(weights * np.abs(each) ** 2)) for each in (training.estimates, training.known)]
    share = min(match / (powers[0] * powers[1] + 1e-30), 0.999)
    return -known * math.log1p(-share) > min(_PRESENT, _PRESENT_PER_SYMBOL * known), known


def _last_heard(symbols: Symbols) -> int:
    """How many of the symbols before a failed training were sent."""
    sums = np.concatenate(
        [[0], np.cumsum(np.clip(log_odds(symbols.presence.max(axis=0)), -1, 1) * symbols.snrs.any(axis=0))]
    )
    return int(sums.argmax()) if sums.max() - sums[-1] > _EARLY_END else len(sums) - 1


def _silence(symbols: Symbols) -> int | None:
    """Where a stretch of symbols begins that are plainly absent."""
    absent = (symbols.presence.max(axis=0) < 0.5) & symbols.snrs.any(axis=0)
    sums = np.concatenate([[0], np.cumsum(absent)])
    stretches = np.flatnonzero(sums[_SILENT_SYMBOLS:] - sums[:-_SILENT_SYMBOLS] > 0.75 * _SILENT_SYMBOLS)
    return int(stretches[0] + absent[stretches[0] :].argmax()) if len(stretches) else None
