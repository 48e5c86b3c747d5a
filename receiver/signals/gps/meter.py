"""The GPS meter: code periods, navigation bits and output SNR."""

from typing import Any

from receiver.signals.front_end import Setup
from receiver.signals.gps.navigation import NavigationMeter
from receiver.signals.meter import Estimates, Meter, Results


class GpsMeter(Meter):
    """Its symbols are whole code periods. The data is unknown, so no bit errors are counted."""

    def __init__(self, setup: Setup) -> None:
        super().__init__(setup)
        self.navigation = NavigationMeter(setup.vectors_per_symbol)

    def add(self, estimates: Estimates) -> Results:
        periods = self.navigation.push(estimates.first, estimates.values)
        self.emit_llrs(self.navigation.take_llrs())
        return Results(periods, self.navigation.take_bits())

    def finish(self) -> Results:
        self.navigation.finish()
        self.emit_llrs(self.navigation.take_llrs())
        return super().finish()._replace(bits=self.navigation.take_bits())

    def report(self) -> dict[str, Any]:
        return {**super().report(), **self.navigation.report()}

    def point(self) -> dict[str, Any]:
        return {**super().point(), "snr_db": self.navigation.recent_snr_db()}
