"""`stap-rx clean` to each kind of output."""

import json
import os
import signal
import subprocess
import sys
import threading
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest
import zmq

from apps.clean.cli import main
from receiver.recordings.opening import open_recording
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.stream import Chunk, StreamInfo
from tests.processes import environment, wait_for

COUNT = 300_000
RNG = np.random.default_rng(0)
NOISE = RNG.standard_normal((COUNT, 4), np.float32).view(np.complex64)
JAMMER = 30 * RNG.standard_normal((COUNT, 2), np.float32).view(np.complex64) * np.complex64([1, 1j])
RAW = ["--source", "jammed.cf32", "--sample-rate", "2.4e6", "--channels", "2"]


@pytest.fixture(autouse=True)
def _with_a_jammed_file(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    (NOISE + JAMMER).tofile("jammed.cf32")


def cleaned():
    assert main([*RAW, "--out", "clean.cf32", "--report", "report.json"]) == 0
    return np.fromfile("clean.cf32", np.complex64)


def started(*flags):
    command = [sys.executable, "-m", "apps.clean", *flags]
    return subprocess.Popen(command, stdout=subprocess.PIPE, stderr=subprocess.PIPE, env=environment())


def test_sample_n_is_sample_n_without_the_jammer(capsys):
    output, report = cleaned(), json.loads(Path("report.json").read_text())
    # With the jammer's direction nulled, what is left of the noise is its part in the other direction.
    left = NOISE @ [1, 1j]
    assert len(output) == report["samples"] == COUNT
    assert abs(np.vdot(left, output)) > 0.95 * np.linalg.norm(left) * np.linalg.norm(output)
    assert report["stages"]["clean"]["removed_db"] > 25 and report["realtime_factor"] > 0
    assert report["stages"]["clean"]["summary"] in capsys.readouterr().out
    assert np.array_equal(cleaned(), np.fromfile("clean.old1.cf32", np.complex64))


def test_every_kind_of_output_holds_the_same_samples(run_dir):
    expected, received = cleaned().tobytes(), {}
    assert main([*RAW, "--out", "pair"]) == 0
    with closing(open_recording(["pair"])) as pair:
        assert pair.info.sample_rate == 2.4e6 and pair.read(COUNT + 1).samples.tobytes() == expected
    assert started(*RAW, "--out", "-").communicate()[0] == expected

    def read_pipe():
        received["pipe"] = Path("pipe").read_bytes()

    def read_socket(name, kind):
        with zmq.Context() as context, context.socket(kind) as socket:
            if kind == zmq.SUB:
                socket.subscribe(b"")
            socket.connect(f"ipc://{run_dir}/{name}")
            received[name] = b""
            while len(received[name]) < len(expected) and socket.poll(60_000):
                received[name] += socket.recv()

    os.mkfifo("pipe")
    for out, reader, *arguments in (
        ("pipe", read_pipe),
        (f"ipc://{run_dir}/sub", read_socket, "sub", zmq.SUB),
        (f"push+ipc://{run_dir}/pull", read_socket, "pull", zmq.PULL),
    ):
        late = threading.Timer(0.5, reader, arguments)
        late.start()
        assert main([*RAW, "--out", out]) == 0
        late.join()
    assert received == dict.fromkeys(("pipe", "sub", "pull"), expected)


def test_a_gap_keeps_the_timing(capsys):
    with closing(SigmfWriter("gappy", StreamInfo(2.4e6, 1))) as writer:
        writer.write(Chunk(0, NOISE[:1000, :1]))
        writer.write(Chunk(1500, NOISE[1500:50_000, :1]))
    assert main(["gappy", "--out", "bare.cf32"]) == 0
    out, err = capsys.readouterr()
    assert "samples lost: 500" in out and "filled with zeros" in err
    expected = NOISE[:50_000, 0].copy()
    expected[1000:1500] = 0
    assert np.array_equal(np.fromfile("bare.cf32", np.complex64), expected)


def test_a_reader_that_leaves_gets_one_line():
    with started(*RAW, "--loop", "--out", "-") as process:
        process.stdout.read(8000)
        process.stdout.close()
        (line,) = process.stderr.read().decode().splitlines()
    assert process.returncode == 1 and "the reader of standard output closed the pipe" in line


def test_ctrl_c_on_a_live_stream_keeps_every_sample():
    os.mkfifo("radio")
    flags = ["--source", "radio", "--format", "cf32", *RAW[2:], "--out", "live.cf32"]
    with started(*flags) as process, Path("radio").open("wb", buffering=0) as radio:
        radio.write((NOISE + JAMMER).tobytes())
        wait_for(lambda: Path("live.cf32").stat().st_size > 8 * (COUNT - 40_000))
        process.send_signal(signal.SIGINT)
        assert process.wait() == 0
    output = np.fromfile("live.cf32", np.complex64)
    assert len(output) > COUNT - 5000 and np.array_equal(output[:250_000], cleaned()[:250_000])


@pytest.mark.parametrize(
    ("flags", "cause"),
    [
        ([*RAW, "--out", "jammed.cf32", "--overwrite"], "would overwrite an input"),
        ([*RAW, "--out", "a", "--report", "a.sigmf-meta"], "would overwrite --out"),
        ([*RAW, "--out", "nowhere/a.cf32"], "its folder does not exist"),
        ([*RAW, "--out", "a", "--set", "solver=best"], "'ls'"),
        ([*RAW, "--out", "a", "--set", "forgetting=1"], "unknown setting"),
        ([*RAW, "--out", "a", "--loop"], "give --seconds"),
        (["--source", "jammed.cf32", "--out", "a"], "--sample-rate"),
        (["--out", "a"], "give --source"),
    ],
)
def test_refusal(flags, cause, capsys):
    assert main(flags) == 2
    assert cause in capsys.readouterr().err and [path.name for path in Path().iterdir()] == ["jammed.cf32"]
