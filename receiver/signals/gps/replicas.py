"""Rebuilding a satellite's signal, to cancel it or to measure its delay.

The code is known and one signature serves all of it, so a short least-squares filter is enough. The general
canceller's equalisers and block spectra would only add to the cost.
"""

import math
from functools import lru_cache

import numpy as np

from receiver.dsp.oscillator import f32, phasor, u64
from receiver.kernels.compiling import kernel
from receiver.signals.gps.codes import CHIPS, PERIOD_SECONDS, ca_code
from receiver.signals.gps.correlator import Replica

# A code period is tabulated at 2^15 points, about 32 a chip.
TABLE_BITS = 15
_POINTS = 1 << TABLE_BITS
# Samples either side that the cancelling filter spans, for the radio's own filter and for close echoes.
_REACH = 2


@lru_cache(maxsize=96)
def filtered_code(prn: int, sample_rate: float) -> np.ndarray:
    """One period of the code within the sampled band, at unit power, and then its first point again."""
    lines = np.arange(min(int(sample_rate * PERIOD_SECONDS / 2), _POINTS // 2))
    chip = np.sinc(lines / CHIPS) * np.exp(-1j * np.pi * lines / CHIPS)
    wave = np.fft.irfft(np.fft.fft(ca_code(prn))[lines % CHIPS] * chip, _POINTS)
    return (np.append(wave, wave[0]) / np.sqrt(np.mean(wave**2))).astype(np.float32)


@lru_cache(maxsize=32)
def _square_code(prn: int) -> np.ndarray:
    return ca_code(prn)[np.arange(_POINTS + 1) * CHIPS // _POINTS % CHIPS].astype(np.float32)


def straight(replica: Replica, first: int, count: int) -> np.ndarray:
    """The replica carried on over so many samples, as periods: (P, 4) of start, length, phase and turn."""
    low, high = ((edge - replica.start) / replica.length for edge in (first, first + count))
    numbers = np.arange(math.floor(low), math.ceil(high))[:, None]
    return np.asarray(np.array(replica[1:]) + numbers * [replica.length, 0, replica.turn, 0])


def rebuild(
    code: np.ndarray, periods: np.ndarray, gains: np.ndarray, first: int, out: np.ndarray
) -> np.ndarray:
    """Fill the (n,) complex64 `out`, from sample `first` on, where `periods` reach. `gains` is (P,)."""
    _rebuild(code, np.ascontiguousarray(periods), gains.astype(np.complex64), first, out.view(np.float32))
    return out


def period_gains(beam: np.ndarray, first: int, code: np.ndarray, periods: np.ndarray) -> np.ndarray:
    """(P,): the amplitude and phase, data included, that each period has in an (n,) beam."""
    wave = rebuild(code, periods, np.ones(len(periods)), first, np.zeros(len(beam), np.complex64))
    edges = np.clip(np.ceil(periods[:, 0]) - first, 0, len(beam) - 1).astype(int)
    sums = np.add.reduceat(beam * wave.conj(), edges)
    return np.asarray(sums / np.maximum(np.diff(edges, append=len(beam)), 1))


def covariance_of(samples: np.ndarray) -> np.ndarray:
    """(J, J), from enough of the (n, J) samples."""
    some = samples[:: max(len(samples) // 20_000, 1)].astype(np.complex128)
    return np.asarray(some.T @ some.conj() / max(len(some), 1))


def beam_towards(signature: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """(J,) factors of the minimum-variance beam."""
    return (
        np.asarray(np.linalg.pinv(covariance, 1e-9, hermitian=True) @ signature).conj().astype(np.complex64)
    )


class Residual:
    """A copy of (n, J) `samples`, which open at sample `first`, less the satellites cancelled so far."""

    def __init__(self, samples: np.ndarray, first: int, rate: float) -> None:
        self.samples, self._first, self._rate = samples.copy(), first, rate
        self._covariance = covariance_of(samples)

    def cancel(self, replica: Replica, signature: np.ndarray) -> None:
        """Each period's own gain takes up the data, and what the carrier has strayed from the replica."""
        first, count, code = self._first, len(self.samples), filtered_code(replica.prn, self._rate)
        periods = straight(replica, first, count)
        beam = np.dot(self.samples, beam_towards(signature, self._covariance))
        gains = period_gains(beam, first, code, periods)
        gains /= max(np.abs(gains).max(), 1e-30)
        wave = rebuild(code, periods, gains, first - _REACH, np.zeros(count + 2 * _REACH, np.complex64))
        basis = np.zeros((2 * _REACH + 2, count), np.complex64)
        basis[1:] = np.lib.stride_tricks.sliding_window_view(wave, count)
        # Square chips too, for a sampler with no filter before it.
        rebuild(_square_code(replica.prn), periods, gains, first, basis[0])
        adjoint = basis.conj()
        gram = (adjoint @ basis.T).astype(np.complex128)
        gram += np.eye(len(gram)) * (1e-5 * gram[0, 0].real + 1e-30)
        self.samples -= basis.T @ np.linalg.solve(gram, adjoint @ self.samples).astype(np.complex64)


@kernel
def _rebuild(code: np.ndarray, periods: np.ndarray, gains: np.ndarray, first: int, out: np.ndarray) -> None:
    level = np.empty(len(out) // 2, np.float32)
    for row in range(len(periods)):
        start, length, phase, turn = periods[row, 0], periods[row, 1], periods[row, 2], periods[row, 3]
        end = periods[row + 1, 0] if row + 1 < len(periods) else start + length
        low = max(math.ceil(start) - first, 0)
        count = min(math.ceil(end) - first, len(level)) - low
        part = (low + first - start) / length
        # In units of 2^-32 of a period, which wrap for nothing.
        place, stride = u64(part * 2.0**40), u64(2.0**40 / length)
        for n in range(count):
            now = np.uint32((place + u64(n) * stride) >> u64(8))
            point = now >> np.uint32(32 - TABLE_BITS)
            share = f32(np.int32(now & np.uint32((1 << 32 - TABLE_BITS) - 1))) * f32(2.0 ** (TABLE_BITS - 32))
            level[n] = code[point] + share * (code[point + u64(1)] - code[point])
        turns = (phase + turn * part) / (2 * math.pi)
        opening, step = f32(turns - np.rint(turns)), f32(turn / (2 * math.pi * length))
        real, imag, into = gains[row].real, gains[row].imag, out[2 * low :]
        for n in range(count):
            angle = opening + f32(np.int32(n)) * step
            cosine, sine = phasor(angle - np.rint(angle))
            into[2 * n] = level[n] * (real * cosine - imag * sine)
            into[2 * n + 1] = level[n] * (real * sine + imag * cosine)
