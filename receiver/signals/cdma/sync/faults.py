"""Notice, in one block, the symbols that are missing and the frames that are out of place."""

import numpy as np

from receiver.signals.cdma.sync.carrier import Decisions
from receiver.signals.cdma.sync.parameters import FEWEST_TRAINING_BITS, SyncParameters

# Coarse samples can be 0 by chance, but not for this many symbols.
_SHORTEST_SILENCE = 32
# In sure lock, estimates explain over 0.75 of the known symbols; n random ones explain about 1 / n.
_MISPLACED, _IN_PLACE = 0.25, 0.7


def missing_symbols(
    params: SyncParameters,
    chips: np.ndarray,
    first_path: int,
    position: float,
    step: float,
    gaps: list[tuple[float, float]],
) -> np.ndarray:
    """(n,) bool: the symbols of a block of (J, chips) that fall in one of the `gaps` or in a long silence."""
    count = (chips.shape[1] - params.span + 1) // params.gain
    missing = np.zeros(count, bool)
    probes = chips[:, first_path :: params.gain][:, :count]
    if not probes[0].real.all():
        for start, stop in true_runs(np.count_nonzero(probes, axis=0) == 0):
            missing[start:stop] = stop - start >= min(_SHORTEST_SILENCE, count)
    for start_chip, stop_chip in gaps:
        starts = position + first_path + params.gain * step * np.arange(count)
        missing |= (starts + params.gain - 0.5 > start_chip) & (starts + 0.5 < stop_chip)
    return missing


def placed_frames(
    params: SyncParameters, first: int, known: np.ndarray, decided: Decisions
) -> tuple[int | None, int | None]:
    """Compare a block from symbol `first` on with its (n,) `known` symbols, frame by frame.

    Returns the first known symbol of the last frame that is in place, and of the first that is not.
    """
    rows, frame, in_place = known.nonzero()[0], params.frame.symbols, None
    while len(rows):
        same = np.searchsorted(rows, ((first + rows[0]) // frame + 1) * frame - first)
        part, rows = rows[:same], rows[same:]
        estimates = decided.estimates[part]
        energy = len(part) * np.vdot(estimates, estimates).real
        if energy and len(part) * params.link.bits_per_symbol >= FEWEST_TRAINING_BITS:
            explained = abs(np.vdot(decided.symbols[part], estimates)) ** 2 / energy
            if explained < _MISPLACED:
                return in_place, first + int(part[0])
            if explained > _IN_PLACE:
                in_place = first + int(part[0])
    return in_place, None


def true_runs(flags: np.ndarray) -> list[tuple[int, int]]:
    """(start, stop) of each run of true values."""
    if flags.all():
        return [(0, len(flags))]
    edges = np.flatnonzero(np.diff(flags, prepend=False, append=False)).tolist()
    return list(zip(edges[::2], edges[1::2], strict=True))
