"""Each track's recent vectors, on which new detectors are warmed. They are in no checkpoint."""

from collections import deque
from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np

from receiver.chain.bank import Bank
from receiver.chain.batches import BASE, Batch, TrackEstimates
from receiver.detectors.core.handover import RecentVectors, Seen, warm_up_length
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.tracks import TrackEnd, TrackRun

Backlog = deque[tuple[np.ndarray, np.ndarray]]


@dataclass
class _Past:
    recent: RecentVectors
    added: int = 0
    backlog: Backlog | None = None


class History:
    def __init__(self, bank: Bank) -> None:
        self._bank = bank
        self._pasts: dict[str, _Past] = {}

    @property
    def is_filling(self) -> bool:
        """After a restart it has to fill again, but does not wait for a track that has fallen silent."""
        pasts = {key: self._past(key) for key in self._bank.lanes}
        longest = max(past.recent.length for past in pasts.values())
        return max(past.added for past in pasts.values()) < 2 * longest and any(
            past.recent.count < min(past.recent.length, self._bank.seen[key]) for key, past in pasts.items()
        )

    def add(self, batch: Batch, detected: Batch) -> None:
        """A batch before and after the bank has been through it."""
        for item, result in zip(batch.items, detected.items, strict=True):
            if isinstance(item, TrackEnd):
                self._pasts.pop(item.key, None)
            elif isinstance(item, TrackRun) and isinstance(result, TrackEstimates):
                _, _, vectors, known, burst = item.vectors
                if burst is not None or not len(vectors) or item.key not in self._bank.lanes:
                    continue
                if item.key != BASE:  # A view would keep every other track's vectors too.
                    vectors, known = vectors.copy(), known.copy()
                past = self._past(item.key)
                past.recent.add(Seen(vectors, known, result.estimates.values[0]))
                past.added += len(vectors)
                if past.backlog is not None:
                    past.backlog.append((vectors, known))

    def backlog(self, key: str, wanted: Sequence[int]) -> Backlog:
        """Vectors and known symbols on which a detector settles. The stream adds to them until `close`."""
        past, constellation = self._past(key), CONSTELLATIONS[self._bank.lanes[key][0].link.modulation]
        past.backlog = deque([past.recent.lesson(constellation, wanted)] if past.recent.count else [])
        return past.backlog

    def close(self) -> None:
        for past in self._pasts.values():
            past.backlog = None

    def _past(self, key: str) -> _Past:
        if key not in self._pasts:
            length = self._bank.lanes[key][0].link.vector_length
            self._pasts[key] = _Past(RecentVectors(warm_up_length(self._bank.setup.frame_vectors, length)))
        return self._pasts[key]
