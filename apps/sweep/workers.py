"""Where batches run: in processes on this machine, or on a Dask cluster."""

import logging
import math
import multiprocessing
import multiprocessing.connection
import os
import signal
import threading
import time
from collections.abc import Iterator
from concurrent.futures import BrokenExecutor, CancelledError, Future, ProcessPoolExecutor
from contextlib import closing, contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Protocol

import numpy as np
from threadpoolctl import threadpool_limits

from receiver.errors import InputError, RunError
from receiver.limits import check_range
from receiver.studies.batch import Batch, run_batch

_MOST_LOCAL_WORKERS = 1024
_CONNECT_SECONDS = 10
_EMPTY_CLUSTER_SECONDS = 120
_RESUME = "progress is saved, and the same command resumes"


class Workers(Protocol):
    def count(self) -> int:
        """How many batches can run at once."""

    def submit(self, batch: Batch) -> Future: ...

    def outcome(self, future: Future) -> np.ndarray:
        """The result of a finished batch, or `RunError`."""

    def close(self) -> None: ...


@contextmanager
def open_workers(count: int | None, cluster: str | None) -> Iterator[Workers]:
    workers = (
        LocalWorkers(usable_cores() if count is None else count) if cluster is None else Cluster(cluster)
    )
    with closing(workers):
        yield workers


def usable_cores() -> int:
    """The cores that this process may use, within a container's quota."""
    cores = len(os.sched_getaffinity(0)) if hasattr(os, "sched_getaffinity") else os.cpu_count() or 1
    with suppress(OSError, ValueError):
        quota, period = Path("/sys/fs/cgroup/cpu.max").read_text().split()
        cores = min(cores, math.ceil(int(quota) / int(period)))
    return cores


class LocalWorkers:
    def __init__(self, count: int) -> None:
        check_range("--workers", count, _MOST_LOCAL_WORKERS)
        self._count = count
        context = multiprocessing.get_context("spawn")
        # Workers leave when this pipe closes, which it also does if this process is killed.
        self._watched, self._lifeline = context.Pipe(duplex=False)
        self._pool = ProcessPoolExecutor(count, context, _start_worker, (self._watched,))

    def count(self) -> int:
        return self._count

    def submit(self, batch: Batch) -> Future:
        with _interrupts_held(), _explaining_death():
            return self._pool.submit(_work, batch)

    def outcome(self, future: Future) -> np.ndarray:
        with _explaining_death():
            return future.result()

    def close(self) -> None:
        self._lifeline.close()
        self._pool.shutdown()
        self._watched.close()


class Cluster:
    """The scheduler runs a lost worker's batches again elsewhere. Workers may come and go."""

    def __init__(self, address: str) -> None:
        try:
            from distributed import Client
        except ImportError:
            raise InputError("--cluster needs Dask: pip install 'stap-receiver[cluster]'") from None
        # Its log repeats, with tracebacks, what the errors below say in a line.
        for log in ("distributed", "distributed.client"):
            logging.getLogger(log).setLevel(logging.CRITICAL)
        if not address.strip():
            raise InputError("--cluster needs a scheduler's address, such as tcp://HOST:8786")
        try:
            self._client = Client(address, timeout=_CONNECT_SECONDS, set_as_default=False)
        except (OSError, ValueError) as error:
            raise InputError(f"no Dask scheduler answers at {address!r}: {error}") from None
        self._executor = self._client.get_executor(pure=False)
        self._threads, self._counted, self._last_worker = 0, -math.inf, time.monotonic()

    def count(self) -> int:
        now = time.monotonic()
        if now - self._counted > 1:
            with _explaining_cluster():
                self._threads, self._counted = sum(self._client.nthreads().values()), now
        if self._threads:
            self._last_worker = now
        elif now - self._last_worker > _EMPTY_CLUSTER_SECONDS:
            raise RunError(f"the cluster has had no workers for {_EMPTY_CLUSTER_SECONDS} s; {_RESUME}")
        return max(self._threads, 1)

    def submit(self, batch: Batch) -> Future:
        with _explaining_cluster():
            return self._executor.submit(_Parcel(batch))

    def outcome(self, future: Future) -> np.ndarray:
        with _explaining_cluster():
            return future.result()

    def close(self) -> None:
        with suppress(OSError):
            self._client.close()


class _Parcel:
    """Hides a batch from Dask, which would search its lists and tuples for tasks."""

    def __init__(self, batch: Batch) -> None:
        self.batch = batch

    def __call__(self) -> np.ndarray:
        return _work(self.batch)


def _work(batch: Batch) -> np.ndarray:
    _use_one_thread()
    return run_batch(batch)


@cache
def _use_one_thread() -> None:
    # The variable reaches the libraries that are loaded later.
    os.environ["OPENBLAS_NUM_THREADS"] = "1"
    threadpool_limits(1)


def _start_worker(lifeline: multiprocessing.connection.Connection) -> None:
    def leave_with_parent() -> None:
        multiprocessing.connection.wait([lifeline])
        os._exit(0)

    signal.signal(signal.SIGINT, signal.SIG_IGN)
    threading.Thread(target=leave_with_parent, daemon=True).start()


@contextmanager
def _interrupts_held() -> Iterator[None]:
    """A worker started now inherits the mask, so Ctrl-C cannot reach it while it loads."""
    if not hasattr(signal, "pthread_sigmask"):
        yield
        return
    before = signal.pthread_sigmask(signal.SIG_BLOCK, {signal.SIGINT})
    try:
        yield
    finally:
        signal.pthread_sigmask(signal.SIG_SETMASK, before)


@contextmanager
def _explaining_death() -> Iterator[None]:
    try:
        yield
    except BrokenExecutor:
        raise RunError(f"a worker process died, perhaps for lack of memory; {_RESUME}") from None


@contextmanager
def _explaining_cluster() -> Iterator[None]:
    try:
        yield
    except (RunError, InputError) as error:
        raise RunError(f"on the cluster: {error}") from None
    except CancelledError:
        raise RunError(f"the cluster's scheduler went away or cancelled the work; {_RESUME}") from None
    except Exception as error:
        raise RunError(f"the cluster failed ({type(error).__name__}: {error}); {_RESUME}") from None
