"""The UMTS downlink as a signal."""

from collections.abc import Mapping
from typing import Any

from receiver.settings import Settings, setting
from receiver.signals.base import Listing, Signal
from receiver.signals.emulation import Emulation
from receiver.signals.front_end import Setup
from receiver.signals.meter import Meter
from receiver.signals.tracks import TrackFrontEnd
from receiver.signals.umts import cell_table
from receiver.signals.umts.emulator.scenario import PRESETS, UmtsScenario
from receiver.stream import StreamInfo


class UmtsSettings(Settings):
    cancel: bool = setting(True, "Subtract each cell from the others", live=True)
    cell: int | None = setting(
        None,
        "Code of the cell whose symbols are given and plotted; none means the strongest",
        live=True,
        ge=0,
        le=511,
    )
    max_cells: int = setting(48, "Most cells followed at once, the strongest first", live=True, ge=1, le=128)
    carrier_hz: float | None = setting(
        None, "Where the carrier is from the tuning, to 250 kHz; none searches the whole capture", unit="Hz"
    )
    fingers: int | None = setting(
        None,
        "Delays on each antenna in a cell's vector; none is 12, or fewer from six antennas on",
        ge=1,
        le=64,
    )


class Umts(Signal):
    Settings = UmtsSettings
    Scenario = UmtsScenario
    presets = PRESETS
    carrier_hz = 2140e6
    # LINKTYPE_WIRESHARK_UPPER_PDU
    pcap_link_type = 252

    def front_end(self, info: StreamInfo) -> TrackFrontEnd:
        from receiver.signals.umts.front_end import CellFrontEnd

        return CellFrontEnd(info, self.settings)

    def meter(self, setup: Setup) -> Meter:
        from receiver.signals.umts.meter import BroadcastMeter

        return BroadcastMeter(setup)

    def emulator(self, scenario: Any, seed: int) -> Emulation:
        from receiver.signals.umts.emulator.emulation import UmtsEmulation

        return UmtsEmulation(scenario, seed)

    def report_keys(self, report: Mapping[str, Any]) -> dict[str, Any]:
        return cell_table.report_keys(report)

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        return cell_table.summary(report)

    def headline(self, report: Mapping[str, Any], setup: Setup) -> list[str]:
        return ["UMTS", *([cell_table.counts(report)] if report.get("cells") else [])]

    def listing(self, report: Mapping[str, Any]) -> Listing:
        return cell_table.listing(report)
