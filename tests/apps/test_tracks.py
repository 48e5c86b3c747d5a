"""Two beacons in real processes."""

import os
import signal

import numpy as np

from tests.blocks.harness import Bench
from tests.conftest import ROOT

BEACON = f"{ROOT}/docs/examples/beacon.py:Beacon"


def kill(run, *blocks):
    status = run.call("status")
    for name in blocks:
        os.kill(status["blocks"][name]["pid"], signal.SIGKILL)
    run.status_when(lambda later: later["restarts"] == status["restarts"] + len(blocks))


def test_kills_change_no_track(live, tmp_path):
    flags = ["--detector=mswf", "--rank-rule=prediction", "--rank-delay=300", "--compare=rls", "--seed=3"]
    run = live("--headless", "--link", BEACON, *flags, "--set=snr_db=-9", "--set=follow=B")
    for blocks in (["detector"], ["monitor", "rank"], ["frontend", "source"]):
        run.advance(3000)
        kill(run, *blocks)
    run.advance(3000)
    report = run.stop().report
    (tmp_path / "calm").mkdir()
    options = {"link": BEACON, "plugins": (BEACON,), "signal_settings": {"follow": "B"}, "rank_delay": 300}
    chosen = "mswf", {"rank_rule": "prediction"}, ["rls"]
    calm = Bench(tmp_path / "calm", {"snr_db": -9}, *chosen, seed=3, symbols=report["symbols"], **options)
    calm_second, second = calm.finish()["tracks"][1], report["tracks"][1]
    assert np.array_equal(run.estimates, calm.estimates) and report["symbols_lost"] == 0
    # Beacon B is chosen whenever it is there, so both runs end at the same point of it.
    for name in ("symbols", "bits", "bit_errors", "rank", "appearances"):
        assert second[name] == calm_second[name] and second[name]
    assert second["compared"]["rls"]["bit_errors"] == calm_second["compared"]["rls"]["bit_errors"]


def test_commands_reach_both_beacons_and_survive_kills(live):
    run = live("--headless", "--link", BEACON, "--seed=1")
    run.status_when(lambda status: len(status.get("tracks", ())) == 2)
    swap = run.call("swap", detector="mswf", settings={"rank_rule": "extended"})
    run.call("compare", detectors=["nlms"])
    kill(run, "detector", "monitor")
    run.call("set", changes={"rank": 3, "follow": "B"})
    status = run.status_when(
        lambda status: status["tracks"][1]["chosen"] and status["tracks"][1]["rank"] == 3
    )
    assert run.call("watch")["listing"]["columns"] == ["beacon", "frames"] and status["swaps"] == [swap]
    run.advance(1000)
    report = run.stop().report
    for track in report["tracks"]:
        assert (track["detector"], track["rank"], track["symbols_lost"]) == ("mswf", 3, 0)
        assert track["ber"] < 1e-3 and track["compared"]["nlms"]["ber"] < 1e-2
    assert report["symbols"] == len(run.estimates) and "  track B" in run.output
