"""Damaged files either play or get one clear error; nothing else is ever raised."""

import io
import json
import tarfile
from contextlib import closing, suppress

import numpy as np
import pytest
import scipy.io
from hypothesis import given
from hypothesis import strategies as st

from receiver.errors import InputError, RunError
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.recordings.stored_file import zstd
from receiver.stream import Chunk
from tests.receiver.recordings.samples import (
    chunks_of,
    heimdall_frame,
    indices_of,
    opened,
    play,
    quantised,
    riff_chunk,
    wav_bytes,
    write_sigmf,
)
from tests.receiver.recordings.test_headers import blue, sdriq
from tests.receiver.recordings.test_ion import sidecar
from tests.receiver.recordings.test_sigmf_writer import INFO

SAMPLES = quantised(20, 2).astype("<c8")
JSON_VALUES = st.recursive(
    st.none() | st.booleans() | st.integers(-2, 50) | st.integers() | st.floats() | st.text(max_size=5),
    lambda inner: st.lists(inner, max_size=3) | st.dictionaries(st.sampled_from(["point", "name"]), inner),
    max_leaves=5,
)


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("damage")


def check(path, sample_rate=1):
    with suppress(InputError, RunError), opened(path, sample_rate=sample_rate) as source:
        assert (np.diff(indices_of(chunks_of(source, 1000))) > 0).all()
        assert all(warning.isprintable() for warning in source.warnings)


def saved(save, *arrays):
    file = io.BytesIO()
    save(file, *arrays)
    return file.getvalue()


def save_archive(file):
    members = {"x.sigmf-meta": b'{"global": {"core:datatype": "ci8"}}', "x.sigmf-data": SAMPLES.tobytes()}
    with tarfile.open(fileobj=file, mode="w") as archive:
        for name, data in members.items():
            member = tarfile.TarInfo(name)
            member.size = len(data)
            archive.addfile(member, io.BytesIO(data))


ORIGINALS = {
    "x.wav": wav_bytes(
        riff_chunk(b"auxi", bytes(40)), riff_chunk(b"data", bytes(8)), riff_chunk(b"data", bytes(8))
    ),
    "x.npy": saved(np.save, SAMPLES[:3].T),
    "x.npz": saved(np.savez_compressed, SAMPLES),
    "x.mat": saved(scipy.io.savemat, {"x": SAMPLES[:3], "fs": 1}),
    "packed.mat": saved(lambda file: scipy.io.savemat(file, {"x": SAMPLES}, do_compression=True)),
    "x.iqf": heimdall_frame(SAMPLES) + heimdall_frame(SAMPLES, 1),
    "x.sigmf": saved(save_archive)[:2048],
    "nested.mat": saved(scipy.io.savemat, {"s": {"I": [1.0, 2], "Q": [3.0, 4], "in": {"fs": 1}}}),
    "x.sdriq": sdriq(),
    "x.tmp": blue(),
    "x.cf32.zst": zstd.compress(SAMPLES.tobytes()),
    "x.csv": b"# fs = 1 MHz\nt,I,Q\n0,1,-2.5\n1e-6,3,4\n2e-6,-5,6\n",
}
SIDECARS = {
    "x.sdrx": sidecar(files=[{"url": "x.cs8", "timestamp": "2020-01-01T00:00:00Z"}]),
    "x.cs8.tag": "TIME = 2024-01-01T00:00:00Z\nFMT = RAW8\nF_S = 4\nF_LO = 1575.42,1176.45\nIQ = 2,1\n",
    "x.txt": "XDelta=1e-6\ncenter_frequency=1575.42 MHz\n",
}


def damaged(original, data):
    content = bytearray(original)
    places = st.integers(0, min(len(content), 130) - 1) | st.integers(0, len(content) - 1)
    for place, value in data.draw(st.lists(st.tuples(places, st.integers(0, 255)), max_size=4)):
        content[place] = value
    return content[: data.draw(st.none() | places)]


@pytest.mark.parametrize("name", ORIGINALS)
@given(data=st.data())
def test_damaged_bytes(folder, name, data):
    (folder / name).write_bytes(damaged(ORIGINALS[name], data))
    check(folder / name)


@pytest.mark.parametrize("name", SIDECARS)
@given(data=st.data())
def test_damaged_sidecars(tmp_path_factory, name, data):
    folder = tmp_path_factory.getbasetemp() / f"beside-{name}"
    folder.mkdir(exist_ok=True)
    (folder / "x.cs8").write_bytes(bytes(16))
    (folder / name).write_bytes(damaged(SIDECARS[name].encode(), data))
    check(folder / "x.cs8", sample_rate=None)


def places_in(node):
    for key in list(node) if isinstance(node, dict) else range(len(node)) if isinstance(node, list) else ():
        yield node, key
        yield from places_in(node[key])


@pytest.mark.parametrize("name", ["own.sigmf-meta", "set.sigmf-collection"])
@given(data=st.data())
def test_damaged_metadata(folder, name, data):
    with closing(SigmfWriter(folder / "own", INFO, notes={"seed": 1})) as writer:
        writer.write(Chunk(0, SAMPLES))
        writer.write(Chunk(30, SAMPLES))
    document = {"collection": {"core:streams": [{"name": "own", "hash": "0"}, ["own", "0"]]}}
    if name == "own.sigmf-meta":
        document = json.loads((folder / name).read_text())
        document["global"] |= {"core:offset": 0, "core:trailing_bytes": 0, "core:dataset": "own.sigmf-data"}
        document["captures"][0] |= {
            "core:header_bytes": 0,
            "spatial:element_geometry": [{"point": [0, 0, 0]}] * 2,
        }
        document["annotations"] = [
            {"core:sample_start": 3, "core:sample_count": 4, "spatial:calibration": {}}
        ]
    node, key = data.draw(st.sampled_from(list(places_in(document))))
    node[key] = data.draw(JSON_VALUES)
    (folder / name).write_text(json.dumps(document))
    check(folder / name)


@given(st.lists(st.tuples(st.integers(0, 9), st.integers(1, 9), st.integers(0, 9)), min_size=1, max_size=6))
def test_any_captures_give_each_sample_its_index(folder, layout):
    data, captures, indices = b"", [], []
    for header, count, lost in layout:
        first = indices[-1] + 1 + lost if indices else 0
        captures.append(
            {"core:sample_start": len(indices), "core:header_bytes": header, "core:global_index": first}
        )
        indices += range(first, first + count)
        data += b"\xff" * header + np.array(indices[-count:], "<c8").tobytes()
    _, samples, found = play(write_sigmf(folder / "laid", data, {}, captures), most=7)
    assert found.tolist() == samples[:, 0].tolist() == indices
