"""`clean --out-format`, and its `rtl_tcp` server with a real client."""

import json
import shutil
import socket
import struct
import subprocess
import wave
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import numpy as np
import psutil
import pytest

from apps.bench.scanning import sinr_db
from apps.clean.cli import main
from receiver.recordings.encoding import Encoder
from tests.conftest import require
from tests.processes import wait_for
from tests.receiver.stages.clean.streams import noise

RAW = ["in.cf32", "--sample-rate", "250k", "--report", "report.json"]
QUIET = 1e-4 * noise(0, 40_001)


@pytest.fixture(autouse=True)
def _with_a_recording(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    QUIET.tofile("in.cf32")


def report():
    return json.loads(Path("report.json").read_text())


def complex_of(data, kind, zero=0):
    return (np.frombuffer(data, kind).astype(np.float32) - zero).view(np.complex64)


@pytest.mark.parametrize(
    ("name", "kind", "zero", "least_db"),
    [
        ("cu8", "u1", 127.5, 35),
        ("cs8", "i1", 0, 35),
        ("cs16", "<i2", 0, 68),
        ("wav", "<i2", 0, 68),
        ("cf32", "<f4", 0, 120),
    ],
)
def test_each_format_under_exactly_its_name(name, kind, zero, least_db):
    assert main([*RAW, "--out", "take", "--out-format", name]) == 0
    data = Path("take").read_bytes()
    if name == "wav":
        with wave.open("take") as file:
            assert file.getparams()[:4] == (2, 2, 250_000, len(QUIET))
            data = file.readframes(len(QUIET))
    error = complex_of(data, kind, zero) / report()["out_scale"] - QUIET
    assert np.linalg.norm(error) < np.linalg.norm(QUIET) * 10 ** (-least_db / 20)
    assert (report()["samples"], report()["warnings"]) == (len(QUIET), [])


def test_the_scale_falls_before_a_burst_and_comes_back():
    samples = noise(0, 60_000, 1)
    samples[10_300:11_000] *= 100
    encoder = Encoder("cs8", 20_480, 1)
    pieces = [piece for part in np.array_split(samples, 7) for piece in encoder.encode(part)]
    output = complex_of(b"".join(pieces + encoder.finish()), "i1")
    for part in (slice(10_000), slice(10_300, 11_000), slice(35_000, None)):
        assert sinr_db(output[part], samples[part, 0]) > 33


def test_a_name_alone_still_gives_sigmf_and_says_so(capsys):
    assert main([*RAW, "--out", "x.cu8"]) == 0
    assert Path("x.cu8.sigmf-meta").exists() and "give --out-format cu8" in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--out", "in.cf32", "--out-format", "cu8"], "would overwrite an input"),
        (["--out", "x.sigmf-data", "--out-format", "cu8"], "would not be SigMF"),
        (["--out", "rtl_tcp://127.0.0.1:{port}", "--out-format", "wav"], "always carries cu8"),
        (["--out", "rtl_tcp://127.0.0.1:{port}"], "cannot listen"),
    ],
)
def test_refusals(flags, message, capsys):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        assert main([*RAW, *(flag.format(port=taken.getsockname()[1]) for flag in flags)]) == 2
    assert message in capsys.readouterr().err


def served_to(client, *flags):
    """The status of `clean`, and what `client(port)` returns once the server listens."""
    with socket.create_server(("127.0.0.1", 0)) as probe:
        port = probe.getsockname()[1]

    def visit():
        def addresses():
            return [each.laddr.ip for each in psutil.Process().net_connections() if each.laddr.port == port]

        wait_for(addresses)
        listening = addresses()
        return client(port), listening

    with ThreadPoolExecutor(1) as pool:
        visitor = pool.submit(visit)
        status = main([*RAW, "--out", f"rtl_tcp://127.0.0.1:{port}", *flags])
        result, listening = visitor.result()
    assert listening == ["127.0.0.1"]
    return status, result


def test_a_client_gets_every_sample_and_a_wrong_rate_is_reported():
    def client(port):
        with socket.create_connection(("127.0.0.1", port)) as connection:
            connection.sendall(struct.pack(">BI", 2, 1_024_000))
            return b"".join(iter(lambda: connection.recv(1 << 16), b""))

    status, data = served_to(client)
    assert status == 0 and data[:4] == b"RTL0" and sinr_db(complex_of(data[12:], "u1", 127.5), QUIET) > 35
    assert "asks for 1024000 samples a second" in report()["warnings"][0]


def test_a_client_that_leaves_ends_the_run(capsys):
    status, _ = served_to(lambda port: socket.create_connection(("127.0.0.1", port)).close())
    assert status == 1 and "left before the end" in capsys.readouterr().err


def thermometer(tenths):
    """A Nexus sensor's message at 250 kS/s: 36 bits in the gaps between pulses, five times over."""
    bits = f"{0xB5:08b}1000{tenths:012b}1111{47:08b}"
    gaps = [1000, *[500 if bit == "1" else 250 for bit in bits]] * 5 + [1000, 40_000]
    return np.concatenate([np.repeat([1.0, 0.0], [125, gap]) for gap in gaps])


def test_rtl_433_reads_a_sensor_that_a_jammer_hides():
    require(shutil.which("rtl_433"), "rtl_433")
    keyed = np.concatenate([np.zeros(50_000), thermometer(213), thermometer(214), np.zeros(110_000)])
    sensor = 10 * keyed * np.exp(0.9j * np.arange(len(keyed)))
    samples = (
        np.outer(sensor, [1, 1j])
        + np.outer(30 * noise(1, len(keyed)), [1, -0.6 - 0.8j])
        + noise(2, len(keyed), 2)
    )
    samples.astype(np.complex64).tofile("in.cf32")
    (samples[:, 0] / 128).astype(np.complex64).tofile("raw_250k.cf32")

    def temperatures(*source):
        command = ["rtl_433", "-c", "0", *source, "-s", "250k", "-R", "19", "-F", "json"]
        lines = subprocess.run(command, capture_output=True, text=True, timeout=120).stdout.splitlines()
        return sorted({json.loads(line)["temperature_C"] for line in lines if line.startswith("{")})

    assert temperatures("-r", "raw_250k.cf32") == []
    heard = served_to(
        lambda port: temperatures("-d", f"rtl_tcp://127.0.0.1:{port}"), "--channels", "2", "--set", "keep=2"
    )
    assert heard == (0, [21.3, 21.4])
