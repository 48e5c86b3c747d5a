"""The sky plot and the fixes in a real window."""

import pytest

from apps.dashboard.colours import FAULT
from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.truth import write_orbits


def test_spoofed_gps_shows_its_sky_its_fixes_and_the_warning(attach, live, tmp_path):
    orbits = write_orbits(tmp_path / "sky.rnx", GpsScenario(), 2)
    user = attach(
        live("--headless", "--in-process", "--preset", "spoofed-gps", "--seed", 2, "--ephemeris", orbits)
    )
    sky, fixes = user.panel("sky_plot"), user.panel("fixes")
    user.sees(lambda: len(fixes.fixes) > 1 and fixes.caption.text.startswith(("48.0000", "47.9999")))
    assert sky.caption.text == "spoofing suspected" and "spoofing suspected" in user.window.stream.text
    true = {each["prn"]: each for each in GpsEmulation(GpsScenario(), 2).directions()["satellites"]}
    assert len(sky.satellites) >= 6 and len(user.pixels_of(FAULT, sky.plot.canvas)) > 5
    for each in sky.satellites:
        expected = true[each["prn"]]["azimuth"], true[each["prn"]]["elevation"]
        assert (each["azimuth_deg"], each["elevation_deg"]) == pytest.approx(expected, abs=1)
