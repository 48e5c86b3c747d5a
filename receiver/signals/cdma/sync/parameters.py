"""The sizes that the synchroniser works with, all derived once from the link and the stream."""

import math
from dataclasses import replace

import numpy as np

from receiver.dsp.resampling import Pulse
from receiver.errors import InputError
from receiver.limits import MAX_VECTOR_LENGTH
from receiver.link.description import LinkDescription
from receiver.stream import StreamInfo

# Cycles a symbol that the fine search covers: 2 % of the symbol rate, and a tenth to spare.
LARGEST_CARRIER_OFFSET = 0.022
# Two crystals of 25 ppm each, and 20 ppm to spare.
LARGEST_CLOCK_OFFSET = 70e-6
# Random data spells a shorter training too often to tell the two apart.
FEWEST_TRAINING_BITS = 16
MOST_SAMPLES_PER_CHIP = 4096
# Limits on cost. Longer vectors are despread before any covariance is formed, since solving is cubic.
LONGEST_ESTIMATION_VECTOR = 320
_MOST_ESTIMATION_ANTENNAS = 16
_MOST_USERS_CONSULTED = 16
_MOST_HELD_BYTES = 40 << 20
_PEAKS_REFINED = 2
# Neighbouring delays may put one burst's peak at this many symbols.
_PEAKS_PER_BURST = 3
# A whitener nulls an interferer whose paths spread over as many chips as its order. That is taken to be
# the link's own spread, within these empirical bounds, and with so many taps at most on all antennas.
_WHITENING_ORDER, _MOST_WHITENING_TAPS = (6, 16), 64
# Empirical: past this, two more chips a window slow a detector's start by more than they bring.
_TAPS_PER_TRAINING_SYMBOL = 0.6
# The chips over which a clock that is 60 ppm off slips by one chip.
SLIP_CHIPS = 16384
# A least-squares filter comes within 2 dB of the best one after three symbols for each tap.
_SYMBOLS_PER_TAP = 3
# A training of two equal halves has an autocorrelation sidelobe of 0.5.
_REPEATING_SIDELOBE = 0.45
# Empirical (fewest, most) symbols. The fewest keep estimates usable with long codes, and the most
# bound latency and the change of a fading channel with short ones.
_TRAINING_USED = (32, 256)
_SEGMENT = (96, 768)
_PULL_IN = (128, 1280)
_BLOCK = (32, 128)
_MOST_STEADY_BLOCK = 256
_HOLD = (4096, 8192)
# On a slow channel, blocks grow by up to this factor if they then last no longer than this.
_LONG_BLOCK_FACTOR, _LONG_BLOCK_SECONDS = 4, 0.004
# A search combines this many frames, so as many are held for it.
FRAMES_COMBINED = 3
# Samples a chip that decimation leaves at least. A rect pulse keeps 97 % of its energy within three
# times the chip rate; an rrc pulse needs 1 + rolloff, and room for the decimator's transition band.
_FEWEST_SAMPLES_PER_CHIP = {"rect": 6, "rrc": 2.5}
# Below this many samples a chip, there is no room for a matched filter's excess bandwidth.
_CRITICALLY_SAMPLED = 1.05
# The tails of an rrc pulse lengthen as its rolloff falls, so below this one twice as much is kept.
_SHARP_ROLLOFF, _PULSE_REACH = 0.15, 8
# A link within these is taken to be in sound.
_HIGHEST_SOUND_HZ, _FASTEST_SOUND_CHIPS, _FASTEST_CHIPS_WITHOUT_CARRIER = 1e6, 200e3, 10e3


class SyncParameters:
    """Lengths are in symbols unless named otherwise. Positions everywhere are in nominal chips.

    Where the training is long enough, `link` has `guard_chips` on each side of the described delay
    span, for the tails of fractional delays. `antennas` is how many antennas the estimates use, and
    `dimension` the length of their vectors. The search takes a `segment` at a time, the signal is then
    measured over `pull_in`, and the loops are updated once a `block`, or a `steady_block` in firm lock.
    A fast link on a slow channel goes by `long_block`, and they learn from the end of each.
    They average over `memory`. Up to `hold` symbols are kept back while the signal is in doubt.
    Of each correlation in a segment, the highest `peaks` get the exact test.
    Bursts are whitened in time too, which lengthens the span by the `whitening_order`.
    """

    def __init__(self, description: LinkDescription, info: StreamInfo) -> None:
        described = description.link(info.channels)
        affordable = min(MAX_VECTOR_LENGTH, _TAPS_PER_TRAINING_SYMBOL * len(description.frame.training))
        self.guard_chips = int(info.channels * (described.window + 2) <= affordable)
        self.whitening_order = 0
        if description.bursts:
            room = MAX_VECTOR_LENGTH // info.channels - described.window
            self.guard_chips = int(room >= 2)
            affordable = min(_MOST_WHITENING_TAPS // info.channels - 1, room - 2)
            self.whitening_order = max(0, min(_fit(described.delay_span, *_WHITENING_ORDER), affordable))
        self.span = described.delay_span + 2 * self.guard_chips + self.whitening_order
        self.link = replace(described, delay_span=self.span)
        self.frame = description.frame
        self.gain = gain = self.link.gain
        self.samples_per_chip = info.sample_rate / description.chip_rate
        self.symbol_rate, self.source_step = description.symbol_rate, info.source_step
        self.if_hz = carrier_in_samples(description, info)
        self.if_cycles = self.if_hz / info.sample_rate
        self.decimation, self.pulse = _filters(description, self.samples_per_chip)

        self.antennas = min(
            info.channels, _MOST_ESTIMATION_ANTENNAS, max(2, LONGEST_ESTIMATION_VECTOR // self.span)
        )
        self.despreads = self.antennas * self.link.window > LONGEST_ESTIMATION_VECTOR
        self.dimension = self.antennas * (self.span if self.despreads else self.link.window)

        # The clock may slip by about a chip over a stretch that is summed coherently.
        self.training = self.frame.training[: _fit(2 * SLIP_CHIPS // gain, *_TRAINING_USED)].astype(
            np.complex128
        )
        known = np.count_nonzero(self.training, axis=0)
        considered = max(len(self.training), _TRAINING_USED[0])
        fewest = FEWEST_TRAINING_BITS // self.link.bits_per_symbol
        if known[0] < fewest:
            raise InputError(
                f"finding the frame needs at least {fewest} training symbols of the "
                f"wanted user among the first {considered}, but the link has {known[0]}"
            )
        self.users = np.flatnonzero(known >= fewest)[:_MOST_USERS_CONSULTED].tolist()
        echoes = np.abs(np.correlate(self.training[:, 0], self.training[:, 0], "full"))[
            len(self.training) - 1 :
        ]
        self.training_repeats = bool(echoes[1:].max() > _REPEATING_SIDELOBE * echoes[0])

        self.uses_capon = not (self.despreads or description.bursts)
        learning = _SYMBOLS_PER_TAP * self.dimension * self.uses_capon
        self.segment = max(_fit(4 * SLIP_CHIPS // gain, *_SEGMENT), learning)
        self.pull_in = max(
            _fit(4 * SLIP_CHIPS // gain, *_PULL_IN), (_SYMBOLS_PER_TAP + 1) * self.dimension, self.segment
        )
        self.block = _fit(SLIP_CHIPS // gain, *_BLOCK)
        self.steady_block = _fit(SLIP_CHIPS // 2 // gain, self.block, _MOST_STEADY_BLOCK)
        quick = int(_LONG_BLOCK_SECONDS * self.symbol_rate)
        self.long_block = _fit(quick, self.steady_block, _LONG_BLOCK_FACTOR * self.steady_block)
        self.memory = _SYMBOLS_PER_TAP * max(self.block, self.dimension)
        self.peaks = _PEAKS_REFINED
        if description.bursts:
            self.peaks = _PEAKS_PER_BURST * (
                math.ceil((self.segment - len(self.training)) / self.frame.symbols) + 1
            )
        symbol_bytes = 8 * info.channels * gain * self.pulse.width
        self.hold = min(
            _fit(FRAMES_COMBINED * self.frame.symbols, *_HOLD), int(_MOST_HELD_BYTES / symbol_bytes)
        )

    @property
    def reach(self) -> int:
        """Chips on each side of the window in which paths are looked for."""
        return self.span // 2 + 2

    @property
    def burst_slack(self) -> int:
        """Chips beyond each end of a burst that are read while it is measured."""
        return 4 * (self.gain + self.span) + math.ceil(LARGEST_CLOCK_OFFSET * self.frame.symbols * self.gain)


def _fit(value: int, lowest: int, highest: int) -> int:
    return max(lowest, min(value, highest))


def carrier_in_samples(description: LinkDescription, info: StreamInfo) -> float:
    """Where the carrier sits in the samples, in Hz. A stream that cannot hold the link is refused."""
    if_hz = _if_hz(description, info)
    _check_stream(description, replace(info, if_hz=if_hz), info.sample_rate / description.chip_rate)
    return if_hz


def sound_carrier(description: LinkDescription, info: StreamInfo) -> float | None:
    """The carrier in Hz, if the link may be in sound: 0 if it is not known, and negative if it lies so."""
    carrier = description.carrier_hz or info.centre_hz or info.if_hz
    if abs(carrier) < description.chip_rate / 2:
        return 0.0 if description.chip_rate <= _FASTEST_CHIPS_WITHOUT_CARRIER else None
    return (
        carrier
        if description.chip_rate <= _FASTEST_SOUND_CHIPS and abs(carrier) <= _HIGHEST_SOUND_HZ
        else None
    )


def _if_hz(description: LinkDescription, info: StreamInfo) -> float:
    """Where the carrier sits in the samples. The source's centre frequency sits at its `if_hz`."""
    if not description.carrier_hz or not info.centre_hz:
        return info.if_hz
    offset = description.carrier_hz - info.centre_hz
    if abs(offset) >= info.sample_rate / 2:
        raise InputError(
            f"the link's carrier_hz ({description.carrier_hz:,.0f}) is outside the source's band, which is "
            f"{info.sample_rate:,.0f} Hz wide around {info.centre_hz:,.0f} Hz; correct it or leave it out"
            ", or give the radio's true tuning as --centre-hz"
        )
    return info.if_hz + offset


def _check_stream(description: LinkDescription, info: StreamInfo, samples_per_chip: float) -> None:
    if not 0.999 <= samples_per_chip <= MOST_SAMPLES_PER_CHIP:
        raise InputError(
            f"the sample rate ({info.sample_rate:g} Hz) must be between 1 and {MOST_SAMPLES_PER_CHIP} times "
            f"the chip rate ({description.chip_rate:g}); check --sample-rate and the link's chip_rate"
        )
    if info.real and not info.if_hz and description.modulation != "bpsk":
        raise InputError("real samples can hold QPSK only on a carrier; give its frequency with --if-hz")


def _filters(description: LinkDescription, samples_per_chip: float) -> tuple[int, Pulse]:
    """The whole factor by which to decimate, and the matched filter at the rate that is left."""
    decimation = max(1, math.floor(samples_per_chip / _FEWEST_SAMPLES_PER_CHIP[description.pulse]))
    width = samples_per_chip / decimation
    if width < _CRITICALLY_SAMPLED:
        # The radio's own filter has done the matching; only interpolation is left.
        return 1, Pulse("rrc", 1.0, 0.0, 2 * _PULSE_REACH)
    if description.pulse == "rect":
        return decimation, Pulse("rect", width)
    reach = _PULSE_REACH * (1 if description.rolloff > _SHARP_ROLLOFF else 2)
    return decimation, Pulse("rrc", width, description.rolloff, reach)
