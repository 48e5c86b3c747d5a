"""The scenarios of these studies, by name."""

from receiver.signals.cdma.emulator.presets import PRESETS, REFERENCE
from receiver.signals.cdma.emulator.scenario import Scenario

_DEMO = Scenario.parse(PRESETS["demo"].scenario)
SCENES = {
    "default": Scenario(),
    "demo": _DEMO,
    "jammed": _DEMO.changed({"jammer_db": 20.0}),
    "still": Scenario(antennas=2, ebn0_db=2.0, fading="none"),
    "bpsk": REFERENCE["slow"].changed({"modulation": "bpsk", "ebn0_db": 4.0}),
    "trained": REFERENCE["slow"].changed({"training_symbols": 10_000}),
    **REFERENCE,
}
