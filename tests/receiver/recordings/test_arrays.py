"""NumPy, MATLAB, HDF5 and KrakenSDR files: what is asked for, skipped and refused."""

from pathlib import Path

import h5py
import numpy as np
import pytest
import scipy.io

from receiver.errors import InputError
from receiver.recordings.options import MissingFact
from tests.conftest import require
from tests.receiver.recordings.samples import heimdall_frame, interleaved, opened, play, quantised

SAMPLES = quantised(100, 3)


def test_two_real_columns_are_not_guessed(tmp_path):
    np.save(tmp_path / "x.npy", interleaved(SAMPLES[:, :1], float))
    with pytest.raises(MissingFact, match="--channels 1"):
        opened(tmp_path / "x.npy", sample_rate=1)
    np.testing.assert_array_equal(play(tmp_path / "x.npy", sample_rate=1, channels=1)[1], SAMPLES[:, :1])
    assert play(tmp_path / "x.npy", sample_rate=1, channels=2)[0].info.real


def test_channels_picks_the_axis(tmp_path):
    np.save(tmp_path / "x.npy", SAMPLES)
    np.testing.assert_array_equal(play(tmp_path / "x.npy", sample_rate=1, channels=100)[1], SAMPLES.T)
    with pytest.raises(InputError, match="--channels is 4"):
        opened(tmp_path / "x.npy", sample_rate=1, channels=4)


@pytest.mark.parametrize(("array", "left"), [(SAMPLES, 96), (SAMPLES.T.copy(), 89)])
def test_cut_npy(tmp_path, array, left):
    np.save(tmp_path / "x.npy", array)
    (tmp_path / "x.npy").write_bytes((tmp_path / "x.npy").read_bytes()[:-165])
    source, samples, _ = play(tmp_path / "x.npy", sample_rate=1)
    np.testing.assert_array_equal(samples, SAMPLES[:left])
    assert "cut" in source.warnings[0]


def test_pickles_are_not_loaded(tmp_path):
    np.save(tmp_path / "x.npy", np.array([{}, 1], object))
    with pytest.raises(InputError, match="pickled"):
        opened(tmp_path / "x.npy", sample_rate=1)


def test_several_variables(tmp_path):
    scipy.io.savemat(tmp_path / "x.mat", {"tx": SAMPLES[:, :1], "rx": SAMPLES})
    with pytest.raises(InputError, match=r"tx, rx.*x\.mat:"):
        opened(tmp_path / "x.mat", sample_rate=1)
    np.testing.assert_array_equal(play(tmp_path / "x.mat:rx", sample_rate=1)[1], SAMPLES)


@pytest.mark.parametrize(("version", "message"), [("4", "MATLAB"), ("5", "damaged")])
def test_matlab_size_is_checked_before_loading(tmp_path, version, message):
    scipy.io.savemat(tmp_path / "x.mat", {"x": SAMPLES}, format=version)
    shapes = [np.array(shape, "<i4").tobytes() for shape in ((100, 3), (2**26, 3))]
    (tmp_path / "x.mat").write_bytes((tmp_path / "x.mat").read_bytes().replace(*shapes, 1))
    with pytest.raises(InputError, match=message):
        opened(tmp_path / "x.mat", sample_rate=1)


def test_compressed_matlab_seeks_both_ways_among_other_variables(tmp_path):
    samples = quantised(30_000, 3)
    variables = {
        "s": {"a": 1},
        "flags": np.ones(9999, bool),
        "rx": samples,
        "cells": np.array([[1], "a"], object),
    }
    scipy.io.savemat(tmp_path / "x.mat", variables | {"Fs": np.uint8(200)}, do_compression=True)
    with opened(tmp_path / "x.mat") as source:
        for first in (20_000, 5, 105, 29_900, 0):
            source.seek(first)
            np.testing.assert_array_equal(source.read(100).samples, samples[first : first + 100])
    assert source.info.sample_rate == 200


def test_files_that_matlab_itself_wrote():
    """SciPy ships files from MATLAB 4 to 7.4, from machines of both byte orders."""
    folder = Path(scipy.io.matlab.__file__).parent / "tests" / "data"
    paths = [path for kind in ("complex", "double", "matrix") for path in folder.glob(f"test{kind}_*.mat")]
    require(paths, "SciPy's test data")
    for path in paths:
        (stored,) = (value for key, value in scipy.io.loadmat(path).items() if key[0] != "_")
        np.testing.assert_array_equal(play(path, sample_rate=1)[1], stored.T.astype(np.complex64))


@pytest.mark.parametrize("way", ["link", "storage", "virtual"])
def test_hdf5_cannot_lead_to_another_file(tmp_path, way):
    other = str(tmp_path / "other.h5")
    with h5py.File(other, "w") as file:
        file["x"] = np.ones(50)
    with h5py.File(tmp_path / "x.h5", "w") as file:
        if way == "link":
            file["x"] = h5py.ExternalLink(other, "x")
        elif way == "storage":
            file.create_dataset("x", (50,), "u1", external=[(other, 0, 50)])
        else:
            layout = h5py.VirtualLayout((50,), float)
            layout[:] = h5py.VirtualSource(other, "x", (50,))
            file.create_virtual_dataset("x", layout)
    with pytest.raises(InputError, match="another file"):
        opened(tmp_path / "x.h5", sample_rate=1)


def test_kraken_frames_that_are_missing_or_not_signal_leave_gaps(tmp_path):
    frames = [
        heimdall_frame(SAMPLES[:0], 2**32 - 3, kind=1),
        heimdall_frame(SAMPLES, 2**32 - 2),
        heimdall_frame(SAMPLES, 2**32 - 1, kind=3),
        heimdall_frame(SAMPLES, 0, synced=(1, 0)),
        heimdall_frame(SAMPLES, 2, overdrive=0b100),
        heimdall_frame(SAMPLES, 3)[:-163],
    ]
    (tmp_path / "x.iqf").write_bytes(b"".join(frames))
    source, samples, indices = play(tmp_path / "x.iqf")
    assert indices.tolist() == [*range(100), *range(400, 579)]
    np.testing.assert_array_equal(samples, SAMPLES[indices % 100])
    assert "channel 2" in source.warnings[0] and "cut" in source.warnings[1]


@pytest.mark.parametrize(
    ("fields", "message"),
    [
        ({"kind": 3}, "calibration"),
        ({"version": 8}, "version 8"),
        ({"length": 2**32 - 1}, "bytes in a frame"),
    ],
)
def test_bad_kraken_frames(tmp_path, fields, message):
    (tmp_path / "x.iqf").write_bytes(heimdall_frame(SAMPLES, **fields))
    with pytest.raises(InputError, match=message):
        opened(tmp_path / "x.iqf")
