import numpy as np
import pytest

from receiver.dsp.resampling import to_complex, to_planes
from receiver.signals.cdma.uplink import carrier
from receiver.signals.cdma.uplink.plan import PHASES, Plan
from receiver.signals.cdma.uplink.replica import Replica, Residual
from receiver.stream import StreamInfo
from tests.receiver.signals.cdma.uplink.air import Air, qpsk


def noise(rng, *shape):
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0]


@pytest.mark.parametrize("long_codes", [False, True])
def test_the_passes_over_the_samples_agree_with_a_matrix(long_codes):
    air, rng = Air(0, users=1, symbols=1, long_codes=long_codes), np.random.default_rng(0)
    plan = Plan(air.link, StreamInfo(2.5e6, 2))
    count, table, frequency = 2 * plan.cell, plan.basis.table, 0.01
    positions, chips = 50.3 + 32.004 * np.arange(count), plan.chips(0, np.arange(count))
    taps, samples = noise(rng, 2, 2, table.shape[1]), noise(rng, 3000, 2) @ [[1, 0.5j], [0, 1]]
    shapes = np.zeros((count, table.shape[1], len(samples)), complex)
    for symbol, position in enumerate(positions):
        whole, phase = divmod(round(position * PHASES), PHASES)
        spaced = np.kron(chips[symbol % len(chips)], [1, 0])
        for row, shape in zip(shapes[symbol], table[phase], strict=True):
            wave = np.convolve(spaced, shape)
            row[whole - plan.lead :][: len(wave)] = wave
        shapes[symbol] *= np.exp(1j * frequency * (np.arange(len(samples)) - position))
    waves, values = np.repeat(taps, plan.cell, axis=0) @ shapes, noise(rng, count)

    residual, replica = (
        Residual(plan, to_planes(samples), 0, []),
        Replica(plan, chips, positions, frequency, taps),
    )
    replica.place(residual, values)
    left = samples.T - np.tensordot(values, waves, 1)
    np.testing.assert_allclose(to_complex(residual.planes), left, atol=1e-4)
    sums = (left @ (values[:, None, None] * shapes).conj().swapaxes(1, 2)).reshape(2, plan.cell, 2, -1).sum(1)
    np.testing.assert_allclose(replica.correlate(residual, values), sums, atol=0.01)
    inverse = np.linalg.inv(samples.T @ samples.conj() / len(samples))
    np.testing.assert_allclose(residual.inverses.mean(axis=0), inverse, atol=0.03)
    residual.inverses[:] = inverse
    energies = np.sum((inverse @ waves).conj() * waves, axis=(1, 2)).real
    estimates, snrs = replica.match(residual)
    np.testing.assert_allclose(snrs, energies, rtol=1e-4)
    np.testing.assert_allclose(
        estimates, values + np.tensordot((inverse @ waves).conj(), left) / energies, atol=1e-4
    )


def test_the_carrier_of_known_symbols_is_the_least_squares_parabola():
    rng, times = np.random.default_rng(1), np.arange(256)
    known, phases = qpsk(rng, 1, 256), 0.02 + 1e-4 * times + 1e-6 * times**2 + 0.02 * rng.standard_normal(256)
    states, found = np.tile(carrier.starting(0, (1, 0.01, 1e-4)), (9, 1)), np.empty(256)
    outputs, snrs = (known * np.exp(1j * phases)).astype(np.complex64), np.full((1, 256), 50, np.float32)
    carrier.follow(outputs, snrs, known.astype(np.complex64), 2, 0.0, 32, states, found, np.empty((256, 5)))
    np.testing.assert_allclose(found, np.polyval(np.polyfit(times, phases, 2), times), atol=3e-4)


def test_soft_symbols_are_posterior_means():
    rng = np.random.default_rng(2)
    estimates, points = noise(rng, 1, 50), np.append(np.exp(0.5j * np.pi * (np.arange(4) + 0.5)), 0)
    odds = np.exp(-6 * np.abs(estimates.T - points) ** 2) * [0.25, 0.25, 0.25, 0.25, 1e-3]
    soft, _ = carrier.decide(estimates, np.full((1, 50), 6, np.float32), 0 * estimates, 2)
    np.testing.assert_allclose(soft[0], odds @ points / odds.sum(axis=1), atol=1e-4)
