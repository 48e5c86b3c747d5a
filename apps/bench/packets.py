"""IEEE 802.15.4, from samples to packets."""

from collections.abc import Iterator
from functools import partial
from itertools import repeat
from typing import Any

import numpy as np

from apps.bench.figures import Figure, Target
from apps.bench.timing import Effort, race
from apps.bench.workloads import SEED
from receiver import receive
from receiver.errors import RunError
from receiver.signals.ieee802154.emulation import PacketEmulation
from receiver.signals.ieee802154.front_end import PacketFrontEnd
from receiver.signals.ieee802154.scenario import PacketScenario
from receiver.signals.ieee802154.standard import CHIP_RATE
from receiver.stream import StreamInfo

_SECONDS = 0.2
_CHUNK_SAMPLES = 1 << 16
_REAL_TIME = "x real time"
_CASES: dict[str, tuple[str, dict[str, Any], Target]] = {
    "one": ("one channel, 4 MS/s, 80 % busy", {"load": 0.8}, Target(must=1)),
    "ble": ("the same, under Bluetooth 12 dB stronger", {"load": 0.8, "ble_db": 12}, Target(must=1)),
    "array": ("the same on two antennas", {"load": 0.8, "ble_db": 12, "antennas": 2}, Target()),
    "four": ("four channels, 20 MS/s, each 50 % busy", {"channels": 4, "sample_rate": 20e6}, Target(aim=1)),
}


def packets(effort: Effort) -> Iterator[Figure]:
    """IEEE 802.15.4 on one core: all of `receive`, and the front end alone, which in `live` has a process."""
    for key, (label, changes, target) in _CASES.items():
        emulation = PacketEmulation(PacketScenario.parse(changes), SEED)
        seconds = _SECONDS if effort.first_run else _SECONDS / 4
        samples, info = emulation.emit(round(seconds * CHIP_RATE))[0], emulation.info
        counts: list[int] = []
        jobs = {
            "all": repeat(partial(_receive, samples, info, counts)),
            "front end": repeat(partial(_find, samples, info)),
        }
        rates = race(dict(jobs), effort._replace(slices=min(effort.slices, 5)))
        if not counts[-1]:
            raise RunError(f"no packet was received in the case {label!r}")
        whole, front = ([rate / info.sample_rate for rate in rates[name]] for name in jobs)
        yield Figure(key, label, _REAL_TIME, whole, target, f"{counts[-1] / seconds:.0f} packets a second")
        yield Figure(f"{key}-front-end", "its front end", _REAL_TIME, front)


def _receive(samples: np.ndarray, info: StreamInfo, counts: list[int]) -> int:
    heard = receive(samples, link="ieee802154", sample_rate=info.sample_rate)
    counts.append(len(heard.packets))
    return len(samples)


def _find(samples: np.ndarray, info: StreamInfo) -> int:
    front_end = PacketFrontEnd(info)
    for first in range(0, len(samples), _CHUNK_SAMPLES):
        front_end.push(first, samples[first : first + _CHUNK_SAMPLES])
    front_end.finish()
    return len(samples)
