"""The sizes and tables that the joint receiver works with, derived once from the link and the stream."""

import math
from functools import lru_cache
from typing import NamedTuple

import numpy as np

from receiver.dsp.resampling import LowPass, Pulse
from receiver.errors import InputError
from receiver.link.description import LinkDescription
from receiver.signals.cdma.sync.parameters import FEWEST_TRAINING_BITS, carrier_in_samples, sound_carrier
from receiver.stream import StreamInfo

# Instants are rounded to this share of a sample, which leaves errors about 45 dB down.
PHASES = 32
LARGEST_TIME_SCALE = 2000e-6
# A block adds to the latency, and each costs some hundreds of calls for every user.
_BLOCK_SECONDS = 0.2
# Chips of a pulse's tails that are kept on each side of the delay span.
_TAILS = {"rrc": 6, "rect": 3}
# Shapes whose share of a path is under this are left out of the basis.
_WEAKEST_SHAPE = 1e-4
# Limits on cost: a step solves over the antennas, and holds a waveform for each symbol.
MOST_ANTENNAS, MOST_SPAN = 32, 128


class Plan:
    """Lengths are in symbols unless named otherwise. Samples are the receiver's own, `per_chip` to a chip.

    A symbol's `window` of samples opens `lead` before the centre of its first chip at delay 0. The channel
    is measured once in each `cell`, and the noise once in each `chunk` of samples. A step takes a `block`,
    and the last `held` symbols stay open to revision. In sound, the signal comes `tie` samples earlier for
    each radian that its carrier gains, if the carrier's frequency is known.
    """

    def __init__(self, description: LinkDescription, info: StreamInfo) -> None:
        self.description, self.info = description, info
        self.link = link = description.link(info.channels)
        self.frame, self.gain, self.span = description.frame, link.gain, link.delay_span
        self.if_hz = carrier_in_samples(description, info)
        if info.channels > MOST_ANTENNAS or self.span > MOST_SPAN:
            raise InputError(
                f"users apart, long codes and pilots' codes need at most {MOST_ANTENNAS} antennas and a "
                f"delay_span of at most {MOST_SPAN}, not {info.channels} and {self.span}"
            )
        given = info.sample_rate / description.chip_rate
        wide = description.pulse == "rect" or description.rolloff > 0.6
        self.per_chip = 4 if wide and given > 2.5 else 2
        self.step = given / self.per_chip
        periods = 3 if self.step > 1.4 and not wide else 8
        self.low_pass = LowPass(max(self.step, 1), 4 * math.ceil(periods * max(self.step, 1) / 4), beta=5.0)
        self.period = self.per_chip * self.gain
        rolloff, tails = description.rolloff, _TAILS[description.pulse]
        self.pulse = Pulse("rect" if description.pulse == "rect" else "rrc", self.per_chip, rolloff, 8)
        self.lead = (tails + 1) * self.per_chip
        self.shape = (description.pulse, rolloff, self.per_chip, self.span)
        self.window = 8 * math.ceil((self.basis.table.shape[2] + self.per_chip * (self.gain - 1)) / 8)

        sound = sound_carrier(description, info)
        self.tie = self.per_chip * description.chip_rate / (math.tau * sound) if sound else 0.0
        self.in_sound, rate = sound is not None, description.symbol_rate
        self.cell = max(4, min(16 if rate < 8000 else 32, 2048 // self.gain))
        self.block = self.cell * min(max(round(_BLOCK_SECONDS * rate / self.cell), 12), 64)
        # Over a longer stretch the clock would slip, or the swell would bend the carrier.
        self.coherent = max(32, min(256, 16384 // self.gain))
        if self.in_sound:
            self.coherent = max(16, min(self.coherent, round(0.4 * rate)))
        self.training = self.frame.training[: self.coherent]
        self.margin = 2 * self.cell + 2 * math.ceil(self.window / self.period)
        self.held = 2 * len(self.training) + self.margin
        self.stride = max(self.cell, round(0.15 * rate)) if self.in_sound else 2 * self.block
        self.chunk = max(self.cell * self.period, 256 * info.channels, 1024)
        fewest = FEWEST_TRAINING_BITS // link.bits_per_symbol
        known = np.count_nonzero(self.training, axis=0)
        self.transmitters = [each for each in description.transmitters if known[list(each)].max() >= fewest]
        if not self.transmitters:
            raise InputError(
                f"finding the frame needs at least {fewest} training symbols of the "
                f"wanted user among the first {self.coherent}, but the link has {known[0]}"
            )
        self._scrambling = _scrambling(description)

    @property
    def basis(self) -> "Basis":
        return _basis(*self.shape)

    @property
    def has_short_codes(self) -> bool:
        return self._scrambling is None or self.gain % self._scrambling.shape[1] == 0

    def chips(self, user: int, symbols: np.ndarray) -> np.ndarray:
        """(n, N) complex64, of unit energy on average: the chips of these symbols. A short code has 1 row."""
        code = self.link.codes[user].astype(np.complex64)[None]
        if self._scrambling is None:
            return code
        row = self._scrambling[user % len(self._scrambling)]
        starts = (symbols[:1] * 0 if self.has_short_codes else symbols % self.frame.symbols) * self.gain
        return code * row.take(starts[:, None] + np.arange(self.gain), mode="wrap")

    def gram(self, users: tuple[int, ...]) -> np.ndarray:
        """(D, D): how the shapes of the basis overlap once these users' chips have spread them."""
        chips = np.concatenate([self.chips(user, np.arange(256)) for user in users])
        shapes = self.basis.table[0]
        size = self.per_chip * (self.gain + shapes.shape[1])
        power = np.tile(np.mean(np.abs(np.fft.fft(chips, size // self.per_chip)) ** 2, axis=0), self.per_chip)
        spectra = np.fft.fft(shapes, size)
        return (spectra * power) @ spectra.conj().T / size

    def source_sample(self, position: float) -> float:
        """Where a chip opens, given the receiver's sample at its centre."""
        return (position - self.per_chip / 2) * self.step + 0.5


def _scrambling(description: LinkDescription) -> np.ndarray | None:
    if (table := description.scrambling) is None:
        return None
    table = table.astype(np.complex128)
    return (table / np.sqrt(np.mean(np.abs(table) ** 2, axis=1, keepdims=True))).astype(np.complex64)


class Basis(NamedTuple):
    """D orthonormal shapes that span every pulse whose delay is within a chip of the delay span.

    A channel's *taps* are its (J, D) weights on them. `table` is (PHASES, D, samples): the shapes at each
    share of a sample's delay. `transposed` has the last two axes swapped, and D padded to whole vectors.
    `taps @ slope` is the change of taps for a sample more of delay. `taps @ pulses` are the outputs of a
    matched filter at the `delays`, which are in chips and an eighth apart.
    """

    table: np.ndarray
    transposed: np.ndarray
    slope: np.ndarray
    pulses: np.ndarray
    delays: np.ndarray


@lru_cache(maxsize=8)
def _basis(shape: str, rolloff: float, per_chip: int, span: int) -> Basis:
    tails = _TAILS[shape]
    length = 8 * math.ceil((span + 2 * tails + 1) * per_chip / 8)
    frequencies = np.fft.rfftfreq(4 * length, 1 / per_chip)
    if shape == "rect":
        spectrum = np.sinc(frequencies) * np.clip(10 * (1 - 2 * frequencies / per_chip) - 0.5, 0, 1)
    else:
        edge = np.clip((frequencies - (1 - rolloff) / 2) / max(rolloff, 0.02), 0, 1)
        spectrum = np.cos(np.pi / 2 * edge)

    def delayed(spectra: np.ndarray, chips: np.ndarray | float) -> np.ndarray:
        return np.fft.irfft(spectra * np.exp(-2j * np.pi * frequencies * chips))[..., :length]

    delays = np.arange(-8 * 3, 8 * (span + 2) + 1) / 8
    spectra = spectrum * np.exp(-2j * np.pi * frequencies * (delays[:, None] + tails + 1))
    spectra /= np.linalg.norm(delayed(spectra, 0), axis=1).max()
    inside = (delays >= -1) & (delays <= span)
    mixing, sizes, _ = np.linalg.svd(delayed(spectra[inside], 0), full_matrices=False)
    kept = sizes**2 > _WEAKEST_SHAPE * sizes[0] ** 2
    shapes = (mixing[:, kept] / sizes[kept]).T @ spectra[inside]
    table = np.array([delayed(shapes, phase / PHASES / per_chip) for phase in range(PHASES)], np.float32)
    slope = delayed(shapes * (-2j * np.pi * frequencies / per_chip), 0) @ table[0].T
    transposed = np.pad(table.transpose(0, 2, 1), ((0, 0), (0, 0), (0, -len(shapes) % 8)))
    pulses = table[0] @ delayed(spectra, 0).T
    return Basis(table, np.ascontiguousarray(transposed), slope.astype("c8"), pulses.astype("c8"), delays)
