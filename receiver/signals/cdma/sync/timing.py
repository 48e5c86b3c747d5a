"""Steer the window: at the clock's pace, to the best sampling phase, and around the paths."""

from typing import NamedTuple

import numpy as np

from receiver.signals.cdma.sync.carrier import Decisions
from receiver.signals.cdma.sync.clock import ClockTracker
from receiver.signals.cdma.sync.covariances import outer_sum
from receiver.signals.cdma.sync.own_clock import OwnClock
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.placement import ERROR_FLOOR, DelayProfiler, best_shift, first_path
from receiver.signals.cdma.sync.reference import ReferenceReceiver
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.windows import observations

# Chips a symbol. A detector with a memory of 500 symbols hardly notices a slew this slow.
_FASTEST_SLEW = 1e-4
# Empirical: the slew for a unit slope of the log error.
_PHASE_GAIN = 4e-5
# A slew that is held for more pauses than this is lessened, or it would overshoot.
_PAUSES_AT_FULL_GAIN = 2
# Empirical. The clock is measured in every block at first, then ever more rarely.
_BLOCKS_TO_SLOW_DOWN = 10
_MOST_BLOCKS_PER_MEASUREMENT = 6
# A move of one chip takes 10,000 symbols, and the profile is averaged over about as many.
_SYMBOLS_PER_PROFILE = 3000
_PROFILES_AVERAGED = 4
# While the window is well placed, profiles are this many symbols further apart.
_PROFILE_REST = 3000
# A block that opens with this many known symbols holds a training, not a pilot.
_TRAINING_RUN = 8
# The window is moved to gain this share of the power, which is 0.2 dB.
_WORTH_MOVING = 0.04
# Empirical: a smaller offset is the tracker's own jitter, so the two clocks are one.
_SAME_CLOCK = 3e-6
# Empirical: below this lock metric, decisions are too poor to measure or judge anything by.
USABLE_LOCK = 0.2


class TrackedBlock(NamedTuple):
    """Consecutive symbols from `first` on, read at `position` and `step` and levelled by `gain`."""

    first: int
    position: float
    step: float
    gain: np.float32
    vectors: np.ndarray
    covariance: np.ndarray
    decided: Decisions


class Timing:
    """The next window opens at `position`, and the wanted user's first path `first_path` chips later."""

    def __init__(
        self, params: SyncParameters, position: float, clock_offset: float, profile: np.ndarray
    ) -> None:
        self.position = position
        self.clock = ClockTracker(params, clock_offset)
        self.first_path = first_path(params, profile)
        self._params = params
        self._own, self._follows_own = OwnClock(), False
        self._profile = profile
        self._blocks = 0
        self._next_measurement = 1
        self._since_profile = 0
        self._correction = 0.0
        self._move = 0.0
        self._slew = 0.0

    @property
    def step(self) -> float:
        """Nominal chips per transmitted chip."""
        return 1 + self.clock.offset

    @property
    def settled(self) -> bool:
        return self._blocks >= _BLOCKS_TO_SLOW_DOWN

    @property
    def _rarity(self) -> int:
        """Clocks and paths move in seconds, not symbols, so a fast link measures them so much more rarely."""
        fastest = self._params.long_block // self._params.steady_block
        return min(fastest, 1 + self._blocks // (_BLOCKS_TO_SLOW_DOWN * _MOST_BLOCKS_PER_MEASUREMENT))

    def block_step(self, symbols: int) -> float:
        """The step for the next block, with every correction spread evenly over it."""
        slew = _limited(self._move / symbols) or self._slew
        return self.step + (slew + self._correction / max(symbols, self._params.block)) / self._params.gain

    def advance(self, symbols: int, step: float) -> None:
        self.position += symbols * self._params.gain * step
        self._move -= min(max(self._move, -_FASTEST_SLEW * symbols), _FASTEST_SLEW * symbols)
        self._correction = 0.0
        self._since_profile += symbols

    def jump(self, chips: float) -> None:
        self.position += chips
        self.clock.shift(chips)
        self._own.forget()

    def learn(
        self, store: SampleStore, block: TrackedBlock, reference: ReferenceReceiver, skipped: int
    ) -> None:
        """Take in the block just passed, before the reference receiver does. It follows `skipped` symbols."""
        params, count = self._params, len(block.vectors)
        self._blocks += 1 + skipped // params.steady_block
        if self._blocks >= self._next_measurement:
            pause = min(1 + self._blocks // _BLOCKS_TO_SLOW_DOWN, _MOST_BLOCKS_PER_MEASUREMENT)
            self._next_measurement = self._blocks + pause * self._rarity
            length = count * params.gain + params.span - 1
            chips = store.chips(block.position, block.step, length, params.antennas, slope=True)
            slopes = observations(params, chips * block.gain)
            time = (block.first + count / 2) * params.gain
            lag = block.position + count / 2 * params.gain * block.step - time
            decided = block.decided.symbols.conj().astype(np.complex64)
            self._own.measure(decided @ block.vectors, decided @ slopes, time, lag)
            self._follows_own |= self._own.differs_from(self.clock.offset)
            if self._follows_own:
                self.clock.offset = self._own.offset
            else:
                cross = outer_sum(slopes, block.vectors)
                self._correction = self.clock.measure(block.covariance, cross, count, time, lag)
            self._seek_phase(store, reference.filter(block.vectors), reference.filter(slopes), block.decided)

    def _seek_phase(
        self, store: SampleStore, estimates: np.ndarray, slopes: np.ndarray, decided: Decisions
    ) -> None:
        """Slide down the slope of the reference receiver's log error."""
        if self._params.samples_per_chip == 1 and abs(self.clock.offset) < _SAME_CLOCK:
            # Samples that already are the chips are best left uninterpolated.
            wanted = store.to_nearest_sample(self.position) / (
                2 * _MOST_BLOCKS_PER_MEASUREMENT * self._params.steady_block
            )
        else:
            errors = decided.symbols - estimates
            descent = (
                2 * np.vdot(slopes, errors).real / (np.vdot(errors, errors).real + ERROR_FLOOR * len(errors))
            )
            wanted = _PHASE_GAIN * float(descent) * min(_PAUSES_AT_FULL_GAIN / self._rarity, 1)
        self._slew = _limited(self._slew + (wanted - self._slew) / 2)

    def watch_paths(
        self, store: SampleStore, position: float, step: float, known: np.ndarray, decided: Decisions
    ) -> None:
        """Now and then, measure the paths at the start of a block, and move the window after them."""
        params = self._params
        # A profile waits a while for a training, which shows the other users' paths too.
        if self._since_profile < _SYMBOLS_PER_PROFILE * (1 if known[:_TRAINING_RUN, 0].all() else 2):
            return
        self._since_profile = 0
        if self._move:
            return
        count = min(len(known), params.steady_block + params.block // 2)
        symbols = known[:count] * np.exp(1j * decided.phases[:count])[:, None]
        if decided.lock_metric > USABLE_LOCK:
            symbols[:, 0] = decided.symbols[:count]
        profiler = DelayProfiler(params, store, position, step, count, decided.carrier.state[1])
        self._profile += (profiler.profile(symbols) - self._profile) / _PROFILES_AVERAGED
        direction = int(np.sign(best_shift(params, self._profile, _WORTH_MOVING)))
        self._move = float(direction)
        if not direction and decided.lock_metric > USABLE_LOCK:
            self._since_profile = -_PROFILE_REST * self._rarity
        self._profile = np.roll(self._profile, -direction, axis=1)
        self.first_path = first_path(params, self._profile)


def _limited(slew: float) -> float:
    return min(max(slew, -_FASTEST_SLEW), _FASTEST_SLEW)
