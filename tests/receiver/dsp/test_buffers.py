import numpy as np
import pytest

from receiver.dsp.buffers import Blocks, SampleBuffer
from receiver.dsp.faults import LARGEST_FILTERED, Gaps, zero_bad
from receiver.signals.gps.backlog import Backlog

STREAM = (1 + np.arange(600)).reshape(200, 3).astype(np.complex64)


@pytest.mark.parametrize("axis", [0, 1])
def test_a_buffer_reads_as_the_stream_between_silences(axis):
    random, buffer = np.random.default_rng(axis), SampleBuffer(3, axis=axis, first=50)
    assert not buffer.read(40, 60).any()
    for piece in np.split(STREAM, [0, 7, 7, 8, 60, 150]):
        buffer.append(piece.T if axis else piece)
    padded = np.pad(STREAM, ((50, 50), (0, 0)))
    for kept in (0, 58, 130):
        buffer.discard_before(kept)
        assert buffer.first == {0: 50, 58: 58, 130: 110}[kept] and buffer.end == 250
        padded[: buffer.first] = 0
        for start, stop in np.sort(random.integers(0, 300, (200, 2))).tolist():
            assert np.array_equal(np.moveaxis(buffer.read(start, stop, 2), axis, 0), padded[start:stop, :2])


@pytest.mark.parametrize("overlap", [0, 5, 25])
def test_blocks_lie_at_fixed_places(overlap):
    blocks, starts = Blocks(32, 3, overlap=overlap), []
    for piece in np.split(STREAM, [1, 1, 32, 150]):
        for block in blocks.push(piece):
            assert np.array_equal(block, STREAM[blocks.start :][:32])
            starts.append(blocks.start)
    assert starts == list(range(0, 169, 32 - overlap)) and blocks.start + blocks.filled == 200


@pytest.mark.parametrize("order", "CF")
def test_a_bad_sample_is_zeroed_whole_and_counted_once_an_instant(order):
    samples = np.array(STREAM, order=order)
    samples[[3, 3, 9, 11], [0, 1, 2, 0]] = complex(1, np.nan), np.inf, 1e20j, 3e38
    assert zero_bad(samples, LARGEST_FILTERED) == 2 and zero_bad(samples) == 1 and zero_bad(samples) == 0
    assert np.argwhere(samples != STREAM).tolist() == np.argwhere(samples == 0).tolist()
    assert np.count_nonzero(samples == 0) == 4


def test_only_a_jump_forward_is_a_loss():
    gaps = Gaps()
    assert [gaps.take(first, 10) for first in (100, 110, 125, 0)] == [None, 110, 120, 135]
    assert gaps.lost == 5


def test_the_released_backlog_gives_what_it_holds_of_a_span():
    backlog = Backlog()
    for piece in np.split(STREAM, 4):
        backlog.append(piece)
    backlog.forget(60.5)
    samples, first = backlog.read(10.2, 120.5)
    assert (first, backlog.first, backlog.end) == (50, 50, 200) and np.array_equal(samples, STREAM[50:121])
