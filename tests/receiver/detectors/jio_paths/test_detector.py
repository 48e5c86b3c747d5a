import numpy as np
import pytest

from receiver import InputError, Link, make_detector
from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.trial import simulate
from tests.receiver.detectors.jio_paths.reference import Reference

SMALL = Scenario(users=4, gain=8, antennas=2, delay_span=5, ebn0_db=10.0, doppler=1e-3, training_symbols=100)


@pytest.mark.parametrize(
    "changes",
    [
        {},
        {"modulation": "bpsk", "antennas": 3, "jammer_db": 15},
        {"antennas": 1, "gain": 13, "delay_span": 3},
        {"ebn0_db": 4, "pilot_every": 10},
    ],
)
def test_the_kernels_match_plain_numpy_at_every_rank(changes):
    run = simulate(SMALL.changed(changes), 5, 300)
    # Complex chips and an impulse reach the parts that an ordinary run does not.
    twist = np.exp(0.4j * np.arange(run.link.window))
    link = Link(
        run.link.codes * twist[: run.link.gain], run.link.antennas, run.link.delay_span, run.link.modulation
    )
    r = run.vectors * np.tile(twist, link.antennas)
    r[220] *= 8
    detector = make_detector("jio-paths", link, lock_guard=False)
    ranks = 1 + np.arange(len(r)) % detector.top_rank
    x, _ = detector.process_scheduled(r, run.known, ranks)
    reference = Reference(link)
    expected = np.array(
        [reference.step(*row) for row in zip(r * detector.input_gain, run.known[:, 0], strict=True)]
    )
    np.testing.assert_allclose(x, expected[np.arange(len(r)), ranks - 1], atol=1e-5)


def test_the_filter_nears_the_wiener_solution_on_a_fixed_channel():
    run = simulate(SMALL.changed({"fading": "none", "training_symbols": 6000}), 2, 6000)
    detector = make_detector("jio-paths", run.link)
    detector.process(run.vectors, run.known)
    r, sent = run.vectors.astype(complex), run.known[:, 0]
    best = np.linalg.lstsq(r, sent)[0]
    excess = np.mean(np.abs(r @ detector.weights.conj() - sent) ** 2) / np.mean(np.abs(r @ best - sent) ** 2)
    assert excess < 1.06


def test_it_uses_nothing_of_the_other_users():
    run = simulate(SMALL, 1, 400)
    alone = Link(run.link.codes[:1], run.link.antennas, run.link.delay_span)
    np.testing.assert_array_equal(
        make_detector("jio-paths", alone).process(run.vectors, run.known[:, :1]),
        make_detector("jio-paths", run.link).process(run.vectors, run.known),
    )


def test_estimates_are_scaled_as_a_wiener_filter_scales_them():
    run = simulate(SMALL.changed({"doppler": 1e-4, "ebn0_db": 2, "training_symbols": 3000}), 3, 3000)
    x = make_detector("jio-paths", run.link).process(run.vectors, run.known)[500:]
    sent = CONSTELLATIONS["qpsk"][run.sent[500:]]
    assert np.vdot(x, sent) / np.vdot(x, x) == pytest.approx(1, abs=0.05)


def test_forgetting_may_be_fixed_or_automatic_and_changed_while_running():
    run = simulate(SMALL.changed({"doppler": 0, "training_symbols": 1500}), 1, 1500)

    def squared_error(**changes):
        detector = make_detector("jio-paths", run.link)
        detector.process(run.vectors[:300], run.known[:300])
        detector.update(changes)
        x = detector.process(run.vectors[300:], run.known[300:])
        return np.mean(np.abs(x - run.known[300:, 0]) ** 2)

    assert squared_error(forgetting="auto") == pytest.approx(squared_error(forgetting=1), rel=0.05)
    assert squared_error(forgetting="0.9") > 1.2 * squared_error()
    assert squared_error(loading=1e4) > 1.2 * squared_error()
    with pytest.raises(InputError, match=r"forgetting.*auto"):
        make_detector("jio-paths", run.link, forgetting=1.5)
