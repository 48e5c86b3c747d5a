"""One end of GNU Radio's hop. The system's Python runs this file: each input line is a JSON command."""

import json
import sys
import time
from typing import Any

from gnuradio import blocks, gr, zeromq

_COMPLEX_BYTES = 8
_POLL_MS = 10
_SETTLE_SECONDS = 0.05


class Peer:
    def version(self) -> str:
        return str(gr.version())

    def push(self, address: str, length: int, buffer: int, queue: int) -> str:
        """Returns the address bound. The null source is the cheapest there is, so the hop alone is timed."""
        sink = zeromq.push_sink(_COMPLEX_BYTES, length, address, _POLL_MS, False, queue)
        self._start(blocks.null_source(_COMPLEX_BYTES * length), sink, buffer)
        return str(sink.last_endpoint()).rstrip("\0")

    def pull(self, address: str, length: int, buffer: int, queue: int) -> None:
        source = zeromq.pull_source(_COMPLEX_BYTES, length, address, _POLL_MS, False, queue)
        self._start(source, blocks.null_sink(_COMPLEX_BYTES * length), buffer)

    def rate(self, seconds: float) -> float:
        sink = self._chain[-1]
        while not sink.nitems_read(0):
            time.sleep(0.01)
        time.sleep(_SETTLE_SECONDS)
        began, first = time.monotonic(), sink.nitems_read(0)
        time.sleep(seconds)
        return float(sink.nitems_read(0) - first) / (time.monotonic() - began)

    def stop(self) -> None:
        self._graph.stop()
        self._graph.wait()
        del self._graph, self._chain

    def _start(self, source: Any, sink: Any, buffer: int) -> None:
        source.set_min_output_buffer(buffer)
        self._graph, self._chain = gr.top_block(), (source, sink)
        self._graph.connect(source, sink)
        self._graph.start()


if __name__ == "__main__":
    peer = Peer()
    for line in sys.stdin:
        name, *arguments = json.loads(line)
        print("\nanswer", json.dumps(getattr(peer, name)(*arguments)), flush=True)
