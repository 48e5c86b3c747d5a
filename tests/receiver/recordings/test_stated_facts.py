"""Rates, frequencies and times that stand beside a file or in its name, and names that are not UTF-8."""

import json
import os
import struct
import tarfile
from contextlib import closing
from dataclasses import replace

import numpy as np
import pytest
import scipy.io

from receiver.errors import InputError
from receiver.recordings.formats.names import facts_in_name
from receiver.recordings.opening import files_of_recording
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.recordings.time_stamps import stated_time
from receiver.stream import Chunk, StreamInfo
from tests.receiver.recordings.samples import (
    interleaved,
    opened,
    play,
    quantised,
    riff_chunk,
    wav_bytes,
    write_sigmf,
)

SAMPLES = quantised(20, 1)
L1, NOON = 1575.42e6, 1_704_110_400


@pytest.mark.parametrize(
    ("name", "facts"),
    [
        ("x-f1.575420e+09-s2.048000e+06-t20240101120000.cfile", ("cf32", 2.048e6, L1)),
        ("2024-01-01_12-00-00_2048000SPS_1575420000Hz.s16", ("ci16", 2.048e6, L1)),
        ("USRP-20240101_120000-1_575GHz-2_048MSps-2MHz.complex32s", ("ci16", 2.048e6, L1)),
        ("HackRF-433_92MHz-2MSps-2MHz.complex16s", ("ci8", 2e6, 433.92e6)),
        ("gps_fs2.048M.s8", ("ri8", 2.048e6, None)),
        ("gps_2p048Msps.cs8", ("ci8", 2.048e6, None)),
        ("gps_samp_rate=4e6.cs4", ("ci4", 4e6, None)),
        ("gps_fs2_4M.cs8", ("ci8", None, None)),
    ],
)
def test_names(name, facts):
    assert facts_in_name(name, carrier_hz=L1) == facts


@pytest.mark.parametrize(
    ("name", "text"),
    [
        ("x.TXT", "center_frequency=1575420000\r\nsample_rate=2048000\r\n"),
        ("x.txt", "Notes\nSample rate: 2.048 MS/s\n# sample rate: 1 MHz\nCentre frequency (MHz): 1575.42\n"),
        ("x.c16.json", '{"samp_rate":2048000,"center_freq":1575420000,"gain":40}'),
        ("x.yaml", "radio:\n  fs_mhz: 2.048\n  fc: 1.57542e9\n"),
        ("x.xml", "<A><SampleRate>2048000</SampleRate><CenterFrequency>1575420000.0</CenterFrequency></A>"),
        ("x.c16.tag", "FMT  = CS16\nF_S  = 2.048\nF_LO = 1575.42\n"),
    ],
)
def test_a_rate_beside_the_file(tmp_path, name, text):
    interleaved(SAMPLES, "<i2").tofile(tmp_path / "x.c16")
    (tmp_path / name).write_text(text)
    source, samples, _ = play(tmp_path / "x.c16")
    np.testing.assert_array_equal(samples, SAMPLES / 2**15)
    assert (source.info.sample_rate, source.info.centre_hz) == (2.048e6, L1)
    assert source.status()["sample_rate_from"].endswith(name)
    assert str(tmp_path / name) in files_of_recording([str(tmp_path / "x.c16")], SourceOptions())
    assert play(tmp_path / "x.c16", sample_rate=5)[0].status() == {"sample_rate_from": "--sample-rate"}


def test_doubtful_rates(tmp_path):
    for name in ("x.cs8", "x_1Msps.cs8"):
        (tmp_path / name).write_bytes(bytes(8))
    (tmp_path / "x.txt").write_text("fs = 2.048\n")
    with pytest.raises(MissingFact):
        opened(tmp_path / "x.cs8")
    (tmp_path / "x.txt").write_text("fs = 2e6\nsample_rate = 4e6\n")
    with pytest.raises(InputError, match="two sample rates, fs = 2000000 and sample_rate = 4000000"):
        opened(tmp_path / "x.cs8")
    (tmp_path / "x_1Msps.txt").write_text("fs = 2e6\n")
    assert "says 2000000, which is used" in play(tmp_path / "x_1Msps.cs8")[0].warnings[0]


def test_the_last_report_is_not_taken_for_an_input(tmp_path):
    for name, options in (("x", SourceOptions(sample_rate=1)), ("x_1Msps", SourceOptions())):
        (tmp_path / f"{name}.cs8").write_bytes(bytes(8))
        (tmp_path / f"{name}.json").write_text('{"format_version": 1, "version": "1", "error": null}')
        assert set(files_of_recording([str(tmp_path / f"{name}.cs8")], options)) == {
            str(tmp_path / f"{name}.cs8")
        }


def test_pocket_sdr_with_eight_antennas_of_three_bits(tmp_path):
    nibbles = np.random.default_rng(0).integers(0, 16, (50, 8))
    (nibbles[:, 0::2] | nibbles[:, 1::2] << 4).astype("u1").tofile(tmp_path / "x.bin")
    lists = {"F_LO": "1573.42", "IQ": "1", "BITS": "3"}
    tag = "".join(f"{key} = {','.join([value] * 8)}\n" for key, value in lists.items())
    (tmp_path / "x.bin.tag").write_text(f"FMT = RAW32\nF_S = 8\nTIME = 2016/06/01 00:00:17.000\n{tag}")
    source, samples, _ = play(tmp_path / "x.bin")
    magnitudes = 2 * (nibbles & 1) + (nibbles >> 3)
    assert (8 * samples == np.where(nibbles & 2, -1, 1) * (2 * magnitudes + 1)).all()
    assert source.info.real and source.info.start_time == 1_464_739_200


def test_pocket_sdr_inverts_q_and_packs_its_channels(tmp_path):
    path, tag = tmp_path / "x.bin", tmp_path / "x.bin.tag"
    path.write_bytes(bytes([0b0111_0001, 0b1000_0010]))
    tag.write_text("TIME = 2024/01/01 12:00:00.000\nFMT = INT8X2\nF_S = 4\nF_LO = 1575.42\nIQ = 2\n")
    source, samples, _ = play(path)
    assert ((128 * samples).tolist(), source.info.start_time) == ([[113 + 126j]], NOON - 18)
    tag.write_text("FMT = RAW16\nF_S = 4\nF_LO = 1575.42,1176.45,1575.42,1226.6\nIQ = 2,2,2,1\n")
    assert (4 * play(path, carrier_hz=L1)[1]).tolist() == [[3 - 1j, -1 - 1j]]
    assert (4 * play(f"{path}:CH2")[1]).tolist() == [[-3 - 3j]]
    assert (4 * play(tag, carrier_hz=1227.6e6)[1]).tolist() == [[1]]
    for text, complaint in [
        ("FMT = INT8\nIQ = 2", "IQ = 2 contradicts"),
        ("FMT = RAW8\nF_LO = 1", "F_LO = 1 must"),
    ]:
        tag.write_text(text)
        with pytest.raises(InputError, match=complaint):
            opened(path)


@pytest.mark.parametrize(
    "text", ["2024-01-01T12:00:00Z", "2024-01-01 13:30:00+01:30", "2024-01-01T12:00Z", "20240101T120000Z"]
)
def test_times(text):
    assert stated_time(text) == NOON


def test_times_in_wav_files_and_names(tmp_path):
    auxi = riff_chunk(b"auxi", struct.pack("<8H", 2024, 1, 1, 1, 12, 0, 0, 500).ljust(40, b"\0"))
    (tmp_path / "x.wav").write_bytes(wav_bytes(auxi, riff_chunk(b"data", bytes(8))))
    (gqrx := tmp_path / "gqrx_20240101_120000_100000000_1000_fc.raw").write_bytes(bytes(80))
    assert play(tmp_path / "x.wav")[0].info.start_time == NOON + 0.5
    assert play(gqrx, start=0.005)[0].info.start_time == NOON + 0.005


def test_our_own_recording_keeps_its_time_and_link_in_a_tar(tmp_path):
    info = StreamInfo(1000, 1, named_link="gps-l1ca", start_time=NOON + 0.25)
    with closing(SigmfWriter(tmp_path / "x", info)) as writer:
        writer.write(Chunk(500, SAMPLES))
        writer.write(Chunk(9000, SAMPLES))
    captures = json.loads(writer.meta_path.read_text())["captures"]
    assert captures[0]["core:datetime"] == "2024-01-01T12:00:00.750000Z"
    with tarfile.open(tmp_path / "all.sigmf", "w") as archive:
        for path in (writer.meta_path, writer.data_path):
            archive.add(path, path.name)
    source, _, indices = play(tmp_path / "all.sigmf")
    assert vars(source.info) == vars(replace(info, samples=9020)) and indices[20] == 9000


def test_names_that_are_not_utf8(tmp_path):
    name = os.fsdecode(b"caf\xe9")
    write_sigmf(tmp_path / name, SAMPLES.astype("<c8").tobytes() + b"\0")
    (tmp_path / f"{name}.sigmf-collection").write_text('{"core:streams": [{"name": "caf\\u00e9"}]}')
    scipy.io.savemat(tmp_path / f"{name}.mat", {"x": SAMPLES, "fs": 1})
    SAMPLES.astype("<c8").tofile(tmp_path / f"{name}.cf32")
    (tmp_path / f"{name}.txt").write_text("fs = 1 MHz")
    for suffix in (".sigmf-meta", ".sigmf-collection", ".mat", ".cf32"):
        source, samples, _ = play(tmp_path / (name + suffix))
        np.testing.assert_array_equal(samples, SAMPLES)
        assert (
            repr(source.status()).isprintable()
            and "".join([*source.warnings, *source.status().values()]).isprintable()
        )
