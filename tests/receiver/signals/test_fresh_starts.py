import numpy as np
import pytest

from receiver import InputError, make_detector, receive
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.aligned import AlignedFrontEnd
from receiver.signals.cdma.emulator.presets import PRESETS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator

FRAME = PRESETS["convergence"].scenario["frame_symbols"]


def test_the_curve_is_that_of_a_fresh_detector_for_each_frame():
    symbols = 3 * FRAME + 50
    result = receive(preset="convergence", seed=4, symbols=symbols, detector="rls")
    emulator = Emulator(Scenario.parse(PRESETS["convergence"].scenario), 4)
    samples, sent = emulator.emit(symbols + 1)
    (run,) = AlignedFrontEnd(emulator.description, samples.shape[1]).push(0, samples)
    frames = [slice(start, min(start + FRAME, symbols)) for start in range(0, symbols, FRAME)]
    direct = np.concatenate(
        [make_detector("rls", emulator.link).process(run.vectors[f], run.known[f]) for f in frames]
    )
    assert np.allclose(result.estimates, direct, atol=1e-5) and result.report["symbols_lost"] == 0

    errors = count_bit_errors(decide_labels(direct, "qpsk"), sent[:symbols])[: 3 * FRAME].reshape(3, FRAME)
    curve = result.report["learning_curve"]
    assert curve["starts"] == 3 and sum(curve["bits"]) == 3 * FRAME * 2
    assert curve["bit_errors"] == np.add.reduceat(errors.sum(axis=0), curve["edges"][:-1]).tolist()


@pytest.mark.parametrize("seed", range(6))
def test_every_seed_shows_convergence_towards_the_bound(seed):
    report = receive(
        preset="convergence", seed=seed, symbols=20 * FRAME, detector="rls", compare="mmse"
    ).report
    learner, bound = (
        np.array(each["learning_curve"]["bit_errors"]) for each in (report, report["compared"]["mmse"])
    )
    rate = learner / report["learning_curve"]["bits"]
    assert rate[:3].mean() > 3 * rate[12:15].mean() and learner[:6].sum() > 2 * bound[:6].sum()


def test_a_frame_too_long_for_one_message_is_refused():
    with pytest.raises(InputError, match="fresh_starts needs frames of at most"):
        receive(preset="convergence", frame_symbols=100_000, symbols=10)
