"""Interleaved repeats."""

import time
from collections.abc import Callable, Iterator, Mapping
from functools import partial
from typing import NamedTuple

# Each step of a job prepares a piece of work, untimed. Calling the piece does it, and returns its size.
Job = Iterator[Callable[[], int]]


class Effort(NamedTuple):
    """Code in this process is timed in slices, and other processes are watched through windows."""

    slices: int
    slice_seconds: float
    windows: int
    window_seconds: float
    launches: int
    first_run: bool


FULL = Effort(slices=11, slice_seconds=0.04, windows=7, window_seconds=1.0, launches=3, first_run=True)
QUICK = Effort(slices=2, slice_seconds=0.01, windows=1, window_seconds=0.4, launches=1, first_run=False)


def interleave(measures: Mapping[str, Callable[[], float]], repeats: int) -> dict[str, list[float]]:
    """Take each measure once a round. Every other round runs backwards, so that order favours none."""
    samples: dict[str, list[float]] = {name: [] for name in measures}
    for repeat in range(repeats):
        for name in list(measures)[:: -1 if repeat % 2 else 1]:
            samples[name].append(measures[name]())
    return samples


def cpu_rate(job: Job, seconds: float) -> float:
    """Items per CPU second, over whole pieces that take at least `seconds` together."""
    items, spent = 0, 0.0
    while spent < seconds:
        piece = next(job)
        began = time.process_time()
        items += piece()
        spent += time.process_time() - began
    return items / spent


def race(jobs: Mapping[str, Job], effort: Effort) -> dict[str, list[float]]:
    """Each job's rate in each repeat. Its first piece, which loads or compiles kernels, is not timed."""
    for job in jobs.values():
        next(job)()
    measures = {name: partial(cpu_rate, job, effort.slice_seconds) for name, job in jobs.items()}
    return interleave(measures, effort.slices)
