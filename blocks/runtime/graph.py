"""What the supervisor needs from a running graph, however its blocks are hosted."""

from collections.abc import Callable
from typing import Any

import zmq

from blocks.runtime.driver import Command


class Graph:
    """`telemetry` holds each block's latest values, and `on_telemetry` sees every update."""

    def __init__(self) -> None:
        self.telemetry: dict[str, dict[str, Any]] = {}
        self.on_telemetry: Callable[[str, dict[str, Any]], None] = lambda name, values: None
        self._replies: dict[int, dict[str, Any]] = {}
        self._commands_sent = 0

    def poll(self, wake: zmq.Socket) -> None:
        """Let the graph run for a moment; return early if `wake` has a message.

        Raises `InputError` or `RunError` where the run cannot go on.
        """
        raise NotImplementedError

    def describe(self) -> dict[str, dict[str, Any]]:
        """For each block: `pid`, `state`, `restarts` and `last_failure`."""
        raise NotImplementedError

    def refused_messages(self) -> int:
        return 0

    def close(self) -> None:
        """End every block within a second, collecting its last telemetry. May raise as `poll` does."""
        raise NotImplementedError

    def send(self, block: str, name: str, arguments: dict[str, Any]) -> int:
        """Start a command. Returns the number to give to `reply`."""
        self._commands_sent += 1
        self._deliver(block, Command(self._commands_sent, name, arguments))
        return self._commands_sent

    def reply(self, number: int) -> dict[str, Any] | None:
        """The command's `result` or `error`, once it has one."""
        return self._replies.pop(number, None)

    def _deliver(self, block: str, command: Command) -> None:
        raise NotImplementedError

    def _record(self, block: str, values: dict[str, Any]) -> None:
        self.telemetry[block] = values
        self.on_telemetry(block, values)
