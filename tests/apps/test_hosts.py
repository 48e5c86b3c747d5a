"""Blocks on two hosts: network namespaces that the test makes, joined by a veth pair."""

import os
import shutil
import subprocess
import sys
import time

import numpy as np
import pytest

from blocks.runtime.placement import load_placement
from blocks.topology import TOPOLOGY
from receiver.errors import InputError
from tests.blocks.harness import Bench
from tests.conftest import require
from tests.processes import environment, is_gone, run_app, wait_for

GRAPH = """
keys = "lab.key"
supervisor = "near"
[hosts]
near = "10.77.0.1"
far = "10.77.0.2"
[blocks]
detector = "far"
frontend = "far"
"""


def ip(*words):
    subprocess.run(["ip", *words], check=True)


@pytest.fixture
def graph(tmp_path):
    assert run_app("keys", tmp_path / "lab.key").returncode == 0
    (tmp_path / "graph.toml").write_text(GRAPH)
    return tmp_path / "graph.toml"


@pytest.fixture
def hosts():
    names = [f"stap-{place}-{os.getpid()}" for place in ("near", "far")]
    require(shutil.which("ip") and os.geteuid() == 0, "root with iproute2")
    if subprocess.run(["ip", "netns", "add", names[0]], capture_output=True).returncode:
        pytest.skip("this system does not allow network namespaces")
    try:
        ip("netns", "add", names[1])
        ip("-n", names[0], "link", "add", "wire", "type", "veth", "peer", "name", "wire", "netns", names[1])
        for number, name in enumerate(names, 1):
            ip("-n", name, "address", "add", f"10.77.0.{number}/24", "dev", "wire")
            ip("-n", name, "link", "set", "wire", "up")
            ip("-n", name, "link", "set", "lo", "up")
        yield names
    finally:
        for name in names:
            subprocess.run(["ip", "netns", "delete", name])


def test_a_cut_link_and_a_remote_kill_change_no_estimate(live, graph, hosts, tmp_path):
    near, far = (["ip", "netns", "exec", name] for name in hosts)
    run = live("--headless", "--graph", graph, "--seed", 9, prefix=near)
    wait_for(lambda: "Waiting for the host" in run.errors)
    host = subprocess.Popen([*far, sys.executable, "-m", "apps.host", graph, "far"], env=environment())
    try:
        status = run.advance(2000)
        assert status["blocks"]["detector"]["host"] == "far"
        ip("-n", hosts[1], "link", "set", "wire", "down")
        run.status_when(lambda status: status["blocks"]["detector"]["state"] == "unreachable")
        time.sleep(2.5)  # Long enough for the connections to be given up.
        ip("-n", hosts[1], "link", "set", "wire", "up")
        run.advance(4000)
        os.kill(status["blocks"]["detector"]["pid"], 9)
        pids = [block["pid"] for block in run.advance(4000)["blocks"].values()]
        report = run.stop().report
        assert host.wait(60) == 0 and all(map(is_gone, pids))
    finally:
        host.kill()
        host.wait()
    (tmp_path / "calm").mkdir()
    calm = Bench(tmp_path / "calm", seed=9, symbols=report["symbols"])
    calm.finish()
    assert np.array_equal(run.estimates, calm.estimates)
    assert (report["restarts"], report["symbols_lost"]) == (1, 0)


def test_keys_are_private_and_never_overwritten(graph):
    key = graph.with_name("lab.key")
    before = key.read_text()
    assert key.stat().st_mode & 0o077 == 0
    assert run_app("keys", key).returncode == 2 and key.read_text() == before


def test_only_wires_between_hosts_get_a_port(graph):
    assert load_placement(graph, TOPOLOGY).endpoints == {
        "hub": "tcp://10.77.0.1:5600",
        "chips": "tcp://10.77.0.2:5601",
        "estimates": "tcp://10.77.0.1:5603",
        "costs": "tcp://10.77.0.1:5605",
        "ranks": "tcp://10.77.0.2:5606",
    }


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ('keys = "lab.key"', "", "needs keys"),
        ('"lab.key"', '"graph.toml"', "not a key file"),
        ("detector =", "detecter =", "did you mean 'detector'"),
        ('frontend = "far"', 'frontend = "away"', "choose from: near, far"),
        ("supervisor =", "version = 2\nsupervisor =", "version"),
    ],
)
def test_mistakes_in_a_graph_file_are_named(graph, old, new, cause):
    graph.write_text(GRAPH.replace(old, new))
    with pytest.raises(InputError, match=cause):
        load_placement(graph, TOPOLOGY)
