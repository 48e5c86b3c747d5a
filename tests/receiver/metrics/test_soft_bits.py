"""Soft bits against theory, on estimates that no detector made."""

import numpy as np
import pytest
from scipy.stats import norm

from receiver.link.modulation import BITS_PER_SYMBOL, CONSTELLATIONS
from receiver.metrics.soft_bits import SoftBits
from receiver.metrics.tally import data_bits
from receiver.state import clone

FRAME, TRAINING = 1000, 100


def channel(snr_db, count, modulation="qpsk", gain=0.7):
    """Estimates with this SNR in each component, the known symbols, and the data bits."""
    rng = np.random.default_rng(0)
    sent = rng.choice(CONSTELLATIONS[modulation], count)
    deviation = 10 ** (-np.asarray(snr_db) / 20) / np.sqrt(BITS_PER_SYMBOL[modulation])
    estimates = gain * (sent + deviation * (rng.standard_normal((count, 2)) @ [1, 1j]))
    known = np.where(np.arange(count) % FRAME < TRAINING, sent, 0)
    return estimates, known, data_bits(sent, known, modulation)


def llrs_of(estimates, known, modulation="qpsk"):
    soft = SoftBits(modulation)
    return np.append(soft.push(estimates, known), soft.finish()), soft.total


def chances(llrs):
    return 1 / (1 + np.exp(abs(llrs)))


@pytest.mark.parametrize("modulation", ["qpsk", "bpsk"])
@pytest.mark.parametrize("snr_db", [3, 6, 9])
def test_they_are_the_textbook_llrs_and_foretell_the_error_rate(snr_db, modulation):
    estimates, known, _ = channel(snr_db, 200_000, modulation)
    llrs, total = llrs_of(estimates, known, modulation)
    bits = BITS_PER_SYMBOL[modulation]
    parts = estimates[known == 0].view(float).reshape(-1, 2)[:, :bits].ravel()
    exact = 2 * 10 ** (snr_db / 10) * np.sqrt(bits) * parts / 0.7
    doubtful = abs(exact) < 5
    assert np.median(llrs[doubtful] / exact[doubtful]) == pytest.approx(1, abs=0.08)
    assert total.errors / total.bits == pytest.approx(norm.sf(10 ** (snr_db / 20)), rel=0.15)
    assert total.errors == pytest.approx(chances(llrs).sum(), rel=1e-4)
    assert np.array_equal(llrs < 0, data_bits(estimates, known, modulation))


def test_they_follow_a_step_in_the_snr():
    is_quiet = np.arange(60_000) % 3000 < 1500
    estimates, known, bits = channel(np.where(is_quiet, 14, 2), 60_000)
    llrs, _ = llrs_of(estimates, known)
    is_quiet = np.repeat(is_quiet[known == 0], 2)
    assert chances(llrs[~is_quiet]).sum() == pytest.approx(np.sum((llrs < 0) != bits), rel=0.2)
    assert np.median(abs(llrs[is_quiet])) > 10


@pytest.mark.parametrize("turn", [1j, -1])
def test_the_next_training_tells_of_a_slip_in_the_fade_before_it(turn):
    place = np.arange(4000)
    estimates, known, _ = channel(np.where(abs(place - 1400) < 60, -3, 13), 4000)
    estimates[1400:2002] *= turn
    llrs, total = llrs_of(estimates, known)
    doubt = chances(llrs).reshape(4, -1, 2).mean(axis=2)
    assert doubt[1, 450:].min() > 0.4 and doubt[1, :150].max() < 0.05 and doubt[[0, 2, 3]].mean() < 0.002
    assert total.locked_bits / total.bits == pytest.approx(1 - 600 / 3600, abs=0.04)


def test_a_clean_output_of_another_user_is_out_of_lock():
    estimates, known, _ = channel(15, 20_000)
    _, total = llrs_of(np.roll(estimates, 7), known)
    assert total.locked_bits < 0.1 * total.bits and total.errors > 0.4 * total.bits


def test_silence_impulses_and_what_is_no_number_say_nothing_and_spoil_nothing():
    estimates, known, _ = channel(15, 3000)
    estimates[[300, 400, 500]], estimates[600:800] = [1e6, np.nan, 1e200j], 0
    llrs = llrs_of(estimates, known)[0].reshape(-1, 2)
    spoilt = np.isin(np.flatnonzero(known == 0), [300, 400, 500, *range(600, 800)])
    assert abs(llrs[spoilt]).max() < 1e-3 and np.median(abs(llrs[~spoilt])) > 8
    assert llrs_of(np.zeros(500, complex), known[:500])[1].locked_bits == 0


def test_cuts_and_checkpoints_change_nothing():
    estimates, known, _ = channel(4, 15_001)
    soft, pieces = SoftBits("qpsk"), []
    for rows in np.split(np.arange(15_001), [0, 1, 77, 6143, 6144, 6145, 14_000]):
        pieces.append((soft := clone(soft)).push(estimates[rows], known[rows]))
    whole, total = llrs_of(estimates, known)
    assert np.array_equal(np.concatenate([*pieces, soft.finish()]), whole) and soft.total == total
