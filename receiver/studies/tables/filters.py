"""`make_filter` identifying a random system: its mean squared error, in dB over the floor."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.signal import lfilter

from receiver.detectors.plain.filter import make_filter

RUNS = 40
POINTS = [
    {"filter": name, "input": kind, "taps": taps}
    for name in ("rls", "jio-rls", "mswf")
    for kind in ("white", "coloured")
    for taps in (8, 32, 96)
]
_FLOORS_DB = (-10, -20, -40, -60)
# The error is taken over these samples a tap.
_FIRST, _LAST = 10, 12
_POLE = 0.95


def measure(point: dict[str, Any], seeds: Sequence[int]) -> dict[str, Any]:
    def over_floor(floor_db: float) -> float:
        return float(10 * np.log10(1 + np.mean([_excess(point, floor_db, seed) for seed in seeds])))

    return {f"floor_{-floor_db}_db": over_floor(floor_db) for floor_db in _FLOORS_DB}


def _excess(point: dict[str, Any], floor_db: float, seed: int) -> float:
    """The error against the system's true output, as a share of the floor.

    White input is complex and independent from row to row. Coloured input is real, and fills a delay line.
    """
    rng, taps = np.random.default_rng(seed), point["taps"]
    count = _LAST * taps
    x, system, noise = (
        rng.standard_normal((*shape, 2)) @ [1, 1j] for shape in ((count, taps), (taps,), (count,))
    )
    if point["input"] == "coloured":
        line = np.pad(lfilter([1], [1, -_POLE], x[:, 0].real), (taps - 1, 0))
        x, system, noise = sliding_window_view(line, taps)[:, ::-1], system.real, noise.real
    output = x @ system
    floor = np.mean(np.abs(output) ** 2) * 10 ** (floor_db / 10)
    noise *= np.sqrt(floor / np.mean(np.abs(noise) ** 2))
    estimates = make_filter(point["filter"], taps).process(x, output + noise)
    return float(np.mean(np.abs(estimates - output)[_FIRST * taps :] ** 2) / floor)
