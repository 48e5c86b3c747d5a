"""Each compiled loop against the same sums in NumPy."""

import numpy as np
import pytest

from receiver import Link
from receiver.signals.ieee802154 import header, matched, preambles
from receiver.signals.ieee802154.baseband import chip_vectors, taps_for
from receiver.signals.ieee802154.correlator import half_sines
from receiver.signals.ieee802154.front_end import PacketFrontEnd
from receiver.signals.ieee802154.packing import unpack
from receiver.signals.ieee802154.refit import Refit
from receiver.signals.ieee802154.standard import CODES, HEADER, waveform
from receiver.signals.ieee802154.tracking import new_walk
from receiver.stream import StreamInfo
from tests.receiver.signals.ieee802154.air import modulated, packet, stream


@pytest.mark.parametrize("rate", [2e6, 4e6, 7.68e6, 20e6])
def test_vectors_hold_the_channel_at_half_chips_and_not_its_neighbour(rate):
    carrier, offset, start = 0.1 * rate, 0.3e6, 1200.3
    time = np.arange(8000) / rate
    tone = np.exp(2j * np.pi * (carrier + offset) * time)
    neighbour = np.exp(2j * np.pi * (carrier - 3.6e6) * time) * (rate > 7e6)
    samples = np.array([tone + neighbour, 2j * tone], np.complex64)
    vectors = chip_vectors(samples, 1000, rate, start, carrier, 300)
    chip, taps = np.arange(300)[:, None], taps_for(2)
    instants = (chip + 1 + (np.arange(taps) - taps // 2) / 2) / 2e6
    expected = np.exp(2j * np.pi * offset * instants) * (-1j) ** chip
    expected = np.hstack([expected, 2j * expected])
    turn = np.vdot(expected, vectors)
    np.testing.assert_allclose(vectors, expected * turn / abs(turn), atol=0.02)


@pytest.mark.parametrize("antennas", [1, 3])
def test_the_score_of_a_preamble_is_its_likelihood_ratio(antennas):
    gains = np.exp(1j * np.arange(antennas))
    wave = modulated(packet(0), carrier_hz=125e3)
    samples = stream([(0, wave, gains)], 512, snr_db=5, antennas=antennas).T.copy()
    best = preambles.PreambleSearch(4e6, antennas).find(0, samples, [(-1e6, 1e6)])[0]
    assert best.carrier_hz == 125e3 and abs((best.start + 32) % 64 - 32) < 0.3

    sine = np.sin(np.pi * np.arange(512) / 512)
    spectrum = np.fft.fftshift(np.fft.fft(samples * sine / sine.sum()), axes=1)
    lines = np.arange(-20, 21)
    amplitudes = np.fft.fft(waveform(np.zeros(2, int), 32 + np.arange(256) / 8))[lines] / 256
    edges = np.arange(32 // antennas + 1) * 512 // (32 // antennas)
    matched, gram = 0, 0
    for amplitude, at in zip(amplitudes, 256 + 16 + 8 * lines, strict=True):
        band = spectrum[:, edges[edges <= at][-1] : edges[edges > at][0]]
        inverse = np.linalg.inv(band @ band.conj().T / band.shape[1])
        matched = matched + amplitude.conjugate() * inverse @ spectrum[:, at]
        gram = gram + abs(amplitude) ** 2 * inverse
    fitted = np.linalg.solve(gram, matched)
    assert best.score == pytest.approx(np.vdot(matched, fitted).real, rel=1e-3)
    np.testing.assert_allclose(best.gains, fitted, atol=1e-3)


@pytest.mark.parametrize("widely_linear", [True, False])
def test_refit_takes_the_symbol_that_leaves_the_least_squared_error(widely_linear):
    random = np.random.default_rng(3)
    symbols = np.concatenate([HEADER, [5, 0], random.integers(16, size=10)])
    vectors = np.outer(CODES[symbols].ravel(), random.standard_normal(8).view(complex))
    vectors = (vectors + 3 * random.standard_normal((len(vectors), 8)).view(complex)).astype(np.complex64)
    # With so short a memory, it solves again at every symbol.
    detector, walk = Refit(Link([[1]]), Refit.Settings(forgetting=0.99)), new_walk(vectors)
    detector.walk(walk, widely_linear)

    kept = 0.99**32
    ages = np.concatenate([np.arange(9, -1, -1) / 2 + 12, np.arange(11, -1, -1)])
    roots = np.repeat(np.sqrt(kept**ages), 32)
    rows = vectors * np.repeat(np.concatenate([np.ones(10), walk.turns[10:]]), 32)[:, None]
    rows = np.hstack([rows.real, rows.imag]) if widely_linear else rows
    fits = []
    for last in range(16):
        wanted = CODES[[*walk.symbols[:-1], last]].ravel()
        weights, error = np.linalg.lstsq(rows * roots[:, None], wanted * roots, rcond=None)[:2]
        fits.append((error[0], last, (rows[-32:] @ weights).real))
    _, last, chips = min(fits)
    assert walk.symbols[-1] == last == symbols[-1]
    np.testing.assert_allclose(walk.chips[-32:].real, chips, atol=1e-4)


@pytest.mark.parametrize("antennas", [1, 2])
def test_the_matched_filter_is_the_weighted_mean_shrunk_towards_a_half_sine(antennas):
    taps, random = taps_for(antennas), np.random.default_rng(1)
    samples = stream(
        [(0, modulated(packet(0))), (3, 0.7 * modulated(packet(0)))], 700, snr_db=3, antennas=antennas
    )
    vectors = chip_vectors(samples.T, 0, 4e6, 0.0, 0.0, 320) * random.choice([1, 3], 10).repeat(32)[:, None]
    blocks, pulses = vectors.astype(np.complex64).reshape(10, 32, -1), half_sines(taps)
    walk, channel, totals = (
        new_walk(blocks.reshape(320, -1)),
        np.zeros(antennas * taps, complex),
        np.array([0, 0, 0.0]),
    )
    walk.symbols[:] = HEADER
    for s in range(10):
        matched._learn(walk, s, channel, totals)
    powers = (abs(blocks) ** 2).sum(axis=2).mean(axis=1)
    shares = 0.98 ** np.arange(10)[::-1] / powers
    shares /= shares.sum()
    np.testing.assert_allclose(
        channel, np.einsum("s,sk,skl->l", shares, CODES[HEADER], blocks) / 32, atol=1e-5
    )
    assert totals[1] == pytest.approx(shares**2 @ powers / 32, rel=1e-4)

    gains = channel.reshape(antennas, taps) @ pulses.T
    best = (abs(gains) ** 2).sum(axis=0).argmax()
    direct = np.outer(gains[:, best], pulses[best]).ravel()
    expected = direct + (1 - totals[1] / np.linalg.norm(channel - direct) ** 2) * (channel - direct)
    matched._match(channel, totals[1], pulses, weights := np.zeros_like(channel))
    np.testing.assert_allclose(weights, expected / np.vdot(expected, channel), atol=1e-6)


@pytest.mark.parametrize("antennas", [1, 3])
def test_a_header_is_where_the_whitened_correlation_peaks(antennas):
    gains = np.exp(1j * np.arange(antennas))
    samples = stream([(640, modulated(packet(0), carrier_hz=3000), gains)], 3000, snr_db=8, antennas=antennas)
    found = header.confirm(preambles.Preamble(640 + 4 * 64, 0.0, gains, 1.0, 1.0), samples.T, 0, 4e6)
    assert (found.start, found.symbols) == (640, 72) and found.carrier_hz == pytest.approx(3000, abs=300)

    vectors = chip_vectors(samples.T, 0, 4e6, 640 - 3 * 64, 0.0, 640).astype(complex)
    own, covariance = vectors[96:416], vectors.T @ vectors.conj()
    turns = np.exp(-2j * np.pi * 3000 / 62500 * np.arange(10)).repeat(32)
    cross = (CODES[HEADER].ravel() * turns) @ own
    taps = taps_for(antennas)
    np.testing.assert_allclose(found.gains, cross[taps // 2 :: taps] / 320, atol=1e-4)
    chips = (
        own
        @ np.linalg.solve(covariance, cross).conj()
        * np.exp(-2j * np.pi * 3000 / 2e6 * (np.arange(320) - 15.5))
    ).real
    assert found.quality == pytest.approx(
        (CODES[HEADER].ravel() @ chips) ** 2 / (chips @ chips) / 320, rel=1e-3
    )


@pytest.mark.parametrize("antennas", [1, 2, 5])
def test_a_packed_burst_unpacks_to_the_same_vectors(antennas):
    def burst(may_pack):
        front_end = PacketFrontEnd(StreamInfo(4e6, antennas))
        front_end.may_pack = may_pack
        (found,) = (
            front_end.push(0, stream([(100, modulated(packet(0)))], 6000, antennas=antennas))
            + front_end.finish()
        )
        return found

    whole, packed = burst(False), burst(True)
    assert packed.vectors.shape == (72 * 32, 2 * antennas) and unpack(packed).burst == whole.burst
    np.testing.assert_array_equal(unpack(packed).vectors, whole.vectors)
