import subprocess
import sys

import pytest

from receiver import InputError
from receiver.signals.cdma.emulator.scenario import Scenario, load_scenario
from tests.conftest import ROOT


@pytest.mark.parametrize(
    ("given", "training", "frame"),
    [
        ({}, 200, 1700),
        ({"training_symbols": 50}, 50, 1700),
        ({"training_symbols": 3000}, 3000, 4500),
        ({"frame_symbols": 1000}, 200, 1000),
        ({"frame_symbols": 100}, 50, 100),
        ({"frame_symbols": 100, "training_symbols": 100}, 100, 100),
    ],
)
def test_the_unset_one_of_training_and_frame_gives_way(given, training, frame):
    scenario = Scenario.parse(given).changed({"users": 2})
    assert (scenario.training_symbols, scenario.frame_symbols) == (training, frame)


def test_the_default_number_of_paths_follows_the_span():
    short = Scenario.parse({"delay_span": 2})
    assert (short.paths, short.changed({"delay_span": 5}).paths) == (2, 3)


@pytest.mark.parametrize(
    ("given", "message"),
    [
        ({"user": 3}, "did you mean 'users'"),
        ({"users": 0}, "users"),
        ({"ebn0_db": "nan"}, "ebn0_db"),
        ({"antennas": 200}, "vector length"),
        ({"paths": 10}, "delay_span of 10"),
        ({"code_family": "gold"}, "7, 31, 63"),
        ({"training_symbols": 20, "frame_symbols": 10}, "exceeds frame_symbols"),
        ({"training_symbols": 10**8}, r"training_symbols \* users"),
        ({"users": 500, "antennas": 1, "delay_span": 3000, "paths": 3000}, r"users \* paths"),
    ],
)
def test_impossible_scenarios_are_refused(given, message):
    with pytest.raises(InputError, match=message):
        Scenario.parse(given)


@pytest.mark.parametrize("text", ["users = 3", "version = 1\nusers = 3", "[scenario]\r\nusers = 3"])
def test_scenario_files(tmp_path, text):
    (tmp_path / "a.toml").write_text(text, encoding="utf-8-sig")
    assert load_scenario(tmp_path / "a.toml") == {"users": 3}


@pytest.mark.parametrize(
    ("text", "message"), [("version = 2", "version 2"), ("gian = 3", r"a\.toml.*'gain'")]
)
def test_faulty_scenario_files(tmp_path, text, message):
    (tmp_path / "a.toml").write_text(text)
    with pytest.raises(InputError, match=message):
        load_scenario(tmp_path / "a.toml")


def test_settings_load_without_the_compiler():
    check = "import sys, receiver.signals.cdma.emulator.presets; sys.exit('numba' in sys.modules)"
    assert subprocess.run([sys.executable, "-c", check], cwd=ROOT).returncode == 0
