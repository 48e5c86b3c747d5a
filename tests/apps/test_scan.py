"""`stap-rx scan`, from a file and from a radio."""

import base64
import json
import re
import struct
import threading
import zlib
from contextlib import suppress
from pathlib import Path
from socket import create_server

import numpy as np
import pytest

from apps.bench.emitter_scenes import RATE, Truth, recorded
from apps.clean import cli as clean
from apps.scan.cli import main

TRUTHS = [Truth("noise", 20, 135, 0.02, 0.09, -5e5, 4e5), Truth("sweep", 15, 290, 0.06, 0.14, 4e5, 6e5, 1e-3)]
RAW = ["a&b.cf32", "--sample-rate", "2.4M", "--channels", "5"]


@pytest.fixture(scope="module")
def scene():
    return recorded(TRUTHS, 1, 0.18)


@pytest.fixture(autouse=True)
def _with_a_recording(tmp_path, monkeypatch, scene):
    monkeypatch.chdir(tmp_path)
    scene.samples.tofile(RAW[0])
    phases = np.angle(scene.info.geometry.calibration).tolist()
    Path("array.toml").write_text(f"circle = {{antennas = 5, spacing = 0.3454}}\nphase_rad = {phases}")


def report():
    return json.loads(Path("report.json").read_text())


def test_the_table_the_report_and_the_page_agree(capsys):
    located = [*RAW, "--geometry", "array.toml", "--centre-hz", "433.92M", "--report", "report.json"]
    assert main([*located, "--page", "page.html"]) == 0
    said, emitters = capsys.readouterr(), report()["emitters"]
    assert not said.err and re.search(r"^2 +sweep +0.060 to 0.140 +\+400 kHz .* 290 +1 ms$", said.out, re.M)
    assert [round(each["azimuth_deg"]) for each in emitters] == [135, 290]

    page = Path("page.html").read_text()
    assert "a&amp;b.cf32" in page and "<td>sweep</td>" in page and "Azimuth by time" in page
    assert "<script" not in page and re.findall(r'(?:href|src)="(\w+)', page) == ["data"]
    png = base64.b64decode(re.search(r'base64,([^"]+)', page)[1])
    width, height = struct.unpack(">II", png[16:24])
    picture = np.frombuffer(zlib.decompress(png[41:-16]), np.uint8).reshape(height, width + 1)
    # The noise lies under the tuning, in the first half.
    assert (
        picture[round(height * (0.5 + 5e5 / RATE)), width // 3] > 180 > 80 > picture[height // 3, width // 5]
    )

    assert clean.main([*located, "--out", "kept.cf32", "--set", "keep=2"]) == 0
    assert report()["emitters"] == emitters


@pytest.mark.parametrize(
    ("flags", "message"),
    [
        (["--page", RAW[0]], "would overwrite an input"),
        (["--page", "x", "--report", "x"], "would overwrite"),
        (["--page", "-"], "name of a file"),
        (["--loop"], "never ends"),
    ],
)
def test_refusals(flags, message, capsys):
    assert main([*RAW, *flags]) == 2 and message in capsys.readouterr().err


@pytest.mark.parametrize(
    ("flags", "message"),
    [(["--geometry", "array.toml"], "give --centre-hz"), (["--seconds", "1e-3"], "could not be scanned")],
)
def test_it_says_what_it_could_not_do(flags, message, capsys):
    assert main([*RAW, *flags, "--page", "page.html"]) == 0 and message in capsys.readouterr().err


def test_keeping_an_emitter_that_is_not_there_fails(capsys):
    assert clean.main([*RAW, "--out", "kept.cf32", "--set", "keep=7"]) == 1
    assert "the emitters are 1 and 2" in capsys.readouterr().err


def test_the_telescope_hears_no_emitter_and_is_told_where_l1_lies(recordings, capsys):
    path = str(recordings / "tart" / "mg-tana-raw.hdf")
    assert clean.main([path, "--out", "tart.cf32", "--report", "report.json"]) == 0
    said = capsys.readouterr().out
    assert report()["emitters"] == [] and "Found no interference" in said
    assert "GPS L1 lies at +4.092 MHz" in said and "shift.hz=-4092000 " in said


def test_a_radio(scene):
    values = np.ascontiguousarray(scene.samples[:, 0]).view(np.float32)
    data = np.rint(values * 127 / abs(values).max() + 127.5).astype(np.uint8).tobytes()
    with create_server(("127.0.0.1", 0)) as listener:

        def serve():
            with listener.accept()[0] as client, suppress(OSError):
                client.sendall(b"RTL0" + struct.pack(">II", 5, 29) + data * 6)
                while client.recv(99):
                    pass

        threading.Thread(target=serve, daemon=True).start()
        url = f"rtl_tcp://127.0.0.1:{listener.getsockname()[1]}"
        assert (
            main(["--source", url, "--sample-rate", "2.4M", "--seconds", "0.4", "--report", "report.json"])
            == 0
        )
    assert sorted(each["kind"] for each in report()["emitters"]) == ["noise", "sweep"]
