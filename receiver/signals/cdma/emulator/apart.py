"""Users who are transmitters of their own: with their own clocks, long codes, a pilot's code, or in motion.

As with bursts, samples are made in blocks on a fixed grid, each from the seed and its index alone.
"""

import math
from collections.abc import Iterator
from dataclasses import replace

import numpy as np

from receiver.link.codes import seeded_generator
from receiver.link.description import LinkDescription
from receiver.link.frame import Frame
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.bursts import BurstTraffic, Transmission
from receiver.signals.cdma.emulator.channel import Channel, draw_channel
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.traffic import Traffic, known_frame, sent_labels
from receiver.signals.emulation import Labels

SPEED_OF_SOUND = 1500.0
# A user on its own clock starts within a frame, and within so many symbols.
LATEST_START = 2048
# A pilot has half the power of its data.
_PILOT_LEVEL = math.sqrt(0.5)
# Scrambling repeats after a frame, or after so many chips.
_LONGEST_SCRAMBLING = 38400
# Motion is taken to be steady for this share of a swell's period.
_STEADY_SHARE = 1 / 256
# A burst starts at least so many symbols from where its labels would change their place.
_CLEAR = 2
# Streams of random numbers, far from those of the bursts.
_USERS, _SCRAMBLING = 1 << 40, 1 << 41


class UsersApart(BurstTraffic):
    """The codes of the users' pilots follow those of the `first_users`, who are the ones in the link."""

    def __init__(self, scenario: Scenario, seed: int, channel: Channel, first_users: int) -> None:
        super().__init__(scenario, seed, channel)
        self._first_users = first_users
        doubled = scenario.model_copy(update={"users": max(2 * first_users, scenario.users)})
        self._with_pilots = draw_channel(doubled, seed) if scenario.pilot_channel else channel
        self._pilot_traffic = self._with_pilots.traffic._replace(pilot_every=1)
        if scenario.pilot_channel:
            self._traffic = self._traffic._replace(training_symbols=0, pilot_every=0)
        length = min(scenario.frame_symbols * scenario.gain, _LONGEST_SCRAMBLING)
        rows = range(max(scenario.users, first_users) * scenario.long_codes)
        labels = [seeded_generator(seed, _SCRAMBLING + user).integers(4, size=length) for user in rows]
        self._scrambling = CONSTELLATIONS["qpsk"].astype(np.complex64)[np.array(labels, int)]

    def described(self, plain: LinkDescription) -> LinkDescription:
        """What the receiver is told, given what it would be told of short codes with no pilots' codes."""
        scenario, users = self._scenario, np.arange(len(plain.codes))
        description = replace(plain, carrier_hz=scenario.sound_hz if scenario.moves else None)
        if scenario.pilot_channel:
            pilots = self._first_users + users
            known = known_frame(_of(self._pilot_traffic, pilots), len(users), scenario.modulation)
            assert known.pilots is not None
            training, later = (np.hstack([0 * each, each]) for each in (known.training, known.pilots))
            users, codes = np.tile(users, 2), np.vstack([plain.codes, self._with_pilots.codes[pilots]])
            frame = Frame(known.symbols, training, 1, later)
            description = replace(description, codes=codes, frame=frame, transmitter=tuple(users.tolist()))
        return replace(description, scrambling=self._scrambling[users] if scenario.long_codes else None)

    def transmission(self, user: int, number: int = 0) -> Transmission:
        """The truth about a user, or about its burst of this number, but for any motion."""
        scenario, channel = self._scenario, self._channel
        own = seeded_generator(self._seed, _USERS + (user << 20) + number % (1 << 20)).random(3)
        if scenario.bursts:
            sent = self.burst(number)
            start = scenario.start_delay + scenario.gain * (number * self.slot + scenario.burst_gap * own[0])
        else:
            offsets = 1 + 1e-6 * scenario.clock_ppm, scenario.carrier_offset, scenario.carrier_drift
            sent = Transmission(channel, self._traffic, 0, math.inf, scenario.start_delay, *offsets)
            start = scenario.start_delay + own[0] * scenario.gain * min(scenario.frame_symbols, LATEST_START)
        if scenario.own_clocks:
            clock, carrier = (2 * own[1:] - 1) * (1e-6 * scenario.clock_ppm, scenario.carrier_offset)
            sent = sent._replace(start=start, step=1 + clock, carrier=carrier)
        if (
            scenario.bursts
            and (self._received(sent.start) / scenario.gain + _CLEAR) % scenario.frame_symbols < 2 * _CLEAR
        ):
            sent = sent._replace(start=sent.start + 2 * _CLEAR * scenario.gain)
        return sent._replace(
            channel=sent.channel.pick_users([user]), traffic=_of(self._traffic, [user]), user=user
        )

    def labels(self, start: int, stop: int) -> np.ndarray:
        return self.labels_by_user(start, stop)["0"].values

    def labels_by_user(self, start: int, stop: int) -> dict[str, Labels]:
        """What each user begins to send in these symbol periods."""
        scenario, labels = self._scenario, {}
        per_symbol = scenario.gain * scenario.samples_per_chip
        for user in range(min(scenario.users, self._first_users)):
            if scenario.bursts:
                labels[str(user)] = self._burst_labels(user, start, stop)
                continue
            sent = self.transmission(user)
            chips = np.array([start, stop]) * scenario.gain
            now, end = (chips + self._gained(chips) - sent.start) / (sent.step * scenario.gain)
            first, last = max(math.ceil(now) + 1, 0) * (start > 0), max(math.ceil(end) + 1, 0)
            sample = (start + first - now) * per_symbol
            labels[str(user)] = Labels(first, sample, sent_labels(sent.traffic, first, last - first)[0])
        return labels

    def _burst_labels(self, user: int, start: int, stop: int) -> Labels:
        """Time is divided into frames' lengths, and a burst's labels fill the one in which it starts."""
        scenario, frame = self._scenario, self._scenario.frame_symbols
        first, last = -(-start // frame), -(-stop // frame)
        values, times = np.zeros((last - first, frame), np.uint8), np.array([first, last]) * frame
        for number in self._slots(times + self._gained(times * scenario.gain) / scenario.gain):
            sent = self.transmission(user, number)
            if first <= (place := int(self._received(sent.start) / scenario.gain // frame)) < last:
                values[place - first] = sent_labels(sent.traffic, sent.first, frame)[0]
        return Labels(
            first * frame, first * frame * scenario.gain * scenario.samples_per_chip, values.ravel()
        )

    def _gained(self, chips: np.ndarray) -> np.ndarray:
        """The chips by which motion has brought the signal forward, at these times in nominal chips."""
        scenario = self._scenario
        turning = math.tau / (scenario.swell_seconds * scenario.chip_rate)
        return (
            scenario.speed * chips + scenario.swell * (1 - np.cos(turning * chips)) / turning
        ) / SPEED_OF_SOUND

    def _received(self, chip: float) -> float:
        """When what would have come at this time does come."""
        time = np.array(chip)
        for _ in range(3):
            time = chip - self._gained(time)
        return float(time)

    def _heard(self, symbols: np.ndarray) -> Iterator[Transmission]:
        scenario = self._scenario
        yield from self._strangers
        numbers = self._slots(symbols + self._gained(symbols * scenario.gain) / scenario.gain)
        for number in numbers if scenario.bursts else [0]:
            yield from (self.transmission(user, number) for user in range(scenario.users))

    def _add(self, sent: Transmission, wanted: range, total: np.ndarray) -> None:
        """In motion, each short piece gets the steady transmission that agrees with it at both its ends."""
        scenario = self._scenario
        if not scenario.moves:
            return super()._add(sent, wanted, total)
        size = max(
            16, round(_STEADY_SHARE * scenario.swell_seconds * scenario.chip_rate * scenario.samples_per_chip)
        )
        for at in range(0, len(wanted), size):
            piece = wanted[at : at + size]
            times = np.array([piece.start, piece.stop]) / scenario.samples_per_chip
            gained = self._gained(times)
            scale = float((gained[1] - gained[0]) / (times[1] - times[0]))
            start, step = (sent.start - gained[0] + scale * times[0]) / (1 + scale), sent.step / (1 + scale)
            cycles = scenario.sound_hz / scenario.chip_rate
            steady = sent._replace(
                start=start, step=step, carrier=sent.carrier + cycles * scale * step * scenario.gain,
                turns=cycles * (gained[0] + scale * (start - times[0])),
            )  # fmt: skip
            super()._add(steady, piece, total[:, at : at + size])
        return None

    def _chips(self, sent: Transmission, indices: np.ndarray) -> np.ndarray:
        if sent.user is None:
            return super()._chips(sent, indices)
        scenario, channel, points = self._scenario, sent.channel, CONSTELLATIONS[self._scenario.modulation]
        first, count = sent.first + int(indices[0]), len(indices)
        chips = points[sent_labels(sent.traffic, first, count)[0], None] * channel.codes[0]
        if scenario.pilot_channel and sent.user < self._first_users:
            pilot = self._first_users + sent.user
            known = points[sent_labels(_of(self._pilot_traffic, [pilot]), first, count)[0], None]
            chips += _PILOT_LEVEL * known * self._with_pilots.codes[pilot]
        if scenario.long_codes:
            places = (indices[:, None] % scenario.frame_symbols) * scenario.gain + np.arange(scenario.gain)
            chips *= self._scrambling[sent.user].take(places, mode="wrap")
        chips *= (indices < sent.symbols)[:, None]
        gains, total = channel.gains(indices)[:, 0], np.zeros((chips.size, channel.antennas), np.complex64)
        # The waveform of a code of one chip is the path's share of each delay.
        shares = channel._replace(codes=np.ones((1, 1))).waveforms()[0]
        for path, steering in enumerate(channel.steering(channel.angles[0])):
            arriving = np.outer(chips * gains[:, path, None], steering).astype(np.complex64)
            for delay in np.flatnonzero(shares[path][: len(total)]).tolist():
                total[delay:] += np.float32(shares[path, delay]) * arriving[: len(total) - delay]
        return total


def _of(traffic: Traffic, users: list[int] | np.ndarray) -> Traffic:
    return traffic._replace(user_keys=traffic.user_keys[users])
