import numpy as np
import pytest

from receiver.array.geometry_file import load_geometry
from receiver.errors import InputError

SQUARE = [[0, 1], [1, 0], [0, -1], [-1, 0]]


def loaded(tmp_path, text):
    path = tmp_path / ("array.json" if text.startswith("{") else "array.toml")
    path.write_text(text)
    return load_geometry(path)


@pytest.mark.parametrize(
    ("text", "positions"),
    [
        ("circle = {antennas = 4, radius = 1}", SQUARE),
        ("[circle]\nantennas = 4\ndiameter_cm = 200", SQUARE),
        ('{"Circle": {"antennas": "4", "Spacing (mm)": 1414.21356}}', SQUARE),
        ("circle = {antennas = 4, radius = 1, azimuth_deg = 90, clockwise = false}", np.flip(SQUARE, 1)),
        ("line = {antennas = 3, spacing = 0.5}", [[-0.5, 0], [0, 0], [0.5, 0]]),
        ("line = {antennas = 3, length = 2, azimuth_deg = 180}", [[0, 1], [0, 0], [0, -1]]),
    ],
)
def test_the_short_forms(tmp_path, text, positions):
    geometry = loaded(tmp_path, text)
    np.testing.assert_allclose(geometry.positions, np.pad(positions, ((0, 0), (0, 1))), atol=1e-7)
    assert geometry.calibration is None


def test_one_phase_serves_matched_antennas(tmp_path):
    assert (
        loaded(tmp_path, "phase_deg = 0\nline = {antennas = 3, spacing = 1}").calibration.tolist() == [1] * 3
    )


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("circle = 5", "as in circle = "),
        ("circle = {antennas = 5}", "one of radius, diameter, spacing"),
        ("circle = {antennas = 5, radius = 1, spacing = 1}", "one of radius"),
        ("circle = {antennas = 5, radius = 1, radius_cm = 1}", "twice"),
        ("circle = {antennas = 5, radius_wavelengths = 1}", "radius_wavelengths"),
        ("circle = {antennas = 2.5, radius = 1}", "whole number"),
        ("circle = {antennas = 100000, radius = 1}", "number of antennas"),
        ("circle = {antennas = 5, radius = nan}", "finite"),
        ('circle = {antennas = 5, radius = 1, clockwise = "no"}', "true or false"),
        ("line = {antennas = 5, spacing = -1}", "over 0"),
        ("line = {antennas = 2, spacing = 1}\npositions = [[0], [1]]", "not both"),
        ("line = {antennas = 3, spacing = 1}\nphase_deg = [0, 1]", "2 values"),
    ],
)
def test_a_wrong_short_form_is_explained(tmp_path, text, message):
    with pytest.raises(InputError, match=message):
        loaded(tmp_path, text)
