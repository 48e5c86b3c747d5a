"""Two ways to find cells in samples at two a chip, of which the first lies at chip 0.

The synchronisation code gives slot timings cheaply, at any Doppler, and one product then names the cell.
The pilots are ten times as strong, but there are 512 of them to try, and they need the carrier within 10 Hz.
"""

from collections.abc import Iterable
from functools import cache
from typing import NamedTuple

import numpy as np
from scipy import fft, special

from receiver.kernels.compiling import kernel
from receiver.signals.umts.standard import (
    FRAME_CHIPS,
    FRAME_SLOTS,
    PRIMARY_CODES,
    SLOT_CHIPS,
    SYMBOL_CHIPS,
    scrambling_chips,
    synchronisation_codes,
)

PIECE_CHIPS, PIECES = 16, 16
_FOLDED_FRAMES = 4
_NAMING_SLOTS = 4 * FRAME_SLOTS
# Chances that noise passes one search.
_FALSE_TIMING, _FALSE_CELL = 0.03, 1e-5
_CODES_AT_ONCE = 16


class Candidate(NamedTuple):
    """A frame of this primary code begins at about that chip. `strength` ranks those of one search."""

    code: int
    frame_start: int
    strength: float


def slot_timings(samples: np.ndarray, most: int) -> list[int]:
    """Samples, under 5120, at which the primary synchronisation code recurs: the strongest first."""
    slots = (samples.shape[1] - 2 * SYMBOL_CHIPS) // (2 * SLOT_CHIPS)
    powers = np.zeros(2 * SLOT_CHIPS, np.float32)
    code = synchronisation_codes()[0]
    for row in samples:
        _add_code_powers(row.view(np.float32), code[:PIECE_CHIPS], code[::PIECE_CHIPS].copy(), slots, powers)
    threshold = _threshold(powers, _FALSE_TIMING)
    timings: list[int] = []
    while len(timings) < most and powers.max() > threshold:
        timings.append(int(powers.argmax()))
        powers[np.arange(timings[-1] - 3, timings[-1] + 4) % len(powers)] = 0
    return timings


def cut_slots(samples: np.ndarray, timing: float, ppm: float = 0.0) -> np.ndarray:
    """(antennas, slots, 2560): the chips of the first slots that begin at sample `timing`."""
    period = 2 * SLOT_CHIPS * (1 + ppm * 1e-6)
    starts = np.rint(timing + period * np.arange(_NAMING_SLOTS)).astype(int).clip(0)
    starts = starts[starts + 2 * SLOT_CHIPS <= samples.shape[1]]
    return np.stack([samples[:, start : start + 2 * SLOT_CHIPS : 2] for start in starts], axis=1)


def name_cell(slots: np.ndarray, timing: int) -> Candidate | None:
    """The cell whose frames open at one in fifteen of these `cut_slots`, if there is one."""
    count = slots.shape[1]
    count -= count % FRAME_SLOTS if count > FRAME_SLOTS else 0
    powers = np.abs(slots[:, :count].reshape(-1, SLOT_CHIPS) @ _first_slots()) ** 2
    powers /= powers.mean(axis=1, keepdims=True) + 1e-30
    sums = powers.reshape(-1, min(count, FRAME_SLOTS), PRIMARY_CODES).sum(axis=0)
    threshold = _threshold(sums, _FALSE_CELL / 10)
    slot, code = np.unravel_index(sums.argmax(), sums.shape)
    found = Candidate(int(code), timing // 2 + int(slot) * SLOT_CHIPS, float(sums.max() / threshold))
    return found if found.strength > 1 else None


def find_pilots(samples: np.ndarray, codes: Iterable[int], shift: int = 0) -> list[Candidate]:
    """Those of `codes` that stand out at any timing, in the sum of the first frames.

    Chips are added in pairs, from sample `shift` on, which halves the work and costs 3 to 6 dB.
    """
    frames = min(max(samples.shape[1] // (2 * FRAME_CHIPS), 1), _FOLDED_FRAMES)
    given = samples[:, : 2 * frames * FRAME_CHIPS]
    given = np.pad(given, ((0, 0), (0, 2 * frames * FRAME_CHIPS - given.shape[1])))
    folded = given.reshape(len(given), frames, -1).sum(axis=1)
    chips = np.roll(folded, -shift, axis=1)[:, ::2]
    spectra = fft.fft(chips[:, ::2] + chips[:, 1::2]).conj()
    codes, peaks, places = list(codes), list[float](), list[int]()
    for first in range(0, len(codes), _CODES_AT_ONCE):
        pairs = np.stack([_paired_pilot(code) for code in codes[first : first + _CODES_AT_ONCE]])
        pilots, powers = fft.fft(pairs, overwrite_x=True), np.zeros(pairs.shape, np.float32)
        for spectrum in spectra:
            powers += np.abs(fft.fft(pilots * spectrum, overwrite_x=True)) ** 2
        places += powers.argmax(axis=1).tolist()
        peaks += powers.max(axis=1).tolist()
    # Most codes are absent, and their peaks show the level of the others' cross-correlations too.
    lags, antennas = FRAME_CHIPS // 2, len(samples)
    typical, rare = special.gammainccinv(antennas, np.array([np.log(2), _FALSE_CELL / 16]) / lags)
    threshold = np.median(peaks) * rare / typical + 1e-30
    found = [
        _at_its_best(folded, code, 4 * place + shift)
        for code, place, peak in zip(codes, places, peaks, strict=True)
        if peak > threshold
    ]
    return sorted(found, key=lambda each: -each.strength)


def _threshold(powers: np.ndarray, chance: float) -> float:
    """What the largest of these sums of powers passes by that chance, if nearly all are noise.

    Pilots repeat every frame, so their cross-correlations do not average away as noise does. The number of
    independent terms is therefore taken from the sums' own upper tail.
    """
    middle, high = np.quantile(powers, [0.5, 0.99])
    terms = np.geomspace(1, 4096, 49)
    medians = special.gammainccinv(terms, 0.5)
    fitting = np.interp(-high / (middle + 1e-30), -special.gammainccinv(terms, 0.01) / medians, terms)
    ratio = special.gammainccinv(fitting, chance / powers.size) / special.gammainccinv(fitting, 0.5)
    return float(middle * ratio) + 1e-30


def _at_its_best(folded: np.ndarray, code: int, sample: int) -> Candidate:
    """Pairs of chips favour some timings, so the cells are ranked by their whole pilots."""
    near, pilot = range(sample - 3, sample + 4), scrambling_chips(code, FRAME_CHIPS).conj()
    twice = np.concatenate([folded, folded], axis=1)
    starts = [start % folded.shape[1] for start in near]
    powers = [np.sum(np.abs(twice[:, start::2][:, :FRAME_CHIPS] @ pilot) ** 2) for start in starts]
    return Candidate(code, starts[np.argmax(powers)] // 2, float(max(powers)))


def _paired_pilot(code: int) -> np.ndarray:
    chips = scrambling_chips(code, FRAME_CHIPS)
    return chips[::2] + chips[1::2]


@cache
def _first_slots() -> np.ndarray:
    return np.stack([scrambling_chips(code, SLOT_CHIPS).conj() for code in range(PRIMARY_CODES)]).T


@kernel
def _add_code_powers(
    parts: np.ndarray, inner: np.ndarray, outer: np.ndarray, slots: int, powers: np.ndarray
) -> None:
    """The code is a Kronecker product, so two filters of 16 taps make its 256. A chip is four floats."""
    size = 4 * SLOT_CHIPS
    pieces, whole = np.empty(size + 4 * PIECE_CHIPS * (PIECES - 1), np.float32), np.empty(size, np.float32)
    for slot in range(slots):
        _filter(parts[slot * size :], inner, 4, pieces)
        _filter(pieces, outer, 4 * PIECE_CHIPS, whole)
        for i in range(len(powers)):
            powers[i] += whole[2 * i] * whole[2 * i] + whole[2 * i + 1] * whole[2 * i + 1]


@kernel
def _filter(values: np.ndarray, taps: np.ndarray, spacing: int, out: np.ndarray) -> None:
    for i in range(len(out)):
        out[i] = 0
    for tap in range(0, len(taps), 4):
        a, b, c, d = taps[tap], taps[tap + 1], taps[tap + 2], taps[tap + 3]
        p, q = values[tap * spacing :], values[(tap + 1) * spacing :]
        r, s = values[(tap + 2) * spacing :], values[(tap + 3) * spacing :]
        for i in range(len(out)):
            out[i] += a * p[i] + b * q[i] + c * r[i] + d * s[i]
