"""Follow a signal that has been found, and cut it into vectors."""

import math

import numpy as np

from receiver.signals.cdma.sync.carrier import Decisions, corrected, straightened
from receiver.signals.cdma.sync.correlation import PRESENT, Candidate, verification_score
from receiver.signals.cdma.sync.covariances import outer_sum
from receiver.signals.cdma.sync.faults import missing_symbols, placed_frames, true_runs
from receiver.signals.cdma.sync.parameters import FEWEST_TRAINING_BITS, SyncParameters
from receiver.signals.cdma.sync.placement import sidelobe_shift
from receiver.signals.cdma.sync.probe import CHECKED_SYMBOLS, Alignment, TrainingProbe
from receiver.signals.cdma.sync.reference import ReferenceReceiver
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.streams import Segment
from receiver.signals.cdma.sync.timing import USABLE_LOCK, Timing, TrackedBlock
from receiver.signals.cdma.sync.windows import agc_gain, cut, observations, turned
from receiver.signals.front_end import Vectors

# Empirical: the carrier's phase is trusted across a break of this many symbols.
LONGEST_COAST = 512
# The score at which the reference receiver alone confirms a training: 1 in 3,000 by chance.
_QUICK_PASS = 8.0
# Empirical lock metrics: above the first, blocks are long; above the second, the frequency needs no check.
_STEADY_LOCK = 0.4
_SURE_LOCK = 0.6
# The usual lock metric is an average over this many blocks.
_METRIC_MEMORY = 3
# Empirical: a block under this share of the usual metric shows a fade setting in, which ends long blocks.
_FADING_SHARE = 0.85
# Empirical: in a fade, a path outside the window must be this much stronger to mean a false lock.
_SIDELOBE_MARGIN = 2.5
# While trainings pass, only one in so many is tested for that.
_CHECKS_PER_SIDELOBE_TEST = 8
# Shares of a training that the filter explains: at 0 dB it shows the delays, and at -10 dB the phase.
_SHOWS_DELAYS, _SHOWS_PHASE = 0.5, 0.1
# Empirical. A shift mends a cut if it leaves at most 2 dB more error than is usual, or an error 20 dB
# under the signal; and 2 dB less than there is without it.
_USUAL_ERROR_RISE, _NEGLIGIBLE_ERROR, _ERROR_LEFT = 1.6, 0.01, 0.6


class Tracker:
    """Emits symbol `index` next, with its carrier turned back by `phase`.

    Each frame's training is checked before it is passed on. If the signal changes abruptly, output
    waits for that check, since samples may have been cut out. A failed check sets `lost`.
    Known symbols have shown that the symbols before `confirmed` were in their places.
    """

    def __init__(
        self, params: SyncParameters, timing: Timing, reference: ReferenceReceiver, index: int
    ) -> None:
        self.timing = timing
        self.reference = reference
        self.index = index
        self.confirmed = index
        self.phase = 0.0
        self.lost = False
        self.doubtful = False
        self.blind_symbols = 0
        self.gaps: list[tuple[float, float]] = []
        self._params = params
        self._next_check = self._check_after(index)
        self._trusted_until = index + len(params.training)
        self._usual_metric = 0.0
        self._usual_error = 1.0
        self._checks = 0
        self._fading = False

    @property
    def frequency(self) -> float:
        """Cycles a symbol."""
        return float(self.reference.carrier.state[1] / (2 * math.pi))

    def position_of(self, index: int) -> float:
        return self.timing.position + (index - self.index) * self._params.gain * self.timing.step

    def run(self, store: SampleStore) -> list[Vectors]:
        """Emit all that the samples allow, or stop with `lost` set."""
        emitted: list[Vectors] = []
        while not self.lost:
            if (self.doubtful or self.index == self._next_check) and not self._check(store):
                break
            count = self._next_block(store, self._next_check)
            if not count:
                break
            emitted += self._emit(store, count)
        return emitted

    def coast(self, store: SampleStore, stop: int) -> list[Vectors]:
        """Emit the symbols before `stop` with no checks."""
        emitted: list[Vectors] = []
        self._trusted_until = stop
        while self.blind_symbols <= LONGEST_COAST and (count := self._next_block(store, stop)):
            emitted += self._emit(store, count)
        return emitted

    def probe(self, store: SampleStore, position: float, frequency: float) -> TrainingProbe:
        return TrainingProbe(self._params, store, self.reference, position, self.timing.step, frequency)

    def _check_after(self, index: int) -> int:
        frame = self._params.frame.symbols
        return index + frame * math.ceil(2 * self._params.steady_block / frame)

    def _next_block(self, store: SampleStore, stop: int) -> int:
        """How many symbols to emit now."""
        params = self._params
        usual = params.block
        if self._usual_metric > _STEADY_LOCK and self.timing.settled:
            usual = params.long_block if self.reference.slow and not self._fading else params.steady_block
        count = stop - self.index if stop - self.index < usual + params.block // 2 else usual
        # A block takes enough of a training to judge it by, or none of it.
        if (opening := (self.index + count) % params.frame.symbols) < min(FEWEST_TRAINING_BITS, count // 2):
            count -= opening
        if not store.reaches(self.position_of(self.index + count + 1) + params.span + params.reach):
            return 0
        if store.closed:
            # A symbol counts as whole if three quarters of it came by the first path.
            chips = (store.end - self.timing.position) / self.timing.step - self.timing.first_path
            count = min(count, math.floor((chips + 0.5) / params.gain + 0.25))
        return max(count, 0)

    def _check(self, store: SampleStore) -> bool:
        """Judge the next training. False if it has not arrived, or is not there."""
        params, position = self._params, self.position_of(self._next_check)
        symbols = min(len(params.training), CHECKED_SYMBOLS)
        measured = min(len(params.training), params.steady_block) if self._usual_metric < _SURE_LOCK else 0
        end = position + (max(symbols, measured) + 2) * params.gain + params.span + params.reach
        if not store.reaches(end):
            return False
        if store.end > position + symbols * params.gain:
            found = self.probe(store, position, self.frequency).fit()
            known = np.count_nonzero(params.training[:symbols, 0]) * params.link.bits_per_symbol / 2
            if -known * math.log1p(-found.explained) < _QUICK_PASS:
                if not store.reaches(position + Segment.length(params) + params.span):
                    return False
                expected = Candidate(0.0, position + params.span / 2, self.frequency)
                self.lost = (
                    verification_score(params, store, expected, self.timing.step, params.reach) < PRESENT
                )
                # A clear signal that is gone at the next training has ended with its frame, not faded.
                self.doubtful |= self.lost and self._usual_metric > USABLE_LOCK
            if not self.lost:
                self._settle(store, position, found)
            if self.lost:
                return False
            if measured and not self.doubtful and store.end > position + measured * params.gain:
                estimates = self.probe(store, position, self.frequency).estimates(0.0, measured)
                self.reference.carrier = corrected(
                    self.reference.carrier, estimates, params.training[:measured, 0]
                )
        self.doubtful = False
        self._trusted_until = max(self._trusted_until, self._next_check)
        if self.index == self._next_check:
            self._next_check = self._check_after(self.index)
        return True

    def _settle(self, store: SampleStore, position: float, found: Alignment) -> None:
        """Mend what a training shows: a few samples cut out, or decisions that slipped by a quarter turn."""
        # In fading, power passing from one path to another would be mistaken for a cut.
        if self.doubtful and self.reference.steady:
            moved = self.probe(store, position, self.frequency).align()
            as_usual = _USUAL_ERROR_RISE * self._usual_error + _NEGLIGIBLE_ERROR
            better = _ERROR_LEFT * (1 - found.explained)
            if moved.explained > _SHOWS_DELAYS and 1 - moved.explained < min(as_usual, better):
                self.timing.jump(moved.shift)
                return
        self._checks += 1
        routine = found.explained > _SHOWS_DELAYS and self._checks % _CHECKS_PER_SIDELOBE_TEST == 1
        if self.doubtful or routine or (found.explained < _SHOWS_DELAYS and self._usual_metric > _SURE_LOCK):
            training = self.probe(store, position, self.frequency).training
            margin = 1.0 if self.doubtful and self.reference.steady else _SIDELOBE_MARGIN
            self.lost = bool(
                sidelobe_shift(self._params, store, position, self.timing.step, training, margin)
            )
        if not self.doubtful and found.explained > _SHOWS_PHASE:
            self._usual_error = 1 - found.explained
            symmetry = math.pi / self._params.link.bits_per_symbol
            slips = round(math.remainder(found.phase - self.reference.carrier.state[0], math.tau) / symmetry)
            if slips:
                self.reference.turn(slips * symmetry)

    def _emit(self, store: SampleStore, count: int) -> list[Vectors]:
        params, timing = self._params, self.timing
        position, step = timing.position, timing.block_step(count)
        chips = store.chips(position, step, count * params.gain + params.span - 1, params.link.antennas)
        gain = agc_gain(chips[: params.antennas])
        vectors = observations(params, chips)
        self.gaps = [gap for gap in self.gaps if gap[1] > position]
        missing = missing_symbols(params, chips, timing.first_path, position, step, self.gaps)
        if any_missing := missing.any():
            vectors[missing] = 0
        known = params.frame.known(self.index, count)
        decided = self.reference.detect(vectors, known[:, 0], gain)
        in_place, misplaced = placed_frames(params, self.index, known[:, 0], decided)
        if self._usual_metric <= _SURE_LOCK:
            misplaced = None
        if misplaced is not None and misplaced > self.index:
            return self._emit(store, misplaced - self.index)
        if self._collapsed(decided, misplaced is not None):
            self.doubtful = True
            return []
        self.confirmed = in_place or self.confirmed

        phases = self.phase + straightened(decided, params.steady_block)
        timing.advance(count, step)
        skipped = count - params.steady_block if count >= params.steady_block + params.block // 2 else 0
        vectors, last = vectors[skipped:] * gain, decided.last(count - skipped)
        covariance = outer_sum(vectors, vectors)
        if count >= params.block // 2 and decided.symbols.all():
            start = position + skipped * params.gain * step
            block = TrackedBlock(self.index + skipped, start, step, gain, vectors, covariance, last)
            timing.learn(store, block, self.reference, skipped)
            timing.watch_paths(store, position, step, known, decided)
        self.reference.learn(vectors, covariance, last, skipped)
        chips = turned(chips, params.gain, phases)
        windows = cut(chips, params.gain, params.link.window)
        emitted = [
            Vectors(
                self.index + start,
                (position + start * params.gain * step) * params.samples_per_chip,
                windows[start:stop].copy().reshape(stop - start, -1),
                known[start:stop],
            )
            for start, stop in true_runs(~missing)
        ]
        self.phase = float(phases[-1]) % math.tau
        self.index += count
        self.blind_symbols = self.blind_symbols + count if any_missing and missing.all() else 0
        self.lost |= self.blind_symbols > LONGEST_COAST
        return emitted

    def _collapsed(self, decided: Decisions, misplaced: bool) -> bool:
        """Whether the lock fell faster than fading explains, with a training near enough to wait for.

        After a cut of whole symbols the lock stays firm, but the known symbols are `misplaced`.
        """
        if np.count_nonzero(decided.symbols) < self._params.block // 2:
            return False
        sudden = self._usual_metric > USABLE_LOCK and decided.lock_metric < self._usual_metric / 2
        sudden |= misplaced
        if (
            sudden
            and self.index >= self._trusted_until
            and self._next_check - self.index <= self._params.hold
        ):
            return True
        self._fading = decided.lock_metric < _FADING_SHARE * self._usual_metric
        self._usual_metric += (decided.lock_metric - self._usual_metric) / _METRIC_MEMORY
        return False
