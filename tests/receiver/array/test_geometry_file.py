import json
from contextlib import suppress

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st

from receiver.array.geometry_file import load_geometry
from receiver.errors import InputError

POSITIONS = [[0, 0.5, 0], [0.25, -1, 0]]


def load(folder, suffix, text, antennas=None):
    (folder / f"array.{suffix}").write_text(text, encoding="utf-8-sig")
    return load_geometry(folder / f"array.{suffix}", antennas)


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("json", json.dumps({"antenna_positions": POSITIONS})),
        ("json", json.dumps(POSITIONS)),
        ("json", '[{"name": "a", "x": 0, "y": 0.5}, {"name": "b", "x": 0.25, "y": -1}]'),
        ("toml", f"version = 1\npositions = {POSITIONS}"),
        ("toml", "positions = [[0.5, 0], [-1, -0.25]]\nrotation_deg = 90"),
        ("csv", "0,0.5,0\n0.25,-1,0"),
        ("csv", "My array\nAntenna;North (cm);East (cm)\n1;50;0\n2;-100;25"),
        ("csv", "id,x,y\n17,0,0.5\n4,0.25,-1"),
        ("csv", "```csv\nx,y,name\nmm,mm,\n0,500,A\n250,-1000,B\n```"),
        ("txt", "# north east\n0.5 0\n-1 0.25"),
        ("txt", "# metres\nA 0 0.5 0\nB 0.25 -1 0"),
    ],
)
def test_positions(tmp_path, suffix, text):
    geometry = load(tmp_path, suffix, text)
    np.testing.assert_allclose(geometry.positions, POSITIONS, atol=1e-15)
    assert geometry.calibration is None


@pytest.mark.parametrize(
    ("suffix", "text"),
    [
        ("json", json.dumps({"positions": POSITIONS, "phase_deg": [0, 90], "gain": [1, 10]})),
        ("json", json.dumps({"positions": POSITIONS, "phase_rad": [0, np.pi / 2], "gain_db": [0, 20]})),
        (
            "toml",
            "[[antennas]]\nposition = [0, 0.5]\n[[antennas]]\nposition = [0.25, -1]\nphase = 90\ngain = 10",
        ),
        ("csv", "x,y,Gain [dB],Phase (\u00b0)\n0,0.5,0,0\n0.25,-1,20,90"),
        ("csv", "0,0.5,0,0,1\n0.25,-1,0,90,10"),
    ],
)
def test_calibration(tmp_path, suffix, text):
    geometry = load(tmp_path, suffix, text)
    np.testing.assert_allclose(geometry.positions, POSITIONS)
    np.testing.assert_allclose(geometry.calibration, [1, 10j], atol=1e-14)


@pytest.mark.parametrize(
    ("suffix", "text", "message"),
    [
        ("json", "{", "not valid JSON"),
        ("json", '{"positons": []}', "did you mean 'positions'"),
        ("json", "[[0, 0], [1]]", "same count"),
        ("json", "[[0, NaN], [1, 1]]", "finite"),
        ("toml", f"positions = {POSITIONS}\nphase_deg = [0]", "phase_deg has 1 values"),
        ("toml", f"positions = {POSITIONS}\ngain = [0, -3]", "gain_db"),
        ("toml", f"positions = {POSITIONS}\nrotation_deg = ''", "must be one number"),
        ("toml", "version = 2", "reads version 1"),
        ("csv", "lat,lon\n1,2\n3,4", "unknown key or column 'lat'"),
        ("csv", "0,0.1,0.2,0\n1,0.3,0.4,0", "header row"),
        ("csv", "0,0\n1,1\n2,2", "3 antennas, but the source has 2"),
    ],
)
def test_faults_are_named(tmp_path, suffix, text, message):
    with pytest.raises(InputError, match=message):
        load(tmp_path, suffix, text, antennas=2)


NAMES = st.sampled_from(["positions", "antennas", "x", "y_mm", "phase", "gain", "rotation_deg", "version"])
DOCUMENTS = st.recursive(
    st.none() | st.integers() | st.floats() | st.just("1"),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(NAMES, inner, max_size=3),
    max_leaves=8,
)


@given(DOCUMENTS)
def test_any_json_is_usable_or_refused(tmp_path_factory, document):
    with suppress(InputError):
        geometry = load(tmp_path_factory.getbasetemp(), "json", json.dumps(document))
        assert geometry.positions.shape[1] == 3 and np.isfinite(geometry.positions).all()
