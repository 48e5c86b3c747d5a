"""The uplink emulator, as the chain plays it."""

from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from receiver.signals.cdma.emulator.apart import UsersApart
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.signals.emulation import Emulation, Labels
from receiver.stream import StreamInfo

# A synchroniser takes what it needs, but a bounded run must end even if it never locks.
_SEARCH_FRAMES, _FEWEST_SEARCH_SYMBOLS = 10, 20_000


class CdmaEmulation(Emulation):
    def __init__(self, scenario: Scenario, seed: int) -> None:
        self.emulator = emulator = Emulator(scenario, seed)
        self.scenario, self.symbol_rate = scenario, scenario.symbol_rate
        self.info = StreamInfo(
            scenario.chip_rate * scenario.samples_per_chip,
            scenario.antennas,
            description=emulator.description,
            chip_aligned=not scenario.impaired,
            one_timing=not scenario.apart,
        )
        self.channel = None if scenario.impaired else emulator.channel
        # A window reaches into the symbols after its own.
        self.overhang = (emulator.link.window - 1) // scenario.gain

    def emit(self, symbols: int) -> tuple[np.ndarray, np.ndarray | Mapping[str, Labels] | None]:
        emulator = self.emulator
        if not isinstance(users := emulator.bursts, UsersApart):
            return emulator.emit(symbols)
        start, emulator.symbol = emulator.symbol, emulator.symbol + symbols
        return users.samples(start, emulator.symbol), users.labels_by_user(start, emulator.symbol)

    def symbol_line(self) -> tuple[float, float] | None:
        if self.scenario.apart:
            return None
        if self.emulator.bursts is not None:
            return self.emulator.bursts.label_line()
        if (radio := self.emulator.radio) is None:
            return 0.0, 1 / self.scenario.gain
        start, far = radio.symbol_at(0.0), 2.0**30
        return start, (radio.symbol_at(far) - start) / far

    def labels(self, first: int, sent: np.ndarray, wanted: str | Sequence[int]) -> np.ndarray:
        users = range(self.emulator.link.users) if isinstance(wanted, str) else wanted
        return self.emulator.labels(first, len(sent), users)

    def run_length(self, symbols: int) -> int:
        length = super().run_length(symbols)
        if not self.scenario.impaired:
            return length
        if (bursts := self.emulator.bursts) is not None and self.scenario.bursts:
            length = (length // self.scenario.frame_symbols + 1) * bursts.slot
        return 2 * length + max(_SEARCH_FRAMES * self.scenario.frame_symbols, _FEWEST_SEARCH_SYMBOLS)

    def update(self, changes: Mapping[str, Any]) -> None:
        self.emulator.update(changes)
        self.scenario = self.emulator.scenario
        self.channel = self.channel and self.emulator.channel

    def directions(self) -> dict[str, Any] | None:
        if self.scenario.bursts:
            return None
        return self.emulator.channel.directions(self.emulator.symbol)
