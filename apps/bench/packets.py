"""IEEE 802.15.4, from samples to packets."""

from collections.abc import Iterator
from dataclasses import replace
from functools import partial
from itertools import repeat
from tempfile import TemporaryDirectory
from typing import Any

import numpy as np

from apps.bench.figures import Figure, Target
from apps.bench.running import megabytes, started
from apps.bench.timing import Effort, race
from apps.bench.workloads import SEED
from receiver import receive
from receiver.chain.options import Options, configure
from receiver.errors import RunError
from receiver.signals.ieee802154.emulation import PacketEmulation
from receiver.signals.ieee802154.front_end import PacketFrontEnd
from receiver.signals.ieee802154.scenario import PacketScenario
from receiver.signals.ieee802154.standard import CHIP_RATE
from receiver.stream import StreamInfo

_SECONDS = 0.2
# The recording that is looped, and the steps of 8 bits in a frame's amplitude.
_LOOP_SECONDS, _STEPS = 0.5, 25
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


def sniffing(effort: Effort) -> Iterator[Figure]:
    """IEEE 802.15.4 through all the processes: four busy channels at 20 MS/s, from 8-bit samples to pcap."""
    emulation = PacketEmulation(PacketScenario.parse(_CASES["four"][1]), SEED)
    samples, rate = emulation.emit(round(_LOOP_SECONDS * CHIP_RATE))[0], emulation.info.sample_rate
    front_end = PacketFrontEnd(emulation.info)
    chips = sum(len(burst.vectors) for burst in front_end.push(0, samples) + front_end.finish())
    with TemporaryDirectory() as folder:
        np.rint(samples.view(np.float32) * _STEPS).astype(np.int8).tofile(path := f"{folder}/air.cs8")
        options = Options([path], "ieee802154", sample_rate=rate, loop=True, set={"tap": True})
        config = configure(replace(options, packets_out=f"{folder}/air.pcap"))._replace(paced=False)
        factors, readings = [], []
        with started(config) as running:
            running.run_for(effort.window_seconds)
            for _ in range(effort.windows):
                factors.append(running.rate(effort.window_seconds) / chips * _LOOP_SECONDS)
                readings.append(megabytes(running.pids())["frontend"])
    yield Figure("four", _CASES["four"][0], _REAL_TIME, factors, Target(must=1, aim=1.5))
    yield Figure("memory", "its front end's memory", "MB", readings)


def _receive(samples: np.ndarray, info: StreamInfo, counts: list[int]) -> int:
    heard = receive(samples, link="ieee802154", sample_rate=info.sample_rate)
    counts.append(len(heard.packets))
    return len(samples)


def _find(samples: np.ndarray, info: StreamInfo) -> int:
    front_end = PacketFrontEnd(info)
    front_end.may_pack = True
    for first in range(0, len(samples), _CHUNK_SAMPLES):
        front_end.push(first, samples[first : first + _CHUNK_SAMPLES])
    front_end.finish()
    return len(samples)
