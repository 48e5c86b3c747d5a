"""A graph with one process per block, on this host and perhaps others."""

import secrets
import time
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq

from blocks.runtime.block import Topology
from blocks.runtime.driver import Command
from blocks.runtime.graph import Graph
from blocks.runtime.launcher import Launcher
from blocks.runtime.message import Message, MessageError, decode, encode, field
from blocks.runtime.placement import Placement
from blocks.runtime.plan import HUB, make_plan
from blocks.runtime.relay import Relay
from blocks.runtime.sockets import Sockets, receive_waiting, try_send
from receiver.errors import InputError, RunError
from receiver.state import freeze

HOST_PREFIX = "host:"
_TICK_SECONDS = 0.05
_RESEND_SECONDS = 0.2
_UNREACHABLE_SECONDS = 2.0
_CLOSE_SECONDS = 0.6
_NOT_STARTED = {"pid": None, "state": "waiting for its host", "restarts": 0, "crashes": 0, "last_failure": ""}


@dataclass
class _Pending:
    block: str
    command: Command
    crashes: int
    sent_at: float = 0.0


class ProcessGraph(Graph):
    def __init__(
        self, topology: Topology, config: Any, folder: Path, placement: Placement | None = None
    ) -> None:
        super().__init__()
        topology.check()
        self._names, self._config = list(topology.blocks), config
        self._run = secrets.token_hex(8)
        placed, keys = (placement.endpoints, placement.keys) if placement else ({}, None)
        plan = make_plan(self._run, topology, config, folder, placed, keys)
        self._sockets = Sockets(plan.keys)
        self._hub = self._sockets.bind(plan.endpoints[HUB])
        self._relay = Relay(plan, folder)
        self._hosts = placement.other_hosts if placement else []
        self._remote: dict[str, dict[str, Any]] = {}
        self._heard_at: dict[str, float] = {}
        self._host_lives: dict[str, int] = {}
        self._pending: dict[int, _Pending] = {}
        self._refused: dict[tuple[str, int], int] = {}
        self._checked_at = 0.0
        local = placement.blocks_on(placement.supervisor) if placement else self._names
        self._launcher = Launcher(local, folder, topology.recovery)

    def poll(self, wake: zmq.Socket) -> None:
        zmq.select([self._hub, wake], [], [], _TICK_SECONDS)
        self._receive()
        now = time.monotonic()
        if now - self._checked_at >= _TICK_SECONDS:
            self._checked_at = now
            self._launcher.check()
            self._relay.check()
            for pending in list(self._pending.values()):
                self._follow_up(pending)

    def describe(self) -> dict[str, dict[str, Any]]:
        now = time.monotonic()
        known = self._launcher.describe()
        for name, facts in self._remote.items():
            silent = now - self._heard_at[facts["host"]] > _UNREACHABLE_SECONDS
            known[name] = {**facts, "state": "unreachable"} if silent else facts
        return {name: known.get(name, _NOT_STARTED) for name in self._names}

    def refused_messages(self) -> int:
        return sum(self._refused.values())

    def close(self) -> None:
        deadline = time.monotonic() + _CLOSE_SECONDS
        self._hosts, hosts = [], self._hosts
        try:
            while time.monotonic() < deadline and (open_blocks := self._open_blocks()):
                for name in open_blocks:
                    self._send_to(name, Message("quit"))
                self._hub.poll(10)
                self._receive()
            self._hub.poll(5)
            self._receive()
        finally:
            for host in hosts:
                self._send_to(HOST_PREFIX + host, Message("quit"))
            errors = self._launcher.close()
            self._relay.close()
            self._sockets.close(linger_ms=100 if hosts else 0)
        if errors:
            raise RunError(errors[0])

    def _open_blocks(self) -> list[str]:
        """Those that may still have files to finish."""
        alive = [*self._launcher.running(), *self._remote]
        return [name for name in alive if name in self.telemetry and not self.telemetry[name].get("closed")]

    def _deliver(self, block: str, command: Command) -> None:
        pending = self._pending[command.number] = _Pending(block, command, self.describe()[block]["crashes"])
        self._follow_up(pending)

    def _follow_up(self, pending: _Pending) -> None:
        """Send a command until it is answered, unless it seems to have crashed its block."""
        command, facts = pending.command, self.describe()[pending.block]
        if facts["crashes"] > pending.crashes:
            reason = f"it crashed the {pending.block} block ({facts['last_failure']}), which was restarted"
            self._replies[command.number] = {"error": f"{command.name} refused: {reason}"}
            del self._pending[command.number]
        elif time.monotonic() - pending.sent_at >= _RESEND_SECONDS:
            pending.sent_at = time.monotonic()
            meta = {"name": command.name, "arguments": command.arguments}
            self._send_to(pending.block, Message("command", command.number, meta))

    def _send_to(self, name: str, message: Message) -> None:
        try_send(self._hub, [name.encode(), *encode(message, self._run)])

    def _receive(self) -> None:
        for sender, *frames in receive_waiting(self._hub):
            try:
                self._accept(bytes(sender).decode(errors="replace"), frames)
            except MessageError:
                self._refused[HUB, 0] = self._refused.get((HUB, 0), 0) + 1

    def _accept(self, sender: str, frames: list[memoryview]) -> None:
        message, run, _ = decode(frames)
        host = sender.removeprefix(HOST_PREFIX)
        if message.kind == "host":
            if host in self._hosts:
                self._hear_host(host, message, joined=run == self._run)
        elif run != self._run or sender not in self._names:
            raise MessageError("the message belongs to another run")
        elif message.kind == "telemetry":
            self._refused[sender, field(message.meta, "pid", int)] = field(message.meta, "refused", int)
            self._record(sender, dict(message.meta))
        elif self._pending.pop(field(message.meta, "number", int), None):
            self._replies[message.meta["number"]] = dict(message.meta)

    def _hear_host(self, host: str, message: Message, joined: bool) -> None:
        if not joined and host in self._heard_at and message.first != self._host_lives.get(host):
            raise RunError(f"host {host!r} was restarted, and its blocks' checkpoints are gone")
        self._send_to(
            HOST_PREFIX + host, Message("plan", meta={} if joined else {"config": freeze(self._config)})
        )
        if joined:
            self._heard_at[host], self._host_lives[host] = time.monotonic(), message.first
            self._remote |= {name: {**facts, "host": host} for name, facts in message.meta["blocks"].items()}
            if error := message.meta.get("error"):
                raise (InputError if message.meta["bad_input"] else RunError)(f"on host {host!r}: {error}")
