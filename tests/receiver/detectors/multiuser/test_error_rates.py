"""Small versions of the studies in docs/multiuser.md."""

import numpy as np
import pytest

from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.studies.trial import bit_errors, simulate

HARD = [
    {"gain": 31, "users": 20},
    {"gain": 64, "users": 20, "ebn0_db": 4},
    {"antennas": 1},
    {"antennas": 8, "ebn0_db": 0},
    {"users": 24},
    {"interferer_db": 20},
    {"jammer_db": 30},
    {"known_users": 6},
    {"known_users": 1},
    {"fractional_delays": True},
    {"modulation": "bpsk", "ebn0_db": 4},
    {"gain": 4, "users": 3, "paths": 5},
    {"doppler": 3e-3, "pilot_every": 20},
]


def errors(runs, name, first=20, **settings):
    return sum(int(bit_errors(run, name, **settings)[first:].sum()) for run in runs)


@pytest.mark.parametrize(("scenario", "share"), [("slow", 0.5), ("fast-pilots", 0.6)])
def test_it_beats_the_linear_bound(scenario, share):
    runs = [simulate(REFERENCE[scenario], seed, 1000) for seed in range(7000, 7040)]
    assert errors(runs, "multiuser") < share * errors(runs, "mmse", update_every=10)


def test_it_beats_the_linear_bound_after_twenty_symbols():
    runs = [simulate(REFERENCE["slow"].changed({"ebn0_db": 6}), seed, 50) for seed in range(7000, 7100)]
    assert errors(runs, "multiuser") < errors(runs, "mmse", update_every=10)


@pytest.mark.parametrize("changes", HARD, ids=str)
def test_it_beats_rls_at_its_best_forgetting_factor(changes):
    runs = [simulate(REFERENCE["slow"].changed(changes), seed, 600) for seed in range(7000, 7004)]
    best = min(errors(runs, "rls", forgetting=forgetting) for forgetting in (0.98, 0.99, 0.998, 1))
    assert errors(runs, "multiuser") < best


def test_among_strong_strangers_it_beats_rls_once_trained():
    scenario = REFERENCE["slow"].changed({"known_users": 6, "interferer_db": 20, "pilot_every": 20})
    runs = [simulate(scenario, seed, 1000) for seed in range(7000, 7008)]
    best = min(errors(runs, "rls", 200, forgetting=forgetting) for forgetting in (0.98, 0.99, 0.998))
    assert errors(runs, "multiuser", 200) < best


def test_it_holds_its_lead_over_many_frames():
    run = simulate(REFERENCE["fast-pilots"].changed({"ebn0_db": 5}), 7000, 24_000)
    ours, bound = bit_errors(run, "multiuser"), bit_errors(run, "mmse", update_every=10)
    assert np.all(ours.reshape(2, -1).sum(axis=1) < 0.8 * bound.reshape(2, -1).sum(axis=1))
