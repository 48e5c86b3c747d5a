"""Signals, and plain NumPy forms of the detectors that solve from R and p."""

import numpy as np

from receiver import Link
from receiver.link.modulation import CONSTELLATIONS

FORGETTING = 0.98


def gaussian(rng, *shape):
    return (rng.normal(size=shape) + 1j * rng.normal(size=shape)) / np.sqrt(2)


def plain_link(length):
    return Link(np.ones((1, length)))


def mixture(length, count, users=4, noise=0.3, seed=0, jammer=0.0):
    """Vectors and the first user's symbols. The first vector has unit power, so levelling changes nothing."""
    rng = np.random.default_rng(seed)
    symbols = rng.choice(CONSTELLATIONS["qpsk"], (count, users))
    vectors = symbols @ gaussian(rng, users, length) + noise * gaussian(rng, count, length)
    vectors += jammer * np.exp(2j * np.pi * rng.random((count, 1))) * gaussian(rng, length)
    return vectors / np.sqrt(np.mean(np.abs(vectors[0]) ** 2)), symbols[:, 0]


def known_spectrum(powers, shares, count, seed=0):
    """Vectors whose R has the eigenvalues `powers`; eigenvector k explains `shares[k]` of the symbol."""
    rng = np.random.default_rng(seed)
    symbols, gains = rng.choice(CONSTELLATIONS["qpsk"], count), np.sqrt(shares)
    rest = np.linalg.cholesky(np.eye(len(gains)) - np.outer(gains, gains))
    white = np.outer(symbols, gains) + gaussian(rng, count, len(gains)) @ rest.T
    return white * np.sqrt(powers) @ np.linalg.qr(gaussian(rng, len(gains), len(gains)))[0], symbols


def correlations(vectors, symbols, forgetting=FORGETTING, loading=1.0):
    """R, p and the weighted sum of |d|^2."""
    weights = forgetting ** np.arange(len(vectors))[::-1]
    start = loading * forgetting ** len(vectors) * np.eye(vectors.shape[1])
    weighted = vectors.T * weights
    return start + weighted @ vectors.conj(), weighted @ symbols.conj(), weights @ np.abs(symbols) ** 2


def within(basis, R, p):
    """The least-squares filter in the span of the columns of `basis`."""
    return basis @ np.linalg.solve(basis.conj().T @ R @ basis, basis.conj().T @ p)


def conjugate_gradients(R, p, _, steps):
    w, residual, direction = np.zeros_like(p), p, p
    for _ in range(steps):
        energy = np.vdot(residual, residual).real
        if energy < 1e-24 * np.vdot(p, p).real:
            break
        step = energy / np.vdot(direction, R @ direction).real
        w, residual = w + step * direction, residual - step * (R @ direction)
        direction = residual + direction * np.vdot(residual, residual).real / energy
    return w


def auxiliary_vectors(R, p, energy, steps):
    w = p / np.vdot(p, p).real
    for _ in range(steps):
        g = R @ w - p * np.vdot(p, R @ w) / np.vdot(p, p).real
        if np.linalg.norm(g) > 1e-12 * np.linalg.norm(R @ w):
            w = w - g * np.vdot(g, R @ w) / np.vdot(g, R @ g).real
    return w * energy


def principal_basis(R, p, rank):
    return np.linalg.eigh(R)[1][:, ::-1][:, :rank]


def cross_spectral_basis(R, p, rank):
    values, vectors = np.linalg.eigh(R)
    return vectors[:, np.argsort(-(np.abs(vectors.conj().T @ p) ** 2) / values)[:rank]]


def principal(R, p, _, rank):
    return within(principal_basis(R, p, rank), R, p)


def cross_spectral(R, p, _, rank):
    return within(cross_spectral_basis(R, p, rank), R, p)


def least_squares(R, p, *_):
    return np.linalg.solve(R, p)


DESIGNS = {
    "mswf": conjugate_gradients,
    "avf": auxiliary_vectors,
    "principal": principal,
    "cross-spectral": cross_spectral,
    "jio-ls": least_squares,
}
