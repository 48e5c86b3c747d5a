"""The tuner against tones and a transmitted pulse train, whose values at any instant are known."""

import itertools
from fractions import Fraction

import numpy as np
import pytest

from receiver.dsp.oscillator import mixed
from receiver.dsp.resampling import Pulse, root_raised_cosine, to_complex, to_planes
from receiver.dsp.tuner import Tuner
from receiver.state import clone
from receiver.stream import StreamInfo

NOISE = np.random.default_rng(0).standard_normal((30_000, 6), np.float32).view(np.complex64)


def tuned(tuner, samples):
    tuner.push(samples)
    tuner.finish()
    return tuner.read()


def tone(cycles, samples):
    return np.exp(2j * np.pi * cycles * samples)


@pytest.mark.parametrize("first", [0, 12345, 10**15])
def test_the_oscillator_keeps_its_phase_at_any_sample_number(first):
    cycles = 0.1234567
    turns = np.array([float(Fraction(cycles) * (first + n) % 1) for n in range(700)]) + 0.3
    output = to_complex(mixed(to_planes(NOISE[:700]), first, cycles, mirror=True, phase=0.3))
    np.testing.assert_allclose(output, (NOISE[:700].T * tone(-1, turns)).conj(), atol=5e-6)


@pytest.mark.parametrize("rate", [1e6, 0.48e6, np.pi * 1e6, 37e3])
@pytest.mark.parametrize(("share", "gain"), [(0.01, 1), (-0.4, 1), (0.4, 1), (0.5, 0), (-0.7, 0)])
def test_the_band_passes_at_the_stated_instants_and_nothing_folds_into_it(rate, share, gain):
    first, offset = 10**9 + 7, max(share * min(rate, 1e6) / 1e6, -0.5)
    tuner = Tuner(StreamInfo(1e6, 1), rate, 123e3, first, origin=first + 0.25, remove_dc=False)
    output = tuned(tuner, tone(0.123 + offset, first + np.arange(9000))[:, None])[0]
    assert len(output) == np.ceil(8999.75 * rate / 1e6)
    error = output - gain * tone(offset, tuner.position(np.arange(len(output))))
    # Rounding an instant to a thousandth of a period turns a tone at the band's edge by up to 1.4e-3.
    assert np.sqrt(np.mean(abs(error[100:-100]) ** 2)) < (2e-3 if gain else 10 ** (-70 / 20))


@pytest.mark.parametrize(("source_rate", "carrier"), [(5e6, 0.0), (20e6, -6.2e6)])
def test_a_matched_filter_returns_the_chips_when_its_step_follows_the_clock(source_rate, carrier):
    chips, width = np.sign(NOISE[:1200, 0].real), source_rate / 3.84e6
    slow = width * (1 + 300e-6)
    index = np.arange(round(1200 * width))
    sent = root_raised_cosine(index[:, None] / slow - np.arange(1200), 0.22) @ chips
    tuner = Tuner(
        StreamInfo(source_rate, 1), 7.68e6, carrier, pulse=Pulse("rrc", width, 0.22), remove_dc=False
    )
    tuner.change_step(slow / 2)
    output = tuned(tuner, (sent * tone(carrier / source_rate, index))[:, None])[0, ::2]
    assert np.mean(abs(output[20:1180] - chips[20:1180]) ** 2) < 1e-4


def test_dc_and_bad_samples_are_taken_out():
    spoilt = NOISE + np.complex64(40 - 9j)
    spoilt[[100, 9000, 9000, 20_000], [0, 1, 2, 0]] = np.nan, np.inf, np.nan, 1e20
    tuners = [Tuner(StreamInfo(1e6, 3), 0.5e6, 1e5, remove_dc=on) for on in (True, False)]
    assert np.mean(abs(tuned(tuners[0], spoilt) - tuned(tuners[1], NOISE)) ** 2) < 1e-3
    assert tuners[0].input.bad_samples == 3


@pytest.mark.parametrize("rate", [0.31e6, 1.92e6])
def test_cuts_and_restarts_change_no_bit_while_the_step_is_trimmed(rate):
    def run(cuts):
        tuner, blocks = Tuner(StreamInfo(1e6, 3), rate, -2e5, 77), []
        for start, stop in itertools.pairwise(cuts):
            tuner.push(NOISE[start:stop])
            while tuner.ready >= 1001:
                blocks.append(tuner.read(1001))
                place = tuner.position(tuner.taken)
                tuner.change_step(tuner.step * (1 + 1e-5 * blocks[-1][0, 0].real.item()))
                assert tuner.position(tuner.taken) == place
            tuner = clone(tuner)
        tuner.finish()
        return np.hstack([*blocks, tuner.read(3), tuner.read(), tuner.read()])

    assert np.array_equal(run([0, 30_000]), run([0, 1, 1, 2, 3999, 4000, 4001, 17_000, 30_000]))


def test_it_holds_little_of_what_has_been_read():
    tuner = Tuner(StreamInfo(1e6, 3), 0.4e6)
    for _ in range(4):
        tuner.push(NOISE)
        tuner.read()
    assert tuner._planes.end - tuner._planes.first <= 8000
