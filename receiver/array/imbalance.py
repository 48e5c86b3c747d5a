"""Measures each antenna's I/Q imbalance, which mirrors every signal about 0 Hz.

A radio whose I and Q differ in gain, or are not at right angles, gives x = s - c conj(s), and x + c conj(x)
undoes that. The c of all antennas are fitted together by maximum likelihood, for Gaussian signals whose
covariance in each band is unknown. That looks for an image in the directions and bands where nothing else is,
so it is far more exact than evening out each antenna's I and Q, and a sweep about 0 Hz does not mislead it.
"""

from typing import NamedTuple

import numpy as np

from receiver.array.bands import adjoint, covariances, in_bands, inverses

_BANDS, _MOST_STEPS = 32, 10
# No radio is this far out, which is a fifth in gain. Such a fit has met a real-valued signal at 0 Hz.
_LARGEST = 0.1
# A step is taken if it raises the log-likelihood by this much for each antenna. Chance gives about one.
_SIGNIFICANT = 12.0


class Imbalance(NamedTuple):
    """`correction` is c, (J,) complex. It lowers the noise that a beam is left with by the factor `gain`."""

    correction: np.ndarray
    gain: float


def measure_imbalance(spectra: np.ndarray, start: np.ndarray | None = None) -> Imbalance | None:
    """From the (J, bins) `bands.spectrum` of complex samples.

    None if nothing beats the correction `start`.
    """
    antennas, count = spectra.shape
    bands = max(min(_BANDS, count // (32 * antennas)) // 2 * 2, 2)
    own = in_bands(spectra[:, count % bands // 2 :][:, : count // bands * bands], bands)
    R, P = covariances(own), own @ own[::-1, :, ::-1].swapaxes(1, 2) / own.shape[2]
    T = R[::-1].conj()
    c = np.zeros(antennas, complex) if start is None else start
    first = R
    for steps in range(_MOST_STEPS + 1):
        crossed = P * c.conj()
        corrected = R + crossed + adjoint(crossed) + c[:, None] * T * c.conj()
        first = first if steps else corrected
        Q, mirrored = inverses(corrected), P + R * c + c[:, None] * (T + adjoint(P) * c)
        gradient = np.einsum("bjk,bkj->j", Q, mirrored)
        curvature = (Q * corrected[::-1]).sum(axis=0) + bands * np.eye(antennas)
        step = np.linalg.solve(curvature, -gradient)
        rise = -np.vdot(gradient, step).real * own.shape[2]
        if steps == _MOST_STEPS or not rise > (1 if steps else _SIGNIFICANT) * antennas:
            break
        c = c + step
    if not steps or not np.abs(c).max() < _LARGEST:
        return None
    before, after = (np.einsum("bjj->b", inverses(each)).real for each in (first, corrected))
    return Imbalance(c, float(np.mean(after / before)))
