"""Each satellite's delay by maximum likelihood, free of what a space-time filter and the cables add to it.

A filter that nulls in each frequency bin delays every direction differently. `clean` applies D G to the
antennas, where G is about the inverse covariance and the diagonal D gives each row unit norm. Its output then
has the covariance R = D G D, and a satellite with signature a becomes R D^-1 a. So the filter can be read
from the cleaned samples themselves, and a and the delay are fitted through it.
"""

from typing import NamedTuple

import numpy as np
from scipy import fft

# Frames are longer than the bins call for. Leakage between bins would shrink the delays by 7 %.
BINS, FRAME = 64, 512
_RADIANS = 2 * np.pi * fft.fftfreq(BINS)
# What the antennas' delays may differ by, in samples, and how much of their estimate an update keeps.
_SKEW_SPREAD, _SKEW_MEMORY = 0.3, 0.95
_LOADING = 1e-3
_PASSES = 3
# A direction with less of the largest gain than this counts as nulled.
_PASSED = 0.3


class Delays(NamedTuple):
    """(S,) samples by which the signals lag their replicas, with variances, and (S, J) signatures."""

    samples: np.ndarray
    variances: np.ndarray
    signatures: np.ndarray


def cross_spectra(rows: np.ndarray) -> np.ndarray:
    """(BINS, R, R) sums of outer products, of (R, n) complex64: the antennas, and then the replicas."""
    frames = rows[:, : rows.shape[1] // FRAME * FRAME].reshape(len(rows), -1, FRAME)
    spectra = fft.fft(frames, norm="ortho").reshape(len(rows), -1, BINS, FRAME // BINS)
    spectra = spectra.transpose(2, 0, 1, 3).reshape(BINS, len(rows), -1)
    return (spectra @ spectra.conj().swapaxes(1, 2)).astype(np.complex128)


class Ranger:
    """Learns the antennas' own delays from all satellites, as long as it runs."""

    def __init__(self, antennas: int) -> None:
        self._skews = np.zeros(antennas)
        self._information = np.zeros((antennas, antennas))

    def measure(self, sums: np.ndarray, count: int, spoofer: np.ndarray | None = None) -> Delays:
        """From the `cross_spectra` of so many samples. `spoofer` is a (J,) unit signature to null."""
        antennas = len(self._skews)
        gram, heard = sums[:, antennas:, antennas:], sums[:, :antennas, antennas:]
        energies = np.einsum("bss->sb", gram).real + 1e-9
        # Solved together, so that no satellite's cross-correlation stays in another's response.
        responses = heard @ np.linalg.inv(gram + np.eye(gram.shape[1]) * (1e-6 * energies.mean()))
        covariance = sums[:, :antennas, :antennas] - responses @ heard.conj().swapaxes(1, 2)
        level = np.trace(covariance, axis1=1, axis2=2).real.mean() / antennas + 1e-300
        covariance, responses = (
            covariance / level,
            responses.transpose(2, 0, 1) * np.sqrt(count / BINS / level),
        )
        null = np.zeros((antennas, antennas)) if spoofer is None else np.outer(spoofer, spoofer.conj())
        beside = np.eye(antennas) - null
        counterfeits = None if spoofer is None else responses @ spoofer.conj()
        covariance, responses = beside @ covariance @ beside, responses @ beside.T
        energies = energies * _is_smooth(covariance)
        # Either the signal is as it was sent, and what stands out in the covariance is interference, or not.
        inverse = beside @ np.linalg.inv(covariance + null + np.eye(antennas) * 1e-7) @ beside
        models = [(inverse, inverse), _filtered(covariance)]
        fits = [_Fit(*model, responses, energies) for model in models]
        fit = max(fits, key=lambda each: each.likelihood(self._skews))
        known = _SKEW_MEMORY * self._information
        before, delays = self._skews, np.zeros(len(energies))
        for _ in range(_PASSES if counterfeits is None else 2 * _PASSES):
            if counterfeits is not None:
                fit.remove_leak(counterfeits, delays[:, None] + self._skews)
            signatures, slopes, curvatures = fit.linearised(delays[:, None] + self._skews)
            # Each satellite's delay moves all antennas alike, and is eliminated to leave the skews.
            coupling, own = curvatures.sum(axis=2), curvatures.sum(axis=(1, 2)) + 1e-9
            information = curvatures.sum(axis=0) - (coupling.T / own) @ coupling
            pull = slopes.sum(axis=0) - (slopes.sum(axis=1) / own) @ coupling
            pull += known @ (before - self._skews) - self._skews / _SKEW_SPREAD**2
            step = np.linalg.solve(information + known + np.eye(antennas) / _SKEW_SPREAD**2, pull)
            self._skews = self._skews + np.clip(step, -0.5, 0.5)
            delays += np.clip((slopes.sum(axis=1) - coupling @ step) / own, -0.5, 0.5)
        self._information = known + information
        return Delays(delays, 1 / own, signatures)


class _Fit:
    """The responses are M a with noise R in each bin. `matched` is M^H R^-1, and `weights` M^H R^-1 M."""

    def __init__(self, matched: np.ndarray, weights: np.ndarray, responses: np.ndarray, energies: np.ndarray):
        self._seen = np.einsum("bjk,sbk,sb->sbj", matched, responses, energies)
        self._weights, self._energies = weights, energies

    def likelihood(self, skews: np.ndarray) -> float:
        seen, _, inverse = self._aligned(np.tile(skews, (len(self._seen), 1)))
        return float(np.einsum("sj,sjk,sk->", seen.sum(axis=1).conj(), inverse, seen.sum(axis=1)).real)

    def remove_leak(self, counterfeits: np.ndarray, delays: np.ndarray) -> None:
        """Take out what the (S, BINS) `counterfeits` leak through the null, along one vector in each bin.

        Most of it is the work of `clean`, to which the true signals look like echoes of a strong repeater.
        """
        signatures = self.linearised(delays)[0][:, None] * np.exp(-1j * _RADIANS[:, None] * delays[:, None])
        left = self._seen - np.einsum("bjk,sbk,sb->sbj", self._weights, signatures, self._energies)
        weighted = self._energies * counterfeits
        total = np.sum(weighted * counterfeits.conj(), axis=0).real[:, None] + 1e-30
        self._seen -= weighted[..., None] * (np.einsum("sb,sbj->bj", counterfeits.conj(), left) / total)

    def linearised(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        """The best (S, J) signatures, and the likelihood's slopes and curvatures in the (S, J) delays."""
        seen, weights, inverse = self._aligned(delays)
        signatures = np.einsum("sjk,sk->sj", inverse, seen.sum(axis=1))
        first, second = (np.einsum("b,sbjk->sjk", _RADIANS**power, weights) for power in (1, 2))
        left = np.einsum("b,sbj->sj", _RADIANS, seen) - np.einsum("sjk,sk->sj", first, signatures)
        outer = signatures.conj()[:, :, None] * signatures[:, None, :]
        curvatures = 2 * (outer * (second - first @ inverse @ first)).real
        return signatures, -2 * (signatures.conj() * left).imag, curvatures

    def _aligned(self, delays: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        turns = np.exp(1j * _RADIANS[:, None] * delays[:, None, :])
        weights = self._weights * (self._energies[..., None] * turns)[..., None] * turns.conj()[:, :, None]
        total, eye = weights.sum(axis=1), np.eye(delays.shape[1])
        # What a null hides of a signature is held to the size of the rest.
        sums = (self._seen * turns).sum(axis=1)
        scale = np.trace(total, axis1=1, axis2=2).real[:, None, None] / len(eye)
        prior = scale**2 * len(eye) / (np.sum(np.abs(sums) ** 2, axis=1)[:, None, None] + 1e-30)
        return (
            self._seen * turns,
            weights,
            np.linalg.inv(total + eye * (np.minimum(prior, scale) + 1e-12 * scale + 1e-30)),
        )


def _is_smooth(covariance: np.ndarray) -> np.ndarray:
    """(BINS,): false where a tone takes a null in part of a bin, so that no one filter describes it."""
    powers = np.linalg.eigvalsh(covariance)
    shares = powers / (powers.mean(axis=1, keepdims=True) + 1e-12)
    usual = np.median([np.roll(shares, shift, axis=0) for shift in range(-3, 4)], axis=0)
    steps = np.abs(shares - usual).max(axis=1)
    return np.asarray(steps <= max(4 * np.median(steps), 0.1))


def _filtered(covariance: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """The signal has been through the same filter as the noise."""
    eye = np.eye(covariance.shape[1])
    levels = np.trace(covariance, axis1=1, axis2=2).real[:, None, None] / len(eye) + 1e-12
    shape = covariance / levels
    # The rows of R D^-1 have unit norm, which is linear in D^-2.
    powers, own = np.abs(shape) ** 2, np.einsum("bjj->bj", shape).real[..., None]
    usual = own.sum(axis=1, keepdims=True) / (powers.sum(axis=(1, 2), keepdims=True) + 1e-12)
    squares = usual + np.linalg.solve(
        powers @ powers + _LOADING * eye, powers @ (own - powers @ (usual + 0 * own))
    )
    undo = np.sqrt(np.clip(squares, 1e-3, None) / levels) * eye
    gains, axes = np.linalg.eigh(undo @ covariance @ undo)
    # What a null still passes is the filter's jitter, and holds no steady signal.
    passed = axes * (gains > _PASSED * gains[:, -1:])[:, None]
    inverse = passed.conj().swapaxes(1, 2)
    return passed @ inverse @ undo, passed * gains[:, None] @ inverse
