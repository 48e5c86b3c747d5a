"""Holds a host's output pipes open for its blocks, so that a reader notices no restart.

A reader takes the death of a pipe's only writer for the end, and what it has read cannot be taken back.
So a block sends its bytes here with their offsets, and those that it makes a second time are dropped.
"""

import os
import threading
from pathlib import Path

from blocks.runtime.plan import RELAY, LaunchPlan
from blocks.runtime.sockets import Sockets
from receiver.errors import RunError
from receiver.files.pipes import Pipe

_WORD = "relay.wanted"
_POLL_MS = 20
_CLOSE_SECONDS = 0.2
_MOST_BYTES = 1 << 20


class Relay:
    """It belongs to the process that launches the blocks, which calls `check` now and then.

    Most runs have no pipe, so it opens its socket only once a block has left word in `folder`.
    """

    def __init__(self, plan: LaunchPlan, folder: Path) -> None:
        self._plan, self._word = plan, folder / _WORD
        self._closing = False
        # A thread, since a slow reader must not hold up the commands.
        self._thread: threading.Thread | None = None

    def check(self) -> None:
        if self._thread is None and self._word.exists():
            self._sockets = Sockets(self._plan.keys)
            self._socket = self._sockets.bind(self._plan.endpoints[RELAY])
            self._thread = threading.Thread(target=self._serve, daemon=True)
            self._thread.start()

    def close(self) -> None:
        self._closing = True
        if self._thread is not None:
            self._thread.join(_CLOSE_SECONDS)

    def _serve(self) -> None:
        pipes: dict[bytes, Pipe] = {}
        try:
            while not self._closing:
                if not self._socket.poll(_POLL_MS):
                    continue
                sender, *frames = self._socket.recv_multipart()
                if len(frames) != 3 or not frames[1].isdigit():
                    continue
                (name, offset, data), fault = frames, ""
                try:
                    if name not in pipes:
                        pipes[name] = Pipe(os.fsdecode(name))
                    pipes[name].write_at(int(offset), data)
                except RunError as error:
                    fault = str(error)
                self._socket.send_multipart([sender, fault.encode()])
        finally:
            for pipe in pipes.values():
                pipe.close()
            self._sockets.close()


class RelayedPipe:
    """A block's `ByteStream` to the pipe `name`."""

    def __init__(self, sockets: Sockets, plan: LaunchPlan, folder: Path, name: str) -> None:
        (folder / _WORD).touch()
        self._socket, self._name = sockets.connect(plan.endpoints[RELAY]), os.fsencode(name)
        self.write_at(0, b"")

    def write_at(self, offset: int, data: bytes) -> None:
        for start in range(0, len(data) or 1, _MOST_BYTES):
            part = data[start : start + _MOST_BYTES]
            self._socket.send_multipart([self._name, b"%d" % (offset + start), part])
            if fault := self._socket.recv():
                raise RunError(fault.decode())

    def close(self) -> None:
        self._socket.close()
