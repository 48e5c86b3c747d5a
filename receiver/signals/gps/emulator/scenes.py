"""Named scenes, from quiet to heavily jammed, on which cleaning is measured."""

from receiver.signals.emulation import Preset
from receiver.signals.gps.emulator.scenario import JAMMER_NAMES, GpsScenario


def _scene(antennas: int, power_db: float | None = None, *kinds: str) -> GpsScenario:
    values: dict[str, object] = {"antennas": antennas}
    for name, kind in zip(JAMMER_NAMES, kinds, strict=False):
        values |= {f"{name}_db": power_db, f"{name}_kind": kind}
    return GpsScenario.parse(values)


# A name starts with the number of antennas.
SCENES: dict[str, GpsScenario] = {
    "4-quiet": _scene(4),
    "4-noise": _scene(4, 50, "noise"),
    "4-noise-chirp-tone": _scene(4, 40, "noise", "chirp", "tone"),
    "4-noise-blinking": _scene(4, 40, "noise", "blinking"),
    "2-noise": _scene(2, 40, "noise"),
    "2-noise-tone": _scene(2, 30, "noise", "tone"),
    "1-quiet": _scene(1),
    "1-tones": _scene(1, 30, "tone", "tone", "tone"),
    "1-chirp": _scene(1, 30, "chirp"),
    "1-sweep": _scene(1, 30, "sweep"),
}

PRESETS: dict[str, Preset] = {
    "jammed-gps": Preset(
        "Seven GPS satellites on four antennas, under a noise jammer and a tone, each 40 dB over the noise",
        {"jammer_db": 40.0, "jammer2_db": 40.0, "calibrated": True},
    ),
    "spoofed-gps": Preset(
        "Seven GPS satellites on four antennas, and a repeater 300 m away whose copies are 3 dB stronger",
        {"spoofer_db": 3.0},
    ),
}
