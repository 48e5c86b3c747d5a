"""One unbroken stretch of tracking: when it ends, and how the next one joins on to it."""

import math
from typing import Any, NamedTuple

import numpy as np

from receiver.signals.gps.baseband import Baseband, Stretch
from receiver.signals.gps.codes import CHIPS, PERIOD_SECONDS
from receiver.signals.gps.confirmation import Sighting
from receiver.signals.gps.correlator import PIECES, Replica
from receiver.signals.gps.tracking import STATE, Tracker

_MOST_DOUBT = 12.0
_MOST_HELD = 100
# Periods tracked in one go. Those after a loss of lock are wasted.
_BATCH = 256
# Chips a period squared by which the code's rate may change unseen: a Doppler sweep of 150 Hz/s.
_UNSEEN_SWEEP = 1e-7


class Mark(NamedTuple):
    """Where period `number` was due when the signal was last seen. `replica` is in source samples."""

    number: int
    replica: Replica
    signature: np.ndarray
    snr: float
    drift_spread: float

    @property
    def doppler_hz(self) -> float:
        return float(self.replica.turn) / (2 * math.pi * PERIOD_SECONDS)


class Run(NamedTuple):
    """Periods from `opening` on: (N, PIECES, 3, J) pieces, and the tracker's (N,) STATE after each."""

    opening: Mark
    pieces: np.ndarray
    states: np.ndarray

    @property
    def signs(self) -> np.ndarray:
        return self.states["sign"]


class Lock:
    """Tracks, and holds each period back until the signal is known to have lasted through it.

    `doubt` is Page's cumulative sum of the evidence that the signal has gone. A loss therefore dates from
    the first period held, and nothing after it is passed on. `mark` is that first period not passed on.
    `trail` is the STATE before the last `advance` and after each of its periods, held or not.
    """

    def __init__(self, sighting: Sighting, number: int, baseband: Baseband) -> None:
        self.tracker = Tracker(sighting)
        self._origin, self._step = baseband.origin, baseband.step
        self._pieces = np.zeros((0, PIECES, 3, len(sighting.signature)), np.complex128)
        self._states = np.zeros(0, STATE)
        self.trail = self.tracker.state.copy()
        self._doubt = 0.0
        self.opening = number
        self.mark = self._marked(number, self.tracker.state[0], self.tracker.signature)

    @property
    def lost(self) -> bool:
        return self._doubt > _MOST_DOUBT or len(self._states) > _MOST_HELD

    @property
    def is_firm(self) -> bool:
        return self._doubt < _MOST_DOUBT / 3

    @property
    def next_number(self) -> int:
        """That of the period whose replica ends the `trail`."""
        return self.mark.number + len(self._states)

    @property
    def passed(self) -> int:
        """How many periods have been passed on."""
        return self.mark.number - self.opening

    @property
    def needed_from(self) -> float:
        """The baseband sample at which `mark` lies."""
        return (self.mark.replica.start - self._origin) / self._step

    def advance(self, samples: Stretch, ending: bool) -> list[Run]:
        """Track through the samples. Returns the periods confirmed."""
        tracker, confirmed = self.tracker, []
        self.trail = tracker.state.copy()
        while not self.lost:
            start, length = tracker.state.item()[:2]
            end = min(samples.end + ending, start + _BATCH * length)
            if not start + length <= end:
                if ending and self.is_firm and len(self._states):
                    confirmed.append(self._release(len(self._states), tracker.state[0], tracker.signature))
                break
            periods = tracker.track(samples.planes, samples.first, end)
            held = len(self._states)
            sure = self._weigh(periods.states["evidence"].tolist(), held)
            self._pieces = np.concatenate([self._pieces, periods.pieces])
            self._states = _joined(self._states, periods.states)
            self.trail = _joined(self.trail, periods.states)
            if sure:
                confirmed.append(
                    self._release(held + sure, periods.states[sure - 1], periods.signatures[sure - 1])
                )
        return confirmed

    def _weigh(self, evidence: list[float], held: int) -> int:
        """Add new periods to the doubt, up to a loss. Returns how many the signal is known to have lasted."""
        if not self._doubt and min(evidence, default=0) >= 0:
            return len(evidence)
        sure = 0
        for count, weight in enumerate(evidence, 1):
            self._doubt = max(self._doubt - weight, 0.0)
            held = held + 1 if self._doubt else 0
            if not self._doubt:
                sure = count
            elif self._doubt > _MOST_DOUBT or held > _MOST_HELD:
                break
        return sure

    def _release(self, count: int, state: Any, signature: np.ndarray) -> Run:
        run = Run(self.mark, self._pieces[:count], self._states[:count])
        self._pieces, self._states = self._pieces[count:], self._states[count:]
        self.mark = self._marked(self.mark.number + count, state, signature)
        return run

    def _marked(self, number: int, state: Any, signature: np.ndarray) -> Mark:
        replica = in_source(Replica(self.tracker.prn, *state.item()[:4]), self._origin, self._step)
        return Mark(
            number, replica, signature.copy(), 1 / float(state["noise"]), float(state["drift_spread"])
        )


def _joined(earlier: np.ndarray, later: np.ndarray) -> np.ndarray:
    """As plain numbers, which NumPy joins ten times as fast."""
    return np.concatenate([earlier.view(np.float64), later.view(np.float64)]).view(STATE)


def in_source(replica: Replica, origin: int, step: float) -> Replica:
    return replica._replace(start=origin + replica.start * step, length=replica.length * step)


def rejoin(mark: Mark, sighting: Sighting, baseband: Baseband) -> tuple[Sighting, int, int]:
    """The sighting turned to continue from `mark`, its period's number, and how many samples early it is.

    The code shows lost samples only modulo a period, so the count is the least that explains it.
    """
    old, new = mark.replica, in_source(sighting.replica, baseband.origin, baseband.step)
    elapsed = (new.start - old.start) / old.length
    leeway = (0.75 + 4 * mark.drift_spread * abs(elapsed) + _UNSEEN_SWEEP * elapsed**2 / 2) / CHIPS
    on_time = abs(elapsed - round(elapsed)) < leeway
    periods = round(elapsed) if on_time else math.ceil(elapsed)
    early = 0 if on_time else round((periods - elapsed) * old.length)
    # The detector's filter still fits if the signature keeps its phase. That leaves the data's sign open,
    # which the carrier's expected phase settles after a short break.
    twist = float(np.angle(np.vdot(mark.signature, sighting.signature)))
    phase = new.phase + twist
    if math.cos(phase - old.phase - periods * (old.turn + new.turn) / 2) < 0:
        phase += math.pi
    signature = sighting.signature * np.exp(-1j * twist)
    turned = sighting._replace(replica=sighting.replica._replace(phase=phase), signature=signature)
    return turned, mark.number + max(periods, 1), early
