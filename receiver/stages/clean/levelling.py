"""Turns down bursts that last too long for excision to see the noise beside them."""

import math

import numpy as np

from receiver.stages.clean import frames

RUN = 2 * frames.SILENCE
# A run of samples is turned down once it is this many times as strong as the noise.
_THRESHOLD = 5.0
_QUIET_QUANTILE = 0.25
# After this many blocks, a louder stream is taken to be the new noise, as after a change of gain.
_MEMORY_BLOCKS = 32
# This many of the quietest blocks are disregarded, so that a brief dip is not taken for the noise.
_DIPS = 2
# A lasting rise of the noise by this factor is worth a warning.
RISEN = 10.0
# Until a burst has been seen, a rise of up to this factor is held at the old level, and taken for a change of
# gain once it has filled this many blocks.
_GAIN_STEP, _STEP_BLOCKS = 200.0, 2
# A burst is remembered for this many blocks.
_BURST_BLOCKS = 512


class Leveller:
    """Weights a run of power p by noise / p, as a maximum-ratio combiner does.

    The noise is about the quietest level of late. `risen` is the factor by which it has just grown,
    which it does once the stream has been louder for the whole memory.
    """

    def __init__(self) -> None:
        self.margins = frames.Margins(RUN)
        self.acted, self.risen = False, 1.0
        self._levels: list[float] = []
        self._noise = math.inf
        self._since_burst, self._high_blocks = _BURST_BLOCKS, 0

    def process(self, block: np.ndarray, kept_before: float) -> np.ndarray:
        """(J, n) in and out. Earlier steps have emptied all but a share `kept_before` of the stream."""
        samples = self.margins.around(block)
        power = frames.envelope(samples, RUN)
        heard = np.sort(power)
        heard = heard if heard[0] else heard[heard > 0]
        self.acted, self.risen = False, 1.0
        if len(heard) > len(power) // 8:
            self._levels, noise, self.risen = self._with(heard, kept_before)
            self._note_fall(noise)
            self._noise = noise
            self._follow_gain(power, float(heard[-1]))
        noise = self._noise
        if not len(heard) or heard[-1] <= _THRESHOLD * noise:
            return self.margins.inside(samples)
        self.acted = True
        own = power[1:-1]
        gains = np.where(own > _THRESHOLD * noise, noise / np.maximum(own, noise), 1).astype(np.float32)
        gains = np.sqrt(gains) if self._may_be_gain(power) else gains
        return self.margins.inside(samples) * np.repeat(gains, RUN)

    def skip(self, powers: np.ndarray) -> bool:
        """Take in a whole block by the sorted powers of its runs, unless there is anything to do or say."""
        if not powers[0]:
            return False
        levels, noise, risen = self._with(powers, 1.0)
        if risen > RISEN or self._high_blocks or not powers[-1] <= _THRESHOLD * noise:
            return False
        self._note_fall(noise)
        self._since_burst += 1
        self._levels, self._noise, self.risen = levels, noise, risen
        return True

    def _note_fall(self, noise: float) -> None:
        """What was taken for a step in the gain was a long burst after all."""
        if _THRESHOLD / 2 * noise < self._noise < math.inf:
            self._since_burst = 0

    def _may_be_gain(self, power: np.ndarray) -> bool:
        """Whether a block whose runs have this `power` ends on what may be a step in the radio's gain."""
        lasts = _THRESHOLD / 2 * self._noise < power[-1] and power.max() < 2 * _GAIN_STEP * self._noise
        return bool(lasts and self._since_burst >= _BURST_BLOCKS)

    def _follow_gain(self, power: np.ndarray, loudest: float) -> None:
        level = self._levels[-1]
        filled = level > _THRESHOLD / 2 * self._noise and self._may_be_gain(power)
        self._high_blocks = self._high_blocks + 1 if filled else 0
        if self._high_blocks >= _STEP_BLOCKS:
            self.risen, self._noise = level / self._noise, level
            self._levels, self._high_blocks = [level] * _MEMORY_BLOCKS, 0
        elif loudest > _THRESHOLD * self._noise and not self._may_be_gain(power):
            self._since_burst = -1
        self._since_burst += 1

    def _with(self, heard: np.ndarray, kept_before: float) -> tuple[list[float], float, float]:
        """The levels, the noise and its rise, after a block whose runs have these sorted powers."""
        level = float(heard[int((1 - kept_before * (1 - _QUIET_QUANTILE)) * (len(heard) - 1))]) / kept_before
        levels = [*self._levels[1 - _MEMORY_BLOCKS :], level]
        noise = sorted(levels)[min(_DIPS, (len(levels) - 1) // 2)]
        return levels, noise, max(noise / self._noise, 1.0) if len(levels) == _MEMORY_BLOCKS else 1.0
