"""Decides which emitter each detection is, and so gives the emitters their numbers."""

import math

import numpy as np

from receiver.array.bands import similarity
from receiver.emitters.emitter import Emitter
from receiver.emitters.survey import Detection

MOST_EMITTERS = 200
# Signatures must be this alike: for an emitter that was there a moment ago, and for one that comes back.
_STILL_THERE, _BACK_AGAIN = 0.55, 0.88
_MOMENT_SECONDS = 0.06
# A carrier may have drifted by this share of the sample rate: in a moment, and while it was away.
_DRIFT, _DRIFT_AWAY = 0.01, 0.002


class Catalogue:
    """Numbers count from 1 in order of appearance, the stronger first.

    It is `full` once it has let one go.
    """

    def __init__(self, sample_rate: float) -> None:
        self.emitters: dict[int, Emitter] = {}
        self.full = False
        self._rate, self._numbered = sample_rate, 0

    def signatures(self, seconds: float) -> list[np.ndarray]:
        """Of those that were on a moment before."""
        return [
            each.latest.signature
            for each in self.emitters.values()
            if each.end_s > seconds - _MOMENT_SECONDS and not each.latest.is_blurred
        ]

    def identify(self, detections: list[Detection], seconds: float) -> list[tuple[int, Detection]]:
        """Each of one look's `detections`, with its emitter's number."""
        detections = sorted(detections, key=lambda each: -each.power)
        pairs = [
            (score, index, emitter.id)
            for index, detection in enumerate(detections)
            for emitter in self.emitters.values()
            if (score := self._score(detection, emitter, emitter.end_s > seconds - _MOMENT_SECONDS))
        ]
        numbers: dict[int, int] = {}
        for _, index, number in sorted(pairs, reverse=True):
            # A slow sweep that flies back during a look is at both ends of its band.
            if index not in numbers and (
                number not in numbers.values() or self.emitters[number].sweeps_slowly
            ):
                numbers[index] = number
        for index, detection in enumerate(detections):
            if index not in numbers:
                self._numbered = numbers[index] = self._numbered + 1
                self.emitters[self._numbered] = Emitter(self._numbered, detection)
            self.emitters[numbers[index]].see(detection)
        while len(self.emitters) > max(MOST_EMITTERS, len(numbers)):
            gone = [each for each in self.emitters.values() if each.id not in numbers.values()]
            del self.emitters[min(gone, key=lambda each: sum(end - start for start, end in each.spans)).id]
            self.full = True
        return [(numbers[index], detection) for index, detection in enumerate(detections)]

    def drop_those_since(self, seconds: float) -> None:
        """Their numbers are given out again."""
        self.emitters = {
            number: each
            for number, each in self.emitters.items()
            if each.spans and each.spans[0][0] < seconds
        }
        self._numbered = max(self.emitters, default=0)

    def _score(self, new: Detection, emitter: Emitter, recent: bool) -> float:
        """0 if it is another emitter, and otherwise more the better it fits."""
        old, is_array = emitter.latest, np.count_nonzero(new.signature) > 1
        gap = max(new.low_hz - old.high_hz, old.low_hz - new.high_hz)
        change_db = abs(10 * math.log10(new.power / old.power))
        if gap > (_DRIFT if recent else _DRIFT_AWAY) * self._rate and not (
            emitter.sweeps_slowly and change_db < 5
        ):
            return 0.0
        alike = similarity(new.signature, old.signature)
        # Seen as it switches, any emitter looks pulsed.
        akin = new.kind == old.kind or "pulsed" in (new.kind, old.kind) or emitter.sweeps_slowly
        if alike < (_STILL_THERE if recent and akin else _BACK_AGAIN):
            return 0.0
        least = _DRIFT * self._rate
        widths = sorted(max(each.high_hz - each.low_hz, least) for each in (new, old))
        if not (emitter.sweeps_slowly or new.kind == old.kind == "pulsed"):
            if widths[1] > (8 if is_array else 3) * widths[0] or not (akin or recent):
                return 0.0
            if (
                new.period_s
                and old.period_s
                and not recent
                and abs(math.log(new.period_s / old.period_s)) > 0.1
            ):
                return 0.0
        offset = abs(new.low_hz + new.high_hz - old.low_hz - old.high_hz) / 2 / widths[1]
        return (
            4 * alike
            + (new.kind == old.kind)
            + recent
            + widths[0] / widths[1]
            + 1 / (1 + offset)
            + 1 / (1 + change_db / 6)
        )
