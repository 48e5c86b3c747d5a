import numpy as np
import pytest

from receiver import InputError, Link, make_detector
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.state import clone
from receiver.studies.trial import simulate
from tests.receiver.signals.cdma.emulator.reference import statistics

CASES = {
    "reference": {"users": 12, "antennas": 2},
    "more symbols than dimensions": {"users": 20, "antennas": 1},
    "moving jammer": {"users": 4, "antennas": 3, "jammer_db": 30, "jammer_sweep": 4000},
    "jammer and overload": {"users": 24, "antennas": 2, "jammer_db": 10},
    "between chips, unknown users": {"users": 6, "known_users": 2, "fractional_delays": True, "paths": 5},
    "echoes longer than a symbol": {"users": 2, "gain": 3, "delay_span": 11, "paths": 7, "antennas": 2},
    "one chip": {"users": 1, "gain": 1, "delay_span": 1, "antennas": 1, "modulation": "bpsk"},
}


def revealed(name, run, symbol=0, **settings):
    detector = make_detector(name, run.link, **settings)
    detector.reveal(run.channel, symbol)
    return detector


@pytest.mark.parametrize("case", CASES)
def test_mmse_is_the_direct_solution_at_every_symbol(case):
    run = simulate(Scenario(doppler=5e-3, **CASES[case]), 3, 40)
    estimates = revealed("mmse", run).process(run.vectors, run.known)
    for symbol in (0, 1, 39):
        expected = np.linalg.solve(*statistics(run.channel, symbol))
        weights = revealed("mmse", run, symbol).weights
        assert np.linalg.norm(weights - expected) < 1e-3 * np.linalg.norm(expected)
        assert estimates[symbol] == pytest.approx(np.vdot(weights, run.vectors[symbol]))


@pytest.mark.parametrize("case", ["jammer and overload", "between chips, unknown users"])
def test_the_error_on_emulated_chips_is_the_wiener_minimum(case):
    run = simulate(Scenario(doppler=0, training_symbols=0, **CASES[case]), 5, 20_000)
    covariance, wanted = statistics(run.channel, 10)
    least = 1 - np.vdot(wanted, np.linalg.solve(covariance, wanted)).real
    estimates = revealed("mmse", run, update_every=1000).process(run.vectors)
    assert np.mean(np.abs(CONSTELLATIONS["qpsk"][run.sent] - estimates) ** 2) == pytest.approx(
        least, rel=0.03
    )


@pytest.mark.parametrize("case", ["reference", "more symbols than dimensions", "moving jammer"])
@pytest.mark.parametrize("ordering", ["principal", "cross-spectral"])
def test_mmse_eigen_is_the_wiener_filter_in_the_eigenvectors_it_keeps(case, ordering):
    run = simulate(Scenario(**CASES[case]), 4, 8)
    covariance, wanted = statistics(run.channel, 7)
    powers, vectors = np.linalg.eigh(covariance)
    merit = powers if ordering == "principal" else np.abs(vectors.conj().T @ wanted) ** 2 / powers
    basis = vectors[:, np.argsort(-merit)[:5]]
    expected = basis @ np.linalg.solve(basis.conj().T @ covariance @ basis, basis.conj().T @ wanted)
    detector = revealed("mmse-eigen", run, 7, rank=5, basis_every=1, ordering=ordering)
    assert np.linalg.norm(detector.weights - expected) < 5e-3 * np.linalg.norm(expected)
    expected_estimate = np.vdot(detector.weights, run.vectors[7])
    assert detector.process(run.vectors[7:])[0] == pytest.approx(expected_estimate)


@pytest.mark.parametrize(("rank", "basis_every"), [(48, 32), (36, 1)])
def test_mmse_eigen_equals_mmse_once_it_spans_the_signal(rank, basis_every):
    run = simulate(REFERENCE["fast"], 1, 70)
    reduced = revealed("mmse-eigen", run, rank=rank, basis_every=basis_every).process(run.vectors)
    np.testing.assert_allclose(reduced, revealed("mmse", run).process(run.vectors), atol=1e-6)


@pytest.mark.parametrize("name", ["mmse", "mmse-eigen"])
def test_a_bound_keeps_its_place_through_silence_chunks_and_checkpoints(name):
    run = simulate(REFERENCE["fast"], 2, 120)
    vectors = run.vectors.copy()
    vectors[30:45] = 0
    vectors[60:] *= 1e3
    whole = revealed(name, run, rank=6, update_every=7).process(vectors)
    detector, parts = revealed(name, run, rank=6, update_every=7), []
    for part in np.split(vectors, [1, 33, 70]):
        parts.append(detector.process(part))
        detector = clone(detector)
    np.testing.assert_array_equal(np.concatenate(parts), whole)
    np.testing.assert_array_equal(
        revealed(name, run, 50, rank=6, update_every=7).process(vectors[50:]), whole[50:]
    )


def test_a_bound_refuses_to_run_without_the_channel_of_its_link():
    run = simulate(Scenario(), 0, 4)
    with pytest.raises(InputError, match="only the emulator"):
        make_detector("mmse", run.link).process(run.vectors)
    with pytest.raises(InputError, match="aligned chips"):
        make_detector("mmse", Link(run.link.codes, antennas=1)).reveal(run.channel, 0)
    with pytest.raises(InputError, match="impairments"):
        make_detector("mmse", run.link).reveal(run.channel._replace(impaired=True), 0)
