"""Turn aligned chips into what a radio would sample: shaped, delayed, off frequency and off clock."""

import math
from typing import TYPE_CHECKING

import numpy as np

from receiver.dsp.resampling import Pulse, resample_complex, to_planes
from receiver.errors import InputError
from receiver.link.modulation import BITS_PER_SYMBOL

if TYPE_CHECKING:
    from receiver.signals.cdma.emulator.scenario import Scenario

_MOST_LEAD_IN_VALUES = 1 << 23
_SEED_STREAM = 0x1A9A


def chip_pulse(scenario: "Scenario", chips_per_sample: float) -> Pulse:
    """The filter that turns chips into samples."""
    if scenario.pulse == "rect":
        return Pulse("rect", chips_per_sample)
    return Pulse("rrc", 1.0, scenario.rolloff, reach=16)


class Impairments:
    """A streaming radio model.

    The chips arrive with their noise, and both pass through the same pulse. So an ideal matched
    filter returns the chips themselves, and Eb/N0 keeps its meaning.
    """

    def __init__(self, scenario: "Scenario", seed: int) -> None:
        self.sample_rate = scenario.chip_rate * scenario.samples_per_chip
        self._scenario = scenario
        self._chips_per_sample = 1 / (scenario.samples_per_chip * (1 + 1e-6 * scenario.clock_ppm))
        self._pulse = chip_pulse(scenario, self._chips_per_sample)
        if scenario.start_delay * scenario.samples_per_chip * scenario.antennas > _MOST_LEAD_IN_VALUES:
            raise InputError(
                f"start_delay * samples_per_chip * antennas must be at most {_MOST_LEAD_IN_VALUES}"
            )
        random = np.random.default_rng([seed, _SEED_STREAM])
        turns = np.exp(2j * np.pi * random.random((scenario.antennas, 1)))
        self._dc = scenario.dc_offset / math.sqrt(scenario.gain) * turns
        lead_in = math.ceil(scenario.start_delay) + self._pulse.margin + 2
        variance = 10 ** (-scenario.ebn0_db / 10) / BITS_PER_SYMBOL[scenario.modulation]
        noise = random.standard_normal((2 * scenario.antennas, lead_in), np.float32)
        self._held = noise * np.float32(math.sqrt(variance / 2))
        self._first_held = -lead_in
        self._next_sample = 0

    def push(self, chips: np.ndarray) -> np.ndarray:
        """(n, J) chips in, (m, J) complex64 samples out. The last few chips wait for the next call."""
        self._held = np.concatenate([self._held, to_planes(chips)], axis=1)
        return self._samples_before(self._first_held + self._held.shape[1] - self._pulse.margin - 2)

    def finish(self) -> np.ndarray:
        """The samples of the chips still held, at the end of the stream."""
        return self.push(np.zeros((self._pulse.margin + 2, self._scenario.antennas), np.complex64))

    def jump(self, chip: int) -> int:
        """Prepare to go on as if every chip before `chip` had been pushed. Use it on a new radio.

        Returns the chip from which to push again up to `chip`, a symbol's first. Drop those samples.
        """
        margin, gain = self._pulse.margin + 2, self._scenario.gain
        start = max(0, (chip - 2 * margin) // gain * gain)
        if start:
            self._held, self._first_held = np.zeros_like(self._held[:, :margin]), start - margin
            self._next_sample = self._first_sample_of(start)
        return start

    def symbol_at(self, sample: float) -> float:
        """The transmitted symbol index that starts at `sample`."""
        return (sample * self._chips_per_sample - self._scenario.start_delay) / self._scenario.gain

    def _first_sample_of(self, chip: int) -> int:
        return math.ceil((chip + self._scenario.start_delay) / self._chips_per_sample - 0.5)

    def _samples_before(self, chip: int) -> np.ndarray:
        scenario, step = self._scenario, self._chips_per_sample
        stop = max(self._next_sample, self._first_sample_of(chip))
        wanted = range(self._next_sample, stop)
        # Chips and samples are both intervals, and the filter works between their centres.
        origin = step / 2 - 0.5 - scenario.start_delay
        shaped = resample_complex(self._held, self._first_held, self._pulse, origin, step, wanted)
        symbols = (origin + step * np.arange(wanted.start, stop)) / scenario.gain
        cycles = symbols * (scenario.carrier_offset + scenario.carrier_drift / 2 * symbols)
        samples = shaped * np.exp(2j * np.pi * (cycles % 1)) + self._dc

        spent = max(0, math.floor(origin + step * stop) - self._pulse.margin - 1 - self._first_held)
        self._held = self._held[:, spent:].copy()
        self._first_held += spent
        self._next_sample = stop
        return np.ascontiguousarray(samples.T, np.complex64)
