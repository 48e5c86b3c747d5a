"""The runtime with the trivial blocks of the manual's example."""

import importlib
import os
import signal

import pytest
import zmq

from blocks.runtime.local_graph import LocalGraph
from blocks.runtime.process_graph import ProcessGraph
from receiver.errors import RunError
from tests.conftest import ROOT
from tests.processes import is_gone

SAMPLES = 60_000


@pytest.fixture
def topology(monkeypatch):
    monkeypatch.syspath_prepend(ROOT / "docs" / "examples")
    monkeypatch.setenv("PYTHONPATH", str(ROOT / "docs" / "examples"))
    return importlib.import_module("power_blocks").TOPOLOGY


def run_until(graph, condition):
    with zmq.Context() as context, context.socket(zmq.PULL) as idle:
        while not condition(graph.telemetry.get("energy", {})):
            graph.poll(idle)
    return graph.telemetry["energy"]["energy"]


def test_in_one_process(topology):
    graph = LocalGraph(topology, {"samples": SAMPLES})
    assert run_until(graph, lambda values: values.get("finished")) == pytest.approx(SAMPLES, abs=1e-3)


@pytest.mark.parametrize("recovery", [True, False])
def test_a_kill_is_made_good_or_ends_the_run(topology, run_dir, recovery):
    graph = ProcessGraph(topology._replace(recovery=recovery), {"samples": 10 * SAMPLES}, run_dir)
    try:
        assert run_until(graph, lambda values: values.get("energy")) < 10 * SAMPLES
        os.kill(graph.describe()["energy"]["pid"], signal.SIGKILL)
        if recovery:
            energy = run_until(graph, lambda values: values["finished"])
            assert (
                energy == pytest.approx(10 * SAMPLES, abs=1e-2)
                and graph.describe()["energy"]["restarts"] == 1
            )
        else:
            with pytest.raises(RunError, match="the energy block failed: killed by signal 9"):
                run_until(graph, lambda values: values["finished"])
    finally:
        graph.close()
    assert all(is_gone(block["pid"]) for block in graph.describe().values())
