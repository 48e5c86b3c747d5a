"""A stretch of samples as overlapping block spectra, from which replicas are subtracted."""

from functools import cache

import numpy as np
from scipy import fft

from receiver.cancelling.kernels import GROUP, cross_powers, cut_blocks, join_blocks

# A block is a hop and a margin on each side, in chips. The margins are tapered, so that a product of spectra
# is nearly a convolution, and the hop between them is left whole.
HOP, MARGIN = 2560, 256
SIZE = HOP + 2 * MARGIN
_RAMP = 224
POINTS = SIZE // GROUP
# Of a block of chips of unit power: a ramp passes three eighths of it.
BLOCK_ENERGY = SIZE - 2 * _RAMP * (1 - 3 / 8)
# The interference is taken to keep its spectrum and directions over this many blocks.
_STEADY_BLOCKS = 30
# Diagonal loading, as shares of the weakest and of the mean eigenvalue within the band.
_LOADING, _LEAST_LOADING = 0.02, 1e-5
# A block must hold this share of its samples. A group of bins this far over the median holds a tone.
_THIN, _NARROWBAND = 0.2, 4.0


class Residual:
    """`samples` is (antennas, 2 * chips) at two a chip, with chips = blocks * HOP + 2 * MARGIN.

    `present` is (chips,) and False where samples are missing. `band` is the bandwidth over the chip rate,
    from 1 to 2. `spectra` is (blocks, antennas, bins) in rising frequency.
    """

    def __init__(self, samples: np.ndarray, band: float, present: np.ndarray | None = None) -> None:
        self.antennas, self.chips = len(samples), samples.shape[1] // 2
        self.blocks = (self.chips - 2 * MARGIN) // HOP
        self.present = np.ones(self.chips, bool) if present is None else present
        self.holes = holes_in(self.present)
        self.groups = 2 * int(np.ceil(band * POINTS / 2))
        half = self.groups * GROUP // 2
        self.spectra = np.empty((self.blocks, self.antennas, 2 * half), np.complex64)
        whole, still = np.empty((self.blocks, 2 * SIZE), np.complex64), np.ones(self.blocks, np.complex64)
        for antenna, row in enumerate(samples):
            cut_blocks(np.ascontiguousarray(row), taper(2), still, whole)
            whole = fft.fft(whole, overwrite_x=True)
            self.spectra[:, antenna, :half], self.spectra[:, antenna, half:] = (
                whole[:, -half:],
                whole[:, :half],
            )
        # Replicas work in this, since fresh memory costs as much as the transform that fills it.
        self.spare = np.empty((self.blocks, SIZE), np.complex64)
        self.stretch = np.arange(self.blocks) * max(1, self.blocks // _STEADY_BLOCKS) // self.blocks
        seen = np.concatenate([[0], np.cumsum(self.present[:: MARGIN // 8])])
        starts = np.arange(self.blocks) * (8 * HOP // MARGIN)
        self._filled = (seen[starts + 8 * SIZE // MARGIN] - seen[starts]) / (8 * SIZE // MARGIN)
        self._at_edge = self._filled < 1
        self._at_edge[[0, -1]] = True
        self.measure()

    def measure(self) -> None:
        """Renew what is known of the interference.

        `inverses` is (stretches, POINTS, 2 * antennas, 2 * antennas): that of the covariance of the antennas
        and the two aliases at each chip frequency, the lower alias first. `power` is the mean of a bin
        within the band. `sound` marks the blocks that count, and `clear` weighs the groups of bins down
        where a narrowband signal lies.
        """
        antennas, paired = self.antennas, self.groups - POINTS
        parts = self.spectra[..., :: GROUP // 2]
        loudness = (parts.real**2 + parts.imag**2).sum(axis=(1, 2))
        # A symbol that an edge cuts cannot be rebuilt, so a strong transmitter stays in such a block.
        usual = np.median(loudness[self._filled >= self._filled.max() / 2])
        self.sound = (self._filled > _THIN) & ~(self._at_edge & (loudness > 1.5 * usual))
        sums = np.zeros((self.stretch[-1] + 1, POINTS, 2 * antennas, 2 * antennas), np.complex128)
        cross_powers(self.spectra, np.where(self.sound, self.stretch, -1), sums)
        counts = GROUP * np.bincount(self.stretch, self._filled * self.sound)[:, None, None, None]
        # A stretch that is mostly missing leans on the others.
        sums = (sums + GROUP * sums.sum(axis=0) / max(counts.sum(), 1)) / (counts + GROUP)
        powers = (
            np.diagonal(sums.mean(axis=0), axis1=1, axis2=2).real.reshape(POINTS, 2, antennas).mean(axis=2)
        )
        profile = powers.T.ravel()[: self.groups]
        self.power = float(profile[paired:POINTS].mean())
        self.clear = np.minimum(_NARROWBAND * np.median(profile) / (profile + 1e-30), 1)
        # Responses are given at the edges of the groups.
        sums[:, 1:] = (sums[:, 1:] + sums[:, :-1]) / 2
        inside = np.linalg.eigvalsh(sums[:, paired + 1 :: GROUP, :antennas, :antennas])
        loading = _LOADING * np.median(inside[..., 0], axis=1) + _LEAST_LOADING * self.power + 1e-20
        sums += loading[:, None, None, None] * np.eye(2 * antennas)
        self.inverses = np.linalg.inv(sums.astype(np.complex64))

    def samples(self, for_search: bool = False) -> np.ndarray:
        """What is left, as (antennas, 2 * chips) complex64. Its two ends are tapered.

        `for_search` turns down narrowband signals, and leaves out the blocks that are not `sound`.
        """
        half, ones = self.spectra.shape[2] // 2, np.ones(2 * SIZE, np.complex64)
        kept = self.sound | (not for_search)
        samples = np.empty((self.antennas, 2 * self.chips), np.complex64)
        whole = np.empty((self.blocks, 2 * SIZE), np.complex64)
        for antenna, row in enumerate(samples):
            spectra = self.spectra[:, antenna]
            if for_search and self.clear.min() < 1:
                spectra = spectra * np.repeat(self.clear, GROUP).astype(np.float32)
            whole[:, -half:], whole[:, :half] = np.split(spectra, 2, axis=1)
            whole[:, half:-half] = 0
            join_blocks(fft.ifft(whole, overwrite_x=True), ones, kept.astype(np.complex64), row)
        return samples


def holes_in(present: np.ndarray) -> np.ndarray:
    """(holes, 2): where each run of False starts and stops."""
    return np.flatnonzero(np.diff(present, prepend=True, append=True)).reshape(-1, 2)


@cache
def taper(per_chip: int) -> np.ndarray:
    from_end = SIZE / 2 - np.abs(np.arange(per_chip * SIZE) / per_chip - SIZE / 2)
    return (np.sin(np.pi / 2 * np.minimum(from_end / _RAMP, 1)) ** 2).astype(np.complex64)
