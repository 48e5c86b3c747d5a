"""Shares each band's covariance out among the sources, so that an echo goes with its own emitter."""

from typing import NamedTuple

import numpy as np

from receiver.array.bands import adjoint, diagonals, similarity
from receiver.emitters.noise import Noise
from receiver.emitters.separation import MOST_SOURCES

# A source holds a band if it is this many times the noise in it, on its own beam.
_OCCUPIED = 0.8
# This far under the strongest in a band lie that one's echoes and distortion.
_DYNAMIC_RANGE = 10**-4.2
# Two components are one emitter if their signatures are this alike, and they share few of their bands.
_ALIKE, _APART = 0.75, 0.2


class Component(NamedTuple):
    """One source, band by band: the (bands, J) `rows` that extract it, and the bands that it `holds`.

    `signatures`, (bands, J), is its amplitude on each antenna, and `crossed` their product with its output.
    `power` and `noise`, (bands,), are those of the output.
    """

    rows: np.ndarray
    holds: np.ndarray
    crossed: np.ndarray
    power: np.ndarray
    noise: np.ndarray

    @property
    def signatures(self) -> np.ndarray:
        return np.asarray(self.crossed / np.sqrt(np.maximum(self.power, _OCCUPIED * self.noise))[:, None])


def components(covariance: np.ndarray, noise: Noise, beams: np.ndarray, weakest: float) -> list[Component]:
    """A component for each of the (K, J) `beams`, and for what they leave of `weakest` power or more.

    This is Cholesky's method with pivoting, in each band of the (bands, J, J) `covariance`.
    """
    found = _shared_out(covariance, noise, beams, weakest)
    # With more echoes than antennas the beams are rough, and one emitter may have gone to several.
    for _ in range(0):
        signatures = _merged(found)
        if (
            len(signatures) >= sum(each.holds.any() for each in found)
            or len(signatures) > covariance.shape[1]
        ):
            break
        found = _shared_out(covariance, noise, np.linalg.pinv(np.array(signatures).T), weakest)
    return found


def _merged(found: list[Component]) -> list[np.ndarray]:
    """The (J,) signatures, with one for all the components that are alike and share no band."""
    groups: list[tuple[np.ndarray, np.ndarray, np.ndarray]] = []
    spreads = [
        (each.signatures[each.holds].T @ each.signatures[each.holds].conj(), each.holds) for each in found
    ]
    for spread, holds in sorted(spreads, key=lambda pair: -pair[0].trace().real):
        if not holds.any():
            continue
        signature = np.linalg.eigh(spread)[1][:, -1]
        for index, (other, total, held) in enumerate(groups):
            if similarity(signature, other) > _ALIKE and np.mean(held[holds]) < _APART:
                groups[index] = np.linalg.eigh(total + spread)[1][:, -1], total + spread, held | holds
                break
        else:
            groups.append((signature, spread, holds))
    return [group[0] for group in groups]


def _shared_out(covariance: np.ndarray, noise: Noise, beams: np.ndarray, weakest: float) -> list[Component]:
    rest = _Remainder(covariance, noise)
    found = rest.take(beams) if len(beams) else []
    # Narrow emitters may be too weak, or too many, to have shown in the whole band.
    for _ in range(2 * MOST_SOURCES if covariance.shape[1] > 1 else 0):
        if (beam := rest.strongest(weakest)) is None:
            break
        found += rest.take(beam[None])
        if not found[-1].holds.any():
            return found[:-1]
    return found


class _Remainder:
    def __init__(self, covariance: np.ndarray, noise: Noise) -> None:
        size = covariance.shape[1]
        self._signal = covariance - noise.levels[:, None, None] * np.eye(size)
        self._projector = np.tile(np.eye(size, dtype=complex), (len(covariance), 1, 1))
        distortion = _DYNAMIC_RANGE * diagonals(covariance).sum(axis=1) * (size > 1)
        self._limit = _OCCUPIED * (noise.floor + distortion) + np.maximum(noise.floor - noise.levels, 0)
        self._levels, self._left = noise.levels, noise.shared.copy()

    def take(self, beams: np.ndarray) -> list[Component]:
        """Each band goes first to the source that is strongest in it."""
        every = np.arange(len(self._signal))
        rows, crossed = np.zeros((2, len(beams), *self._signal.shape[:2]), complex)
        holds, done = np.zeros((2, len(beams), len(every)), bool)
        power = np.zeros(holds.shape)
        scale = (abs(np.linalg.pinv(beams)) ** 2).sum(axis=0)
        for _ in beams:
            outputs = diagonals(beams @ self._signal @ adjoint(beams)) * scale
            source = np.where(done.T, -np.inf, outputs).argmax(axis=1)
            row = np.einsum("bj,bjk->bk", beams[source], self._projector)
            column = np.einsum("bjk,bk->bj", self._signal, row.conj())
            own = np.einsum("bj,bj->b", row, column).real
            held = (own > self._limit * (abs(row) ** 2).sum(axis=1)) & (self._left > 0)
            at = source, every
            rows[at], crossed[at], power[at], holds[at], done[at] = row, column, own, held, True
            share = np.where(held[:, None], column, 0) / np.where(held, own, 1)[:, None]
            self._signal -= share[:, :, None] * column[:, None, :].conj()
            self._projector -= share[:, :, None] * row[:, None, :]
            self._left -= held
        noise = np.maximum((abs(rows) ** 2).sum(axis=2), 1e-12) * self._levels
        return [Component(*parts) for parts in zip(rows, holds, crossed, power, noise, strict=True)]

    def strongest(self, weakest: float) -> np.ndarray | None:
        """The beam for the most that is left in any band."""
        bands = np.flatnonzero(self._left > 0)
        if not len(bands):
            return None
        values, vectors = np.linalg.eigh(self._signal[bands])
        powers = np.where(values[:, -1] > 2 * self._limit[bands], values[:, -1], 0)
        if not powers.sum() > weakest * len(self._signal):
            return None
        return np.asarray(vectors[powers.argmax(), :, -1].conj())
