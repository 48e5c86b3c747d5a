"""Confirms a suspected preamble by finding the delimiter that ends it.

With R the covariance of the chip vectors around the suspect, and p their correlation with the header's
chips, the start and the carrier are those that maximise p^H R^-1 p.
The filter R^-1 p must then read the header.
"""

from statistics import fmean
from typing import NamedTuple

import numpy as np
from scipy.linalg import blas, lapack

from receiver.signals.ieee802154.baseband import chip_vectors, taps_for
from receiver.signals.ieee802154.preambles import Preamble
from receiver.signals.ieee802154.standard import (
    CHIPS,
    CODES,
    HEADER,
    HEADER_CHIPS,
    HEADER_SYMBOLS,
    LENGTH_MASK,
    MOST_SYMBOLS,
    PAYLOAD_START,
    PREAMBLE_SYMBOLS,
    SYMBOL_RATE,
)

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
_SYMBOLS = HEADER.tolist()
_PLACES = np.arange(_STARTS)[:, None] + np.arange(HEADER_SYMBOLS)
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
    period = sample_rate / SYMBOL_RATE
    opening = suspect.start - EARLIEST * period
    vectors = chip_vectors(
        samples, base, sample_rate, opening, suspect.carrier_hz, SPAN * CHIPS, suspect.mirrored
    )
    length = vectors.shape[1]
    covariance = blas.cherk(1.0, vectors.T, lower=1).astype(np.complex128)
    covariance.flat[:: length + 1] += _LOADING * covariance.trace().real / length + 1e-60
    whitener = lapack.ztrtri(lapack.zpotrf(covariance, lower=1)[0], lower=1)[0]
    despread = (_DESPREADERS @ vectors.view(np.float32).reshape(SPAN, CHIPS, -1)).view(np.complex64)
    whitened = (despread.reshape(-1, length) @ whitener.T).reshape(despread.shape)
    sums = _TURNS @ whitened[_PLACES, _WHICH_CODE]
    scores = np.einsum("ijk,ijk->ij", sums.view(np.float64), sums.view(np.float64))
    place, step = divmod(int(scores.argmax()), len(_OFFSETS_HZ))
    if not scores[place, step] * SPAN / HEADER_SYMBOLS > length + _DEVIATIONS * length**0.5:
        return None

    offset_hz = _OFFSETS_HZ[step] + _vertex(scores[place], step) * (_OFFSETS_HZ[1] - _OFFSETS_HZ[0])
    weights = (sums[place, step].conj() @ whitener).astype(np.complex64)
    filtered = vectors[place * CHIPS : (place + PAYLOAD_START) * CHIPS] @ weights
    chips = (filtered * _CHIP_TURNS[step]).real.reshape(-1, CHIPS).copy()
    matches, energies = (chips @ CODES.T).tolist(), np.einsum("ij,ij->i", chips, chips).tolist()
    heard = [
        row[symbol] if row[symbol] == max(row) else 0.0
        for row, symbol in zip(matches, _SYMBOLS, strict=False)
    ]
    preamble, delimiter = (
        [height for height in heard[:PREAMBLE_SYMBOLS] if height > 0],
        heard[PREAMBLE_SYMBOLS:],
    )
    if len(preamble) < _FEWEST_PREAMBLE_SYMBOLS or min(delimiter) <= 0:
        return None
    if fmean(delimiter) < _WEAKEST_DELIMITER * fmean(preamble):
        return None

    taps = taps_for(len(samples))
    gains = _TURNS[step] @ despread[_PLACES[place], _WHICH_CODE, taps // 2 :: taps] / len(HEADER_CHIPS)
    return Header(
        start=opening + place * period,
        carrier_hz=suspect.carrier_hz + float(-offset_hz if suspect.mirrored else offset_hz),
        symbols=_most_symbols(matches[HEADER_SYMBOLS:], energies[HEADER_SYMBOLS:]),
        gains=gains.conj() if suspect.mirrored else gains,
        power=float(np.vdot(gains, gains).real) + 1e-100,
        quality=sum(heard) ** 2 / sum(energies[:HEADER_SYMBOLS]) / len(HEADER_CHIPS),
        mirrored=suspect.mirrored,
        score=suspect.score,
    )


def _vertex(values: np.ndarray, peak: int) -> float:
    """How far the top of a parabola through three values lies from the middle one."""
    if not 0 < peak < len(values) - 1:
        return 0.0
    before, top, after = values[peak - 1 : peak + 2].tolist()
    return 0.5 * (after - before) / max(2 * top - before - after, 1e-300)


def _most_symbols(matches: list[list[float]], energies: list[float]) -> int:
    """The frame's symbols if its length is beyond doubt. Otherwise the detector gets room for the longest."""
    length = 0
    for worth, row, energy in zip((1, 16), matches, energies, strict=True):
        second, best = sorted(row)[-2:]
        if (best - second) ** 2 <= _SURE_LENGTH**2 * (energy - best**2 / CHIPS):
            return MOST_SYMBOLS
        length += worth * row.index(best)
    return PAYLOAD_START + 2 * (length & LENGTH_MASK)
