"""Follows the emitters through a stream.

A survey costs far more than cleaning the same samples. So the stream is cut into epochs, and an epoch is
surveyed only if its fingerprint is unlike that of every recent survey. Otherwise it takes over those
findings.
"""

import math
from typing import Any

import numpy as np

from receiver.emitters.catalogue import MOST_EMITTERS, Catalogue
from receiver.emitters.emitter import Emitter
from receiver.emitters.fingerprint import Fingerprint, Fingerprinter
from receiver.emitters.survey import FEWEST_SAMPLES, Detection, Surveyor
from receiver.emitters.timeline import Epoch, Scene, Timeline
from receiver.stream import StreamInfo

EPOCH_BLOCKS = 4
_SCENES_KEPT = 12
# An epoch in which the scene changes is a poor one to survey. After this many in a row, one is all the same.
_MOST_UNSETTLED = 3
# A steady scene is surveyed again after the first number of epochs, and ever more rarely, down to the second.
_FIRST_ROUTINE, _LAST_ROUTINE = 64, 1024
# Each epoch earns this share of a survey, and so many can be saved. As they run out, small changes pass.
_EARNED, _SAVED = 1 / 12, 48.0
# Sweeps and pulses make the spectrum waver. Each survey that finds nothing new lets it waver this much more.
_SLACKER, _MOST_SLACK = 1.3, 2.2
_PATIENCE_WITH_HOLES = 8
_GONE_SECONDS = 0.5
# The fingerprint of less than an epoch is rougher.
_TAIL_TOLERANCE = 1.5

# (J, lead + n) samples, and their lead.
Block = tuple[np.ndarray, int]


class Scanner:
    """`surveys` counts those made so far."""

    def __init__(self, info: StreamInfo) -> None:
        self.catalogue, self._surveyor = Catalogue(info.sample_rate), Surveyor(info)
        self.timeline, self.surveys = Timeline(info, self.catalogue), 0
        self._rate, self._used = info.sample_rate, list(range(info.channels))
        self._axis = finder.axis if (finder := self._surveyor.finder()) else None
        self._gone: list[dict[str, Any]] = []
        self._fingerprinter, self._slack = Fingerprinter(info.channels, EPOCH_BLOCKS), 1.0
        self._blocks: list[Block] = []
        self._first = self._end = self._holes = 0
        self._scenes: list[Scene] = []
        # The last epoch that is not accounted for, and how many of those there are.
        self._held: tuple[Epoch, list[Block]] | None = None
        self._unsettled, self._running = 0, False
        self._credit, self._wait, self._interval = _SAVED, _FIRST_ROUTINE, _FIRST_ROUTINE

    @property
    def present(self) -> list[tuple[int, Detection]]:
        """The emitters that were last known to be on."""
        return self.timeline.current.present if self.timeline.current else []

    @property
    def settled(self) -> bool:
        """Whether nothing has changed since those were found."""
        return self.timeline.current is not None and not self._unsettled

    def measure(self, samples: np.ndarray, lead: int) -> float:
        """The mean power of the next block, which must be measured before it is added."""
        return self._fingerprinter.measure(len(self._blocks), samples, lead, self._used[0])

    def add(self, samples: np.ndarray, lead: int, first: int, count: int, used: list[int]) -> None:
        """A block, which must not change. It holds `count` samples of the stream, from `first` on."""
        if not self._running:
            self._running = True
            self.timeline.begin(first / self._rate)
        if used != self._used:
            self._used, self._scenes, self._held, self.timeline.recent = used, [], None, []
        self._first, self._end = self._first if self._blocks else first, first + count
        self._blocks.append((samples, lead))
        if len(self._blocks) == EPOCH_BLOCKS and lead + count == samples.shape[1]:
            blocks, self._blocks = self._blocks, []
            self._follow(self._epoch(EPOCH_BLOCKS, self._end), blocks)

    def finish(self) -> None:
        """At a gap or the end."""
        if not self._running:
            return
        timeline, held, tail = self.timeline, self._held, self._tail()
        if held and self._credit >= 1 and (not tail or timeline.stands_out(held[0])):
            self._enter(self._survey(*held), held[0], is_brief=bool(tail or timeline.current))
        if tail and self._credit >= 1:
            self._enter(self._known(tail[0].fingerprint, _TAIL_TOLERANCE) or self._survey(*tail), tail[0])
        timeline.account(self._end / self._rate)
        self._blocks, self._held, self._unsettled, self._running = [], None, 0, False

    def rewind(self, sample: int) -> None:
        """What was found from about this `sample` on is void, as the antennas were out of step."""
        self.timeline.rewind(sample / self._rate)
        self._blocks, self._scenes, self._held = [], [], None
        self._surveyor.forget()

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

    def _epoch(self, blocks: int, end: int) -> Epoch:
        return Epoch(self._first / self._rate, end / self._rate, self._fingerprinter.fingerprint(blocks))

    def _tail(self) -> tuple[Epoch, list[Block]] | None:
        """The blocks that fill no epoch, if they are enough to survey."""
        size = self._blocks[0][0].shape[1] - self._blocks[0][1] if self._blocks else 1
        count, is_all = self._end - self._first, not (self.timeline.current or self._held)
        if not self._blocks or count < max(FEWEST_SAMPLES, 0 if is_all else 2 * size):
            return None
        # The last block is filled up with zeros.
        blocks = max(count // size, 1)
        self.timeline.note(epoch := self._epoch(blocks, self._first + min(blocks * size, count)))
        return epoch, self._blocks[:blocks]

    def _report(self, emitter: Emitter) -> dict[str, Any]:
        report, mirror = emitter.report(), None
        if self._axis is not None and report["azimuth_deg"] is not None:
            mirror = round((2 * self._axis - report["azimuth_deg"]) % 360, 2)
        return report | {"mirror_azimuth_deg": mirror}

    def _note_gone(self, before_s: float) -> None:
        for emitter in self.catalogue.emitters.values():
            if emitter.spans and emitter.recorded_s < emitter.end_s < before_s:
                emitter.recorded_s = emitter.end_s
                self._gone.append(self._report(emitter))

    def _follow(self, epoch: Epoch, blocks: list[Block]) -> None:
        timeline, latest = self.timeline, epoch.fingerprint
        self._credit, self._wait = min(self._credit + _EARNED, _SAVED), self._wait - 1
        self._note_gone(timeline.settled_s - _GONE_SECONDS)
        self._holes = self._holes + 1 if latest.hole else 0
        if 0 < self._holes < _PATIENCE_WITH_HOLES and latest.covariance[0, 0].real > 1e-50:
            return
        timeline.note(epoch)
        tolerance = max(_SAVED / 2 / max(self._credit, 1), 1.0) ** 0.75
        held, known = self._held, self._known(latest, tolerance)
        steady = bool(held and latest.is_like(held[0].fingerprint, tolerance, self._slack))
        # A burst, or a break, that has already passed.
        is_over = known is not None and known is timeline.current
        if (
            held
            and self._credit >= 1
            and (is_over or ((known or not steady) and timeline.stands_out(held[0])))
        ):
            self._enter(self._survey(*held), held[0], is_brief=True)
        if known:
            if self._wait <= 0 and not held and self._credit >= 1:
                self._interval = self._wait = min(8 * self._interval, _LAST_ROUTINE)
                self._scenes = [scene for scene in self._scenes if scene is not known]
                known = self._survey(epoch, blocks)
            self._enter(known, epoch)
            return
        self._unsettled += 1
        if self._credit >= 1 and (steady or self._unsettled >= _MOST_UNSETTLED):
            # The held epoch is like the next, so the change came before either.
            self._enter(
                self._survey(epoch, blocks), epoch, since_s=held[0].start_s if held and steady else None
            )
        else:
            self._held = epoch, blocks

    def _known(self, latest: Fingerprint, tolerance: float) -> Scene | None:
        """The present scene if that fits, or else the latest that does."""
        for scene in (self.timeline.current, *self._scenes[::-1]) if self._scenes else ():
            if scene and latest.is_like(scene.fingerprint, tolerance, self._slack):
                return scene
        return None

    def _survey(self, epoch: Epoch, blocks: list[Block]) -> Scene:
        self._credit, self.surveys, now_s = self._credit - 1, self.surveys + 1, self.timeline.settled_s
        samples = np.concatenate([block[:, lead:] for block, lead in blocks], axis=1)
        samples = samples[:, : round((epoch.end_s - epoch.start_s) * self._rate)]
        survey = self._surveyor.survey(samples, self._used, self.catalogue.signatures(now_s))
        scene = Scene(epoch.fingerprint, survey, self.catalogue.identify(survey.detections, now_s))
        is_news = not self.timeline.current or dict(scene.present).keys() != dict(self.present).keys()
        self._slack = 1.0 if is_news else min(self._slack * _SLACKER, _MOST_SLACK)
        if is_news:
            self._wait = self._interval = _FIRST_ROUTINE
        # Each look at a slow sweep shows another part of its band.
        if any(self.catalogue.emitters[number].needs_looks for number, _ in scene.present):
            self._wait = 2
        self._scenes = [*self._scenes[1 - _SCENES_KEPT :], scene]
        return scene

    def _enter(
        self, scene: Scene, epoch: Epoch, is_brief: bool = False, since_s: float | None = None
    ) -> None:
        self.timeline.enter(scene, epoch, is_brief, since_s)
        self._held, self._unsettled = None, 0
