"""Blocks that UMTS's convolutional code loses, from hard bits, from bare estimates and from LLRs."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.signals.umts.convolutional import TAIL_BITS, decode, encode
from receiver.studies.tables.scenes import SCENES
from receiver.studies.tables.soft_bits import received_bits

RUNS = 30
POINTS = [
    *({"scene": "still", "ebn0_db": level} for level in range(-4, 2)),
    *({"scene": "fast-pilots", "ebn0_db": level} for level in range(4, 21, 4)),
]
# A block of the broadcast channel, with its checksum.
_BLOCK_BITS = 262


def measure(point: dict[str, Any], seeds: Sequence[int]) -> dict[str, Any]:
    """Each run is one interleaver. Its random data stands for codewords under a scrambler that is known."""
    scenario = SCENES[point["scene"]].changed({"ebn0_db": point["ebn0_db"]})
    lost: dict[str, list[bool]] = {"hard": [], "estimates": [], "llrs": []}
    for seed, llrs, components, sent in zip(seeds, *received_bits("jio-rls", scenario, seeds), strict=True):
        rng, coded = np.random.default_rng(seed), 2 * (_BLOCK_BITS + TAIL_BITS)
        for places in rng.permutation(len(sent))[: len(sent) // coded * coded].reshape(-1, coded):
            message = rng.integers(2, size=_BLOCK_BITS)
            descrambler = np.where(encode(message) == sent[places], 1.0, -1.0)
            for name, values in (("hard", np.sign(llrs)), ("estimates", components), ("llrs", llrs)):
                lost[name].append(not np.array_equal(decode(values[places] * descrambler), message))
    return {"blocks": len(lost["hard"])} | {name: float(np.mean(each)) for name, each in lost.items()}
