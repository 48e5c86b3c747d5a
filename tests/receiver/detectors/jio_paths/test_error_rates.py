"""Small seeded versions of the measurements in docs/jio-paths.md. The bounds leave room for their spread."""

import numpy as np
import pytest

from receiver import Link, make_detector
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.studies.trial import bit_errors, simulate

SLOW = REFERENCE["slow"]


def simulated(scenario, runs, symbols=1000):
    return [simulate(scenario, 7000 + seed, symbols) for seed in range(runs)]


def errors(runs, first, name="jio-paths", **settings):
    return sum(int(bit_errors(run, name, **settings)[first:].sum()) for run in runs)


def test_it_converges_faster_than_rls():
    runs = simulated(SLOW, 150, 50)
    assert errors(runs, 20) < 0.55 * errors(runs, 20, "rls", loading=1)


def test_it_stays_near_the_bound_in_fast_fading():
    # A few runs with a deep fade hold most of the errors, so a small sample would say little.
    runs = simulated(REFERENCE["fast-pilots"], 200)
    assert errors(runs, 500) < 4 * errors(runs, 500, "mmse", update_every=16)


def test_a_long_filter_makes_far_fewer_errors_than_rls():
    runs = simulated(REFERENCE["large"], 12)
    assert errors(runs, 20) < 0.3 * errors(runs, 20, "rls", loading=1)


@pytest.mark.parametrize(
    "changes",
    [
        {"gain": 64, "users": 48, "antennas": 1},
        {"antennas": 1},
        {"antennas": 8, "ebn0_db": 0},
        {"users": 24},
        {"interferer_db": 20},
        {"jammer_db": 30},
        {"fractional_delays": True},
        {"paths": 12, "delay_span": 16, "path_decay_db": 0.3},
        {"paths": 1, "delay_span": 1},
        {"modulation": "bpsk", "ebn0_db": 4},
    ],
    ids=str,
)
def test_it_is_no_worse_than_the_best_rls(changes):
    runs = simulated(SLOW.changed(changes), 4, 700)
    best = min(
        errors(runs, 20, "rls", forgetting=forgetting, loading=loading)
        for forgetting in (0.99, 0.998)
        for loading in (0.01, 3)
    )
    assert errors(runs, 20) <= best


def test_signal_outside_the_delay_span_is_still_used():
    runs = [
        run._replace(link=Link(np.pad(run.link.codes, ((0, 0), (0, 8))), 2, 1)) for run in simulated(SLOW, 10)
    ]
    assert errors(runs, 200) < 0.6 * errors(runs, 200, rank=1)
    assert errors(runs, 200) < 1.3 * errors(runs, 200, "rls")


def test_the_error_rate_holds_over_a_long_stream():
    (run,) = simulated(REFERENCE["fast-pilots"], 1, 40_000)
    halves = bit_errors(run, "jio-paths").reshape(2, -1).sum(axis=1)
    bound = bit_errors(run, "mmse", update_every=16).reshape(2, -1).sum(axis=1)
    assert (halves < 3.5 * bound).all()


def test_a_start_in_the_data_costs_nothing_after_the_next_training():
    runs = simulated(SLOW, 10, 2700)
    late = [
        run._replace(vectors=run.vectors[900:], known=run.known[900:], sent=run.sent[900:]) for run in runs
    ]
    assert errors(late, 1000) < 1.3 * errors(runs, 1900)


def test_it_rides_through_a_jammer_that_starts_in_the_data():
    wrong = 0
    for seed in range(6):
        scenario = SLOW.changed({"antennas": 4, "users": 8})
        quiet, jammed = (simulate(scenario.changed({"jammer_db": db}), seed, 1200) for db in (None, 30))
        r = np.vstack([quiet.vectors[:600], jammed.vectors[600:]])
        x = make_detector("jio-paths", quiet.link).process(r, quiet.known)
        wrong += count_bit_errors(decide_labels(x, "qpsk"), quiet.sent)[700:].sum()
    assert wrong / (6 * 1000) < 0.01
