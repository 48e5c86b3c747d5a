import subprocess
import sys
from itertools import pairwise

import numpy as np
import pytest
from scipy import signal

from receiver.state import clone, freeze
from receiver.stream import Chunk, StreamInfo
from tests.conftest import ROOT
from tests.receiver.stages.clean.streams import (
    RATE,
    clean,
    decibels,
    jammed,
    noise,
    phases,
    runner_for,
    snr_db,
    tone,
)


def quantised(samples, levels):
    def rounded(values):
        return 2 * np.clip(np.floor(values / values.std()), -levels // 2, levels // 2 - 1) + 1

    return rounded(samples.real) + 1j * rounded(samples.imag)


def filtered(samples, share):
    return signal.lfilter(signal.firwin(63, share), 1, samples, axis=0)[63:]


QUIET = {
    "white": (lambda x: x, 2.4e6),
    "slow": (lambda x: x, 48e3),
    "tiny": (lambda x: 1e-9 * x, 2.4e6),
    "unequal gains": (lambda x: x * [1, 3, 0.4], 2.4e6),
    "band edges": (lambda x: filtered(x, 0.7), 2.4e6),
    "narrow passband": (lambda x: filtered(x, 0.12) + 0.02 * noise(9, len(x) - 63, 3), 20e6),
    "one bit": (lambda x: quantised(x, 2), 2.4e6),
    "two bits": (lambda x: quantised(x, 4), 2.4e6),
    "small offset": (lambda x: x + 0.1, 2.4e6),
    "spread signal at 58 dB-Hz": (
        lambda x: x + 0.5 * np.repeat(np.sign(noise(5, len(x) // 2, 1).real), 2, 0),
        2.4e6,
    ),
}


@pytest.mark.parametrize("real", [False, True])
@pytest.mark.parametrize("name", QUIET)
def test_a_quiet_stream_passes_bit_for_bit(name, real):
    shape, rate = QUIET[name]
    samples = shape(noise(0, 120_000, 3)).astype(np.complex64)
    samples = samples.real.astype(np.complex64) if real else samples
    output, report = clean(samples, StreamInfo(rate, 3, real=real))
    assert report["summary"] == "Found no interference, and changed nothing."
    assert (report["removed_db"], report["interference"], report["warnings"]) == (0, [], [])
    np.testing.assert_array_equal(output, samples)


def busy(count=120_000):
    """Two antennas with a noise jammer, and a tone and pulses that come later."""
    samples, time = jammed(2, count=count), np.arange(count)
    samples += np.outer(tone(count, 3e5, 35) * (time > 30_000), phases(7, 2))
    samples += np.outer(tone(count, -2e5, 45) * (time % 97 < 9) * (time > 70_000), phases(8, 2))
    return samples.astype(np.complex64)


@pytest.mark.parametrize("settings", [{}, {"output": "one", "solver": "jio", "protect_hz": (8e5, 9e5)}])
def test_the_output_does_not_depend_on_chunks_or_restarts(settings):
    samples = busy()
    expected, report = clean(samples, **settings)
    runner, chunks = runner_for(samples, **settings), []
    edges = [0, 1, 2, *np.sort(np.random.default_rng(0).integers(3, len(samples), 20)), len(samples)]
    for first, end in pairwise(edges):
        chunks += runner.push(Chunk(int(first), samples[first:end]))
        runner = clone(runner)
    np.testing.assert_array_equal(
        np.concatenate([chunk.samples for chunk in chunks + runner.drain()]), expected
    )
    assert runner.stage.report() == report


def test_state_and_delay_stay_small():
    samples = busy()
    runner, sizes = runner_for(samples), []
    for repeat in range(6):
        runner.push(Chunk(repeat * len(samples), samples))
        sizes.append(sum(array.nbytes for array in freeze(runner)[1]))
    # Up to two epochs wait for a survey.
    assert max(sizes) < 1.8e6
    for rate in (250e3, 1e6, 2.048e6, 2.4e6, 3.3e6, 20e6):
        assert runner_for(samples, StreamInfo(rate, 2)).stage.delay < 0.01 * rate


def test_a_jammer_meets_a_null_from_its_first_sample_and_the_stream_is_left_alone_after_it():
    samples = noise(0, 600_000, 4)
    samples[50_123:90_000] = jammed(count=90_000)[50_123:]
    output, report = clean(samples)
    assert abs(output).max() < 6
    np.testing.assert_array_equal(output[:40_000], samples[:40_000])
    np.testing.assert_array_equal(output[-100_000:], samples[-100_000:])
    assert report["interference"] == ["wideband"]


def test_keeping_the_antennas_keeps_the_array_gain():
    wanted, response = 0.1 * noise(9, 200_000), phases(9, 6)
    output, report = clean(jammed(6, 2, len(wanted)) + np.outer(wanted, response))
    beam = np.linalg.lstsq(output, wanted)[0]
    jammers = np.linalg.qr(np.array([phases(1, 6), phases(2, 6)]).T)[0]
    best = -20 + 10 * np.log10(6 - np.linalg.norm(jammers.conj().T @ response) ** 2)
    assert snr_db(output @ beam, wanted) == pytest.approx(best, abs=0.5)
    assert report["removed_db"] == pytest.approx(43, abs=0.5)
    assert "dB of wideband interference by nulling" in report["summary"]


def test_the_view_shows_the_null():
    samples = jammed()
    runner = runner_for(samples, output="one")
    runner.push(Chunk(0, samples.astype(np.complex64)))
    weights = runner.stage.view()["weights"]
    assert np.linalg.norm(weights) == pytest.approx(1, abs=1e-3)
    assert abs(np.vdot(weights, phases(1, 4))) < 0.01


@pytest.mark.parametrize(("antennas", "output"), [(1, "one"), (3, "one"), (3, "antennas")])
def test_real_samples_are_cleaned_and_stay_real(antennas, output):
    count = 150_000
    samples = noise(0, count, antennas) + np.outer(tone(count, 5e5, 30), phases(2, antennas))
    if antennas > 1:
        band = filtered(noise(1, count + 63), 0.4) * tone(count, 6e5, 40)
        samples += np.outer(band, phases(1, antennas))
    cleaned, _ = clean(samples.real, StreamInfo(RATE, antennas, real=True, if_hz=6e5), output=output)
    assert not cleaned.imag.any()
    assert decibels(cleaned) == pytest.approx(-3, abs=0.7)


def test_a_tone_and_rare_pulses_go_together():
    wanted, time = 0.1 * noise(9, 300_000), np.arange(300_000)
    pulses = tone(len(time), 3e5, 40) * (time % 9437 < 41)
    output, report = clean((noise(0, len(time)) + wanted + tone(len(time), 123_456, 20) + pulses)[:, None])
    assert snr_db(output[:, 0], wanted) > -20.6
    assert report["interference"] == ["narrowband", "pulsed"]


def test_a_large_offset_and_a_band_of_noise_are_removed():
    wanted = 0.1 * noise(9, 200_000)
    band = filtered(noise(1, len(wanted) + 63), 0.2) * tone(len(wanted), 5e5, 30)
    output, _ = clean((noise(0, len(wanted)) + wanted + band + 5)[:, None])
    assert snr_db(output[:, 0], wanted) > -22


def test_the_settings_are_read_without_numba():
    code = "import sys, receiver.stages.clean.stage; sys.exit(bool({'numba', 'scipy'} & set(sys.modules)))"
    subprocess.run([sys.executable, "-c", code], cwd=ROOT, check=True)
