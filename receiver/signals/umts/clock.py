"""Measures how a cell's paths move, from their powers at taps half a chip apart."""

import numpy as np

# In taps. Further off, a match is likelier to be another path that has faded in.
_FARTHEST = 4


def delay_between(earlier: np.ndarray, later: np.ndarray) -> float:
    """By how many chips the `later` profile lags, or 0 if that is not clear."""
    match = np.correlate(later, earlier, "full")[len(earlier) - 1 - _FARTHEST : len(earlier) + _FARTHEST]
    return (peak_of(match) - _FARTHEST) / 2 if 0 < match.argmax() < 2 * _FARTHEST else 0.0


def peak_of(profile: np.ndarray) -> float:
    """Where the largest power lies, between its entries: a Gaussian through the three around it."""
    index = int(profile.argmax())
    if not 0 < index < len(profile) - 1:
        return index
    before, top, after = np.log(np.maximum(profile[index - 1 : index + 2], 1e-3 * profile[index]) + 1e-300)
    return index + float((after - before) / (2 * (2 * top - before - after) + 1e-12))
