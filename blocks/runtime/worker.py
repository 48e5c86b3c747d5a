"""The loop of one block's process: wires, commands, checkpoints and telemetry."""

import os
import time
from contextlib import suppress
from functools import partial
from pathlib import Path
from typing import Any

import zmq

from blocks.runtime.block import SETUP_PATIENCE
from blocks.runtime.checkpoint import Checkpoints
from blocks.runtime.driver import TELEMETRY_SECONDS, Command, Driver
from blocks.runtime.journal import Journal, VolatileJournal
from blocks.runtime.message import Message, MessageError, decode, encode, field
from blocks.runtime.plan import HUB, LaunchPlan
from blocks.runtime.ports import Input, Output
from blocks.runtime.process import lower_priority
from blocks.runtime.pulse import Pulse
from blocks.runtime.relay import RelayedPipe
from blocks.runtime.sockets import Sockets, receive_waiting, try_send
from receiver.errors import RunError
from receiver.kernels.activity import follow_numba

_CHECKPOINT_SECONDS = 0.25
_CHECKPOINT_SHARE = 0.02
_PROBE_SECONDS = 0.1
_FAREWELL_MS = 300


class Worker:
    def __init__(self, name: str, folder: Path) -> None:
        plan = LaunchPlan.load(folder)
        self._run, self._recovery = plan.run, plan.topology.recovery
        self._pulse = Pulse(folder / f"{name}.pulse")
        self._checkpoints = Checkpoints(folder / f"{name}.checkpoint")
        self._sockets = Sockets(plan.keys)
        self._hub = self._sockets.connect(plan.endpoints[HUB], name)
        self._pulse.watch_compiler()
        self._driver = Driver(name, plan.topology, plan.config)
        self._block = self._driver.block
        self._block.still_working, self._block.has_own_process = self._beat, True
        self._block.open_pipe = partial(RelayedPipe, self._sockets, plan, folder)
        self._must_lower_priority = self._block.low_priority(plan.config)
        self._checked = 0
        counts = self._restore()
        self._inputs: dict[str, Input] = {}
        self._outputs: dict[str, Output] = {}
        for wire in plan.topology.wires:
            endpoint, count = plan.endpoints[wire.name], counts.get(wire.name, 0)
            if wire.consumer == name:
                self._inputs[wire.name] = Input(wire, self._sockets.bind(endpoint), plan.run, count)
            elif wire.producer == name:
                path, compact = (
                    folder / f"{wire.name}.journal",
                    plan.topology.paced and self._block.can_wait(),
                )
                journal = Journal(path, compact=compact) if self._recovery else VolatileJournal()
                self._outputs[wire.name] = Output(wire, self._sockets.connect(endpoint), journal, plan.run)
                self._outputs[wire.name].numbered = count
        self._block.queued = lambda port: self._outputs[port].queued
        self._ports: list[Input | Output] = [*self._inputs.values(), *self._outputs.values()]
        self._saved_steps = self._driver.steps
        self._checkpoint_due = self._probe_due = self._telemetry_due = 0.0
        self._refused = 0
        self._quit = False

    def run(self) -> None:
        """Work until the supervisor says to quit."""
        receivers = {port.socket: port.receive for port in self._ports} | {self._hub: self._receive_orders}
        poller = zmq.Poller()
        for socket in receivers:
            poller.register(socket, zmq.POLLIN)
        wait = 0.0
        try:
            while not self._quit:
                self._beat()
                # ZeroMQ waits whole milliseconds; rounding down would spin.
                for socket, _ in poller.poll(int(1000 * min(wait, TELEMETRY_SECONDS) + 0.999)):
                    receivers[socket]()
                wait = min(self._advance_command(), self._step())
                self._keep_house()
        except RunError:
            # This ends the run, whose report should count all that was done.
            with suppress(Exception):
                self._send_telemetry()
                self._sockets.close(_FAREWELL_MS)
            raise
        finally:
            self._pulse.beat(SETUP_PATIENCE)
            self._block.close()
        self._pulse.dismiss()
        self._send_telemetry()
        self._sockets.close(_FAREWELL_MS)

    def _beat(self) -> None:
        block = self._block
        self._pulse.beat(SETUP_PATIENCE if block.warm_ups else block.patience(), self._driver.steps)

    def _restore(self) -> dict[str, int]:
        """Start or resume the block. Returns how many messages had passed each port."""
        if (saved := self._checkpoints.load()) is None:
            self._block.start()
            return {}
        self._block.finished = saved["finished"]
        self._block.emitted = [(port, Message(*parts)) for port, *parts in saved["emitted"]]
        self._driver.replies.extend(saved["replies"])
        self._driver.steps = saved["steps"]
        self._block.resume(saved["block"])
        return dict(saved["counts"])

    def _save(self, snapshot: Any) -> None:
        counts = {name: port.consumed for name, port in self._inputs.items()}
        saved = {
            "block": snapshot,
            "finished": self._block.finished,
            "emitted": [
                (port, m.kind, m.first, dict(m.meta), dict(m.arrays)) for port, m in self._block.emitted
            ],
            "replies": list(self._driver.replies),
            "steps": self._driver.steps,
            "counts": counts | {name: port.numbered for name, port in self._outputs.items()},
        }
        self._checkpoints.save(saved)

    def _checkpoint(self) -> None:
        began = time.monotonic()
        self._pulse.beat(SETUP_PATIENCE)
        self._check_emitted()
        if self._recovery:
            self._driver.save_state(self._save)
        for port in self._inputs.values():
            port.acknowledge()
        now = time.monotonic()
        self._saved_steps = self._driver.steps
        self._checkpoint_due = now + max(_CHECKPOINT_SECONDS, min(2.0, (now - began) / _CHECKPOINT_SHARE))
        self._beat()

    def _advance_command(self) -> float:
        # A command during replay would change messages that consumers have already had.
        if any(port.replaying for port in self._outputs.values()):
            return TELEMETRY_SECONDS
        ended, wait = self._driver.advance_command()
        if ended:
            self._checkpoint()
            # Telemetry goes first, so that a status asked for after the reply shows the effect.
            self._send_telemetry()
            self._send_reply(self._driver.replies[-1])
        return wait

    def _step(self) -> float:
        runs_ahead = self._recovery and not self._block.can_wait()
        if not self._flush() or not (runs_ahead or all(port.has_room for port in self._outputs.values())):
            return self._block.held_up()
        was_finished = self._block.finished
        wait = self._driver.step(self._take)
        if self._block.finished and not was_finished:
            self._checkpoint()
            self._telemetry_due = 0.0
        elif not self._block.repeatable and self._driver.steps != self._saved_steps:
            self._checkpoint()
        self._flush()
        return wait

    def _take(self, port: str) -> Message | None:
        return self._inputs[port].take()

    def _flush(self) -> bool:
        """Pass on what the block has emitted. Returns False if some must wait for room."""
        self._check_emitted()
        emitted = self._block.emitted
        while emitted and self._outputs[emitted[0][0]].offer(emitted[0][1]):
            del emitted[0]
        self._checked = len(emitted)
        return not emitted

    def _check_emitted(self) -> None:
        for port, message in self._block.emitted[self._checked :]:
            self._driver.check(port, message)
        self._checked = len(self._block.emitted)

    def _keep_house(self) -> None:
        follow_numba()
        # Not before the stream flows: until then every block is one that the others wait for.
        if self._must_lower_priority and self._driver.steps > 1 and not self._block.warm_ups:
            self._must_lower_priority = False
            lower_priority()
        now = time.monotonic()
        pressing = any(port.needs_checkpoint for port in self._inputs.values())
        if pressing or (now >= self._checkpoint_due and self._driver.steps != self._saved_steps):
            self._checkpoint()
        if now >= self._probe_due:
            self._probe_due = now + _PROBE_SECONDS
            for port in self._outputs.values():
                port.probe()
        if now >= self._telemetry_due:
            self._telemetry_due = now + TELEMETRY_SECONDS
            self._send_telemetry()

    def _receive_orders(self) -> None:
        for frames in receive_waiting(self._hub):
            try:
                order = decode(frames).message
                if order.kind == "quit":
                    self._quit = True
                    continue
                command = Command(
                    order.first, field(order.meta, "name", str), field(order.meta, "arguments", dict)
                )
            except MessageError:
                self._refused += 1
                continue
            self._driver.submit(command)
            for reply in self._driver.replies:
                if reply["number"] == command.number:
                    self._send_reply(reply)

    def _send_reply(self, reply: dict[str, Any]) -> None:
        try_send(self._hub, encode(Message("reply", meta=reply), self._run))

    def _send_telemetry(self) -> None:
        refused = self._refused + sum(port.refused for port in self._ports)
        values = {**self._driver.telemetry(), "pid": os.getpid(), "refused": refused, "closed": self._quit}
        try_send(self._hub, encode(Message("telemetry", meta=values), self._run))
