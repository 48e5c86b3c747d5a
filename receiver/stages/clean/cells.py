"""Turns down the cells of the time-frequency plane that stand over the noise."""

import numpy as np

from receiver.emitters.passband import Passband
from receiver.stages.clean import frames, kernels
from receiver.stages.clean.floor import noise_floor
from receiver.stages.clean.outcome import NOTHING, TINY, Outcome

# A cell is judged with its two neighbours, each of this weight, and turned down above this many floors.
_SIDE, _THRESHOLD = 0.25, 4.0
# The power of real noise has a longer tail, which shows in frames up to this length.
_MOSTLY_REAL, _REAL_THRESHOLD = 32, 6.5
# Cells are weighed in segments of whole frames, this many cells or more. A burst that swamps a segment is
# left to levelling, since later passes would take a long hole for the noise floor.
SEGMENT = 512
# Interference fills a bin or a frame if this share of it is turned down.
_FILLED = 0.5


class Cells:
    """Excision in frames of `points` samples. With one point it is pulse blanking.

    A cell of power p gets the gain g = min(1, limit / p)^2, with p smoothed over its neighbours. Because g
    depends on the cell itself, a weak signal in it is multiplied by g + p dg/dp on average.
    """

    def __init__(self, points: int) -> None:
        self.points, self.kind = points, ""
        self._limit = np.zeros(1, np.float32)

    def fit(
        self, samples: np.ndarray, margin: int, heard: np.ndarray, passband: Passband, kept: float
    ) -> Outcome:
        """Find the noise in (J, n) samples, and return what excision would do.

        `heard` says which runs of `frames.SILENCE` samples are not silent. Earlier steps have emptied all but
        a share `kept` of the stream.
        """
        whole = self._whole_frames(heard, margin)
        if whole is not None and not whole.any():
            return NOTHING
        cells = self._cells(samples, margin)
        power = _power(cells)
        levels = np.float32(1 - 2 * _SIDE) * power[1:-1] + np.float32(_SIDE) * (power[:-2] + power[2:])
        levels = levels.reshape(cells.shape[1:])
        floor = noise_floor(levels if whole is None else levels[whole], passband, kept)
        if floor.min() <= TINY:
            return NOTHING
        real = self.points <= _MOSTLY_REAL and not np.iscomplexobj(samples)
        self._limit = np.tile((_REAL_THRESHOLD if real else _THRESHOLD) * floor, -(-SEGMENT // len(floor)))
        outcome, gains = self._weigh(power)
        self.kind = _kind(gains.reshape(levels.shape), levels)
        return outcome

    def excise(self, samples: np.ndarray, margin: int, wanted: bool) -> tuple[Outcome, np.ndarray | None]:
        """Of (J, n) samples. If it is `wanted`, the output comes too, without the `margin` at either end."""
        cells = self._cells(samples, margin)
        outcome, gains = self._weigh(_power(cells))
        if not wanted:
            return outcome, None
        if self.points == 1:
            return outcome, samples[:, margin:-margin] * gains[margin:-margin]
        kernels.scale_cells(cells.reshape(len(cells), -1).view(np.float32), gains)
        return outcome, frames.synthesise(cells, self.points)

    def _cells(self, samples: np.ndarray, margin: int) -> np.ndarray:
        """(J, frames, bins)."""
        return samples[:, :, None] if self.points == 1 else frames.analyse(samples, margin, self.points)

    def _weigh(self, power: np.ndarray) -> tuple[Outcome, np.ndarray]:
        gains, means = (
            np.empty(len(power) - 2, np.float32),
            np.empty((3, -(-(len(power) - 2) // len(self._limit)))),
        )
        kernels.weigh_cells(power, self._limit, _SIDE, gains, means)
        kept, before, after = means if means[1].all() else means[:, means[1] > 0]
        if not len(kept):
            return NOTHING, gains
        unit = max(self.points / 2, 1)
        return Outcome.of_segments(kept, before / unit, after / unit), gains

    def _whole_frames(self, heard: np.ndarray, margin: int) -> np.ndarray | None:
        """Which frames hold no silence, or None if all."""
        if heard.all():
            return None
        if self.points == 1:
            return np.repeat(heard, frames.SILENCE)
        hop, silent = self.points // 2, np.concatenate([[0], np.cumsum(~heard)])
        starts = np.arange(margin, len(heard) * frames.SILENCE - margin + 1, hop) - hop
        return silent[starts // frames.SILENCE] == silent[-(-(starts + self.points) // frames.SILENCE)]


def _power(cells: np.ndarray) -> np.ndarray:
    """The power of each cell over all antennas, flattened, with a spare zero at either end."""
    flat = cells.reshape(len(cells), -1).astype(np.complex64, copy=False)
    power = np.empty(flat.shape[1] + 2, np.float32)
    power[0] = power[-1] = 0
    kernels.cell_power(flat.view(np.float32), power[1:-1])
    return power


def _kind(gains: np.ndarray, levels: np.ndarray) -> str:
    """Whether most of what the (frames, bins) `gains` remove fills whole frames, whole bins, or neither."""
    count, bins = gains.shape
    if bins == 1:
        return "pulsed"
    removed, down, across = np.rint(1 - gains), np.ones(count, np.float32), np.ones(bins, np.float32)
    power = removed * levels
    half = float(down @ power @ across) / 2
    if (power @ across) @ (removed @ across > _FILLED * bins) > half:
        return "pulsed"
    return "narrowband" if (down @ power) @ (down @ removed > _FILLED * count) > half else "swept"
