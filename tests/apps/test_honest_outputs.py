"""Outputs and reports stay true when a run is retuned, disturbed, starved or repeated."""

import json
import os
import pty
import resource
import signal
import subprocess
import sys
from contextlib import closing
from pathlib import Path

import numpy as np
import pytest

from apps import record
from apps.clean import cli as clean
from apps.live import session
from blocks import cleaning
from blocks.runtime.run_folder import live_runs
from receiver.recordings.opening import open_recording
from receiver.recordings.options import SourceOptions
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.stream import Chunk, StreamInfo
from tests.blocks.radios.test_pushed_streams import packet, server
from tests.processes import environment, run_app, wait_for
from tests.receiver.signals.ieee802154.air import modulated, stream, with_checksum

QUICK = ["--headless", "--unpaced", "--in-process"]
NOISE = np.random.default_rng(0).standard_normal((40_000, 2), np.float32).view(np.complex64)
RAW = ["noise.cf32", "--sample-rate", "2.4M"]
PLUGINS = """
import ctypes, dataclasses, os, sys, time
import numpy as np
from receiver import Source, Stage
from receiver.stream import Chunk

class Chatty(Stage):
    def process(self, samples):
        print("debug")
        os.write(1, b"debug")
        ctypes.CDLL(None).puts(b"debug")
        return samples

class Moves(Chatty):
    def output_info(self, guess):
        return dataclasses.replace(guess, centre_hz=guess.centre_hz + 5)

class Breaks(Stage):
    def process(self, samples):
        if self.position:
            raise ValueError("usb gone")
        return samples

class Radio(Source):
    sample_rate, can_wait, reads = 1e6, False, 0

    def read(self, most):
        self.reads += 1
        return self.later() if self.reads > 3 else np.random.default_rng().standard_normal(1000)

    def later(self):
        time.sleep(0.01)
        return np.ones(1000)

class Exits(Radio):
    def later(self):
        sys.exit("usb gone")

class Raises(Radio):
    def later(self):
        raise OSError("usb gone")

class Absent(Radio):
    def open(self):
        raise OSError("usb gone")

class Stalls(Radio):
    def later(self):
        return np.empty(0)

class Leaps(Radio):
    def later(self):
        return Chunk(self.reads * 9_000_000, np.ones(1))
"""


@pytest.fixture(autouse=True)
def _in_a_folder(tmp_path, run_dir, monkeypatch):
    monkeypatch.chdir(tmp_path)
    NOISE.tofile("noise.cf32")
    Path("mine.py").write_text(PLUGINS)


def read(name="report.json"):
    return json.loads(Path(name).read_text())


def tunings(name):
    captures = read(f"{name}.sigmf-meta")["captures"]
    return [(capture["core:sample_start"], capture["core:frequency"]) for capture in captures]


def started(name, *flags, **options):
    return subprocess.Popen([sys.executable, "-m", f"apps.{name}", *flags], env=environment(), **options)


def test_a_recording_states_every_frequency():
    captures = [
        {"core:sample_start": 0, "core:frequency": 1e9},
        {"core:sample_start": 25_000, "core:frequency": 2e9},
    ]
    fields = {"core:datatype": "cf32_le", "core:sample_rate": 1e6, "core:version": "1.2.0"}
    Path("hops.sigmf-meta").write_text(json.dumps({"global": fields, "captures": captures}))
    NOISE.tofile("hops.sigmf-data")
    both = [(0, 1e9), (25_000, 2e9)]
    assert session.main([*QUICK, "hops", "--link", "none", "--record", "copy"]) == 0
    assert clean.main(["copy", "--out", "cleaned"]) == 0
    assert tunings("copy") == tunings("cleaned") == both
    assert clean.main(["hops", "--out", "late", "--start", "0.03"]) == 0
    assert tunings("late") == [(0, 2e9)]
    assert clean.main(["hops", "--out", "twice", "--loop", "--seconds", "0.05"]) == 0
    assert tunings("twice") == [*both, (40_000, 1e9)]
    assert clean.main(["hops", "--out", "moved", "--stage", "mine.py:Moves"]) == 0
    assert tunings("moved") == [(0, 1e9 + 5), (25_000, 2e9 + 5)]


def test_a_resumed_recording_keeps_its_frequencies():
    info = StreamInfo(1e6, 1, centre_hz=1e9)
    with closing(SigmfWriter("take", info)) as writer:
        writer.write(Chunk(0, NOISE[:10]))
        writer.write(Chunk(11, NOISE[:10]), 2e9)
    with closing(SigmfWriter("take", info, resume_at=15)) as writer:
        writer.write(Chunk(30, NOISE[:10]))
    assert tunings("take") == [(0, 1e9), (10, 2e9), (14, 2e9)]
    with closing(open_recording(["take"], SourceOptions())) as source:
        assert [source.centre_at(index) for index in (9, 11, 39)] == [1e9, 2e9, 2e9]


def test_a_retuned_radio_is_recorded_with_both_frequencies():
    with server(packet() * 2 + packet(retunes=1, hertz=1e9) * 2) as (address, _):
        assert clean.main([f"kraken://{address}", "--seconds", "0.0008", "--out", "take"]) == 0
    assert tunings("take") == [(0, 1575.42e6), (1000, 1e9)]


def test_nothing_that_a_plugin_prints_joins_the_samples():
    Path("mine.py").write_text(f"print('loading')\n{PLUGINS}")
    flags = [*RAW, "--stage", "mine.py:Chatty", "--out", "-"]
    out, err = started("clean", *flags, stdout=subprocess.PIPE, stderr=subprocess.PIPE).communicate()
    assert out == NOISE.tobytes() and b"loading" in err and b"40,000 samples" in err


@pytest.mark.parametrize(
    "part", ["mine.py:Exits", "mine.py:Raises", "mine.py:Absent", "mine.py:Radio --stage mine.py:Breaks"]
)
@pytest.mark.parametrize("command", ["clean", "live"])
def test_a_failure_replaces_the_last_report(command, part, capsys):
    Path("report.json").write_text('{"error": null}')
    flags = ["--source", *part.split(), "--report", "report.json", "--overwrite"]
    if command == "clean":
        assert clean.main([*flags, "--out", "out.cf32"]) == 1
        size = Path("out.cf32").stat().st_size if Path("out.cf32").exists() else 0
        assert size == 8 * read()["samples"] and (size == 24_000) == (part[8:] in ("Exits", "Raises"))
    else:
        assert session.main([*QUICK, *flags, "--link", "none"]) == 1
    assert "usb gone" in read()["error"] and f"error: {read()['error']}\n" in capsys.readouterr().err


def test_gaps_cannot_ask_for_a_disk_of_zeros(capsys):
    with closing(SigmfWriter("gaps", StreamInfo(20e6, 1))) as writer:
        for number in range(50):
            writer.write(Chunk(number * 150_000_000, NOISE[:2]))
    assert clean.main(["gaps", "--out", "bare.cf32"]) == 2
    assert "100 samples take 58.8 GB of zeros" in capsys.readouterr().err and not Path("bare.cf32").exists()
    assert clean.main(["gaps", "--out", "marked"]) == 0
    assert clean.main(["gaps", "--out", "bare.cf32", "--seconds", "1"]) == 0
    assert clean.main(["--source", "mine.py:Leaps", "--out", "/dev/null", "--report", "report.json"]) == 1
    assert "GB of zeros" in read()["error"] and 0 < 8 * read()["samples_filled"] <= 1 << 30


def test_seconds_end_a_run_whose_radio_gives_nothing(monkeypatch):
    monkeypatch.setattr(cleaning, "_RADIO_GRACE_SECONDS", 0.2)
    flags = ["--seconds", "0.1", "--out", "take", "--report", "report.json"]
    with server(packet(state=0) * 3) as (address, _):
        assert clean.main([f"kraken://{address}", *flags]) == 1
    assert "no usable samples" in read()["error"] and "calibrating" in read()["error"]
    assert clean.main(["--source", "mine.py:Stalls", *flags]) == 1
    assert "after 0.003 s of signal" in read()["error"] and read()["samples"] == 3000


def test_stopping_a_radio_that_gave_nothing_is_no_success(live):
    with server(packet(state=0)) as (address, _):
        run = live("--headless", "--in-process", "--link", "none", f"kraken://{address}")
        run.status_when(lambda status: status["state"] == "running")
        run.process.send_signal(signal.SIGINT)
        assert "no usable samples" in run.finish(status=1).report["error"]
    with server(packet(state=0)) as (address, _):
        process = started("clean", f"kraken://{address}", "--out", "take", stderr=subprocess.PIPE)
        assert b"calibrating" in process.stderr.readline()
        process.send_signal(signal.SIGINT)
        assert b"no usable samples" in process.communicate()[1] and process.returncode == 1


def test_a_second_run_is_refused_and_a_lost_terminal_still_gives_a_report(capsys):
    terminal, end = pty.openpty()
    flags = ["--source", "mine.py:Radio", "--out", "take", "--report", "report.json"]
    process = started("clean", *flags, stdout=end, stderr=end)
    try:
        os.close(end)
        wait_for(lambda: Path("take.sigmf-data").exists() and Path("take.sigmf-data").stat().st_size)
        Path("link").symlink_to("take.sigmf-data")
        assert record.main(["take", "--overwrite"]) == 2
        assert clean.main([*RAW, "--out", "other", "--report", "report.json"]) == 2
        assert session.main([*QUICK, "--symbols", "9", "--symbols-out", "link"]) == 2
        assert capsys.readouterr().err.count("is being written by another run") == 3
        assert clean.main([*RAW, "--out", "other"]) == 0
    finally:
        os.close(terminal)
        process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 0
    assert read()["error"] is None and 8 * read()["samples"] == Path("take.sigmf-data").stat().st_size
    assert record.main(["take", "--symbols", "9"]) == 0


def test_a_soak_that_is_stopped_leaves_no_earlier_pass():
    Path("soak.json").write_text('{"faults": []}')
    process = started("soak", "--json", "soak.json", stdout=subprocess.DEVNULL)
    wait_for(live_runs)
    process.send_signal(signal.SIGHUP)
    assert process.wait(60) == 130 and "symbols arrived" in read("soak.json")["faults"][0]


@pytest.mark.parametrize(("out", "data"), [("out.cf32", "out.cf32"), ("out", "out.sigmf-data")])
def test_on_a_full_disk_the_report_counts_what_the_file_holds(out, data):
    def limit():
        resource.setrlimit(resource.RLIMIT_FSIZE, (100_003, 100_003))

    assert clean.main([*RAW, "--out", "/dev/null"]) == 0  # The kernels are cached before the limit holds.
    done = run_app("clean", *RAW, "--out", out, "--report", "report.json", preexec_fn=limit)
    assert done.returncode == 1 and "File too large" in read()["error"]
    assert read()["samples"] == 12_500 and Path(data).read_bytes() == NOISE[:12_500].tobytes()


def test_what_came_from_a_radio_is_moved_aside():
    Path("mine.py").write_text(
        "import numpy as np\nfrom receiver import Source\n"
        "class Once(Source):\n"
        "    sample_rate, parts = 4e6, None\n"
        "    def read(self, most):\n"
        "        self.parts = self.parts or iter([np.load('air.npy')])\n"
        "        return next(self.parts, None)\n"
    )
    np.save("air.npy", stream([(400, modulated(with_checksum(b"\x02\x00\x07")))], 4000))
    names = {"--symbols-out": "x.npy", "--packets-out": "x.pcap", "--report": "x.json"}

    def run(source, *flags):
        before = set(Path().glob("x.*"))
        given = [word for pair in names.items() for word in pair]
        assert (
            session.main([*QUICK, "--source", *source.split(), "--link", "ieee802154", *given, *flags]) == 0
        )
        return sorted(map(str, set(Path().glob("x.*")) - before))

    radio, file = "mine.py:Once", "air.npy --sample-rate 4M"
    assert run(file) == ["x.json", "x.npy", "x.pcap"] and run(file) == []
    assert run(radio, "--overwrite") == []
    first = [Path(name).read_bytes() for name in ("x.json", "x.npy", "x.pcap")]
    moved = run(radio)
    assert moved == ["x.old1.json", "x.old1.npy", "x.old1.pcap"]
    assert [Path(name).read_bytes() for name in moved] == first
    assert "is now x.old1.json" in " ".join(read("x.json")["warnings"])
    try:
        os.setxattr("air.npy", "user.test", b"1")
    except OSError:
        pytest.skip("this file system has no extended attributes")
    assert run(file) == ["x.old2.json", "x.old2.npy", "x.old2.pcap"] and run(file) == []
