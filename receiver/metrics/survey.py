"""What a stream looks like, for the dashboard and for a user who is told that no signal was found."""

import math
from collections.abc import Collection
from typing import Any

import numpy as np

from receiver.metrics.spectrum import frequencies, power_density
from receiver.stream import StreamInfo

_VALUES_KEPT, _FEWEST_KEPT = 1 << 15, 1024
# A converter with fewer levels than this is meant to sit on its outer ones.
_FEWEST_LEVELS = 17
CLIPPED_SHARE = 0.01
_STRONG_PEAK_DB, _STRONG_PULSE_DB = 15.0, 10.0
_PULSE_SAMPLES = 16
# The power of one source, seen on two antennas, correlates by this much at 10 dB over their noise.
_ONE_DIRECTION = 0.9


def clipped_shares(samples: np.ndarray, real: bool) -> np.ndarray:
    """For each antenna of (n, J) finite samples, the share of its values that lie at its limits."""
    parts = samples.real if real else np.concatenate([samples.real, samples.imag])
    highest, lowest = parts.max(axis=0), parts.min(axis=0)
    # Some value is always the highest, and some the lowest.
    beyond_two = np.count_nonzero((parts == highest) | (parts == lowest), axis=0) - 2
    shares = np.where(highest > lowest, np.maximum(beyond_two, 0) / len(parts), 0.0)
    widest = parts[: 4 * _FEWEST_KEPT, (highest - lowest.astype(float)).argmax()]
    return shares * (shares.any() and len(np.unique(widest)) >= _FEWEST_LEVELS)


class Survey:
    """Keeps the latest samples. Nothing is computed until it is asked for."""

    def __init__(self, info: StreamInfo) -> None:
        self._info = info
        self._length = max(_FEWEST_KEPT, _VALUES_KEPT // info.channels)
        self._parts: list[np.ndarray] = [np.zeros((0, info.channels), np.complex64)]
        self._held = 0

    def add(self, samples: np.ndarray) -> None:
        """(n, J) complex64, which are not copied."""
        self._parts.append(samples[-self._length :])
        self._held += len(self._parts[-1])
        while self._held - len(self._parts[0]) >= self._length:
            self._held -= len(self._parts.pop(0))

    def _latest(self, count: int) -> np.ndarray:
        if len(self._parts[-1]) < count:
            self._parts = [np.concatenate(self._parts)]
        return self._parts[-1][-count:]

    def levels(self, count: int = _FEWEST_KEPT) -> dict[str, Any]:
        """For each antenna: `level_db`, None if it is silent, and the share of values `clipped`."""
        samples = np.nan_to_num(self._latest(count), posinf=0, neginf=0)
        if not len(samples):
            return {"level_db": [], "clipped": []}
        parts = samples.real if self._info.real else np.concatenate([samples.real, samples.imag])
        power = np.square(parts, dtype=np.float64).sum(axis=0) / len(samples)
        return {
            "level_db": [round(10 * math.log10(each), 1) if each else None for each in power],
            "clipped": clipped_shares(samples, self._info.real).round(4).tolist(),
        }

    def describe(self, stages: Collection[str] = ()) -> str:
        """What was seen at the end of the stream, and the likeliest next step after these `stages`."""
        samples = np.nan_to_num(self._latest(self._length), posinf=0, neginf=0).astype(np.complex128)
        if not len(samples):
            return ""
        levels = self.levels(self._length)
        heard = [level for level in levels["level_db"] if level is not None]
        if not heard:
            return "The samples are all zero. Check the radio's gain, and --format."
        seen, steps = [f"a level of {np.median(heard):.1f} dB"], []
        if silent := len(levels["level_db"]) - len(heard):
            seen.append(f"{silent} silent antenna{'s' * (silent > 1)}")
            steps.append("check --channels")
        if (clipped := max(levels["clipped"])) > CLIPPED_SHARE:
            seen.append(f"{clipped:.0%} of the values clipped")
            steps.append("lower the radio's gain")
        else:
            seen.append("no clipping")
        interference = self._interference(samples, seen)
        if interference and "clean" not in stages:
            steps.append("if that is an interferer, try --stage clean")
        elif interference:
            steps.append("if that is a jammer, more antennas would give clean more nulls")
        steps = steps or ["check --sample-rate, --format and --if-hz against the radio's settings"]
        return f"The input has {', '.join(seen[:-1])} and {seen[-1]}. Next, {'; '.join(steps)}."

    def _interference(self, samples: np.ndarray, seen: list[str]) -> bool:
        """Adds to `seen`. Returns whether something stands far over the noise."""
        strong, rate = False, self._info.sample_rate
        if (density := power_density(samples, rate)) is not None and (floor := np.median(density)) > 0:
            peak_db, hz = 10 * math.log10(density.max() / floor), frequencies(rate)[density.argmax()]
            seen.append(f"its strongest peak {peak_db:.0f} dB over the median at {hz / 1e3:+,.0f} kHz")
            strong = peak_db > _STRONG_PEAK_DB
        whole = len(samples) // _PULSE_SAMPLES * _PULSE_SAMPLES
        if whole:
            power = np.mean(np.abs(samples[:whole]).reshape(whole // _PULSE_SAMPLES, -1) ** 2, axis=1)
            low, high = np.percentile(power, [25, 99])
            if low > 0 and (pulse_db := 10 * math.log10(high / low)) > _STRONG_PULSE_DB:
                seen.append(f"pulses {pulse_db:.0f} dB over the rest")
                strong = True
        if samples.shape[1] > 1 and len(samples) > 4 * samples.shape[1]:
            centred = samples - samples.mean(axis=0)
            powers = np.linalg.eigvalsh(centred.conj().T @ centred)
            if powers[-1] > _ONE_DIRECTION * powers.sum() > 0:
                seen.append(f"{powers[-1] / powers.sum():.0%} of its power from one direction")
                strong = True
        return strong
