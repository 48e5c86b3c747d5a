"""Every detector stays finite on bad input, and is back to its usual BER two frames after it."""

from functools import cache

import numpy as np
import pytest

from tests.receiver.detectors.streams import EVERY_DETECTOR, FRAME, build, error_rate, frame, stream

pytestmark = pytest.mark.parametrize("name", EVERY_DETECTOR)

FRAMES = 7
# The fault starts and ends in the data of a frame, so that no training helps at once.
FAULT = slice(FRAME + 200, 4 * FRAME + 250)
WINDOW = stream(FRAMES).link.window


def dead_antenna(r):
    r[FAULT, :WINDOW] = 0


def duplicated_antenna(r):
    r[FAULT, :WINDOW] = r[FAULT, WINDOW:]


def scattered_nan_and_infinity(r):
    hit = np.random.default_rng(0).random(r[FAULT].shape) < 0.02
    r[FAULT][hit] = np.resize([np.nan, np.inf, complex(0, -np.inf), 1e38], hit.sum())


def nothing_but_nan(r):
    r[FAULT] = np.nan


def clipping(r):
    r[FAULT] = np.sign(r[FAULT].real) + 1j * np.sign(r[FAULT].imag)


def step_up(r):
    r[FAULT.stop :] *= 1e3


def step_down(r):
    r[FAULT.stop :] *= 1e-3


def small_step_up(r):
    r[FAULT.stop :] *= 30


def small_step_down(r):
    r[FAULT.stop :] /= 30


def pure_tone(r):
    r[FAULT] = 3 * np.exp(0.7j * np.arange(r[FAULT].size)).reshape(r[FAULT].shape)


def constant(r):
    r[FAULT] = 1


def noise_alone(r):
    r[FAULT] = np.random.default_rng(0).normal(size=(*r[FAULT].shape, 2)) @ [0.2, 0.2j]


def no_noise(r):
    r[FAULT] = stream(FRAMES, ebn0_db=120.0).vectors[FAULT]


FAULTS = [
    dead_antenna,
    duplicated_antenna,
    scattered_nan_and_infinity,
    nothing_but_nan,
    clipping,
    step_up,
    step_down,
    small_step_up,
    small_step_down,
    pure_tone,
    constant,
    noise_alone,
    no_noise,
]


@cache
def usual_error_rate(name):
    run = stream(FRAMES)
    return error_rate(run, build(name, run).process(run.vectors, run.known), frame(FRAMES - 1))


def assert_recovered(name, detector, x):
    assert np.isfinite(x).all() and np.isfinite(detector.weights).all()
    assert error_rate(stream(FRAMES), x, frame(FRAMES - 1)) <= 2 * usual_error_rate(name) + 0.01
    assert detector.health().locked


@pytest.mark.parametrize("fault", FAULTS)
def test_it_recovers(name, fault):
    run = stream(FRAMES)
    r = run.vectors.copy()
    fault(r)
    detector = build(name, run)
    assert_recovered(name, detector, detector.process(r, run.known))


def test_it_recovers_from_a_million_silent_symbols(name):
    run = stream(FRAMES)
    detector = build(name, run)
    before = detector.process(run.vectors[: FAULT.stop], run.known[: FAULT.stop])
    silence, known = np.zeros_like(run.vectors[: 5 * FRAME]), run.known[: 5 * FRAME].copy()
    for _ in range(1_000_000 // len(silence)):
        assert not detector.process(silence, known).any()
    assert not detector.health().locked
    if detector.is_bound:
        detector.reveal(run.channel, FAULT.stop)
    after = detector.process(run.vectors[FAULT.stop :], run.known[FAULT.stop :])
    assert_recovered(name, detector, np.concatenate([before, after]))


def test_it_works_without_noise(name):
    run = stream(FRAMES, ebn0_db=120.0)
    detector = build(name, run)
    x = detector.process(run.vectors, run.known)
    assert error_rate(run, x, frame(FRAMES - 1)) <= usual_error_rate(name)
    assert detector.health() == (True, 0, 0)


@pytest.mark.parametrize("forgetting", [1.0, 0.9])
def test_it_recovers_from_an_extreme_forgetting_factor(name, forgetting):
    run = stream(FRAMES)
    usual = getattr(build(name, run).settings, "forgetting", None)
    if usual is None:
        pytest.skip("it has no forgetting factor")
    detector = build(name, run, forgetting=forgetting)
    before = detector.process(run.vectors[: FAULT.stop], run.known[: FAULT.stop])
    detector.update({"forgetting": usual})
    after = detector.process(run.vectors[FAULT.stop :], run.known[FAULT.stop :])
    assert_recovered(name, detector, np.concatenate([before, after]))
