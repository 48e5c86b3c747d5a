"""Other people's recordings, against their published facts and an independent reading."""

import h5py
import numpy as np
import pytest
import sigmf

from receiver.recordings.options import MissingFact
from tests.receiver.recordings.samples import opened, play

WHOLE = 1 << 21


@pytest.mark.parametrize("name", ["sigmf_logo", "sigmf_logo.sigmf-meta", "sigmf_logo.sigmf-data"])
def test_sigmf_logo(recordings, name):
    source, samples, _ = play(recordings / "formats" / name, most=WHOLE)
    reference = sigmf.fromfile(recordings / "formats" / "sigmf_logo", skip_checksum=True).read_samples()
    np.testing.assert_array_equal(samples, reference)
    assert (source.info.sample_rate, source.info.real, samples.shape) == (48e3, True, (288_000, 2))


@pytest.mark.parametrize("name", ["fm_2Msps", "fm_2Msps.sigmf-meta", "fm_2Msps.iq"])
def test_metadata_that_does_not_name_its_data(recordings, name):
    source, samples, _ = play(recordings / "formats" / name, most=WHOLE)
    stored = np.fromfile(recordings / "formats" / "fm_2Msps.iq", np.int8)
    np.testing.assert_array_equal(128 * samples[:, 0], stored[0::2] + 1j * stored[1::2])
    assert (source.info.sample_rate, source.info.centre_hz) == (2e6, 98e6)


def test_rtl_sdr_bytes(recordings):
    with pytest.raises(MissingFact, match=r"--format.*--sample-rate"):
        opened(recordings / "formats" / "modes1.bin")
    _, samples, _ = play(recordings / "formats" / "modes1.bin", most=WHOLE, format="cu8", sample_rate=2e6)
    assert samples.shape == (356_868, 1) and abs(samples.mean()) < 0.005


def test_kiwisdr(recordings):
    (path,) = (recordings / "formats").glob("*.wav")
    source, samples, _ = play(path, most=5000)
    blocks = np.frombuffer(path.read_bytes()[36:], [("headers", "V26"), ("iq", "<i2", (512, 2))])
    np.testing.assert_array_equal(32768 * samples[:, 0], blocks["iq"].reshape(-1, 2) @ [1, 1j])
    assert (len(blocks), source.info.sample_rate, source.info.centre_hz) == (705, 12_001, 77_500)


def test_matlab_73(recordings):
    path = recordings / "formats" / "test_sss_detect.mat"
    with pytest.raises(MissingFact, match="--sample-rate"):
        opened(path)
    source, samples, _ = play(path, most=50_000, sample_rate=1.92e6)
    with h5py.File(path) as file:
        np.testing.assert_array_equal(samples, file["capbuf"][:].view(complex).astype(np.complex64))
    assert (len(samples), source.info.centre_hz) == (153_600, 739e6)


def test_tart(recordings):
    path = recordings / "tart" / "mg-tana-raw.hdf"
    with h5py.File(path) as file:
        signs = 2.0 * np.unpackbits(file["data"][:, :200], axis=1).T - 1
    with opened(path) as source:
        samples = np.concatenate([source.read(most).samples for most in (3, 1, 13, 8, 1575)])
        source.seek(1_048_570)
        assert len(source.read(100).samples) == 6 and source.read(100) is None
    np.testing.assert_array_equal(samples, signs)
    info = source.info
    assert (info.sample_rate, info.if_hz, info.centre_hz, info.real) == (16.368e6, 4.092e6, 1575.42e6, True)
    assert info.geometry.positions[1].tolist() == [0.285, 0.78, 0] and info.geometry.calibration is None
