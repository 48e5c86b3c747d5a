"""Finds a transmitter's training in what the others have left."""

import math
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy import fft

from receiver.dsp.resampling import resample_complex, to_planes
from receiver.signals.cdma.sync.parameters import LARGEST_CARRIER_OFFSET
from receiver.signals.cdma.sync.significance import best_match
from receiver.signals.cdma.uplink.plan import LARGEST_TIME_SCALE, Plan
from receiver.signals.cdma.uplink.replica import Residual, unit

QUICK, DEEP, WIDE = range(3)
# The training symbols that each kind of search adds coherently.
_SYMBOLS = {QUICK: 64, DEEP: 256, WIDE: 32}
# Cycles over those symbols between frequency bins, and chips over them between time scales.
_BIN_CYCLES, _BIN_CHIPS = 0.7, 0.7
# Motion is looked for well past the limit, so that the receiver can say why it fails.
_SEARCHED_TIME_SCALE = 4 * LARGEST_TIME_SCALE
# The design rate of false alarms is one in so many symbol periods.
_SYMBOLS_PER_FALSE_ALARM = 1e9
_PEAKS, _PATHS = 3, 3
# A code must explain this share of what the training has gathered, or the signal is somebody else's.
_OWN_SHARE = 0.85


class Candidate(NamedTuple):
    """A frame whose first chip is centred on sample `position`, at delay 0 once it is verified.

    `frequency` is in cycles a symbol, and its chips are 1 + `stretch` nominal ones long. `energy` ranks it.
    """

    energy: float
    users: tuple[int, ...]
    position: float
    frequency: float
    stretch: float


class Search:
    """Correlates the frames that may start from sample `start` to `stop`, at two samples a chip."""

    def __init__(self, plan: Plan, residual: Residual, start: int, stop: int, kind: int) -> None:
        self._plan, self._kind, self._start = plan, kind, start
        self._symbols = min(len(plan.training), _SYMBOLS[kind])
        self._thinning, length = plan.per_chip // 2, 2 * self._symbols * plan.gain
        self._positions = (stop - start) // self._thinning
        # Overlapping blocks keep the transforms in the cache.
        self._size = fft.next_fast_len(
            min(max(4 * length, 4096), self._positions + length + length // 64 + 8)
        )
        self._hop = self._size - length - length // 64
        samples = residual.whitened(start, start + self._thinning * (self._positions + self._size))
        blocks = sliding_window_view(samples, self._thinning * self._size, axis=1)
        spectra = fft.fft(blocks[:, : stop - start : self._thinning * self._hop])
        signed = np.rint(fft.fftfreq(self._size) * self._size).astype(int)
        pulse = plan.pulse.response(np.arange(-plan.pulse.margin, plan.pulse.margin + 1.0))
        lags = np.arange(len(pulse)) - plan.pulse.margin
        matched = np.zeros(self._thinning * self._size)
        np.add.at(matched, lags, pulse)
        self._spectra = np.ascontiguousarray(
            spectra[..., signed] * fft.fft(matched).real[signed].astype("f4")
        )

    def candidates(self, users: tuple[int, ...], centres: list[float]) -> list[Candidate]:
        """The highest peaks that noise would rarely give, around these carriers in cycles a symbol."""
        plan, user = self._plan, _teacher(self._plan, users)
        chips = (
            plan.training[: self._symbols, user, None] * plan.chips(user, np.arange(self._symbols))
        ).ravel()
        if not chips.any():
            return []
        blocks, antennas = self._spectra.shape[1], len(self._spectra)
        heights, chosen = np.zeros((blocks, self._hop), np.float32), np.zeros((blocks, self._hop), np.int16)
        hypotheses, times = list(self._hypotheses(centres)), np.arange(len(chips))
        for index, (frequency, stretch) in enumerate(hypotheses):
            template = np.zeros(self._size, np.complex64)
            template[np.rint(2 * times * (1 + stretch)).astype(int)] = chips * unit(
                math.tau * frequency / plan.gain * times
            )
            outputs = fft.ifft(self._spectra * fft.fft(template).conj(), overwrite_x=True).view(np.float32)
            parts = np.einsum("jbn,jbn->bn", outputs, outputs)
            power = parts[:, : 2 * self._hop : 2] + parts[:, 1 : 2 * self._hop : 2]
            np.putmask(chosen, power > heights, index)
            np.maximum(heights, power, out=heights)
        floor = float(power.mean()) / antennas
        heights, found = heights.ravel()[: self._positions], list[Candidate]()
        # The sum over the antennas has a gamma law in noise, which passes this about once in 10^7.
        while len(found) < _PEAKS and heights[peak := int(heights.argmax())] > (14 + 2.2 * antennas) * floor:
            position = self._start + peak * self._thinning
            found.append(Candidate(float(heights[peak]), users, position, *hypotheses[chosen.flat[peak]]))
            heights[max(peak - 2 * (plan.gain + plan.span), 0) : peak + 2 * (plan.gain + plan.span)] = 0
        return found

    def _hypotheses(self, centres: list[float]) -> Iterator[tuple[float, float]]:
        plan, spacing = self._plan, _BIN_CYCLES / self._symbols
        side = math.ceil((1.0 if self._kind == WIDE else LARGEST_CARRIER_OFFSET) / spacing - 0.5)
        for centre in [0.0] if self._kind == WIDE else centres:
            yield from ((centre + spacing * step, 0.0) for step in range(-side, side + 1))
        if plan.tie:
            cycles = _cycles_per_stretch(plan)
            spacing = min(spacing / abs(cycles), _BIN_CHIPS / (self._symbols * plan.gain))
            side = math.ceil((_SEARCHED_TIME_SCALE if self._kind == WIDE else LARGEST_TIME_SCALE) / spacing)
            yield from ((cycles * spacing * step, spacing * step) for step in range(-side, side + 1))


def verified(plan: Plan, residual: Residual, candidate: Candidate) -> Candidate | None:
    """The candidate with its window around its paths and its carrier refined, if the training is there."""
    user, count = _teacher(plan, candidate.users), len(plan.training)
    training = plan.training[:, user].astype(np.complex64)
    chips = plan.chips(user, np.arange(count))
    # A peak may be a sidelobe of the code, so a symbol to each side is looked at too.
    reach = 2 * (plan.span + 2 + plan.gain * plan.has_short_codes)
    windows = _windows(plan, residual, candidate, reach)
    fingers = _fingers(windows, chips)
    # The carrier is refined on the strongest delays, from a spectrum of their products with the training.
    offsets = np.linspace(-1, 1, 2 * math.ceil(4 * count / min(count, _SYMBOLS[WIDE])) + 1)
    offsets *= _BIN_CYCLES / min(count, _SYMBOLS[WIDE])
    tones = unit(-math.tau * np.outer(offsets, np.arange(count))) * training.conj()
    lines = np.sum(np.abs(np.tensordot(tones, fingers, 1)) ** 2, axis=1)
    strongest = np.sort(lines, axis=1)[:, -2 * _PATHS :].sum(axis=1)
    line = int(strongest.argmax())
    powers = lines[line]
    paths, apart = [int(powers.argmax())], np.abs(np.arange(len(powers)) - powers.argmax())
    rest = powers * (apart <= 2 * plan.span)
    while len(paths) < _PATHS:
        rest[max(paths[-1] - 1, 0) : paths[-1] + 2] = 0
        paths.append(int(rest.argmax()))
    streams = fingers[:, :, paths].transpose(2, 1, 0)
    real, frequency = plan.link.modulation == "bpsk", offsets[line : line + 1]
    score = max(
        best_match(streams[:used].reshape(1, -1, count), training, frequency, real).score
        - (used - 1) * math.log(4 * plan.span)
        for used in {1, len(streams)}
    )
    hypotheses = 2 * plan.gain * count * (4 * abs(candidate.frequency) + 8 * LARGEST_CARRIER_OFFSET)
    if score < math.log(hypotheses * _SYMBOLS_PER_FALSE_ALARM):
        return None
    opening = _opening(powers, paths[0], plan.span)
    shift = 0.0
    if plan.has_short_codes:
        gathered = np.tensordot(tones[line], windows, 1)
        noise = np.mean(np.abs(windows) ** 2) * np.vdot(training, training).real
        share, shift = _best_alias(plan, gathered, float(noise), chips[0], opening, candidate.frequency)
        if shift:
            moved = candidate._replace(frequency=candidate.frequency + shift)
            return verified(plan, residual, moved) if shift * moved.frequency < 1.1 and share else None
        if share < _OWN_SHARE:
            return None
    offset, stretch = float(offsets[line]), candidate.stretch
    position = candidate.position + (opening - reach) * plan.per_chip / 2
    if stretch or (plan.tie and abs(candidate.frequency) < _BIN_CYCLES / count):
        stretch = (candidate.frequency + offset) / _cycles_per_stretch(plan)
        position -= (stretch - candidate.stretch) * count * plan.period / 2
    return Candidate(float(strongest[line]), candidate.users, position, candidate.frequency + offset, stretch)


def _teacher(plan: Plan, users: tuple[int, ...]) -> int:
    return max(users, key=lambda user: np.count_nonzero(plan.training[:, user]))


def _cycles_per_stretch(plan: Plan) -> float:
    """The carrier offset, in cycles a symbol, that motion gives for each unit by which it lengthens chips."""
    return -plan.period / (math.tau * plan.tie)


def _windows(plan: Plan, residual: Residual, candidate: Candidate, reach: int) -> np.ndarray:
    """(T, J, n): matched-filter outputs at half chips, from `reach` of them before each training symbol."""
    count = 2 * len(plan.training) * plan.gain + 2 * reach
    step = plan.per_chip / 2 * (1 + candidate.stretch)
    origin = candidate.position - reach * step
    base = math.floor(origin) - plan.pulse.margin - 1
    samples = residual.whitened(base, math.ceil(origin + count * step) + plan.pulse.margin + 2)
    samples *= unit(-math.tau * candidate.frequency / (2 * plan.gain * step) * np.arange(samples.shape[1]))
    halves = resample_complex(to_planes(samples.T), base, plan.pulse, origin, step, range(count))
    return sliding_window_view(halves, 2 * (plan.gain + reach), axis=1)[:, :: 2 * plan.gain].swapaxes(0, 1)


def _fingers(windows: np.ndarray, chips: np.ndarray) -> np.ndarray:
    """(T, J, delays): each window despread at every half chip, with (T or 1, N) chips."""
    size = fft.next_fast_len(windows.shape[2])
    spaced = np.zeros((len(chips), 1, size), np.complex64)
    spaced[:, 0, : 2 * chips.shape[1] : 2] = chips
    outputs = fft.ifft(fft.fft(windows, size) * fft.fft(spaced).conj(), overwrite_x=True)
    return outputs[..., : windows.shape[2] - 2 * chips.shape[1] + 1]


def _opening(powers: np.ndarray, strongest: int, span: int) -> float:
    """The half chip for delay 0: the middle of those whose span holds the paths that stand out."""
    excess = np.maximum(powers - max(4 * np.median(powers), 0.1 * powers[strongest]), 0) + 1e-30
    excess[strongest] += 1e-3 * powers[strongest]
    firsts = np.arange(strongest - 2 * span + 2, strongest + 1)
    held = np.array([excess[max(first - 1, 0) : first + 2 * span].sum() for first in firsts])
    return float(firsts[held >= 0.98 * held.max()].mean())


def _best_alias(
    plan: Plan, gathered: np.ndarray, noise: float, code: np.ndarray, opening: float, frequency: float
) -> tuple[float, float]:
    """The share of the (J, n) `gathered` training that the code explains, and any better alias.

    Symbols show a frequency only modulo the symbol rate, and show nothing of the code.
    """
    spaced, times = np.kron(code, [1, 0]), np.arange(gathered.shape[1])
    heights = [
        sum(
            np.abs(np.correlate(row * unit(-np.pi * alias / plan.gain * times), spaced)) ** 2
            for row in gathered
        )
        for alias in (0, -1, 1)
    ]
    peaks = [float(np.max(each)) for each in heights]
    if max(peaks) > 1.3 * peaks[0]:
        return 1.0, (0.0, -1.0, 1.0)[int(np.argmax(peaks))]
    first = max(math.floor(opening) - 2, 0)
    seen = gathered[:, first : first + 2 * (plan.gain + plan.span + 1)]
    shifts = np.array(
        [np.roll(np.pad(spaced, (0, 2 * plan.span + 2)), at) for at in range(2 * plan.span + 4)]
    )
    basis = np.linalg.qr(shifts.T[: seen.shape[1]])[0]
    inside = float(np.sum(np.abs(seen @ basis.conj()) ** 2))
    outside = (
        float(np.sum(np.abs(seen) ** 2)) - inside - 1.5 * noise * len(seen) * (len(basis) - basis.shape[1])
    )
    return inside / (inside + max(outside, 0) + 1e-30), 0.0
