"""Gets a run's first detectors ready, in the order that brings the first symbols soonest."""

import os
import time
from collections.abc import Callable
from functools import partial
from typing import Any

from blocks.control.precompiler import LOW, NORMAL, Precompiler
from blocks.runtime.block import Block
from receiver.chain.config import Choice, RunConfig
from receiver.chain.lane import Lane, build_detector
from receiver.chain.precompiling import (
    REVIEWS,
    can_keep_results,
    warm_up,
    warm_up_on_emulator,
    warm_up_reviews,
)
from receiver.detectors.core.registry import BUILT_IN, detector_class
from receiver.kernels.activity import COMPILING, LOADING, NotCompiled, doing, only_from_cache
from receiver.kernels.compiling import load_compiler
from receiver.signals.front_end import Setup

_POLL_SECONDS = 0.05


class Start:
    """Adds to the detector block's `warm_ups`. On a first run, other processes share the compiling."""

    def __init__(self, block: Block) -> None:
        self._block = block
        self._config: RunConfig = block.config
        self._precompilers: list[Precompiler] = []

    @property
    def is_precompiling(self) -> bool:
        return bool(self._block.warm_ups) or not all(each.has_ended for each in self._precompilers)

    def before_setup(self) -> None:
        """Use the time in which the setup is on its way. A stage holds it up while it compiles."""
        name = self._config.detector.name
        if not self._block.has_own_process:
            return
        load_compiler().get_ready()
        if name in BUILT_IN:
            tunes_itself = hasattr(detector_class(name), "warm_up_review")
            if (
                tunes_itself
                and _has_spare_core()
                and _needs_compiling(warm_up_reviews)
                and can_keep_results()
            ):
                self._precompile([REVIEWS], NORMAL)
            if self._config.stages:
                self._block.warm_ups.append(partial(warm_up_on_emulator, name))

    def first_lanes(self, setup: Setup, channel: Any) -> tuple[list[Lane], list[str]]:
        """The lanes to start with, and the names of the compared detectors that will join later."""
        config, block = self._config, self._block
        warm = partial(warm_up, setup=setup, config=config, channel=channel)
        missing = [choice.name for choice in config.compare if self._must_be_compiled(choice, warm)]
        # A recording may be over by then, and the command that adds them takes no settings.
        is_simple = config.emulated and not any(choice.settings for choice in config.compare)
        postponed = missing if config.compare_may_join_late and is_simple else []
        chosen = [config.detector, *(choice for choice in config.compare if choice.name not in postponed)]
        lanes = []
        for choice in chosen:
            # A user's detector is tried at once, so that a run that it cannot serve overwrites no output.
            detector = build_detector(choice, setup, config) if choice.name in BUILT_IN else warm(choice)
            lanes.append(Lane(choice.name, detector, config))
            block.still_working()
        block.warm_ups += [partial(warm, config.detector), config.signal().warm_up_bursts]
        if postponed:
            block.warm_ups.append(partial(self._precompile, postponed, LOW))
        elif missing and _has_spare_core():
            self._precompile(missing, NORMAL)
            block.warm_ups.append(self._await_precompilers)
        block.warm_ups.extend(partial(warm, choice) for choice in chosen[1:])
        return lanes, postponed

    def close(self) -> None:
        for precompiler in self._precompilers:
            precompiler.close()

    def _must_be_compiled(self, choice: Choice, warm: Any) -> bool:
        is_shared = self._block.has_own_process and choice.name in BUILT_IN
        return is_shared and _needs_compiling(partial(warm, choice))

    def _precompile(self, names: list[str], priority: str) -> None:
        count = min(len(names), os.cpu_count() or 1)
        self._precompilers += [Precompiler(names[first::count], priority) for first in range(count)]

    def _await_precompilers(self) -> None:
        with doing(LOADING), doing(COMPILING):
            while not all(each.has_ended for each in self._precompilers):
                time.sleep(_POLL_SECONDS)


def _has_spare_core() -> bool:
    return (os.cpu_count() or 1) > 1


def _needs_compiling(work: Callable[[], object]) -> bool:
    try:
        with only_from_cache():
            work()
    except NotCompiled:
        return True
    return False
