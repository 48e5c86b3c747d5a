"""`--packets-out`, read by Wireshark's own tshark."""

import os
import shutil
import subprocess

import numpy as np
import pytest

from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.stream import Chunk, StreamInfo
from tests.conftest import require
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
