import itertools

import numpy as np
import pytest
from scipy.special import logsumexp

from receiver.signals.umts import convolutional


def test_a_single_one_gives_the_generators():
    coded = convolutional.encode([1])
    assert ["".join(map(str, coded[part::2])) for part in (0, 1)] == [f"{0o561:b}", f"{0o753:b}"]


@pytest.mark.parametrize("seed", range(3))
def test_the_list_is_that_of_an_exhaustive_search(seed):
    messages = np.array(list(itertools.product((0, 1), repeat=11)))
    llrs = np.random.default_rng(seed).normal(0, 2, 2 * 11 + 16)
    likelihoods = (1.0 - 2 * np.array([convolutional.encode(bits) for bits in messages])) @ llrs / 2
    listed = list(itertools.islice(convolutional.likeliest_first(llrs), 40))
    best = np.argsort(-likelihoods)[:40]
    assert np.array_equal([bits for bits, _ in listed], messages[best])
    assert np.allclose([likelihood for _, likelihood in listed], likelihoods[best], atol=1e-3)
    assert np.array_equal(convolutional.decode(llrs), messages[best[0]])
    assert convolutional.total_log_likelihood(llrs) == pytest.approx(logsumexp(likelihoods))
