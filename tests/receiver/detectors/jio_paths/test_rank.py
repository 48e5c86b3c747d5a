import numpy as np
import pytest

from receiver import make_detector
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.state import clone
from receiver.studies.trial import bit_errors, simulate


def rank_shares(scenario, runs, **settings):
    """The share of the symbols after the training at each rank, from 0 up."""
    choices = []
    for seed in range(runs):
        run = simulate(scenario, 7000 + seed, 1000)
        detector = make_detector("jio-paths", run.link, **settings)
        _, evidence = detector.process_scheduled(run.vectors, run.known, np.zeros(1000, int))
        choices.append(clone(detector.selector).push(evidence)[200:])
    return np.bincount(np.ravel(choices), minlength=9) / np.size(choices)


@pytest.mark.parametrize("name", ["slow", "fast"])
@pytest.mark.parametrize(("paths", "least"), [(1, 0.8), (2, 0.8), (3, 0.8), (5, 0.45)])
def test_the_rank_follows_the_number_of_paths(name, paths, least):
    shares = rank_shares(REFERENCE[name].changed({"paths": paths}), 80 if paths == 5 else 20)
    assert shares.argmax() == paths and shares[paths] >= least


@pytest.mark.parametrize("rule", ["stopping", "cross-validation"])
def test_other_rules_find_the_paths_too(rule):
    assert rank_shares(REFERENCE["slow"], 10, rank_rule=rule).argmax() == 3


def test_too_low_a_rank_costs_errors_and_too_high_a_rank_does_not():
    runs = [simulate(REFERENCE["fast-pilots"], seed, 1000) for seed in range(15)]
    errors = {
        rank: sum(int(bit_errors(run, "jio-paths", rank=rank)[200:].sum()) for run in runs)
        for rank in (1, 2, 3, 8, 16)
    }
    assert errors[1] > 1.3 * errors[2] > 1.3**2 * errors[3]
    assert max(errors[8], errors[16]) < 1.1 * errors[3]


def test_a_choice_that_comes_late_costs_little():
    run, delay = simulate(REFERENCE["fast-pilots"], 1, 20_000), 4000
    detector = make_detector("jio-paths", run.link)
    selector, ranks, pieces = clone(detector.selector), np.zeros(delay, int), []
    for first in range(0, len(run.sent), delay):
        rows = slice(first, first + delay)
        x, evidence = detector.process_scheduled(run.vectors[rows], run.known[rows], ranks)
        ranks = selector.push(evidence)
        pieces.append(x)
    late = count_bit_errors(decide_labels(np.concatenate(pieces), "qpsk"), run.sent).sum()
    assert late < 1.1 * bit_errors(run, "jio-paths").sum()
