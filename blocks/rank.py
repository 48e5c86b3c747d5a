"""The rank controller: each symbol's costs in, the rank for `rank_delay` symbols later out.

In: `costs`. Out: `ranks`. Both hold an array per detector, under its lane's key. Among tracks a message
may leave lanes out, so `running` lists all that go on.
"""

from dataclasses import dataclass, field
from typing import Any

from blocks.layouts import by_lane_message, read_by_lane
from blocks.runtime.block import Block
from blocks.runtime.message import END, Message
from blocks.topology import COSTS, RANKS, take_object
from receiver.rank.batch import BatchSelector


@dataclass
class RankState:
    selectors: dict[str, BatchSelector] = field(default_factory=dict)
    symbols: int = 0


class RankBlock(Block):
    state: RankState

    @classmethod
    def low_priority(cls, config: Any) -> bool:
        return True

    def start(self) -> None:
        self.state = RankState()

    def wants(self) -> tuple[str, ...]:
        return (COSTS,)

    def handle(self, port: str, message: Message) -> None:
        if message.kind == END:
            self.finished = True
            return
        announced = take_object(message, "selectors")[1] or {}
        known = self.state.selectors | {key: BatchSelector(selector) for key, selector in announced.items()}
        evidence, has_tracks = read_by_lane(message), "running" in message.meta
        running = message.meta.get("running", evidence)
        self.state.selectors = {key: known[key] for key in running}
        ranks = {key: known[key].push(costs) for key, costs in evidence.items()}
        self.state.symbols += max(map(len, ranks.values()), default=0)
        self.emit(RANKS, by_lane_message(RANKS, message.first, {}, ranks, has_tracks))

    def telemetry(self) -> dict[str, Any]:
        costs = {
            key: {"rule": selector.rule, "lowest": selector.lowest, "costs": selector.charted_costs}
            for key, selector in self.state.selectors.items()
        }
        return {"position": self.state.symbols, "costs": costs}
