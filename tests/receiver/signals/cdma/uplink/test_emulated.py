import json
import subprocess
import sys
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

from receiver import receive
from receiver.errors import InputError
from receiver.signals.cdma.emulator.emulation import CdmaEmulation
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.link_file import load_link
from receiver.studies.apart import RunApart

SMALL = {"users": 2, "antennas": 2, "paths": 1, "delay_span": 3, "fading": "none", "power_spread_db": 0}
SMALL |= {
    "frame_symbols": 400,
    "training_symbols": 64,
    "own_clocks": True,
    "carrier_offset": 0.01,
    "clock_ppm": 30,
}
SOUND = {"chip_rate": 4e3, "sound_hz": 12e3, "speed": 1.5, "swell": 0.3}


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def test_the_stream_is_the_same_however_it_is_cut():
    scenario = Scenario(**SMALL, **SOUND, long_codes=True, pilot_channel=True)
    whole, cut = CdmaEmulation(scenario, 1), CdmaEmulation(scenario, 1)
    (samples, labels), parts = whole.emit(1500), [cut.emit(count) for count in (1, 700, 799)]
    np.testing.assert_array_equal(samples, np.concatenate([part[0] for part in parts]))
    np.testing.assert_array_equal(labels["1"].values, np.concatenate([part[1]["1"].values for part in parts]))


@pytest.mark.parametrize("more", [{}, {"long_codes": True, "pilot_channel": True}, SOUND, {"bursts": True}])
def test_the_error_rate_is_that_of_two_antennas_in_white_noise(more):
    report = receive(
        seed=2, symbols=2000, wanted=[0, 1], detector="multiuser", ebn0_db=1, **SMALL | more
    ).report
    errors, bits = (sum(user[key] for user in report["users"]) for key in ("bit_errors", "bits"))
    assert bits > 5000 and report["users"][0]["symbols"] == 2000
    assert 0.7 < errors / bits / (erfc(np.sqrt(2 * 10**0.1)) / 2) < 1.7


def test_a_study_cancels_for_multiuser_alone():
    run = RunApart(
        Scenario(**SMALL | {"users": 5, "antennas": 1}, long_codes=True, ebn0_db=14), 3, 600, "all"
    )
    wrong = {}
    for name in ("rake", "multiuser"):
        estimates, _, _ = run.detect(name, {})
        wrong[name] = np.mean((estimates.real < 0) != (run.sent & 1))
    assert wrong["multiuser"] == 0 and 0.003 < wrong["rake"] < 0.1


def test_a_recording_keeps_its_link_and_the_processes_give_what_one_gives():
    flags = SMALL | {"long_codes": True, "pilot_channel": True, "ebn0_db": 12}
    first = receive(seed=4, symbols=800, wanted=[1, 0], record="cell", **flags)
    command = ["live", "cell.sigmf-meta", "--headless", "--unpaced", "--wanted", "1,0", "--rank-delay", "0"]
    outputs = ["--symbols-out", "all.npy", "--bits-out", "{user}.txt", "--report", "report.json"]
    done = subprocess.run(
        [sys.executable, "-m", "apps.cli", *command, *outputs], capture_output=True, text=True
    )
    assert done.returncode == 0 and "user 1" in done.stdout and " ppm" in done.stdout, done.stderr
    np.testing.assert_array_equal(np.load("all.npy")[:800, 0], first.estimates[:800, 0])
    assert Path("1.txt").read_text()[:1600] == "".join(map(str, first.bits))
    assert [user["user"] for user in json.loads(Path("report.json").read_text())["users"]] == [1, 0]


def link_with(keys):
    training = np.tile([[0, 1], [0, -1]], (8, 1)).tolist()
    usual = "chip_rate = 1e3\ndelay_span = 1\nframe_symbols = 20\ncodes = [[1, -1], [1, 1]]"
    Path("link.toml").write_text(f"{usual}\ntraining = {training}\n{keys}")
    return load_link("link.toml")


@pytest.mark.parametrize("table", ["[0, 1, 1, 0, 1]", '["01101"]', "[[1, -1, -1, 1, -1]]", '"chips.csv"'])
def test_scrambling_is_read_as_codes_are(table):
    Path("chips.csv").write_text("chip\n1\n-1\n-1\n1\n-1\n")
    link = link_with(f"transmitter = [3, 3]\nscrambling = {table}")
    assert link.scrambling.tolist() == [[1, -1, -1, 1, -1]] and link.link(1).untrained == ()


@pytest.mark.parametrize(
    ("keys", "message"),
    [
        ("", "give both the same `transmitter`"),
        ("transmitter = [0]", "a whole number for each of the 2 codes"),
        ("transmitter = [0, 0.5]", "a whole number for each"),
        ("transmitter = [0, 0]\nscrambling = [[1, 1, -1], [1, -1, 1], [-1, 1, 1]]", "scrambling has 3 rows"),
        ("transmitter = [0, 0]\nscrambling = [[1, 1, -1], [0, 0, 0]]", "all zero"),
    ],
)
def test_a_wrong_key_is_named(keys, message):
    with pytest.raises(InputError, match=message):
        link_with(keys)
