"""The same quantised samples come back from every format, whoever wrote the file."""

import wave

import h5py
import numpy as np
import pytest
import scipy.io
import scipy.io.wavfile
import sigmf

from tests.receiver.recordings.samples import (
    RATE,
    assert_same_but_for_gain,
    heimdall_frame,
    interleaved,
    play,
    quantised,
    write_sigmf,
)

SAMPLES = quantised()
PAIRS = interleaved(SAMPLES, np.int16)
REAL = SAMPLES.real @ [[1, 0, 1], [0, 1, 1]]


def write_hdf5(path, array, **options):
    with h5py.File(path, "w") as file:
        file.create_dataset("capture/iq", data=array, **options).attrs["sample_rate"] = RATE


def write_matlab_73(path, array):
    stored = np.rec.fromarrays([array.T.real, array.T.imag], names="real,imag")
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("rx", data=stored, compression="gzip").attrs["MATLAB_class"] = np.bytes_("double")
        file.create_dataset("note", data=np.ones((900, 1), "u2")).attrs["MATLAB_class"] = np.bytes_("char")
        file["Fs"] = [[float(RATE)]]


def write_wave(path, width):
    wide = (PAIRS.astype("<i4") << 24).view(np.uint8).reshape(-1, 4)
    with wave.open(str(path), "wb") as file:
        file.setparams((4, width, RATE, 0, "NONE", ""))
        file.writeframes(wide[:, 4 - width :].tobytes())


GIVEN = {"sample_rate": RATE}
CASES = {
    "raw.cs16": (PAIRS.tofile, GIVEN | {"channels": 2}),
    "raw.CFILE": (SAMPLES.astype("<c8").tofile, GIVEN | {"channels": 2}),
    "raw.bin": (PAIRS.astype(">i4").tofile, GIVEN | {"channels": 2, "format": "ci32_be"}),
    "16.wav": (lambda path: write_wave(path, 2), {}),
    "24.wav": (lambda path: write_wave(path, 3), {}),
    "32.wav": (lambda path: write_wave(path, 4), {}),
    "float.wav": (lambda path: scipy.io.wavfile.write(path, RATE, PAIRS.astype(np.float32)), {}),
    "double.wav": (lambda path: scipy.io.wavfile.write(path, RATE, PAIRS.astype(np.float64)), {}),
    "tall.npy": (lambda path: np.save(path, SAMPLES), GIVEN),
    "wide.npy": (lambda path: np.save(path, np.ascontiguousarray(SAMPLES.T, ">c8")), GIVEN),
    "transposed.npy": (lambda path: np.save(path, SAMPLES.T), GIVEN),
    "fortran.npy": (lambda path: np.save(path, np.asfortranarray(SAMPLES)), GIVEN),
    "pairs.npy": (lambda path: np.save(path, PAIRS.reshape(-1, 2, 2)), GIVEN),
    "wide_pairs.npy": (lambda path: np.save(path, PAIRS.reshape(-1, 2, 2).swapaxes(0, 1)), GIVEN),
    "columns.npy": (lambda path: np.save(path, PAIRS), GIVEN | {"channels": 2}),
    "flat.npy": (lambda path: np.save(path, PAIRS.ravel()), GIVEN | {"channels": 2, "format": "ci16"}),
    "fields.npy": (lambda path: np.save(path, PAIRS.view([("i", "i2"), ("q", "i2")])), GIVEN),
    "plain.npz": (lambda path: np.savez(path, x=SAMPLES, fs=RATE), {}),
    "packed.npz": (lambda path: np.savez_compressed(path, x=SAMPLES.T.copy(), fs=RATE), {}),
    "four.mat": (lambda path: scipy.io.savemat(path, {"x": SAMPLES, "fs": RATE * 1.0}, format="4"), {}),
    "five.mat": (lambda path: scipy.io.savemat(path, {"x": SAMPLES.T, "fs": RATE, "who": "me" * 400}), {}),
    "seven.mat": (lambda path: scipy.io.savemat(path, {"x": SAMPLES}, do_compression=True), GIVEN),
    "tall73.mat": (lambda path: write_matlab_73(path, SAMPLES), {}),
    "wide73.mat": (lambda path: write_matlab_73(path, SAMPLES.T), {}),
    "plain.h5": (lambda path: write_hdf5(path, SAMPLES), {}),
    "frame.iqf": (lambda path: path.write_bytes(heimdall_frame(SAMPLES)), {}),
}


@pytest.mark.parametrize("name", CASES)
def test_complex_samples(tmp_path, name):
    write, flags = CASES[name]
    write(tmp_path / name)
    source, samples, indices = play(tmp_path / name, **flags)
    assert_same_but_for_gain(samples, SAMPLES)
    assert (source.info.sample_rate, source.info.samples, source.info.real) == (RATE, 300, False)
    assert indices.tolist() == list(range(300)) and not source.warnings


REAL_CASES = {
    "raw.s16": (REAL.astype("<i2").tofile, GIVEN | {"channels": 3}),
    "odd.wav": (lambda path: scipy.io.wavfile.write(path, RATE, REAL.astype(np.int16)), {}),
    "tall.npy": (lambda path: np.save(path, REAL.astype(np.int16)), GIVEN),
    "wide.mat": (lambda path: scipy.io.savemat(path, {"x": REAL.T}), GIVEN),
}


@pytest.mark.parametrize("name", REAL_CASES)
def test_real_samples_at_an_if(tmp_path, name):
    write, flags = REAL_CASES[name]
    write(tmp_path / name)
    source, samples, _ = play(tmp_path / name, if_hz=5e4, **flags)
    assert_same_but_for_gain(samples, REAL)
    assert source.info.real and source.info.if_hz == 5e4


SIZES = [size + order for size in ("f32", "f64", "i32", "i16", "u32", "u16") for order in ("_le", "_be")]


@pytest.mark.parametrize("datatype", [kind + size for kind in "rc" for size in [*SIZES, "i8", "u8"]])
def test_every_sigmf_type(tmp_path, datatype):
    size, _, order = datatype[1:].partition("_")
    bits = int(size[1:])
    values = PAIRS.astype(np.int64) + (2 ** (bits - 1) if size[0] == "u" else 0)
    data = values.astype(f"{'>' if order == 'be' else '<'}{size[0]}{bits // 8}").tobytes()
    expected = PAIRS + (0.5 if size == "u8" else 0)
    expected = expected if datatype[0] == "r" else expected[:, 0::2] + 1j * expected[:, 1::2]
    meta = write_sigmf(
        tmp_path / "x", data, {"core:datatype": datatype, "core:num_channels": expected.shape[1]}
    )
    source, samples, _ = play(meta)
    assert_same_but_for_gain(samples, expected)
    assert source.info.real == (datatype[0] == "r")


@pytest.mark.parametrize("name", ["x.sigmf-meta", "x.sigmf", "x.sigmf.gz", "x.sigmf.xz", "x.sigmf.zip"])
def test_files_of_the_sigmf_package(tmp_path, name):
    (tmp_path / "made").mkdir()
    PAIRS.tofile(tmp_path / "made" / "x.sigmf-data")
    fields = {"core:datatype": "ci16_le", "core:sample_rate": RATE, "core:num_channels": 2}
    recording = sigmf.SigMFFile(data_file=tmp_path / "made" / "x.sigmf-data", global_info=fields)
    recording.add_capture(0, {"core:frequency": 9e8})
    path = tmp_path / "made" / name if name.endswith("meta") else tmp_path / name
    recording.tofile(path)
    before = set(tmp_path.rglob("*"))
    source, samples, _ = play(path)
    np.testing.assert_array_equal(samples, recording.read_samples())
    assert source.info.centre_hz == 9e8 and set(tmp_path.rglob("*")) == before
