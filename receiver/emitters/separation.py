"""Blind source separation: the spatial signature of each emitter, from the samples alone.

Independent emitters make many matrices diagonal at once: the covariance of each band, that of each slot of
time, and the fourth-order cumulants. The rotation that does so is found by Jacobi's method, as in Cardoso and
Souloumiac's JADE. So emitters come apart if they differ in spectrum or in timing, or are not Gaussian.
"""

import math
from collections.abc import Callable
from itertools import combinations

import numpy as np
from scipy import fft

from receiver.array.bands import adjoint, diagonals

# The cost of the cumulants grows with the fourth power of the sources.
MOST_SOURCES = 6
_SLOTS, _CUMULANT_SAMPLES = 32, 8192
_MOST_SWEEPS, _SETTLED = 8, 1e-4
# A source stands this many times over the noise along its own signature, in the whole band.
_WEAKEST = 0.25
# Two sources are told apart if their matrices differ by this many times what chance gives.
_DISTINCT = 4.0
# The spectra of a source and its echo are this coherent, or more.
_COHERENT = 0.6
# The parts of one emitter's band have signatures this alike, and share less than this of their power.
_SAME_SIGNATURE, _OVERLAP = 0.62, 0.3
# A hint must lie this well within the sources that it is to explain, and be no more like another than this.
_WITHIN, _ALIKE = 0.9, 0.9

Hints = Callable[[np.ndarray], list[np.ndarray]]


def beams(
    spectra: np.ndarray, covariance: np.ndarray, noise: np.ndarray, hints: Hints
) -> tuple[np.ndarray, list[np.ndarray]]:
    """(K, J) rows that each pass one source and null the others; and the signatures that are guesses.

    `spectra` is (J, bins), scaled so that the antennas' noise is equal. Each band has a (J, J) `covariance`
    and a level of `noise`. Given the (J, K) span of all sources, `hints` lists likely signatures.
    """
    signal = covariance - noise[:, None, None] * np.eye(len(spectra))
    values, vectors = np.linalg.eigh(signal.mean(axis=0))
    count = min(int(np.count_nonzero(values > max(_WEAKEST * noise.mean(), 1e-6 * values[-1]))), MOST_SOURCES)
    values, span = values[::-1][:count], vectors[:, ::-1][:, :count]
    if count < 2:
        return adjoint(span), []
    whitener = adjoint(span / np.sqrt(values))
    matrices = _statistics(whitener, spectra, signal, noise)
    turn = joint_diagonaliser(matrices)
    mixing = span * np.sqrt(values) @ turn
    inflation = 1 + noise.mean() * (abs(adjoint(turn) @ whitener) ** 2).sum(axis=1)
    groups = _look_alikes(diagonals(matrices), inflation, spectra.shape[1])
    likely = hints(span) if groups else []
    guesses = []
    for group in groups:
        mixing[:, group], is_sure = _settled_by_hints(mixing, group, likely)
        guesses += [] if is_sure else list(mixing[:, group].T)
    return _without_echoes(mixing, covariance), guesses


def joint_diagonaliser(matrices: np.ndarray) -> np.ndarray:
    """The unitary U for which each U^H M U is most nearly diagonal.

    The (m, K, K) Hermitian M become those.
    """
    size = matrices.shape[1]
    turn = np.eye(size, dtype=complex)
    for _ in range(_MOST_SWEEPS):
        largest = 0.0
        for p, q in combinations(range(size), 2):
            off = 2 * matrices[:, p, q]
            terms = np.array([(matrices[:, p, p] - matrices[:, q, q]).real, off.real, off.imag])
            x, y, z = np.linalg.eigh(terms @ terms.T)[1][:, -1].tolist()
            cosine = math.sqrt((1 + abs(x)) / 2)
            sine = math.copysign(0.5 / cosine, x) * complex(y, -z)
            largest = max(largest, abs(sine))
            if abs(sine) > _SETTLED:
                givens = np.eye(size, dtype=complex)
                givens[[p, p, q, q], [p, q, p, q]] = cosine, -sine.conjugate(), sine, cosine
                half = (matrices.reshape(-1, size) @ givens).reshape(matrices.shape)
                matrices[:] = (adjoint(half).reshape(-1, size) @ givens).reshape(matrices.shape)
                turn = turn @ givens
        if largest < 10 * _SETTLED:
            break
    return turn


def _statistics(
    whitener: np.ndarray, spectra: np.ndarray, signal: np.ndarray, noise: np.ndarray
) -> np.ndarray:
    """(m, K, K) Hermitian matrices, scaled so that chance disturbs each alike."""
    size, count = len(whitener), spectra.shape[1]
    by_band = (whitener @ signal @ adjoint(whitener) - np.eye(size)) / math.sqrt(len(signal))
    waves = fft.ifft(whitener.astype(np.complex64) @ spectra, norm="ortho")
    # The first and last slots are tapered.
    slots = waves.reshape(size, _SLOTS, -1).transpose(1, 0, 2)[2:-2]
    by_slot = slots @ adjoint(slots) / slots.shape[2]
    whole = by_slot.mean(axis=0)
    # An odd stride does not keep step with a period that is a power of two.
    some = waves[:, count // 16 : -count // 16 : max(count // _CUMULANT_SAMPLES - 1, 1) | 1]
    products = (some[:, None] * some.conj()).reshape(size * size, -1)
    second = products.mean(axis=1).reshape(size, size)
    fourth = (products @ adjoint(products) / some.shape[1]).reshape((size,) * 4)
    fourth -= np.einsum("ij,lk->ijkl", second, second) + np.einsum("ik,lj->ijkl", second, second)
    cumulants = fourth.reshape(size * size, size, size).conj() * math.sqrt(some.shape[1] / count) / 2
    hermitian = (1 + 1j) / 2 * cumulants + (1 - 1j) / 2 * adjoint(cumulants)
    return np.concatenate([by_band, (by_slot - whole) / math.sqrt(_SLOTS), hermitian])


def _look_alikes(profiles: np.ndarray, inflation: np.ndarray, count: int) -> list[list[int]]:
    """Groups of sources that the (m, K) diagonals do not tell apart, such as two jammers of white noise."""
    groups = [[source] for source in range(profiles.shape[1])]
    for p, q in combinations(range(profiles.shape[1]), 2):
        chance = len(profiles) * (inflation[p] ** 2 + inflation[q] ** 2) / count
        if ((profiles[:, p] - profiles[:, q]) ** 2).sum() < _DISTINCT * chance:
            joined = [source for group in groups if p in group or q in group for source in group]
            groups = [group for group in groups if p not in group and q not in group] + [joined]
    return [group for group in groups if len(group) > 1]


def _settled_by_hints(
    mixing: np.ndarray, group: list[int], hints: list[np.ndarray]
) -> tuple[np.ndarray, bool]:
    """(J, group): the `hints` among these sources, then principal components; and whether that is sure."""
    axes, sizes, _ = np.linalg.svd(mixing[:, group], full_matrices=False)
    unmixing, chosen = np.linalg.pinv(mixing)[group], list[np.ndarray]()
    for hint in hints:
        part = mixing[:, group] @ (unmixing @ hint)
        inside = adjoint(axes) @ part / max(float(np.linalg.norm(part)), 1e-300)
        close = np.linalg.norm(part - hint) ** 2 < (1 - _WITHIN) * np.linalg.norm(hint) ** 2
        if close and all(abs(np.vdot(inside, other)) ** 2 < _ALIKE for other in chosen):
            chosen.append(inside)
    if len(chosen) >= len(group):
        directions = np.array(chosen[: len(group)]).T
        return axes @ directions * np.linalg.norm(np.linalg.pinv(directions) * sizes, axis=1), True
    # Whitening would blow up a strong hint's small error along a weak source.
    trusted = [np.where(abs(inside) > 0.03, inside, 0) / sizes for inside in chosen]
    turn = np.linalg.qr(np.column_stack([*trusted, np.eye(len(group))]))[0]
    return axes * sizes @ turn, len(chosen) >= len(group) - 1


def _without_echoes(mixing: np.ndarray, covariance: np.ndarray) -> np.ndarray:
    """The beams. An echo, or skew between the antennas, makes one emitter into several sources.

    Those are either coherent, or each a part of the emitter's band with nearly its signature.
    """
    mixing = mixing[:, np.argsort(-np.linalg.norm(mixing, axis=0))]
    unmixing = np.linalg.pinv(mixing)
    crossed = unmixing @ covariance @ adjoint(unmixing)
    powers = np.maximum(diagonals(crossed), 1e-30)
    own, other, totals = powers[:, :, None], powers[:, None, :], powers.sum(axis=0)[:, None]
    coherence = (abs(crossed) ** 2 / other).sum(axis=0) / totals
    independent = ((own * other - abs(crossed) ** 2) / (own + other)).sum(axis=0) / totals
    units = mixing / np.linalg.norm(mixing, axis=0)
    likeness = abs(adjoint(units) @ units) ** 2
    ties = np.where(likeness > _SAME_SIGNATURE, 1 + likeness, 0)
    ties = np.maximum(ties, np.minimum(coherence, coherence.T))
    families: list[list[int]] = []
    for source in range(len(unmixing)):
        near = [family for family in families if independent[source, family].max() < _OVERLAP]
        best = max(near, key=lambda family: ties[source, family].max(), default=None)
        if best and ties[source, best].max() > _COHERENT:
            best.append(source)
        else:
            families.append([source])
    return np.array([np.linalg.svd(mixing[:, family])[2][0] @ unmixing[family] for family in families])
