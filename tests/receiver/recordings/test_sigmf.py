import hashlib
import json
import tarfile

import numpy as np
import pytest

from receiver.errors import InputError
from receiver.recordings.options import MissingFact
from tests.receiver.recordings.samples import opened, play, quantised, write_sigmf

SAMPLES = quantised(100, 3).astype("<c8")
ONE = SAMPLES[:, :1].copy()


def capture(start, **fields):
    return {"core:sample_start": start} | {key.replace("_", ":", 1): value for key, value in fields.items()}


def test_headers_of_each_capture_and_trailing_bytes_are_not_samples(tmp_path):
    (tmp_path / "odd.dat").write_bytes(
        b"H" * 5 + ONE[:40].tobytes() + b"H" * 19 + ONE[40:].tobytes() + b"T" * 11
    )
    captures = [capture(0, core_header_bytes=5), capture(40, core_header_bytes=19)]
    meta = write_sigmf(
        tmp_path / "odd", None, {"core:dataset": "odd.dat", "core:trailing_bytes": 11}, captures
    )
    for path in (meta, tmp_path / "odd.dat"):
        source, samples, indices = play(path)
        np.testing.assert_array_equal(samples, ONE)
        assert indices[-1] == 99 and not source.warnings


@pytest.mark.parametrize(
    ("captures", "fields", "firsts", "warned"),
    [
        ([capture(0, core_global_index=500), capture(40, core_global_index=600)], {}, (0, 100), False),
        ([capture(0), capture(40, core_global_index=47)], {}, (0, 47), False),
        ([capture(0, core_global_index=9), capture(40)], {}, (0, 40), False),
        ([capture(1000), capture(1040, core_global_index=1047)], {"core:offset": 1000}, (0, 47), False),
        ([capture(0, core_global_index=50), capture(40, core_global_index=0)], {}, (0, 41), True),
        ([capture(0, core_frequency=1e6), capture(40, core_frequency=2e6)], {}, (0, 41), True),
    ],
)
def test_gaps(tmp_path, captures, fields, firsts, warned):
    source, samples, indices = play(write_sigmf(tmp_path / "x", ONE.tobytes(), fields, captures))
    np.testing.assert_array_equal(samples, ONE)
    assert indices.tolist() == [*range(firsts[0], firsts[0] + 40), *range(firsts[1], firsts[1] + 60)]
    assert bool(source.warnings) == warned


def test_calibration_bursts_are_not_signal(tmp_path):
    burst = {"caltype": "xcorr"}
    captures = [capture(0, spatial_calibration=burst), capture(10), capture(70)]
    notes = [capture(60, core_sample_count=15, spatial_calibration=burst), capture(20, core_sample_count=5)]
    _, samples, indices = play(write_sigmf(tmp_path / "x", ONE.tobytes(), {}, captures, notes))
    assert indices.tolist() == [*range(10, 60), *range(75, 100)]
    np.testing.assert_array_equal(samples, ONE[indices])


def test_cut_mid_sample_plays_up_to_the_cut(tmp_path):
    meta = write_sigmf(
        tmp_path / "x", SAMPLES.tobytes()[:1210], {"core:num_channels": 3}, [capture(0), capture(80)]
    )
    source, samples, _ = play(meta)
    np.testing.assert_array_equal(samples, SAMPLES[:50])
    assert "cut" in source.warnings[0]


def test_flags_supply_and_override(tmp_path):
    meta = write_sigmf(
        tmp_path / "v1.2", SAMPLES.tobytes(), {"core:sample_rate": None, "core:datatype": "ru8"}
    )
    with pytest.raises(MissingFact) as raised:
        opened(meta)
    assert raised.value.flags == ("sample_rate",)
    source, samples, _ = play(tmp_path / "v1.2", sample_rate=5.0, format="cf32", channels=3)
    np.testing.assert_array_equal(samples, SAMPLES)
    assert source.info.sample_rate == 5


@pytest.mark.parametrize("outside", ["../secret", "..\\secret", "ABSOLUTE", "C:secret", "..", 7])
def test_metadata_cannot_point_outside_its_folder(tmp_path, outside):
    (tmp_path / "in").mkdir()
    write_sigmf(tmp_path / "secret", ONE.tobytes())
    (tmp_path / "secret").write_bytes(ONE.tobytes())
    outside = str(tmp_path / "secret") if outside == "ABSOLUTE" else outside
    collection = tmp_path / "in" / "c.sigmf-collection"
    collection.write_text(json.dumps({"collection": {"core:streams": [{"name": outside}]}}))
    for path in (write_sigmf(tmp_path / "in" / "x", None, {"core:dataset": outside}), collection):
        with pytest.raises(InputError, match=r"own folder|missing"):
            opened(path)


@pytest.mark.parametrize(
    ("fields", "captures", "message"),
    [
        ({"core:datatype": "cf16_le"}, [], "core:datatype"),
        ({"core:num_channels": 10**9}, [], "between 1 and 256"),
        ({"core:num_channels": 1.5}, [], "whole number"),
        ({}, [capture(50), capture(10)], "order"),
        ({}, [capture(0, core_header_bytes=2**59)], "no whole sample"),
        ({"core:extensions": [{"name": "stap", "version": "2.0.0"}]}, [], "reads version 1"),
    ],
)
def test_bad_metadata(tmp_path, fields, captures, message):
    with pytest.raises(InputError, match=message):
        opened(write_sigmf(tmp_path / "x", ONE.tobytes(), fields, captures))


def write_collection(folder, own_folders=False):
    """Antennas in an order that is not alphabetical; the array faces east."""
    streams = []
    for antenna, name in enumerate(["c", "a", "b"]):
        place = folder / name if own_folders else folder
        place.mkdir(parents=True, exist_ok=True)
        captures = [capture(0, spatial_phase_offset=90 * antenna, spatial_aperture_azimuth=90)]
        data = SAMPLES[:, antenna].tobytes()
        meta = write_sigmf(place / name, data, {"spatial:channel_index": antenna}, captures)
        streams.append({"name": name, "hash": hashlib.sha512(meta.read_bytes()).hexdigest()})
    points = [{"point": point} for point in np.eye(3).tolist()]
    path = folder / "array.sigmf-collection"
    path.write_text(json.dumps({"collection": {"core:streams": streams, "spatial:element_geometry": points}}))
    return path


def archive_of(folder):
    with tarfile.open(folder.with_suffix(".tar"), "w") as archive:
        archive.add(folder, "./top")
    return folder.with_suffix(".tar")


@pytest.mark.parametrize("way", ["file", "base name", "folder", "archive", "archive of folders"])
def test_collection(tmp_path, way):
    path = write_collection(tmp_path / "set", own_folders=way == "archive of folders")
    ways = {"file": path, "base name": path.with_suffix(""), "folder": path.parent}
    source, samples, _ = play(ways.get(way) or archive_of(path.parent))
    np.testing.assert_array_equal(samples, SAMPLES)
    np.testing.assert_allclose(source.info.geometry.positions, np.eye(3), atol=1e-12)
    np.testing.assert_allclose(source.info.geometry.calibration, [1, 1j, -1], atol=1e-12)
    assert not source.warnings


def test_collection_keeps_its_antennas_aligned_across_one_antennas_gap(tmp_path):
    path = write_collection(tmp_path)
    data = np.delete(SAMPLES[:, 1], range(30, 45)).tobytes()
    write_sigmf(tmp_path / "a", data, {}, [capture(0), capture(30, core_global_index=45)])
    source, samples, indices = play(path)
    assert indices.tolist() == [*range(30), *range(45, 100)]
    np.testing.assert_array_equal(samples, SAMPLES[indices])
    assert any("hash" in warning for warning in source.warnings)


def test_collection_whose_antennas_start_at_different_samples(tmp_path):
    path = write_collection(tmp_path)
    for antenna, name in enumerate(["c", "a", "b"]):
        data = SAMPLES[5 * antenna :, antenna].tobytes()
        write_sigmf(tmp_path / name, data, {}, [capture(0, core_global_index=7000 + 5 * antenna)])
    _, samples, indices = play(path)
    np.testing.assert_array_equal(samples, SAMPLES[10:])
    assert indices[0] == 0


def test_boresight_is_north_unless_told(tmp_path):
    points = [{"point": point} for point in np.eye(3).tolist()]
    captures = [capture(0, spatial_element_geometry=points)]
    with opened(write_sigmf(tmp_path / "x", SAMPLES.tobytes(), {"core:num_channels": 3}, captures)) as source:
        np.testing.assert_allclose(source.info.geometry.positions, [[0, 1, 0], [-1, 0, 0], [0, 0, 1]])
        assert source.info.geometry.calibration is None


def test_archive_of_unrelated_recordings_pairs_each_with_its_own_data(tmp_path):
    (tmp_path / "set").mkdir()
    for antenna, name in enumerate("ab"):
        write_sigmf(tmp_path / "set" / name, SAMPLES[:, antenna].tobytes(), {"core:sample_rate": 1 + antenna})
    path = archive_of(tmp_path / "set")
    with pytest.raises(InputError, match=r"2 recordings.*top/a, top/b"):
        opened(path)
    source, samples, _ = play(f"{path}:b")
    np.testing.assert_array_equal(samples[:, 0], SAMPLES[:, 1])
    assert source.info.sample_rate == 2


def test_links_in_an_archive_or_named_by_metadata_are_not_followed(tmp_path):
    (tmp_path / "set").mkdir()
    (tmp_path / "secret").write_bytes(ONE.tobytes())
    write_sigmf(tmp_path / "set" / "x", None)
    (tmp_path / "set" / "x.sigmf-data").symlink_to(tmp_path / "secret")
    with pytest.raises(InputError, match="missing"):
        opened(archive_of(tmp_path / "set"))
    with pytest.raises(InputError, match="own folder"):
        opened(write_sigmf(tmp_path / "set" / "y", None, {"core:dataset": "x.sigmf-data"}))


def test_archive_cut_short_plays_up_to_the_cut(tmp_path):
    meta = write_sigmf(tmp_path / "x", ONE.tobytes())
    with tarfile.open(tmp_path / "cut.sigmf", "w") as archive:
        for path in (meta, meta.with_suffix(".sigmf-data")):
            archive.add(path, path.name)
    whole = (tmp_path / "cut.sigmf").read_bytes()
    (tmp_path / "cut.sigmf").write_bytes(whole[: whole.index(ONE.tobytes()) + 403])
    source, samples, _ = play(tmp_path / "cut.sigmf")
    np.testing.assert_array_equal(samples, ONE[:50])
    assert source.warnings
