"""The emulator: a scenario and a seed in, an endless chip stream out."""

from collections.abc import Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np

from receiver.link.description import LinkDescription
from receiver.signals.cdma.emulator.apart import UsersApart
from receiver.signals.cdma.emulator.bursts import BurstTraffic
from receiver.signals.cdma.emulator.channel import draw_channel
from receiver.signals.cdma.emulator.impairments import Impairments
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.synthesis import synthesise, trace_paths
from receiver.signals.cdma.emulator.traffic import draw_traffic, known_frame, sent_labels


class Emission(NamedTuple):
    """`samples` is (n, J) complex64, one a chip unless impaired; `sent` is the wanted user's uint8 labels."""

    samples: np.ndarray
    sent: np.ndarray


class Emulator:
    """The stream is a function of the symbol index, so `symbol` may be set to jump anywhere in it.

    `description` and `link` are what the receiver is told; `channel` is the truth.
    `radio` adds the scenario's impairments, if it has any. With bursts, `bursts` makes the samples and
    holds the truth, symbols count periods of time, and labels are those of the bursts, one after another.
    Where the users are apart, it is a `UsersApart`, which has their labels.
    """

    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.scenario = scenario
        self.seed = seed
        self.symbol = 0
        self.channel = draw_channel(scenario, seed)
        self._paths = trace_paths(self.channel)
        self._traffic = draw_traffic(scenario, seed)
        known_users = min(scenario.known_users or scenario.users, scenario.users)
        self.description = LinkDescription(
            codes=self.channel.codes[:known_users].copy(),
            frame=known_frame(self._traffic, known_users, scenario.modulation),
            chip_rate=scenario.chip_rate,
            delay_span=scenario.delay_span,
            modulation=scenario.modulation,
            pulse=scenario.pulse,
            rolloff=scenario.rolloff,
            bursts=scenario.bursts,
        )
        self._first_users = scenario.users
        self.bursts = self._transmitters() if scenario.bursts or scenario.apart else None
        if isinstance(self.bursts, UsersApart):
            self.description = self.bursts.described(self.description)
        self.radio = Impairments(scenario, seed) if scenario.impaired and self.bursts is None else None
        self._radio_symbol = 0
        self.link = self.description.link(scenario.antennas)

    def emit(self, symbols: int) -> Emission:
        """What the antennas' radio samples. With impairments, its filter holds the last few chips back."""
        if self.bursts is not None:
            start, self.symbol = self.symbol, self.symbol + symbols
            return Emission(self.bursts.samples(start, self.symbol), self.bursts.labels(start, self.symbol))
        if self.radio is None:
            return self.emit_chips(symbols)
        if (wanted := self.symbol) != self._radio_symbol:
            self.radio = Impairments(self.scenario, self.seed)
            self.symbol = self.radio.jump(wanted * self.link.gain) // self.link.gain
            if self.symbol < wanted:
                self.radio.push(self.emit_chips(wanted - self.symbol).samples)
        chips, sent = self.emit_chips(symbols)
        self._radio_symbol = self.symbol
        return Emission(self.radio.push(chips), sent)

    def emit_chips(self, symbols: int) -> Emission:
        """The aligned chips, before any impairment."""
        samples = np.empty((symbols, self.link.gain, self.link.antennas), np.complex64)
        sent = np.empty(symbols, np.uint8)
        synthesise(self.channel, self._paths, self._traffic, int(self.symbol), samples, sent)
        self.symbol += symbols
        return Emission(samples.reshape(-1, self.link.antennas), sent)

    def labels(self, first_symbol: int, count: int, users: Sequence[int]) -> np.ndarray:
        """(count, len(users)) uint8: what these users send from `first_symbol` on, while they are active."""
        traffic = self._traffic
        if max(users) >= len(traffic.user_keys):
            traffic = draw_traffic(self.scenario.model_copy(update={"users": max(users) + 1}), self.seed)
        first = first_symbol if self.bursts is None else self.bursts.first_label(first_symbol)
        labels = sent_labels(traffic._replace(user_keys=traffic.user_keys[list(users)]), first, count)
        return np.ascontiguousarray(labels.T)

    def update(self, changes: Mapping[str, Any]) -> None:
        """Change live settings from the next symbol on. Fading and a moving jammer carry on smoothly."""
        scenario = self.scenario.changed_live(changes, "scenario key")
        old, new = self.channel, draw_channel(scenario, self.seed)
        if "jammer_angle" in changes or not old.jammer_power:
            jammer_angle = new.jammer_angle._replace(origin=self.symbol)
        else:
            jammer_angle = old.jammer_angle.bent(self.symbol, new.jammer_angle.slope)
        fading_time = old.fading_time.bent(self.symbol, scenario.doppler)
        self.scenario = scenario
        self.channel = new._replace(fading_time=fading_time, jammer_angle=jammer_angle)
        self._paths = trace_paths(self.channel)
        self._traffic = draw_traffic(scenario, self.seed)
        if self.bursts is not None:
            self.bursts = self._transmitters()

    def _transmitters(self) -> BurstTraffic:
        if self.scenario.apart:
            return UsersApart(self.scenario, self.seed, self.channel, self._first_users)
        return BurstTraffic(self.scenario, self.seed, self.channel)
