"""Checks what a front end gives, and packs it into batches, each of which fills at most one message."""

import json
from collections.abc import Iterable, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from receiver.chain.config import RunConfig
from receiver.errors import RunError
from receiver.files.text import for_json
from receiver.limits import MAX_TRACKS
from receiver.link.shape import Link
from receiver.signals.front_end import PACKED, Setup, Vectors, joined
from receiver.signals.meter import Estimates
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackItem, TrackRun, TrackStart

# The key of what stands on the front end's own link. For a single transmitter that is the only track.
# Among tracks it gets no vectors, and is the model for those that begin.
BASE = ""

_MESSAGE_BYTES = 1 << 21
# The estimates and the costs of a batch have to fit a message too, for every compared detector.
_MOST_VECTORS, _MOST_ITEMS = 8192, 1024


class TrackEstimates(NamedTuple):
    """A `TrackRun` after the detectors. The `values` of its estimates have a row for each lane."""

    key: str
    estimates: Estimates
    facts: Mapping[str, Any] = {}


class Batch(NamedTuple):
    """Items in the order of the stream, among which no track begins with the key of one that has ended.

    The chosen track's vectors take the run's position from `first` to `end`. That is the vector's own
    number for a single transmitter, and among tracks it counts the chosen vectors.
    """

    items: Sequence[TrackItem | TrackEstimates]
    first: int
    end: int


class Batcher:
    """`given` counts the chosen track's vectors, and `total` those of all. `links` has the present tracks."""

    def __init__(self, config: RunConfig, setup: Setup, has_tracks: bool) -> None:
        self._setup, self._has_tracks = setup, has_tracks
        self.links: dict[str, Link] = {} if has_tracks else {BASE: setup.link}
        self.given = self.total = self.tracks_begun = 0
        self._limit = config.symbols and config.symbols * setup.vectors_per_symbol
        self._longest_run = config.vectors_per_message
        self._samples_per_vector = setup.info.sample_rate / (setup.symbol_rate * setup.vectors_per_symbol)
        self._chosen = self._preferred = BASE
        self._batches: list[Batch] = []
        self._begin_batch()

    @property
    def done(self) -> bool:
        return bool(self._limit and self.given >= self._limit)

    def pack(self, given: Iterable[Any]) -> list[Batch]:
        if not self._has_tracks:
            runs = [_checked(run, self._setup.link) for run in given]
            given = [TrackRun(BASE, run) for run in joined(runs, self._samples_per_vector)]
        for item in given:
            if self.done:
                break
            self._take(item)
        self._close_batch()
        batches, self._batches = self._batches, []
        return batches

    def _take(self, item: TrackItem) -> None:
        if not isinstance(item, TrackItem):
            raise RunError(
                f"a front end with tracks gave a {type(item).__name__}, "
                "not a TrackStart, TrackRun, TrackEnd or TrackChoice"
            )
        if self._has_tracks and not (isinstance(item.key, str) and item.key):
            raise RunError(f"a track's key must be text that is not empty, not {item.key!r}")
        if isinstance(item, TrackChoice):
            self._preferred = item.key
        elif isinstance(item, TrackStart):
            self._start(item)
        elif item.key not in self.links:
            raise RunError(f"the front end gave a {type(item).__name__} of {item.key!r}, which is no track")
        elif isinstance(item, TrackRun):
            self._run(item)
        else:
            self._append(TrackEnd(item.key, _plain(item.facts)))
            self._ended.add(item.key)
            del self.links[item.key]
            self._chosen = BASE if self._chosen == item.key else self._chosen

    def _start(self, start: TrackStart) -> None:
        if start.key in self.links:
            raise RunError(f"the front end began the track {start.key!r} again before it had ended")
        if len(self.links) >= MAX_TRACKS:
            raise RunError(f"the front end has more than {MAX_TRACKS} tracks at once")
        if not isinstance(start.link, Link | None):
            raise RunError(f"a track's link must be a receiver.Link, not {type(start.link).__name__}")
        if start.key in self._ended:
            self._close_batch()
        self.links[start.key] = start.link or self._setup.link
        self.tracks_begun += 1
        self._append(start._replace(facts=_plain(start.facts)), start.link.codes.nbytes if start.link else 0)

    def _run(self, item: TrackRun) -> None:
        key, link, facts = item.key, self.links[item.key], _plain(item.facts)
        run = _checked(item.vectors, link) if self._has_tracks else item.vectors
        self._choose()
        count, row_bytes = len(run.vectors), 8 * link.vector_length + 16 * link.users
        if run.burst is not None or (facts and not count):
            self._append_run(TrackRun(key, run, facts), row_bytes)
            return
        if self._limit and self._is_counted(key, run):
            count = min(count, self._limit - self.given)
        most, per_symbol = min(self._longest_run, _MESSAGE_BYTES // row_bytes), self._setup.vectors_per_symbol
        most -= most % per_symbol if most > per_symbol else 0
        for start in range(0, count, most):
            rows = slice(start, min(start + most, count))
            sample = run.sample + start * self._samples_per_vector
            piece = Vectors(run.first + start, sample, run.vectors[rows], run.known[rows])
            self._append_run(TrackRun(key, piece, {} if start else facts), row_bytes)

    def _is_counted(self, key: str, run: Vectors) -> bool:
        """Among wanted users, no other stands in for the first."""
        stands_in = self.links[key].user is not None and key != self._preferred
        return key == self._chosen and run.first >= 0 and not stands_in

    def _choose(self) -> None:
        """Only vectors call for a choice, so that tracks which end together leave it where it was."""
        present = (key for key in (self._preferred, self._chosen) if key in self.links)
        if (key := next(present, next(iter(self.links)))) != self._chosen:
            self._chosen = key
            self._append(TrackChoice(key))

    def _append_run(self, item: TrackRun, row_bytes: int) -> None:
        count, counts = len(item.vectors.vectors), self._counts
        # The ranks that have been chosen for a track may reach no further than its longest run.
        if counts.get(item.key, 0) + count > self._longest_run or self._vectors + count > _MOST_VECTORS:
            self._close_batch()
        self._append(item, count * row_bytes)
        self._counts[item.key] = self._counts.get(item.key, 0) + count
        self._vectors += count
        self.total += count
        self.given += count if self._is_counted(item.key, item.vectors) else 0
        if not self._has_tracks:
            self._batches.append(Batch([item], item.vectors.first, item.vectors.first + count))
            self._begin_batch()

    def _append(self, item: TrackItem, size: int = 0) -> None:
        if self._bytes + size > _MESSAGE_BYTES or len(self._items) >= _MOST_ITEMS:
            self._close_batch()
        self._items.append(item)
        self._bytes += size

    def _close_batch(self) -> None:
        if self._items:
            self._batches.append(Batch(self._items, self._first, self.given))
            self._begin_batch()

    def _begin_batch(self) -> None:
        self._items: list[TrackItem] = []
        self._counts: dict[str, int] = {}
        self._ended: set[str] = set()
        self._first, self._vectors, self._bytes = self.given, 0, 0


def _checked(run: Vectors, link: Link) -> Vectors:
    if not isinstance(run, Vectors):
        raise RunError(
            f"the front end gave a {type(run).__name__} in place of Vectors; "
            "one with tracks is a subclass of TrackFrontEnd"
        )
    vectors, known = np.asarray(run.vectors, np.complex64), np.asarray(run.known, np.complex128)
    length = vectors.shape[-1] if run.burst and PACKED in run.burst else link.vector_length
    for name, array, width in (("vectors", vectors, length), ("known", known, link.users)):
        if array.shape != (len(vectors), width):
            raise RunError(
                f"the frontend block's `{name}` on the port vectors have shape {array.shape}, "
                f"and its link needs ({len(vectors)}, {width})"
            )
    return Vectors(int(run.first), float(run.sample), vectors, known, run.burst)


def _plain(facts: Mapping[str, Any]) -> Mapping[str, Any]:
    """A copy that is the same in one process as in many."""
    return json.loads(json.dumps(dict(facts), default=for_json)) if facts else {}
