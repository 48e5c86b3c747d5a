"""Steps one block and runs its commands, whatever carries the messages."""

import importlib
import time
from collections import deque
from collections.abc import Callable
from typing import Any, NamedTuple

from blocks.runtime.block import Block, Steps, Topology
from blocks.runtime.message import Message, why_unsendable
from receiver.errors import InputError, RunError
from receiver.state import StateError, trust_module

TELEMETRY_SECONDS = 0.05
_LOAD_SECONDS = 0.5
_REPLIES_KEPT = 32


class Command(NamedTuple):
    """Sending a `number` again never runs the command twice."""

    number: int
    name: str
    arguments: dict[str, Any]


def block_class(class_path: str) -> type[Block]:
    module, _, name = class_path.partition(":")
    trust_module(module)  # Its state may hold its own classes.
    return getattr(importlib.import_module(module), name)


class Driver:
    """`replies` holds the latest answers, each with its `number` and a `result` or an `error`."""

    def __init__(self, name: str, topology: Topology, config: Any) -> None:
        self.block = block = block_class(topology.blocks[name])(config)
        self._outputs = {wire.name: wire for wire in topology.wires if wire.producer == name}
        block.name, block.outputs = name, tuple(self._outputs)
        block.inputs = tuple(wire.name for wire in topology.wires if wire.consumer == name)
        self.replies: deque[dict[str, Any]] = deque(maxlen=_REPLIES_KEPT)
        self.steps = 0
        self._waiting: deque[Command] = deque()
        self._running: Steps | None = None
        self._busy_seconds = 0.0
        self._measured_at = time.monotonic()
        self._measured_position: int | None = None
        self._pace = {"load": 0.0, "rate": 0.0}

    def step(self, take: Callable[[str], Message | None]) -> float:
        """Do one piece of work if there is any; `take` gives a port's next message.

        Returns the seconds that may pass before the next call, unless a message arrives.
        """
        if self.block.finished:
            return TELEMETRY_SECONDS
        if self.block.warm_ups:
            self.block.warm_ups.popleft()()
            return 0.0
        # Reading a radio or a pipe is mostly waiting, which is no load.
        clock = time.perf_counter if self.block.inputs or self.block.repeatable else time.thread_time
        began = clock()
        ports = self.block.wants()
        if not ports:
            if self.block.inputs and type(self.block).produce is Block.produce:
                port = self.block.inputs[0]
                raise RunError(
                    f"the {self.block.name} block is wired to the port {port!r}, and reads no port"
                )
            wait = self.block.produce()
        else:
            for port in ports:
                if port not in self.block.inputs:
                    raise self._no_such_port(port, "reads from", self.block.inputs)
                if (message := take(port)) is not None:
                    self.block.handle(port, message)
                    break
            else:
                return TELEMETRY_SECONDS
            wait = 0.0
        self.steps += bool(ports or self.block.emitted)
        self._busy_seconds += clock() - began
        return wait

    def check(self, port: str, message: Message) -> None:
        """Refuse what the block has emitted, if its wire does not carry it. A consumer would only drop it."""
        if port not in self._outputs:
            raise self._no_such_port(port, "sends to", self.block.outputs)
        if fault := self._outputs[port].fault(message) or why_unsendable(message):
            raise RunError(f"the {self.block.name} block cannot send this on the port {port!r}: {fault}")

    def save_state(self, save: Callable[[Any], object]) -> None:
        """Call `save` on the block's snapshot, and say so if it is not plain data."""
        try:
            save(self.block.snapshot())
        except StateError as error:
            raise RunError(f"the {self.block.name} block's state must be plain data: {error}") from None

    def submit(self, command: Command) -> None:
        known = [reply["number"] for reply in self.replies] + [waiting.number for waiting in self._waiting]
        if command.number not in known:
            self._waiting.append(command)

    def advance_command(self) -> tuple[bool, float]:
        """Work on the oldest command. Returns whether it ended, and the seconds until more is due."""
        if not self._waiting or (self.block.warm_ups and not self.block.finished):
            return False, TELEMETRY_SECONDS
        command = self._waiting[0]
        reply: dict[str, Any]
        try:
            outcome = self._running or self.block.command(command.name, command.arguments)
            if not isinstance(outcome, dict):
                self._running = outcome
                return False, next(outcome)
            reply = {"result": outcome}
        except StopIteration as end:
            reply = {"result": end.value}
        except InputError as error:
            reply = {"error": str(error)}
        self._running = None
        self._waiting.popleft()
        self.replies.append({"number": command.number, **reply})
        return True, 0.0

    def telemetry(self) -> dict[str, Any]:
        """The block's values, with its load (busy share of the time) and rate (items a second)."""
        values = self.block.telemetry()
        now, position = time.monotonic(), values.get("position", 0)
        if self._measured_position is None:
            self._measured_position = position
        if (elapsed := now - self._measured_at) >= _LOAD_SECONDS:
            rate = (position - self._measured_position) / elapsed
            self._pace = {"load": min(1.0, self._busy_seconds / elapsed), "rate": rate}
            self._busy_seconds, self._measured_at, self._measured_position = 0.0, now, position
        return {**values, **self._pace, "finished": self.block.finished}

    def _no_such_port(self, port: str, verb: str, ports: tuple[str, ...]) -> RunError:
        return RunError(
            f"the {self.block.name} block {verb} the port {port!r}, which has no wire; "
            f"it {verb}: {', '.join(ports) or 'none'}"
        )
