import numpy as np
import pytest
from scipy import stats

from receiver.studies.tally import Tally, zero_error_bound


def tally_of(*detectors):
    """Each argument is (runs, windows); independent trials stand in the windows."""
    values = np.stack(detectors, axis=1).astype(float)
    tally = Tally(*values.shape[1:], [(0, len(detectors) - 1)])
    tally.add(np.stack([values, np.zeros_like(values)], axis=-1))
    return tally


def test_intervals_cover_the_mean_of_bursty_errors():
    generator = np.random.default_rng(1)
    errors = generator.poisson(generator.gamma(0.1, 100, (200, 2000)))
    _, low, high = tally_of(errors).mean()
    assert 0.93 < np.mean((low < 10) & (high > 10)) < 0.97
    # An interval that took every bit as independent would hardly ever hold it.
    assert np.mean(np.abs(errors.sum(0) - 2000) < 1.96 * np.sqrt(2000)) < 0.25


def test_the_half_width_is_students():
    values = np.random.default_rng(2).normal(50, 3, (12, 1))
    low, high = stats.ttest_1samp(values[:, 0], 0).confidence_interval()
    assert tally_of(values).half_width()[0, 0] == pytest.approx((high - low) / 2 / values.mean())


@pytest.mark.parametrize(("ratio", "called_lower"), [(1.0, 0.025), (0.8, 1.0)])
def test_ratios_are_paired_so_shared_fades_cancel(ratio, called_lower):
    generator = np.random.default_rng(3)
    fades = generator.gamma(0.2, 50, (200, 2000))
    tally = tally_of(generator.poisson(ratio * fades), generator.poisson(fades))
    _, low, high = tally.ratio()
    assert 0.92 < np.mean((low < ratio) & (high > ratio)) < 0.97
    assert np.mean(tally.lead() == -1) == pytest.approx(called_lower, abs=0.015)


def test_no_errors_beat_steady_errors_but_not_one_stray_burst():
    other = np.zeros((50, 3))
    other[:, 0], other[7, 1] = 2, 90
    tally = tally_of(np.zeros((50, 3)), other)
    assert tally.lead().tolist() == [[-1, 0, 0]]
    assert np.isnan(tally.ratio().value).all()


def test_the_zero_error_bound_is_the_exact_binomial_one():
    exact = stats.binomtest(0, 5000, alternative="less").proportion_ci().high
    assert zero_error_bound(5000) == pytest.approx(exact)


def test_a_collapse_is_over_twice_the_others_errors_plus_the_margin():
    tally = Tally(2, 1, [(0, 1), (1, 0)], margin=5)
    tally.add(np.array([[25, 10], [26, 10], [0, 6], [0, 5]])[:, :, None, None].repeat(2, axis=3))
    assert tally.collapses.tolist() == [[1], [1]]
