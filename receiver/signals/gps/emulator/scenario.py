"""What the GPS emulator is asked to produce."""

from typing import Any, Literal, NamedTuple

from receiver.limits import MAX_ANTENNAS
from receiver.settings import Settings, setting

JammerKind = Literal["noise", "tone", "chirp", "sweep", "blinking"]
JAMMER_NAMES = ("jammer", "jammer2", "jammer3")


class Jammer(NamedTuple):
    power_db: float | None
    kind: JammerKind
    angle: float
    elevation: float
    sweep: float


def _power(which: str) -> Any:
    text = f"{which} jammer's power over the noise, while it is on"
    return setting(None, text, unit="dB", live=True, ge=-40, le=80)


def _kind(which: str, default: JammerKind) -> Any:
    return setting(default, f"{which} jammer's waveform", live=True)


def _angle(which: str, default: float) -> Any:
    text = f"{which} jammer's azimuth, clockwise from north"
    return setting(default, text, unit="deg", live=True, ge=-360, le=360)


def _elevation(which: str) -> Any:
    return setting(10.0, f"{which} jammer's height over the horizon", unit="deg", live=True, ge=0, le=90)


def _sweep(which: str) -> Any:
    return setting(0.0, f"{which} jammer's speed around the array", unit="deg/s", live=True, ge=-360, le=360)


class GpsScenario(Settings):
    """GPS satellites, up to three jammers and a repeater, on a circle of antennas half a wavelength apart."""

    antennas: int = setting(4, "Antennas, J", ge=1, le=MAX_ANTENNAS)
    satellites: int = setting(7, "Satellites in view", ge=0, le=12)
    sample_rate: float = setting(2.4e6, "Complex samples a second", unit="Hz", ge=2e6, le=50e6)
    cn0_dbhz: float = setting(
        45.0, "C/N0 of the highest satellite on one antenna", unit="dB-Hz", live=True, ge=0, le=70
    )
    cn0_spread_db: float = setting(5.0, "How much weaker the lowest satellite is", unit="dB", ge=0, le=30)
    jammer_db: float | None = _power("First")
    jammer_kind: JammerKind = _kind("First", "noise")
    jammer_angle: float = _angle("First", 70.0)
    jammer_elevation: float = _elevation("First")
    jammer_sweep: float = _sweep("First")
    jammer2_db: float | None = _power("Second")
    jammer2_kind: JammerKind = _kind("Second", "tone")
    jammer2_angle: float = _angle("Second", 200.0)
    jammer2_elevation: float = _elevation("Second")
    jammer2_sweep: float = _sweep("Second")
    jammer3_db: float | None = _power("Third")
    jammer3_kind: JammerKind = _kind("Third", "chirp")
    jammer3_angle: float = _angle("Third", 320.0)
    jammer3_elevation: float = _elevation("Third")
    jammer3_sweep: float = _sweep("Third")
    echo_db: float | None = setting(
        -15.0, "Each jammer's echo over its direct path", unit="dB", live=True, ge=-80, le=0
    )
    spoofer_db: float | None = setting(
        None, "A repeater's copy of each satellite, over the satellite", unit="dB", live=True, ge=-20, le=40
    )
    spoofer_delay: float = setting(3.0, "Delay inside the repeater", unit="chips", live=True, ge=0, le=1000)
    spoofer_distance: float = setting(
        300.0, "How far away the repeater stands, and so where it says the array is", unit="m", ge=0, le=1e4
    )
    spoofer_angle: float = setting(
        130.0, "The repeater's azimuth, clockwise from north", unit="deg", live=True, ge=-360, le=360
    )
    spoofer_elevation: float = setting(
        5.0, "The repeater's height over the horizon", unit="deg", live=True, ge=0, le=90
    )
    calibrated: bool = setting(False, "Let the stream's geometry give each antenna's phase")
    skew: float = setting(0.05, "Largest delay of an antenna from the first", unit="samples", ge=0, le=2)
    clock_ppm: float = setting(
        0.0, "How fast the crystal of the tuner and sampler runs", unit="ppm", ge=-200, le=200
    )
    latitude: float = setting(48.0, "Where the array stands, north", unit="deg", ge=-90, le=90)
    longitude: float = setting(11.0, "Where the array stands, east", unit="deg", ge=-180, le=180)
    height: float = setting(500.0, "Height over the WGS 84 ellipsoid", unit="m", ge=-1e3, le=1e5)

    @property
    def jammers(self) -> list[Jammer]:
        """All three, on or off."""
        keys = ("db", "kind", "angle", "elevation", "sweep")
        return [Jammer(*(getattr(self, f"{name}_{key}") for key in keys)) for name in JAMMER_NAMES]

    def without_jammers(self) -> "GpsScenario":
        return self.changed({f"{name}_db": None for name in JAMMER_NAMES})
