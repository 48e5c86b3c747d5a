"""Blocks that are forked from the command must be as good as new interpreters."""

import os
import signal

import numpy as np
import psutil

from tests.blocks.plugins import plugin
from tests.processes import BLOCKS, is_gone, wait_for

RUN = ("--headless", "--seed", 5, "--compare", "none")


def processes(run):
    return {name: psutil.Process(block["pid"]) for name, block in run.advance()["blocks"].items()}


def test_first_lives_are_forks_with_their_own_names_and_groups_and_later_ones_are_new(live):
    run = live(*RUN)
    first = processes(run)
    assert len(psutil.Process(run.process.pid).children()) == len(BLOCKS)
    for name, process in first.items():
        assert (process.name(), os.getpgid(process.pid)) == (name, process.pid)
        assert "apps.live" in process.cmdline()
    first["detector"].kill()
    run.status_when(lambda status: status["restarts"] == 1)
    second = processes(run)
    assert "blocks.runtime.child" in second["detector"].cmdline()
    run.process.send_signal(signal.SIGKILL)
    wait_for(lambda: all(is_gone(process.pid) for process in second.values()), 20)


def test_new_interpreters_give_the_same_result_and_serve_a_users_code(live):
    forked = live(*RUN, "--symbols", 3000, "--unpaced").finish().estimates
    run = live(*RUN, "--symbols", 3000, "--unpaced", env={"OPENBLAS_NUM_THREADS": "2"})
    assert np.array_equal(run.finish().estimates, forked)
    run = live(*RUN, "--detector", plugin("Matched"))
    assert all("blocks.runtime.child" in process.cmdline() for process in processes(run).values())
