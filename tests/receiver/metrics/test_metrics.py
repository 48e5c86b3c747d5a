import numpy as np
import pytest
from scipy.special import erfc

from receiver.link.modulation import CONSTELLATIONS
from receiver.metrics.latency import LatencyHistogram
from receiver.metrics.sent import SentLabels, transmitted_index
from receiver.metrics.tally import Tally, count


@pytest.mark.parametrize(("modulation", "bits"), [("qpsk", 2), ("bpsk", 1)])
def test_ber_and_snr_of_a_gaussian_channel(modulation, bits):
    random, snr = np.random.default_rng(0), 10**0.4
    sent = random.integers(0, 2**bits, 200_000).astype(np.uint8)
    symbols = CONSTELLATIONS[modulation][sent]
    estimates = 0.3 * (symbols + random.standard_normal(400_000).view(complex) / np.sqrt(2 * snr))
    known = np.where(np.arange(200_000) % 4 == 0, symbols, 0)
    tally = Tally()
    for part in np.array_split(np.arange(200_000), 7):
        tally.add(count(estimates[part], known[part], sent[part], modulation))
    assert tally.bits == 150_000 * bits
    assert tally.ber == pytest.approx(erfc(np.sqrt(snr / bits)) / 2, rel=0.06)
    assert tally.snr_db == pytest.approx(4.0, abs=0.05)


def test_nothing_is_made_up_without_data():
    silent = count(np.zeros(100, complex), np.zeros(100), None, "qpsk")
    short = count(np.ones(100, complex), np.zeros(100), None, "qpsk", settling=90)
    assert (silent.ber, silent.snr_db, short.snr_db) == (None, None, None)


def test_latency_percentiles():
    delays = np.random.default_rng(0).exponential(0.004, 100_000)
    histogram = LatencyHistogram()
    assert histogram.summary() is None
    histogram.add(np.append(delays, [-1, 1e6]))
    assert list(histogram.summary().values()) == pytest.approx(4 * np.log([2, 100]), rel=0.04)


def test_sent_labels_are_found_across_messages_and_gaps():
    labels, sent = np.arange(200, dtype=np.uint8), SentLabels()
    for part in np.split(labels, 10):
        sent.add(part)
    assert np.array_equal(sent.take(35, 30), labels[35:65])
    assert np.array_equal(sent.take(150, 50), labels[150:])
    assert sent.take(100, 5) is None and sent.take(190, 20) is None
    assert transmitted_index(10, 3409.7, 1700) == 3410


def test_symbols_too_few_for_an_snr_count_towards_the_next():
    few = count(np.tile([1.1, 0.9], 5).astype(complex), np.zeros(10), np.zeros(10, np.uint8), "bpsk")
    later = few.carried_over()
    later.add(few)
    assert few.snr_db is None and (later.snr_db, later.bits) == (20, 10)
    assert later.carried_over().measured == 0
