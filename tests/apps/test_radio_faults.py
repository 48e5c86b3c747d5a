"""A radio that cannot wait, stops and returns, played by a PUB socket of the test's own."""

import os
import signal
import threading
import time

import numpy as np
import pytest
import zmq

from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator

SCENARIO = Scenario.parse({"users": 3, "antennas": 2, "ebn0_db": 15, "fading": "none", "frame_symbols": 800})


@pytest.fixture
def radio(tmp_path, run_dir):
    """The flags that reach it, and an event that is set while it sends."""
    emulator = Emulator(SCENARIO, 1)
    np.save(tmp_path / "codes.npy", emulator.description.codes)
    np.save(tmp_path / "training.npy", emulator.description.frame.training)
    (tmp_path / "link.toml").write_text(
        'chip_rate = 64e3\nmodulation = "qpsk"\ndelay_span = 9\npulse = "rect"\nframe_symbols = 800\n'
        'codes = "codes.npy"\ntraining = "training.npy"\n'
    )
    endpoint, sending, done = f"ipc://{run_dir}/radio", threading.Event(), threading.Event()

    def transmit():
        with zmq.Context() as context, context.socket(zmq.PUB) as socket:
            socket.linger = 0
            socket.bind(endpoint)
            while not done.wait(0.01):
                samples = emulator.emit(80).samples
                if sending.is_set():
                    socket.send(samples)

    thread = threading.Thread(target=transmit)
    thread.start()
    flags = ["--source", f"pub+{endpoint}", "--sample-rate", 64e3, "--channels", 2]
    yield [*flags, "--link", tmp_path / "link.toml"], sending
    done.set()
    thread.join()


def settled_snr(run):
    run.advance(3000)
    run.call("reset")
    return run.advance(2000)["output_snr_db"]


def test_loss_is_counted_and_lock_returns(live, radio):
    flags, sending = radio
    run = live("--headless", *flags)
    run.status_when(lambda status: status["state"] == "running")
    sending.set()
    assert settled_snr(run) > 12

    run.call("pause")
    run.status_when(lambda status: status["samples_dropped"] > 10_000)
    run.call("pause", paused=False)
    assert settled_snr(run) > 12
    status = run.call("status")
    assert status["symbols_lost"] * 16 >= status["samples_dropped"] - 16 and status["locked"]

    sending.clear()
    time.sleep(1.5)
    sending.set()
    assert settled_snr(run) > 12

    lost = run.call("status")["symbols_lost"]
    os.kill(status["blocks"]["source"]["pid"], signal.SIGKILL)
    # On a busy machine, many symbols from before the gap may still be on their way.
    run.status_when(lambda status: status["symbols_lost"] > lost)
    assert settled_snr(run) > 12
    report = run.stop().report
    assert (
        report["restarts"] == 1 and report["symbols_lost"] > lost and report["symbols"] == len(run.estimates)
    )
