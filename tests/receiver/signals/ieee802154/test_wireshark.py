"""`--packets-out`, read by Wireshark's own tshark."""

import os
import shutil
import subprocess
import sys

import numpy as np
import psutil
import pytest

from apps.extcap import cli as extcap
from receiver import receive
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.stream import Chunk, StreamInfo
from tests.blocks.radios.streams import until
from tests.conftest import require
from tests.processes import environment
from tests.receiver.signals.ieee802154.air import modulated, stream, with_checksum

START_TIME = 1_700_000_000.25
# An acknowledgement, and data frames between short addresses.
SENT = [with_checksum(b"\x02\x00\x07")] + [
    with_checksum(b"\x41\x88" + bytes([size]) + b"\x34\x12\x01\x00\x02\x00" + bytes(size))
    for size in (9, 116)
]
STARTS = [400, 8000, 16000]
FIELDS = ["frame.time_epoch", "frame.len", "wpan.seq_no", "wpan.fcs", "wpan.fcs_ok"]
TSHARK = ["tshark", "-l", "-n", "-T", "fields", *(f"-e{field}" for field in FIELDS)]


@pytest.fixture
def flags(tmp_path):
    require(shutil.which("tshark"), "tshark")
    bursts = [(start, modulated(data, ppm=20)) for start, data in zip(STARTS, SENT, strict=True)]
    bursts.append((2500, modulated(SENT[1][:-1] + b"?")))
    writer = SigmfWriter(tmp_path / "air", StreamInfo(4e6, 1, centre_hz=2425e6, start_time=START_TIME))
    writer.write(Chunk(0, stream(bursts, 36000)))
    writer.close()
    return ["--headless", "--unpaced", "--link", "ieee802154", "--source", tmp_path / "air.sigmf-meta"]


def check(lines):
    times, *fields = zip(*(line.split("\t") for line in lines), strict=True)
    np.testing.assert_allclose(
        [float(time) - START_TIME for time in times], np.array(STARTS) / 4e6, atol=1.5e-6
    )
    found = [
        (int(size), int(number), int(crc, 16), ok) for size, number, crc, ok in zip(*fields, strict=True)
    ]
    expected = [(len(data), data[2], int.from_bytes(data[-2:], "little")) for data in SENT]
    assert [row[:3] for row in found] == expected and {row[3] for row in found} <= {"1", "True"}


def test_tshark_reads_the_file(flags, live, tmp_path):
    report = live(*flags, "--packets-out", tmp_path / "air.pcap").finish().report
    assert (report["packets"], report["packets_bad"]) == (3, 1)
    read = subprocess.run([*TSHARK, "-r", tmp_path / "air.pcap"], capture_output=True, text=True, check=True)
    check(read.stdout.splitlines())


def test_tshark_reads_a_named_pipe_while_the_receiver_runs(flags, live, tmp_path):
    os.mkfifo(tmp_path / "pipe")
    run = live(*flags, "--in-process", "--loop", "--packets-out", tmp_path / "pipe")
    read = subprocess.run(
        [*TSHARK, "-c", "3", "-r", tmp_path / "pipe"], capture_output=True, text=True, timeout=200, check=True
    )
    check(read.stdout.splitlines())
    run.close()
    assert "Traceback" not in run.errors


TAP_FIELDS = ["wpan.seq_no", "wpan-tap.ch_num", "wpan-tap.rss", "wpan-tap.lqi", "wpan.fcs_ok"]
TAP_TSHARK = ["tshark", "-l", "-n", "-T", "fields", *(f"-e{field}" for field in TAP_FIELDS)]


@pytest.fixture
def two_channels(tmp_path):
    """8-bit samples at 10 MS/s, tuned to 2427.5 MHz: channel 15 at -10 dB of full scale, and 16 at -30."""
    require(shutil.which("tshark"), "tshark")
    bursts = [
        (1000 + 15000 * n, 10 ** (-0.5 - n % 2) * modulated(data, 10e6, carrier_hz=5e6 * (n % 2 - 0.5)))
        for n, data in enumerate(SENT)
    ]
    (128 * stream(bursts, 80000, 10e6, snr_db=40).view("f4")).round().astype("i1").tofile(
        tmp_path / "air.bin"
    )
    return tmp_path / "air.bin"


def check_tap(text, full_scale_dbm=0):
    numbers, channels, levels, qualities, good = zip(
        *(line.split("\t") for line in text.splitlines()), strict=True
    )
    assert [int(number) for number in numbers] == [data[2] for data in SENT] and set(good) <= {"1", "True"}
    assert channels == ("15", "16", "15") and int(qualities[0]) == 255 > 200 > int(qualities[1]) > 100
    np.testing.assert_allclose(np.array(levels, float) - full_scale_dbm, [-10, -30, -10], atol=0.6)


def test_channel_level_and_link_quality_on_standard_output(two_channels):
    flags = ["--format=ci8", "--sample-rate=10M", "--link=ieee802154", "--tap=true", "--full-scale-dbm=-25"]
    command = [
        sys.executable,
        "-m",
        "apps.live",
        two_channels,
        *flags,
        "--headless",
        "--in-process",
        "--packets-out=-",
    ]
    run = subprocess.run(
        [*command, "--centre-hz=2427.5M"], env=environment(), capture_output=True, check=True
    )
    read = subprocess.run([*TAP_TSHARK, "-r", "-"], input=run.stdout, capture_output=True, check=True)
    check_tap(read.stdout.decode(), -25)
    report = receive(two_channels, format="ci8", sample_rate=10e6, link="ieee802154", tap=True).report
    assert "--centre-hz" in report["warnings"][0]


@pytest.fixture
def wireshark(tmp_path, run_dir):
    """Runs tshark for a user who has installed the interface, with a program in place of the HackRF's."""
    (tmp_path / "bin").mkdir()
    path = f"{tmp_path / 'bin'}{os.pathsep}{os.environ['PATH']}"
    user = environment(HOME=str(tmp_path), XDG_CONFIG_HOME=str(tmp_path / ".config"), PATH=path)
    subprocess.run([sys.executable, "-m", "apps.cli", "extcap", "--install"], env=user, check=True)
    del user["PYTHONPATH"]

    def tshark(*words, hackrf=None, **options):
        if hackrf:
            (tmp_path / "bin/hackrf_transfer").write_text(f"#!/bin/sh\n{hackrf}\n")
            (tmp_path / "bin/hackrf_transfer").chmod(0o755)
        prefix = "-oextcap.stap_rx" + "_hackrf" * bool(hackrf)
        given = [f"{prefix}.{key}:{value}" for key, value in options.items()]
        return subprocess.run(
            [*TAP_TSHARK, *words, *given], env=user, cwd=tmp_path, capture_output=True, text=True, timeout=300
        )

    return tshark


def test_the_receiver_is_an_interface_of_tsharks(two_channels, wireshark):
    options = {"source": two_channels, "format": "ci8", "samplerate": "10M", "centrehz": "2427.5M"}
    captured = wireshark("-i", "stap-rx", **options, flags="--in-process")
    check_tap(captured.stdout)
    assert "rror" not in captured.stderr
    assert "give --format" in wireshark("-i", "stap-rx", source=two_channels, flags="--in-process").stderr


def test_a_hackrf_is_an_interface_and_ends_with_the_capture(two_channels, wireshark, tmp_path):
    script = f'echo "$$ $*" > started; cat {two_channels}; while head -c 400000 /dev/zero; do sleep 0.1; done'
    captured = wireshark("-i", "stap-rx-hackrf", "-c", "3", hackrf=script, samplerate="10M")
    check_tap(captured.stdout)
    pid, flags = (tmp_path / "started").read_text().split(" ", 1)
    assert flags == "-r - -f 2427500000 -s 10000000 -l 24 -g 20\n" and "rror" not in captured.stderr
    until(lambda: not psutil.pid_exists(int(pid)))
    failed = wireshark(
        "-i", "stap-rx-hackrf", hackrf="echo HackRF not found >&2; exit 1", flags="--in-process"
    )
    assert "hackrf_transfer failed: HackRF not found" in failed.stderr


def test_installing_replaces_no_other_program(tmp_path, capsys):
    assert [
        extcap.main([flag, "--folder", str(tmp_path)]) for flag in ("--install", "--install", "--uninstall")
    ] == [0] * 3
    (tmp_path / "stap-rx").write_text("mine")
    assert (
        extcap.main(["--install", "--folder", str(tmp_path)]) == 2
        and "another program" in capsys.readouterr().err
    )
