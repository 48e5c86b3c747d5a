"""The five real processes, as a user runs them."""

import json
import os
import signal
import stat
from pathlib import Path

import numpy as np
import psutil
import pytest

from receiver.link.modulation import count_bit_errors, decide_labels
from tests.processes import BLOCKS, is_gone, run_app, wait_for

BOUNDED = ("--headless", "--unpaced", "--seed", 7, "--symbols", 12_000)


def test_processes_one_process_and_playback_give_the_same_estimates(live, tmp_path):
    assert run_app("record", tmp_path / "cell", "--seed", 7, "--symbols", 12_000).returncode == 0
    separate = live(*BOUNDED, "--compare", "rls,mmse", "--record", tmp_path / "again", "--bits-out", "bits")
    together = live(*BOUNDED, "--in-process").finish()
    playback = live("--headless", "--unpaced", "--source", tmp_path / "cell").finish()
    report = separate.finish().report
    assert len(separate.estimates) == 12_000
    assert np.array_equal(separate.estimates, together.estimates)
    assert np.array_equal(separate.estimates, playback.estimates)
    assert (tmp_path / "cell.sigmf-data").read_bytes() == (tmp_path / "again.sigmf-data").read_bytes()
    assert (report["symbols"], report["symbols_lost"], report["restarts"], report["swaps"]) == (
        12_000,
        0,
        0,
        [],
    )
    assert report["ber"] == report["bit_errors"] / report["bits"] == together.report["ber"]
    assert report["compared"]["mmse"]["ber"] <= report["ber"] < 0.03
    assert report["realtime_factor"] == pytest.approx(3.0 / report["seconds"], rel=0.01)
    assert [playback.report[key] for key in ("bits", "bit_errors", "ber")] == [None] * 3
    assert playback.report["output_snr_db"] == pytest.approx(report["output_snr_db"], abs=0.5)
    data = separate.estimates[np.arange(12_000) % 1700 >= 200]
    bits = np.array(list((separate.folder / "bits").read_text()), int)
    assert np.array_equal(bits, np.column_stack([data.real < 0, data.imag < 0]).ravel())


def test_without_a_display_it_says_so_runs_paced_and_obeys_ctl(live):
    run = live("--compare", "none")
    run.advance(3000)
    status = json.loads(run_app("ctl", "status", "--json").stdout)
    pids = [status["blocks"][name]["pid"] for name in BLOCKS]
    assert len({*pids, run.process.pid}) == 6 and status["realtime_factor"] < 1.05
    assert all(psutil.Process(pid).memory_info().rss < 300e6 for pid in pids)
    assert not any(psutil.Process(pid).net_connections("inet") for pid in [*pids, run.process.pid])
    assert stat.S_IMODE(Path(run.notice.control.removeprefix("ipc://")).parent.stat().st_mode) == 0o700

    swap = run_app("ctl", "swap", "mswf", "--rank", 4)
    status = run.call("status")
    assert swap.stdout == f"swap mswf from symbol {status['swaps'][0]['symbol']}\n"
    assert (status["detector"], status["rank"]) == ("mswf", 4)
    assert run_app("ctl", "set", "ebn0_db=9", "forgetting=0.99").returncode == 0
    for words in (
        ["swap", "nothing"],
        ["set", "gain=8"],
        ["set", "forgetting=0.9", "users=0"],
        ["set", "x=1"],
    ):
        refused = run_app("ctl", *words)
        assert refused.returncode == 2 and refused.stderr.count("\n") == 1
    status = run.advance(400)
    assert (status["scenario"]["ebn0_db"], status["settings"]["forgetting"]) == (9, 0.99)

    assert run_app("ctl", "stop").returncode == 0
    assert all(map(is_gone, pids)) and run.report["symbols"] == len(run.estimates)
    assert "no display" in run.finish().errors and "BER" in run.errors and "BER" in run.output
    assert "no receiver is running" in run_app("ctl", "status").stderr


def test_pause_and_reset(live):
    run = live("--headless", "--in-process")
    run.advance(1000)
    run.call("pause")
    run.call("reset")
    held = run.status_when(lambda status: status["bits"] is None)
    assert held["state"] == "paused" and run.call("status")["seconds"] == held["seconds"]
    run.call("pause", paused=False)
    status = run.advance(500)
    assert 0 < status["bits"] <= 2 * (status["symbols"] - held["symbols"])


def test_ctrl_c_ends_every_process_with_a_summary(live, run_dir):
    run = live("--headless", "--unpaced", "--control", "ipc://run.sock")
    pids = [block["pid"] for block in run.advance()["blocks"].values()]
    assert stat.S_IMODE((run.folder / "run.sock").stat().st_mode) & 0o077 == 0
    second = run_app("live", "--headless", "--control", "ipc://run.sock", cwd=run.folder)
    assert second.returncode == 2 and "another run is using it" in second.stderr
    os.killpg(run.process.pid, signal.SIGINT)
    assert "BER" in run.finish().output and all(map(is_gone, pids))
    assert run.report["symbols"] == len(run.estimates) > 0
    assert not (run.folder / "run.sock").exists() and not list(run_dir.glob("*/*"))


def test_two_hundred_swaps_account_for_every_symbol(live):
    from receiver.detectors.core.registry import BUILT_IN
    from receiver.signals.cdma.emulator.scenario import Scenario
    from receiver.studies.trial import simulate

    scenario = {"gain": 8, "antennas": 2, "users": 2, "delay_span": 3, "ebn0_db": 25, "fading": "none"}
    flags = [f"--set={key}={value}" for key, value in scenario.items()]
    run = live("--headless", "--seed", 3, *flags)
    run.advance(1000)
    names = np.random.default_rng(0).choice(BUILT_IN, 200).tolist()
    answers = [run.call("swap", detector=name) for name in names]
    run.advance(500)
    report = run.stop().report
    assert report["swaps"] == answers and [swap["detector"] for swap in answers] == names
    assert (np.diff([swap["symbol"] for swap in answers]) >= 0).all()
    assert (report["symbols"], report["symbols_lost"], report["restarts"]) == (len(run.estimates), 0, 0)
    # The link is clean, so one symbol lost, repeated or moved would show as errors.
    sent = simulate(Scenario.parse(scenario), 3, report["symbols"]).sent
    assert not count_bit_errors(decide_labels(run.estimates, "qpsk"), sent)[200:].any()


def test_gps_on_the_real_array_recording(live, recordings):
    source = recordings / "tart" / "mg-tana-raw.hdf"
    run = live(
        "--headless", "--source", source, "--link", "gps-l1ca", "--prn", 9, "--jammer-db", 30, "--seed", 1
    )
    report, signs = run.finish().report, np.sign(run.estimates.real)
    assert {found["prn"] for found in report["satellites"]} == {27, 31, 26, 16, 28, 8, 4, 18, 2, 32, 9}
    assert report["prn"] == 9 and report["output_snr_db"] > 18.8 - 3 and report["ber"] is None
    assert report["symbols"] == len(signs) and report["synthetic_jammer"]["power_db"] == 30
    assert list(np.flatnonzero(signs[5:] != signs[4:-1]) + 5) == [13, 53]


def test_noise_on_standard_input_is_no_signal(tmp_path, run_dir):
    (tmp_path / "noise").write_bytes(np.random.default_rng(0).bytes(200_000))
    flags = ["--format", "ci8", "--sample-rate", 2.5e6, "--link", "gps-l1ca", "--report", "report.json"]
    with (tmp_path / "noise").open("rb") as noise:
        done = run_app(
            "live", "--headless", "--source", "-", *flags, "--bits-out", "bits", cwd=tmp_path, stdin=noise
        )
    assert done.returncode == 1 and "no signal found" in done.stderr and "Traceback" not in done.stderr
    assert json.loads((tmp_path / "report.json").read_text())["symbols"] == 0
    assert (tmp_path / "bits").read_text() == ""


def test_without_ipc_it_uses_loopback_with_keys_of_its_own(live, run_dir, monkeypatch):
    monkeypatch.setenv("STAP_RX_RUN_DIR", str(run_dir / ("too-long-for-a-socket-name" * 4)))
    run = live("--headless")
    pids = [block["pid"] for block in run.advance(500)["blocks"].values()]
    hosts = {link.laddr.ip for pid in pids for link in psutil.Process(pid).net_connections("inet")}
    assert hosts == {"127.0.0.1"} and run.notice.keys is not None
    run.stop()
    wait_for(lambda: all(map(is_gone, pids)))


def test_several_users_lose_nothing_through_a_swap_and_kills(live):
    from receiver.signals.cdma.emulator.scenario import Scenario
    from receiver.signals.cdma.emulator.uplink import Emulator

    scenario = {"antennas": 2, "users": 3, "ebn0_db": 25, "fading": "none"}
    flags = [f"--set={key}={value}" for key, value in scenario.items()]
    run = live("--headless", "--seed", 3, "--detector", "rls", "--wanted", "2,0", *flags)
    for count, block in enumerate(("detector", "monitor"), 1):
        os.kill(run.advance(2000)["blocks"][block]["pid"], signal.SIGKILL)
        run.status_when(lambda status, count=count: status["restarts"] == count)
        run.advance(500)
        run.call("swap", detector="jio-rls")
    run.advance(500)
    report = run.stop().report
    assert run.estimates.shape == (report["symbols"], 2) and report["symbols_lost"] == 0
    assert [(user["user"], user["bit_errors"]) for user in report["users"]] == [(2, 0), (0, 0)]
    sent = Emulator(Scenario.parse(scenario), 3).labels(0, report["symbols"], [2, 0])
    assert np.array_equal(decide_labels(run.estimates.ravel(), "qpsk")[400:], sent.ravel()[400:])
