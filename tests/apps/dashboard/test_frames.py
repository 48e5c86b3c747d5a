"""The figures that `apps.bench` reads. How large they are is not for a test to judge."""

import json
import subprocess
import sys

from tests.processes import environment


def test_the_window_counts_its_frames(display, live):
    live("--headless", "--in-process").advance()
    command = [sys.executable, "-m", "apps.dashboard", "--measure", "0.3"]
    done = subprocess.run(command, env=environment(DISPLAY=display), capture_output=True, check=True)
    figures = json.loads(done.stdout)
    assert figures.keys() == {"frames_per_second", "cpu_ms_per_frame"} and figures["cpu_ms_per_frame"] > 0
