"""Finds the emitters in each separated source. One source may hold several, at different frequencies."""

import math

import numpy as np

from receiver.array.bands import similarity
from receiver.emitters.components import Component
from receiver.emitters.lines import Line, find_tones
from receiver.emitters.pieces import Occupant, distinct
from receiver.emitters.waveforms import Waveform, classify

# The radio's own spike lies within this many bins of 0 Hz, or, if it wanders, within this share of the band.
_SPIKE_BINS, _SPIKE_SHARE = 3, 2e-3
# Two runs of bands are one emitter if the gap is this share of the wider, or less.
_SMALL_GAP = 0.15
_RARE = 0.3


class Occupants:
    """Of (J, bins) `spectra` with the (bands, J, J) `covariance`.

    Tones under `weakest` are not looked for.
    """

    def __init__(self, spectra: np.ndarray, covariance: np.ndarray, real: bool, weakest: float) -> None:
        self._spectra, self._covariance, self._weakest = spectra, covariance, weakest
        self._count, self._width = spectra.shape[1], spectra.shape[1] // len(covariance)
        self._zero = 0 if real else (self._count - 1) / 2
        self._toned = np.zeros(len(covariance), bool)
        self._tones: list[Occupant] = []

    def of(self, components: list[Component]) -> list[Occupant]:
        banded = self._spectra.reshape(len(self._spectra), -1, self._width).transpose(1, 0, 2)
        outputs = [(each.rows[:, None].astype(np.complex64) @ banded).ravel() for each in components]
        spacings = [self._take_tones(*pair) for pair in zip(components, outputs, strict=True)]
        others: list[tuple[int, Occupant | None]] = []
        for source, (component, output) in enumerate(zip(components, outputs, strict=True)):
            regions = _regions(component.holds & ~self._toned, self._toned, spacings[source] // self._width)
            others += [(source, self._in_region(component, output, region)) for region in regions]
            if not component.holds.any() or (len(self._spectra) == 1 and not regions):
                others.append((source, self._rare_pulses(component, output)))
        busy = np.any([self._toned, *(component.holds for component in components)], axis=0)
        kept = distinct([(source, found) for source, found in others if found], self._tones, busy)
        return [tone for tone in self._tones if not any(self._is_line_of(tone, each) for each in kept)] + kept

    def _is_line_of(self, tone: Occupant, sweep: Occupant) -> bool:
        """The lines of a sweep whose period wanders are too blurred to have been seen as a comb."""
        if not sweep.waveform.period or similarity(tone.signature, sweep.signature) < 0.8:
            return False
        spacing = 1 / sweep.waveform.period
        places = np.rint(sum(tone.edges) / 2 + spacing * np.array([-1, 0, 1])).astype(int)
        near = np.arange(-round(spacing / 4), round(spacing / 4) + 1)
        cells = self._spectra.take(places[:, None] + near, axis=1, mode="wrap")
        below, own, above = (abs(np.einsum("j,jpk->pk", tone.signature.conj(), cells)) ** 2).sum(axis=1)
        return bool(own < 3 * max(below, above))

    def _take_tones(self, component: Component, output: np.ndarray) -> int:
        """Zeroes them in the (bins,) `output`. Returns the spacing of any comb."""
        gain = float(np.median((abs(component.rows) ** 2).sum(axis=1)))
        tones, spacing = find_tones(output, self._weakest * gain * self._count / len(self._spectra))
        for line in tones:
            self._add_tone(line, output)
        for line in tones:
            near = slice(max(round(line.place) - line.reach, 0), round(line.place) + line.reach + 1)
            output[near] = 0
            self._toned[near.start // self._width : near.stop // self._width + 1] = True
        return spacing

    def _add_tone(self, line: Line, output: np.ndarray) -> None:
        known = any(abs(line.place - sum(tone.edges) / 2) < 2.5 for tone in self._tones)
        if known or abs(line.place - self._zero) < _SPIKE_BINS:
            return
        near = slice(max(round(line.place) - 3, 0), round(line.place) + 4)
        signature = self._spectra[:, near].astype(complex) @ output[near].conj()
        signature /= np.linalg.norm(output[near]) * math.sqrt(self._count)
        beside = self._covariance.take(round(line.place) // self._width + np.array([-2, 2]), 0, mode="wrap")
        edges = line.place - 0.5, line.place + 0.5
        self._tones.append(Occupant(Waveform("tone"), edges, signature, beside.mean(axis=0) / self._count))

    def _in_region(self, component: Component, output: np.ndarray, region: slice) -> Occupant | None:
        bands = len(self._toned)
        own = np.flatnonzero((component.holds & ~self._toned)[region]) + region.start
        part = output[region.start * self._width : region.stop * self._width]
        # Each band's output has a scale of its own, so the edges are read from the antennas' side of it.
        weights = np.where(component.holds, (abs(component.signatures) ** 2).sum(axis=1), 0)
        weights /= np.maximum(component.power, component.noise)
        excess = (part.real**2 + part.imag**2).reshape(-1, self._width) - component.noise[region, None]
        low, high = _edges((excess * weights[region, None]).ravel(), region.start * self._width)
        # A band more on either side keeps the edges of pulses. Those of rare ones reach far under the noise.
        waveform = self._classified(component, output, region, 1, high - low)
        if waveform.kind == "pulsed" and waveform.duty < _RARE and len(own) < bands / 4:
            wider = self._classified(component, output, region, len(own) + 1, high - low)
            waveform = wider if wider.kind == "pulsed" and wider.duty < waveform.duty else waveform
        is_spike = max(abs(low - self._zero), abs(high - self._zero)) < _SPIKE_SHARE * self._count
        is_gain_step = len(self._spectra) == 1 and waveform.edges < 2 and len(own) > bands / 2
        if is_gain_step if waveform.kind == "pulsed" else is_spike:
            return None
        signatures = component.signatures[own]
        values, vectors = np.linalg.eigh(signatures.T @ signatures.conj())
        # The bands that a tone holds are taken to be like the others.
        total = values.sum() * (1 + np.count_nonzero(self._toned[region]) / len(own)) / bands
        error = self._covariance[own].mean(axis=0) / self._count
        return Occupant(waveform, (low, high), vectors[:, -1] * math.sqrt(total), error, own)

    def _classified(
        self, component: Component, output: np.ndarray, region: slice, more: int, width: float
    ) -> Waveform:
        wider = slice(max(region.start - more, 0), region.stop + more)
        part = output[wider.start * self._width : wider.stop * self._width]
        return classify(part, float(component.noise[wider].mean()), max(width, 1))

    def _rare_pulses(self, component: Component, output: np.ndarray) -> Occupant | None:
        """They lift no band, and show only in time."""
        waveform = classify(output, float(component.noise.mean()), self._count)
        power = np.where(self._toned, 0, component.power)
        if waveform.edges < 2 or waveform.duty > _RARE or power.sum() <= 0:
            return None
        signature = component.crossed[~self._toned].sum(axis=0) / math.sqrt(power.sum() * len(power))
        error = self._covariance.mean(axis=0) / self._count
        return Occupant(waveform, _edges(power.repeat(self._width), 0), signature, error)


def _regions(holds: np.ndarray, toned: np.ndarray, spacing: int) -> list[slice]:
    """The runs of bands that a source `holds`. They reach across tones, small gaps, and those of a comb.

    A comb may lack a line, as it does at 0 Hz.
    """
    runs: list[list[int]] = []
    untoned = np.concatenate([[0], np.cumsum(~toned)]).tolist()
    for band in np.flatnonzero(holds).tolist():
        if runs and untoned[band] - untoned[runs[-1][1]] <= 2 * spacing + 1 + bool(spacing):
            runs[-1][1] = band + 1
        else:
            runs.append([band, band + 1])
    joined: list[list[int]] = []
    for low, high in runs:
        while joined and low - joined[-1][1] <= _SMALL_GAP * max(high - low, joined[-1][1] - joined[-1][0]):
            low = joined.pop()[0]
        joined.append([low, high])
    return [slice(*run) for run in joined]


def _edges(excess: np.ndarray, first: int) -> tuple[float, float]:
    """The bins between which a flat spectrum would have the same 5th and 95th percentiles."""
    running = np.maximum.accumulate(np.cumsum(excess, dtype=float))
    low, high = np.searchsorted(running, [0.05 * running[-1], 0.95 * running[-1]]).tolist()
    spare = (high - low) / 18 + 0.5
    return first + max(low - spare, -0.5), first + min(high + spare, len(excess) - 0.5)
