"""A PUSH/PULL hop between two GNU Radio processes."""

import json
import subprocess
import sys
from collections.abc import Iterator
from concurrent.futures import ThreadPoolExecutor
from contextlib import contextmanager
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from apps.bench.children import child
from apps.bench.figures import Absent
from blocks.runtime.endpoints import ipc_works
from receiver.errors import RunError

_PYTHONS = ("/usr/bin/python3", sys.executable)
_ANSWER_SECONDS = 30.0
_CHOICES: dict[str, tuple[Any, ...]] = {
    "buffer": (128, 256, 512, 1024, 2048, 8192),
    "queue": (2, 8, 32),
    "transport": ("ipc", "tcp"),
}


class Tuning(NamedTuple):
    """`buffer` is each block's output buffer in vectors, and `queue` ZeroMQ's high-water mark."""

    buffer: int = 1024
    queue: int = 8
    transport: str = "ipc"

    def __str__(self) -> str:
        return f"{self.transport}, buffers of {self.buffer} vectors, high-water mark {self.queue}"


class GnuRadioHop:
    def __init__(
        self, sender: subprocess.Popen, counter: subprocess.Popen, folder: Path, length: int
    ) -> None:
        self._sender, self._counter, self._folder, self._length = sender, counter, folder, length
        self._numbers = count()
        self.version: str = _ask(counter, "version")

    def rate(self, tuning: Tuning, seconds: float) -> float:
        """Vectors a second. The flowgraphs exist only meanwhile."""
        on_ipc = tuning.transport == "ipc"
        address = f"ipc://{self._folder}/peer{next(self._numbers)}" if on_ipc else "tcp://127.0.0.1:*"
        shape = self._length, tuning.buffer, tuning.queue
        _ask(self._counter, "pull", _ask(self._sender, "push", address, *shape), *shape)
        rate = _ask(self._counter, "rate", seconds)
        _ask(self._sender, "stop")
        _ask(self._counter, "stop")
        return float(rate)

    def tune(self, seconds: float) -> tuple[Tuning, int]:
        """The fastest settings, sought one setting at a time, and how many were tried."""
        best = Tuning(transport="ipc" if ipc_works(self._folder) else "tcp")
        rates: dict[Tuning, float] = {}
        for name, values in _CHOICES.items():
            for tuning in (best._replace(**{name: value}) for value in values):
                if tuning not in rates and tuning.transport in ("tcp", best.transport):
                    rates[tuning] = self.rate(tuning, seconds)
            best = max(rates, key=rates.__getitem__)
        return best, len(rates)


@contextmanager
def gnuradio_hop(folder: Path, length: int) -> Iterator[GnuRadioHop]:
    """`length` is the complex64 values in a vector."""
    command = [_find_python(), str(Path(__file__).with_name("gnuradio_peer.py"))]
    with (
        child(command, {}, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as sender,
        child(command, {}, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as counter,
    ):
        yield GnuRadioHop(sender, counter, folder, length)


def _find_python() -> str:
    for python in _PYTHONS:
        probe = [python, "-c", "import gnuradio"]
        if Path(python).exists() and subprocess.run(probe, capture_output=True, check=False).returncode == 0:
            return python
    raise Absent("GNU Radio is not installed (Debian: gnuradio)")


def _ask(peer: subprocess.Popen, *command: Any) -> Any:
    assert peer.stdin is not None and peer.stdout is not None
    print(json.dumps(command), file=peer.stdin, flush=True)
    # GNU Radio logs to the same stream.
    answers = (line.removeprefix("answer") for line in peer.stdout if line.startswith("answer"))
    with ThreadPoolExecutor(1) as reader:
        try:
            answer = reader.submit(next, answers, "").result(_ANSWER_SECONDS)
        except TimeoutError:
            peer.kill()
            answer = ""
    if not answer:
        raise RunError(f"GNU Radio did not answer {command[0]!r}")
    return json.loads(answer)
