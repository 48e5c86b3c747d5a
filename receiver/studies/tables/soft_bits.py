"""The errors that the soft bits foretell, over the errors that are made."""

from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.detectors.core.registry import make_detector
from receiver.link.modulation import CONSTELLATIONS
from receiver.metrics.soft_bits import SoftBits
from receiver.metrics.tally import data_bits
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.tables.scenes import SCENES
from receiver.studies.trial import simulate

RUNS = 100
POINTS = [
    *({"detector": "jio-rls", "scene": scene} for scene in SCENES if scene not in ("fast", "trained")),
    *({"detector": name, "scene": "slow"} for name in ("rls", "nlms", "mswf", "avf", "jio-paths")),
    {"detector": "rake", "scene": "default"},
    {"detector": "multiuser", "scene": "fast"},
]
_SYMBOLS = 6800


def measure(point: dict[str, Any], seeds: Sequence[int]) -> dict[str, Any]:
    llrs, _, sent = received_bits(point["detector"], SCENES[point["scene"]], seeds)
    made, foretold = float(np.mean((llrs < 0) != sent)), float(np.mean(1 / (1 + np.exp(np.abs(llrs)))))
    return {"ber": made, "foretold": foretold, "ratio": foretold / made if made else None}


def received_bits(
    name: str, scenario: Scenario, seeds: Sequence[int]
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """(runs, bits) each: the LLRs, the estimates' bare components, and the bits that were sent."""
    runs = []
    for seed in seeds:
        run, soft = simulate(scenario, seed, _SYMBOLS), SoftBits(scenario.modulation)
        estimates, known = make_detector(name, run.link).process(run.vectors, run.known), run.known[:, 0]
        components = estimates[known == 0].view(float).reshape(-1, 2)[:, : run.link.bits_per_symbol].ravel()
        sent = data_bits(CONSTELLATIONS[scenario.modulation][run.sent], known, scenario.modulation)
        runs.append((np.append(soft.push(estimates, known), soft.finish()), components, sent))
    llrs, components, sent = map(np.array, zip(*runs, strict=True))
    return llrs, components, sent
