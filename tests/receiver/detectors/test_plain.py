"""`make_filter` on system identification, where the floor and the true weights are known."""

import numpy as np
import pytest
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from receiver import InputError, Link, make_detector, make_filter
from receiver.detectors.plain.filter import FILTERS
from receiver.state import clone

TAPS = 16
LEAST_SQUARES = ["rls", "jio-rls", "mswf"]


def system(floor_db, count, seed=0, is_echo=False):
    """Input, the true weights, their output and the noise. An echo's input is real, coloured and loud."""
    rng = np.random.default_rng(seed)
    x, weights, noise = (
        rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((count, TAPS), (TAPS,), (count,))
    )
    if is_echo:
        speech = np.pad(lfilter([300], [1, -0.95], x[:, 0].real), (TAPS - 1, 0))
        x, weights, noise = sliding_window_view(speech, TAPS)[:, ::-1], weights.real, noise.real
    output = x @ weights.conj()
    return x, weights, output, noise * output.std() / noise.std() * 10 ** (floor_db / 20)


def excess(estimates, output, noise, rows):
    """The error that is not the floor, as a share of it."""
    return np.mean(abs(estimates - output)[rows] ** 2) / np.mean(abs(noise) ** 2)


@pytest.mark.parametrize("is_echo", [False, True])
@pytest.mark.parametrize("floor_db", [-10, -60])
@pytest.mark.parametrize("name", LEAST_SQUARES)
def test_it_nears_the_floor_as_fast_as_least_squares_can(name, floor_db, is_echo):
    shares = []
    for seed in range(12):
        x, _, output, noise = system(floor_db, 14 * TAPS, seed, is_echo)
        estimates = make_filter(name, TAPS).process(x, output + noise)
        assert estimates.dtype == x.dtype
        shares.append(excess(estimates, output, noise, slice(10 * TAPS, None)))
    assert np.mean(shares) < 1.3 / 11


@pytest.mark.parametrize("name", FILTERS)
def test_weights_are_the_system_whatever_the_scale_and_the_cuts(name):
    x, weights, output, noise = system(-40, 700)
    whole, cut = make_filter(name, TAPS), make_filter(name, TAPS)
    expected = whole.process(x, output + noise)
    assert (
        np.linalg.norm(whole.weights - weights) < 0.02 * np.linalg.norm(weights) and 1 <= whole.rank <= TAPS
    )
    pieces = []
    for rows in np.split(np.arange(700), [0, 1, 2, 63, 64, 65, 400]):
        pieces.append((cut := clone(cut)).process(x[rows] * 2.0**-40, (output + noise)[rows] * 2.0**30))
    np.testing.assert_array_equal(np.concatenate(pieces), expected * 2.0**30)
    ahead = np.vdot(whole.weights, x[0])
    assert whole.process(x[:1], [1e3])[0] == pytest.approx(ahead)


def test_a_given_forgetting_and_loading_are_the_textbook_ones():
    x, _, output, noise = system(-20, 200)
    plain = make_filter("rls", TAPS, forgetting=0.97, loading=0.5)
    plain.process(x, output + noise)
    faded = x.T * 0.97 ** np.arange(199, -1, -1)
    loading = 0.5 * 0.97**200 * abs(x[0]).max() ** 2 * np.eye(TAPS)
    np.testing.assert_allclose(
        plain.weights, np.linalg.solve(faded @ x.conj() + loading, faded @ (output + noise).conj())
    )


@pytest.mark.parametrize("name", LEAST_SQUARES)
@pytest.mark.parametrize("event", ["new path", "double talk"])
def test_it_returns_to_the_floor(name, event):
    x, _, output, noise = system(-50, 5000, is_echo=True)
    heard = noise.copy()
    if event == "new path":
        output[2000:] *= -1
    else:
        heard[2000:2400] *= 300
    estimates = make_filter(name, TAPS).process(x, output + heard)
    assert excess(estimates, output, noise, slice(4000, None)) < 0.15


def test_it_follows_a_drift_about_as_well_as_the_best_forgetting_factor():
    x, _, output, noise = system(-30, 8000)
    output *= np.exp(2e-4j * np.arange(8000))
    errors = [
        1
        + excess(
            make_filter("rls", TAPS, forgetting=each).process(x, output + noise),
            output,
            noise,
            slice(2000, None),
        )
        for each in ("auto", 0.999, 0.995, 0.99, 0.98, 0.95)
    ]
    assert errors[0] < 1.25 * min(errors[1:])


def test_a_wanted_value_of_zero_is_learnt_and_silence_is_not():
    x, weights, output, _ = system(-300, 200)
    x[50:150] -= np.outer(output[50:150], weights) / np.vdot(weights, weights)
    output[50:150] = 0
    plain = make_filter("rls", TAPS)
    plain.process(x, output)
    assert not plain.process(np.zeros((10_000, TAPS)), np.ones(10_000)).any()
    np.testing.assert_allclose(plain.weights, weights, atol=1e-3)


def test_ranks_may_be_fixed_or_left_to_a_rule():
    x, _, output, noise = system(-30, 600)
    for name, settings in (
        ("mswf", {"rank": 4}),
        ("mswf", {"rank_rule": "prediction"}),
        ("jio-rls", {"rank": 4}),
    ):
        plain = make_filter(name, TAPS, **settings)
        assert excess(plain.process(x, output + noise), output, noise, slice(400, None)) < 0.2
        assert 3 <= plain.rank <= settings.get("rank", 8)


def test_bad_input_is_refused():
    plain, x = make_filter("rls", 2), np.ones((3, 2))
    for call, message in [
        (lambda: make_filter("rake", 2), "no plain filter; choose from: nlms"),
        (lambda: make_filter("rls", 0), "taps must be between 1 and"),
        (lambda: make_filter("rls", 2.5), "taps must be a whole number"),
        (lambda: make_filter("rls", 2, step=1), "step"),
        (lambda: plain.process(x.T, x[0]), r"x must have shape \(n, 2\)"),
        (lambda: plain.process(x, x), r"wanted must have shape \(3,\)"),
        (lambda: plain.process(x, [1, np.nan, 1]), "wanted must be finite, and its row 1"),
    ]:
        with pytest.raises(InputError, match=message):
            call()
    assert not plain.weights.any()


@pytest.mark.parametrize("name", ["rls", "jio-rls"])
def test_a_detector_does_not_take_the_weakest_input_for_noise_when_its_error_is_less(name):
    x, _, output, noise = system(-40, 1000)
    scale = output.std()
    detector = make_detector(name, Link(np.ones((1, 1)), antennas=TAPS))
    assert (
        excess(detector.process(x, (output + noise) / scale) * scale, output, noise, slice(300, None)) < 0.3
    )
