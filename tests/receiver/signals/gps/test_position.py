"""From samples to a position, and on to the programs that read it."""

import json
import os
import shutil
import subprocess
import sys
from functools import reduce

import numpy as np
import pytest
from scipy.optimize import least_squares

from receiver import receive
from receiver.array.geometry_file import load_geometry
from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.errors import InputError
from receiver.signals.gps.codes import WAVELENGTH
from receiver.signals.gps.emulator.emulation import GpsEmulation
from receiver.signals.gps.emulator.satellites import START_TIME
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.truth import error_m, write_orbits
from receiver.signals.gps.position import times
from receiver.signals.gps.position.earth import EARTH_ROTATION, place_at
from receiver.signals.gps.position.ephemeris import best_for, stacked
from receiver.signals.gps.position.rinex_reading import read_navigation
from receiver.signals.gps.position.solver import Ranges, solve
from receiver.signals.gps.tracks import GpsTracks
from receiver.state import clone
from tests.conftest import ROOT

COLD = {
    "antennas": 1,
    "satellites": 6,
    "sample_rate": 2.048e6,
    "clock_ppm": 3,
    "latitude": -33.9,
    "longitude": -70.6,
}
needs_rtklib = pytest.mark.skipif(not shutil.which("rnx2rtkp"), reason="needs RTKLIB")


def of_kind(records, kind):
    return [record for record in records if record["kind"] == kind]


def aided(folder, seed, symbols, flags=(), **scene):
    scenario = GpsScenario.parse(scene)
    orbits = write_orbits(folder / "sky.rnx", scenario, seed)
    return receive(
        link="gps-l1ca", seed=seed, symbols=symbols, ephemeris=str(orbits), **scene, **dict(flags)
    ), scenario


@pytest.fixture(scope="module")
def cold(tmp_path_factory):
    """The whole command on 32 s, with no help."""
    folder = tmp_path_factory.mktemp("cold")
    flags = "--link gps-l1ca --seed 2 --symbols 32000 --stage none --headless --unpaced --rinex-out sky"
    flags += " --nmea-out - --records-out records.jsonl" + "".join(f" --set {k}={v}" for k, v in COLD.items())
    command = [sys.executable, "-m", "apps.live", *flags.split()]
    done = subprocess.run(
        command, cwd=folder, capture_output=True, env={**os.environ, "PYTHONPATH": str(ROOT)}
    )
    assert done.returncode == 0 and b" m, from 6 satellites" in done.stderr, done.stderr
    records = [json.loads(line) for line in (folder / "records.jsonl").read_text().splitlines()]
    return folder, records, done.stdout.decode()


def rtklib(folder, *options):
    (folder / "rtk.conf").write_text(
        "\n".join(["pos1-posmode=single", "pos1-elmask=5", "out-solformat=xyz", *options])
    )
    said = subprocess.run(
        ["rnx2rtkp", "-k", "rtk.conf", "sky.obs", "sky.nav"], cwd=folder, capture_output=True, text=True
    )
    return np.array([line.split()[2:5] for line in said.stdout.splitlines() if line[0] != "%"], float)


def test_a_cold_start_ends_in_a_position(cold):
    fixes = of_kind(cold[1], "position")
    assert len(fixes) >= 2 and all(error_m(fix, GpsScenario(**COLD)) < 3 for fix in fixes)
    for fix in fixes:
        true_time = times.from_unix(START_TIME) + fix["seconds"] / (1 + 3e-6)
        assert (fix["satellites"], fix["gps_time"]) == (6, pytest.approx(true_time, abs=2e-6, rel=0))
        assert fix["speed_m_s"] < 1


def test_the_carrier_follows_the_code(cold):
    epochs = [sorted(each["satellites"], key=lambda s: s["prn"]) for each in of_kind(cold[1], "observations")]
    code, cycles, doppler = np.array(
        [
            [[s[key] for s in epoch] for epoch in epochs]
            for key in ("pseudorange_m", "carrier_cycles", "doppler_hz")
        ]
    )
    assert len(epochs) > 10 and np.ptp(code - WAVELENGTH * cycles, axis=0).max() < 3
    # The first fix sets the clock, by whole milliseconds.
    assert np.count_nonzero(np.abs(np.diff(cycles, axis=0) + doppler[1:]).max(axis=1) > 6) <= 1
    # The emulator's carrier is exactly the range, so a wrong half cycle would show.
    satellites = GpsEmulation(GpsScenario(**COLD), 2).satellites
    lags = satellites.lags(of_kind(cold[1], "observations")[-1]["sample"])[np.argsort(satellites.prns)]
    assert abs(np.exp(2j * np.pi * (cycles[-1] - SPEED_OF_LIGHT * lags / WAVELENGTH)).mean()) > 0.9


@needs_rtklib
def test_rtklib_finds_the_place_from_our_rinex(cold):
    found = rtklib(cold[0], "pos1-ionoopt=off", "pos1-tropopt=off")
    assert (
        len(found) > 10
        and np.median(np.linalg.norm(found - place_at(-33.9, -70.6, 500).position, axis=1)) < 3
    )


@needs_rtklib
def test_the_atmosphere_moves_a_fix_as_it_does_in_rtklib(cold, tmp_path):
    """A strong ionosphere, whose delay lasts into the sky's evening."""
    terms = (4e-8, 1.5e-8, -1.2e-7, 6e-8, 1.9e5, 1.6e4, -2.6e5, 1.3e5)
    halves = (("GPSA", terms[:4]), ("GPSB", terms[4:]))
    header = "".join(
        f"{name} {''.join(f'{x:12.4E}' for x in half):55}IONOSPHERIC CORR\n" for name, half in halves
    )
    first, rest = (cold[0] / "sky.nav").read_text().split("\n", 1)
    (tmp_path / "sky.nav").write_text(f"{first}\n{header}{rest}")
    shutil.copy(cold[0] / "sky.obs", tmp_path)
    orbits, last = read_navigation(tmp_path / "sky.nav"), of_kind(cold[1], "observations")[-1]
    used = stacked([best_for(orbits.table, each["prn"], last["gps_time"]) for each in last["satellites"]])
    metres = np.array([each["pseudorange_m"] for each in last["satellites"]])
    ours = solve(Ranges(used, metres, np.ones(6), last["gps_time"], orbits.ionosphere)).position
    theirs = rtklib(tmp_path, "pos1-ionoopt=brdc", "pos1-tropopt=saas")[-1]
    assert np.linalg.norm(ours - theirs) < 1 and np.linalg.norm(ours - last["ecef_m"]) > 12


def test_nmea_on_standard_output(cold):
    sentences, fix = cold[2].split("\r\n")[:-1], of_kind(cold[1], "position")[-1]
    for line in sentences:
        assert len(line) <= 80 and reduce(int.__xor__, line[1:-3].encode()) == int(line[-2:], 16)
    last = {line[3:6]: line[:-3].split(",")[1:] for line in sentences}
    clock, latitude, south, longitude, west, quality, used, _, height, *_ = last["GGA"]
    assert (south, west, quality, used, float(height)) == ("S", "W", "1", "06", pytest.approx(500, abs=3))
    assert int(latitude[:2]) + float(latitude[2:]) / 60 == pytest.approx(-fix["latitude_deg"], abs=2e-7)
    assert int(longitude[:3]) + float(longitude[3:]) / 60 == pytest.approx(-fix["longitude_deg"], abs=2e-7)
    assert (last["RMC"][8], float(clock)) == ("080126", pytest.approx(1 + fix["seconds"], abs=0.01))
    assert last["GSV"][:3] == ["2", "2", "06"] and len(last["GSA"]) == 17


def test_the_cleaning_filter_s_delay_is_taken_out(tmp_path):
    """In this sky it delays one satellite by 40 m and advances another by 55 m."""
    result, scenario = aided(tmp_path, 2, 2100, jammer_db=40, jammer2_db=40)
    assert result.report["position"]["satellites"] >= 6 and error_m(result.report["position"], scenario) < 6
    assert not result.report["spoofing"]["suspected"] and "jammer" in result.report["no_calibration"]


def test_an_inverted_spectrum_a_tuner_s_offset_chunks_and_checkpoints_change_nothing(tmp_path):
    scenario = GpsScenario(antennas=1, sample_rate=2.048e6, cn0_dbhz=48)
    source, orbits = (
        GpsEmulation(scenario, 4),
        read_navigation(write_orbits(tmp_path / "sky.rnx", scenario, 4)),
    )
    samples = source.emit(2100)[0]
    samples = (samples * np.exp(2j * np.pi * 700 / 2.048e6 * np.arange(len(samples)))[:, None]).conj()
    statuses = []
    for size in (len(samples), 700_001):
        front_end = GpsTracks(source.info, None, orbits, atmosphere=False)
        for first in range(0, len(samples), size):
            front_end.push(first, samples[first : first + size].astype(np.complex64))
            front_end = clone(front_end)
        statuses.append(front_end.status())
    assert error_m(statuses[0]["position"], scenario) < 5
    assert statuses[0]["position"] == pytest.approx(statuses[1]["position"], abs=1e-3, rel=0)


def test_the_sky_calibrates_an_array_that_faces_the_wrong_way(tmp_path):
    scenario = GpsScenario(antennas=5, calibrated=True)
    source = GpsEmulation(scenario, 5)
    truth = source.info.geometry
    (tmp_path / "rough.json").write_text(
        json.dumps({"positions": truth.positions.tolist(), "rotation_deg": 40})
    )
    flags = {"geometry": tmp_path / "rough.json", "geometry_out": tmp_path / "true.json", "atmosphere": False}
    flags |= {
        "ephemeris": write_orbits(tmp_path / "sky.rnx", scenario, 5),
        "start_time": "2026-01-08T00:00:30Z",
    }
    receive(source.emit(300)[0], link="gps-l1ca", sample_rate=2.4e6, **flags)
    found = load_geometry(tmp_path / "true.json")
    assert np.abs(found.positions - truth.positions).max() < 0.002
    errors = found.calibration / truth.calibration
    assert np.abs(errors / errors.mean() - 1).max() < 0.06


def test_outputs_spare_the_orbits_and_say_when_they_stay_empty(tmp_path):
    orbits = write_orbits(tmp_path / "sky.nav", GpsScenario(), 1)
    with pytest.raises(InputError, match="rinex-out"):
        receive(link="gps-l1ca", symbols=50, ephemeris=orbits, rinex_out=tmp_path / "sky")
    with pytest.raises(InputError, match="--nmea-out needs --link gps-l1ca"):
        receive(symbols=50, nmea_out=tmp_path / "fixes")
    report = receive(link="gps-l1ca", antennas=1, symbols=30, seed=1, nmea_out=tmp_path / "fixes").report
    assert report["position"] is None and "it needs a position" in report["warnings"][0]


def snapshot(recordings, start_time):
    folder = recordings / "snapshot"
    flags = {
        "format": "cf32",
        "sample_rate": 4e6,
        "ephemeris": folder / "hour0860.22n.gz",
        "start_time": start_time,
    }
    return receive(folder / "GPS_L1_recording_10ms_4MHz_cf32.iq", link="gps-l1ca", **flags).report


def test_ten_real_milliseconds(recordings):
    """The true place follows from delays that were published for it, which also check the orbits."""
    delays = {2: 79.009097743, 12: 74.602813604, 22: 73.296200402, 25: 67.335350355, 31: 74.203745832}
    delays[32], time = 73.085740178, 2203 * times.WEEK + 41542.21475
    table = read_navigation(recordings / "snapshot" / "hour0860.22n.gz").table
    orbits = stacked([best_for(table, prn, time) for prn in delays])
    where, clocks = orbits.at(time)

    def misses(place):
        turn = EARTH_ROTATION * (where[:, 0] * place[1] - where[:, 1] * place[0]) / SPEED_OF_LIGHT
        seconds = clocks + orbits.tgd + np.array(list(delays.values())) / 1000
        return np.linalg.norm(where - place, axis=1) + turn - SPEED_OF_LIGHT * seconds

    report = snapshot(recordings, "2022-03-27T11:33:00Z")
    *place, used = report["position"].values()
    truth = least_squares(misses, found := place_at(*place).position)
    assert np.abs(truth.fun).max() < 0.2 and np.linalg.norm(found - truth.x) < 30
    assert used == 6 and [each["prn"] for each in report["satellites"] if not each["used"]] == [11]
    assert not report["spoofing"]["suspected"]


@pytest.mark.parametrize("start_time", ["2022-03-28T11:32:04Z", "2022-03-27T09:32:04Z"])
def test_orbits_from_the_wrong_day_or_hour_give_a_message_and_no_fix(recordings, start_time):
    report = snapshot(recordings, start_time)
    assert report["position"] is None and "wrong day" in report["no_fix"]
