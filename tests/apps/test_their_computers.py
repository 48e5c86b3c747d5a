"""Job control, odd file names, full disks, and what the terminal says meanwhile."""

import json
import os
import resource
import signal
import subprocess
import sys
import time

import numpy as np
import psutil

from apps.summary import progress_line, starting_line, status_lines
from tests.processes import run_app, wait_for

NOISE = ("--format", "ci8", "--sample-rate", "2.5M", "--link", "gps-l1ca", "--stage", "none")


def test_ctrl_z_stops_every_process_and_fg_carries_on(live):
    # As a shell does it. The system ignores Ctrl-Z for a process that leads a session of its own.
    shell = "import subprocess, sys; sys.exit(subprocess.call(sys.argv[1:], process_group=0))"
    run = live("--compare", "none", "--seed", 5, "--symbols", 8000, prefix=(sys.executable, "-c", shell))
    job = wait_for(psutil.Process(run.process.pid).children)[0]
    try:
        wait_for(lambda: "BER" in run.errors)
        everyone = [job, *job.children()]
        os.killpg(job.pid, signal.SIGTSTP)
        wait_for(lambda: {process.status() for process in everyone} == {psutil.STATUS_STOPPED}, 30)
        time.sleep(2)  # Longer than a stopped block is borne with.
    finally:
        os.killpg(job.pid, signal.SIGCONT)
    report = run.finish().report
    assert len(everyone) == 6 and (report["symbols"], report["symbols_lost"], report["restarts"]) == (
        8000,
        0,
        0,
    )
    undisturbed = live("--headless", "--seed", 5, "--symbols", 8000, "--unpaced", "--in-process").finish()
    assert np.array_equal(run.estimates, undisturbed.estimates)


def test_names_that_are_not_utf_8(tmp_path, run_dir):
    name = os.fsdecode(b"caf\xe9")
    folder, strict = tmp_path / name, {"PYTHONIOENCODING": "utf-8:strict"}
    folder.mkdir()
    assert "caf" in run_app("record", folder / name, "--seed", 1, "--symbols", 300, env=strict).stdout
    outputs = ["--report", f"{name}.json", "--symbols-out", f"{name}.npy", "--record", f"{name}2"]
    done = run_app(
        "live", name, "--headless", *outputs, cwd=folder, env=strict | {"STAP_RX_RUN_DIR": str(folder)}
    )
    assert done.returncode == 0, done.stderr
    assert json.loads((folder / f"{name}.json").read_text())["source"] == [name]
    assert len(np.load(folder / f"{name}.npy")) == 300 and (folder / f"{name}2.sigmf-data").exists()


def test_no_room_for_the_journals_names_the_folder(run_dir):
    def limit_files():
        resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 22, 1 << 22))

    done = run_app("live", "--headless", "--symbols", 100, preexec_fn=limit_files)
    (message,) = [line for line in done.stderr.splitlines() if not line.startswith("Compiling")]
    assert done.returncode == 1 and str(run_dir) in message and "STAP_RX_RUN_DIR" in message


def test_a_search_shows_what_it_hears_and_its_failure_says_what_to_try(live):
    run = live("--compare", "none", "-", *NOISE, stdin=subprocess.PIPE)
    status = run.status_when(lambda status: status["state"] == "running")
    assert "waiting for samples" in progress_line(status)
    status["blocks"]["source"]["state"] = "starting"
    assert "waiting for the source" in starting_line(status, 1.0)
    loud = np.random.default_rng(0).normal(0, 150, 200_000).clip(-128, 127).astype(np.int8)
    run.process.stdin.write(loud.tobytes())
    run.process.stdin.flush()
    wait_for(lambda: "no signal yet in 0.0 s of samples, level" in run.errors and "% clipped" in run.errors)
    status = run.call("status")
    run.process.stdin.close()
    message = run.finish(status=1).errors.splitlines()[-1]
    assert message.startswith("error: no signal found") and "lower the radio's gain" in message

    status["blocks"]["frontend"]["state"], status["slow_block"] = "compiling", "frontend"
    for text in (progress_line(status), "\n".join(status_lines(status))):
        assert "compiling for frontend" in text and "no signal" not in text and "slow" not in text

    status |= {"symbols": 9, "estimates_dropped": 1200, "in_bursts": True, "packets": 3, "packets_bad": 1}
    for text in (progress_line(status), "\n".join(status_lines(status))):
        assert "estimates dropped: 1,200" in text and "3 good packets" in text and "not locked" not in text


def test_a_source_that_is_only_looked_at_is_not_said_to_lack_a_signal(live):
    run = live("-", *NOISE[:4], "--link", "none", stdin=subprocess.PIPE)
    run.process.stdin.write(bytes(range(200)) * 1000)
    run.process.stdin.flush()
    status = run.status_when(lambda status: status["signal_seconds"])
    run.process.stdin.close()
    assert "--link none detects nothing" in run.finish().output
    for text in (run.output, progress_line(status), "\n".join(status_lines(status))):
        assert "symbols" not in text and "no signal" not in text
