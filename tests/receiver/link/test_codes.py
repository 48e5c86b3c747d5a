import numpy as np
import pytest
from scipy.linalg import hadamard

from receiver import InputError
from receiver.link.codes import make_codes


@pytest.mark.parametrize(
    ("gain", "peak"), [(7, 5), (31, 9), (63, 17), (127, 17), (511, 33), (1023, 65), (2047, 65)]
)
def test_gold_codes_have_three_valued_correlations(gain, peak):
    spectra = np.fft.fft(make_codes("gold", min(gain + 2, 33), gain))
    correlations = np.rint(np.fft.ifft(spectra[:, None] * spectra.conj()).real)
    others = ~np.eye(len(spectra), dtype=bool)
    assert set(np.unique(correlations[others])) == {-peak, -1, peak - 2}


def test_walsh_codes_are_the_rows_of_a_hadamard_matrix():
    np.testing.assert_array_equal(make_codes("walsh", 20, 32), hadamard(32)[:20])


def test_random_codes_are_balanced_and_follow_the_seed():
    codes = make_codes("random", 100, 100, seed=1)
    assert set(codes.ravel()) == {-1, 1}
    assert abs(codes.mean()) < 0.04
    np.testing.assert_array_equal(make_codes("random", 7, 100, seed=1), codes[:7])
    assert abs(np.mean(codes * make_codes("random", 100, 100, seed=2))) < 0.04


@pytest.mark.parametrize(
    ("family", "users", "gain", "message"),
    [
        ("kasami", 1, 15, "random, gold, walsh"),
        ("gold", 1, 15, "7, 31"),
        ("gold", 34, 31, "only 33"),
        ("walsh", 1, 12, "power of two"),
        ("random", 10**9, 16, "users"),
    ],
)
def test_impossible_codes_are_refused(family, users, gain, message):
    with pytest.raises(InputError, match=message):
        make_codes(family, users, gain)
