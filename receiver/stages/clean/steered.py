"""Beams towards a strong signal, which must not cancel it through the error in its signature."""

import numpy as np

from receiver.array.bands import adjoint, diagonals

# An eigenvalue this many times the noise belongs to a signal.
_SIGNAL = 2.5
# Up to this share of a signature may be error, as from an echo.
_MOST_ERROR = 0.06
# The loading is this many times the signature's relative error in amplitude, times the signal's power.
_LOADING, _LEAST_ERROR = 3.0, 1e-4


def steered_beams(covariance: np.ndarray, signatures: np.ndarray, noise: float) -> np.ndarray:
    """(bins, J): a beam of unit gain for each (J, J) `covariance`, towards the first of (J, K) `signatures`.

    The signatures alone give a beam that nulls the other emitters, as deeply as they are known. The
    covariance corrects that one, under a diagonal loading in proportion to the wanted power. So a strong
    jammer gets an exact null with its echoes, and a weak one, which is what would make the signal cancel
    itself, gets none.
    """
    size, count = signatures.shape
    units = signatures / np.maximum(np.linalg.norm(signatures, axis=0), 1e-30)
    unmixing = np.linalg.solve(adjoint(units) @ units + 1e-4 * np.eye(count), adjoint(units))
    powers = diagonals(unmixing @ (covariance - noise * np.eye(size)) @ adjoint(unmixing))
    others = units[:, 1:] * np.maximum(powers[:, None, 1:], 0)
    modelled = others @ adjoint(units[:, 1:]) + noise * np.eye(size)

    values, vectors = np.linalg.eigh(covariance)
    parts, signal = adjoint(vectors) @ signatures[:, 0], values > _SIGNAL * noise
    outside = (abs(parts) ** 2 * ~signal).sum(axis=1, keepdims=True) / (abs(parts[0]) ** 2).sum()
    # Where the emitter is in the bin, the signals span its true signature, and the rest is error.
    is_there = (outside < _MOST_ERROR) & (powers[:, :1] > noise * (abs(unmixing[0]) ** 2).sum())
    parts = np.where(signal | ~is_there, parts, 0)
    quiescent = (adjoint(vectors) @ np.linalg.solve(modelled, vectors @ parts[:, :, None]))[:, :, 0]
    quiescent /= _inner(parts, quiescent)
    values, beams = np.where(signal, values, noise), quiescent
    loading = _LOADING * np.sqrt(np.where(is_there, outside, 0) + _LEAST_ERROR) * (abs(parts[0]) ** 2).sum()
    # The first beam may hear a jammer that is not yet known, and take it for the wanted power.
    for _ in range(3):
        load = loading * _inner(beams, values * beams).real
        near, towards = load * quiescent / (values + load), parts / (values + load)
        beams = near + towards * (1 - _inner(parts, near)) / _inner(parts, towards)
    return np.asarray((vectors @ beams[:, :, None])[:, :, 0])


def _inner(left: np.ndarray, right: np.ndarray) -> np.ndarray:
    return np.sum(left.conj() * right, axis=1, keepdims=True)
