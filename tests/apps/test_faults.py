"""Real faults in real processes."""

import os
import resource
import signal
import time

import msgpack
import numpy as np
import psutil
import pytest
import zmq

from blocks.runtime.control import Refusal
from blocks.runtime.message import Message, encode
from receiver.limits import MAX_MESSAGE_BYTES
from tests.blocks.harness import Bench
from tests.blocks.plugins import plugin
from tests.processes import BLOCKS, is_gone, wait_for


def pid_of(run, block):
    return run.call("status")["blocks"][block]["pid"]


def test_a_hundred_kills_change_no_estimate(live, tmp_path):
    # A short rank delay makes the result depend on the rank controller's state too.
    flags = ["--detector", "mswf", "--rank-rule", "prediction", "--rank-delay", 300, "--seed", 5]
    run = live("--headless", *flags, "--set", "antennas=2", "--record", "samples", "--bits-out", "bits")
    random, kills = np.random.default_rng(8), 0
    run.advance()
    while kills < 100:
        blocks = run.call("status")["blocks"]
        for name in random.permutation(BLOCKS)[: min(random.integers(1, 6), 100 - kills)]:
            time.sleep(random.uniform(0, 0.15))
            os.kill(blocks[name]["pid"], signal.SIGKILL)
            kills += 1
        run.status_when(lambda status, kills=kills: status["restarts"] == kills)
        run.advance(1500)
    report = run.stop().report

    (tmp_path / "calm").mkdir()
    options = {
        "seed": 5,
        "rank_delay": 300,
        "symbols": report["symbols"],
        "record": str(tmp_path / "samples"),
    }
    calm = Bench(tmp_path / "calm", {"antennas": 2}, "mswf", {"rank_rule": "prediction"}, **options)
    expected = calm.finish()
    assert np.array_equal(run.estimates, calm.estimates)
    assert (report["restarts"], report["symbols_lost"]) == (100, 0)
    assert (report["bits"], report["bit_errors"]) == (expected["bits"], expected["bit_errors"])
    assert (run.folder / "bits").stat().st_size == report["bits"]
    assert (
        (run.folder / "samples.sigmf-data")
        .read_bytes()
        .startswith((tmp_path / "samples.sigmf-data").read_bytes())
    )


def test_commands_survive_kills_and_a_stopped_block_is_replaced(live):
    plugins = [f"--plugin={plugin(name)}" for name in ("TakesItsProcessDown", "HoldsAFunction")]
    run = live("--headless", "--compare", plugin("Matched"), *plugins)
    run.advance(500)
    with pytest.raises(Refusal, match="crashed the detector block"):
        run.call("swap", detector="TakesItsProcessDown")
    assert run.advance(500)["detector"] == "jio-rls"
    run.call("set", changes={"ebn0_db": 12})
    swap = run.call("swap", detector="HoldsAFunction")
    for block, fault in (
        ("source", signal.SIGKILL),
        ("detector", signal.SIGKILL),
        ("monitor", signal.SIGSTOP),
    ):
        os.kill(pid_of(run, block), fault)
    run.status_when(lambda status: status["restarts"] == 4)
    status = run.advance(3000)
    assert status["blocks"]["monitor"]["last_failure"] == "it hung"
    wait_for(lambda: "the monitor block was restarted: it hung" in run.errors)
    assert (status["swaps"], status["scenario"]["ebn0_db"]) == ([swap], 12)
    report = run.stop().report
    assert report["symbols"] == report["compared"]["Matched"]["symbols"] == len(run.estimates)


def test_a_detector_stuck_in_a_loop_is_restarted(live):
    report = (
        live("--headless", "--unpaced", "--symbols", 4000, "--detector", plugin("SpinsOnce")).finish().report
    )
    assert (report["symbols"], report["restarts"]) == (4000, 1)


def test_a_block_that_keeps_crashing_ends_the_run_with_its_error(live):
    run = live("--headless", "--detector", plugin("CrashesLater")).finish(status=1)
    assert "the detector block keeps failing: ValueError: worn out (plugins.py" in run.errors
    assert "worn out" in run.report["error"] and run.report["restarts"] == 3
    assert 0 < run.report["symbols"] == len(run.estimates) <= 1000


def test_killing_the_supervisor_leaves_no_child_and_the_next_run_starts(live, run_dir):
    flags = ("--headless", "--control", f"ipc://{run_dir}/control")
    run = live(*flags)
    pids = [block["pid"] for block in run.advance()["blocks"].values()]
    os.kill(pids[0], signal.SIGSTOP)
    run.process.kill()
    wait_for(lambda: all(map(is_gone, pids)), seconds=20)
    assert live(*flags, "--symbols", 100, "--in-process").finish().report["symbols"] == 100
    assert not list(run_dir.glob("*/*"))


def test_a_slow_detector_holds_the_source_back_and_is_named(live):
    run = live("--headless", "--unpaced", "--detector", plugin("Sluggish"), "--record", "samples")
    status = run.status_when(lambda status: status["slow_block"] == "detector" and status["symbols"])
    source = psutil.Process(status["blocks"]["source"]["pid"])
    memory = source.memory_info().rss
    status = run.advance(1000)
    made = (run.folder / "samples.sigmf-data").stat().st_size // (8 * 16 * 4)
    # Two full wires, and a message in each of the three blocks.
    assert made - status["symbols"] < (8 + 8 + 3) * 2048 and source.memory_info().rss < memory + 10e6
    assert (status["restarts"], status["symbols_lost"]) == (0, 0)
    assert run.stop().report["symbols"] == len(run.estimates)


def test_bad_messages_on_every_socket_are_counted_and_harm_nothing(live, run_dir):
    run = live("--headless")
    run.advance()
    good = encode(Message("chips", arrays={"samples": np.ones((4, 4), np.complex64)}))
    newer = msgpack.packb({**msgpack.unpackb(good[0]), "version": 2})
    bad = [[b"\x00" * 9], [newer, good[1]], [good[0]], [good[0], bytes(MAX_MESSAGE_BYTES + 1)], good]
    paths = [path for path in run_dir.rglob("*") if path.is_socket()]
    assert len(paths) == 8
    with zmq.Context() as context:
        for path in paths:
            with context.socket(zmq.DEALER) as socket:
                socket.connect(f"ipc://{path}")
                for frames in bad:
                    socket.send_multipart(frames)
    run.status_when(lambda status: status["messages_refused"] == len(bad) * len(paths))
    for name, arguments in (
        ("swap", {}),
        ("swap", {"detector": 3}),
        ("set", {"changes": [1]}),
        ("status", {"run": 1}),
    ):
        with pytest.raises(Refusal):
            run.call(name, **arguments)
    status = run.advance(1000)
    assert (status["restarts"], status["symbols_lost"]) == (0, 0)


def test_a_full_disk_ends_the_run_and_keeps_what_was_written(live):
    run = live("--headless", "--unpaced")
    monitor = psutil.Process(run.advance()["blocks"]["monitor"]["pid"])
    run.call("pause")
    limit = (run.folder / "estimates.npy").stat().st_size + 2_000_003
    monitor.rlimit(resource.RLIMIT_FSIZE, (limit, limit))
    run.client.send("pause", paused=False)
    assert "cannot write estimates.npy: File too large" in run.finish(status=1).errors
    assert limit - 40_000 < run.estimates.nbytes < limit and np.isfinite(run.estimates).all()
    assert run.report["symbols"] == len(run.estimates)
