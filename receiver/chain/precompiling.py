"""Loads or compiles kernels ahead of their use, by running what needs them for a moment."""

import importlib.util
import platform
import sys
from functools import cache
from pathlib import Path
from typing import Any

import numpy as np

import receiver
from receiver.chain.config import Choice, RunConfig
from receiver.chain.feeds import EmulatorFeed
from receiver.chain.front_end import FrontEndRunner
from receiver.chain.lane import build_detector
from receiver.detectors.core.base import Detector
from receiver.detectors.core.registry import BUILT_IN
from receiver.kernels import store
from receiver.kernels.fingerprint import digest
from receiver.link.modulation import CONSTELLATIONS
from receiver.link.shape import Link
from receiver.signals.front_end import Setup
from receiver.signals.registry import SIGNALS

REVIEWS = "reviews"
# What a recording of the default signal needs, beyond what its emulator does.
_SYNCHRONISER = "synchroniser"
_OFF_THE_GRID = {"samples_per_chip": 2, "pulse": "rrc", "carrier_offset": 0.01, "users": 2}
# Enough for a front end to lock, and so to reach the kernels that track.
_SYMBOLS = {_SYNCHRONISER: 2000}
_USUAL_SYMBOLS = 5


def warm_up(choice: Choice, setup: Setup, config: RunConfig, channel: Any) -> Detector:
    """A new detector, after a twin of it has compiled the kernels on a few made-up vectors."""
    link, twin = setup.link, build_detector(choice, setup, config)
    if twin.is_bound:
        twin.reveal(channel, 0)
    noise = np.random.default_rng(0).standard_normal((4, 2 * link.vector_length), np.float32)
    known = np.full((len(noise), link.users), CONSTELLATIONS[link.modulation][0])
    twin.process(noise.view(np.complex64), known)
    np.asarray(twin.weights)
    return build_detector(choice, setup, config)


def warm_up_on_emulator(name: str) -> None:
    """Kernels are the same for every link, so a built-in detector's can load before its link is known."""
    config = RunConfig()
    feed = EmulatorFeed(config)
    warm_up(Choice(name, {}), FrontEndRunner(config, feed.info).setup, config, feed.emulation.channel)


def warm_up_reviews() -> None:
    """Half of the kernels of every least-squares detector, which another process can compile for it."""
    from receiver.detectors.rls import Rls

    Rls(Link(np.ones((1, 8)))).warm_up_review()


def jobs() -> list[str]:
    """Every built-in detector and signal, the likeliest to be needed first."""
    signal = RunConfig().signal()
    emulated = [name for name in SIGNALS.built_in if SIGNALS.find(name).Scenario is not None]
    return list(dict.fromkeys([signal.detector, *signal.compare, *BUILT_IN, *emulated, _SYNCHRONISER]))


def is_done(job: str) -> bool:
    """Whether it has been run for this code on this computer. It loads nothing, and so is quick."""
    return store.read(receiver.__file__, f"precompiled.{job}", _stamp()) is not None


def can_keep_results() -> bool:
    return store.write(receiver.__file__, "precompiled.nothing", _stamp(), b"")


def run_job(job: str) -> None:
    try:
        if job in BUILT_IN:
            warm_up_on_emulator(job)
        elif job == REVIEWS:
            warm_up_reviews()
        else:
            flags: dict[str, Any] = {"set": _OFF_THE_GRID} if job == _SYNCHRONISER else {"link": job}
            receiver.receive(seed=1, symbols=_SYMBOLS.get(job, _USUAL_SYMBOLS), **flags)
            if job != _SYNCHRONISER:
                SIGNALS.find(job)().warm_up_bursts()
    except Exception:
        _note_done(job)  # It would fail again at every start.
        raise
    _note_done(job)


def _note_done(job: str) -> None:
    store.write(receiver.__file__, f"precompiled.{job}", _stamp(), b"")


@cache
def _stamp() -> str:
    numba = importlib.util.find_spec("numba")
    files = [
        *sorted(Path(receiver.__file__).parent.rglob("*.py")),
        Path((numba and numba.origin) or __file__),
    ]
    changes = [(str(path), path.stat().st_mtime_ns) for path in files]
    return digest(changes, sys.version, platform.machine())[:16]
