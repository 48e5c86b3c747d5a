import numpy as np
import pytest

from receiver import make_detector
from receiver.detectors.solvers.code_span import decorrelator, delayed_codes, keep_code_part
from receiver.detectors.tuning.state import FLOOR, LOADING
from receiver.kernels.split_complex import from_blocks, to_blocks
from receiver.signals.cdma.emulator.presets import REFERENCE
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.trial import bit_errors, simulate
from tests.receiver.detectors.streams import stream

LEAST_SQUARES = ["rls", "jio-rls", "jio-ls", "mswf", "avf", "principal", "cross-spectral"]


def errors(runs, name, first=200, **settings):
    return sum(int(bit_errors(run, name, **settings)[first:].sum()) for run in runs)


def tuned(scenario, seed, symbols, name="rls"):
    run = simulate(scenario, seed, symbols)
    detector = make_detector(name, run.link)
    detector.process(run.vectors, run.known)
    return detector, run


@pytest.mark.parametrize(("name", "settings"), [("rls", {}), ("jio-ls", {}), ("mswf", {"rank": 22})])
@pytest.mark.parametrize("jammer_db", [None, 30.0])
def test_the_filter_is_the_loaded_least_squares_one_pulled_towards_the_code(name, settings, jammer_db):
    run = stream(1, jammer_db=jammer_db)
    detector = make_detector(name, run.link, forgetting=1, loading="auto", **settings)
    r, d = run.vectors[:110], run.known[:110, 0]
    detector.process(r, d)
    r = r.astype(np.complex128) * detector.input_gain
    loading, pull = detector._tuning.numbers[LOADING], from_blocks(detector._tuning.pulls[0], 22).conj()
    expected = np.linalg.solve(r.T @ r.conj() + loading * np.eye(22), r.T @ d.conj() + pull)
    np.testing.assert_allclose(detector.filter(), expected, atol=1e-5 * abs(expected).max())
    codes, by_antenna = delayed_codes(run.link).T, pull.reshape(2, -1).T
    np.testing.assert_allclose(codes @ np.linalg.lstsq(codes, by_antenna)[0], by_antenna, atol=1e-9)
    assert np.vdot(pull, expected).real > 0.5 * np.linalg.norm(pull) * np.linalg.norm(expected)


def test_the_code_part_keeps_paths_and_drops_the_rest():
    link, random = simulate(Scenario(gain=64, antennas=3), 0, 1).link, np.random.default_rng(0)
    codes, taps = delayed_codes(link), np.zeros((3, 9), complex)
    taps[:, [0, 4]] = random.normal(size=(3, 2, 2)) @ [1, 1j]
    clean = (taps @ codes).ravel()
    noise = random.normal(size=(len(clean), 2)) @ [0.1, 0.1j]
    values = to_blocks(clean + noise)
    outside = keep_code_part(values, link.codes[0].astype(complex), decorrelator(codes), 3)
    assert np.linalg.norm(from_blocks(values, len(clean)) - clean) < 0.3 * np.linalg.norm(noise)
    assert outside == pytest.approx(np.sum(abs(noise) ** 2) / np.sum(abs(clean + noise) ** 2), rel=0.3)


@pytest.mark.parametrize("changes", [{"ebn0_db": 0}, {"ebn0_db": 20}, {"jammer_db": 40}], ids=str)
def test_it_finds_the_noise_floor(changes):
    detector, run = tuned(Scenario(doppler=0, training_symbols=1000, **changes), 2, 1000)
    assert 0.6 < detector._tuning.numbers[FLOOR] / (run.channel.noise_power * detector.input_gain**2) < 1.7


@pytest.mark.parametrize("name", ["rls", "mswf"])
def test_the_memory_follows_the_fading(name):
    def memory(doppler):
        scenario = Scenario(users=4, antennas=2, ebn0_db=10, doppler=doppler, training_symbols=2500)
        return np.median([1 / (1 - tuned(scenario, seed, 2500, name)[0].forgetting) for seed in range(3)])

    assert 4 * memory(2e-3) < 2 * memory(2e-4) < memory(0)


def test_on_a_long_filter_the_default_beats_the_rake_and_any_fixed_loading():
    runs = [simulate(Scenario(gain=63, users=8, antennas=4, ebn0_db=3), seed, 600) for seed in range(6)]
    ours = errors(runs, "jio-rls")
    assert ours < 0.8 * errors(runs, "rake")
    assert ours < 0.8 * min(errors(runs, "jio-rls", loading=loading) for loading in (100, 1000))


@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_with_little_training_the_defaults_match_the_best_fixed_loading(name):
    runs = [simulate(REFERENCE["slow"].changed({"training_symbols": 50}), seed, 300) for seed in range(12)]
    assert errors(runs, name, 50) < 1.1 * min(errors(runs, name, 50, loading=each) for each in (1, 10))


@pytest.mark.parametrize(
    ("name", "given", "meant"),
    [
        ("rls", {}, ("auto", "auto")),
        ("rls", {"loading": 5}, (0.998, 5)),
        ("mswf", {"forgetting": "0.99"}, (0.99, 1)),
        ("rls", {"forgetting": 0.99, "loading": "auto"}, (0.99, "auto")),
        ("jio-rls", {"form": "printed"}, (0.998, 1)),
    ],
)
def test_one_number_by_hand_fixes_both_as_they_were_released(name, given, meant):
    run = stream(1)
    detector = make_detector(name, run.link, **given)
    assert (detector.settings.forgetting, detector.settings.loading) == meant
    spelled_out = make_detector(name, run.link, **given | {"forgetting": meant[0], "loading": meant[1]})
    np.testing.assert_array_equal(
        detector.process(run.vectors, run.known), spelled_out.process(run.vectors, run.known)
    )


def test_a_new_forgetting_factor_leaves_a_running_loading_automatic():
    detector = make_detector("rls", stream(1).link)
    detector.update({"forgetting": 0.99})
    assert (detector.forgetting, detector.settings.loading) == (0.99, "auto")


def rested(symbols=6000):
    """A detector that has run on a calm stream, and the stream, which goes on for 2000 symbols more."""
    run = simulate(Scenario(antennas=8, doppler=0, frame_symbols=10_000), 1, symbols + 2000)
    detector = make_detector("rls", run.link)
    detector.process(run.vectors[:symbols], run.known[:symbols])
    return detector, run.vectors[symbols:]


@pytest.mark.parametrize(
    ("changes", "noise", "fewest", "most"),
    [({}, 0, 0, 1), ({"forgetting": 0.998}, 0, 2, 30), ({}, 2, 2, 200)],
)
def test_a_rest_lasts_until_a_setting_changes_or_the_error_jumps(monkeypatch, changes, noise, fewest, most):
    detector, vectors = rested()
    reviews, review = [], type(detector)._review
    monkeypatch.setattr(type(detector), "_review", lambda *both: reviews.append(review(*both)))
    if changes:
        detector.update(changes)
    hiss = np.random.default_rng(0).normal(size=(*vectors.shape, 2)) @ [1, 1j]
    detector.process(vectors + noise * vectors.std() * hiss)
    assert fewest <= len(reviews) <= most


def test_rests_and_their_ends_do_not_depend_on_how_the_input_is_cut():
    (whole, vectors), (cut, _) = rested(), rested()
    vectors[700:] += 2 * np.roll(vectors[700:], 5, axis=1)[::-1]
    pieces = [cut.process(piece) for piece in np.array_split(vectors, 53)]
    np.testing.assert_array_equal(np.concatenate(pieces), whole.process(vectors))
