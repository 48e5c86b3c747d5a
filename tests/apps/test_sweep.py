"""The sweep command, with real worker processes and a real Dask cluster on loopback."""

import json
import os
import signal
import subprocess
import sys
import time
from contextlib import ExitStack, contextmanager, suppress

import psutil
import pytest

from apps.sweep.cli import main
from receiver.errors import RunError
from receiver.studies.batch import code_digest
from receiver.studies.built_in import NAMES
from receiver.studies.tables import NAMES as TABLES
from tests.conftest import ROOT
from tests.receiver.studies.helpers import SMALL, results_of

# A user's detector, which also stops its process in mid-batch for as long as the file `hold` exists.
DETECTOR = """
import os, time
from pathlib import Path
from receiver.detectors.rls import Rls

HERE = Path(__file__).parent
calls = 0

class Mine(Rls):
    def run(self, batch):
        global calls
        calls += 1
        if (HERE / "fail").exists():
            raise ZeroDivisionError("on purpose")
        while calls > 40 and (HERE / "hold").exists():
            (HERE / f"held-{os.getpid()}").touch()
            time.sleep(0.02)
        return super().run(batch)
"""
STUDY = f"""
symbols = 100
runs = 256
precision = 0.15
min_runs = 40
search_runs = 8
detectors = ["mine.py:Mine", {{ name = "rls", search = {{ loading = [1, 10] }} }}]
{SMALL}
[axes]
ebn0_db = [0, 10]
"""


@pytest.fixture(autouse=True)
def code_as_workers_will_find_it():
    code_digest.cache_clear()


@pytest.fixture
def study(tmp_path):
    """The study's file, and what running it in order in one process gives."""
    (tmp_path / "mine.py").write_text(DETECTOR)
    return tmp_path / "study.toml", results_of(tmp_path, STUDY)


@contextmanager
def running(*words):
    process = subprocess.Popen(
        [sys.executable, "-m", *map(str, words)],
        cwd=ROOT,
        env=os.environ | {"PYTHONPATH": str(ROOT)},
        stdout=subprocess.PIPE,
        stderr=subprocess.STDOUT,
        text=True,
        start_new_session=True,
    )
    with process:
        try:
            yield process
        finally:
            process.kill()


def until(condition, process=None):
    deadline = time.monotonic() + 120
    while not (found := condition()):
        assert process is None or process.poll() is None, process.communicate()[0]
        assert time.monotonic() < deadline
        time.sleep(0.05)
    return found


def held(folder):
    return [int(path.name.partition("-")[2]) for path in folder.glob("held-*")]


def alive(pid):
    with suppress(psutil.NoSuchProcess):
        return psutil.Process(pid).status() != psutil.STATUS_ZOMBIE
    return False


def written(folder):
    return json.loads((folder / "study.json").read_text())


def test_an_interrupted_sweep_leaves_no_process_and_resumes_to_the_same_result(study, tmp_path, capsys):
    path, expected = study
    (tmp_path / "hold").touch()
    for ending, status in (("ctrl-c", 130), ("kill", -9), ("worker dies", 1)):
        with running("apps.sweep", path, "--out", tmp_path, "--workers", 1) as sweep:
            (worker,) = until(lambda: list(tmp_path.glob(".progress/*/*.json")) and held(tmp_path), sweep)
            if ending == "ctrl-c":
                os.killpg(sweep.pid, signal.SIGINT)
            else:
                os.kill(sweep.pid if ending == "kill" else worker, signal.SIGKILL)
            said = sweep.communicate(timeout=120)[0]
        assert (sweep.returncode, "Traceback" in said, "resumes" in said) == (status, False, ending != "kill")
        until(lambda worker=worker: not alive(worker))
        (tmp_path / f"held-{worker}").unlink()
    (tmp_path / "hold").unlink()
    assert main([str(path), "--out", str(tmp_path), "--workers", "2"]) == 0
    assert "Resuming" in capsys.readouterr().err
    assert written(tmp_path) == expected


def test_a_cluster_that_loses_a_worker_gives_the_same_result(study, tmp_path):
    path, expected = study
    contact = tmp_path / "scheduler.json"
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    local += ["--scheduler-file", contact]
    (tmp_path / "hold").touch()
    with ExitStack() as stack:
        stack.enter_context(running("distributed.cli.dask_scheduler", "--port", 0, *local))
        until(lambda: contact.exists() and contact.read_text().strip().endswith("}"))
        for _ in range(2):
            alone = ["--nthreads", 1, "--no-nanny", "--local-directory", tmp_path]
            stack.enter_context(running("distributed.cli.dask_worker", *alone, *local))
        address = json.loads(contact.read_text())["address"]
        sweep = stack.enter_context(running("apps.sweep", path, "--out", tmp_path, "--cluster", address))
        until(lambda: len(held(tmp_path)) == 2, sweep)
        os.kill(held(tmp_path)[0], signal.SIGKILL)
        (tmp_path / "hold").unlink()
        said = sweep.communicate(timeout=120)[0]
    assert sweep.returncode == 0, said
    assert written(tmp_path) == expected


def test_a_detector_that_fails_is_named_with_its_seed(tmp_path):
    (tmp_path / "mine.py").write_text(DETECTOR)
    (tmp_path / "fail").touch()
    with pytest.raises(RunError, match=f"Mine failed with seed {2**33}: ZeroDivisionError"):
        results_of(tmp_path, STUDY)


def test_flags_change_a_built_in_study(tmp_path, capsys):
    flags = "--quick --runs 2 --seed 5 --set antennas=1 --set users=2 --detector rls --workers 1"
    assert main(["automatic-rank", *flags.split(), "--out", str(tmp_path)]) == 0
    assert "jio-rls auto against rls" in capsys.readouterr().out
    results = json.loads((tmp_path / "automatic-rank.json").read_text())
    assert [(scenario["antennas"], scenario["users"]) for scenario in results["scenarios"]] == [(1, 2)]
    assert (results["seed"], results["points"][-1]["detector"], results["points"][-1]["runs"]) == (
        5,
        "rls",
        2,
    )
    assert {"automatic-rank.png", "automatic-rank.svg"} <= {file.name for file in tmp_path.iterdir()}


def test_studies_can_be_listed_and_shown(capsys):
    assert main(["--list"]) == 0
    assert [line.split()[0] for line in capsys.readouterr().out.splitlines()] == [*NAMES, "packets", *TABLES]
    assert main(["ebn0", "--show"]) == 0
    assert "[axes]" in capsys.readouterr().out


@pytest.mark.parametrize(
    ("words", "message"),
    [
        ("", "name a study"),
        ("ebno", "did you mean 'ebn0'"),
        ("absent.toml", "no such file"),
        ("analysis --runs 1", "runs"),
        ("analysis --workers 0", "--workers"),
        ("analysis --set user=3", "did you mean 'users'"),
        ("analysis --detector rsl", "did you mean 'rls'"),
        ("analysis --cluster nonsense://", "no Dask scheduler"),
    ],
)
def test_bad_usage_gets_one_line_and_starts_nothing(tmp_path, capsys, words, message):
    assert main([*words.split(), "--out", str(tmp_path / "out")]) == 2
    (line,) = capsys.readouterr().err.splitlines()
    assert message in line
    assert not (tmp_path / "out").exists()
