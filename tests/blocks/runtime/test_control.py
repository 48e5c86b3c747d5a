"""How long a client waits for a run that is starting, busy or gone."""

import threading
import time
from contextlib import contextmanager

import psutil
import pytest

from blocks.runtime import control
from blocks.runtime.control import ControlClient, ControlServer
from blocks.runtime.run_folder import make_run_folder
from receiver.errors import RunError


@pytest.fixture(autouse=True)
def short_waits(run_dir, monkeypatch):
    monkeypatch.setattr(control, "_PING_SECONDS", 0.02)


@contextmanager
def serving(appears_after=0.0, answers=None):
    """A run in a thread. It is silent until the event `answers` is set."""
    done = threading.Event()

    def serve():
        time.sleep(appears_after)
        server = ControlServer(make_run_folder())
        while not done.wait(0.005):
            if answers is None or answers.is_set():
                for request in server.requests():
                    server.answer(request, {"name": request.name})
        server.close()

    thread = threading.Thread(target=serve)
    thread.start()
    try:
        yield
    finally:
        done.set()
        thread.join()


def test_a_client_waits_for_a_run_that_is_starting():
    with pytest.raises(RunError, match="no receiver is running"):
        ControlClient(patience=0.05)
    with serving(appears_after=0.2), ControlClient(patience=60) as client:
        assert client.call("status") == {"name": "status"}


def test_a_silent_run_is_waited_for_only_while_it_uses_its_core(monkeypatch):
    monkeypatch.setattr(control, "_SILENCE_SECONDS", 0.05)
    answers = threading.Event()
    with serving(answers=answers), ControlClient(patience=60) as client:
        monkeypatch.setattr(psutil.Process, "cpu_percent", lambda *_: 0.0)
        with pytest.raises(RunError, match="no answer"):
            client.call("status")
        monkeypatch.setattr(psutil.Process, "cpu_percent", lambda *_: answers.set() or 100.0)
        assert client.call("reset") == {"name": "reset"}
