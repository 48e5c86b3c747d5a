import numpy as np
import pytest

from receiver import receive
from receiver.errors import NoSignal
from receiver.signals.gps import acquisition, sky
from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.scenes import SCENES
from receiver.signals.gps.emulator.truth import error_m
from receiver.signals.gps.spoofing import Heard, Signatures
from receiver.signals.gps.tracks import GpsTracks
from tests.receiver.signals.gps.test_position import aided


@pytest.fixture
def one_sky(monkeypatch):
    """Seed 1's satellites, and no search for other PRNs."""
    prns = sorted(GpsEmulation(GpsScenario(), 1).satellites.prns)
    monkeypatch.setattr(acquisition, "PRNS", prns)
    return prns


@pytest.mark.parametrize(("power_db", "chips", "distance"), [(0, 2, 300), (20, 4, 300), (6, 0.5, 20)])
def test_a_repeater_is_flagged_and_nulled(tmp_path, one_sky, power_db, chips, distance):
    scene = {
        "spoofer_db": power_db,
        "spoofer_delay": chips,
        "spoofer_distance": distance,
        "spoofer_angle": 20,
    }
    result, scenario = aided(tmp_path, 1, 1100, **scene)
    report, satellites = result.report, GpsEmulation(scenario, 1).satellites
    assert report["spoofing"]["suspected"] and report["spoofing"]["prns"] == one_sky
    assert (
        any("spoofing" in text for text in report["warnings"]) and error_m(report["position"], scenario) < 10
    )
    starts = dict(zip(satellites.prns, satellites.lags(0) * 2.4e6, strict=True))
    assert all(
        abs((each["code_start"] - starts[each["prn"]] + 2) % 2400 - 2.5) < 1.5
        for each in report["satellites"]
    )


def test_one_antenna_warns_and_gives_no_position(tmp_path, one_sky):
    report = aided(tmp_path, 1, 100, antennas=1, spoofer_db=3)[0].report
    assert report["spoofing"]["prns"] == one_sky and "appear twice" in report["spoofing"]["reason"]
    assert report["position"] is None and "spoofing" in report["no_fix"]


def test_a_repeater_that_comes_and_goes(one_sky, monkeypatch):
    monkeypatch.setattr(sky, "_NULL_SECONDS", 0.1)
    source = GpsEmulation(GpsScenario(antennas=3, sample_rate=2.048e6), 1)
    front_end, first, states = GpsTracks(source.info), 0, []
    for power_db, symbols in ((None, 300), (3, 700), (None, 1400)):
        source.update({"spoofer_db": power_db})
        samples = source.emit(symbols)[0]
        front_end.push(first, samples)
        first += len(samples)
        states.append(front_end.status()["spoofing"]["suspected"])
    status = front_end.status()
    assert states == [False, True, False] and "spoofing" in status["warnings"][0]
    assert (len(status["satellites"]), status["samples_lost"]) == (7, 0)


def test_counterfeits_with_no_sky_behind_them_give_no_satellite(one_sky):
    source = GpsEmulation(GpsScenario(cn0_dbhz=5, spoofer_db=40), 1)
    with pytest.raises(NoSignal, match="no authentic satellite found: spoofing is suspected"):
        receive(source.emit(60)[0], link="gps-l1ca", sample_rate=2.4e6)


@pytest.mark.parametrize("scene", [{"antennas": 2, "jammer_db": 40}, {"jammer_db": 30, "echo_db": -3}])
def test_nulls_that_make_signatures_alike_raise_no_alarm(one_sky, scene):
    report = receive(link="gps-l1ca", seed=1, symbols=300, **scene).report
    assert len(report["satellites"]) >= 5 and not report["spoofing"]["suspected"]


def test_the_echoes_of_the_cleaning_filter_are_no_twins(monkeypatch):
    scene = SCENES["4-noise-chirp-tone"].changed({"satellites": 5, "jammer_angle": 94})
    monkeypatch.setattr(acquisition, "PRNS", GpsEmulation(scene, 2).satellites.prns)
    report = receive(link="gps-l1ca", seed=2, symbols=100, set=scene.model_dump()).report
    assert not any("spoofing" in text for text in report["warnings"])


def test_two_real_inputs_behind_a_splitter_raise_no_alarm(recordings):
    report = receive(recordings / "ion" / "SX3_AltBOC_DualRF.smfx", link="gps-l1ca").report
    assert len(report["satellites"]) >= 10 and not report["spoofing"]["suspected"]


@pytest.mark.parametrize("antennas", [2, 3, 4])
def test_honest_skies_on_a_line_of_antennas_raise_no_alarm(antennas):
    """A line is the hardest case, since a single angle sets each signature."""
    random = np.random.default_rng(antennas)

    def source(cosines):
        signatures = np.exp(1j * np.pi * np.outer(cosines, np.arange(antennas)))
        signals = [
            Heard(prn, 0.1 * np.outer([0.5, 1, 0.5], each), 1e6) for prn, each in enumerate(signatures)
        ]
        return Signatures(signals, np.eye(antennas)).spoofer(set())

    assert not any(source(random.uniform(-1, 1, 11)) for _ in range(100))
    assert source([*[0.3] * 7, -0.5, 0.9, -0.9]).members == list(range(7))
