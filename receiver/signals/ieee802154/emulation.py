"""Emulates 802.15.4 traffic among strangers. Every burst has its own direction, phase and crystal."""

import math
from collections import deque
from typing import NamedTuple

import numpy as np

from receiver.signals.emulation import Emulation
from receiver.signals.ieee802154 import transmitters
from receiver.signals.ieee802154.scenario import PacketScenario
from receiver.signals.ieee802154.standard import CHANNELS, CHIP_RATE, channel_hz, checksum
from receiver.stream import StreamInfo

# The stream is made in blocks of this length, so that it does not depend on how it is read.
_BLOCK_SECONDS = 2e-3
# The shortest pause that the standard allows between frames.
_TURNAROUND_SECONDS = 192e-6
# For each kind: its shortest and longest burst, and how far its carrier may lie from the channel's.
_STRANGERS = {
    **{"ble": (0.2e-3, 2.1e-3, 1e6), "tone": (0.5e-3, 3e-3, 0.8e6)},
    **{"wifi": (0.2e-3, 1.5e-3, 0.0), "ofdm": (0.2e-3, 1.5e-3, 50e3)},
}
# Wi-Fi's channels 1, 6 and 11.
_OFDM_CARRIERS_HZ = (2412e6, 2437e6, 2462e6)
_ECHOES = 3
_FRAMES_REMEMBERED = 256
# Frame control for data with short addresses in one network, so that Wireshark can take a packet apart.
_DATA_FRAME = b"\x41\x88"


class Sent(NamedTuple):
    """A frame of the first network, or of the `other`, which starts at `sample`."""

    sample: float
    channel: int
    packet: bytes
    other: bool


class PacketEmulation(Emulation):
    """Its symbols are chips. `sent` holds the latest frames, for whoever wants to check a receiver."""

    symbol_rate = CHIP_RATE

    def __init__(self, scenario: PacketScenario, seed: int) -> None:
        self.scenario = scenario
        channels = CHANNELS[: scenario.channels]
        self._centre_hz = (channel_hz(channels[0]) + channel_hz(channels[-1])) / 2
        self.info = StreamInfo(
            scenario.sample_rate, scenario.antennas, centre_hz=self._centre_hz, named_link="ieee802154"
        )
        self.sent: deque[Sent] = deque(maxlen=_FRAMES_REMEMBERED)
        # Wi-Fi covers every channel, so there is one transmitter of it.
        kinds = ("own", "other", "ble", "tone")
        self._senders = [*((kind, channel) for kind in kinds for channel in channels), ("wifi", channels[0])]
        self._senders += [("ofdm", channel) for channel in channels if channel in (11, 16, 21)]
        # Each has its own random numbers, so that a change to one leaves the others as they were.
        self._random, *self._randoms = np.random.default_rng(seed).spawn(1 + len(self._senders))
        self._next_start: list[float | None] = [None] * len(self._senders)
        self._own_ppm = self._random.uniform(-1, 1)
        self._chips = self._first = self._made = self._frames = 0
        self._air = np.zeros((0, scenario.antennas), np.complex64)

    def emit(self, symbols: int) -> tuple[np.ndarray, None]:
        self._chips += symbols
        end = math.ceil(self._chips * self.info.sample_rate / CHIP_RATE)
        self._extend(end)
        while self._made < end:
            self._make_block()
        samples, self._air, self._first = self._air[: end - self._first], self._air[end - self._first :], end
        return samples.copy(), None

    def _extend(self, end: int) -> None:
        if (missing := end - self._first - len(self._air)) > 0:
            self._air = np.pad(self._air, ((0, missing), (0, 0)))

    def _make_block(self) -> None:
        scenario, rate = self.scenario, self.info.sample_rate
        end = self._made + round(_BLOCK_SECONDS * rate)
        for index, (kind, channel) in enumerate(self._senders):
            power_db = 0.0 if kind == "own" else getattr(scenario, f"{kind}_db")
            load = scenario.load if kind == "own" else scenario.interference_load
            if power_db is None or load == 0:
                self._next_start[index] = None
                continue
            random, start = self._randoms[index], self._next_start[index]
            if start is None:
                start = self._made + random.uniform(0, _BLOCK_SECONDS * rate)
            while start < end:
                length = self._send(kind, channel, start, power_db, random)
                least = 0.0 if kind in _STRANGERS else _TURNAROUND_SECONDS * rate
                start += length + least + random.exponential(max(length * (1 / load - 1) - least, 0))
            self._next_start[index] = start
        self._extend(end)
        block = self._air[self._made - self._first : end - self._first]
        block += transmitters.noise(
            block.shape, rate / CHIP_RATE / 10 ** (scenario.snr_db / 10), self._random
        )
        self._made = end

    def _send(
        self, kind: str, channel: int, start: float, power_db: float, random: np.random.Generator
    ) -> int:
        """Put one burst on the air. Returns its length in samples."""
        scenario, rate, first = self.scenario, self.info.sample_rate, math.floor(start)
        carrier_hz = channel_hz(channel) - self._centre_hz
        if kind in _STRANGERS:
            shortest, longest, reach_hz = _STRANGERS[kind]
            count = round(random.uniform(shortest, longest) * rate)
            if kind == "ble":
                # Its channels are 2 MHz apart, so one lies on ours or 1 MHz to a side.
                carrier_hz += reach_hz * random.integers(-1, 2) + random.uniform(-50e3, 50e3)
                wave = transmitters.bluetooth(count, rate, random)
            elif kind == "ofdm":
                wide_hz = _OFDM_CARRIERS_HZ[(channel - CHANNELS[0]) // 5] - self._centre_hz
                wave = transmitters.ofdm(count, rate, wide_hz + reach_hz * random.uniform(-1, 1), random)
                carrier_hz = 0.0
            else:
                carrier_hz += reach_hz * random.uniform(-1, 1)
                wave = (
                    np.ones(count, np.complex64) if kind == "tone" else transmitters.wifi(count, rate, random)
                )
        else:
            packet, ppm = self._packet(random), scenario.ppm * (random.uniform(-1, 1) - self._own_ppm)
            carrier_hz += channel_hz(channel) * ppm * 1e-6
            wave = transmitters.frame(packet, rate, start - first, ppm)
            self.sent.append(Sent(start, channel, packet, kind == "other"))
        wave = wave * transmitters.turning(carrier_hz / rate * np.arange(len(wave)) + random.random())
        self._arrive(first, np.outer(wave, self._steering(random) * 10 ** (power_db / 20)))
        if scenario.echo_db is not None:
            echoes = transmitters.delayed(wave, random.uniform(0, scenario.echo_ns * 1e-9 * rate, _ECHOES))
            gains = transmitters.noise(
                (_ECHOES, 1), 10 ** ((power_db + scenario.echo_db) / 10) / _ECHOES, random
            )
            self._arrive(first, echoes @ (gains * [self._steering(random) for _ in range(_ECHOES)]))
        return len(wave)

    def _steering(self, random: np.random.Generator) -> np.ndarray:
        return transmitters.turning(np.arange(self.scenario.antennas) * random.uniform(-0.5, 0.5))

    def _arrive(self, first: int, samples: np.ndarray) -> None:
        self._extend(first + len(samples))
        self._air[first - self._first :][: len(samples)] += samples

    def _packet(self, random: np.random.Generator) -> bytes:
        length = int(random.integers(self.scenario.shortest, self.scenario.longest + 1))
        self._frames += 1
        data = (_DATA_FRAME + bytes([self._frames % 256]) + random.bytes(length))[: length - 2]
        return data + checksum(data)
