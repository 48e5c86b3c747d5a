"""A checkpoint is whole, whenever its writer is killed."""

import random
import subprocess
import sys
import time

import numpy as np

from blocks.runtime.checkpoint import Checkpoints
from tests.processes import environment

WRITER = """
import sys
from pathlib import Path
import numpy as np
from blocks.runtime.checkpoint import Checkpoints

checkpoints = Checkpoints(Path(sys.argv[1]))
count = (checkpoints.load() or {"count": 0})["count"]
while True:
    count += 1
    checkpoints.save({"count": count, "values": np.full(300_000 - count % 7 * 1000, count)})
    print(flush=True)
"""


def test_nothing_is_loaded_before_the_first_save(tmp_path):
    Checkpoints(tmp_path / "block")
    assert Checkpoints(tmp_path / "block").load() is None


def test_a_short_state_replaces_a_long_one(tmp_path):
    for length in (1000, 2000, 3, 2, 1):
        Checkpoints(tmp_path / "block").save(list(range(length)))
        assert Checkpoints(tmp_path / "block").load() == list(range(length))


def test_a_killed_writer_leaves_a_whole_state_no_older_than_its_last_save(tmp_path):
    moments, count = random.Random(1), 0
    for _ in range(12):
        command = [sys.executable, "-c", WRITER, tmp_path / "block"]
        with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE) as writer:
            writer.stdout.readline()
            time.sleep(moments.uniform(0, 0.02))
            writer.kill()
            saves = 1 + writer.stdout.read().count(b"\n")
        state = Checkpoints(tmp_path / "block").load()
        assert state["count"] - count in (saves, saves + 1)
        count = state["count"]
        np.testing.assert_array_equal(state["values"], np.full(300_000 - count % 7 * 1000, count))
