"""UMTS through all the processes."""

import os
import signal

import numpy as np

from receiver import receive
from receiver.signals.umts.emulator.emulation import UmtsEmulation
from receiver.signals.umts.emulator.scenario import UmtsScenario


def test_a_swap_and_a_killed_front_end_lose_no_block(live, tmp_path):
    samples = UmtsEmulation(UmtsScenario.parse({"cells": 2, "load": 0.03, "snr_db": 5}), 1).emit(17_100)[0]
    np.save(source := tmp_path / "cells.npy", samples)
    receive(samples, link="umts", sample_rate=7.68e6, packets_out=tmp_path / "calm.pcap")
    flags = ("--source", source, "--sample-rate", 7.68e6, "--link", "umts", "--compare", "rake", "--loop")
    run = live("--headless", *flags, "--packets-out", tmp_path / "live.pcap")
    run.advance()
    os.kill(run.call("status")["blocks"]["frontend"]["pid"], signal.SIGKILL)
    run.status_when(lambda status: status["restarts"] and status["symbols"] > 9000)
    run.call("swap", detector="mswf")
    run.advance(12_000)
    run.stop()
    assert (tmp_path / "live.pcap").read_bytes().startswith((tmp_path / "calm.pcap").read_bytes())
    assert run.report["restarts"] == 1
    assert [track["detector"] for track in run.report["tracks"]] == ["mswf"] * 2
