"""How a front end's runs become messages."""

import numpy as np
import pytest

from receiver import Link, Signal
from receiver.chain.config import RunConfig
from receiver.chain.front_end import FrontEndRunner
from receiver.errors import RunError
from receiver.signals.front_end import FrontEnd, Vectors
from receiver.stream import Chunk, StreamInfo


def run(first, count, sample=None, burst=None, width=1):
    numbers = np.arange(first, first + count)[:, None].repeat(width, 1)
    return Vectors(first, first if sample is None else sample, numbers, 0 * numbers, burst)


def messages(runs, **config):
    class Scripted(FrontEnd):
        link, symbol_rate = Link(np.ones(1)), 1.0

        def push(self, first_sample, samples):
            return runs

    class Script(Signal):
        def front_end(self, info):
            return Scripted()

    runner = FrontEndRunner(RunConfig(link=Script, rank_delay=20, **config), StreamInfo(1.0, 1))
    batches = runner.push(Chunk(0, np.zeros((1, 1), np.complex64)))
    sent = [run.vectors for (run,), _, _ in batches]
    assert all(np.array_equal(each.vectors[:, 0], each.first + np.arange(len(each.known))) for each in sent)
    return [(each.first, each.sample, len(each.vectors)) for each in sent]


def test_runs_are_joined_only_where_they_follow_on():
    runs = [run(0, 3), run(3, 3), run(7, 1), run(8, 1, sample=50), run(9, 1, sample=51, burst={})]
    assert messages(runs) == [(0, 0, 6), (7, 7, 1), (8, 50, 1), (9, 51, 1)]


def test_a_long_run_is_cut_and_limited_but_a_burst_stays_whole():
    assert messages([run(0, 40)], symbols=23) == [(0, 0, 10), (10, 10, 10), (20, 20, 3)]
    assert messages([run(0, 40, burst={}), run(40, 5, burst={})], symbols=23) == [(0, 0, 40)]


def test_vectors_of_the_wrong_length_are_named():
    with pytest.raises(RunError, match=r"frontend block's `vectors` on the port vectors have shape \(4, 2\)"):
        messages([run(0, 4, width=2)])
