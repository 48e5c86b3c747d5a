"""Tells the kind of one emitter from its waveform."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np
from scipy import fft

from receiver.array.bands import RAMP

# Gaussian noise has a kurtosis of 2, and a constant envelope one of 1.
_GAUSSIAN, _PEAKY = 1.75, 3.0
# A waveform is pulsed if this quantile of its envelope is under this share of that of steady noise.
_OFF_QUANTILE, _OFF = 0.15, 0.25
# A sweep's frequency repeats this faithfully, and changes this little from one sample to the next.
_PERIODIC, _SMOOTH = 0.4, 0.3
# Frequency modulation is no sweep unless its span times its period is this large.
_LEAST_TIME_BANDWIDTH = 8.0
_STEPS = 48


class Waveform(NamedTuple):
    """Times are shares of the stretch, and frequencies are in its bins.

    It is on for the share `duty`, from `first` to `last`, and switches `edges` times. A sweep has a `period`,
    or, if that is too long to be seen, a `slope`. The `pattern` of pulses says in which of 64 slots they lie.
    A single pulse has a kind `within` it.
    """

    kind: str
    duty: float = 1.0
    first: float = 0.0
    last: float = 1.0
    edges: int = 0
    period: float | None = None
    slope: float | None = None
    pattern: np.ndarray | None = None
    within: str | None = None


def classify(spectrum: np.ndarray, noise: float, width: float) -> Waveform:
    """`spectrum` is the emitter's band, in which it is `width` bins wide. `noise` is the mean of a bin's."""
    count = max(fft.next_fast_len(len(spectrum)), 64)
    scale = 1 / math.sqrt(max(float(np.vdot(spectrum, spectrum).real) / len(spectrum), 1e-300))
    spectrum = spectrum * np.float32(scale)
    wave = _untapered(spectrum, count)
    noise = min(noise * scale**2, 1.0) * len(spectrum) / count / (1 - 1.25 * RAMP)
    power = wave.real**2 + wave.imag**2
    total = float(power.mean())
    own = max(total - noise, 1e-3 * total)
    kurtosis = 2 + (float(power @ power) / len(power) - 2 * total**2) / own**2
    spread = 2 * (total / own) ** 2 / math.sqrt(min(len(power), 2 * width))
    timing = _timing(
        power,
        noise,
        own,
        _untapered(spectrum * _phases(len(spectrum)), count),
        kurtosis - 5 * spread,
        int(width > count / 6),
    )
    # Two samples apart, noise that fills the band hardly correlates with itself.
    lag = max(2, round(1.5 * count / width))
    period = _period(wave, own**2 * max(kurtosis, 1.0) * (1 - np.sinc(width / count) ** 2), lag)
    if period and period / count * width >= _LEAST_TIME_BANDWIDTH:
        return timing._replace(kind="sweep", period=period / count)
    if slope := _slope(wave[_inner(timing.first, len(wave)) : _inner(timing.last, len(wave))], count):
        return timing._replace(kind="sweep", slope=slope)
    if timing.edges:
        length = timing.last - timing.first
        if timing.edges > 2 or timing.duty < 0.8 * length:
            return timing
        within = "tone" if width * length < 6 else "other" if kurtosis * timing.duty < _GAUSSIAN else "noise"
        return timing._replace(within=within)
    if width < 6:
        return Waveform("tone")
    return Waveform("other" if kurtosis < min(_GAUSSIAN, 2 - 3 * spread) else "noise")


def _untapered(spectrum: np.ndarray, count: int) -> np.ndarray:
    ramp = math.ceil(RAMP * count)
    return np.asarray(fft.ifft(spectrum, count, norm="ortho")[ramp:-ramp])


def _inner(share: float, count: int) -> int:
    """The index in an untapered wave of a time in the whole stretch."""
    return round(min(max((share - RAMP) / (1 - 2 * RAMP), 0), 1) * count)


@lru_cache(maxsize=1)
def _all_phases() -> np.ndarray:
    return np.exp(2j * np.pi * np.random.default_rng(0).random(1 << 15)).astype(np.complex64)


def _phases(count: int) -> np.ndarray:
    phases = _all_phases()
    if count <= len(phases):
        return phases[:count]
    # A plain repeat would be a comb in time.
    return np.concatenate(
        [
            np.roll(phases, 1009 * turn) * np.roll(phases, 7 * turn**2 + 1)
            for turn in range(-(-count // len(phases)))
        ]
    )[:count]


def _timing(
    power: np.ndarray, noise: float, own: float, surrogate: np.ndarray, kurtosis: float, finest: int
) -> Waveform:
    """Compares the envelope, ever more smoothed, with that of a `surrogate`: steady noise of the same
    spectrum.
    """
    steady, run, pulsed = (surrogate.real**2 + surrogate.imag**2) / np.float32(1 - 1.25 * RAMP), 1, False
    envelopes = []
    while len(power) >= 12:
        envelopes.append((run, power))
        stride = max(len(power) // 1024, 1) | 1
        low, usual = (
            float(np.sort(each[::stride])[int(_OFF_QUANTILE * len(each) / stride)])
            for each in (power, steady)
        )
        pulsed |= usual - noise > noise * 1.5 / math.sqrt(run) and low - noise < _OFF * (usual - noise)
        power, steady = (_pairs(_pairs(each)) for each in (power, steady))
        run *= 4
    if not (pulsed or kurtosis > _PEAKY):
        return Waveform("steady")
    # The finest envelope in which the pulses stand clear of the noise.
    for run, envelope in envelopes[min(finest, len(envelopes) - 1) :]:
        excess = envelope - np.float32(noise)
        level = (float(excess @ excess) / len(excess) - noise**2 / run) / own
        if level > 8 * noise / math.sqrt(run):
            break
    on = excess > max(0.12 * level, min(4 * noise / math.sqrt(run), level / 2))
    if not on.any():
        return Waveform("steady")
    # The power that lies outside the marked runs is the pulses' too, but the level is that of the runs.
    duty = min(own / float(excess[on].mean()), 1.0)
    first, last = (
        RAMP + (1 - 2 * RAMP) * place / len(on) for place in (np.flatnonzero(on)[[0, -1]] + [0, 1]).tolist()
    )
    coarse = np.add.reduceat(on, np.arange(0, len(on), max(len(on) // 256, 1))) > 0
    edges = int(np.count_nonzero(coarse[1:] != coarse[:-1])) or int(np.count_nonzero(on[1:] != on[:-1]))
    pattern = np.bincount(np.flatnonzero(on) * 64 // len(on), minlength=64) > 0
    return Waveform(
        "pulsed", duty, 0.0 if coarse[0] else first, 1.0 if coarse[-1] else last, edges, pattern=pattern
    )


def _pairs(values: np.ndarray) -> np.ndarray:
    return (values[: len(values) - 1 : 2] + values[1::2]) * np.float32(0.5)


def _period(wave: np.ndarray, expected: float, lag: int) -> float | None:
    """In samples, of a frequency that moves smoothly and repeats.

    The signature x[n] conj(x[n - 1]) follows the frequency, but not the phase. A sweep gives it the
    `expected` variance, and all of that repeats.
    """
    turning = wave[1:] * wave[:-1].conj()
    sizes = abs(turning)
    # What is left is zero for a carrier, however it is keyed.
    turning -= sizes * (turning.sum() / max(sizes.sum(), np.float32(1e-30)))
    count, longest = len(turning), int(0.62 * len(turning))
    lines = fft.fft(turning, fft.next_fast_len(count + longest))
    both = fft.ihfft(lines.real**2 + lines.imag**2)[:longest] / np.arange(count, count - longest, -1)
    correlation = both.real
    fallen = np.flatnonzero(correlation[lag:] < 0)
    if not len(fallen) or lag + fallen[0] > longest - 4:
        return None
    start = lag + int(fallen[0])
    best = float(correlation[start:].max())
    if best < _PERIODIC * expected or abs(both[lag]) < _SMOOTH * best:
        return None
    if best < 8 * correlation[0] * math.sqrt(lag / count) and best < 0.7 * correlation[0]:
        return None
    # The first hill that comes near the highest.
    first = start + int(np.argmax(correlation[start:] >= 0.7 * best))
    over = np.flatnonzero(correlation[first:] < 0.35 * best)
    peak = first + int(correlation[first : first + over[0] if len(over) else None].argmax())
    if peak > longest - 3 or (not len(over) and correlation[-1] > 0.9 * correlation[peak]):
        return None
    period, multiple = float(peak), 1
    while (near := round(2 * multiple * period)) + 3 < longest and multiple < 64:
        multiple *= 2
        period = (near - 2 + int(correlation[near - 2 : near + 3].argmax())) / multiple
    return period


def _slope(wave: np.ndarray, count: int) -> float | None:
    """In bins a stretch, of a frequency that moves steadily. The stretch has `count` samples."""
    length = (len(wave) - 1) // _STEPS
    if length < 2:
        return None
    turning = (wave[1:] * wave[:-1].conj())[: length * _STEPS].reshape(_STEPS, -1).mean(axis=1)
    steps = np.angle(turning[4:] * turning[:-4].conj()) / (2 * np.pi * 4) * count
    typical = float(np.median(abs(steps)))
    if (
        typical * _STEPS < 2 * _LEAST_TIME_BANDWIDTH
        or np.mean(abs(abs(steps) - typical) < 0.3 * typical) < 0.7
    ):
        return None
    signs = np.sign(steps[abs(abs(steps) - typical) < 0.3 * typical])
    if np.count_nonzero(signs[1:] != signs[:-1]) > 3:
        return None
    return math.copysign(typical * count / length, signs.sum())
