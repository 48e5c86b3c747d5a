"""A graph of two blocks: one makes a tone, and one adds up its energy."""

import numpy as np

from blocks.runtime.block import Block, Topology, Wire
from blocks.runtime.message import END, Message


class Tone(Block):
    def start(self):
        self.state = {"next": 0}

    def produce(self):
        first = self.state["next"]
        if first < self.config["samples"]:
            samples = np.exp(0.1j * np.arange(first, first + 100))
            self.emit("tone", Message("samples", first, arrays={"samples": samples}))
            self.state["next"] += 100
        else:
            self.emit("tone", Message(END))
            self.finished = True
        return 0.0


class Energy(Block):
    def start(self):
        self.state = {"energy": 0.0}

    def wants(self):
        return ("tone",)

    def handle(self, port, message):
        if message.kind == END:
            self.finished = True
        else:
            self.state["energy"] += np.sum(np.abs(message.arrays["samples"]) ** 2)

    def telemetry(self):
        return self.state


TOPOLOGY = Topology(
    blocks={"tone": "power_blocks:Tone", "energy": "power_blocks:Energy"},
    wires=(Wire("tone", "tone", "energy", 8, {"samples": {"samples": ("complex128", 1)}, END: {}}),),
)
