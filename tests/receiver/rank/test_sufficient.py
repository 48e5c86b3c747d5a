"""The default rule: the least rank that loses nothing, with costs that runs at fixed ranks bear out."""

import numpy as np
import pytest

from receiver import make_detector
from receiver.metrics.tally import count
from receiver.rank.selector import RankSelector
from receiver.rank.settings import RankSettings
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.trial import bit_errors, simulate

CELL = Scenario(users=8, antennas=2, ebn0_db=8, fading="none", frame_symbols=3000)


def test_it_takes_the_least_rank_within_the_tolerance():
    snrs_db = np.array([0, 6, 9.7, 9.96, 10, 9.99, 9, 9])
    errors = np.tile(1 / (1 + 10 ** (snrs_db / 10)), (50, 1))
    for tolerance, rank in ((0, 5), (0.05, 4), (0.5, 3)):
        selector = RankSelector("sufficient", RankSettings(min_rank=1, rank_tolerance=tolerance), 8)
        assert (selector.push(errors) == rank).all()
        np.testing.assert_allclose(-10 * np.log10(selector.costs), snrs_db, atol=1e-9)


@pytest.mark.parametrize("name", ["jio-rls", "jio-lms", "mswf", "avf"])
def test_the_costs_are_what_fixed_ranks_give(name):
    # Left to its own decisions, a single stage of `mswf` loses its user here.
    run, ranks = simulate(CELL, 1, 3000), np.array([1, 2, 3, 5, 8][name == "mswf" :])
    detector = make_detector(name, run.link)
    detector.process(run.vectors, run.known)
    snrs = []
    for rank in ranks:
        estimates = make_detector(name, run.link, rank=rank).process(run.vectors, run.known)
        snrs.append(count(estimates, run.known[:, 0], run.sent, "qpsk", settling=2000).snr_db)
    charted = -10 * np.log10(detector.selector.costs[ranks - 1])
    np.testing.assert_allclose(charted - charted[-1], np.array(snrs) - snrs[-1], atol=0.7)


def test_the_rank_of_mswf_follows_the_users_and_a_jammer_and_that_of_jio_rls_is_one():
    def rank(name, **changes):
        run = simulate(CELL.changed(changes), 2, 800)
        (detector := make_detector(name, run.link)).process(run.vectors, run.known)
        return detector.rank

    assert rank("mswf", users=1) <= 2 < rank("mswf") < rank("mswf", users=20) < rank("mswf", jammer_db=30)
    assert rank("jio-rls", jammer_db=30) == 1


@pytest.mark.parametrize("jammer_db", [20, 40])
@pytest.mark.parametrize(
    "shape", [{}, {"gain": 4, "delay_span": 1, "users": 2, "antennas": 3, "ebn0_db": 0}], ids=str
)
def test_mswf_and_avf_null_a_jammer(jammer_db, shape):
    runs = [
        simulate(CELL.changed({"jammer_db": jammer_db, "ebn0_db": 5, **shape}), seed, 700)
        for seed in range(6)
    ]
    rls, *others = (sum(bit_errors(run, name)[200:].sum() for run in runs) for name in ("rls", "mswf", "avf"))
    assert 50 < rls < 1000 and max(others) < 1.2 * rls


def test_a_rank_that_was_chosen_before_the_jammer_came_is_raised_at_once():
    run = simulate(CELL.changed({"jammer_db": 30}), 2, 600)
    late, _ = make_detector("mswf", run.link).process_scheduled(run.vectors, run.known, np.ones(600, int))
    np.testing.assert_array_equal(late, make_detector("mswf", run.link).process(run.vectors, run.known))


@pytest.mark.parametrize(
    ("name", "settings", "expected"),
    [
        ("jio-rls", {}, ("sufficient", 1, 8)),
        ("jio-rls", {"form": "printed"}, ("extended", 3, 8)),
        ("mswf", {}, ("sufficient", 1, 48)),
        ("mswf", {"rank_rule": "stopping"}, ("stopping", 3, 8)),
        ("avf", {"rank_rule": "cross-validation"}, ("cross-validation", 3, 16)),
        ("principal", {"rank_rule": "cross-validation"}, ("cross-validation", 3, 48)),
    ],
)
def test_the_papers_rules_keep_the_papers_ranges(name, settings, expected):
    selector = make_detector(name, simulate(CELL, 0, 1).link, **settings).selector
    assert (selector.rule, selector.lowest, selector.highest) == expected
