"""The solvers on ranges from the emulator's own model of the orbits."""

import gzip

import numpy as np
import pytest

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.errors import InputError
from receiver.signals.gps.emulator.satellites import START_TIME, Satellites
from receiver.signals.gps.emulator.scenario import GpsScenario
from receiver.signals.gps.emulator.truth import write_orbits
from receiver.signals.gps.position import times
from receiver.signals.gps.position.earth import geodetic, place_at
from receiver.signals.gps.position.ephemeris import stacked
from receiver.signals.gps.position.rinex_reading import read_navigation
from receiver.signals.gps.position.smoothing import Smoother
from receiver.signals.gps.position.snapshot import MILLISECOND, locate
from receiver.signals.gps.position.solver import NoFix, Ranges, solve


def sky(seed, count, noise=1.0):
    random = np.random.default_rng(seed)
    where = {"latitude": random.uniform(-89, 89), "longitude": random.uniform(-180, 180)}
    where["height"] = random.uniform(0, 12e3)
    satellites = Satellites(GpsScenario(satellites=count, **where), random)
    metres = SPEED_OF_LIGHT * satellites.lags(0)
    rates = 100 * (SPEED_OF_LIGHT * satellites.lags(24_000) - metres) + random.normal(0, 2, count)
    metres = metres + random.normal(0, noise, count)
    ranges = Ranges(
        stacked(satellites.ephemerides()), metres, np.ones(count), times.from_unix(START_TIME), None
    )
    return ranges, rates, place_at(*where.values()).position


@pytest.mark.parametrize("seed", range(4))
def test_exact_ranges_give_the_exact_place_and_clock(seed):
    ranges, _, truth = sky(seed, 5 + seed, noise=0)
    fix = solve(ranges._replace(metres=ranges.metres + 0.004 * SPEED_OF_LIGHT, time=ranges.time + 0.004))
    assert np.linalg.norm(fix.position - truth) < 0.01 and fix.time == pytest.approx(
        ranges.time, abs=1e-6, rel=0
    )
    assert place_at(*geodetic(truth)).position == pytest.approx(truth, abs=1e-3, rel=0)


@pytest.mark.parametrize("fault", [80.0, -MILLISECOND])
def test_an_outlier_is_left_out_or_there_is_no_fix(fault):
    ranges, _, truth = sky(1, 9)
    ranges.metres[3] += fault
    fix = solve(ranges)
    assert set(ranges.orbits.prn) - set(fix.prns) == {ranges.orbits.prn[3]}
    assert np.linalg.norm(fix.position - truth) < 6
    with pytest.raises(NoFix, match="disagree"):
        solve(ranges.only(np.array([0, 3, 5, 7, 8])))
    with pytest.raises(NoFix, match="needs 4 satellites, and has 3"):
        solve(ranges.only(np.arange(3)))


@pytest.mark.parametrize("seed", range(12))
def test_a_snapshot_needs_no_rough_place_and_only_a_rough_time(seed):
    """With any tuner's offset, either sign of the spectrum, and from seven satellites on an outlier."""
    ranges, rates, truth = sky(seed, 6 + seed % 3)
    ranges.metres[0] += 40e3 * (seed % 3 == 2)
    rough = ranges._replace(
        metres=(ranges.metres + 123e3) % MILLISECOND, time=ranges.time + 60 * (-1) ** (seed // 2)
    )
    fix = locate(rough, (-1) ** seed * rates + 5000)
    assert np.linalg.norm(fix.position - truth) < 2 * fix.error and abs(fix.time - ranges.time) < 0.05
    with pytest.raises(NoFix, match="no place on Earth"):
        locate(rough._replace(time=rough.time + 3600), rates)


def test_smoothing_averages_the_code_whatever_the_tuner_does():
    random, smoother = np.random.default_rng(0), Smoother()
    for second in range(25):
        locks = range(8 if second < 10 else 9)
        smoothed = smoother.update({n: (100.0 * n + 500 * second + random.normal(), 1.0) for n in locks})
    assert np.std([level - 100 * n for n, (level, _) in smoothed.items()]) < 0.4
    assert smoother.update({n: (100.0 * n + 70 * (n == 2), 1.0) for n in locks})[2][1] == 1


def test_leap_seconds():
    assert times.from_unix(1648380724.2) == pytest.approx(2203 * times.WEEK + 41542.2, abs=1e-6, rel=0)
    for unix in (1483228799, 1483228800, 400_000_000):
        assert times.to_unix(times.from_unix(unix)) == unix


@pytest.fixture
def orbits(tmp_path):
    return write_orbits(tmp_path / "sky.rnx", GpsScenario(), 1)


GLONASS = "R01 2026 01 08 00 15 00" + " 1.000000000000E-05" * 3 + ("\n    " + " 1.000000000000E+04" * 4) * 3


@pytest.mark.parametrize(
    "change",
    [
        lambda data: gzip.compress(data.replace(b"\n", b"\r\n")),
        lambda data: data.replace(b"E+", b"D+").replace(b"E-", b"d-").decode().encode("utf-16"),
        lambda data: data.replace(b"\nG", b"\n" + GLONASS.encode() + b"\n\nG").rstrip(),
        lambda data: data.replace(b" 0.000000000000E+00 1.0", b" " * 19 + b" 1.0").replace(
            b"00" + b" " * 20 + b"1.0", b"00 0.000000000000E+00 1.0"
        ),
    ],
)
def test_orbit_files_as_they_come(orbits, change):
    expected = read_navigation(orbits)
    orbits.write_bytes(change(orbits.read_bytes()))
    np.testing.assert_array_equal(read_navigation(orbits).table, expected.table)
    assert len(expected.table) == 7 and not read_navigation(orbits).damaged


@pytest.mark.parametrize(
    ("change", "cause"),
    [
        (lambda data: b"", "is empty"),
        (lambda data: b"<html>Log in</html>", "not a RINEX navigation file"),
        (lambda data: gzip.compress(data)[:200], "cannot read"),
        (lambda data: b"\x1f\x9d" + data, "gzip -d"),
        (lambda data: data.replace(b"N: GNSS NAV DATA", b"OBSERVATION DATA"), "type OBSERVATION"),
        (lambda data: data.replace(b"3.04", b"4.01"), "version 2 or 3"),
        (lambda data: data.replace(b"\nG", b"\nE"), "no GPS ephemeris"),
    ],
)
def test_other_files_are_refused_with_the_cause(orbits, change, cause):
    orbits.write_bytes(change(orbits.read_bytes()))
    with pytest.raises(InputError, match=cause):
        read_navigation(orbits)


def test_a_file_cut_short_loses_only_its_last_orbit(orbits):
    orbits.write_bytes(orbits.read_bytes()[:-200])
    assert (len(read_navigation(orbits).table), read_navigation(orbits).damaged) == (6, 1)
