"""One transmitter's part of a residual: its chips, its channel, and the equaliser that recovers its chips."""

import numpy as np
from scipy import fft

from receiver.cancelling import kernels
from receiver.cancelling.kernels import GROUP
from receiver.cancelling.residual import BLOCK_ENERGY, HOP, POINTS, SIZE, Residual, taper
from receiver.cancelling.smoothing import smoothed_taps

# Taps are half a chip apart, and reach this many to each side of the chips' own timing.
REACH = 128
DELAYS = np.arange(-REACH, REACH)
_GROUP_CENTRE = np.exp(1j * np.pi * (GROUP - 1) / 2 * DELAYS / SIZE).astype(np.complex64)
# What interpolating a response does to a tap.
_DROOP = (np.sinc(DELAYS / (2 * POINTS)) ** 2).astype(np.float32)


class Replica:
    """Made empty. `rebuild` subtracts it from `residual`, and `equalise` estimates its chips anew.

    Chip i belongs at sample 2i. `carrier` is in cycles a chip. `drift` is the chips by which the transmitter
    falls behind in a chip, counted from the middle of the stretch. `taps` is (blocks, antennas, DELAYS).

    Taking turns at `equalise`, a denoiser and `rebuild` is expectation propagation, provided that the chips
    given to `rebuild` are extrinsic: their error must be uncorrelated with the noise that they were found in.
    The residual then keeps all of its noise, and nobody's SNR is flattered.
    Source: Ma and Ping, "Orthogonal AMP", IEEE Access 5, 2017.
    """

    def __init__(self, residual: Residual, carrier: float = 0.0, drift: float = 0.0) -> None:
        self.residual, self.carrier, self.drift = residual, carrier, drift
        blocks, antennas = residual.blocks, residual.antennas
        self.taps = np.zeros((blocks, antennas, len(DELAYS)), np.complex64)
        self.raw_taps = self.taps
        self.response = np.zeros((blocks, antennas, residual.groups + 1), np.complex64)
        self.spectrum: np.ndarray | None = None

    def rebuild(self, chips: np.ndarray) -> None:
        """Subtract these (chips,) complex64 in place of the last, through a channel that is fitted anew.

        The chips are set to zero where samples are missing.
        """
        residual = self.residual
        for start, stop in residual.holes:
            chips[start:stop] = 0
        within, turns = self._turns(1)
        kernels.cut_blocks(chips, taper(1) * within, turns, residual.spare)
        new = fft.fft(residual.spare, overwrite_x=True)
        sums = np.empty((residual.blocks, residual.antennas, residual.groups), np.complex64)
        energies = np.empty(residual.blocks, np.float32)
        old = new if self.spectrum is None else self.spectrum
        kernels.replace(residual.spectra, self.response, old, new, sums, energies)
        self.spectrum, residual.spare = new, np.empty_like(new) if old is new else old
        self.raw_taps = self.taps + self._tap_errors(sums, energies)
        self.taps = smoothed_taps(self.raw_taps)
        previous, self.response = self.response, self._response(self.taps)
        kernels.subtract(residual.spectra, self.response - previous, self.spectrum)

    def withdraw(self) -> None:
        """Give back to the residual all that was taken."""
        if self.spectrum is not None:
            kernels.subtract(self.residual.spectra, -self.response, self.spectrum)
        self.spectrum, self.taps, self.response = None, np.zeros_like(self.taps), np.zeros_like(self.response)

    def equalise(self, chips: np.ndarray) -> None:
        """Fill (chips,) complex64 with the unbiased linear MMSE estimate, the others' replicas taken out."""
        residual = self.residual
        assert self.spectrum is not None
        kernels.combine(residual.spectra, self._equaliser()[0], self.spectrum, residual.spare)
        kernels.join_blocks(fft.ifft(residual.spare, overwrite_x=True), *self._turns(-1), chips)

    def chip_snrs(self) -> np.ndarray:
        """(blocks,): of a chip of unit power, after the equaliser, against all that is in the residual."""
        return self._equaliser()[1] * BLOCK_ENERGY

    def chip_snr(self) -> float:
        """Their mean, from a few sound blocks."""
        sound = np.flatnonzero(self.residual.sound)
        return (
            float(self._equaliser(sound[:: len(sound) // 24 + 1])[1].mean()) * BLOCK_ENERGY
            if len(sound)
            else 0.0
        )

    def prominence(self) -> float:
        """A block's SNR at the strongest delay, over all antennas. Unlike `chip_snr`, no fit flatters it."""
        powers = (np.abs(self.raw_taps[self.residual.sound]) ** 2).sum(axis=0)
        floors = np.median(powers, axis=1, keepdims=True)
        return float(((powers - floors) / (floors + 1e-6 * floors.max() + 1e-30)).sum(axis=0).max())

    def passed_taps(self) -> np.ndarray:
        """`taps` without what lies outside the band, so exactly those through which the chips were taken."""
        half = self.residual.groups // 2
        wide = np.zeros((*self.taps.shape[:2], 2 * POINTS), np.complex64)
        wide[..., np.arange(-half, half + 1)] = self.response
        wide[..., [-half, half]] /= 2
        return fft.ifft(wide, overwrite_x=True)[..., DELAYS] * _DROOP

    def carrier_error(self) -> float:
        """The centre of the strongest taps' Doppler spectrum, in cycles a chip: up to half a one a block."""
        strongest = np.argsort((np.abs(self.raw_taps) ** 2).sum(axis=(0, 1)))[-3:]
        size = 4 * fft.next_fast_len(self.residual.blocks)
        spectrum = (np.abs(fft.fft(self.raw_taps[..., strongest], size, axis=0)) ** 2).sum(axis=(1, 2))
        spectrum[spectrum < max(0.2 * spectrum.max(), 5 * np.median(spectrum))] = 0
        return float(np.angle(spectrum @ np.exp(2j * np.pi * np.arange(size) / size))) / (2 * np.pi * HOP)

    def _equaliser(self, blocks: np.ndarray | slice = slice(None)) -> tuple[np.ndarray, np.ndarray]:
        residual, response = self.residual, self.response[blocks]
        weights, gains = np.empty_like(response), np.empty(len(response))
        kernels.equaliser(response, residual.inverses, residual.stretch[blocks], weights, gains)
        return weights, gains

    def _turns(self, sign: int) -> tuple[np.ndarray, np.ndarray]:
        """The carrier within a block, and at the start of each."""
        angle = 2j * np.pi * sign * self.carrier
        within, turns = np.exp(angle * np.arange(SIZE)), np.exp(angle * HOP * np.arange(self.residual.blocks))
        return within.astype(np.complex64), turns.astype(np.complex64)

    def _tap_errors(self, sums: np.ndarray, energies: np.ndarray) -> np.ndarray:
        residual = self.residual
        sums *= residual.clear.astype(np.float32)
        if self.drift:
            sums *= self._lag((np.arange(residual.groups) + 0.5) * GROUP - 0.5).conj()
        half = residual.groups // 2
        wide = np.zeros((*sums.shape[:2], 2 * POINTS), np.complex64)
        wide[..., :half], wide[..., -half:] = sums[..., half:], sums[..., :half]
        errors = fft.ifft(wide, overwrite_x=True)[..., DELAYS] * _GROUP_CENTRE
        errors *= (POINTS / np.maximum(energies, 1e-30))[:, None, None]
        usable = np.flatnonzero(residual.sound)
        if 0 < len(usable) < residual.blocks:
            errors = (errors + self.taps)[_nearest(usable, residual.blocks)] - self.taps
        return errors

    def _response(self, taps: np.ndarray) -> np.ndarray:
        half = self.residual.groups // 2
        wide = np.zeros((*taps.shape[:2], 2 * POINTS), np.complex64)
        wide[..., :REACH], wide[..., -REACH:] = taps[..., REACH:], taps[..., :REACH]
        response = np.ascontiguousarray(fft.fft(wide, overwrite_x=True)[..., np.arange(-half, half + 1)])
        if self.drift:
            response *= self._lag(np.arange(2 * half + 1) * GROUP)
        return response

    def _lag(self, bins: np.ndarray) -> np.ndarray:
        """(blocks, 1, bins): the drift's delay as a turn of these bins."""
        blocks = self.residual.blocks
        delays = self.drift * HOP * (np.arange(blocks) - (blocks - 1) / 2)
        frequencies = (bins - self.residual.groups * GROUP / 2) / SIZE
        return np.exp(-2j * np.pi * delays[:, None, None] * frequencies).astype(np.complex64)


def _nearest(chosen: np.ndarray, count: int) -> np.ndarray:
    return chosen[np.rint(np.interp(np.arange(count), chosen, np.arange(len(chosen)))).astype(int)]
