"""GPS L1 C/A as a signal."""

import importlib
from collections.abc import Mapping
from typing import Any, ClassVar

from receiver.kernels.compiling import load_compiler
from receiver.settings import Settings, setting
from receiver.signals.base import Listing, Signal
from receiver.signals.emulation import Emulation
from receiver.signals.front_end import Setup
from receiver.signals.gps.codes import CARRIER_HZ
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.scenes import PRESETS
from receiver.signals.meter import Meter
from receiver.signals.record_files import RecordFormat
from receiver.signals.tracks import TrackFrontEnd
from receiver.stream import StreamInfo

_BITS_SHOWN = 60
# The satellites' own Dopplers can pass for up to 3 ppm.
_PPM_SHOWN = 4
_WRITERS = "receiver.signals.gps.position.formats"
_TIME = "the time and the date from the satellites, which can take 36 s"
_CALIBRATION = "a calibration, which needs --geometry and a position"


class GpsSettings(Settings):
    prn: int | None = setting(
        None, "The satellite whose symbols and bits are given; none means the strongest", live=True
    )
    ephemeris: str | None = setting(None, "A RINEX file of orbits, for a position without waiting for them")
    atmosphere: bool = setting(True, "Correct the ranges for the ionosphere and the troposphere")


class GpsL1ca(Signal):
    Settings = GpsSettings
    Scenario = GpsScenario
    presets = PRESETS
    stages = ("clean",)
    carrier_hz = CARRIER_HZ
    # The front end owns lock and polarity; single vectors are too noisy for the guard to judge.
    detector_settings: ClassVar = {"lock_guard": False}
    emulated_settings: ClassVar = {"atmosphere": False}
    record_formats: ClassVar = {
        "rinex_out": (
            RecordFormat(".obs", "observations", f"{_WRITERS}:rinex_observations", _TIME),
            RecordFormat(".nav", "ephemeris", f"{_WRITERS}:rinex_navigation", f"{_TIME}, and their orbits"),
        ),
        "nmea_out": (RecordFormat("", "position", f"{_WRITERS}:nmea", "a position"),),
        "geometry_out": (RecordFormat("", "calibration", f"{_WRITERS}:geometry", _CALIBRATION, True),),
    }

    def front_end(self, info: StreamInfo) -> TrackFrontEnd:
        from receiver.signals.gps.tracks import GpsTracks

        return GpsTracks(info, self.settings.prn, self._orbits(), self.settings.atmosphere)

    def check_files(self) -> None:
        self._orbits()

    def _orbits(self) -> Any:
        if self.settings.ephemeris is None:
            return None
        from receiver.signals.gps.position.rinex_reading import read_navigation

        return read_navigation(self.settings.ephemeris)

    def preload(self) -> None:
        importlib.import_module("receiver.signals.gps.tracks")
        load_compiler().get_ready()

    def meter(self, setup: Setup) -> Meter:
        from receiver.signals.gps.meter import GpsMeter

        return GpsMeter(setup)

    def emulator(self, scenario: Any, seed: int) -> Emulation:
        from receiver.signals.gps.emulator.emulation import GpsEmulation

        return GpsEmulation(scenario, seed)

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        if not report.get("satellites"):
            return []
        found = " ".join(str(satellite["prn"]) for satellite in report["satellites"])
        lines = [f"satellites {found}; following PRN {report['prn']}"]
        if abs(ppm := report.get("clock_offset_ppm") or 0) >= _PPM_SHOWN:
            lines.append(
                f"the radio's clock runs about {abs(ppm):.0f} ppm {'fast' if ppm > 0 else 'slow'}, and "
                f"the carrier is off by {report['carrier_offset_hz'] / 1e3:+.1f} kHz; both are corrected"
            )
        if bits := report.get("decoded_bits"):
            lines.append(
                f"navigation bits, up to sign: {'...' * (len(bits) > _BITS_SHOWN)}{bits[-_BITS_SHOWN:]}"
            )
        if report.get("position") or report.get("no_fix"):
            lines.append(position_line(report))
        if calibration := report.get("calibration"):
            lines.append(
                f"the antennas' phases are calibrated from {calibration['satellites']} satellites, with "
                f"a fit of {calibration['fit']:.0%}; --geometry-out writes them"
            )
        elif report.get("no_calibration"):
            lines.append(f"no calibration of the antennas: {report['no_calibration']}")
        return lines

    def headline(self, report: Mapping[str, Any], setup: Setup) -> list[str]:
        count = len(report.get("satellites", ()))
        words = [f"{count} satellite{'s' * (count != 1)}, following PRN {report['prn']}"] if count else []
        return words + ["spoofing suspected"] * bool(report.get("spoofing", {}).get("suspected"))

    def listing(self, report: Mapping[str, Any]) -> Listing | None:
        satellites = report.get("satellites")
        if not satellites:
            return None
        return Listing(
            "Satellites",
            ("PRN", "C/N0 (dB-Hz)", "Doppler (Hz)"),
            [
                (
                    str(each["prn"]),
                    f"{each['cn0_dbhz']:.1f}" if each["locked"] else "lost",
                    f"{each['doppler_hz']:+.0f}",
                )
                for each in satellites
            ],
            [row for row, each in enumerate(satellites) if each["prn"] == report["prn"]],
            "shown in the plots",
            [{"prn": each["prn"]} for each in satellites],
        )


def position_line(report: Mapping[str, Any]) -> str:
    if (fix := report["position"]) is None:
        return f"no position: {report['no_fix']}"
    latitude, longitude = fix["latitude_deg"], fix["longitude_deg"]
    place = f"{abs(latitude):.6f} {'NS'[latitude < 0]}, {abs(longitude):.6f} {'EW'[longitude < 0]}"
    since = f"; none since, because {report['no_fix']}" if report["no_fix"] else ""
    return f"position {place}, {fix['height_m']:.1f} m, from {fix['satellites']} satellites{since}"
