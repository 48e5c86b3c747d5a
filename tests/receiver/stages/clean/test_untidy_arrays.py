"""Separate radios on one clock: out of step, slipping, and each with its own I and Q."""

from itertools import pairwise

import numpy as np
import pytest

from apps.bench.scanning import unbalanced
from receiver import receive
from receiver.array.bands import spectrum
from receiver.array.imbalance import measure_imbalance
from receiver.chain.tidying import Tidier
from receiver.stages.runner import StageRunner
from receiver.stages.scan import Scan
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo
from tests.receiver.stages.clean.streams import RATE, clean, decibels, jammed, noise, phases, tone


def out_of_step(samples, ahead):
    count = len(samples) - max(ahead)
    return np.column_stack([samples[at : at + count, j] for j, at in enumerate(ahead)]).astype(np.complex64)


@pytest.mark.parametrize("ahead", [(0, 3000), (40, 0), (0, 1, 7000, 37), (100_000, 0, 60_000)])
def test_offsets_are_found_and_the_jammer_goes(ahead):
    samples = out_of_step(jammed(len(ahead), len(ahead) // 2, 2 * max(ahead) + 120_000), ahead)
    output, report = clean(samples, output="one")
    assert report["antenna_delays"] == list(ahead)
    assert decibels(output[-60_000:] if max(ahead) > 4000 else output) == pytest.approx(0, abs=0.4)
    assert len(report["emitters"]) == len(ahead) // 2
    assert all("delayed to match" in text for text in report["warnings"]) and report["warnings"]


def test_the_output_keeps_the_time_of_the_last_antenna_whichever_is_found_first():
    samples = jammed(3, count=190_000)
    runner = StageRunner("scan", Scan, StreamInfo(RATE, 3), {})
    chunks = runner.push(Chunk(0, out_of_step(samples, (40_000, 30_000, 0)))) + runner.drain()
    output = np.concatenate([chunk.samples for chunk in chunks])
    np.testing.assert_array_equal(output[-50_000:], samples[100_000:150_000].astype(np.complex64))


@pytest.mark.parametrize("antenna", [0, 1])
def test_a_slip_is_followed_and_the_stream_keeps_its_time(antenna):
    wanted = 0.1 * noise(9, 253_000)
    samples = jammed(2, count=len(wanted)) + np.outer(wanted, [1, -phases(1, 2)[1] / phases(1, 2)[0]])
    samples[100_000:-3000, antenna] = samples[103_000:, antenna]
    output, report = clean(samples[:-3000], output="one")
    assert decibels(output) < 0.5 and len(report["emitters"]) == 1
    assert abs(np.vdot(wanted[130_000:-3000], output[130_000:, 0])) / 1200 == pytest.approx(2**0.5, rel=0.1)
    assert [text.split(";")[0] for text in report["warnings"]] == [
        f"antenna {antenna} runs 3000 samples ahead"
    ]


@pytest.mark.parametrize("name", ["clicks", "a clipped tone", "a sweep", "pulses"])
def test_a_tidy_array_is_never_shifted(name):
    samples, time = noise(0, 160_000, 3), np.arange(160_000)
    wave = {
        "clicks": 0 * time,
        "a clipped tone": tone(len(time), 2e5, 30),
        "a sweep": 30 * np.exp(1j * (time % 2400) ** 2 / 1200),
        "pulses": 30 * noise(1, 500)[time % 500] * (time % 20_000 > 15_000),
    }[name]
    samples = np.clip((samples + np.outer(wave, phases(2, 3))).view(float), -28, 28).view(complex)
    samples[[3000, 5000, 60_000], [0, 1, 2]] += 1000 * (name == "clicks")
    report = clean(samples)[1]
    assert report["antenna_delays"] == [0, 0, 0]


@pytest.mark.parametrize("antennas", [2, 5])
def test_unequal_i_and_q_are_balanced(antennas):
    samples = jammed(antennas, antennas // 2)
    output, report = clean(unbalanced(samples, np.random.default_rng(1)), output="one")
    assert decibels(output) == pytest.approx(0, abs=0.4) and report["iq_balanced"]
    assert not clean(samples)[1]["iq_balanced"]


def test_the_imbalance_is_measured_and_a_real_signal_is_not_taken_for_one():
    error = np.array([[0.02 + 0.01j], [-0.03j]])
    samples = noise(0, 2, 8192) + tone(8192, 3e5, 40) * phases(1, 2)[:, None]
    found = measure_imbalance(spectrum((samples - error * samples.conj()).astype(np.complex64)))
    np.testing.assert_allclose(found.correction, error[:, 0], atol=5e-4)
    bpsk = noise(0, 2, 8192) + 10 * np.sign(noise(1, 8192).real) * phases(1, 2)[:, None]
    assert measure_imbalance(spectrum(bpsk.astype(np.complex64))) is None


def test_a_front_end_s_samples_are_tidied_however_they_are_cut():
    samples = unbalanced(out_of_step(jammed(2, count=63_000), (0, 3000)), np.random.default_rng(1))
    expected = Tidier(StreamInfo(RATE, 2)).push(Chunk(0, samples))
    tidier, parts = Tidier(StreamInfo(RATE, 2)), []
    for first, end in pairwise([0, 1, 5000, 8192, 9000, 9001, 40_000, 60_000]):
        parts.append(tidier.push(Chunk(first, samples[first:end])))
        tidier = clone(tidier)
    np.testing.assert_array_equal(np.concatenate(parts), expected)
    assert np.linalg.eigvalsh(np.cov(expected[20_000:].T))[0] == pytest.approx(1, abs=0.1)
    assert tidier.warnings[0].startswith("antenna 1 runs 3000 samples ahead")


def test_every_signal_warns_of_a_dead_or_copied_antenna(recordings):
    heard = np.fromfile(recordings / "ieee802154" / "802154_0dBm.dat", np.complex64)
    result = receive(np.column_stack([heard, heard, 0 * heard]), link="ieee802154", sample_rate=10e6)
    assert result.report["packets"] == 1
    assert [text[:19] for text in result.report["warnings"]] == ["antenna 1 is a copy", "antenna 2 is dead, "]
