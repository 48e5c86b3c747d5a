"""Ctrl-C where no block can be killed."""

import json
import signal
import time

import pytest
from llvmlite.binding import ExecutionEngine

from apps.live import stopping
from apps.live.session import main
from apps.live.stopping import StopSignals
from tests.blocks.plugins import plugin


@pytest.fixture(autouse=True)
def short_grace(monkeypatch):
    monkeypatch.setattr(stopping, "_GRACE_SECONDS", 0.02)
    monkeypatch.setattr(stopping, "_AGAIN_SECONDS", 0.02)


@pytest.mark.parametrize("number", [signal.SIGINT, signal.SIGTERM])
def test_a_signal_is_a_request_and_the_handlers_are_put_back(number):
    before = signal.getsignal(number), signal.getsignal(signal.SIGALRM)
    with StopSignals(in_process=True) as signals:
        signal.raise_signal(number)
        time.sleep(0.08)
        assert signals.received
        with pytest.raises(KeyboardInterrupt), signals.interruptible():
            time.sleep(60)
    assert (signal.getsignal(number), signal.getsignal(signal.SIGALRM)) == before
    assert signal.getitimer(signal.ITIMER_REAL) == (0, 0)


def test_a_callback_of_the_compiler_is_left_to_finish():
    finished = []

    def callback():
        signal.raise_signal(signal.SIGINT)
        time.sleep(0.08)
        finished.append(True)

    callback.__code__ = callback.__code__.replace(co_name=ExecutionEngine._raw_object_cache_notify.__name__)
    with StopSignals(in_process=True) as signals, pytest.raises(KeyboardInterrupt), signals.interruptible():
        callback()
        time.sleep(60)
    assert finished


def test_nohup_keeps_its_meaning():
    earlier = signal.signal(signal.SIGHUP, signal.SIG_IGN)
    try:
        with StopSignals(in_process=False) as signals:
            signal.raise_signal(signal.SIGHUP)
        assert not signals.received
    finally:
        signal.signal(signal.SIGHUP, earlier)


def test_a_step_that_never_ends_is_interrupted_and_the_report_is_written(tmp_path, run_dir):
    flags = ["--headless", "--in-process", "--unpaced", "--report", str(tmp_path / "report.json")]
    assert main([*flags, "--detector", plugin("SpinsThroughCtrlC")]) == 0
    report = json.loads((tmp_path / "report.json").read_text())
    assert 0 < report["symbols"] < 5000 and report["error"] is None
    assert not list(run_dir.glob("*/*"))
