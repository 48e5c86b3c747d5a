"""Gets a new detector ready beside the running ones, a little at a time."""

import math
import threading
import time
from collections.abc import Callable, Generator
from contextlib import contextmanager
from typing import NamedTuple

from blocks.detector.history import Backlog, History
from receiver.chain.bank import Bank
from receiver.chain.batches import BASE
from receiver.chain.config import RunConfig
from receiver.chain.lane import Lane
from receiver.detectors.core.base import Detector
from receiver.errors import InputError, describe_crash
from receiver.kernels.activity import compiler_is_busy
from receiver.signals.front_end import Setup

_POLL_SECONDS = 0.002
_LOADING_SECONDS, _LONGEST_STEP_SECONDS = 20.0, 1.0
_TURN_SECONDS = 0.005
_TURN_VECTORS = 64


class _Warming(NamedTuple):
    """A track's new `lanes`, and what they have yet to see. `running` is its list in the bank."""

    running: list[Lane]
    lanes: list[Lane]
    backlog: Backlog


@contextmanager
def refusing_crashes(name: str) -> Generator[None, None, None]:
    try:
        yield
    except InputError:
        raise
    except (Exception, SystemExit) as error:
        raise InputError(f"{name} crashed when it was tried: {describe_crash(error)}") from error


def load_aside(name: str, load: Callable[[], Detector]) -> Generator[float, None, Detector]:
    """Run `load` in a thread, since importing and compiling can take many seconds."""
    outcome: list[Detector | InputError] = []

    def attempt() -> None:
        try:
            with refusing_crashes(name):
                outcome.append(load())
        except InputError as error:
            outcome.append(error)

    threading.Thread(target=attempt, daemon=True).start()
    waited, seen_at = 0.0, time.monotonic()
    while not outcome:
        # A longer step than this is a suspension, in which the thread stood still too.
        step, seen_at = min(time.monotonic() - seen_at, _LONGEST_STEP_SECONDS), time.monotonic()
        waited = 0.0 if compiler_is_busy() else waited + step
        if waited > _LOADING_SECONDS:
            raise InputError(f"{name} gave no estimate in {_LOADING_SECONDS:g} s")
        yield _POLL_SECONDS
    if isinstance(outcome[0], InputError):
        raise outcome[0]
    return outcome[0]


def warm_lanes(
    models: list[Lane], bank: Bank, history: History, config: RunConfig, still_working: Callable[[], None]
) -> Generator[float, None, dict[str, list[Lane]]]:
    """By track, lanes like the `models` that have seen its recent past, and all that has come meanwhile.

    Each turn is short, but clears more than has arrived since the last, so the end is certain.
    """
    warming: dict[str, _Warming] = {}
    left = math.inf
    try:
        while True:
            # A track that has ended and begun again has another list of lanes.
            warming = {key: each for key, each in warming.items() if bank.lanes.get(key) is each.running}
            for key, running in bank.lanes.items():
                if key not in warming:
                    setup = bank.setup._replace(link=running[0].link)
                    lanes = models if key == BASE else [_twin(model, setup, config) for model in models]
                    learns = any(not lane.detector.is_bound for lane in lanes)
                    backlog = history.backlog(key, lanes[0].detector.wanted) if learns else Backlog()
                    warming[key] = _Warming(running, lanes, backlog)
                    still_working()
            if not (left := _take_turn(list(warming.values()), left, still_working)):
                return {key: each.lanes for key, each in warming.items()}
            yield 0.0
    finally:
        history.close()


def _twin(model: Lane, setup: Setup, config: RunConfig) -> Lane:
    with refusing_crashes(model.name):
        return model.twin(setup, config)


def _take_turn(warming: list[_Warming], left: float, still_working: Callable[[], None]) -> int:
    """Returns how many vectors are waiting, which is fewer than were `left` after the last turn."""
    waiting = sum(len(vectors) for each in warming for vectors, _ in each.backlog)
    left, deadline = min(left, waiting), time.perf_counter() + _TURN_SECONDS
    for _, lanes, backlog in warming:
        while backlog and (waiting >= left or time.perf_counter() < deadline):
            vectors, known = backlog.popleft()
            if len(vectors) > _TURN_VECTORS:
                backlog.appendleft((vectors[_TURN_VECTORS:], known[_TURN_VECTORS:]))
            for lane in lanes:
                if not lane.detector.is_bound:
                    with refusing_crashes(lane.name):
                        lane.process(vectors[:_TURN_VECTORS], known[:_TURN_VECTORS], still_working)
            waiting -= min(len(vectors), _TURN_VECTORS)
    return waiting
