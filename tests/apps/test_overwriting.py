"""No output destroys an input, another output or an earlier recording."""

import json
import os
from pathlib import Path

import numpy as np
import pytest

from apps import record
from apps.bench import cli as bench
from apps.live import session
from apps.soak import cli as soak
from apps.sweep import cli as sweep
from receiver.recordings.opening import open_recording
from tests.processes import run_app

QUICK = ["--headless", "--unpaced", "--in-process"]


def contents():
    return {path.name: path.read_bytes() for path in Path().iterdir() if path.is_file()}


@pytest.fixture
def folder(tmp_path, run_dir, monkeypatch):
    monkeypatch.chdir(tmp_path)
    assert record.main(["cap", "--seed", "1", "--symbols", "300"]) == 0
    Path("link.toml").write_text(
        'chip_rate = 1e6\ndelay_span = 1\nframe_symbols = 9\ncodes = "codes.csv"\ntraining = "known.npy"'
    )
    Path("codes.csv").write_text("1,-1,1,1\n")
    np.save("known.npy", np.ones(4))
    Path("cell.toml").write_text("users = 2\n")
    Path("mine.py").write_text("")
    Path("ant1.json").write_text('{"site": "roof"}')
    for antenna in "12":
        np.ones(100, np.complex64).tofile(f"ant{antenna}.cf32")
    os.link("cap.sigmf-data", "hard")
    Path("soft").symlink_to("cap.sigmf-meta")
    Path("here").symlink_to(".")
    Path("dangling").symlink_to("new")


@pytest.mark.parametrize(
    "flags",
    [
        "--source cap.sigmf-meta --symbols-out cap.sigmf-data",
        "--source cap.sigmf-data --bits-out cap.sigmf-meta",
        "--source cap --report cap.sigmf-meta",
        "--source cap --report hard",
        "--source cap --report soft",
        "--source cap --bits-out here/./cap.sigmf-data",
        "--source cap --record here/cap --overwrite",
        "--source ca?.sigmf-meta --record cap",
        "--source cap --link link.toml --report codes.csv",
        "--source cap --link link.toml --symbols-out known.npy",
        "--source ant*.cf32 --link link.toml --bits-out ant2.cf32",
        "--scenario cell.toml --report cell.toml",
        "--detector mine.py:Mine --report mine.py",
        "--report mine.py",
        "--source ant1.cf32 --sample-rate 1M --link link.toml --report ant1.json",
        "--report new --bits-out here/new",
        "--report new --bits-out dangling",
        "--record new --symbols-out new.sigmf-data",
    ],
)
def test_live_refuses(flags, folder, capsys):
    before = contents()
    assert session.main([*QUICK, "--symbols", "9", *flags.split()]) == 2
    assert "would overwrite" in capsys.readouterr().err
    assert contents() == before


def test_a_report_named_after_its_recording_is_no_sidecar(folder):
    for symbols in (9, 20):
        assert session.main([*QUICK, "cap", "--symbols", str(symbols), "--report", "cap.json"]) == 0
        assert json.loads(Path("cap.json").read_text())["symbols"] == symbols


def test_standard_input_is_an_input(folder):
    flags = ["--source", "-", "--link", "link.toml", "--bits-out", "ant1.cf32"]
    with Path("ant1.cf32").open("rb") as samples:
        assert "would overwrite" in run_app("live", *QUICK, *flags, stdin=samples).stderr


def test_the_other_commands_refuse(folder, capsys):
    Path("take.sigmf-meta").write_text("users = 2\n")
    Path("study.csv").write_text('detectors = ["rake"]\n')
    before = contents()
    assert record.main(["take", "--scenario", "take.sigmf-meta", "--overwrite"]) == 2
    assert soak.main(["--scenario", "cell.toml", "--json", "cell.toml"]) == 2
    assert bench.main(["--json", "new", "--markdown", "new"]) == 2
    assert sweep.main(["study.csv", "--out", ".", "--workers", "1"]) == 2
    assert capsys.readouterr().err.count("would overwrite") == 4
    assert contents() == before


@pytest.mark.parametrize(
    "again",
    [
        lambda *flags: record.main(["cap", "--symbols", "50", *flags]),
        lambda *flags: session.main([*QUICK, "--symbols", "50", "--record", "cap", *flags]),
    ],
)
def test_an_earlier_recording_is_moved_aside(again, folder, capsys):
    metadata = json.loads(Path("cap.sigmf-meta").read_text())
    metadata["global"]["core:dataset"] = "cap.sigmf-data"
    Path("cap.sigmf-meta").write_text(json.dumps(metadata))
    first = Path("cap.sigmf-data").read_bytes()
    assert again() == again() == 0
    assert "is now cap.old2.sigmf-meta" in capsys.readouterr().err
    assert open_recording(["cap.old1"]).read(10**6).samples.tobytes() == first
    names = contents().keys()
    assert again("--overwrite") == 0
    assert contents().keys() == names and "earlier" not in capsys.readouterr().err
