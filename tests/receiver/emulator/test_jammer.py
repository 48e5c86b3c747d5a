from itertools import pairwise

import numpy as np
import pytest

from receiver.array.geometry import Geometry
from receiver.emulator.jammer import SyntheticJammer
from receiver.errors import InputError
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo

COUNT = 80_000


def quiet(info):
    noise = 0.01 * np.random.default_rng(0).standard_normal((COUNT, 2 * info.channels), np.float32)
    return noise.view(np.complex64).real.astype(np.complex64) if info.real else noise.view(np.complex64)


@pytest.mark.parametrize(("real", "if_hz"), [(False, 0), (True, 1e6), (True, 3e6)])
def test_power_flatness_and_direction(real, if_hz):
    info = StreamInfo(4e6, 4, real, if_hz)
    samples = quiet(info)
    added = SyntheticJammer(info, 30, seed=5, angle=70).add(Chunk(0, samples)).samples - samples
    assert added.imag.any() != real
    ratio = np.mean(np.abs(added) ** 2, axis=0) / np.mean(np.abs(samples) ** 2)
    np.testing.assert_allclose(10 * np.log10(ratio), 30, atol=0.2)
    spectrum = np.fft.fft(added, axis=0)
    bands = np.mean(np.abs(spectrum.reshape(16, -1)) ** 2, axis=1)
    assert bands.max() < 1.2 * bands.min()
    if real:
        spectrum = spectrum[round(if_hz / 4e6 * COUNT) + np.arange(-15_000, 15_000)]
    powers, axes = np.linalg.eigh(spectrum.T @ spectrum.conj())
    assert powers[-2] < 1e-4 * powers[-1]
    expected = np.exp(-1j * np.pi * np.arange(4) * np.cos(np.radians(70)))
    np.testing.assert_allclose(axes[:, -1] / axes[0, -1], expected, atol=1e-3)


def test_a_known_geometry_makes_the_angle_an_azimuth():
    geometry = Geometry(np.array([[0, 0, 0], [0.25, 0, 0], [0, 0.25, 0]]))
    info = StreamInfo(4e6, 3, centre_hz=299_792_458, geometry=geometry)
    last = SyntheticJammer(info, 100, seed=0, angle=90).add(Chunk(0, quiet(info))).samples[-1]
    np.testing.assert_allclose(
        np.angle(last / last[0]), [0, np.pi / 2 * np.cos(np.radians(10)), 0], atol=1e-3
    )


def test_only_the_seed_and_the_index_matter():
    info = StreamInfo(4e6, 3)
    samples = quiet(info)
    samples[:100], samples[200] = 0, np.nan
    whole = SyntheticJammer(info, 20, seed=1).add(Chunk(50, samples)).samples
    assert np.isfinite(whole[201:]).all() and not samples[:100].any()
    jammer, parts = SyntheticJammer(info, 20, seed=1), []
    for start, stop in pairwise([0, 1, 1, 103, 4046, 9999, 65_000, 70_001, COUNT]):
        parts.append(jammer.add(Chunk(50 + start, samples[start:stop])).samples)
        jammer = clone(jammer)
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    np.testing.assert_array_equal(jammer.add(Chunk(75_050, samples[75_000:])).samples, whole[75_000:])
    other = SyntheticJammer(info, 20, seed=2).add(Chunk(50, samples)).samples
    assert abs(np.corrcoef(other[300:, 0], whole[300:, 0])[0, 1]) < 0.05


@pytest.mark.parametrize("power_db", [float("nan"), 500])
def test_impossible_power(power_db):
    with pytest.raises(InputError, match="--jammer-db"):
        SyntheticJammer(StreamInfo(1e6, 1), power_db, seed=0)
