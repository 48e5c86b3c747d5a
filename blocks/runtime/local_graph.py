"""A graph whose blocks take turns in this process."""

import os
import time
from collections import deque
from contextlib import AbstractContextManager
from typing import Any

import zmq

from blocks.runtime.block import Topology
from blocks.runtime.driver import TELEMETRY_SECONDS, Command, Driver
from blocks.runtime.graph import Graph
from blocks.runtime.message import Message
from receiver.errors import blaming
from receiver.state import freeze


class LocalGraph(Graph):
    """There are no checkpoints here: a block's crash ends the run."""

    def __init__(self, topology: Topology, config: Any) -> None:
        super().__init__()
        topology.check()
        self._wires, self._recovery = topology.wires, topology.recovery
        self._queues: dict[str, deque[Message]] = {wire.name: deque() for wire in topology.wires}
        self._drivers: dict[str, Driver] = {}
        self._telemetry_due = 0.0
        for name in topology.blocks:
            with _blame(name):
                self._drivers[name] = Driver(name, topology, config)
                self._drivers[name].block.start()

    def poll(self, wake: zmq.Socket) -> None:
        wake.poll(int(1000 * min(self.turn(), TELEMETRY_SECONDS) + 0.999))
        if time.monotonic() >= self._telemetry_due:
            self._telemetry_due = time.monotonic() + TELEMETRY_SECONDS
            self.collect_telemetry()

    def turn(self) -> float:
        """Give every block one step. Returns the seconds until any has more to do."""
        return min(self._step(name, driver) for name, driver in self._drivers.items())

    def describe(self) -> dict[str, dict[str, Any]]:
        return {
            name: {"pid": os.getpid(), "state": "running", "restarts": 0, "last_failure": ""}
            for name in self._drivers
        }

    def close(self) -> None:
        try:
            for name, driver in self._drivers.items():
                with _blame(name):
                    driver.block.close()
        finally:
            self.collect_telemetry()

    def _deliver(self, block: str, command: Command) -> None:
        self._drivers[block].submit(command)

    def _step(self, name: str, driver: Driver) -> float:
        block, was_finished, steps = driver.block, driver.block.finished, driver.steps
        with _blame(name):
            ended, wait = driver.advance_command()
            full = any(len(self._queues[w.name]) >= w.window for w in self._wires if w.producer == name)
            wait = min(wait, block.held_up() if full else driver.step(self._take))
            # Nothing is saved here, but a state that could not be must fail as it would in a process.
            if self._recovery and driver.steps > steps and driver.steps.bit_count() == 1:
                driver.save_state(freeze)
        if ended:
            self._replies[driver.replies[-1]["number"]] = driver.replies[-1]
        if ended or block.finished != was_finished:
            self._telemetry_due = 0.0
        for port, message in block.emitted:
            driver.check(port, message)
            self._queues[port].append(message)
            wait = 0.0
        block.emitted.clear()
        return wait

    def _take(self, port: str) -> Message | None:
        return self._queues[port].popleft() if self._queues[port] else None

    def collect_telemetry(self) -> None:
        for name, driver in self._drivers.items():
            with _blame(name):
                self._record(name, driver.telemetry())


def _blame(name: str) -> AbstractContextManager[None]:
    return blaming(f"the {name} block")
