"""`--records-out`, `result.records`, and outputs on pipes."""

import json
import os
import pickle
import resource
import shutil
import signal
import subprocess
import sys
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import pytest

from apps.clean import cli as clean
from apps.live import session
from blocks.runtime.control import ControlClient
from blocks.runtime.run_folder import live_runs
from receiver import receive
from receiver.errors import NoSignal
from tests.apps import record_makers
from tests.conftest import require
from tests.processes import environment, run_app, wait_for

RATE, COUNT = 50_000, 200_000
SAMPLES = (1 + np.arange(COUNT) % 7).astype(np.complex64)
STAGE, LINK = (f"{record_makers.__file__}:{name}" for name in ("Levels", "Beats"))
SOURCE = ["ramp.cf32", "--sample-rate", str(RATE), "--stage", STAGE]
FLAGS = [*SOURCE, "--headless", "--link", LINK, "--report", "report.json"]
KEYWORDS = {"sample_rate": RATE, "link": LINK, "stage": STAGE}


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, run_dir, monkeypatch):
    monkeypatch.chdir(tmp_path)
    SAMPLES.tofile("ramp.cf32")


def expected(end=COUNT, kinds=("cell", "level", "packet", "search", "total")):
    """What the makers must give for the samples before `end`, worked out without them."""
    given = [("total", COUNT, {})]
    given += [("level", at, {"value": 1 + at % 7, "unknown": None}) for at in range(0, end, 2500)]
    given += [("search", at, {}) for at in range(0, end, 7000)]
    given += [("cell", at, {"code": at // 1000}) for at in range(0, end, 9000)]
    for number in range(-(-end // 1000)):
        given.append(
            ("packet", 1000 * number, {"length": 3, "data": f"0200{number % 256:02x}", "number": number})
        )
    return [
        {"kind": kind, "seconds": at / RATE, "sample": at, **fields, "format_version": 1}
        for kind, at, fields in sorted(given, key=lambda each: (each[1], each[0]))
        if kind in kinds
    ]


def parsed(text):
    return [json.loads(line, parse_constant=pytest.fail) for line in text.splitlines()]


def written():
    return parsed(Path("out.jsonl").read_text())


def test_receive_gives_the_records_beside_its_four_results():
    result = receive("ramp.cf32", **KEYWORDS, compare="rls", records_out="out.jsonl")
    assert result.records == written() == expected()
    _, _, _, packets = result
    assert [tuple(packet) for packet in packets[:2]] == [(0, b"\2\0\0"), (1000, b"\2\0\1")]
    assert result._replace(bits=None).records == pickle.loads(pickle.dumps(result)).records == expected()


def test_clean_gives_its_stages_records():
    assert clean.main([*SOURCE, "--out", "/dev/null", "--records-out", "out.jsonl"]) == 0
    assert [each for each in written() if each["kind"] in ("level", "total")] == expected(
        kinds=("level", "total")
    )


def test_symbols_end_the_records_whatever_the_size_of_the_messages():
    def before_the_total(records):
        assert [each["kind"] for each in records].count("total") == 1
        return [each for each in records if each["kind"] != "total"]

    wanted = before_the_total(expected(11_000))
    assert before_the_total(receive("ramp.cf32", **KEYWORDS, symbols=11).records) == wanted
    for pace in ([], ["--unpaced"]):
        flags = ["--in-process", "--loop", "--symbols", "11", "--records-out", "out.jsonl"]
        assert session.main([*FLAGS, *pace, *flags]) == 0
        assert before_the_total(written()) == wanted


def test_a_stream_with_no_signal_keeps_its_records_and_gets_a_report():
    np.zeros(COUNT, np.complex64).tofile("ramp.cf32")
    with pytest.raises(NoSignal):
        receive("ramp.cf32", **KEYWORDS, records_out="out.jsonl", report="report.json")
    first = written()
    assert len(first) == len(expected(kinds=("level", "search", "total")))
    assert "all is quiet" in json.loads(Path("report.json").read_text())["error"]
    assert session.main([*FLAGS, "--in-process", "--unpaced", "--records-out", "out.jsonl"]) == 1
    assert written() == first and "all is quiet" in json.loads(Path("report.json").read_text())["error"]


def test_no_restart_loses_or_repeats_a_record_or_a_packet():
    """Records go to a named pipe, and packets through standard output to tshark."""
    require(shutil.which("tshark"), "tshark")
    os.mkfifo("records")
    command = [sys.executable, "-m", "apps.live", *FLAGS, "--records-out", "records", "--packets-out", "-"]
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE}
    with ThreadPoolExecutor(1) as pool, subprocess.Popen(command, env=environment(), **pipes) as run:
        try:
            records = pool.submit(Path("records").read_text)
            tshark = subprocess.Popen(
                ["tshark", "-n", "-r", "-", "-Tfields", "-ewpan.seq_no"], stdin=run.stdout, **pipes
            )
            client = ControlClient(wait_for(live_runs)[0].control)

            def status_from(symbols, restarts):
                status = client.call("status")
                return status["symbols"] >= symbols and status["restarts"] == restarts and status

            # A pause is answered only once it has passed every block, so the stream waits for each restart.
            for restarts, block in enumerate(("monitor", "Levels", "frontend", "monitor")):
                status = wait_for(lambda n=restarts: status_from(20 + 25 * n, n))
                os.kill(status["blocks"][block]["pid"], signal.SIGKILL)
                client.call("pause")
                client.call("pause", paused=False)
            client.close()
            assert run.wait(200) == 0
        finally:
            run.kill()
        assert tshark.communicate()[0].split() == [b"%d" % number for number in range(200)]
        assert parsed(records.result()) == expected()
        assert b"200 symbols" in run.stderr.read()
    assert json.loads(Path("report.json").read_text())["restarts"] == 4


def test_a_reader_that_leaves_ends_the_run():
    command = [sys.executable, "-m", "apps.live", *FLAGS, "--unpaced", "--loop", "--records-out", "-"]
    with subprocess.Popen(command, env=environment(), stdout=subprocess.PIPE, stderr=subprocess.PIPE) as run:
        assert json.loads(run.stdout.readline()) == expected()[0]
        run.stdout.close()
        assert b"the reader of standard output closed the pipe" in run.stderr.read()
    assert run.returncode == 1


def test_on_a_full_disk_the_report_counts_the_packets_in_the_file():
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (24 + 19 * 300 + 7,) * 2)

    flags = [*FLAGS, "--unpaced", "--loop", "--in-process", "--packets-out", "out.pcap"]
    assert "File too large" in run_app("live", *flags, preexec_fn=limit).stderr
    assert json.loads(Path("report.json").read_text())["packets"] == 300
    assert Path("out.pcap").stat().st_size == 24 + 19 * 300


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ("--packets-out - --records-out /dev/stdout", "standard output carries --packets-out"),
        ("--records-out ramp.cf32", "would overwrite an input"),
    ],
)
def test_refusal(flags, cause, capsys):
    assert session.main([*FLAGS, *flags.split()]) == 2
    assert cause in capsys.readouterr().err
