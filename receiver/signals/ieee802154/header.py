"""Confirms a suspected preamble by finding the delimiter that ends it.

With R the covariance of the chip vectors around the suspect, and p their correlation with the header's
chips, the start and the carrier are those that maximise p^H R^-1 p.
The filter R^-1 p must then read the header.
"""

import math
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas

from receiver.dsp.hermitian import invert_factor
from receiver.kernels.compiling import kernel
from receiver.signals.ieee802154.baseband import chip_vectors
from receiver.signals.ieee802154.preambles import Preamble
from receiver.signals.ieee802154.standard import (
    CHIPS,
    CODES,
    HEADER,
    HEADER_SYMBOLS,
    LENGTH_MASK,
    MOST_SYMBOLS,
    PAYLOAD_START,
    PREAMBLE_SYMBOLS,
    SYMBOL_RATE,
)
from receiver.signals.ieee802154.tracking import despread_symbol

# A frame is sought from this many symbols before a suspect's `start`, which is just past its window's middle.
EARLIEST, _STARTS = 7, 9
SPAN = _STARTS - 1 + PAYLOAD_START
# A frame of this quality stands well over the noise, and is no chance match.
CLEAR = 0.8
# A carrier's bin is 7.8 kHz wide, and a preamble that fills half of the window may be a whole bin off.
_OFFSETS_HZ = np.linspace(-10e3, 10e3, 21)
_LOADING = 1e-5
_FEWEST_PREAMBLE_SYMBOLS = 6
# The header's score must pass its mean in noise by this many deviations.
_DEVIATIONS = 8.0
# The delimiter's share of the preamble's amplitude; and the length's lead over any other, in deviations.
_WEAKEST_DELIMITER, _SURE_LENGTH = 0.5, 5.0

_TURNS = np.exp(-2j * np.pi * np.outer(_OFFSETS_HZ, np.arange(HEADER_SYMBOLS)) / SYMBOL_RATE)
_CHIP_TIMES = (np.arange(PAYLOAD_START * CHIPS) - (CHIPS - 1) / 2) / CHIPS
_CHIP_TURNS = np.exp(-2j * np.pi * np.outer(_OFFSETS_HZ, _CHIP_TIMES) / SYMBOL_RATE)
_HEADER_CODES, _WHICH_CODE = np.unique(HEADER, return_inverse=True)
_DESPREADERS = CODES[_HEADER_CODES].astype(np.float32)


class Header(NamedTuple):
    """A frame that starts at sample `start`, and is `symbols` long at most.

    `gains`, (J,), is its amplitude on each antenna, and `power` their sum of squares.
    `quality` is the share of the filter's output that is header. `mirrored` and `score` are its suspect's.
    """

    start: float
    carrier_hz: float
    symbols: int
    gains: np.ndarray
    power: float
    quality: float
    mirrored: bool = False
    score: float = 0.0


def confirm(suspect: Preamble, samples: np.ndarray, base: int, sample_rate: float) -> Header | None:
    """`samples` is (J, n), and begins at sample `base`."""
    period, mirrored = sample_rate / SYMBOL_RATE, suspect.mirrored
    opening = suspect.start - EARLIEST * period
    vectors = chip_vectors(samples, base, sample_rate, opening, suspect.carrier_hz, SPAN * CHIPS, mirrored)
    covariance = blas.cherk(1.0, vectors.T, lower=1).astype(np.complex128, order="C")
    gains, weights = np.empty(len(samples), np.complex128), np.empty(len(covariance), np.complex128)
    place, step, offset_hz = _fit(vectors, covariance, weights, gains)
    if place < 0:
        return None
    quality, symbols = _read(vectors[place * CHIPS :], weights, _CHIP_TURNS[step])
    if not quality:
        return None
    return Header(
        start=opening + place * period,
        carrier_hz=suspect.carrier_hz + (-offset_hz if mirrored else offset_hz),
        symbols=symbols,
        gains=gains.conj() if mirrored else gains,
        power=float(np.vdot(gains, gains).real) + 1e-100,
        quality=quality,
        mirrored=mirrored,
        score=suspect.score,
    )


@kernel
def _fit(
    vectors: np.ndarray, covariance: np.ndarray, weights: np.ndarray, gains: np.ndarray
) -> tuple[int, int, float]:
    """The best start in symbols, or -1 if none stands out; its carrier's step, and that carrier in Hz.

    `covariance` holds R in its lower triangle. Fills the (L,) conjugate `weights` and the (J,) `gains`.
    """
    length, loading = len(covariance), 1e-60
    for i in range(length):
        loading += _LOADING / length * covariance[i, i].real
    for i in range(length):
        covariance[i, i] += loading
    whitener = np.zeros((length, length), np.complex128)
    invert_factor(covariance, whitener)
    despread = np.zeros((SPAN, len(_DESPREADERS), length), np.complex64)
    whitened = np.empty((SPAN, len(_DESPREADERS), length), np.complex128)
    parts, sums = vectors.view(np.float32), despread.view(np.float32)
    for s in range(SPAN):
        for code in range(len(_DESPREADERS)):
            for k in range(CHIPS):
                for i in range(np.uint64(2 * length)):
                    sums[s, code, i] += _DESPREADERS[code, k] * parts[s * CHIPS + k, i]
            for i in range(length):
                value = 0j
                for j in range(i + 1):
                    value += whitener[i, j] * despread[s, code, j]
                whitened[s, code, i] = value
    scores, place, step = np.zeros((_STARTS, len(_OFFSETS_HZ))), 0, 0
    for start in range(_STARTS):
        # The score is a sum over pairs of symbols, and each lag turns alike.
        for lag in range(HEADER_SYMBOLS):
            product = 0j
            for s in range(lag, HEADER_SYMBOLS):
                for i in range(length):
                    earlier = whitened[start + s - lag, _WHICH_CODE[s - lag], i]
                    product += whitened[start + s, _WHICH_CODE[s], i] * earlier.conjugate()
            for offset in range(len(_OFFSETS_HZ)):
                scores[start, offset] += (2 if lag else 1) * (product * _TURNS[offset, lag]).real
        for offset in range(len(_OFFSETS_HZ)):
            if scores[start, offset] > scores[place, step]:
                place, step = start, offset
    top, vertex = scores[place, step], 0.0
    if not top * SPAN / HEADER_SYMBOLS > length + _DEVIATIONS * math.sqrt(length):
        return -1, 0, 0.0
    if 0 < step < len(_OFFSETS_HZ) - 1:
        before, after = scores[place, step - 1], scores[place, step + 1]
        vertex = 0.5 * (after - before) / max(2 * top - before - after, 1e-300)
    taps = length // len(gains)
    for i in range(length):
        weights[i], white, plain = 0, 0j, 0j
        for s in range(HEADER_SYMBOLS):
            white += _TURNS[step, s] * whitened[place + s, _WHICH_CODE[s], i]
            plain += _TURNS[step, s] * despread[place + s, _WHICH_CODE[s], i]
        for j in range(i + 1):
            weights[j] += white.conjugate() * whitener[i, j]
        if i % taps == taps // 2:
            gains[i // taps] = plain * (1 / (HEADER_SYMBOLS * CHIPS))
    return place, step, _OFFSETS_HZ[step] + vertex * (_OFFSETS_HZ[1] - _OFFSETS_HZ[0])


@kernel
def _read(vectors: np.ndarray, weights: np.ndarray, turns: np.ndarray) -> tuple[float, int]:
    """The header's quality, or 0 if the filter does not read one, and the most symbols of its frame.

    Those are exact if the length is beyond doubt. Otherwise the detector gets room for the longest frame.
    """
    chips = np.empty(CHIPS)
    preamble = delimiter = header_energy = 0.0
    heard, length, is_sure = 0, 0, True
    for s in range(PAYLOAD_START):
        energy = 0.0
        for k in range(CHIPS):
            value = 0j
            for i in range(len(weights)):
                value += vectors[s * CHIPS + k, i] * weights[i]
            chips[k] = (value * turns[s * CHIPS + k]).real
            energy += chips[k] * chips[k]
        symbol, best, second = despread_symbol(chips)
        if s >= HEADER_SYMBOLS:
            length += symbol << 4 * (s - HEADER_SYMBOLS)
            is_sure &= (best - second) ** 2 > _SURE_LENGTH**2 * (energy - best**2 / CHIPS)
            continue
        header_energy += energy
        is_right = symbol == HEADER[s] and best > 0
        if s >= PREAMBLE_SYMBOLS and not is_right:
            return 0.0, 0
        if s >= PREAMBLE_SYMBOLS:
            delimiter += best
        elif is_right:
            preamble, heard = preamble + best, heard + 1
    if heard < _FEWEST_PREAMBLE_SYMBOLS or delimiter / 2 < _WEAKEST_DELIMITER * preamble / heard:
        return 0.0, 0
    quality = (preamble + delimiter) ** 2 / header_energy / (HEADER_SYMBOLS * CHIPS)
    return quality, PAYLOAD_START + 2 * (length & LENGTH_MASK) if is_sure else MOST_SYMBOLS
