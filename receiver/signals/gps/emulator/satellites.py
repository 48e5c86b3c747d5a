"""The satellites' signals as they arrive."""

import math

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT, direction
from receiver.dsp.oscillator import f32, phasor, u64
from receiver.kernels.compiling import inlined, kernel
from receiver.signals.gps.codes import CARRIER_HZ, PERIOD_SECONDS, PERIODS_PER_BIT, PRNS
from receiver.signals.gps.emulator.message import SUBFRAME_BITS, WEEK_NUMBER, subframe
from receiver.signals.gps.emulator.orbits import EPOCH, orbits_towards
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.position.earth import place_at
from receiver.signals.gps.position.ephemeris import Ephemeris
from receiver.signals.gps.position.times import WEEK, to_unix
from receiver.signals.gps.replicas import TABLE_BITS, filtered_code

# Seconds from the epoch to sample 0. That is one second into subframe 4, so a receiver has 11 s to lock
# before the clock and ephemeris are sent, and has them 29 s in.
START_SECONDS = 19
START_TIME = to_unix(WEEK_NUMBER * WEEK + EPOCH + START_SECONDS)
_HIGHEST_DEG, _LOWEST_DEG = 80.0, 20.0
_GOLDEN_ANGLE_DEG = 137.5


class Satellites:
    """Satellites spread over the sky, highest first. `prns` lists their numbers."""

    def __init__(self, scenario: GpsScenario, random: np.random.Generator) -> None:
        self.prns = tuple(random.choice(PRNS, scenario.satellites, replace=False).tolist())
        self._sample_rate = scenario.sample_rate
        self._clock_rate = 1 + 1e-6 * scenario.clock_ppm
        self._place = place_at(scenario.latitude, scenario.longitude, scenario.height)
        azimuths = random.uniform(0, 360) + _GOLDEN_ANGLE_DEG * np.arange(len(self.prns))
        highest, lowest = np.sin(np.radians([_HIGHEST_DEG, _LOWEST_DEG]))
        heights = np.linspace(highest, lowest, len(self.prns))
        spiral = [direction(*angles) for angles in zip(azimuths, np.degrees(np.arcsin(heights)), strict=True)]
        self._orbits = orbits_towards(self._place, np.reshape(spiral, (-1, 3)), random)
        self._first_bit = -1
        self._plan(0)

    def directions(self, sample: int) -> np.ndarray:
        """(S, 3) unit vectors: east, north, up."""
        self.lags(sample)
        return self._directions

    def lags(self, sample: float) -> np.ndarray:
        """(S,) seconds by which each satellite's time lags the receiver's clock: its pseudorange over c."""
        second, part = divmod(sample / self._sample_rate, 1)
        if second != self._second:
            self._plan(int(second))
        return self._parabola[0] + part * (self._parabola[1] + part * self._parabola[2])

    def detours(self, sample: int, offset: np.ndarray) -> np.ndarray:
        """(S,) seconds that it adds to go by way of a point so many metres east, north and up."""
        self.lags(sample)
        directions = self._directions + (sample / self._sample_rate % 1 - 0.5) * self._turning
        return np.asarray(np.linalg.norm(offset) - directions @ offset) / SPEED_OF_LIGHT

    def ephemerides(self) -> list[Ephemeris]:
        """What the satellites broadcast."""
        blank = Ephemeris(*[0.0] * len(Ephemeris._fields))._replace(iode=1, iodc=1, accuracy=2.0, l2_codes=1)
        blank = blank._replace(
            toc=WEEK_NUMBER * WEEK + EPOCH, toe=EPOCH, week=WEEK_NUMBER, sent=EPOCH, fit_hours=4
        )
        return [
            blank._replace(prn=prn, sqrt_a=axis, e=e, af0=clock)._replace(
                **{
                    name: math.pi * angle
                    for name, angle in zip(("i0", "omega0", "omega", "m0"), angles, strict=True)
                }
            )
            for prn, (axis, e, *angles, clock) in zip(
                self.prns, np.transpose(self._orbits).tolist(), strict=True
            )
        ]

    def waves(self, first: int, count: int, late: np.ndarray | float = 0.0) -> np.ndarray:
        """(S, count) complex64 of unit power, `late` by (S,) seconds.

        The Doppler shift is held, so keep to a few milliseconds.
        """
        waves = np.empty((len(self.prns), count), np.complex64)
        lag = self.lags(first) + late
        stretch = (self._parabola[1] + 2 * self._parabola[2] * (first / self._sample_rate % 1)).tolist()
        periods = (START_SECONDS + first / self._sample_rate - lag) / PERIOD_SECONDS
        for index, prn in enumerate(self.prns):
            bit, period = divmod(periods[index], PERIODS_PER_BIT)
            bit = int(bit) - self._first_bit
            _modulate(
                filtered_code(prn, self._sample_rate),
                self._signs[index, bit : bit + 2],
                period,
                (1 - stretch[index]) / (PERIOD_SECONDS * self._sample_rate),
                -CARRIER_HZ * lag[index] % 1,
                -CARRIER_HZ * stretch[index] / self._sample_rate,
                waves[index].view(np.float32),
            )
        return waves

    def _plan(self, second: int) -> None:
        """Work out the lags, directions and bits of one second of the receiver's clock."""
        clock = second + np.array([[0.0], [0.5], [1.0]])
        true = clock / self._clock_rate
        lags, directions = self._orbits.seen_from(self._place, START_SECONDS + true)
        start, middle, end = lags + (clock - true)
        self._parabola = np.array([start, 4 * middle - 3 * start - end, 2 * (start + end) - 4 * middle])
        self._second, self._directions, self._turning = second, directions[1], directions[2] - directions[0]
        bit_seconds = PERIODS_PER_BIT * PERIOD_SECONDS
        number = int((START_SECONDS + true[0, 0] - 1) / bit_seconds // SUBFRAME_BITS)
        if self._first_bit != number * SUBFRAME_BITS:
            bits = [[subframe(self._orbits, each, number + k) for k in (0, 1)] for each in range(len(start))]
            self._signs = 1 - 2 * np.array(bits, np.float32).reshape(-1, 2 * SUBFRAME_BITS)
            self._first_bit = number * SUBFRAME_BITS


@inlined
def _fixed_point(turns: float) -> np.uint64:
    return u64((turns - np.floor(turns)) * 2.0**63) << u64(1)


@kernel
def _modulate(
    code: np.ndarray,
    signs: np.ndarray,
    period: float,
    period_step: float,
    turns: float,
    turn_step: float,
    out: np.ndarray,
) -> None:
    """Fill `out`, real and imaginary in turn. `period` counts from the start of the first of two bits."""
    level = np.empty(len(out) // 2, np.float32)
    # Phases are fractions of 2^64, which wrap for nothing.
    phase, step = _fixed_point(period), _fixed_point(period_step)
    for i in range(len(level)):
        now = phase + u64(i) * step
        point = now >> u64(64 - TABLE_BITS)
        share = f32(np.int32((now << u64(TABLE_BITS)) >> u64(48))) * f32(2.0**-16)
        level[i] = code[point] + share * (code[point + u64(1)] - code[point])
    phase, step = _fixed_point(turns), _fixed_point(turn_step)
    edge, this_bit, next_bit = math.ceil((PERIODS_PER_BIT - period) / period_step), signs[0], signs[1]
    for i in range(len(level)):
        cosine, sine = phasor(f32(np.int32((phase + u64(i) * step) >> u64(32))) * f32(2.0**-32))
        value = level[i] * (this_bit if i < edge else next_bit)
        out[2 * i], out[2 * i + 1] = value * cosine, value * sine
