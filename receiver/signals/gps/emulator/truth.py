"""An emulated sky's orbits as a file, and how far a fix is from where its array stands."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any

import numpy as np

from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.position.earth import place_at
from receiver.signals.gps.position.formats import rinex_navigation


def write_orbits(path: Path, scenario: GpsScenario, seed: int) -> Path:
    """For `--ephemeris`."""
    records = [
        each._asdict() | {"ionosphere": None}
        for each in GpsEmulation(scenario, seed).satellites.ephemerides()
    ]
    path.write_text("".join(rinex_navigation(record, not row) for row, record in enumerate(records)))
    return path


def error_m(fix: Mapping[str, Any], scenario: GpsScenario) -> float:
    """In three dimensions."""
    found = place_at(fix["latitude_deg"], fix["longitude_deg"], fix["height_m"])
    true = place_at(scenario.latitude, scenario.longitude, scenario.height)
    return float(np.linalg.norm(found.position - true.position))
