"""The SNR that the chart says a rank would lose, against what a run at that fixed rank loses."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.detectors.core.registry import make_detector
from receiver.link.modulation import CONSTELLATIONS, count_bit_errors, decide_labels
from receiver.rank.batch import BatchSelector
from receiver.studies.tables.scenes import SCENES
from receiver.studies.trial import Run, simulate

RUNS = 12
POINTS = [
    {"detector": detector, "scene": scene}
    for detector in ("jio-rls", "jio-lms", "jio-paths", "mswf", "avf")
    for scene in ("trained", "default", "demo", "slow")
]
_SYMBOLS = 2600
_RANKS = np.array([1, 2, 3, 4, 6, 8, 12, 16, 24, 48])
# A run has lost its user if a stretch of so many symbols has this BER. What it then shows is no rank's SNR.
_STRETCH, _LOST = 200, 0.15


def measure(point: dict[str, Any], seeds: Sequence[int]) -> dict[str, Any]:
    """`bias_db` is the mean of the chart's error over the runs, at the rank where that is worst."""
    errors = np.array(
        [_chart_errors(point["detector"], simulate(SCENES[point["scene"]], s, _SYMBOLS)) for s in seeds]
    )
    held = np.isfinite(errors)
    counts, sums = held.sum(axis=0), np.where(held, errors, 0).sum(axis=0)
    # A rank that seldom holds has no mean to speak of.
    means = (sums / np.maximum(counts, 1))[2 * counts >= counts.max()]
    sizes = np.abs(errors[held]) if held.any() else np.zeros(1)
    figures = {"bias_db": means[np.abs(means).argmax()], "median_db": np.median(sizes)}
    figures |= {"within_1_db": np.mean(sizes < 1), "held": held.mean()}
    return {name: float(value) for name, value in figures.items()}


def _chart_errors(name: str, run: Run) -> np.ndarray:
    """For each rank, charted less measured loss in dB, both against the highest rank; NaN if it was lost."""
    detector = make_detector(name, run.link)
    detector.process(run.vectors, run.known)
    assert detector.selector is not None
    ranks = _RANKS[detector.selector.highest >= _RANKS]
    charted = -10 * np.log10(BatchSelector(detector.selector).charted_costs[ranks - 1])
    weights = detector.settings.rank_forgetting ** np.arange(_SYMBOLS)[::-1]
    measured = np.array([_snr_db(name, run, int(rank), weights / weights.sum()) for rank in ranks])
    return np.asarray((measured - measured[-1]) - (charted - charted[-1]))[:-1]


def _snr_db(name: str, run: Run, rank: int, weights: np.ndarray) -> float:
    """Of a run at a fixed rank, with the symbols weighted as the chart weights them; NaN if lost."""
    estimates = make_detector(name, run.link, rank=rank).process(run.vectors, run.known)
    wrong = count_bit_errors(decide_labels(estimates, run.link.modulation), run.sent)
    if wrong[_STRETCH:].reshape(-1, _STRETCH).mean(axis=1).max() > _LOST * run.link.bits_per_symbol:
        return np.nan
    signal = abs(np.vdot(CONSTELLATIONS[run.link.modulation][run.sent], weights * estimates)) ** 2
    return float(10 * np.log10(signal / (weights @ np.abs(estimates) ** 2 - signal)))
