"""A stage, a signal and a source, each one file outside the package, in real processes and in `receive`."""

import os
import signal

import numpy as np
import pytest

from apps import record
from apps.live.session import main
from blocks.runtime.control import Refusal
from receiver import receive
from tests.conftest import ROOT

EXAMPLES = ROOT / "docs" / "examples"
BEACON, BLANKER = f"{EXAMPLES}/beacon.py:Beacon", f"{EXAMPLES}/blanker.py:Blanker"
BESIDE = """
from dataclasses import dataclass
import numpy as np

@dataclass(slots=True)
class Memory:
    last: np.ndarray
"""
ECHO = """
import numpy as np
from beside import Memory
from receiver import Stage

class Echo(Stage):
    def __init__(self):
        self.state = Memory(np.zeros((1, 2)))

    def process(self, samples):
        joined = np.concatenate([self.state.last, samples]).astype(np.complex128)
        self.state.last = joined[-1:]
        return np.column_stack([samples, joined[:-1, 0]])
"""


def test_killed_plugins_give_what_receive_gives(live, tmp_path):
    (tmp_path / "beside.py").write_text(BESIDE)
    (tmp_path / "echo.py").write_text(ECHO)
    stages = [f"{tmp_path}/echo.py:Echo", BLANKER]
    run = live(
        "--headless", "--link", BEACON, "--seed=1", "--rank-delay=0", *(f"--stage={name}" for name in stages)
    )
    for count, name in enumerate(("Echo", "source", "frontend", "Blanker", "monitor"), 1):
        os.kill(run.advance(3000)["blocks"][name]["pid"], signal.SIGKILL)
        run.status_when(lambda status: status["restarts"] == count)  # noqa: B023
    run.advance(6000)
    assert run.call("watch")["wires"][-1] == ["chips2", "Blanker", "frontend"]
    unchanged = run.call("status")["symbols"]
    with pytest.raises(Refusal, match="greater than 0"):
        run.call("set", changes={"snr_db": 20, "Blanker.threshold_db": -1})
    with pytest.raises(Refusal, match="code is never loaded"):
        run.call("open", source={"source": [f"{EXAMPLES}/sound_card.py:SoundCard"], "link": "gps-l1ca"})
    assert run.call("status")["scenario"] == {"snr_db": -3}
    before = run.call("status")["stages"]["Blanker"]["blanked"]
    assert run.call("set", changes={"Blanker.threshold_db": "1"})["changes"] == {"Blanker.threshold_db": 1}
    assert run.advance(1000)["stages"]["Blanker"]["blanked"] > before + 1000
    run.stop()
    assert run.report["symbols_lost"] == 0 and not run.report["warnings"] and "whole frames" in run.output
    expected = receive(link=BEACON, seed=1, stage=stages, symbols=unchanged).estimates
    assert np.array_equal(run.estimates[:unchanged], expected)


def test_a_source_of_the_users(live, tmp_path):
    assert record.main([str(tmp_path / "take"), "--link", BEACON, "--set=snr_db=5", "--symbols=2000"]) == 0
    samples = np.fromfile(tmp_path / "take.sigmf-data", np.complex64)[::2].copy()
    (1000 * samples.view(np.float32)).astype("<i2").tofile(tmp_path / "audio")
    source, setting = f"{EXAMPLES}/sound_card.py:SoundCard", f"SoundCard.path={tmp_path}/audio"
    run = live("--headless", "--source", source, "--link", BEACON, "--set", setting).finish()
    assert np.array_equal(run.estimates, receive(source, link=BEACON, set=setting).estimates)
    assert run.report["symbols"] == 2000 and run.report["output_snr_db"] == pytest.approx(15.4, abs=0.6)


@pytest.mark.parametrize("where", [[], ["--in-process"]])
def test_a_stage_that_breaks_its_contract_ends_the_run_alike(where, tmp_path, run_dir, capsys):
    code = "from receiver import Stage\nclass Half(Stage):\n    def process(self, x):\n        return x[::2]"
    (tmp_path / "half.py").write_text(code)
    assert main(["--headless", "--link", BEACON, "--stage", f"{tmp_path}/half.py:Half", *where]) == 1
    assert capsys.readouterr().err.splitlines()[-1] == (
        "error: the Half block's output on the port chips has 512 samples for 1024; "
        "a stage keeps the sample rate unless it sets output_rate"
    )


def test_installed_packages_add_names(tmp_path, monkeypatch):
    metadata = tmp_path / "mine-1.0.dist-info"
    metadata.mkdir()
    (metadata / "METADATA").write_text("Metadata-Version: 2.1\nName: mine\nVersion: 1.0\n")
    (metadata / "entry_points.txt").write_text(
        "[stap_receiver.stages]\nblank = blanker:Blanker\n[stap_receiver.signals]\nbeacon = beacon:Beacon\n"
        "[stap_receiver.sources]\ncard = sound_card:SoundCard\n"
    )
    (tmp_path / "audio").write_bytes(bytes(4 * 11 * 70))
    for folder in (tmp_path, EXAMPLES):
        monkeypatch.syspath_prepend(folder)
    report = receive("card", link="beacon", stage="blank", set={"card.path": str(tmp_path / "audio")}).report
    assert (report["signal"], report["symbols"], list(report["stages"])) == ("beacon", 70, ["blank"])
