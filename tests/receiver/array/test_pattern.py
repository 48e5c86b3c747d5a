import numpy as np
import pytest

from receiver import Link, make_detector
from receiver.array.geometry import Geometry
from receiver.array.pattern import FLOOR_DB, angle_delay_map, beam_pattern, sky_pattern
from receiver.errors import InputError
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.trial import simulate

ANGLES = np.arange(0, 180.25, 0.25)


def response(antennas, angle):
    return np.exp(-1j * np.pi * np.arange(antennas) * np.cos(np.radians(angle)))


def test_a_steered_line_gives_the_textbook_array_factor():
    weights = np.outer(response(8, 50.1), [1, 2j, -0.5]).ravel()
    offset = np.pi / 2 * (np.cos(np.radians(ANGLES)) - np.cos(np.radians(50.1)))
    expected = (np.sin(8 * offset) / (8 * np.sin(offset))) ** 2
    np.testing.assert_allclose(10 ** (beam_pattern(weights, 8, ANGLES) / 10), expected, atol=1e-3)


@pytest.mark.parametrize("angle", [40, 100, 140])
def test_the_null_of_rls_falls_on_the_jammer(angle):
    scenario = Scenario(users=3, antennas=4, training_symbols=600, jammer_db=30, jammer_angle=angle)
    run = simulate(scenario, seed=angle, symbols=600)
    detector = make_detector("rls", run.link)
    detector.process(run.vectors, run.known)
    pattern = beam_pattern(detector.weights, 4, ANGLES)
    assert ANGLES[pattern.argmin()] == pytest.approx(angle, abs=1)
    assert pattern.min() < -25


def test_a_matched_filter_peaks_at_its_path():
    code = np.exp(2j * np.pi * np.random.default_rng(0).random(31))
    link = Link(code[None], antennas=6, delay_span=5)
    weights = np.outer(response(6, 115), np.pad(code, (3, 1))).ravel()
    image = angle_delay_map(weights, link, ANGLES)
    assert image.shape == (len(ANGLES), 5)
    row, delay = np.unravel_index(image.argmax(), image.shape)
    assert (ANGLES[row], delay) == (115, 3)


def test_the_sky_peak_needs_the_calibration():
    rng = np.random.default_rng(1)
    positions, phases = rng.uniform(-0.5, 0.5, (16, 3)), np.exp(2j * np.pi * rng.random(16))
    weights = phases * np.exp(2j * np.pi * positions @ [0.6, -0.48, 0.64] / 0.2)
    for calibration in (phases, None):
        sky = sky_pattern(weights, Geometry(positions, calibration), 0.2)
        north, east = sky.cosines[list(np.unravel_index(np.nanargmax(sky.gain_db), (101, 101)))]
        assert sky.calibrated == np.allclose([east, north], [0.6, -0.48]) == (calibration is not None)
        assert np.isnan(sky.gain_db[0, 0]) and np.isfinite(sky.gain_db[0, 50])


def test_empty_and_misshapen_filters():
    assert (beam_pattern(np.zeros(8), 2, ANGLES) == FLOOR_DB).all()
    with pytest.raises(InputError, match="antennas"):
        beam_pattern(np.ones(7), 2, ANGLES)
