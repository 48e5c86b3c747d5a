"""Runs the receiver's blocks with no sockets, one turn at a time."""

import time

import numpy as np

from blocks.runtime.local_graph import LocalGraph
from blocks.topology import topology
from receiver.chain.config import Choice, RunConfig
from receiver.errors import InputError
from receiver.signals.cdma.emulator.scenario import Scenario


class Bench:
    def __init__(self, folder, scenario=None, detector="jio-rls", settings=None, compare=(), **options):
        self._path = folder / f"estimates{len(list(folder.iterdir()))}.npy"
        config = RunConfig(
            scenario=(scenario or {}) if "link" in options else Scenario.parse(scenario or {}),
            detector=Choice(detector, settings or {}),
            compare=tuple(Choice(name, {}) for name in compare),
            symbols_out=str(self._path),
            **{"paced": False, **options},
        )
        self._path.touch()
        self.graph = LocalGraph(topology(config), config)
        self.call("source", "run", running=True)

    def call(self, block, name, **arguments):
        if name in ("swap", "set", "compare"):
            arguments["token"] = 0
        number = self.graph.send(block, name, arguments)
        while (reply := self.graph.reply(number)) is None:
            self.graph.turn()
        if "error" in reply:
            raise InputError(reply["error"])
        return reply["result"]

    def call_while_paused(self, block, name, **arguments):
        self.call("source", "run", running=False)
        try:
            return self.call(block, name, **arguments)
        finally:
            self.call("source", "run", running=True)

    def of(self, block):
        self.graph.collect_telemetry()
        return self.graph.telemetry[block]

    def run(self, symbols=None):
        """The report at the end of the stream, or after that many more symbols."""
        goal = symbols and self.of("monitor").get("position", 0) + symbols
        while not (monitor := self.of("monitor"))["finished"]:
            if goal and monitor.get("position", 0) >= goal:
                break
            time.sleep(min(self.graph.turn(), 0.001))
        return monitor["report"]

    def finish(self):
        report = self.run()
        self.graph.close()
        return report

    @property
    def estimates(self):
        return np.load(self._path)
