"""The joint receiver, with a linear filter in reserve for signals that its model does not fit."""

import math

import numpy as np

from receiver.compiled import kernel
from receiver.detectors.base import Batch, Detector
from receiver.detectors.guard import SLIPS, alarmed, guard_step
from receiver.detectors.multiuser.design import linear_filter
from receiver.detectors.multiuser.joint import JointReceiver
from receiver.detectors.rls import Rls
from receiver.detectors.settings import LeastSquaresSettings

ERROR_MEMORY = 100.0
# The reserve leads while its squared error is below this share of the joint receiver's.
RESERVE_MARGIN = 0.8
# The reserve rests once this many blocks in a row have left nothing but white noise.
WATCH_BLOCKS = 16


class Multiuser(Detector):
    """Whichever of the two has lately erred less gives the output, and its decisions train the other."""

    Settings = LeastSquaresSettings

    def reset(self) -> None:
        self._joint = JointReceiver(self.link)
        self._reserve = Rls(self.link, self.settings)
        self._errors = np.zeros(2)
        self._watch = WATCH_BLOCKS
        self.reserve_leads = False

    def retune(self, previous: LeastSquaresSettings) -> None:
        self._reserve.update(self.settings.model_dump())

    def filter(self) -> np.ndarray:
        if self.reserve_leads:
            return self._reserve.weights
        return linear_filter(self._joint.design, self.link.vector_length)

    def run(self, batch: Batch) -> int:
        done = 0
        while done < len(batch.vectors) and not alarmed(self.guard):
            if self._joint.idle and not self.reserve_leads and not batch.known[done].any():
                # With nothing known there is nothing to learn, and the estimates stay 0.
                known = batch.known[done:].any(axis=1)
                done += int(known.argmax()) if known.any() else len(known)
                continue
            room = self._joint.room
            rows = slice(done, done + room)
            restarts = self._joint.restarts
            count = self._run_block(batch.vectors[rows], batch.known[rows], batch.estimates[rows])
            done += count
            self._resets += self._joint.restarts - restarts
            if count == room:
                self._choose_leader()
        return done

    def _choose_leader(self) -> None:
        self.reserve_leads = self._watch > 0 and bool(self._errors[1] < RESERVE_MARGIN * self._errors[0])
        if self._joint.channels.noise.white and not self.reserve_leads:
            self._watch = max(self._watch - 1, 0)
            return
        if not self._watch:
            self._reserve = Rls(self.link, self.settings)
            self._errors[:] = 0.0
        self._watch = WATCH_BLOCKS

    def _guarded(self) -> bool:
        # Both receivers repair their own slips; the common guard only reports lock and divergence.
        return False

    def _run_block(self, vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray) -> int:
        leader, taught = int(self.reserve_leads), known.copy()
        slips = self._slips(leader)
        leading = self._estimate(leader, vectors, known)
        self.guard[SLIPS] += self._slips(leader) - slips
        count = _deliver(self.guard, leading, estimates, taught)
        if self._watch:
            following = self._estimate(1 - leader, vectors, taught)
            _score(self._errors, leader, leading, known, self.link.bits_per_symbol)
            _score(self._errors, 1 - leader, following, known, self.link.bits_per_symbol)
        return count

    def _estimate(self, reserve: int, vectors: np.ndarray, known: np.ndarray) -> np.ndarray:
        if reserve:
            return self._reserve.process(vectors, known)
        return self._joint.process(vectors, known, self.settings.lock_guard)

    def _slips(self, reserve: int) -> int:
        return self._reserve.health().slips if reserve else self._joint.slips


@kernel
def _deliver(guard: np.ndarray, raw: np.ndarray, estimates: np.ndarray, known: np.ndarray) -> int:
    """Pass `raw` through the guard, and fill the gaps in column 0 of `known` with its decisions."""
    for i in range(len(raw)):
        estimates[i], known[i, 0] = guard_step(guard, raw[i], known[i, 0])
        if alarmed(guard):
            return i + 1
    return len(raw)


@kernel
def _score(errors: np.ndarray, which: int, estimates: np.ndarray, known: np.ndarray, bits: int) -> None:
    """Average the squared distance to the known symbol, or else to the nearest one."""
    for i in range(len(estimates)):
        estimate = estimates[i] if bits == 2 else complex(estimates[i].real, 0.0)
        symbol = known[i, 0]
        if symbol == 0:
            quadrature = math.copysign(bits - 1.0, estimate.imag)
            symbol = complex(math.copysign(1.0, estimate.real), quadrature) / math.sqrt(bits)
        error = min(abs(estimate - symbol) ** 2, 4.0)
        errors[which] += (error - errors[which]) / ERROR_MEMORY
