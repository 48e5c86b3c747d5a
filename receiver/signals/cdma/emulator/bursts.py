"""Burst traffic: frames at random times, each from a radio of its own, under strangers who never pause.

Time is divided into slots of `frame_symbols + burst_gap` symbols, and burst k starts at a random instant
in the first `burst_gap` of slot k. Samples are made in blocks on a fixed grid, each from the seed and its
index alone, so the stream is the same however it is cut.
"""

import math
from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from receiver.dsp.oscillator import phasors
from receiver.dsp.resampling import resample_complex, to_planes
from receiver.link.codes import seeded_generator
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.channel import Channel, draw_channel
from receiver.signals.cdma.emulator.impairments import chip_pulse
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.traffic import Traffic, draw_traffic, sent_labels

_BLOCK_VALUES = 1 << 16
# A stranger's clock is anywhere within this share of ours, and its carrier within this many symbol rates.
_STRANGER_CLOCK, _STRANGER_CARRIER = 1e-3, 1.0
# Streams of random numbers, after those of the channel and the traffic. Each draw takes the next of its kind.
_BURSTS, _STRANGERS, _NOISE, _DC = range(5, 9)
_KINDS = 4


class Transmission(NamedTuple):
    """`symbols` symbols of `traffic`, from its `first` on. A stranger's are endless.

    They begin `start` nominal chips into the stream, with chips `step` nominal ones apart.
    `carrier` is the offset in cycles a symbol, and starts at the phase `turns`. `user` marks one user's own.
    """

    channel: Channel
    traffic: Traffic
    first: int
    symbols: float
    start: float
    step: float
    carrier: float
    drift: float = 0.0
    turns: float = 0.0
    user: int | None = None


class BurstTraffic:
    """`channel` gives the codes, the noise and the jammer. Paths and powers are drawn for each burst."""

    def __init__(self, scenario: Scenario, seed: int, channel: Channel) -> None:
        self.slot = scenario.frame_symbols + scenario.burst_gap
        self._scenario, self._seed, self._channel = scenario, seed, channel
        self._traffic = draw_traffic(scenario, seed)
        self._strangers = [self._stranger(number) for number in range(scenario.strangers)]
        self._block_samples = _BLOCK_VALUES // scenario.antennas
        self._latest = (-1, np.zeros((0, scenario.antennas), np.complex64))

    def burst(self, number: int) -> Transmission:
        """The truth about a burst."""
        scenario, random = self._scenario, self._random(_BURSTS, number)
        channel = draw_channel(scenario, int(random.integers(1 << 62)))._replace(codes=self._channel.codes)
        start = scenario.start_delay + scenario.gain * (
            number * self.slot + scenario.burst_gap * random.random()
        )
        clock, carrier = random.uniform(-1, 1, 2) * (1e-6 * scenario.clock_ppm, scenario.carrier_offset)
        frame = scenario.frame_symbols
        return Transmission(
            channel, self._traffic, number * frame, frame, start, 1 + clock, carrier, scenario.carrier_drift
        )

    def samples(self, start: int, stop: int) -> np.ndarray:
        """(n, J) complex64 for the symbol periods from `start` to `stop`."""
        per_symbol, size = self._scenario.gain * self._scenario.samples_per_chip, self._block_samples
        low, high = round(start * per_symbol), round(stop * per_symbol)
        parts = [self._latest[1][:0]]
        for block in range(low // size, -(-high // size)):
            if block != self._latest[0]:
                self._latest = (block, self._block(block))
            parts.append(self._latest[1][max(low - block * size, 0) : high - block * size])
        return np.concatenate(parts)

    def labels(self, start: int, stop: int) -> np.ndarray:
        """The wanted user's labels in the bursts whose slots open in these symbol periods."""
        first, last = self.first_label(start), self.first_label(stop)
        return sent_labels(self._traffic, first, last - first)[0]

    def first_label(self, symbol: int) -> int:
        """How many labels belong to the slots that open before this symbol period."""
        return -(-symbol // self.slot) * self._scenario.frame_symbols

    def label_line(self) -> tuple[float, float]:
        """A label's index at sample 0, and its rise per sample. Any burst starts amid its own labels."""
        scenario = self._scenario
        per_symbol = scenario.frame_symbols / self.slot
        offset = scenario.frame_symbols / 2 - scenario.start_delay / scenario.gain
        return offset * per_symbol, per_symbol / (scenario.gain * scenario.samples_per_chip)

    def _random(self, kind: int, number: int) -> np.random.Generator:
        return seeded_generator(self._seed, kind + _KINDS * number)

    def _stranger(self, number: int) -> Transmission:
        random = self._random(_STRANGERS, number)
        seed = int(random.integers(1 << 62))
        own = {"users": 1, "code_family": "random", "training_symbols": 0, "pilot_every": 0}
        scenario = self._scenario.model_copy(
            update=own | {"fractional_delays": self._scenario.delay_span > 1}
        )
        channel = draw_channel(scenario, seed)
        channel = channel._replace(amplitudes=channel.amplitudes * 10 ** (scenario.stranger_db / 20))
        start = -scenario.gain * (scenario.delay_span + random.random())
        clock, carrier = random.uniform(-1, 1, 2) * (_STRANGER_CLOCK, _STRANGER_CARRIER)
        return Transmission(channel, draw_traffic(scenario, seed), 0, math.inf, start, 1 + clock, carrier)

    def _block(self, block: int) -> np.ndarray:
        scenario, channel, size = self._scenario, self._channel, self._block_samples
        wanted = range(block * size, (block + 1) * size)
        draws = self._random(_NOISE, block).standard_normal((scenario.antennas + 1, 2 * size), np.float32)
        # Noise fills the whole band, at the density that leaves `noise_power` after a matched filter.
        noise = draws.view(np.complex64) * np.float32(math.sqrt(scenario.samples_per_chip / 2))
        total = noise[1:] * np.float32(math.sqrt(channel.noise_power))
        symbols = np.array([wanted.start, wanted.stop]) / (scenario.samples_per_chip * scenario.gain)
        if channel.jammer_power:
            angles = channel.jammer_angle.at(np.linspace(symbols[0], symbols[1], size, endpoint=False))
            total += math.sqrt(channel.jammer_power) * channel.steering(angles).T * noise[0]
        turns = np.exp(2j * np.pi * self._random(_DC, 0).random((scenario.antennas, 1)))
        total += scenario.dc_offset / math.sqrt(scenario.gain) * turns
        for sent in self._heard(symbols):
            self._add(sent, wanted, total)
        return np.ascontiguousarray(total.T)

    def _heard(self, symbols: np.ndarray) -> Iterable[Transmission]:
        """Those that may reach the samples between these two times."""
        return (*self._strangers, *map(self.burst, self._slots(symbols)))

    def _slots(self, symbols: np.ndarray) -> range:
        """A burst's echoes and pulses reach into the slots beside its own."""
        lead_in = self._scenario.start_delay / self._scenario.gain
        first, last = ((symbols - lead_in) // self.slot).astype(int).tolist()
        return range(max(first - 1, 0), last + 2)

    def _chips(self, sent: Transmission, indices: np.ndarray) -> np.ndarray:
        return _chips(sent, self._scenario.modulation, indices)

    def _add(self, sent: Transmission, wanted: range, total: np.ndarray) -> None:
        """Add what a transmission puts into the `wanted` samples to (J, n) `total`."""
        scenario, gain = self._scenario, self._scenario.gain
        step = 1 / (scenario.samples_per_chip * sent.step)
        pulse = chip_pulse(scenario, step)
        # Chips and samples are both intervals, and the filter works between their centres.
        origin, margin = step / 2 - 0.5 - sent.start / sent.step, pulse.margin + 2
        end = min(sent.symbols * gain + scenario.delay_span + margin, origin + step * wanted.stop)
        heard = range(
            max(wanted.start, math.floor((-margin - origin) / step)),
            min(wanted.stop, math.ceil((end - origin) / step)),
        )
        if not heard:
            return
        first = math.floor((origin + step * heard.start - margin - scenario.delay_span) / gain) - 1
        chips = self._chips(sent, np.arange(first, math.ceil((end + margin) / gain) + 1))
        shaped = resample_complex(to_planes(chips), first * gain, pulse, origin, step, heard)
        symbols = (origin + step * np.arange(heard.start, heard.stop)) / gain
        carrier = phasors(sent.turns + symbols * (sent.carrier + sent.drift / 2 * symbols))
        total[:, heard.start - wanted.start :][:, : len(heard)] += shaped * carrier


def _chips(sent: Transmission, modulation: str, indices: np.ndarray) -> np.ndarray:
    """(n N, J): what these consecutive symbols of a transmission give at the antennas, without noise."""
    channel, (count, gain) = sent.channel, (len(indices), sent.channel.codes.shape[1])
    labels = sent_labels(sent.traffic, sent.first + int(indices[0]), count)
    symbols = CONSTELLATIONS[modulation][labels.T] * (indices < sent.symbols)[:, None]
    weights = (channel.gains(indices) * symbols[..., None]).reshape(count, -1)
    responses = channel.waveforms()[..., None] * channel.steering(channel.angles)[:, :, None]
    spread = (weights @ responses.reshape(weights.shape[1], -1)).reshape(count, -1, channel.antennas)
    chips = np.zeros((count, gain, channel.antennas), np.complex64)
    for late in range(min(count, -(-spread.shape[1] // gain))):
        part = spread[: count - late, late * gain : (late + 1) * gain]
        chips[late:, : part.shape[1]] += part
    return chips.reshape(-1, channel.antennas)
