"""The whole chain, with its default stage, on emulated and real jammers."""

import pytest

from receiver import receive
from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.scenes import SCENES

JAMMED = [name for name, scene in SCENES.items() if scene.jammer_db is not None]


@pytest.mark.parametrize(("seed", "name"), list(enumerate(JAMMED)))
def test_the_satellites_are_found_in_each_jammed_scene(name, seed):
    source = GpsEmulation(SCENES[name], seed)
    report = receive(source.emit(80)[0], link="gps-l1ca", sample_rate=source.info.sample_rate).report
    found = {each["prn"] for each in report["satellites"]}
    # The one null of two antennas is a cone, and a satellite on it is nulled with the jammer.
    assert found <= set(source.satellites.prns) and len(found) >= (5 if source.info.channels == 2 else 7)
    assert report["locks_lost"] == 0 and report["output_snr_db"] > 10 and not report["spoofing"]["suspected"]


def test_the_preset_plays():
    report = receive(preset="jammed-gps", symbols=100, seed=3).report
    assert (len(report["satellites"]), report["symbols"]) == (7, 100)
    assert report["stages"]["clean"]["removed_db"] > 35


@pytest.mark.parametrize(
    ("file", "prns"),
    [
        ("JammerData.bin", {7, 16, 19, 22, 24, 25, 29, 31}),
        ("JamData400.bin", {4, 10, 15, 16, 20, 21, 26, 27}),
    ],
)
def test_real_swept_jammers(recordings, file, prns):
    report = receive(
        recordings / "jammed" / file, link="gps-l1ca", format="ci8", sample_rate=10e6, prn=16
    ).report
    assert prns == {each["prn"] for each in report["satellites"]}
    assert report["output_snr_db"] > 12 and not report["spoofing"]["suspected"]
