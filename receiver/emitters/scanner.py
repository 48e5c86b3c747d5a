"""Follows the emitters through a stream.

A survey costs far more than cleaning the same samples. So the stream is cut into epochs, and an epoch is
surveyed only if its fingerprint is unlike that of every recent survey. Otherwise it takes over those
findings.
"""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from receiver.emitters.catalogue import MOST_EMITTERS, Catalogue
from receiver.emitters.emitter import Emitter
from receiver.emitters.fingerprint import Fingerprint, Fingerprinter, shares_on
from receiver.emitters.survey import FEWEST_SAMPLES, Detection, Survey, Surveyor
from receiver.stream import StreamInfo

EPOCH_BLOCKS = 4
_SCENES_KEPT = 12
# An epoch in which the scene changes is a poor one to survey. After this many in a row, one is all the same.
_MOST_UNSETTLED = 3
# A steady scene is surveyed again after the first number of epochs, and ever more rarely, down to the second.
_FIRST_ROUTINE, _LAST_ROUTINE = 64, 1024
# Each epoch earns this share of a survey, and so many can be saved. As they run out, small changes are let
# by.
_EARNED, _SAVED = 1 / 12, 48.0
# Sweeps and pulses make the spectrum waver. Each survey that finds nothing new lets it waver this much more.
_SLACKER, _MOST_SLACK = 1.3, 2.2
# The noise has changed, as with the radio's gain, if it moves by this factor.
_NOISE_STEP = 2.5
_PATIENCE_WITH_HOLES = 8
_GONE_SECONDS = 0.5
# The fingerprint of less than an epoch is rougher.
_TAIL_TOLERANCE = 1.5

Block = tuple[np.ndarray, int]


@dataclass
class _Scene:
    """What a survey found, under each emitter's number."""

    fingerprint: Fingerprint
    survey: Survey
    present: list[tuple[int, Detection]]


@dataclass
class _Epoch:
    start_s: float
    end_s: float
    blocks: list[Block]
    fingerprint: Fingerprint


class Scanner:
    """`noise` is the whole band's at the last survey, or 0 before the first.

    `noise_steps` are (seconds, dB).
    """

    def __init__(self, info: StreamInfo) -> None:
        self.catalogue, self.surveyor = Catalogue(info.sample_rate), Surveyor(info)
        self.noise = self.loudest_noise = self.seconds = 0.0
        self.surveys = 0
        self.noise_steps: list[tuple[float, float]] = []
        self._rate, self._used = info.sample_rate, list(range(info.channels))
        self._axis = finder.axis if (finder := self.surveyor.finder()) else None
        self._antennas, self._band_hz = info.channels, (0 if info.real else -self._rate / 2, self._rate / 2)
        self._gone: list[dict[str, Any]] = []
        self._fingerprinter, self._slack = Fingerprinter(info.channels, EPOCH_BLOCKS), 1.0
        self._blocks: list[Block] = []
        self._first = self._end = self._holes = 0
        self._scenes: list[_Scene] = []
        self._current: _Scene | None = None
        # The last epoch that is not accounted for, how many of those there are, and when they began.
        self._held: _Epoch | None = None
        self._unsettled, self._settled_s = 0, 0.0
        self._credit, self._wait, self._interval = _SAVED, _FIRST_ROUTINE, _FIRST_ROUTINE
        self._recent: list[tuple[float, float, Fingerprint]] = []
        self._running, self._began_s, self._epoch_s = False, 0.0, 0.0

    @property
    def present(self) -> list[tuple[int, Detection]]:
        """The emitters that were last known to be on."""
        return self._current.present if self._current else []

    @property
    def settled(self) -> bool:
        """Whether nothing has changed since those were found."""
        return self._current is not None and not self._unsettled

    def measure(self, samples: np.ndarray, lead: int) -> float:
        """The mean power of the next block, which must be measured before it is added."""
        return self._fingerprinter.measure(len(self._blocks), samples, lead, self._used[0])

    def add(self, samples: np.ndarray, lead: int, first: int, count: int, used: list[int]) -> None:
        """A block of (J, lead + n) samples, which must not change.

        It has `count` of the stream from `first`.
        """
        if not self._running:
            self._running, self._settled_s = True, first / self._rate
            self._began_s = self._settled_s
        if used != self._used:
            self._used, self._scenes, self._held, self._recent = used, [], None, []
        self._first, self._end = self._first if self._blocks else first, first + count
        self._blocks.append((samples, lead))
        if len(self._blocks) == EPOCH_BLOCKS and lead + count == samples.shape[1]:
            blocks, self._blocks = self._blocks, []
            self._follow(
                _Epoch(
                    self._first / self._rate,
                    self._end / self._rate,
                    blocks,
                    self._fingerprinter.fingerprint(EPOCH_BLOCKS),
                )
            )

    def finish(self) -> None:
        """At a gap or the end."""
        if not self._running:
            return
        held, tail, end_s = self._held, self._tail(), self._end / self._rate
        if held and self._credit >= 1:
            neighbours = [each[2] for each in self._recent[-3:] if each[2] is not held.fingerprint]
            if not tail or (neighbours and held.fingerprint.stands_out(neighbours)):
                self._enter(self._survey(held), held, is_brief=bool(tail or self._current))
        if tail and self._credit >= 1:
            known = self._known(tail.fingerprint, _TAIL_TOLERANCE) or self._survey(tail)
            self._enter(known, tail)
        self._account(self._current, end_s)
        self._blocks, self._recent, self._held, self._unsettled, self._running = [], [], None, 0, False

    def rewind(self, sample: int) -> None:
        """What was found from about this `sample` on is void, as the antennas were out of step."""
        since_s = min(max(sample / self._rate - self._epoch_s, self._began_s), self._settled_s)
        self.catalogue.drop_those_since(since_s)
        self.seconds, self._settled_s = self.seconds - (self._settled_s - since_s), since_s
        self.noise_steps = [step for step in self.noise_steps if step[0] < since_s]
        self.noise = self.loudest_noise = 0.0
        self._blocks, self._scenes, self._recent, self._current, self._held = [], [], [], None, None
        self.surveyor.forget()

    def emitters(self) -> list[dict[str, Any]]:
        return [self._report(emitter) for emitter in self.catalogue.emitters.values() if emitter.spans]

    def take_gone(self, all_of_them: bool = False) -> list[dict[str, Any]]:
        """The emitters that have been off for a while, each once for each time that it went."""
        if all_of_them:
            self._note_gone(math.inf)
        gone, self._gone = self._gone, []
        return gone

    def warnings(self) -> list[str]:
        texts = []
        if self.catalogue.full:
            texts.append(f"there are over {MOST_EMITTERS} emitters, so the briefest are not listed")
        emitters = [each for each in self.catalogue.emitters.values() if each.spans]
        if doubtful := [each.id for each in emitters if each.fits_no_direction]:
            text = (
                "fits no one direction, so its bearing is doubtful: check the calibration and the frequency"
            )
            texts.append(f"emitter {doubtful[0]} {text}")
        return texts

    def _tail(self) -> _Epoch | None:
        """The blocks that fill no epoch, if they are enough to survey."""
        size = self._blocks[0][0].shape[1] - self._blocks[0][1] if self._blocks else 1
        count, is_all = self._end - self._first, not (self._current or self._held)
        if not self._blocks or count < max(FEWEST_SAMPLES, 0 if is_all else 2 * size):
            return None
        # The last block is filled up with zeros.
        blocks = max(count // size, 1)
        start_s, end_s = self._first / self._rate, (self._first + min(blocks * size, count)) / self._rate
        tail = _Epoch(start_s, end_s, self._blocks[:blocks], self._fingerprinter.fingerprint(blocks))
        self._recent.append((start_s, end_s, tail.fingerprint))
        return tail

    def _report(self, emitter: Emitter) -> dict[str, Any]:
        report = emitter.report()
        mirror = (
            None
            if self._axis is None or report["azimuth_deg"] is None
            else 2 * self._axis - report["azimuth_deg"]
        )
        return report | {"mirror_azimuth_deg": None if mirror is None else round(mirror % 360, 2)}

    def _note_gone(self, before_s: float) -> None:
        for emitter in self.catalogue.emitters.values():
            if emitter.spans and emitter.recorded_s < emitter.end_s < before_s:
                emitter.recorded_s = emitter.end_s
                self._gone.append(self._report(emitter))

    def _follow(self, epoch: _Epoch) -> None:
        self._credit, self._wait = min(self._credit + _EARNED, _SAVED), self._wait - 1
        self._epoch_s = epoch.end_s - epoch.start_s
        self._note_gone(self._settled_s - _GONE_SECONDS)
        self._holes = self._holes + 1 if epoch.fingerprint.hole else 0
        if 0 < self._holes < _PATIENCE_WITH_HOLES and epoch.fingerprint.covariance[0, 0].real > 1e-50:
            return
        self._recent = [
            *self._recent[-2 * _MOST_UNSETTLED :],
            (epoch.start_s, epoch.end_s, epoch.fingerprint),
        ]
        tolerance = max(_SAVED / 2 / max(self._credit, 1), 1.0) ** 0.75
        held, known = self._held, self._known(epoch.fingerprint, tolerance)
        steady = bool(held and epoch.fingerprint.is_like(held.fingerprint, tolerance, self._slack))
        if held and self._credit >= 1 and (known or not steady):
            neighbours = [each[2] for each in self._recent[-3:] if each[2] is not held.fingerprint]
            if (known and known is self._current) or held.fingerprint.stands_out(neighbours):
                self._enter(self._survey(held), held, is_brief=True)
        if known:
            if self._wait <= 0 and not held and self._credit >= 1:
                self._interval = self._wait = min(8 * self._interval, _LAST_ROUTINE)
                self._scenes = [scene for scene in self._scenes if scene is not known]
                known = self._survey(epoch)
            self._enter(known, epoch)
            return
        self._unsettled += 1
        if self._credit >= 1 and (steady or self._unsettled >= _MOST_UNSETTLED):
            # The held epoch is like the next, so the change came before either.
            self._enter(self._survey(epoch), epoch, since=held.start_s if held and steady else None)
        else:
            self._held = epoch

    def _known(self, latest: Fingerprint, tolerance: float) -> _Scene | None:
        """The present scene if that fits, or else the latest that does."""
        for scene in (self._current, *self._scenes[::-1]) if self._scenes else ():
            if scene and latest.is_like(scene.fingerprint, tolerance, self._slack):
                return scene
        return None

    def _survey(self, epoch: _Epoch) -> _Scene:
        self._credit, self.surveys = self._credit - 1, self.surveys + 1
        samples = np.concatenate([block[:, lead:] for block, lead in epoch.blocks], axis=1)
        samples = samples[:, : round((epoch.end_s - epoch.start_s) * self._rate)]
        survey = self.surveyor.survey(samples, self._used, self.catalogue.signatures(self._settled_s))
        scene = _Scene(epoch.fingerprint, survey, self.catalogue.identify(survey.detections, self._settled_s))
        is_news = not self._current or dict(scene.present).keys() != dict(self._current.present).keys()
        self._slack = 1.0 if is_news else min(self._slack * _SLACKER, _MOST_SLACK)
        if is_news:
            self._wait = self._interval = _FIRST_ROUTINE
        # Each look at a slow sweep shows another part of its band.
        if any(self.catalogue.emitters[number].needs_looks for number, _ in scene.present):
            self._wait = 2
        self._scenes = [*self._scenes[1 - _SCENES_KEPT :], scene]
        return scene

    def _enter(
        self, scene: _Scene, epoch: _Epoch, is_brief: bool = False, since: float | None = None
    ) -> None:
        """The `epoch` shows this `scene`. Those before it that are unaccounted for go half to either side."""
        since = epoch.start_s if since is None else since
        before = self._current
        if scene is not before:
            change_s = since if is_brief else (self._settled_s + since) / 2
            self._account(self._current, change_s)
            self._note_noise(before, scene, change_s)
        self._current = scene
        self._account(scene, epoch.end_s, epoch if is_brief else None)
        if scene is not before and not is_brief:
            self._time_the_changes(before, scene)
        self._held, self._unsettled, self._recent = None, 0, self._recent[-1:]

    def _time_the_changes(self, before: _Scene | None, after: _Scene) -> None:
        """Each emitter that came or went did so when its own power in the recent epochs says."""
        old, new = dict(before.present if before else ()), dict(after.present)
        if len(self._recent) < 2 or (before and not any(before is scene for scene in self._scenes)):
            return
        for number in old.keys() ^ new.keys():
            scenes = (before, after) if number in new else (after, before)
            off, on = (scene.fingerprint if scene else None for scene in scenes)
            signature, emitter = (
                (old | new)[number].signature,
                self.catalogue.emitters.get(number),
            )
            if (
                on
                and emitter
                and (shares := shares_on(signature, off, on, [each[2] for each in self._recent]))
            ):
                seconds = sum(
                    share * (each[1] - each[0]) for share, each in zip(shares, self._recent, strict=True)
                )
                if before is None and shares[0] > 0.8:
                    continue
                if number in new:
                    emitter.began(self._recent[-1][1] - seconds)
                else:
                    emitter.ended(self._recent[0][0] + seconds)

    def _account(self, scene: _Scene | None, until_s: float, exactly: _Epoch | None = None) -> None:
        """Credit the time up to `until_s` to the emitters of a `scene`, perhaps of `exactly` that epoch."""
        if scene is None or until_s <= self._settled_s:
            return
        whole, self._settled_s = (self._settled_s, until_s), until_s
        self.seconds += whole[1] - whole[0]
        for number, seen in scene.present:
            span = whole
            if exactly:
                first, last = (
                    exactly.start_s + share * (exactly.end_s - exactly.start_s)
                    for share in (seen.first, seen.last)
                )
                span = first if seen.first else whole[0], last
            if emitter := self.catalogue.emitters.get(number):
                emitter.credit(
                    seen,
                    scene.survey.noise,
                    span,
                    self._epoch_s if exactly or seen.kind == "pulsed" else 1e-9,
                )

    def _note_noise(self, before: _Scene | None, after: _Scene, seconds: float) -> None:
        old, new = self.noise, after.survey.noise
        self.noise, self.loudest_noise = new or old, after.survey.loudest_noise or self.loudest_noise
        if not (old and new and abs(math.log(new / old)) > math.log(_NOISE_STEP)):
            return
        change_db, steps = 10 * math.log10(new / old), self.noise_steps
        # Under a change of gain, the emitters that stay on keep their place over the noise.
        earlier = dict(before.present if before else ())
        is_gain = any(
            number in earlier and 0.6 < seen.power / earlier[number].power * old / new < 1.6
            for number, seen in after.present
        )
        if (
            len(self._used) == 1
            and steps
            and change_db < 0
            and abs(change_db + steps[-1][1]) < 1.5
            and not is_gain
        ):
            # One antenna cannot tell noise that fills the band from its own, but its own would not go again.
            signature = np.eye(self._antennas, dtype=complex)[self._used[0]]
            seen, start_s = Detection("noise", *self._band_hz, old - new, signature), steps.pop()[0]
            ((number, _),) = self.catalogue.identify([seen], start_s)
            self.catalogue.emitters[number].credit(seen, new, (start_s, seconds), 1e-9)
        else:
            self.noise_steps = [*steps[-63:], (seconds, change_db)]
