"""One hop between two processes: ours, and GNU Radio's."""

from collections.abc import Iterator
from contextlib import ExitStack, closing, contextmanager
from functools import partial
from pathlib import Path

import zmq

from apps.bench.figures import Absent, Figure, Target
from apps.bench.gnuradio_hop import gnuradio_hop
from apps.bench.hop_blocks import HOP, vector_length
from apps.bench.pipeline import UNPACED
from apps.bench.running import START_SECONDS, Stream
from apps.bench.timing import Effort, interleave
from blocks.runtime.process_graph import ProcessGraph
from blocks.runtime.run_folder import make_run_folder, remove_folder

_UNIT = "vectors/s"


class Hop(Stream):
    def __init__(self, graph: ProcessGraph, silent: zmq.Socket) -> None:
        super().__init__()
        self._graph, self._silent = graph, silent

    def poll(self) -> int:
        self._graph.poll(self._silent)
        return int(self._graph.telemetry.get("counter", {}).get("position", 0))

    def pids(self) -> dict[str, int]:
        return {name: facts["pid"] for name, facts in self._graph.describe().items()}


def hop(effort: Effort) -> Iterator[Figure]:
    """Vectors of 72 complex64 between two processes. Ours are journalled, and carry known symbols too."""
    seconds = effort.window_seconds / 2
    with ExitStack() as stack:
        folder = make_run_folder()
        stack.callback(remove_folder, folder)
        ours = stack.enter_context(our_hop(folder))
        ours.hold()
        measures = {"ours": partial(ours.take_turn, seconds)}
        try:
            peer = stack.enter_context(gnuradio_hop(folder, vector_length(UNPACED)))
            best, tried = peer.tune(seconds / 3)
            measures["gnuradio"] = partial(peer.rate, best, seconds)
            note = f"{peer.version}, best of {tried} settings: {best}"
        except Absent as absent:
            note = str(absent)
        rates = interleave(measures, effort.windows)
    theirs = Figure("gnuradio", "GNU Radio PUSH to PULL", _UNIT, rates.get("gnuradio", ()), note=note)
    yield theirs
    yield Figure("ours", "block to block", _UNIT, rates["ours"], Target(1, 2)).against(theirs)


@contextmanager
def our_hop(folder: Path) -> Iterator[Hop]:
    """The blocks run as the receiver's do, with credits, journal, checkpoints and telemetry."""
    with (
        zmq.Context() as context,
        context.socket(zmq.PULL) as silent,
        closing(ProcessGraph(HOP, UNPACED, folder)) as graph,
    ):
        stream = Hop(graph, silent)
        try:
            stream.run_until(lambda: stream.marks[-1][1], START_SECONDS)
            yield stream
        finally:
            stream.release()
