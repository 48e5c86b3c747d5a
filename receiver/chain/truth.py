"""What an emulator sent, kept until the estimates of it arrive."""

import bisect
from collections.abc import Mapping

import numpy as np

from receiver.metrics.sent import SentLabels
from receiver.signals.emulation import Labels
from receiver.signals.front_end import Setup
from receiver.signals.meter import Estimates, Meter

# Of each transmitter: far more than can be under way between the source and the monitor.
_MOST_KEPT = 1 << 18
# A second track of the same transmitter may be this far behind the first.
_KEPT_BEHIND = 1 << 14
_LONGEST_PART = 1 << 12
# In vectors: labels that start this near to where the last ones lead carry on their line.
_ON_TIME = 0.1


class Truth:
    """A single transmitter's labels, with the `symbol_line` that places them, or those of several.

    These have been given for the source's samples up to `labelled`.
    """

    def __init__(self, setup: Setup, symbol_line: tuple[float, float] | None) -> None:
        self.labelled = 0
        self._line, self._single = symbol_line, SentLabels()
        self._parts: dict[str, list[Labels]] = {}
        self._source_step = setup.info.source_step
        source_rate = setup.info.sample_rate * self._source_step
        self._vectors_per_sample = setup.symbol_rate * setup.vectors_per_symbol / source_rate

    def add(self, sent: np.ndarray | Mapping[str, Labels], labelled: int = 0) -> None:
        self.labelled = labelled
        if isinstance(sent, np.ndarray):
            self._single.add(sent)
            return
        for transmitter, labels in sent.items():
            if transmitter not in self._parts:
                self._forget_the_silent(labels.sample)
            parts = self._parts.setdefault(transmitter, [])
            if parts and self._carries_on(parts[-1], labels):
                parts[-1] = parts[-1]._replace(values=np.concatenate([parts[-1].values, labels.values]))
            elif len(labels.values):
                parts.append(labels)
                _drop_before(parts, labels.first - _MOST_KEPT)

    def lacks(self, meter: Meter, estimates: Estimates) -> bool:
        """Whether a single transmitter's labels for these estimates are still to come."""
        first = self._place(meter, estimates)
        return first is not None and self._single.end < first + len(estimates.known)

    def take(self, meter: Meter, estimates: Estimates) -> np.ndarray | None:
        """A single transmitter's labels for these estimates, if all are held."""
        first = self._place(meter, estimates)
        return None if first is None else self._single.take(first, len(estimates.known))

    def take_of(self, transmitter: str | None, meter: Meter, estimates: Estimates) -> np.ndarray | None:
        """The same for one transmitter of several."""
        if transmitter is None or not (parts := self._parts.get(transmitter)):
            return None
        sample = estimates.sample * self._source_step
        nearest = parts[max(0, bisect.bisect(parts, sample, key=lambda part: part.sample) - 1)]
        first = meter.locate(estimates.first, self._on_air(nearest, sample))
        end = first + len(estimates.known)
        _drop_before(parts, min(first, nearest.first) - _KEPT_BEHIND)
        pieces = [
            part.values[max(0, first - part.first) : end - part.first]
            for part in parts[max(0, bisect.bisect(parts, first, key=lambda part: part.first) - 1) :]
            if part.first < end
        ]
        return np.concatenate(pieces) if pieces and sum(map(len, pieces)) == end - first else None

    def _place(self, meter: Meter, estimates: Estimates) -> int | None:
        if self._line is None or not len(estimates.known):
            return None
        return meter.locate(
            estimates.first, self._line[0] + self._line[1] * estimates.sample * self._source_step
        )

    def _forget_the_silent(self, sample: float) -> None:
        self._parts = {
            transmitter: parts
            for transmitter, parts in self._parts.items()
            if parts
            and self._on_air(parts[-1], sample) < parts[-1].first + len(parts[-1].values) + _MOST_KEPT
        }

    def _on_air(self, part: Labels, sample: float) -> float:
        return part.first + (sample - part.sample) * self._vectors_per_sample

    def _carries_on(self, part: Labels, labels: Labels) -> bool:
        follows = labels.first == part.first + len(part.values) and len(part.values) < _LONGEST_PART
        return follows and abs(self._on_air(part, labels.sample) - labels.first) < _ON_TIME


def _drop_before(parts: list[Labels], first: int) -> None:
    del parts[: bisect.bisect(parts, first, key=lambda part: part.first + len(part.values))]
