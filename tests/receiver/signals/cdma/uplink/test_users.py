from dataclasses import replace
from pathlib import Path

import numpy as np
import pytest
from scipy.special import erfc

from receiver import receive
from receiver.errors import InputError, NoSignal
from receiver.link.frame import Frame
from receiver.signals.cdma.uplink.front_end import UplinkFrontEnd
from receiver.signals.tracks import TrackRun
from receiver.state import clone
from receiver.stream import StreamInfo
from tests.receiver.signals.cdma.uplink.air import PER_CHIP, Air

STARTS, CARRIERS, CLOCKS = (300.3, 2711.8, 5140.5, 1500.1), (400, -900, 150, -300), (2, 20, -20, 10)


@pytest.fixture(autouse=True)
def in_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


@pytest.fixture(scope="module")
def cell():
    air = Air(1, users=4, symbols=2500)
    return air, [
        air.send(user, 5, *own) for user, own in enumerate(zip(STARTS, CARRIERS, CLOCKS, strict=True))
    ]


def bits_of(air, symbols):
    data = symbols[np.arange(len(symbols)) % air.frame >= air.training]
    return np.stack([data.real < 0, data.imag < 0], axis=1).ravel()


def test_one_run_receives_every_user_with_its_own_timing_and_files(cell):
    air, sent = cell
    outputs = {"symbols_out": "all.npy", "bits_out": "bits-{user}.txt", "llrs_out": "llrs-{user}.npy"}
    result = receive(air.samples, wanted="all", compare="multiuser,rake", **outputs, **air.flags)
    assert result.estimates.shape == (2000, 4) and not result.report["warnings"]
    np.testing.assert_array_equal(np.load("all.npy"), result.estimates)
    for number, user in enumerate(result.report["users"]):
        assert user["user"] == number and user["locked"]
        assert user["frame_start"] == pytest.approx(PER_CHIP * (STARTS[number] - 0.5), abs=2)
        assert user["carrier_offset_hz"] == pytest.approx(CARRIERS[number], abs=5)
        assert user["clock_offset_ppm"] == pytest.approx(CLOCKS[number], abs=2)
        # Two antennas at 10 dB give a symbol 16 dB.
        assert user["output_snr_db"] == pytest.approx(16, abs=1.5)
        assert (
            result.report["compared"]["multiuser"]["users"][number]["output_snr_db"]
            >= user["output_snr_db"] - 0.1
        )
        with Path(f"bits-{number}.txt").open() as file:
            np.testing.assert_array_equal(np.array(list(file.read()), int), bits_of(air, sent[number]))
        np.testing.assert_array_equal(np.load(f"llrs-{number}.npy") < 0, bits_of(air, sent[number]))


def test_without_cancelling_the_detector_gets_whole_windows_and_one_file_holds_the_first_user(cell):
    air, sent = cell
    result = receive(
        air.samples, wanted=[2, 1], cancel=False, detector="rls", bits_out="bits.txt", **air.flags
    )
    assert air.ber(result.estimates[:, 0], sent[2]) == air.ber(result.estimates[:, 1], sent[1]) == 0
    assert all(user["rank"] == 2 * (16 + 6) for user in result.report["users"])
    np.testing.assert_array_equal(result.bits, bits_of(air, sent[2]))
    assert result.report["warnings"] == [
        "--bits-out holds only user 2; put {user} in its name for a file for each user"
    ]


@pytest.mark.parametrize("user", [1, 2])
def test_a_link_of_one_user_reads_that_users_clock(cell, user):
    air, sent = cell
    link = replace(air.link, codes=air.codes[[user]], frame=Frame(air.frame, air.known[:, [user]]))
    result = receive(air.samples, **air.flags | {"link": link})
    assert result.report["clock_offset_ppm"] == pytest.approx(CLOCKS[user], abs=3)
    assert air.ber(result.estimates, sent[user]) == 0


def test_the_output_depends_on_neither_cuts_nor_restarts_and_swapped_parts_are_turned_back(cell):
    air, sent = cell
    samples = air.samples[:60_000].conj().astype(np.complex64)

    def vectors(sizes):
        front_end, items, at = UplinkFrontEnd(air.link, StreamInfo(2.5e6, 2), range(4)), [], 0
        for size in sizes:
            items += front_end.push(at, samples[at : at + size])
            front_end, at = clone(front_end), at + size
        items += front_end.finish()
        assert front_end.status()["iq_swapped"]
        return [(item.key, item.vectors.vectors.tolist()) for item in items if isinstance(item, TrackRun)]

    whole = vectors([60_000])
    assert whole == vectors([1, 7000, 33_333, 19_666])
    first = np.concatenate([values for key, values in whole if key == "0"])[:, 0]
    assert air.ber(first[:1200], sent[0][:1200]) == 0


@pytest.mark.parametrize("long_codes", [False, True])
def test_a_crowd_comes_near_the_single_user_bound(long_codes):
    air = Air(2, users=12, symbols=1700, ebn0_db=3, long_codes=long_codes)
    draws = air.rng.uniform((0, -500, -20), (6000, 500, 20), (12, 3))
    sent = [air.send(user, 3, *own) for user, own in enumerate(draws)]
    estimates = receive(air.samples, wanted="all", detector="multiuser", **air.flags).estimates
    bound = erfc(np.sqrt(2 * 10**0.3)) / 2
    assert (
        np.mean([air.ber(column, each) for column, each in zip(estimates.T, sent, strict=True)]) < 2.5 * bound
    )


def test_users_come_and_go_and_a_weak_one_is_found_under_a_strong_one_with_its_training():
    air = Air(3, users=4, symbols=6000)
    air.known[:] = air.known[:, :1]
    early = air.send(0, 13, 200.4, 300, 15)
    strong = air.send(1, 6, 40_000.7, -20_000, -15, db=30)
    weak = air.send(2, 3, 40_300.2, -700, 5)
    again = air.send(2, 3, 70_011.1, 500, 5)
    result = receive(air.samples, wanted="all", **air.flags)
    columns = result.estimates.T
    assert air.ber(columns[0], early) < 0.002 and air.ber(columns[1], strong) == 0
    assert air.ber(columns[2], np.concatenate([weak, again])) < 0.002
    assert not columns[1, 2400:].any() and not columns[2, 2400:].any() and not columns[3].any()
    assert [user["symbols"] for user in result.report["users"]] == [5200, 2400, 2400, 0]
    assert "no frame of user 3 was found" in result.report["warnings"]


def test_a_stranger_is_left_to_the_detector_and_does_not_pass_for_a_user():
    air = Air(4, users=3, symbols=2100)
    air.known[:, 2] = air.known[:, 1]
    sent = air.send(0, 5, 100.5, 200, 10)
    air.send(2, 5, 900.2, -100, -10, db=10)
    air.codes, air.known = air.codes[:2], air.known[:, :2]
    result = receive(air.samples, wanted="all", detector="rls", **air.flags)
    assert air.ber(result.estimates[:, 0], sent) < 0.002 and result.report["rank"] > 1
    assert result.report["users"][1]["symbols"] == 0


def test_symbols_keep_their_places_across_gaps(cell):
    air, sent = cell
    front_end = UplinkFrontEnd(air.link, StreamInfo(2.5e6, 2), [0])
    samples, column = air.samples.astype(np.complex64), np.zeros(2400, complex)
    items = [
        item
        for at, end in ((0, 20_000), (22_000, 40_000), (63_000, None))
        for item in front_end.push(at, samples[at:end])
    ]
    for item in items + front_end.finish():
        if isinstance(item, TrackRun):
            column[item.vectors.first :][: len(item.vectors.vectors)] = item.vectors.vectors[:, 0]
    heard = np.flatnonzero(column)
    assert (
        len(heard) == pytest.approx(481 + 450 + 400, abs=3) and front_end.status()["samples_lost"] == 25_000
    )
    assert np.mean(abs(column[heard] - sent[0][heard]) < 0.7) > 0.995


def test_the_bursts_of_several_users_overlap():
    air = Air(5, users=3, symbols=1500, frame=240, training=48, keys={"bursts": True})
    starts = ((500.2, 9000.6), (520.9, 7000.1, 15_000.4), (2500.5, 22_000))
    sent = [
        [air.send(user, 1, start, air.rng.uniform(-9000, 9000), db=4 * user) for start in own]
        for user, own in enumerate(starts)
    ]
    result = receive(air.samples, wanted="all", **air.flags)
    assert [user["bursts_received"] for user in result.report["users"]] == [2, 3, 1]
    assert result.report["bursts_cut"] == 1
    for column, bursts in zip(result.estimates.T, (*sent[:2], sent[2][:1]), strict=True):
        assert air.ber(column, np.concatenate(bursts)) < 0.002


@pytest.mark.parametrize("detector", ["jio-rls", "multiuser"])
def test_a_pilot_on_its_own_code_trains_the_data(detector):
    air = Air(6, users=2, symbols=1300, keys={"transmitter": (7, 7)})
    air.known[:, 0] = 0
    data, _ = air.send(0, 3, 700.3, 600, 10, beside=1)
    result = receive(air.samples, detector=detector, **air.flags)
    np.testing.assert_array_equal(result.bits, np.stack([data.real < 0, data.imag < 0], axis=1).ravel())
    assert result.report["locked"] and not result.report["warnings"]


def test_users_who_share_a_clock_stay_in_one_window():
    air = Air(7, users=3, symbols=1300)
    sent = [air.send(user, 3, 400.4, 300, 10) for user in range(3)]
    result = receive(air.samples, wanted="all", bits_out="{user}.txt", **air.flags)
    assert [track["key"] for track in result.report["tracks"]] == ["all"]
    for number, user in enumerate(result.report["users"]):
        assert user["carrier_offset_hz"] == pytest.approx(300, abs=10)
        with Path(f"{number}.txt").open() as file:
            np.testing.assert_array_equal(np.array(list(file.read()), int)[:1920], bits_of(air, sent[number]))


def test_noise_is_no_signal_and_an_input_is_no_users_file():
    air = Air(8, users=2, symbols=600, long_codes=True)
    with pytest.raises(NoSignal, match="no whole training"):
        receive(air.samples, wanted="all", **air.flags)
    np.save("1.npy", air.samples)
    with pytest.raises(InputError, match="would overwrite an input"):
        receive("1.npy", wanted="all", llrs_out="{user}.npy", **air.flags)
    with pytest.raises(InputError, match="only --bits-out and --llrs-out"):
        receive("1.npy", symbols_out="x{user}.npy", **air.flags)
