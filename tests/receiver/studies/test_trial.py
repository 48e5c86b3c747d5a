import numpy as np
import pytest

from receiver.link.modulation import CONSTELLATIONS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.studies.trial import bit_errors, simulate

RADIO = {
    "samples_per_chip": 2.5,
    "pulse": "rrc",
    "carrier_offset": 0.01,
    "clock_ppm": 20,
    "start_delay": 77.3,
}


@pytest.mark.parametrize("delay_span", [1, 9, 17, 40])
def test_a_run_is_the_start_of_the_live_stream(delay_span):
    scenario = Scenario(delay_span=delay_span)
    run, (samples, sent) = simulate(scenario, 6, 30), Emulator(scenario, 6).emit(40)
    assert len(run.vectors) == len(run.known) == 30
    np.testing.assert_array_equal(run.vectors[-1], samples[29 * 16 :][: 15 + delay_span].T.ravel())
    np.testing.assert_array_equal(run.sent, sent[:30])


def residual_db(run):
    """What the best fixed filter leaves of the symbols that were sent."""
    sent = CONSTELLATIONS["qpsk"][run.sent]
    fitted = run.vectors @ np.linalg.lstsq(run.vectors, sent, rcond=None)[0]
    return 10 * np.log10(np.mean(np.abs(fitted - sent) ** 2))


def test_an_impaired_run_is_as_good_as_the_aligned_one():
    aligned = Scenario(antennas=2, users=4, ebn0_db=12, fading="none")
    run, perfect = simulate(aligned.changed(RADIO), 1, 600), simulate(aligned, 1, 600)
    np.testing.assert_array_equal(run.sent, perfect.sent)
    np.testing.assert_array_equal(run.known, perfect.known)
    assert residual_db(run) == pytest.approx(residual_db(perfect), abs=0.5)
    assert not bit_errors(run, "rls")[200:].any()


def test_the_synchroniser_is_told_the_true_pulse():
    # The emulator's noise is white again after the matched filter, and after no other.
    scenario = Scenario(antennas=1, users=1, paths=1, ebn0_db=0, fading="none", rolloff=0.1, **RADIO)
    run = simulate(scenario, 1, 1500)
    noise_power = np.mean(np.abs(run.vectors) ** 2) - 1 / 16
    neighbours = abs(np.mean(run.vectors[:, 1:] * run.vectors[:, :-1].conj()))
    assert noise_power == pytest.approx(0.5, rel=0.03)
    assert neighbours < 0.05 * noise_power


def test_a_signal_that_is_never_found_counts_as_errors():
    run = simulate(Scenario(antennas=1, users=1, ebn0_db=-50, **RADIO), 1, 400)
    assert not run.vectors.any()
    assert bit_errors(run, "rls").mean() / 2 == pytest.approx(0.5, abs=0.06)
