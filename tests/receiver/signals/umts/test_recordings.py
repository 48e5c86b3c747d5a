"""Two networks off the air, and what other radios would have made of one of them."""

import shutil
import subprocess
from collections import Counter

import numpy as np
import pytest
from scipy import io, signal

from receiver import receive
from receiver.signals.umts.blocks import block_number
from tests.conftest import require

RATE = 7.68e6
# Code: frame start, Ec/Io, and the number of the first block's frame, measured by other means.
MEGAFON = {
    30: (11186, -8.8, 2686),
    225: (44757, -11.3, 2280),
    463: (56331, -13.0, 1624),
    296: (68247, -22.7, 2666),
}
BEELINE = {366: (3945, -5.4, 16), 364: (2921, -13.4, 16), 361: (8818, -25.4, 3828)}


@pytest.fixture(scope="module")
def megafon(recordings):
    samples = io.loadmat(recordings / "umts" / "Megafon5.mat")["Signal"][0]
    samples[:7] = 0
    return samples


def cells_of(reception):
    return {cell["code"]: cell for cell in reception.report["cells"]}


def resampled(samples, rate, hz=0.0, ppm=0.0):
    samples = signal.resample(samples, round(len(samples) * rate / RATE * (1 + ppm * 1e-6)))
    return samples * np.exp(2j * np.pi * hz / rate * np.arange(len(samples)))


@pytest.mark.parametrize(
    ("name", "known", "mnc", "least"),
    [("Megafon5", MEGAFON, "02", (21, 77)), ("Beeline", BEELINE, "99", (13, 48))],
)
def test_cells_are_read_and_wireshark_agrees(recordings, tmp_path, name, known, mnc, least):
    pcap = tmp_path / "cells.pcap"
    heard = receive(recordings / "umts" / f"{name}.mat", link="umts", sample_rate=RATE, packets_out=pcap)
    cells = cells_of(heard)
    read = [cell for cell in cells.values() if cell["blocks"]]
    assert len(read) >= least[0] and len(heard.packets) == sum(cell["blocks"] for cell in read) >= least[1]
    assert all((cell["not_read"] is None) == bool(cell["blocks"]) for cell in cells.values())
    assert {(cell["mcc"], cell["mnc"]) for cell in read} <= {("250", mnc), (None, None)}
    blocks = [record for record in heard.records if record["kind"] == "packet"]
    for code, (start, ec_io_db, frame) in known.items():
        assert abs(cells[code]["frame_start"] - start) <= 1
        assert cells[code]["ec_io_db"] == pytest.approx(ec_io_db, abs=1.8)
        assert [each["frame_number"] for each in blocks if each["code"] == code] == [
            *range(frame, frame + 8, 2)
        ]
    assert np.all(np.diff([packet.sample for packet in heard.packets]) > -100)
    # The blocks of a weak cell, too, count up with the time.
    for cell in read:
        own = [each for each in blocks if each["code"] == cell["code"]]
        assert np.ptp([each["frame_number"] - 100 * each["seconds"] for each in own]) < 0.01

    require(shutil.which("tshark"), "tshark")
    fields = ["-e", "rrc.sfn_Prime", "-e", "e212.mcc", "-e", "e212.mnc", "-e", "_ws.malformed"]
    text = subprocess.run(
        ["tshark", "-r", pcap, "-T", "fields", *fields], capture_output=True, text=True
    ).stdout
    rows = [line.split("\t") for line in text.splitlines()]
    assert [int(row[0]) for row in rows] == [block_number(packet.data[20:]) for packet in heard.packets]
    networks = Counter(tuple(row[1:]) for row in rows)
    assert networks.keys() == {("", "", ""), ("250", str(int(mnc)), "")}
    assert networks["250", str(int(mnc)), ""] >= sum(cell["mcc"] is not None for cell in read) >= 10


def test_each_cell_alone(megafon):
    cells = cells_of(receive(megafon, link="umts", sample_rate=RATE, cancel=False))
    assert 8 <= sum(cell["blocks"] > 0 for cell in cells.values()) <= 11
    assert cells[296]["not_read"] == "too weak"


@pytest.mark.parametrize(
    ("rate", "hz", "ppm", "swapped"),
    [(4e6, -107e3, 50, False), (10e6, 49e3, -23, True), (20e6, 6.3e6, 0, False)],
)
def test_any_rate_crystal_and_tuning(megafon, rate, hz, ppm, swapped):
    samples = resampled(megafon[:460_800], rate, hz, ppm)
    heard = receive(samples.conj() if swapped else samples, link="umts", sample_rate=rate, max_cells=3)
    report = heard.report
    assert report["swapped_iq"] == swapped and abs(report["clock_offset_ppm"] - ppm) < 1
    assert abs(report["carrier_offset_hz"] - (-hz if swapped else hz)) < 20
    for code, cell in cells_of(heard).items():
        assert abs(cell["frame_start"] - MEGAFON[code][0] * rate / RATE * (1 + ppm * 1e-6)) < 2.5
        assert cell["blocks"] == 2


def test_one_of_two_carriers_is_taken_and_the_other_named(megafon):
    both = resampled(megafon[:300_000], 16e6, -2.5e6) + 0.5 * resampled(megafon[300_000:600_000], 16e6, 2.5e6)
    report = receive(both, link="umts", sample_rate=16e6, max_cells=1).report
    assert abs(report["carrier_offset_hz"] + 2.5e6) < 50 and abs(report["other_bands_hz"][0] - 2.5e6) < 1e5
    assert "--set carrier_hz=2." in " ".join(report["remarks"])
    report = receive(both, link="umts", sample_rate=16e6, max_cells=1, carrier_hz=2.4e6).report
    assert abs(report["carrier_offset_hz"] - 2.5e6) < 50


def test_bad_samples_silence_and_a_tone_cost_only_the_blocks_that_they_hit(megafon):
    samples = megafon + 700 * np.exp(0.4j * np.arange(len(megafon)))
    samples[100_000:100_300], samples[500_000:500_004], samples[250_000:370_000] = np.nan, 3e5, 0
    cells = cells_of(receive(samples, link="umts", sample_rate=RATE, max_cells=3))
    assert cells.keys() == {30, 225, 463} and all(cell["blocks"] in (2, 3) for cell in cells.values())


def test_a_capture_too_short_for_a_block_says_so(megafon):
    report = receive(megafon[:110_000], link="umts", sample_rate=RATE, max_cells=2).report
    assert [cell["not_read"] for cell in report["cells"]] == ["heard too briefly"] * 2
    assert any("too short" in warning for warning in report["warnings"])
