"""The joint receiver, with a linear filter in reserve for signals that its model does not fit."""

import math

import numpy as np

from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.guard import LOCKED, SLIPS, alarmed, guard_step
from receiver.detectors.core.settings import AUTO, Forgetting, LeastSquaresSettings
from receiver.detectors.multiuser.joint import JointReceiver, check_size
from receiver.detectors.rls import Rls
from receiver.kernels.compiling import kernel
from receiver.kernels.linalg import squared
from receiver.kernels.simd import lean
from receiver.limits import MAX_ANTENNAS
from receiver.link.shape import Link
from receiver.settings import setting

JOINT, RESERVE = range(2)
# In symbols.
ERROR_MEMORY = 100.0
# The reserve leads while its squared error is below this share of the joint receiver's.
RESERVE_MARGIN = 0.8
# A leader with more squared error than this would only lead the other astray.
TEACHING_ERROR = 0.25
# The reserve rests once this many blocks in a row have left nothing but white noise.
WATCH_BLOCKS = 16


class MultiuserSettings(LeastSquaresSettings):
    forgetting: Forgetting = setting(
        AUTO, "Weight of the past in the reserve filter; the other memories always adapt", live=True
    )


class Multiuser(Detector):
    """Tracks every known user's channel, and decides all their symbols together.

    A window is r = S b + v, where S holds the users' signatures, b their symbols, and v is noise of
    covariance C. The past symbols are subtracted. Expectation propagation then approximates the posterior
    of the others, which is proportional to exp(-(r - S b)^H C^-1 (r - S b)) on the constellation. Kalman
    filters follow the taps behind S.

    An `Rls` filter waits in reserve. Whichever of the two has lately erred less gives the output, and its
    decisions train the other.

    Users on their own clocks share no window, so their front end decides them together. Where it gives a
    track the result, as a vector of one value, that value is the estimate.

    A symbol costs about K JM + K^2 operations when the linear estimate is already certain, and up to K^3
    when it is not. More wanted users add little, since all are decided anyway.

    Source: the design is this project's. Expectation propagation for detection is due to Cespedes, Olmos,
    Sanchez-Fernandez and Perez-Cruz, IEEE Trans. Commun. 62(8), 2014, known here through the
    documentation of Sionna's EPDetector and of whatshow/Phy_Detect_EP.
    """

    Settings = MultiuserSettings
    shares_work = True

    def reset(self) -> None:
        self.joint = JointReceiver(_modelled(self.link), self.wanted)
        self.leader = JOINT
        self._start_reserve()

    def retune(self, previous: MultiuserSettings) -> None:
        self._reserve.update(self.settings.model_dump(exclude={"loading"}))

    def filter(self) -> np.ndarray:
        if self._is_decided:
            return np.ones(1)
        if self.leader == RESERVE:
            return self._reserve.weights
        return self.joint.channels.linear_filter(self.wanted[0])

    def run(self, batch: Batch) -> int:
        done, estimates = 0, batch.estimates.reshape(len(batch.vectors), -1)
        if self._is_decided:
            return _deliver(self.guards, self.joint.wanted, batch.vectors, estimates, batch.known.copy())
        while done < len(batch.vectors) and not self._alarmed():
            if self.joint.idle and self.leader == JOINT and not batch.known[done].any():
                # There is nothing to learn before the first known symbol, and the estimates stay 0.
                known_rows = np.nonzero(batch.known[done:])[0]
                done = done + int(known_rows[0]) if len(known_rows) else len(batch.vectors)
                self.guards[:, LOCKED] = 0.0
                continue
            room = self.joint.room
            rows = slice(done, done + room)
            count = self._run_block(batch.vectors[rows], batch.known[rows], estimates[rows])
            done += count
            if count == room:
                self._choose_leader()
        return done

    @property
    def _is_decided(self) -> bool:
        return self.link.user is not None and self.link.vector_length == 1

    def _check_settings(self, settings: MultiuserSettings) -> None:
        check_size(_modelled(self.link))

    def _forget_user(self, column: int) -> None:
        self.reset()

    def _guarded(self) -> bool:
        # Both receivers repair themselves; the common guard only reports lock and divergence.
        return False

    def _start_reserve(self) -> None:
        self._reserve = Rls(self.link, self.settings, self.wanted)
        self._errors = np.zeros(2)
        self._watch, self._teaches = WATCH_BLOCKS, True

    def _choose_leader(self) -> None:
        better = self._errors[RESERVE] < RESERVE_MARGIN * self._errors[JOINT]
        self.leader = RESERVE if better else JOINT
        self._teaches = bool(self._errors[self.leader] < TEACHING_ERROR)
        if self.joint.channels.noise.white and self.leader == JOINT:
            self._watch = max(self._watch - 1, 0)
        elif self._watch:
            self._watch = WATCH_BLOCKS
        else:
            self._start_reserve()

    def _run_block(self, vectors: np.ndarray, known: np.ndarray, estimates: np.ndarray) -> int:
        before, wanted = self._repairs(), self.joint.wanted
        leading, taught = self._estimate(self.leader, vectors, known), known.copy()
        if (after := self._repairs()) != before:
            slips, resets = np.subtract(after, before)
            self.guards[:, SLIPS] += slips
            self._resets = (self._resets + resets).tolist()
        count = _deliver(self.guards, wanted, leading, estimates, taught)
        if self._watch:
            follower, bits = 1 - self.leader, self.link.bits_per_symbol
            following = self._estimate(follower, vectors, taught if self._teaches else known)
            _score(self._errors, self.leader, wanted, leading, known, bits)
            _score(self._errors, follower, wanted, following, known, bits)
        return count

    def _estimate(self, which: int, vectors: np.ndarray, known: np.ndarray) -> np.ndarray:
        """(n, wanted users)."""
        if which == RESERVE:
            return self._reserve.process(vectors, known).reshape(len(vectors), -1)
        return self.joint.process(vectors, known, self.settings.lock_guard)

    def _repairs(self) -> tuple[list[int], list[int]]:
        """The leader's slips and restarts so far, for each wanted user."""
        if self.leader == RESERVE:
            healths = self._reserve.healths()
            return [health.slips for health in healths], [health.resets for health in healths]
        return self.joint.slips[self.joint.wanted].tolist(), [self.joint.restarts] * len(self.wanted)


def _modelled(link: Link) -> Link:
    """A lone user with no code comes despread, as from GPS. Each entry then counts as an antenna."""
    if link.codes.size == 1 and link.vector_length <= MAX_ANTENNAS:
        return Link(link.codes, link.vector_length, 1, link.modulation)
    return link


@lean
def _deliver(
    guards: np.ndarray, wanted: np.ndarray, raw: np.ndarray, estimates: np.ndarray, known: np.ndarray
) -> int:
    """Pass `raw` through the guards, and fill the wanted users' gaps in `known` with their decisions."""
    stop = False
    for i in range(len(raw)):
        for u in range(len(wanted)):
            estimates[i, u], known[i, wanted[u]] = guard_step(guards[u], raw[i, u], known[i, wanted[u]])
            stop |= alarmed(guards[u])
        if stop:
            return i + 1
    return len(raw)


@kernel
def _score(
    errors: np.ndarray, which: int, wanted: np.ndarray, estimates: np.ndarray, known: np.ndarray, bits: int
) -> None:
    """Average the squared distance to the known symbol, or else to the nearest one."""
    for i in range(len(estimates)):
        for u in range(len(wanted)):
            estimate = estimates[i, u] if bits == 2 else complex(estimates[i, u].real, 0.0)
            symbol = known[i, wanted[u]]
            if symbol == 0:
                quadrature = math.copysign(bits - 1.0, estimate.imag)
                symbol = complex(math.copysign(1.0, estimate.real), quadrature) / math.sqrt(bits)
            error = min(squared(estimate - symbol), 4.0)
            errors[which] += (error - errors[which]) / (ERROR_MEMORY * len(wanted))
