"""One pass of excision, which picks its method and resolution by trying them."""

import math

import numpy as np

from receiver.emitters.passband import Passband
from receiver.stages.clean import frames
from receiver.stages.clean.cells import SEGMENT, Cells
from receiver.stages.clean.outcome import NOTHING, Outcome, quiet_level
from receiver.stages.clean.repetition import Repetition

# Excision must raise the signal-to-noise ratio by this factor. On noise alone it does not.
_WORTHWHILE = 1.05
# All methods are tried when the output's level is off by this factor from those of the last surveys.
_CHANGE, _LEVELS_KNOWN = 1.1, 4
# They are tried again after the first number of blocks, and then ever more rarely, down to the second.
_FIRST_SURVEY_BLOCKS, _SURVEY_BLOCKS = 2, 128
# With no method in use, what leaves the level as it was is too weak to be urgent.
_IDLE_SURVEY_BLOCKS = 512
# Another method must be better by this factor to take over.
_BETTER = 1.005
_SHORTEST_FRAME = 8
# Fewer samples than this, amid silence, cannot be told from a pulse.
_FEWEST_HEARD = 1024


class Exciser:
    """Uses whatever leaves a weak signal the best signal-to-noise ratio: frames of some length, from single
    samples up to `longest`, or the interference's own period.

    `method` is the one in use, if any. `kept` is the share of a weak signal that it kept of the last block.
    """

    def __init__(self, longest: int, passband: Passband) -> None:
        self.margins = frames.Margins(longest // 2)
        self.method: Cells | Repetition | None = None
        self.kept = 1.0
        self._longest, self._passband = longest, passband
        self._levels: list[float] = []
        self._wait = self._interval = _FIRST_SURVEY_BLOCKS

    def process(self, block: np.ndarray, kept_before: float, needed: bool) -> np.ndarray:
        """(J, n) in and out. Unless it is `needed`, or at work already, it only delays the samples."""
        if not (needed or self.method):
            return self.margins.delayed(block)
        samples = self.margins.around(block)
        output = self.excise(samples, kept_before)
        return self.margins.inside(samples) if output is None else output

    def excise(self, samples: np.ndarray, kept_before: float) -> np.ndarray | None:
        """(J, n) samples without their margins, or None if there is nothing to remove.

        Earlier steps have emptied all but a share `kept_before` of the stream.
        """
        self._wait -= 1
        outcome, output = _apply(self.method, samples, self.margins.margin)
        known = self._knows(outcome.level, samples.shape[1])
        if self._wait <= 0 or not known:
            # A block in which the scene changes is a poor guide to the next, so look again soon.
            rarest = _SURVEY_BLOCKS if self.method else _IDLE_SURVEY_BLOCKS
            self._interval = min(4 * self._interval, rarest) if known else _FIRST_SURVEY_BLOCKS
            self._wait, found = self._interval, self._survey(samples, kept_before)
            other, other_output = _apply(found, samples, self.margins.margin)
            # Under a passing burst, what is in use may seem useless. A routine survey does drop it.
            if (known and output is None) or _BETTER * _result(other) < _result(outcome):
                self._levels = self._levels if found is self.method else []
                self.method, outcome, output = found, other, other_output
                self._wait = min(self._wait, _SURVEY_BLOCKS) if found else self._wait
            self._levels = [*self._levels[1 - _LEVELS_KNOWN :], outcome.level]
        self.kept = 1.0 if output is None else min(max(outcome.kept, 1e-3), 0.9999)
        return None if output is None else self.margins.keep_silence(output, samples)

    @property
    def segment(self) -> int:
        """The samples in each of the runs by whose powers it watches a stream that it leaves alone."""
        return _segment(self.margins.margin)

    def may_skip(self, powers: np.ndarray, block: int) -> bool:
        """Whether, without a method, it would pass a block whose segments have these powers, unexamined."""
        return self._wait > 1 and self._knows(quiet_level(powers), block + 2 * self.margins.margin)

    def skip(self) -> None:
        self._wait -= 1

    def _knows(self, level: float, samples: int) -> bool:
        tolerance = _CHANGE + 4 / math.sqrt(samples)
        return any(known / tolerance <= level <= known * tolerance for known in self._levels)

    def _survey(self, samples: np.ndarray, kept_before: float) -> Cells | Repetition | None:
        """On the loudest antenna, try every second frame length, the best one's neighbours, and a period."""
        if np.count_nonzero(samples.any(axis=0)) < min(_FEWEST_HEARD, samples.shape[1] // 4):
            return None
        loudest = samples[[np.argmax([frames.mean_power(row[None]) for row in samples])]]
        margin = self.margins.margin
        conditions = margin, frames.envelope(samples) > 0, self._passband, kept_before
        lengths = [1, *(2**k for k in range(_SHORTEST_FRAME.bit_length() - 1, self._longest.bit_length()))]
        blanking = Cells(1)
        outcome = blanking.fit(loudest, *conditions)
        tried = {1: (_result(outcome), blanking)}
        # A long frame smears a rare pulse, and then seems to gain much. It must beat levelling alone.
        ceiling = outcome.before / _WORTHWHILE or math.inf

        def best_of(candidates: list[int]) -> tuple[float, Cells]:
            for points in set(candidates) - set(tried):
                method = Cells(points)
                left = _result(method.fit(loudest, *conditions))
                tried[points] = left if left <= ceiling else math.inf, method
            return min(tried.values(), key=lambda trial: (trial[0], trial[1].points))

        result, best = best_of(lengths[::-2])
        if result < math.inf:
            place = lengths.index(best.points)
            result, best = best_of(lengths[max(place - 1, 0) : place + 2])
        repetition = Repetition.found_in(loudest[0], margin // 3)
        if repetition and _WORTHWHILE * _result(repetition.excise(loudest, margin, wanted=False)[0]) < result:
            return repetition
        if result == math.inf or (len(samples) > 1 and best.fit(samples, *conditions) == NOTHING):
            return None
        return best


def _apply(
    method: Cells | Repetition | None, samples: np.ndarray, margin: int
) -> tuple[Outcome, np.ndarray | None]:
    """The outcome, and the output if it is worth having."""
    if method is None:
        return NOTHING._replace(level=quiet_level(frames.envelope(samples, _segment(margin)))), None
    outcome, output = method.excise(samples, margin, wanted=True)
    return outcome, output if outcome.improvement >= _WORTHWHILE else None


def _segment(margin: int) -> int:
    return min(SEGMENT, 2 * margin)


def _result(outcome: Outcome) -> float:
    """The power that is left, or infinity if the excision is not worthwhile."""
    return outcome.after if outcome.improvement >= _WORTHWHILE else math.inf
