"""Drives a detector through one frame. It trains on the header, and then on the symbols that it despreads.

A detector with a method `walk` goes through the frame by itself. One that sets `nulls_interference`
to false is not asked to look again at a doubtful symbol. One that sets `tries_matched_filter`
falls back on that, and then on the correlator.
"""

import copy
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice

import numpy as np

from receiver.detectors.core.base import Detector
from receiver.link.shape import Link
from receiver.signals.ieee802154.baseband import chip_link
from receiver.signals.ieee802154.correlator import Correlator
from receiver.signals.ieee802154.matched import matched_decodings
from receiver.signals.ieee802154.reading import read_frame
from receiver.signals.ieee802154.standard import CHIPS, CODES, HEADER, HEADER_SYMBOLS, PAYLOAD_START
from receiver.signals.ieee802154.tracking import (
    CLEAN,
    END,
    ERROR,
    NEXT,
    SWAMPED,
    Walk,
    advance,
    calm_before,
    follow,
    look,
    new_walk,
)
from receiver.state import StateError, freeze, thaw

# Forgetting, for each chip. A long memory loses least to noise, and a short one follows changes.
_LONG_MEMORY, _SHORT_MEMORY, _REVISING_MEMORY = 0.999, 0.993, 0.996
# The header is all the training that there is, and heavier loading would make a null shallow.
_LOADING = 0.03
# Stands for a known chip of 0, which to a detector would mean that it is unknown.
_NOTHING = 1e-9
_MOST_NOISY_SYMBOLS = 8
_MATCHED_ATTEMPTS = 3
# Doubtful symbols are slow, so a frame is given up after so many at a mean squared error that none survives.
_MOST_HOPELESS, _HOPELESS_ERROR = 12, 0.8
# The worst few symbols with an error above this are revised, each from so many neighbours on each side.
_REVISED_ERROR, _MOST_REVISED, _NEIGHBOURS = 0.8, 6, 7
# A chip much larger than this is the click of an interferer that comes or goes, and says nothing.
_LARGEST_CHIP = 1.5


def detect_frame(
    new_detector: Callable[..., Detector],
    vectors: np.ndarray,
    antennas: int,
    attempts: int,
    widely_linear: bool,
) -> np.ndarray:
    """(n,) estimates of the chips, and 0 past the frame's end.

    They are those of the first attempt that passes the checksum, or else of the first attempt.
    """
    if len(vectors) < PAYLOAD_START * CHIPS:
        return np.zeros(len(vectors), np.complex128)

    vectors, failed = np.require(vectors, np.complex64, ["C", "A", "W"]), []
    for chips in islice(_decodings(new_detector, vectors, antennas, widely_linear), attempts):
        if not read_frame(chips).fault:
            return chips
        failed.append(chips)
    return failed[0]


def _decodings(
    new_detector: Callable[..., Detector], vectors: np.ndarray, antennas: int, widely_linear: bool
) -> Iterator[np.ndarray]:
    def fresh(forgetting: float, widely: bool) -> Detector:
        # To a widely linear filter, the real and imaginary parts are two antennas.
        link = chip_link(antennas * (1 + widely), vectors.shape[1] // antennas)
        return new_detector(link, forgetting=forgetting, loading=_LOADING)

    is_near = False
    for forgetting, widely in ((_LONG_MEMORY, widely_linear), (_SHORT_MEMORY, False)):
        detector, walk = fresh(forgetting, widely), new_walk(vectors)
        if callable(own := getattr(detector, "walk", None)):
            own(walk, widely)
        else:
            _drive(detector, partial(fresh, forgetting, widely), walk, forgetting)
        yield walk.chips.real.astype(np.complex128)
        if forgetting == _LONG_MEMORY and getattr(detector, "tries_matched_filter", False):
            for chips in islice(matched_decodings(vectors, antennas), _MATCHED_ATTEMPTS):
                is_near = True
                yield chips
        _revise(walk, partial(fresh, _REVISING_MEMORY, widely))
        yield walk.chips.real.astype(np.complex128)
    if is_near:
        # A frame that is a symbol or two from right may fall to the plain correlator by luck alone.
        yield from _decodings(_new_correlator, vectors, antennas, widely_linear)


def _new_correlator(link: Link, forgetting: float, **_: float) -> Detector:
    return Correlator(link, Correlator.Settings(forgetting=forgetting))


def _drive(detector: Detector, fresh: Callable[[], Detector], walk: Walk, forgetting: float) -> None:
    walk.symbols[:HEADER_SYMBOLS] = HEADER
    weights, hopeless = _train(detector, walk, np.arange(HEADER_SYMBOLS)), 0
    # The filter in use is never older than a quarter of the detector's memory.
    patience = min(_MOST_NOISY_SYMBOLS, max(1, round(0.25 / (1 - forgetting) / CHIPS)))
    while walk.state[NEXT] < walk.state[END]:
        noisy, outcome = follow(walk, weights, patience, getattr(detector, "nulls_interference", True))
        s = int(walk.state[NEXT])
        if noisy:
            weights = _train(detector, walk, np.arange(s - noisy, s))
        if outcome == SWAMPED and (calm := calm_before(walk)):
            _train(detector := fresh(), walk, np.arange(s - calm, s))
        if outcome != CLEAN:
            # A copy learns to cancel all that this symbol holds. The past keeps it open to the signal.
            look(walk, _train(_copy(detector), walk, np.array([s]), blind=True))
            weights = _train(detector, walk, np.array([s]))
            look(walk, weights)
            advance(walk)
            hopeless = hopeless + 1 if walk.state[ERROR] > _HOPELESS_ERROR else 0
            if hopeless > _MOST_HOPELESS and s >= PAYLOAD_START:
                return


def _revise(walk: Walk, fresh: Callable[[], Detector]) -> None:
    """Detect the worst symbols again, each with a filter that has seen what follows it too."""
    end = int(walk.state[NEXT])
    for s in np.argsort(-walk.errors, kind="stable")[:_MOST_REVISED].tolist():
        if walk.errors[s] > _REVISED_ERROR:
            around = [s + side * away for away in range(_NEIGHBOURS, 0, -1) for side in (1, -1)]
            weights = _train(fresh(), walk, np.array([other for other in around if other < end]))
            rows = slice(s * CHIPS, (s + 1) * CHIPS)
            chips = (walk.vectors[rows] @ weights.conj() * walk.turns[s]).real
            walk.chips[rows] = chips = chips / (1 + (chips / _LARGEST_CHIP) ** 4)
            walk.symbols[s] = (CODES @ chips).argmax()


def _train(detector: Detector, walk: Walk, places: np.ndarray, blind: bool = False) -> np.ndarray:
    """Teach the detector the symbols at `places`, as they were decided. Returns its (L,) complex taps."""
    length = walk.vectors.shape[1]
    blocks = walk.vectors[: len(walk.turns) * CHIPS].reshape(-1, CHIPS, length)
    rows = (blocks[places] * walk.turns[places, None, None]).reshape(-1, length)
    known = CODES[walk.symbols[places]].reshape(-1, 1) * (_NOTHING if blind else 1)
    if detector.link.vector_length == length:
        detector.process(rows, known)
        return np.ascontiguousarray(detector.weights)
    detector.process(np.concatenate([rows.real, rows.imag], axis=1), known)
    weights = detector.weights.real
    return weights[:length] + 1j * weights[length:]


def _copy(detector: Detector) -> Detector:
    try:
        return thaw(*freeze(detector))
    except StateError:  # A user's detector may hold more than plain data.
        return copy.deepcopy(detector)
