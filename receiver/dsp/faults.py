"""The one rule for bad samples, and the one for gaps."""

import numpy as np

# A larger value would overflow single precision when it is squared and summed.
LARGEST = 1e14
# The limit for code that only filters, or that sets the level before it squares.
LARGEST_FILTERED = 1e36


def is_bad(samples: np.ndarray, largest: float = LARGEST) -> np.ndarray:
    """Where either part of a sample is NaN, infinite or too large."""
    return ~((abs(samples.real) < largest) & (abs(samples.imag) < largest))


def all_good(samples: np.ndarray, largest: float = LARGEST) -> bool:
    """A quick test. If it fails, there may still be no bad sample."""
    values = samples.ravel("K").view(samples.real.dtype)
    return float(np.vdot(values, values)) < largest**2


def zero_bad(samples: np.ndarray, largest: float = LARGEST) -> int:
    """Zero the bad ones of (n, J) samples in place. Returns at how many instants there was one."""
    if all_good(samples, largest):
        return 0
    samples[bad := is_bad(samples, largest)] = 0
    return int(bad.any(axis=1).sum())


class Gaps:
    """A chunk that starts after sample `expected` follows a gap, which is `lost`. A step back loses none."""

    def __init__(self, expected: int | None = None) -> None:
        self.expected, self.lost = expected, 0

    def take(self, first: int, count: int) -> int | None:
        """Note a chunk. Returns where it should have started, or None if it opens the stream."""
        expected, self.expected = self.expected, int(first) + count
        self.lost += 0 if expected is None else max(int(first) - expected, 0)
        return expected
