from itertools import pairwise

import numpy as np
import pytest

from receiver.errors import InputError
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.signals.ieee802154.emulation import PacketEmulation
from receiver.signals.ieee802154.front_end import PacketFrontEnd
from receiver.signals.ieee802154.scenario import PacketScenario
from receiver.state import freeze, thaw
from receiver.stream import Chunk, StreamInfo
from tests.receiver.signals.ieee802154.air import heard, modulated, packet, packets, stream, with_checksum


def counts(result):
    return result.report["packets"], result.report["packets_bad"]


@pytest.mark.parametrize("rate", [2e6, 2.048e6, 2.4e6, 3e6, 4e6, 7.68e6, 25e6])
@pytest.mark.parametrize("ppm", [-80, 80])
def test_the_longest_frame_is_timed_and_decoded_at_any_rate_from_radios_that_are_both_off(rate, ppm):
    wave = modulated(packet(1, 127), rate, delay=0.4, ppm=ppm)
    result = heard(stream([(1000, wave)], len(wave) + 2000, rate, snr_db=10), rate)
    assert [found.data for found in result.packets] == [packet(1, 127)] and counts(result) == (1, 0)
    assert result.packets[0].sample == pytest.approx(1000.4, abs=0.25e-6 * rate)
    assert result.report["recent_packets"][0]["carrier_hz"] == pytest.approx(2480 * ppm, abs=1000)


@pytest.mark.parametrize("rate", [2e6, 4e6, 20e6])
@pytest.mark.parametrize("scale", [1e-6, 3e4])
def test_a_frame_that_fills_a_file_without_noise_is_one_packet(rate, scale):
    result = heard(scale * modulated(packet(2), rate), rate)
    assert counts(result) == (1, 0) and result.packets[0].data == packet(2)


def test_frames_that_follow_each_other_without_a_pause_are_all_received():
    sent = [packet(length, length) for length in (5, 5, 3, 127, 5, 20)]
    assert packets(stream([(50, np.concatenate([modulated(data) for data in sent]))], 30000)) == sent


@pytest.mark.parametrize("antennas", [2, 8, 24])
def test_antennas_add_up(antennas):
    snr_db = 2 - 10 * np.log10(antennas)
    samples = stream([(900, modulated(packet(3), ppm=30))], 7000, snr_db=snr_db, antennas=antennas)
    assert packets(samples) == [packet(3)]


def test_a_dead_antenna_and_a_copied_one_do_no_harm():
    samples = stream([(900, modulated(packet(3)))], 7000)
    assert packets(np.hstack([0 * samples, samples, samples])) == [packet(3)]


@pytest.mark.parametrize("if_hz", [3e6, -3e6])
def test_real_samples(if_hz):
    samples = stream([(900, modulated(packet(4), 12e6, carrier_hz=if_hz))], 16000, 12e6).real
    assert packets(samples, 12e6, if_hz=if_hz) == [packet(4)]


def test_every_channel_is_numbered_and_decoded_beside_a_louder_one(tmp_path):
    levels = {14: 1, 15: 20, 16: 1, 17: 1}
    bursts = [
        (900, level * modulated(packet(channel), 20e6, carrier_hz=(channel - 15.5) * 5e6, ppm=channel))
        for channel, level in levels.items()
    ]
    writer = SigmfWriter(tmp_path / "wide", StreamInfo(20e6, 1, centre_hz=2427.5e6))
    writer.write(Chunk(0, stream(bursts, 26000, 20e6)))
    writer.close()
    result = heard(tmp_path / "wide.sigmf-meta", None)
    found = {frame["channel"]: frame["data"] for frame in result.report["recent_packets"]}
    assert found == {channel: packet(channel)[:16].hex() for channel in levels} and counts(result) == (4, 0)


def test_a_channel_that_wakes_while_others_are_busy_is_heard():
    carriers = [-7.5e6, -2.5e6] * 3 + [7.5e6, 2.5e6]
    bursts = [
        (40000 * n, modulated(packet(n), 20e6, carrier_hz=hz, ppm=40 * (-1) ** n))
        for n, hz in enumerate(carriers)
    ]
    assert packets(stream(bursts, 320000, 20e6), 20e6) == [packet(n) for n in range(8)]


@pytest.mark.parametrize("next_db", [0, -15])
@pytest.mark.parametrize(
    "broken",
    [modulated(packet(5), length=100), modulated(packet(5), length=1), modulated(packet(5, 127))[:3000]],
    ids=["too long", "too short", "broken off"],
)
def test_a_bad_frame_never_costs_the_next(broken, next_db):
    following = modulated(packet(6)) * 10 ** (next_db / 20)
    result = heard(stream([(100, broken), (100 + len(broken) + 256, following)], 25000))
    assert counts(result) == (1, 1) and result.packets[0].data == packet(6)


def test_a_frame_cut_by_the_end_is_bad():
    result = heard(stream([(100, modulated(bytes(40)))], 3000))
    assert counts(result) == (0, 1) and result.report["recent_packets"][0]["fault"] == "cut short"


def test_a_gap_cuts_one_frame_and_is_counted():
    samples = stream([(100, modulated(packet(7, 127)))], 3000)
    front_end = PacketFrontEnd(StreamInfo(4e6, 1))
    bursts = front_end.push(0, samples) + front_end.push(10**12, stream([(20, modulated(packet(8)))], 5000))
    cut, whole = bursts + front_end.finish()
    assert len(cut.vectors) == 45 * 32 and (whole.first, len(whole.vectors)) == (45 * 32, 72 * 32)
    assert whole.sample == pytest.approx(10**12 + 20, abs=0.5)
    assert front_end.status()["samples_lost"] == 10**12 - 3000


def test_a_frame_spelt_by_the_bytes_of_another_was_never_sent():
    outer = with_checksum(b"outer" + bytes([0, 0, 0, 0, 0xA7, 10]) + packet(9, 10) + b"rest")
    result = heard(stream([(100, modulated(outer))], 6000))
    assert counts(result) == (1, 0) and result.packets[0].data == outer


def test_samples_that_are_not_numbers_cost_only_themselves():
    samples = stream([(1000, modulated(packet(10)))], 7000)
    samples[[500, 1100, 3000], 0] = np.nan, np.inf, 1e30
    result = heard(samples)
    assert [found.data for found in result.packets] == [packet(10)] and result.report["bad_samples"] == 3


@pytest.mark.parametrize("samples", [np.zeros(30000, np.complex64), stream([], 30000), stream([], 7)])
def test_a_quiet_stream_ends_with_a_warning(samples):
    result = heard(samples)
    assert counts(result) == (0, 0) and "no IEEE 802.15.4 frame" in " ".join(result.report["warnings"])


@pytest.mark.parametrize(
    ("info", "message"),
    [
        (StreamInfo(1.9e6, 1), "sample rate, 1.9 MS/s, is too low for ieee802154, which takes 2 to"),
        (StreamInfo(3e6, 1, real=True), "too low .* 4 to 250 MS/s of real samples"),
        (StreamInfo(1e9, 1), "too high"),
        (StreamInfo(4e6, 33), "number of antennas"),
    ],
)
def test_a_stream_that_cannot_hold_the_signal_is_refused(info, message):
    with pytest.raises(InputError, match=message):
        PacketFrontEnd(info)


def test_bursts_do_not_depend_on_chunks_or_checkpoints_and_the_state_stays_small():
    scenario = PacketScenario(antennas=2, channels=2, sample_rate=9e6, ble_db=10, other_db=3, longest=60)
    emulation = PacketEmulation(scenario, 4)
    samples = emulation.emit(80000)[0]
    whole = PacketFrontEnd(emulation.info)
    expected = whole.push(0, samples) + whole.finish()

    front_end, bursts, sizes = PacketFrontEnd(emulation.info), [], []
    cuts = [0, 1, 2, *np.sort(np.random.default_rng(0).integers(3, len(samples), 40)).tolist(), len(samples)]
    for first, end in pairwise(cuts):
        bursts += front_end.push(first, samples[first:end])
        tree, arrays = freeze(front_end)
        front_end = thaw(tree, arrays)
        sizes.append(sum(array.nbytes for array in arrays))
    bursts += front_end.finish()
    assert len(bursts) == len(expected) > 30 and max(sizes) < 0.01 * 9e6 * 16
    for ours, theirs in zip(bursts, expected, strict=True):
        assert (ours.first, ours.sample, ours.burst) == (theirs.first, theirs.sample, theirs.burst)
        np.testing.assert_array_equal(ours.vectors, theirs.vectors)
    assert [burst.sample for burst in bursts] == sorted(burst.sample for burst in bursts)


def test_the_eighth_bit_of_the_length_is_no_part_of_it():
    assert packets(stream([(100, modulated(packet(1), length=128 + 30))], 6000)) == [packet(1)]


def spaced(count, rate, carrier_hz, snr_db):
    random, step = np.random.default_rng(count), round(1.5e-3 * rate)
    waves = [
        modulated(packet(n), rate, random.random(), random.uniform(-20, 20), carrier_hz) for n in range(count)
    ]
    return stream([(200 + n * step, wave) for n, wave in enumerate(waves)], count * step, rate, snr_db)


@pytest.mark.parametrize(("rate", "carrier_hz"), [(8e6, 1e6), (10e6, 2.5e6), (20e6, 5e6), (20e6, -7.5e6)])
@pytest.mark.parametrize("drive", [0.8, 2, 6])
def test_a_frame_that_clips_is_written_once_with_a_warning(rate, carrier_hz, drive):
    parts = np.clip((127 * drive * spaced(12, rate, carrier_hz, 40).view("f4")).round(), -128, 127)
    result = heard(parts.view("c8"), rate)
    assert [found.data for found in result.packets] == [packet(n) for n in range(12)]
    good = [frame for frame in result.report["recent_packets"] if not frame["fault"]]
    assert all(abs(frame["carrier_hz"] - carrier_hz) < 60e3 for frame in good)
    assert ["clipped" in text for text in result.report["warnings"]] == [True] * (drive > 1)


def test_a_mixers_image_is_no_second_frame_and_no_swap():
    samples = spaced(6, 10e6, 2.5e6, 50)
    result = heard(samples + 0.05 * samples.conj(), 10e6)
    assert counts(result) == (6, 0) and not result.report["iq_swapped"]


def test_equal_frames_at_once_on_two_channels_are_two():
    bursts = [(900, modulated(packet(1), 10e6, carrier_hz=hz)) for hz in (-2.5e6, 2.5e6)]
    assert packets(stream(bursts, 14000, 10e6), 10e6) == [packet(1)] * 2


@pytest.mark.parametrize(("rate", "carrier_hz", "snr_db"), [(2e6, 0, 5), (4e6, 30e3, 0), (10e6, 2.5e6, 40)])
def test_swapped_i_and_q_are_turned_back(rate, carrier_hz, snr_db):
    samples = spaced(12, rate, carrier_hz, snr_db)
    straight, swapped = (
        heard(each, rate, centre_hz=2425e6 - carrier_hz) for each in (samples, 1j * samples.conj())
    )
    assert [found.data for found in swapped.packets] == [packet(n) for n in range(12)]
    assert (straight.report["iq_swapped"], straight.report["warnings"]) == (False, [])
    assert swapped.report["iq_swapped"] and "I and Q are swapped" in swapped.report["warnings"][0]
    for ours, theirs in zip(swapped.report["recent_packets"], straight.report["recent_packets"], strict=True):
        assert ours["channel"] == 15 and ours["carrier_hz"] == pytest.approx(theirs["carrier_hz"], abs=2000)


def test_a_stream_that_turns_over_is_followed():
    samples = spaced(10, 4e6, 0, 20)
    result = heard(np.concatenate([samples, *[samples.conj()] * 20]))
    assert result.report["iq_swapped"] and all(
        abs(f["carrier_hz"]) < 60e3 for f in result.report["recent_packets"][-15:]
    )


@pytest.mark.parametrize("centre_hz", [2422e6, 2425e6])
def test_the_channel_of_a_stream_with_an_if(centre_hz):
    samples = stream([(900, modulated(packet(4), 12e6, carrier_hz=3e6))], 16000, 12e6).real
    assert heard(samples, 12e6, if_hz=3e6, centre_hz=centre_hz).report["recent_packets"][0]["channel"] == 15
