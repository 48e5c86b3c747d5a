"""Nulls in space, solved apart in each frequency bin, so that echoes and skewed antennas cost nothing."""

import math

import numpy as np

from receiver.array.health import Antennas
from receiver.stages.clean import filter_bank, frames, kernels, solvers
from receiver.stages.clean.covariance import Covariance, width_for
from receiver.stages.clean.design import Design
from receiver.stages.clean.protection import pass_direction
from receiver.stages.clean.selection import Selector
from receiver.stages.clean.settings import CleanSettings
from receiver.stream import StreamInfo

# Frames are as long as leaves a block this many snapshots for each antenna.
_SNAPSHOTS_PER_ANTENNA = 10
_FEWEST_POINTS, _MOST_POINTS = 8, 512
# After excision, a jammer is still there if nulling would remove this share.
_DENSE = 0.3
# Nulling that jammer alone is taken up if it leaves this many times less than nulling all.
_DEEPER = 2.0


class Nuller:
    """Output m in bin k is w^H x, with w the power-inversion filter for reference antenna m, at unit norm.

    The filter is solved with the block that it filters, so a jammer meets a null from its first sample.
    """

    def __init__(self, info: StreamInfo, block: int, response: np.ndarray | None) -> None:
        most = 2 * block / (_SNAPSHOTS_PER_ANTENNA * info.channels)
        self.points = min(max(2 ** math.floor(math.log2(most)), _FEWEST_POINTS), _MOST_POINTS)
        self.margins = frames.Margins(max(self.points // 2, frames.SILENCE))
        self._mirror, self._carrier_bin = _mirror(info, self.points)
        self._response = response
        self.reference = 0
        self.selector = Selector(self._mirror)
        # How far each antenna's bins are nulled, from 0 to 1, and the reference's filter in each.
        self._strengths, self._filter = np.zeros((1, 1)), np.zeros((0, 0, 2), np.float32)
        self._channels = info.channels
        self.acted = self.used_thinned = False
        self._used: list[int] = []

    @property
    def strength(self) -> np.ndarray:
        """(bins,): how far each is nulled."""
        return np.asarray(self._strengths.max(axis=0))

    @property
    def weights(self) -> np.ndarray:
        """(J,): the reference's filter in a jammed bin."""
        if not self.acted:
            return np.eye(self._channels, dtype=complex)[self.reference]
        weights, strength = np.zeros(self._channels, complex), self.strength
        shown = self._carrier_bin if strength[self._carrier_bin] == 1 else strength.argmax()
        weights[self._used] = self._filter[shown].view(np.complex64)[:, 0].conj()
        return weights

    def process(
        self, samples: np.ndarray, thinned: np.ndarray | None, antennas: Antennas, settings: CleanSettings
    ) -> np.ndarray:
        """A block of (J, n) with its `margins` in; (J, n) or (1, n) out.

        `thinned` is the block less what excision can remove. The nulls are solved on it if that helps.
        """
        used, one, length = (
            antennas.used,
            settings.output == "one",
            samples.shape[1] - 2 * self.margins.margin,
        )
        if used != self._used:
            self._used, self.selector = used, Selector(self._mirror)
        if self.reference not in antennas.sound:
            self.reference = antennas.sound[0]
        other = None if thinned is None else Covariance.of(self._spectra(self._widened(thinned)))
        spectra = self._spectra(samples)
        latest = Covariance.of(spectra)
        self.used_thinned = other is not None and _nulls_deeper(
            other, latest, 1 if self.used_thinned else _DEEPER
        )
        latest = other if other and self.used_thinned else latest
        filters = self._solve(latest, antennas, settings) if len(used) > 1 else None
        self.acted = filters is not None
        if filters is None:
            inside = self.margins.inside(samples)
            return inside[self.reference : self.reference + 1] if one else inside
        self._filter = filters[0 if one else self._own]
        output = filter_bank.combine(spectra, filters, self.points, length)
        output = self.margins.keep_silence(output, samples)
        return output if one else antennas.restore(output)

    def start_afresh(self) -> None:
        self.selector = Selector(self._mirror)

    def _widened(self, samples: np.ndarray) -> np.ndarray:
        return np.pad(samples, ((0, 0), (self.margins.margin,) * 2))

    def _spectra(self, samples: np.ndarray) -> np.ndarray:
        chosen = samples[self._used] if len(self._used) < len(samples) else samples
        return filter_bank.analyse(chosen, self.margins.margin, self.points)

    @property
    def _own(self) -> int:
        """The reference's place among the antennas in use."""
        return self._used.index(self.reference)

    def _solve(self, latest: Covariance, antennas: Antennas, settings: CleanSettings) -> np.ndarray | None:
        """Each w^H, as (outputs, bins, J, 2) float32, or None where there is nothing to null."""
        one, self.selector.reference = settings.output == "one", self._own
        candidates = [row for row, antenna in enumerate(self._used) if one and antenna in antennas.sound]
        equal_delay = one and settings.equal_delay and self._response is None
        design = self.selector.select(latest, candidates, equal_delay) if latest.snapshots else None
        if design is None:
            return None
        self.reference = self._used[self.selector.reference]
        self._strengths = design.review.strength
        references = np.array([self._own]) if one else np.arange(len(self._used))
        if self._response is not None:
            filters = pass_direction(design.covariance, self._response[self._used], references)
            return filters[..., None].view(np.float32)
        if settings.solver == "ls":
            rows = design.inverse[references]
        elif settings.solver == "mswf":
            rows = solvers.mswf(design.covariance.loaded(design.review.loading), references)
        else:
            own = self.selector.folded(latest)
            rows = solvers.jio(own.loaded(design.review.loading), design.inverse, references)
        filters = np.empty((len(rows), latest.bins, len(self._used), 2), np.float32)
        kernels.unit_filters(rows, references, design.review.strength, filters)
        return filters


def _nulls_deeper(thinned: Covariance, whole: Covariance, factor: float) -> bool:
    if min(thinned.snapshots, whole.snapshots) < 2 * len(whole.sums):
        return False
    design = Design.of(thinned)
    return design.review.at_stake > _DENSE and factor * design.residue() < Design.of(whole).residue()


def _mirror(info: StreamInfo, points: int) -> tuple[np.ndarray | None, int]:
    """Each bin's image about the carrier, if that is known, and the carrier's own bin."""
    carrier = (info.if_hz / info.sample_rate + 0.5) % 1 - 0.5
    count = points // 2 + 1 if info.real else points
    bins = np.arange(width_for(count))
    centre = (abs(carrier) if info.real else carrier) * points
    if info.real and not carrier:
        return None, points // 4
    image = round(2 * centre) - bins if info.real else (round(2 * centre) - bins) % points
    return np.where((image >= 0) & (np.maximum(image, bins) < count), image, bins), round(centre) % points
