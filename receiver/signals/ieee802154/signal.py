"""IEEE 802.15.4 at 2.4 GHz as a signal."""

from collections.abc import Callable, Mapping
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from receiver.settings import Settings, setting
from receiver.signals.base import Listing, Signal
from receiver.signals.emulation import Emulation
from receiver.signals.front_end import FrontEnd, Setup, Vectors
from receiver.signals.ieee802154 import tap
from receiver.signals.ieee802154.meter import PacketMeter
from receiver.signals.ieee802154.scenario import PRESETS, PacketScenario
from receiver.signals.meter import Meter, Packet
from receiver.stream import StreamInfo

if TYPE_CHECKING:
    from receiver.detectors.core.base import Detector

_BASELINE = "correlator"


class PacketSettings(Settings):
    attempts: int = setting(11, "Most decodings of a frame that are tried against its checksum", ge=1, le=11)
    widely_linear: bool = setting(True, "Let filters weigh the real and imaginary parts apart")
    tap: bool = setting(
        False, "Write each packet's channel, level and link quality too, as pcap link type 283"
    )
    full_scale_dbm: float = setting(
        0.0, "The power at the antenna that fills the samples' range, for `tap`", unit="dBm", ge=-200, le=200
    )


class Ieee802154(Signal):
    Settings = PacketSettings
    Scenario = PacketScenario
    presets = PRESETS
    detector = "refit"
    # Each frame has its own filter and its own carrier loop, so the guard has nothing to repair.
    detector_settings: ClassVar = {"lock_guard": False}
    compare = (_BASELINE,)
    own_detectors: ClassVar = {
        "refit": "receiver.signals.ieee802154.refit:Refit",
        _BASELINE: "receiver.signals.ieee802154.correlator:Correlator",
    }
    carrier_hz = 2440e6
    # LINKTYPE_IEEE802_15_4_WITHFCS
    pcap_link_type = 195
    many_bursts = True

    def front_end(self, info: StreamInfo) -> FrontEnd:
        from receiver.signals.ieee802154.front_end import PacketFrontEnd

        return PacketFrontEnd(info, needs_channel=self.settings.tap)

    def warm_up_front_end(self) -> None:
        from receiver.signals.ieee802154.warming import warm_up_front_end

        warm_up_front_end()

    def warm_up_bursts(self) -> None:
        from receiver.signals.ieee802154.warming import warm_up_decoding

        warm_up_decoding()

    def meter(self, setup: Setup) -> Meter:
        return PacketMeter(setup)

    def emulator(self, scenario: Any, seed: int) -> Emulation:
        from receiver.signals.ieee802154.emulation import PacketEmulation

        return PacketEmulation(scenario, seed)

    def unpack_burst(self, burst: Vectors) -> Vectors:
        from receiver.signals.ieee802154.packing import unpack

        return unpack(burst)

    def detect_burst(self, new_detector: Callable[..., "Detector"], burst: Vectors) -> np.ndarray:
        from receiver.signals.ieee802154.decoding import detect_frame

        assert burst.burst is not None, "the front end sends only bursts"
        antennas, settings = burst.burst["antennas"], self.settings
        return detect_frame(new_detector, burst.vectors, antennas, settings.attempts, settings.widely_linear)

    def pcap_type(self) -> int | None:
        return tap.LINK_TYPE if self.settings.tap else self.pcap_link_type

    def pcap_bytes(self, packet: Packet) -> bytes:
        if not self.settings.tap:
            return packet.data
        return tap.tap_header(getattr(packet, "fields", {}), self.settings.full_scale_dbm) + packet.data

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        if "packets" not in report:
            return []
        others = [f"; {name} {_counts(other)}" for name, other in _compared(report).items()]
        return [f"packets {_counts(report)}{''.join(others)}"]

    def headline(self, report: Mapping[str, Any], setup: Setup) -> list[str]:
        return ["IEEE 802.15.4", *([f"packets {_counts(report)}"] if "packets" in report else [])]

    def listing(self, report: Mapping[str, Any]) -> Listing:
        frames = report.get("recent_packets", [])[::-1]
        baseline = _compared(report).get(_BASELINE, {}).get("recent_packets", [])
        lost = {(frame["sample"], frame["carrier_hz"]) for frame in baseline if frame["fault"]}
        saved = [
            row
            for row, frame in enumerate(frames)
            if not frame["fault"] and (frame["sample"], frame["carrier_hz"]) in lost
        ]
        columns = ("Time, s", "Channel", "Bytes", "SNR, dB", "Data")
        note = "lost by the correlator" if baseline else ""
        return Listing("Packets", columns, [_row(frame) for frame in frames], saved, note)


def _compared(report: Mapping[str, Any]) -> dict[str, Mapping[str, Any]]:
    return {name: other for name, other in (report.get("compared") or {}).items() if "packets" in other}


def _counts(report: Mapping[str, Any]) -> str:
    return f"{report['packets']:,} good, {report['packets_bad']:,} bad"


def _row(frame: Mapping[str, Any]) -> list[str]:
    data, length, snr_db = frame["data"], frame["length"], frame["snr_db"]
    return [
        f"{frame['seconds']:.4f}",
        str(frame["channel"] or f"{frame['carrier_hz'] / 1e6:+.2f} MHz"),
        "" if length is None else str(length),
        "" if snr_db is None else f"{snr_db:.1f}",
        frame["fault"] or data + "..." * (len(data) < 2 * length),
    ]
