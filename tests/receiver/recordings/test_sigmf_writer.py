import resource
from contextlib import closing, contextmanager

import numpy as np
import pytest
import sigmf

from receiver.array.geometry import Geometry
from receiver.errors import InputError, RunError
from receiver.link.description import LinkDescription
from receiver.link.frame import Frame
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.stream import Chunk, StreamInfo
from tests.receiver.recordings.samples import indices_of, opened, play

NOISE = np.random.default_rng(1).normal(size=(400, 2, 2)) @ [1, 1j]
SAMPLES = NOISE.astype(np.complex64)
LINK = LinkDescription(
    NOISE[:4].T.real / 3, Frame(10, NOISE[:3], 2, NOISE[3:5]), 1e6 / 3, 2, "bpsk", "rrc", 0.3
)
GEOMETRY = Geometry(NOISE[:3].real.T, NOISE[0])
INFO = StreamInfo(1e6 / 3, 2, centre_hz=2e9, geometry=GEOMETRY, description=LINK, chip_aligned=True)


def record(path, *ranges, **options):
    with closing(SigmfWriter(path, INFO, **options)) as writer:
        for first, end in ranges:
            writer.write(Chunk(first, SAMPLES[first:end]))
    return path


def test_everything_comes_back_exactly(tmp_path):
    path = record(tmp_path / "run.1", (5, 50), (50, 90), (90, 90), (120, 200), notes={"seed": np.int64(3)})
    source, samples, indices = play(path)
    assert indices.tolist() == [*range(5, 90), *range(120, 200)]
    np.testing.assert_array_equal(samples, SAMPLES[indices])
    info, link = source.info, source.info.description
    assert (info.sample_rate, info.centre_hz, info.chip_aligned) == (1e6 / 3, 2e9, True)
    np.testing.assert_equal(
        vars(link) | {"frame": vars(link.frame)}, vars(LINK) | {"frame": vars(LINK.frame)}
    )
    np.testing.assert_equal(vars(info.geometry), vars(GEOMETRY))


@pytest.mark.filterwarnings("error")
def test_the_sigmf_package_accepts_it(tmp_path):
    recording = sigmf.fromfile(record(tmp_path / "run.sigmf-meta", (0, 50), (60, 70), notes={"a": [1]}))
    recording.validate()
    np.testing.assert_array_equal(recording.read_samples(), SAMPLES[np.r_[:50, 60:70]])
    assert [capture["core:global_index"] for capture in recording.get_captures()] == [0, 60]


def test_it_opens_while_still_being_written(tmp_path):
    with closing(SigmfWriter(tmp_path / "run", StreamInfo(8.0, 2, real=True, if_hz=2.0))) as writer:
        for turn in range(3):
            writer.write(Chunk(100 * turn, SAMPLES[:10].real))
            source, _, indices = play(tmp_path / "run")
            assert (len(indices), indices[-1]) == (10 * turn + 10, 100 * turn + 9)
    assert source.info.real and source.info.if_hz == 2


@pytest.mark.parametrize("resume_at", [0, 5, 30, 50, 70, 80, 95, 100, 150])
def test_resuming_leaves_each_sample_once(tmp_path, resume_at):
    path = record(tmp_path / "run", (5, 50), (80, 100))
    with (tmp_path / "run.sigmf-data").open("ab") as data:
        data.write(b"cut")
    _, samples, indices = play(record(path, (resume_at, 200), resume_at=resume_at))
    assert indices.tolist() == [i for i in np.r_[5:50, 80:100] if i < resume_at] + list(range(resume_at, 200))
    np.testing.assert_array_equal(samples, SAMPLES[indices])


@contextmanager
def room_for(size):
    before = resource.getrlimit(resource.RLIMIT_FSIZE)
    resource.setrlimit(resource.RLIMIT_FSIZE, (size, before[1]))
    try:
        yield
    finally:
        resource.setrlimit(resource.RLIMIT_FSIZE, before)


def test_a_full_disk_keeps_what_was_written(tmp_path):
    with closing(SigmfWriter(tmp_path / "run", INFO)) as writer:
        with pytest.raises(RunError, match="the 250 samples written so far are kept"), room_for(4005):
            writer.write(Chunk(0, SAMPLES))
        with pytest.raises(RunError), room_for(writer.meta_path.stat().st_size + 9):
            writer.write(Chunk(300, SAMPLES))
    source, samples, _ = play(tmp_path / "run")
    np.testing.assert_array_equal(samples, SAMPLES[:250])
    assert not source.warnings


def test_bad_destinations(tmp_path):
    with pytest.raises(InputError, match="its folder does not exist"):
        SigmfWriter(tmp_path / "absent" / "run", INFO)


def test_chip_aligned_starts_and_passes_fall_on_frames(tmp_path):
    with opened(record(tmp_path / "run", (0, 200)), start=95 * 3e-6, loop=True) as source:
        chunks = [source.read(1000) for _ in range(3)]
    assert [chunk.first for chunk in chunks] == [0, 160, 320] and len(indices_of(chunks)) == 360
    np.testing.assert_array_equal(chunks[2].samples, SAMPLES[80:200])


def test_another_rate_is_no_longer_chip_aligned(tmp_path):
    with opened(record(tmp_path / "run", (0, 200)), sample_rate=1e6) as source:
        assert not source.info.chip_aligned
