"""The files of spectrum analysers, and Universal Radio Hacker's archive."""

import io
import tarfile

import h5py
import numpy as np
import pytest

from receiver.errors import InputError
from tests.receiver.recordings.samples import RATE, assert_same_but_for_gain, interleaved, play, quantised

SAMPLES = quantised(300, 2)
NOON = 1_704_110_400


def archive(path, members, mode="w"):
    with tarfile.open(path, mode) as tar:
        for name, body in members.items():
            entry = tarfile.TarInfo(name)
            entry.size = len(body)
            tar.addfile(entry, io.BytesIO(body))
    return path


def document(root, **values):
    rows = "".join(f"<{key}>{value}</{key}>" for key, value in values.items())
    return f'<?xml version="1.0"?>\n<?xml-stylesheet href="x.xslt"?>\n<{root} v="1">{rows}</{root}>'.encode()


def iq_tar_files(values, form="complex", **changes):
    data = f"File.{form}.2ch.{values.dtype.name}"
    tuning = '<RohdeSchwarz><Data><CenterFrequency unit="Hz">1.5e9</CenterFrequency></Data></RohdeSchwarz>'
    stated = {"DateTime": "2024-01-01T12:00:00", "Samples": 300, "Clock": RATE, "Format": form}
    stated |= {"DataType": values.dtype.name, "NumberOfChannels": 2, "DataFilename": data, "UserData": tuning}
    return {data: values.tobytes(), "x.xml": document("RS_IQ_TAR_FileFormat", **stated | changes)}


@pytest.mark.parametrize("dtype", ["i1", "<i2", "<i4", "<f4", "<f8"])
def test_iq_tar(tmp_path, dtype):
    source, samples, _ = play(archive(tmp_path / "x.iq.tar", iq_tar_files(interleaved(SAMPLES, dtype))))
    assert_same_but_for_gain(samples, SAMPLES)
    info = source.info
    assert (info.sample_rate, info.centre_hz, info.start_time, source.warnings) == (RATE, 1.5e9, None, [])


def test_iq_tar_of_polar_and_of_real_values(tmp_path):
    polar = np.stack([np.abs(SAMPLES), np.angle(SAMPLES)], axis=-1)
    samples = play(archive(tmp_path / "p.iq.tar", iq_tar_files(polar, "polar")))[1]
    np.testing.assert_allclose(samples, SAMPLES, atol=1e-4)
    source, samples, _ = play(archive(tmp_path / "r.iq.tar", iq_tar_files(SAMPLES.real, "real")))
    assert source.info.real and (samples == SAMPLES.real).all()


def test_iq_tar_unpacked_opens_by_either_file(tmp_path):
    files = iq_tar_files(interleaved(SAMPLES, "<f4"), Samples=400)
    for name, body in files.items():
        (tmp_path / name).write_bytes(body)
    for name in files:
        source, samples, _ = play(tmp_path / name)
        assert (samples == SAMPLES).all() and "cut short" in source.warnings[0]


@pytest.mark.parametrize(
    ("changes", "said"),
    [
        ({"DataType": "int12"}, "--format"),
        ({"DataFilename": "../other"}, "no other beside it"),
        ({"NumberOfChannels": "two"}, "NumberOfChannels"),
        ({"NumberOfChannels": 999}, "between 1 and 256"),
        ({"Clock": ""}, "--sample-rate"),
    ],
)
def test_iq_tar_faults(tmp_path, changes, said):
    with pytest.raises(InputError, match=said):
        play(archive(tmp_path / "x.iq.tar", iq_tar_files(interleaved(SAMPLES, "<f4"), **changes)))


@pytest.mark.parametrize("given", ["renamed.xml", "renamed.iq", "renamed.*"])
def test_signal_hound(tmp_path, given):
    interleaved(SAMPLES[:, :1], "<i2").tofile(tmp_path / "renamed.iq")
    stated = {"DataType": "Complex Short", "CenterFrequency": "915000000.000", "SampleRate": RATE}
    stated |= {"IQFileName": r"C:\Users\x\IQREC.iq", "EpochNanos": NOON * 10**9 + 250_000_000}
    (tmp_path / "renamed.xml").write_bytes(document("SignalHoundIQFile", **stated))
    source, samples, _ = play(tmp_path / given)
    assert (samples * 32768 == SAMPLES[:, :1]).all()
    info = source.info
    assert (info.sample_rate, info.centre_hz, info.start_time) == (RATE, 915e6, NOON + 0.25)


@pytest.mark.parametrize("dtype", ["<i2", "<f4"])
def test_sm2117(tmp_path, dtype):
    pair = [("Real", dtype), ("Imag", dtype)]
    rows = np.zeros(300, [("Channel_X", pair), ("Channel_Y", pair), ("BitField", "<u2")])
    for column, samples in zip(("Channel_X", "Channel_Y"), SAMPLES.T, strict=True):
        rows[column]["Real"], rows[column]["Imag"] = samples.real, samples.imag
    with h5py.File(path := tmp_path / "x.h5", "w") as file:
        for place, part in enumerate(np.split(rows, 2)):
            file[f"site/Dataset_{place}"] = part
            file[f"site/Dataset_{place}"].attrs.update(
                {"Sampling frequency (Hz)": [float(RATE)], "RF carrier frequency (Hz)": 1e8}
                | {"Timestamp coarse (s)": NOON, "Timestamp fine (ns)": place * 600_000}
            )
    with pytest.raises(InputError, match=r"x\.h5:site/Dataset_0, or give --in-turn"):
        play(path)
    assert (play(f"{path}:Dataset_1")[1] * (32768 if "i" in dtype else 1) == SAMPLES[150:]).all()
    source, samples, indices = play(path, in_turn=True)
    assert_same_but_for_gain(samples, SAMPLES)
    info = source.info
    assert (info.sample_rate, info.centre_hz, info.start_time, indices[-1]) == (RATE, 1e8, NOON, 299)


def test_coco(tmp_path):
    one, name = SAMPLES[:, :1], tmp_path / "HackRF-433_92MHz-2MSps-2MHz.coco"
    source, samples, _ = play(archive(name, {"tmp/tmpx1": one.astype("<c8").tobytes()}, "w:bz2"))
    assert (samples == one).all() and (source.info.sample_rate, source.info.centre_hz) == (2e6, 433.92e6)
    archive(name, {"tmp/tmpx1": interleaved(one, "i1").tobytes()}, "w:bz2")
    assert (play(name, format="ci8")[1] * 128 == one).all()
