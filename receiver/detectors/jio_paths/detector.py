"""The `jio-paths` detector and its settings."""

import math
from typing import Any

import numpy as np

from receiver.detectors.core.base import Batch
from receiver.detectors.core.ranked import RankedDetector, RankedSettings
from receiver.detectors.core.settings import Forgetting
from receiver.detectors.jio_paths.design import combine, new_design
from receiver.detectors.jio_paths.interference import NOISE, new_interference
from receiver.detectors.jio_paths.stream import PROGRESS_SIZE, run_stream
from receiver.detectors.jio_paths.trackers import best_tracker, new_trackers
from receiver.kernels.linalg import (
    resized,
)
from receiver.kernels.simd import LANES, padded
from receiver.kernels.split_complex import (
    block_zeros,
    from_blocks,
)
from receiver.limits import MAX_RANK
from receiver.rank.port import RankPort
from receiver.rank.selector import RankSelector
from receiver.settings import setting

_LONGEST_BLOCK = 64


class JioPathsSettings(RankedSettings):
    min_rank: int = setting(1, "Lowest rank that auto may choose", live=True, ge=1, le=MAX_RANK)
    rank_charge: float = setting(
        0.0025, "Prediction rule: relative cost added for each rank", live=True, ge=0, le=1
    )
    forgetting: Forgetting = setting(
        "auto", "Weight of the past in the interference's covariance, or auto to follow the fading", live=True
    )
    loading: float = setting(
        1.0, "Factor on the covariance's loading, which tunes itself", live=True, ge=1e-6, le=1e6
    )


class JioPaths(RankedDetector):
    """Projects onto one interference-whitened filter per path, and combines them with predicted gains.

    With the code at each delay on each antenna as the columns of F, a path's taps in each column of A,
    the paths' gains g, and the covariance Q of interference and noise:

        T = Q^-1 F A        x = g^H T^H r / (1 + g^H T^H F A g)

    It uses the wanted user's code and known symbols, and nothing of the other users. A symbol costs about
    (JM)^2 operations, and a new T, which is made five times in a memory of Q, about (JM)^3.

    Source: the design is this project's. Its split into a projection and a short filter is that of the
    paper's section IV.
    """

    Settings = JioPathsSettings
    default_rule = "prediction"

    def rank_ceiling(self) -> int:
        return min(self.link.vector_length, self._most_paths())

    def reset(self) -> None:
        length, paths = self.link.vector_length, self._tracked_paths()
        self._design = new_design(self.link, paths)
        self._interference = new_interference(self.link, max(_LONGEST_BLOCK, length // 2))
        self._trackers = new_trackers(padded(length) + paths)
        self._progress = np.zeros(PROGRESS_SIZE)

    def retune(self, previous: Any) -> None:
        design, trackers, paths = self._design, self._trackers, self._tracked_paths()
        if paths == len(design.trust):
            return
        trust, novelty = (np.append(old, np.zeros(paths))[:paths] for old in (design.trust, design.novelty))
        projection = resized(design.projection, paths)
        self._design = design._replace(projection=projection, trust=trust, novelty=novelty)
        width = len(projection) + paths
        self._trackers = trackers._replace(
            levels=resized(trackers.levels, width), slopes=resized(trackers.slopes, width)
        )

    def run_ranked(self, batch: Batch, port: RankPort) -> int:
        return run_stream(
            batch.vectors, batch.known, batch.estimates, self.guard, port,
            self._design, self._interference, self._trackers, self._progress,
            self.link.modulation == "qpsk", self._fixed_memory(), self.settings.loading,
        )  # fmt: skip

    def filter(self) -> np.ndarray:
        best = best_tracker(self._trackers.scores)
        weights = block_zeros(len(self._design.projection), LANES)
        power = combine(self._design, self._trackers.levels[best : best + 1], self.rank, weights)
        column = from_blocks(weights, 1)[: self.link.vector_length, 0]
        return column.conj() / (power + self._interference.numbers[NOISE])

    def _needs_more(self, selector: RankSelector) -> bool:
        """The last of the tracked columns holds all further paths."""
        return self.top_rank < self._tracked_paths() and super()._needs_more(selector)

    def _most_paths(self) -> int:
        """One for each tap, and one for what lies outside them."""
        return self.link.antennas * self.link.delay_span + 1

    def _tracked_paths(self) -> int:
        """Fewer than a vector of paths would cost the same, and give worse decisions to learn from."""
        return min(max(self.top_rank, LANES), self._most_paths())

    def _fixed_memory(self) -> float:
        forgetting = self.settings.forgetting
        if forgetting == "auto":
            return 0.0
        return math.inf if forgetting == 1 else -1 / math.log(forgetting)
