"""The receiver's blocks and the wires between them."""

from typing import Any

from blocks.runtime.block import Topology, Wire
from blocks.runtime.message import END, Message
from receiver.chain.config import RunConfig
from receiver.state import freeze, thaw

# These pass from the source to the monitor in the stream itself, so they keep their place in it.
SETUP, EVENT = "setup", "event"
RECORDS = "records"
_MARKERS: dict[str, dict[str, tuple[str, int]]] = {SETUP: {}, EVENT: {}, END: {}}

CHIPS, VECTORS, ESTIMATES, SENT, COSTS, RANKS = "chips", "vectors", "estimates", "sent", "costs", "ranks"
# The kinds of message that hold many tracks' runs.
TRACK_VECTORS, TRACK_ESTIMATES = "track_vectors", "track_estimates"

# The rank loop and the transmitted symbols must never be what holds the stream back.
RANK_WINDOW = 512

_CHIPS = {**_MARKERS, CHIPS: {"samples": ("complex64", 2)}}
_VECTORS = {
    **_MARKERS,
    VECTORS: {"vectors": ("complex64", 2), "known": ("complex128", 2)},
    TRACK_VECTORS: {"vectors": ("complex64", 1), "known": ("complex128", 1)},
}
_ROWS = {"estimates": ("complex128", 2), "known": ("complex128", 1)}
_ESTIMATES = {**_MARKERS, ESTIMATES: _ROWS, TRACK_ESTIMATES: _ROWS}
# More than one read of the source can hold, so that the front end goes on while they are detected.
_BURST_WINDOW = 128


def topology(config: RunConfig) -> Topology:
    """Each stage is a block between the source and the front end, named as the run names it."""
    stages = config.stage_names
    line, many = [*stages, "frontend"], config.link is not None and config.signal().many_bursts
    return Topology(
        blocks={
            "source": "blocks.source:SourceBlock",
            **dict.fromkeys(stages, "blocks.stage:StageBlock"),
            "frontend": "blocks.frontend:FrontEndBlock",
            "detector": "blocks.detector:DetectorBlock",
            "rank": "blocks.rank:RankBlock",
            "monitor": "blocks.monitor:MonitorBlock",
        },
        # The stages' wires come last, so that the others keep their ports in a graph file.
        wires=(
            Wire(CHIPS, "source", line[0], 8, _CHIPS),
            Wire(VECTORS, "frontend", "detector", _BURST_WINDOW if many else 8, _VECTORS),
            Wire(
                ESTIMATES,
                "detector",
                "monitor",
                _BURST_WINDOW if many else 32,
                _ESTIMATES,
            ),
            Wire(SENT, "source", "monitor", 512, {END: {}, SENT: {"labels": ("uint8", 1)}}),
            Wire(COSTS, "detector", "rank", RANK_WINDOW, {END: {}, COSTS: {}}),
            Wire(RANKS, "rank", "detector", RANK_WINDOW, {RANKS: {}}),
            *(Wire(f"{CHIPS}{at + 1}", name, line[at + 1], 8, _CHIPS) for at, name in enumerate(stages)),
        ),
        recovery=config.recovery,
        paced=config.paced,
    )


TOPOLOGY = topology(RunConfig())


def with_object(message: Message, name: str, value: Any) -> Message:
    """The message with one of the receiver's own objects added to its `meta`."""
    return message._replace(meta={**message.meta, name: freeze(value)})


def take_object(message: Message, name: str) -> tuple[Message, Any]:
    """The message without that object, and the object, or None if it has none."""
    meta = dict(message.meta)
    frozen = meta.pop(name, None)
    return message._replace(meta=meta), frozen and thaw(*frozen)
