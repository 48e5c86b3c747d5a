"""Credits each moment of a stream to the emitters that were on, from the scenes that its epochs show."""

import math
from typing import NamedTuple

import numpy as np

from receiver.emitters.catalogue import Catalogue
from receiver.emitters.fingerprint import Fingerprint, shares_on
from receiver.emitters.survey import Detection, Survey
from receiver.stream import StreamInfo

# The noise has changed, as with the radio's gain, if it moves by this factor.
_NOISE_STEP = 2.5
_MOST_RECENT = 7


class Scene(NamedTuple):
    """What a survey found, under each emitter's number."""

    fingerprint: Fingerprint
    survey: Survey
    present: list[tuple[int, Detection]]


class Epoch(NamedTuple):
    start_s: float
    end_s: float
    fingerprint: Fingerprint


class Timeline:
    """All is accounted for up to `settled_s`, when the `current` scene held. That makes `seconds` in all.

    `noise` is the whole band's in that scene, or 0 before the first. `noise_steps` are (seconds, dB).
    """

    def __init__(self, info: StreamInfo, catalogue: Catalogue) -> None:
        self.current: Scene | None = None
        self.settled_s = self.seconds = self.noise = self.loudest_noise = 0.0
        self.noise_steps: list[tuple[float, float]] = []
        self.recent: list[Epoch] = []
        self._catalogue, self._is_lone = catalogue, info.channels == 1
        self._band_hz = 0 if info.real else -info.sample_rate / 2, info.sample_rate / 2
        self._began_s = self._epoch_s = 0.0

    def begin(self, seconds: float) -> None:
        """At the start, and after a gap."""
        self.settled_s, self._began_s, self.recent = seconds, seconds, []

    def note(self, epoch: Epoch) -> None:
        self.recent = [*self.recent[-_MOST_RECENT:], epoch]
        self._epoch_s = max(self._epoch_s, epoch.end_s - epoch.start_s)

    def stands_out(self, epoch: Epoch) -> bool:
        """Whether the last epoch but one holds something that those on either side lack."""
        neighbours = [each.fingerprint for each in self.recent[-3:] if each.start_s != epoch.start_s]
        return bool(neighbours) and epoch.fingerprint.stands_out(neighbours)

    def enter(self, scene: Scene, epoch: Epoch, is_brief: bool = False, since_s: float | None = None) -> None:
        """The `epoch` shows this `scene`. Those before it that are unaccounted for go half to either side."""
        before, since_s = self.current, epoch.start_s if since_s is None else since_s
        if scene is not before:
            change_s = since_s if is_brief else (self.settled_s + since_s) / 2
            self.account(change_s)
            self._note_noise(before, scene, change_s)
        self.current = scene
        self.account(epoch.end_s, epoch if is_brief else None)
        if scene is not before and not is_brief and len(self.recent) > 1:
            self._time_the_changes(before, scene)
        self.recent = self.recent[-1:]

    def account(self, until_s: float, exactly: Epoch | None = None) -> None:
        """Credit the time up to `until_s` to the current scene, which may be of `exactly` that epoch."""
        if self.current is None or until_s <= self.settled_s:
            return
        whole, self.settled_s = (self.settled_s, until_s), until_s
        self.seconds += whole[1] - whole[0]
        for number, seen in self.current.present:
            span, slack = whole, self._epoch_s if exactly or seen.kind == "pulsed" else 1e-9
            if exactly:
                start, length = exactly.start_s, exactly.end_s - exactly.start_s
                span = start + seen.first * length if seen.first else whole[0], start + seen.last * length
            if emitter := self._catalogue.emitters.get(number):
                emitter.credit(seen, self.current.survey.noise, span, slack)

    def rewind(self, seconds: float) -> None:
        """What was found from about then on is void."""
        since_s = min(max(seconds - self._epoch_s, self._began_s), self.settled_s)
        self._catalogue.drop_those_since(since_s)
        self.seconds, self.settled_s = self.seconds - (self.settled_s - since_s), since_s
        self.noise_steps = [step for step in self.noise_steps if step[0] < since_s]
        self.noise, self.loudest_noise, self.recent, self.current = 0.0, 0.0, [], None

    def _time_the_changes(self, before: Scene | None, after: Scene) -> None:
        """Each emitter that came or went did so when its own power in the recent epochs says."""
        old, new = dict(before.present if before else ()), dict(after.present)
        earlier, fingerprints = (
            before.fingerprint if before else None,
            [each.fingerprint for each in self.recent],
        )
        for number in old.keys() ^ new.keys():
            off, on = (earlier, after.fingerprint) if number in new else (after.fingerprint, earlier)
            emitter = self._catalogue.emitters.get(number)
            shares = shares_on((old | new)[number].signature, off, on, fingerprints) if on else []
            if not (emitter and shares) or (before is None and shares[0] > 0.8):
                continue
            seconds = float(np.dot(shares, [each.end_s - each.start_s for each in self.recent]))
            if number in new:
                emitter.began(self.recent[-1].end_s - seconds)
            else:
                emitter.ended(self.recent[0].start_s + seconds)

    def _note_noise(self, before: Scene | None, after: Scene, seconds: float) -> None:
        old, new = self.noise, after.survey.noise
        self.noise, self.loudest_noise = new or old, after.survey.loudest_noise or self.loudest_noise
        if not (old and new and abs(math.log(new / old)) > math.log(_NOISE_STEP)):
            return
        change_db, steps = 10 * math.log10(new / old), self.noise_steps
        # Under a change of gain, the emitters that stay on keep their place over the noise.
        earlier = dict(before.present if before else ())
        ratios = [seen.power / earlier[number].power for number, seen in after.present if number in earlier]
        is_gain = any(0.6 < ratio * old / new < 1.6 for ratio in ratios)
        is_back = change_db < 0 and bool(steps) and abs(change_db + steps[-1][1]) < 1.5
        if self._is_lone and is_back and not is_gain:
            # One antenna cannot tell noise that fills the band from its own, but its own would not go again.
            seen, start_s = Detection("noise", *self._band_hz, old - new, np.ones(1, complex)), steps.pop()[0]
            ((number, _),) = self._catalogue.identify([seen], start_s)
            self._catalogue.emitters[number].credit(seen, new, (start_s, seconds), 1e-9)
        else:
            self.noise_steps = [*steps[-63:], (seconds, change_db)]
