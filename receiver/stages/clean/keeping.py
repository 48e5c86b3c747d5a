"""Keeps one emitter: a multichannel Wiener filter in each bin, steered by the signatures from the scan."""

import math

import numpy as np

from receiver.array.bands import similarity
from receiver.emitters.emitter import Emitter
from receiver.emitters.scanner import Scanner
from receiver.emitters.survey import Detection
from receiver.stages.clean import filter_bank, frames
from receiver.stages.clean.covariance import Covariance
from receiver.stages.clean.intake import Intake
from receiver.stages.clean.steered import steered_beams
from receiver.stream import StreamInfo

_ARRAY_POINTS, _LONE_POINTS = 64, 256
# The wanted signal is in the covariance, so K snapshots allow no better SINR than K. These many times more.
_SNAPSHOTS_TO_SPARE, _MEMORY_BLOCKS = 24, (2, 256)
# The latest so many of the other emitters are reckoned with, until they have been off for this long.
_MOST_OTHERS, _RECENT_SECONDS = 8, 0.5
# Bins with noise alone are turned down only this far, since decoders set their thresholds by the noise.
_LEAST_GAIN = 0.05
_NEAR_ZERO, _SAME_WAY = 0.01, 0.9


class Keeper:
    """The output is emitter `number` as one antenna hears it. It is silent until that has been found."""

    def __init__(self, info: StreamInfo, number: int, one: bool) -> None:
        self.number = number
        self.warnings: list[str] = []
        self.weights = np.zeros(info.channels, complex)
        self._rate, self._real, self._outputs = info.sample_rate, info.real, 1 if one else info.channels
        self._seen: Detection | None = None
        self._signature = np.zeros(info.channels, complex)
        self._past: Covariance | None = None
        self._array: tuple[list[int], int] = [], 0
        self._surveys = self._blocks = 0
        self._mean = np.zeros((info.channels, 1), complex)

    def process(
        self, samples: np.ndarray, margins: frames.Margins, ahead: list[np.ndarray], intake: Intake
    ) -> np.ndarray:
        """A block of (J, n) with its `margins` in; (outputs, n) out. The blocks `ahead` come next."""
        used, margin, scanner = intake.antennas.used, margins.margin, intake.scanner
        points = min(_ARRAY_POINTS if len(used) > 1 else _LONE_POINTS, 2 * margin)
        length, emitter = samples.shape[1] - 2 * margin, scanner.catalogue.emitters.get(self.number)
        if emitter and emitter.spans:
            self._follow(emitter, [seen for number, seen in scanner.present if number != self.number])
        if not (emitter and self._signature[used].any() and samples[:, :: frames.SILENCE].any()):
            return np.zeros((self._outputs, length), samples.dtype)
        if (array := (used, intake.conditioner.shifts if intake.conditioner else 0)) != self._array:
            self._array, self._past = array, None
        spike = self._spike(margins.inside(samples), emitter)[used]
        if scanner.surveys != self._surveys or self._past is None:
            # The scene has changed, and what lies ahead is the best guide to it.
            self._surveys = scanner.surveys
            for block in ahead:
                self._remember(
                    Covariance.of(
                        filter_bank.analyse(
                            np.ascontiguousarray(block[used, -length:] - spike), points // 2, points
                        )
                    ),
                    1.0,
                )
        spectra, noise = (
            filter_bank.analyse(samples[used] - spike, margin, points),
            max(scanner.timeline.noise, 1e-30),
        )
        latest = Covariance.of(spectra)
        now = _per_sample(latest, points)
        past = _per_sample(self._remember(latest, self._forgetting(latest, noise)), points)
        others, beside = self._others(scanner, emitter)
        signatures = np.array([self._signature, *(other.signature for other in others)]).T[used]
        beams = steered_beams(past, signatures, noise)
        # What the beam gives over the noise is the emitter, which may have just moved to this bin.
        heard = np.einsum("bj,bjk,bk->b", beams.conj(), now, beams).real
        left = noise * (abs(beams) ** 2).sum(axis=1) * (1 + 2 / math.sqrt(max(latest.snapshots, 1)))
        gains = np.clip(1 - left / np.maximum(heard, 1e-300), _LEAST_GAIN, 1)
        hz = frames.frequencies(points, self._rate, self._real)
        if len(used) == 1:
            gains *= self._band(hz, emitter, others + beside)
        elif beside:
            gains *= self._band(hz, emitter, beside)
        self.weights[used] = beams[np.argmax(gains * heard)]
        outputs = np.ones(1) if self._outputs == 1 else self._signature
        filters = (outputs[:, None, None] * (beams.conj() * gains[:, None])).astype(np.complex64, order="C")
        output = filter_bank.combine(spectra, filters[..., None].view(np.float32), points, length)
        return margins.keep_silence(output, samples)

    def _follow(self, emitter: Emitter, present: list[Detection]) -> None:
        seen = emitter.latest
        # A look in which it was switching is a poor one.
        if seen is self._seen or (self._seen and seen.kind == "pulsed" and emitter.kind != "pulsed"):
            return
        # Scaled so that the output's level and phase do not jump.
        scale = np.vdot(self.weights, seen.signature)
        if not 0.25 < abs(scale) * np.linalg.norm(self._signature) < 4:
            scale = seen.signature[np.argmax(abs(seen.signature) > 0.5 * abs(seen.signature).max())]
        self._seen, self._signature = seen, seen.signature / scale
        rivals = [other for other in present if other.low_hz < seen.high_hz and seen.low_hz < other.high_hz]
        antennas = int(np.count_nonzero(seen.signature))
        if sum(other.kind != "tone" for other in rivals) >= antennas:
            cause = f"more emitters share its band than {antennas} antenna{'s' * (antennas > 1)} can null"
        elif seen.is_blurred:
            cause = "another is so like it that only a calibrated geometry could part them"
        else:
            return
        self.warnings = self.warnings or [f"interference remains beside emitter {self.number}: {cause}"]

    def _spike(self, block: np.ndarray, wanted: Emitter) -> np.ndarray:
        """(J, 1): the radio's own offsets, or zeros if the emitter could not be told from them."""
        self._blocks = min(self._blocks + 1, _MEMORY_BLOCKS[1])
        self._mean += (block.mean(axis=1, keepdims=True) - self._mean) / self._blocks
        is_apart = max(map(abs, wanted.extent)) > _NEAR_ZERO * self._rate
        return (self._mean.real if self._real else self._mean).astype(block.dtype) * is_apart

    def _others(self, scanner: Scanner, wanted: Emitter) -> tuple[list[Detection], list[Detection]]:
        """Those to null, and those that come from the same way in another band."""
        emitters = sorted(scanner.catalogue.emitters.values(), key=lambda each: -each.end_s)
        recent = [each for each in emitters if each.end_s > emitters[0].end_s - _RECENT_SECONDS]
        others: tuple[list[Detection], list[Detection]] = [], []
        for seen in [each.latest for each in recent if each is not wanted][:_MOST_OTHERS]:
            is_apart = seen.low_hz > wanted.latest.high_hz or seen.high_hz < wanted.latest.low_hz
            others[is_apart and similarity(seen.signature, self._signature) > _SAME_WAY].append(seen)
        return others

    def _remember(self, latest: Covariance, forgetting: float) -> Covariance:
        self._past = latest if self._past is None else latest.after(self._past, forgetting)
        return self._past

    def _forgetting(self, latest: Covariance, noise: float) -> float:
        assert self._seen is not None
        share = min(max((self._seen.high_hz - self._seen.low_hz) / self._rate, 1 / 16), 1)
        needed = _SNAPSHOTS_TO_SPARE * len(latest.sums) * self._seen.power / (noise * share)
        return 1 - 1 / min(max(needed / max(latest.snapshots, 1), _MEMORY_BLOCKS[0]), _MEMORY_BLOCKS[1])

    def _band(self, hz: np.ndarray, emitter: Emitter, others: list[Detection]) -> np.ndarray:
        """A gain for each bin. Where no null parts the emitters, their bands must."""
        step, (low, high) = abs(hz[1]), emitter.extent
        guard = 2.5 * step + 0.1 * (high - low)
        passed = ((hz > low - guard) & (hz < high + guard)).astype(float)
        own = emitter.latest.power / max(high - low, step)
        for other in others:
            inside = (hz > other.low_hz - 2 * step) & (hz < other.high_hz + 2 * step)
            passed[inside] *= own / (own + other.power / max(other.high_hz - other.low_hz, step))
        return passed


def _per_sample(covariance: Covariance, points: int) -> np.ndarray:
    """(bins, J, J), in which white noise has its own power."""
    return covariance.matrices / (max(covariance.snapshots, 1) * points / 2)
