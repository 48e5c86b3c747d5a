"""Emulated cells: against theory, through changes and faults, and with nothing there."""

import shutil
import subprocess

import numpy as np
import pytest
from scipy.special import erfc

from receiver import receive
from receiver.errors import InputError, NoSignal
from receiver.signals.tracks import TrackEnd, TrackRun, TrackStart
from receiver.signals.umts.budget import Budget
from receiver.signals.umts.emulator.emulation import UmtsEmulation
from receiver.signals.umts.emulator.scenario import UmtsScenario
from receiver.signals.umts.front_end import CellFrontEnd
from receiver.signals.umts.signal import UmtsSettings
from receiver.state import clone, freeze
from tests.conftest import require

RATE, STRETCH = 7.68e6, 2850
LIGHT = {"load": 0.03, "snr_db": 5}


def emulated(seed, stretches=1.0, **changes):
    emulation = UmtsEmulation(UmtsScenario.parse(changes), seed)
    return emulation, emulation.emit(round(stretches * STRETCH))[0]


def sent_blocks(cell):
    station = cell.station
    return {station.block((station.first_frame // 2 + block) % 2048) for block in range(-1, 40)}


def test_one_cell_in_noise_has_the_errors_of_theory():
    still = {"cells": 1, "paths": 1, "rice_db": 60, "snr_db": -16, "load": 0}
    report = receive(link="umts", seed=3, symbols=3 * STRETCH, set=still).report
    snr = 256 * 10 ** (still["snr_db"] / 10)
    (cell,) = report["cells"]
    assert cell["pilot_snr_db"] == pytest.approx(10 * np.log10(snr), abs=0.6)
    assert cell["ber"] == pytest.approx(erfc(np.sqrt(0.75**2 * snr / 2)) / 2, rel=0.35)
    assert (cell["mcc"], cell["mnc"]) == ("001", "01") and cell["blocks"] >= 13


def test_cancelling_uncovers_a_cell_under_a_loaded_one(tmp_path):
    emulation, samples = emulated(4, cells=2, step_db=27, snr_db=25)
    strong, weak = emulation.cells[:2]
    alone = receive(samples, link="umts", sample_rate=RATE, cancel=False).report["cells"]
    assert [cell["code"] for cell in alone if cell["blocks"]] == [strong.station.code]
    heard = receive(samples, link="umts", sample_rate=RATE, packets_out=tmp_path / "cells.pcap")
    assert [(cell["code"], cell["blocks"]) for cell in heard.report["cells"]] == [
        (strong.station.code, 4), (weak.station.code, 4)
    ]  # fmt: skip
    assert {packet.data[20:] for packet in heard.packets} <= sent_blocks(strong) | sent_blocks(weak)

    require(shutil.which("tshark"), "tshark")
    command = [
        "tshark",
        "-r",
        tmp_path / "cells.pcap",
        "-T",
        "fields",
        "-e",
        "e212.mcc",
        "-e",
        "_ws.malformed",
    ]
    lines = subprocess.run(command, capture_output=True, text=True).stdout.splitlines()
    assert sorted(lines) == ["\t"] * 6 + ["1\t"] * 2


def test_an_array_reads_through_a_jammer_and_with_a_dead_antenna():
    emulation, samples = emulated(5, 0.5, cells=2, antennas=4, **LIGHT)
    draws = np.random.default_rng(0)
    jammer = 100 * draws.normal(size=(len(samples), 2)).view(complex) * np.exp(2j * draws.random(4) * np.pi)
    cells = receive((samples + jammer) * [1, 1, 0, 1], link="umts", sample_rate=RATE).report["cells"]
    assert {cell["code"] for cell in cells if cell["blocks"]} == {c.station.code for c in emulation.cells[:2]}
    assert len(cells) == 2


@pytest.mark.parametrize("cancel", [True, False])
def test_no_false_cell_beside_a_strong_one(cancel):
    # With no traffic and no noise, nothing averages the pilot's cross-correlations away.
    emulation, samples = emulated(6, cells=1, snr_db=65, load=0, doppler_hz=0)
    cells = receive(samples, link="umts", sample_rate=RATE, cancel=cancel).report["cells"]
    assert [cell["code"] for cell in cells] == [emulation.cells[0].station.code]


def test_noise_and_a_band_of_something_else_are_no_signal():
    noise = np.random.default_rng(7).normal(size=(400_000, 2)).view(complex)[:, 0]
    with pytest.raises(NoSignal, match="no band of its width"):
        receive(noise, link="umts", sample_rate=RATE)
    band = np.fft.ifft(np.fft.fft(noise[:200_000]) * (abs(np.fft.fftfreq(200_000, 1 / RATE)) < 2e6))
    with pytest.raises(NoSignal, match="may be LTE"):
        receive(band + 0.1 * noise[200_000:], link="umts", sample_rate=RATE)


@pytest.mark.parametrize(
    ("shape", "flags", "cause"),
    [
        ((200_000, 1), {"sample_rate": 2.4e6}, "too narrow"),
        ((30_000, 1), {"sample_rate": RATE}, "too short"),
        ((100_000, 9), {"sample_rate": RATE}, "at most 8 antennas"),
        ((100_000, 1), {"sample_rate": RATE, "carrier_hz": 2.14e9}, "counts from the tuning"),
    ],
)
def test_what_cannot_be_umts_is_refused_at_once(shape, flags, cause):
    with pytest.raises(InputError, match=cause):
        receive(np.ones(shape, np.complex64), link="umts", **flags)


def test_cells_go_on_after_samples_are_lost_unannounced():
    emulation, samples = emulated(8, 2, cells=2, **LIGHT)
    heard = receive(np.delete(samples, slice(400_000, 412_345), axis=0), link="umts", sample_rate=RATE)
    assert [track["appearances"] for track in heard.report["tracks"]] == [2, 2]
    assert all(cell["blocks"] >= 7 for cell in heard.report["cells"])
    assert {packet.data[20:] for packet in heard.packets} <= set.union(*map(sent_blocks, emulation.cells[:2]))


def test_tracks_come_and_go_whatever_the_chunks_gaps_and_restarts():
    emulation, parts, sizes = UmtsEmulation(UmtsScenario.parse({**LIGHT, "clock_ppm": 20}), 9), [], []
    for cells, stretches in ((1, 2), (2, 3), (1, 4)):
        emulation.update({"cells": cells})
        parts.append(emulation.emit(stretches * STRETCH)[0])
    samples, gap = np.concatenate(parts), range(2_500_000, 2_700_001)

    def run(size):
        front_end, items = CellFrontEnd(emulation.info, UmtsSettings()), []
        for start, stop in ((0, gap.start), (gap.stop, len(samples))):
            for first in range(start, stop, size):
                items += front_end.push(first, samples[first : min(first + size, stop)])
                front_end = clone(front_end) if size % 2 else front_end
                sizes.append(sum(array.nbytes for array in freeze(front_end)[1]))
        return items + front_end.finish()

    one, other = run(4_000_000), run(345_677)
    first, second = (str(cell.station.code) for cell in emulation.cells[:2])
    events = [(type(item), item.key) for item in one if isinstance(item, TrackStart | TrackEnd)]
    assert events == [(TrackStart, first), (TrackStart, second), (TrackEnd, second)]
    runs = [[item.vectors for item in items if isinstance(item, TrackRun)] for items in (one, other)]
    for a, b in zip(*runs, strict=True):
        assert a[:2] == b[:2] and np.allclose(a.vectors, b.vectors, atol=1e-4)
    own = [item.vectors for item in one if isinstance(item, TrackRun) and item.key == first]
    own = [run for run in own if len(run.known)]
    lost = own[-1].first + len(own[-1].known) - own[0].first - sum(len(run.known) for run in own)
    assert lost == pytest.approx(len(gap) / RATE * 28500, abs=2 * 19)
    assert max(sizes[-5:]) < 1.05 * max(sizes[2:8])


def test_on_a_radio_it_follows_as_many_cells_as_there_is_time_for():
    emulation, samples = emulated(10, 2.1, cells=3, **LIGHT)
    front_end = CellFrontEnd(emulation.info, UmtsSettings())
    front_end.backlog_s = 0.3
    assert sum(isinstance(item, TrackStart) for item in front_end.push(0, samples[:1_600_000])) == 1
    assert "too fast" in front_end.status()["warnings"][0]

    budget = Budget()
    for backlog_s, stretches, cells in ((0.01, 7, 8), (0.2, 1, 6), (0.01, 9, 6), (0.01, 2, 8)):
        for _ in range(stretches):
            budget.note(backlog_s)
            budget.review(budget.cells)
        assert budget.cells == cells


@pytest.mark.parametrize("delay", [45, 90, 700])
def test_a_far_echo_is_cancelled_and_is_no_second_cell(delay):
    emulation, samples = emulated(11, 0.6, cells=2, step_db=24, snr_db=25, load=0.03, paths=1)
    strong = emulated(11, 0.6, cells=1, snr_db=25, load=0.03, paths=1)[1]
    heard = receive(samples + 0.5 * np.roll(strong, 2 * delay), link="umts", sample_rate=RATE)
    cells = heard.report["cells"]
    assert [cell["code"] for cell in cells] == [cell.station.code for cell in emulation.cells[:2]]
    # With the echo left in, the weak cell's pilot would have about 3 dB.
    assert cells[1]["pilot_snr_db"] > 12 and len(heard.packets) == 4
