"""Several files are antennas, or follow one another in time."""

import json
import struct
from contextlib import closing
from datetime import datetime

import h5py
import numpy as np
import pytest

from apps import info as info_command
from receiver import receive
from receiver.errors import InputError
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.recordings.time_stamps import format_time
from receiver.stream import Chunk, StreamInfo
from tests.receiver.recordings.samples import (
    RATE,
    interleaved,
    opened,
    play,
    quantised,
    riff_chunk,
    wav_bytes,
    write_sigmf,
)

NOON = 1_704_110_400
SAMPLES = quantised(3000, 1)
PARTS = np.split(SAMPLES, 3)
PART_SECONDS = 1000 / RATE


def sigmf(base, samples, seconds=None, **capture):
    capture = {f"core:{key}": value for key, value in capture.items()} | {"core:sample_start": 0}
    if seconds is not None:
        capture["core:datetime"] = format_time(NOON + seconds)
    return write_sigmf(base, samples.astype("<c8"), captures=[capture])


def test_start_times_put_files_in_turn_and_in_order(tmp_path):
    for name, place in zip("cab", range(3), strict=True):
        sigmf(tmp_path / name, PARTS[place], place * PART_SECONDS)
    source, samples, indices = play(tmp_path / "*")
    assert (samples == SAMPLES).all() and (indices == np.arange(3000)).all()
    assert source.info.start_time == NOON and not source.warnings


def test_a_missing_file_is_a_gap_of_its_length(tmp_path):
    paths = [
        sigmf(tmp_path / f"x{k}", part, t * PART_SECONDS)
        for k, t, part in zip("012", (0, 1, 3), PARTS, strict=True)
    ]
    source, samples, indices = play(*paths)
    assert (samples == SAMPLES).all() and indices[1999:2001].tolist() == [1999, 3000]
    assert "x2.sigmf-meta starts 0.004 s after" in source.warnings[0]


@pytest.mark.parametrize(("millis", "lost"), [((0, 1013, 1996), 0), ((0, 1000, 3000), RATE)])
def test_wav_files_stamped_by_the_computers_clock(tmp_path, millis, lost):
    for place, time in enumerate(millis):
        auxi = struct.pack("<8H", 2024, 1, 1, 1, 12, 0, *divmod(time, 1000)).ljust(164, b"\0")
        data = riff_chunk(b"data", bytes(4 * RATE))
        (tmp_path / f"take{place}.wav").write_bytes(wav_bytes(riff_chunk(b"auxi", auxi), data))
    with opened(tmp_path / "*.wav") as source:
        assert (source.info.channels, source.info.samples) == (1, 3 * RATE + lost)


@pytest.mark.parametrize("name", ["x_20240101_12000{}.cf32", "baseband_12-00-0{}_01-01-2024.cf32"])
def test_local_times_in_names_are_cut_to_the_second(tmp_path, name):
    for second, part in zip((0, 2, 5), PARTS, strict=True):
        part.astype("<c8").tofile(tmp_path / name.format(second))
    source, samples, indices = play(tmp_path / "*", sample_rate=1000 / 2.7)
    assert (samples == SAMPLES).all() and indices[-1] == 2999 and source.info.start_time is None


def test_counts_that_follow_on(tmp_path):
    paths = [sigmf(tmp_path / f"x{k}", part, global_index=70 + 1000 * k) for k, part in enumerate(PARTS)]
    assert (play(*paths)[1] == SAMPLES).all()


def test_the_flag_plays_bare_files_in_the_order_given(tmp_path):
    two = quantised(900, 2)
    paths = [tmp_path / f"{name}.cf32" for name in "zya"]
    for path, part in zip(paths, np.split(two, [400, 800]), strict=True):
        part.astype("<c8").tofile(path)
    source, samples, _ = play(*paths, sample_rate=RATE, channels=2, in_turn=True)
    assert (samples == two).all() and not source.warnings
    assert "--in-turn" in play(*paths, sample_rate=RATE)[0].warnings[-1]
    with pytest.raises(InputError, match="--in-turn"):
        play(*paths, sample_rate=RATE, channels=2)


@pytest.mark.parametrize("skew", [0, 1e-4])
def test_antennas_that_are_each_cut_into_files(tmp_path, skew):
    two = quantised(3000, 2)
    for place, part in enumerate(np.split(two, 3)):
        for antenna in range(2):
            sigmf(tmp_path / f"ant{antenna}_{place}", part[:, antenna], place * PART_SECONDS + antenna * skew)
    assert (play(tmp_path / "*")[1] == two).all()


def test_antennas_whose_stamps_differ_stay_antennas_with_a_warning(tmp_path):
    named = [sigmf(tmp_path / f"rx{k}", part, k) for k, part in enumerate(PARTS)]
    unnamed = [
        sigmf(tmp_path / name, part, k) for k, (name, part) in enumerate(zip("abc", PARTS, strict=True))
    ]
    for source, samples, _ in (play(*named), play(*unnamed, channels=3)):
        assert (samples == np.hstack(PARTS)).all() and "2 s apart" in source.warnings[0]


def test_a_retune_is_a_gap_and_unlike_files_are_refused(tmp_path):
    paths = [sigmf(tmp_path / f"x{k}", PARTS[k], k * PART_SECONDS, frequency=1e8 + k) for k in range(2)]
    source, _, indices = play(*paths)
    assert indices[1000] == 1001 and "retune" in source.warnings[0] and source.centre_at(1001) == 1e8 + 1
    assert play(*paths, centre_hz=2e8)[0].centre_at(1001) == 2e8 + 1
    other = write_sigmf(tmp_path / "y", bytes(32), {"core:num_channels": 2})
    with pytest.raises(InputError, match="cannot play in turn"):
        play(paths[0], other, in_turn=True)


def test_more_files_than_a_process_may_hold_open(tmp_path):
    psutil = pytest.importorskip("psutil")
    for place, part in enumerate(np.split(SAMPLES, 300)):
        part.astype("<c8").tofile(tmp_path / f"part{place}.cf32")
    before = len(psutil.Process().open_files())
    with opened(tmp_path / "part*", sample_rate=RATE, in_turn=True) as source:
        assert (source.read(2995).samples == SAMPLES[:2995]).all()
        assert len(psutil.Process().open_files()) <= before + 1


@pytest.mark.parametrize("sidecar", ["{}.cf32.tag", "{}.txt", "{}.json"])
def test_sidecars_are_not_antennas(tmp_path, sidecar):
    for place, part in enumerate(PARTS):
        part.astype("<c8").tofile(tmp_path / f"ch{place}.cf32")
        (tmp_path / sidecar.format(f"ch{place}")).write_text(
            "F_S = 0.25\n" if "tag" in sidecar else "fs = 250000\n"
        )
    for given in ([tmp_path / "ch*"], sorted(tmp_path.iterdir())):
        assert (play(*given)[1] == np.hstack(PARTS)).all()


def digital_rf(folder, blocks, continuous):
    """Files of 1000 samples, as the format's own writer lays them out. `blocks` maps offsets to samples."""
    kind, first = np.dtype([("r", "<i2"), ("i", "<i2")]), NOON * RATE
    rows = np.full((6000, 2), -32768, "<i2")
    for offset, samples in blocks.items():
        rows[offset : offset + len(samples)] = interleaved(samples, "<i2")
    (folder / "2024-01-01T12-00-00").mkdir(parents=True)
    h5py.File(folder / "drf_properties.h5", "w").close()
    for start in range(0, 6000, 1000):
        written = np.flatnonzero(rows[start : start + 1000, 0] > -32768)
        if not len(written):
            continue
        kept = np.arange(1000) if continuous else written
        opens = np.flatnonzero(np.diff(kept, prepend=-2) > 1)
        with h5py.File(folder / f"2024-01-01T12-00-00/rf@{NOON}.{start // 250:03}.h5", "w") as file:
            file["rf_data"] = rows[start + kept].view(kind)
            file["rf_data_index"] = np.stack([first + start + kept[opens], opens], axis=1).astype("u8")
            file["rf_data"].attrs.update(
                sample_rate_numerator=RATE, sample_rate_denominator=1, is_continuous=int(continuous)
            )
    (folder / "metadata/2024-01-01T12-00-00").mkdir(parents=True)
    with h5py.File(folder / f"metadata/2024-01-01T12-00-00/metadata@{NOON}.h5", "w") as file:
        file[f"{first}/center_frequencies"] = [433e6]


@pytest.mark.parametrize("continuous", [True, False])
@pytest.mark.parametrize("given", ["", "ch0", "ch0/drf_properties.h5", "ch0/2*/*.h5"])
def test_digital_rf(tmp_path, continuous, given):
    digital_rf(
        tmp_path / "ch0", {250: SAMPLES[:2000], 2400: SAMPLES[2000:2100], 4100: SAMPLES[2100:]}, continuous
    )
    source, samples, indices = play(tmp_path / given)
    assert (samples * 32768 == SAMPLES).all()
    assert (indices + 250 == np.r_[250:2250, 2400:2500, 4100:5000]).all()
    info = source.info
    assert (info.sample_rate, info.centre_hz, info.start_time) == (RATE, 433e6, NOON + 250 / RATE)


def test_digital_rf_channels_are_aligned_and_fill_is_no_signal(tmp_path):
    digital_rf(tmp_path / "a", {0: SAMPLES[:1200], 1300: SAMPLES[1300:]}, True)
    digital_rf(tmp_path / "b", {500: SAMPLES[500:]}, True)
    _, samples, _ = play(tmp_path, most=7)
    expected = np.hstack([SAMPLES, SAMPLES])
    expected[1200:1300, 0] = np.nan
    np.testing.assert_array_equal(np.nan_to_num(samples) * 32768, np.nan_to_num(expected[500:]))
    assert play(f"{tmp_path}:b")[0].info.channels == 1


def test_no_output_replaces_a_file_of_a_digital_rf_channel(tmp_path):
    digital_rf(tmp_path / "a", {0: SAMPLES}, True)
    with pytest.raises(InputError, match="would overwrite an input"):
        receive(tmp_path / "a", link="none", report=sorted(tmp_path.rglob("rf@*"))[1])


@pytest.mark.parametrize(
    "time",
    ["2024-01-01T12:00:00Z", "2024-01-01 13:00+01:00", "20240101T120000", NOON, datetime(2024, 1, 1, 12)],
)
def test_flags_state_the_frequency_and_the_time(tmp_path, time):
    path = sigmf(tmp_path / "x", SAMPLES, 99, frequency=1e8)
    with opened(path, centre_hz="2425M", start_time=time, start=0.002) as source:
        assert (source.info.centre_hz, source.info.start_time) == (2425e6, NOON + 0.002)


def test_info_takes_the_flags_and_names_them(tmp_path, capsys):
    SAMPLES.astype("<c8").tofile(path := str(tmp_path / "x.cf32"))
    info_command.main([path])
    assert {"(--centre-hz", "(--start-time"} <= set(capsys.readouterr().out.split())
    info_command.main([path, path, "--in-turn", "--centre-hz", "1G", "--start-time", "2024-01-01", "--json"])
    told = json.loads(capsys.readouterr().out)
    assert (told["samples"], told["centre_hz"], told["start_time"][:13]) == (6000, 1e9, "2024-01-01T00")
    with pytest.raises(InputError, match="2024-01-01T12:00:00Z"):
        opened(path, start_time="yesterday")


def test_sigmf_frequency_is_that_of_0_hz(tmp_path):
    def rewritten(name, info):
        with closing(SigmfWriter(tmp_path / name, info)) as writer:
            writer.write(Chunk(0, SAMPLES))
        again = play(writer.meta_path)[0].info
        assert (again.centre_hz, again.if_hz, again.tuned_hz) == (info.centre_hz, info.if_hz, info.tuned_hz)
        return json.loads(writer.meta_path.read_text())["captures"][0]["core:frequency"]

    assert rewritten("carrier", StreamInfo(RATE, 1, if_hz=5e4, centre_hz=1e8)) == 1e8 - 5e4
    foreign = sigmf(tmp_path / "foreign", SAMPLES, frequency=1e8)
    assert rewritten("tuning", play(foreign, if_hz=5e4)[0].info) == 1e8
    earlier = {"core:extensions": [{"name": "stap", "version": "1.0.0", "optional": True}], "stap:if_hz": 5e4}
    old = write_sigmf(tmp_path / "old", bytes(80), earlier, [{"core:frequency": 1e8}])
    info = play(old)[0].info
    assert (info.centre_hz, info.if_hz) == (1e8, 5e4) and rewritten("renewed", info) == 1e8 - 5e4
