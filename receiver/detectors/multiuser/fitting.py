"""Measure every tap from one block of windows."""

import math

import numpy as np

from receiver.compiled import inlined, kernel


@inlined
def whitened_power(inverse: np.ndarray, vector: np.ndarray) -> float:
    """v^H C^-1 v per antenna: a tap's power in units of the noise."""
    total = 0.0
    for a in range(len(vector)):
        row = 0j
        for b in range(a):
            row += inverse[a, b] * vector[b]
        row = 2.0 * row + inverse[a, a].real * vector[a]
        total += row.real * vector[a].real + row.imag * vector[a].imag
    return max(total, 0.0) / len(vector)


@inlined
def outlier_ratio(antennas: int) -> float:
    """A `whitened_power` that noise alone exceeds about once in 3000 times."""
    return 1.0 + 3.5 / math.sqrt(antennas) + 3.5 / antennas


@kernel
def spread(codes: np.ndarray, taps: np.ndarray, signatures: np.ndarray) -> None:
    """Fill `signatures`, (2Q + 1, K, J, M): what each symbol from Q before to Q after adds to a window."""
    lags, users, antennas, window = signatures.shape
    gain, reach = codes.shape[1], lags // 2
    whole = signatures[reach]
    whole[:] = 0
    for k in range(users):
        for delay in range(taps.shape[1]):
            for j in range(antennas):
                tap = taps[k, delay, j]
                if tap != 0:
                    for n in range(np.uint64(gain)):
                        whole[k, j, np.uint64(delay) + n] += tap * codes[k, n]
        for lag in range(lags):
            shift = (lag - reach) * gain
            if shift:
                for j in range(antennas):
                    for m in range(max(shift, 0), min(window + shift, window)):
                        signatures[lag, k, j, m] = whole[k, j, m - shift]


@kernel
def refit(
    codes: np.ndarray,
    despread: np.ndarray,
    overlaps: np.ndarray,
    inverse: np.ndarray,
    expected: np.ndarray,
    uncertainty: np.ndarray,
    fitted: np.ndarray,
    measured: np.ndarray,
) -> float:
    """One Gauss-Seidel sweep over the taps. Returns the degrees of freedom that the fit has used.

    `despread`, (K, J, M), is the residual of `fitted` summed against each user's symbols, and is kept so.
    `overlaps`, (K, 2Q + 1, K), holds the sums of products of the symbols. `measured`, (K, L, J), becomes each
    tap's least-squares value given the others. `fitted` moves from `expected` towards it, as far as the
    (K, L) `uncertainty` allows, or nearly all the way when noise cannot explain the difference.
    """
    users, antennas, window = despread.shape
    gain, reach = np.uint64(codes.shape[1]), overlaps.shape[1] // 2
    news = np.empty(antennas, np.complex128)
    change = np.empty((antennas, window), np.complex128)
    freedom = 0.0
    for k in range(users):
        count = overlaps[k, reach, k].real
        if count < 1e-6:
            continue
        change[:] = 0
        for delay in range(np.uint64(fitted.shape[1])):
            for j in range(antennas):
                total = 0j
                for n in range(gain):
                    at = delay + n
                    total += codes[k, n].conjugate() * (despread[k, j, at] - count * change[j, at])
                measured[k, delay, j] = fitted[k, delay, j] + total * (1.0 / count)
                news[j] = measured[k, delay, j] - expected[k, delay, j]
            prior = min(uncertainty[k, delay] * count, 1.0)
            prior += max(
                whitened_power(inverse, news) * count - 0.6 * outlier_ratio(antennas) * (1.0 + prior), 0.0
            )
            share = prior / (1.0 + prior) if prior > 0.05 else 0.0
            freedom += share
            for j in range(antennas):
                step = expected[k, delay, j] + share * news[j] - fitted[k, delay, j]
                if step != 0:
                    fitted[k, delay, j] = expected[k, delay, j] + share * news[j]
                    for n in range(gain):
                        change[j, delay + n] += step * codes[k, n]
        _remove(change, overlaps, k, codes.shape[1], despread)
    return freedom


@inlined
def _remove(change: np.ndarray, overlaps: np.ndarray, user: int, gain: int, despread: np.ndarray) -> None:
    """Take a change of one user's signature out of everybody's sums."""
    users, antennas, window = despread.shape
    for lag in range(overlaps.shape[1]):
        shift = (lag - overlaps.shape[1] // 2) * gain
        to, source, length = (
            np.uint64(max(shift, 0)),
            np.uint64(max(-shift, 0)),
            np.uint64(window - abs(shift)),
        )
        for k in range(users):
            overlap = overlaps[k, lag, user]
            for j in range(antennas):
                for m in range(length):
                    despread[k, j, to + m] -= overlap * change[j, source + m]
