"""What was written against an earlier release, or by it, still works."""

import csv
import importlib
import json
import shutil
import struct
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from apps import record
from apps.clean import cli as clean
from apps.live import session
from apps.sweep import cli as sweep
from receiver.moved import MOVED
from receiver.recordings.opening import open_recording
from tests.conftest import ROOT, require
from tests.processes import environment


@pytest.fixture
def released(request, tmp_path, run_dir, monkeypatch):
    """A copy of what a release left, as the working folder. It is the first unless a test names another."""
    name = f"released-{getattr(request, 'param', 1)}"
    folder = ROOT.parent / "shared" / name
    require(folder.is_dir(), f"a release's files, ../shared/{name},")
    shutil.copytree(folder, tmp_path, dirs_exist_ok=True, copy_function=shutil.copyfile)
    for path in (tmp_path, *tmp_path.rglob("*")):
        path.chmod(0o755)
    monkeypatch.chdir(tmp_path)
    return tmp_path


second_release = pytest.mark.parametrize("released", [2], indirect=True)


def keys_of(value, path=""):
    """Every key of a report, at any depth."""
    if isinstance(value, list):
        return {key for item in value for key in keys_of(item, path)}
    items = value.items() if isinstance(value, dict) else ()
    return {key for name, item in items for key in (f"{path}/{name}", *keys_of(item, f"{path}/{name}"))}


def both_reports(name):
    then, now = (json.loads(Path(each).read_text()) for each in (name, "now.json"))
    assert keys_of(then) - keys_of(now) == set()
    return then, now


def played_again(name, report, *flags):
    quick = ["--headless", "--in-process", "--unpaced", "--report", "now.json"]
    assert session.main([*quick, "--source", f"{name}.sigmf-meta", *flags]) == 0
    return both_reports(report)


def packets_in(name):
    """A pcap file's header, and each packet's bytes with its time in microseconds."""
    data, at, packets = Path(name).read_bytes(), 24, []
    while at < len(data):
        seconds, microseconds, length, _ = struct.unpack_from("<4I", data, at)
        packets.append((data[at + 16 : at + 16 + length], seconds * 10**6 + microseconds))
        at += 16 + length
    return data[:24], packets


@pytest.mark.parametrize("released", [1, 2], indirect=True)
def test_a_users_program(released):
    done = subprocess.run([sys.executable, "program.py"], env=environment(), capture_output=True, text=True)
    assert done.returncode == 0, done.stderr


def test_a_recording_gives_the_same_estimates_and_report(released):
    flags = "--headless --in-process --unpaced --source take.sigmf-meta --set loading=1"
    assert session.main([*flags.split(), "--symbols-out", "now.npy", "--report", "now.json"]) == 0
    then, now = (json.loads((released / name).read_text()) for name in ("report-then.json", "now.json"))
    assert then.keys() <= now.keys() and then["settings"].keys() <= now["settings"].keys()
    assert all(now[key] == then[key] for key in ("symbols", "symbols_lost", "locked", "detector"))
    assert now["output_snr_db"] > then["output_snr_db"] - 0.1
    decisions = [np.sign(np.load(name)[200:].view(float)) for name in ("estimates.npy", "now.npy")]
    assert np.mean(decisions[0] == decisions[1]) > 0.995


def test_a_scenario_gives_the_same_samples(released):
    assert record.main(["again", "--scenario", "scenario.toml", "--seed", "4", "--symbols", "3500"]) == 0
    then, now = (np.fromfile(f"{name}.sigmf-data", np.complex64) for name in ("take", "again"))
    np.testing.assert_allclose(now, then, atol=1e-4)


def test_a_study_resumes_in_its_old_folder(released):
    def rows():
        with (released / "results-then" / "study.csv").open() as file:
            return list(csv.DictReader(file))

    then = rows()
    assert sweep.main(["study.toml", "--workers", "1", "--out", "results-then"]) == 0
    assert len(rows()) == len(then) and then[0].keys() <= rows()[0].keys()


@pytest.mark.parametrize("released", [1, 2], indirect=True)
def test_every_recording_opens_whole(released):
    names = list(released.glob("*.sigmf-meta"))
    assert names
    for name in names:
        stated = json.loads(name.read_text())
        with closing(open_recording([str(name)])) as source:
            samples = b"".join(chunk.samples.tobytes() for chunk in iter(lambda: source.read(1 << 20), None))
        assert samples == name.with_suffix(".sigmf-data").read_bytes() and not source.warnings
        assert source.info.sample_rate == stated["global"]["core:sample_rate"]
        assert source.info.centre_hz == stated["captures"][0].get("core:frequency")


@second_release
def test_a_recording_gives_the_same_packets(released):
    then, now = played_again("air", "packets-then.json", "--packets-out", "now.pcap")
    (old_header, old), (new_header, new) = packets_in("packets-then.pcap"), packets_in("now.pcap")
    assert new_header == old_header and len(new) == now["packets"] >= then["packets"] == len(old)
    assert all(any(data == same and abs(time - near) <= 2 for same, near in new) for data, time in old)


@second_release
def test_a_recording_gives_the_same_satellites(released):
    then, now = played_again("sky", "sky-then.json")
    found = {satellite["prn"]: satellite for satellite in now["satellites"]}
    for old in then["satellites"]:
        new = found[old["prn"]]
        assert abs(new["doppler_hz"] - old["doppler_hz"]) < 50
        assert abs(new["code_start"] - old["code_start"]) < 1
    assert now["prn"] == then["prn"] and now["symbols"] >= then["symbols"]


@second_release
def test_a_recording_gives_the_same_bursts(released):
    then, now = played_again("bursts", "bursts-then.json")
    assert all(now[key] == then[key] for key in ("symbols", "symbols_lost", "bursts_received"))
    assert now["output_snr_db"] > then["output_snr_db"] - 0.1


@second_release
def test_a_recording_is_cleaned_as_well(released):
    assert clean.main(["--source", "sky.sigmf-meta", "--out", "now", "--report", "now.json"]) == 0
    then, now = both_reports("cleaned-then.json")
    assert now["samples"] == then["samples"] == Path("now.sigmf-data").stat().st_size // 8
    assert now["stages"]["clean"]["removed_db"] > then["stages"]["clean"]["removed_db"] - 0.5


@pytest.mark.parametrize("old", MOVED)
def test_an_old_import_path_gives_the_new_module(old):
    assert importlib.import_module(old) is importlib.import_module(MOVED[old])
