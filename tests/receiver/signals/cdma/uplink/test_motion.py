import numpy as np
import pytest

from receiver import receive
from tests.receiver.signals.cdma.uplink.air import Air

SOUND_HZ = 12e3


def heard(speeds, seed=1, frames=5, unstated=False, chip_rate=4e3, skipped=0):
    """`speeds` gives the closing speed in m/s at each time in seconds."""
    keys = {"carrier_hz": SOUND_HZ} if not unstated else {}
    air = Air(
        seed, users=1, symbols=400 * frames + 150, ebn0_db=7, antennas=1, chip_rate=chip_rate, keys=keys
    )
    gained = np.cumsum(speeds(air.times / 4e3) / 1500) * air.times[1]
    sent = air.send(0, frames, 1000.3, gained=gained, sound_hz=SOUND_HZ)
    result = receive(air.samples, **air.flags)
    data = np.flatnonzero(np.arange(min(len(sent), len(result.estimates))) % 400 >= 80)
    data = data[data >= skipped]
    match = (
        abs(np.vdot(sent[data], result.estimates[data])) ** 2
        / np.sum(abs(result.estimates[data]) ** 2)
        / len(data)
    )
    return result.report, 10 * np.log10(match / (1 - match))


@pytest.fixture(scope="module")
def still_db():
    report, snr_db = heard(lambda seconds: 0 * seconds)
    assert abs(report["clock_offset_ppm"]) < 5
    return snr_db


@pytest.mark.parametrize("speed", [1.5, -2.6])
def test_a_link_in_a_swell_is_within_a_decibel_of_a_still_one(speed, still_db):
    report, snr_db = heard(lambda seconds: speed + 0.3 * np.sin(2 * np.pi * seconds / 5))
    assert snr_db > still_db - 1 and report["symbols"] == 2000 and not report["warnings"]
    assert report["clock_offset_ppm"] == pytest.approx(-speed / 1500e-6, abs=210)
    assert report["carrier_offset_hz"] == pytest.approx(
        -report["clock_offset_ppm"] * 1e-6 * SOUND_HZ, abs=0.2
    )


def test_a_link_that_begins_to_move_is_followed():
    """The frame in which the joint receiver takes over is spoilt, and those after it are as they were."""
    report, snr_db = heard(lambda seconds: np.clip(0.1 * (seconds - 6), 0, 1), frames=7, skipped=2000)
    assert snr_db > heard(lambda seconds: 0 * seconds, frames=7, skipped=2000)[1] - 1
    assert report["symbols"] == 2800 and not report["samples_lost"]


@pytest.mark.parametrize("speed", [1.0, -2.0])
def test_steady_motion_is_followed_without_the_carriers_frequency(speed, still_db):
    report, snr_db = heard(lambda seconds: speed + 0 * seconds, unstated=True)
    assert snr_db > still_db - 1 and report["clock_offset_ppm"] == pytest.approx(-speed / 1500e-6, abs=60)


@pytest.mark.parametrize(("speed", "chip_rate"), [(4.5, 4e3), (1.0, 1e6), (-1.0, 1e6), (0.4, 1e6)])
def test_past_the_limit_the_clock_is_blamed_and_not_the_samples(speed, chip_rate):
    report, _ = heard(lambda seconds: speed + 0 * seconds, unstated=chip_rate > 4e3, chip_rate=chip_rate)
    assert any("past the limit" in text for text in report["warnings"]), report["warnings"]
    assert not any("missing" in text for text in report["warnings"]) and not report["samples_lost"]
