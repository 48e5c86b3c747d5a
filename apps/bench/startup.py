"""From the command to the first decision."""

import subprocess
import sys
import tempfile
import time
from collections.abc import Iterator
from pathlib import Path

from apps.bench.children import child, last_words
from apps.bench.figures import Figure, Target
from apps.bench.running import START_SECONDS
from apps.bench.timing import Effort
from apps.bench.workloads import SEED
from blocks.runtime.control import ControlClient
from blocks.runtime.run_folder import live_runs
from receiver.errors import RunError

_ASK_SECONDS = 0.03


def startup(effort: Effort) -> Iterator[Figure]:
    """From launching `stap-rx live --headless` until its status counts a symbol."""
    warm: list[float] = []
    for _ in range(effort.launches + 1):
        seconds, compiled = first_decision()
        warm += [] if compiled else [seconds]
        if len(warm) == effort.launches:
            break
    note = "" if warm else "the kernels were compiled at every start: is their cache writable?"
    yield Figure("warm", "first decision, kernels cached", "s", warm, Target(aim=3, at_most=True), note)
    if effort.first_run:
        with tempfile.TemporaryDirectory() as empty:
            seconds, compiled = first_decision(NUMBA_CACHE_DIR=empty)
        said = "says" if compiled else "does NOT say"
        note = f"it {said} that kernels are compiling"
        yield Figure("first-run", "first decision, first run", "s", [seconds], note=note)


def first_decision(**environment: str) -> tuple[float, bool]:
    """The seconds it took, and whether the user was told of compiling."""
    command = [sys.executable, "-P", "-m", "apps.live", "--headless", "--seed", str(SEED)]
    with tempfile.TemporaryDirectory() as folder, (log := Path(folder) / "log").open("w") as errors:
        began = time.monotonic()

        def wait() -> None:
            time.sleep(_ASK_SECONDS)
            if live.poll() is not None or time.monotonic() - began > START_SECONDS:
                raise RunError(f"`live` made no decision: {last_words(log)}")

        with child(command, environment, stdout=subprocess.DEVNULL, stderr=errors) as live:
            while not (notices := [notice for notice in live_runs() if notice.pid == live.pid]):
                wait()
            with ControlClient(notices[0].control) as client:
                while not client.call("status")["symbols"]:
                    wait()
                seconds = time.monotonic() - began
        return seconds, "Compiling" in log.read_text()
