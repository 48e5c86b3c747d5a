"""Reading a live source in tests."""

import socket
import time
from contextlib import closing

import numpy as np

from blocks.radios.opening import open_source
from receiver.recordings.options import SourceOptions

DEADLINE_SECONDS = 60


def free_port():
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        return probe.getsockname()[1]


def connected(url, **flags):
    return closing(open_source([url], SourceOptions.parse(flags)))


def until(condition, step=lambda: time.sleep(0.01)):
    deadline = time.monotonic() + DEADLINE_SECONDS
    while not condition():
        assert time.monotonic() < deadline
        step()


def take(source, count, most=777):
    """The next `count` samples and their indices."""
    samples, indices = [], []

    def read():
        chunk = source.read(min(most, count - len(indices)))
        assert chunk.samples.dtype == np.complex64 and chunk.samples.flags.c_contiguous
        samples.append(chunk.samples)
        indices.extend(range(chunk.first, chunk.first + len(chunk.samples)))

    until(lambda: len(indices) == count, read)
    return np.concatenate(samples), np.array(indices)
