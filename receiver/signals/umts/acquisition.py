"""Finds a UMTS carrier with no hint: its frequency, the error of the clock, and whether Q is inverted."""

from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy import fft, ndimage, special

from receiver.cancelling.canceller import Canceller
from receiver.cancelling.residual import HOP, Residual
from receiver.dsp.faults import zero_bad
from receiver.signals.umts import search
from receiver.signals.umts.clock import delay_between
from receiver.signals.umts.rebuilding import Rebuilder, Workspace
from receiver.signals.umts.search import PIECE_CHIPS, PIECES, Candidate
from receiver.signals.umts.separation import is_real
from receiver.signals.umts.standard import (
    BAND,
    CHIP_RATE,
    PRIMARY_CODES,
    ROLLOFF,
    SLOT_CHIPS,
    SYMBOL_CHIPS,
    synchronisation_codes,
)
from receiver.signals.umts.stretches import LEAD, Stretch, Stretches, Tuning
from receiver.stream import StreamInfo

MOST_PPM = 60
_QUICK_SLOTS, _SEARCHED_SLOTS, _DEEP_SLOTS = 15, 45, 147
# Over so many slots, the largest drift stays under a sample.
_SLOTS_A_GROUP = 3
# One filtering serves sixteen frequencies. The search goes outwards, so many times to each side.
_FREQUENCY_STEP = 7500.0
_SPAN_HZ, _SPANS = 16 * _FREQUENCY_STEP, [0, 1, -1, 2, -2]
_SLOT_RATE = CHIP_RATE / SLOT_CHIPS
_FALSE_PEAK = 0.1
_SPECTRUM_STEP_HZ, _LEAST_LIKENESS, _MOST_BANDS = 20e3, 0.6, 4


class _Peak(NamedTuple):
    strength: float
    timing: int
    hz: float
    ppm: float


def acquire(
    info: StreamInfo, samples: np.ndarray, bands: list[float], near_hz: float | None, deeply: bool
) -> Tuning | None:
    """`samples` is (n, antennas), of up to a stretch. The carrier is at one of `bands`, or at the tuning.

    `deeply` finds a cell that is 3 dB weaker, for four times the work.
    """
    tuned = info.if_hz if near_hz is None else near_hz
    others = [hz for hz in bands if abs(hz - tuned) > 2 * _SPAN_HZ]
    # The carrier that the user has tuned to comes first. Under the noise, it shows no band.
    has_band = len(others) < len(bands) or near_hz is not None
    places = [(hz, _SPANS) for hz in others]
    places.insert(0 if has_band else len(places), (tuned, _SPANS if has_band else _SPANS[:3]))
    for slots in (_SEARCHED_SLOTS, _DEEP_SLOTS)[: 1 + deeply]:
        for place, spans in places:
            stretch = _stretch(
                info, Tuning(place), samples[: round((slots + 1) / _SLOT_RATE * info.sample_rate)]
            )
            heard = Residual(stretch.samples, BAND, stretch.present).samples(for_search=True)[:, 2 * LEAD :]
            for cell, tuning in _suspects(heard, spans, slots, place == tuned):
                if found := _refined(
                    info, samples, tuning._replace(carrier_hz=place + tuning.carrier_hz), cell
                ):
                    return found
    return None


def likely_bands(info: StreamInfo, samples: np.ndarray) -> list[float]:
    """The middles of the bands that have a carrier's width, in Hz: the strongest first."""
    size = fft.next_fast_len(round(info.sample_rate / _SPECTRUM_STEP_HZ))
    pieces = samples[: len(samples) // size * size].reshape(-1, size, samples.shape[1])
    pieces = pieces[:: -(-len(pieces) // 400)].copy()
    zero_bad(pieces.reshape(-1, samples.shape[1]))
    spectra = fft.fft(pieces * np.hanning(size).astype(np.float32)[:, None], axis=1)
    # Medians keep out impulses and tones.
    level = ndimage.median_filter(np.median(np.abs(spectra).mean(axis=2), axis=0), 7, mode="wrap")
    hz = fft.fftfreq(size, 1 / info.sample_rate)
    edge = np.clip((np.abs(hz) / CHIP_RATE - (1 - ROLLOFF) / 2) / ROLLOFF, 0, 1)
    window = np.abs(hz) < 0.66 * CHIP_RATE
    shape = np.where(window, np.cos(np.pi / 2 * edge) - np.cos(np.pi / 2 * edge)[window].mean(), 0)

    def slid(values: np.ndarray, weights: np.ndarray) -> np.ndarray:
        return fft.ifft(fft.fft(values.astype(float)) * fft.fft(weights.astype(float))).real

    match = slid(level, shape)
    scatter = slid(level.astype(float) ** 2, window) - slid(level, window) ** 2 / window.sum()
    likeness = match / np.sqrt(np.maximum(scatter, 1e-9 * scatter.max() + 1e-300) * (shape @ shape))
    fits = np.abs(hz) < max(info.sample_rate - 0.8 * CHIP_RATE, 0) / 2
    match[(likeness < _LEAST_LIKENESS) | ~fits | (info.real & (hz < 0))] = 0
    bands: list[float] = []
    while len(bands) < _MOST_BANDS and match.max() > 0:
        near = np.abs(hz - hz[match.argmax()]) < CHIP_RATE
        bands.append(float(hz[np.where(near & (match > 0), likeness, 0).argmax()]))
        match[near] = 0
    return bands


def _stretch(info: StreamInfo, tuning: Tuning, samples: np.ndarray) -> Stretch:
    stretches = Stretches(info, tuning, 0)
    return next(stretches.push(0, samples), None) or next(stretches.finish())


def _suspects(
    samples: np.ndarray, spans: list[int], slots: int, is_tuned: bool
) -> Iterator[tuple[Candidate, Tuning]]:
    """Cells, and their tunings from the middle of these samples. A strong one comes after little work."""
    held = min(slots, (samples.shape[1] - 4 * SYMBOL_CHIPS) // (2 * SLOT_CHIPS))
    quick = [(_QUICK_SLOTS, 0)] * (held > _QUICK_SLOTS and slots < _DEEP_SLOTS)
    for count, span in quick + [(held, span) for span in spans]:
        peak = _strongest(samples, count, span * _SPAN_HZ)
        if peak.strength > 1:
            yield from _named(samples, peak)
    # A radio with a locked reference can find a cell by its pilot alone.
    for swapped in (False, True) if is_tuned and slots == _DEEP_SLOTS else ():
        for cell in search.find_pilots(samples.conj() if swapped else samples, range(PRIMARY_CODES))[:1]:
            yield cell, Tuning(0.0, 0.0, swapped)


def _strongest(samples: np.ndarray, slots: int, centre_hz: float) -> _Peak:
    code, period = synchronisation_codes()[0], 2 * SLOT_CHIPS
    frequencies = centre_hz + _FREQUENCY_STEP * (np.arange(16) - 8)
    inner = code[:PIECE_CHIPS] * _turns(centre_hz, np.arange(PIECE_CHIPS))
    outer = code[::PIECE_CHIPS] * _turns(frequencies[:, None], PIECE_CHIPS * np.arange(PIECES))
    groups = np.zeros((-(-slots // _SLOTS_A_GROUP), len(frequencies), period), np.float32)
    for row in samples:
        length = slots * period + 2 * SYMBOL_CHIPS
        pieces = sum(tap * row[2 * chip :][:length] for chip, tap in enumerate(inner))
        delayed = np.lib.stride_tricks.sliding_window_view(pieces, period)
        for slot in range(slots):
            matches = outer @ np.ascontiguousarray(delayed[slot * period :: 2 * PIECE_CHIPS][:PIECES])
            groups[slot // _SLOTS_A_GROUP] += np.abs(matches) ** 2
    best = _Peak(0.0, 0, 0.0, 0.0)
    terms = slots * len(samples)
    steps = int(np.ceil(MOST_PPM * 1e-6 * slots * period))
    drifts = sorted(np.linspace(-MOST_PPM, MOST_PPM, 2 * steps + 1).tolist(), key=abs)
    threshold = (
        special.gammainccinv(terms, _FALSE_PEAK / groups[0].size / len(drifts)) / terms * groups.mean()
    )
    for ppm in drifts:
        lags = np.rint((np.arange(len(groups)) + 0.5) * _SLOTS_A_GROUP * period * ppm * 1e-6).astype(int)
        total = np.zeros_like(groups[0])
        for group, lag in zip(groups, lags % period, strict=True):
            total[:, : period - lag] += group[:, lag:]
            total[:, period - lag :] += group[:, :lag]
        row, timing = np.unravel_index(np.argmax(total), groups[0].shape)
        strength = float(np.max(total) / (threshold * len(groups) + 1e-30))
        if strength > best.strength:
            best = _Peak(strength, int(timing), float(frequencies[row]), float(ppm))
    return best


def _named(samples: np.ndarray, peak: _Peak) -> Iterator[tuple[Candidate, Tuning]]:
    slots = search.cut_slots(samples, peak.timing, peak.ppm)
    despread = slots[..., :SYMBOL_CHIPS] * synchronisation_codes()[0]
    trials = peak.hz + np.arange(-_FREQUENCY_STEP, _FREQUENCY_STEP, 100)
    matches = despread @ _turns(trials[:, None], np.arange(SYMBOL_CHIPS)).T
    best = int((np.abs(matches) ** 2).sum(axis=(0, 1)).argmax())
    # From slot to slot, the phase gives the frequency closely, but only up to whole turns.
    doppler = (np.abs(fft.fft(matches[..., best], 256)) ** 2).sum(axis=0)
    fraction = doppler.argmax() / len(doppler)
    nearest = round(trials[best] / _SLOT_RATE - fraction)
    for turns in (0, 1, -1, 2, -2):
        hz = (nearest + turns + fraction) * _SLOT_RATE
        turned = slots * _turns(hz, np.arange(SLOT_CHIPS))
        for swapped in (False, True):
            if found := search.name_cell(turned.conj() if swapped else turned, peak.timing):
                yield found, Tuning(float(hz), peak.ppm, swapped)


def _refined(info: StreamInfo, samples: np.ndarray, tuning: Tuning, cell: Candidate) -> Tuning | None:
    """The frequency and the clock from the cell's pilot, over all the samples, if it is real."""
    for _ in range(3):
        stretch = _stretch(info, tuning, samples)
        residual = Residual(stretch.samples, BAND, stretch.present)
        rebuilder = Rebuilder(cell.code, cell.frame_start + LEAD, stretch.present, Workspace(residual.chips))
        replica = Canceller(residual, 0.0).add(rebuilder).replica
        if not is_real(replica):
            return None
        hz = (replica.carrier + replica.carrier_error()) * CHIP_RATE * (-1 if tuning.swapped else 1)
        parts = np.array_split(np.abs(replica.raw_taps[residual.sound]) ** 2, min(8, residual.sound.sum()))
        profiles = [part.mean(axis=(0, 1)) - np.median(part.mean(axis=0)) for part in parts]
        delay = sum(map(delay_between, profiles, profiles[1:]))
        ppm = 1e6 * delay / max((int(residual.sound.sum()) - len(parts[0])) * HOP, 1)
        tuning = tuning._replace(carrier_hz=tuning.carrier_hz + hz, ppm=tuning.ppm + ppm)
        if abs(delay) < 0.3 and abs(hz) < _SLOT_RATE / 4:
            break
    return tuning


def _turns(hz: float | np.ndarray, chips: np.ndarray) -> np.ndarray:
    return np.exp(-2j * np.pi * hz / CHIP_RATE * chips).astype(np.complex64)
