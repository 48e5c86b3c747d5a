"""One run of the graph, from its start to its report."""

import time
from collections import deque
from collections.abc import Iterator
from contextlib import contextmanager
from functools import cached_property
from pathlib import Path
from typing import Any

import zmq

from blocks.runtime.block import Topology
from blocks.runtime.graph import Graph
from blocks.runtime.placement import Placement
from blocks.topology import topology
from receiver.chain.config import RunConfig
from receiver.chain.report import make_report
from receiver.chain.sources import is_radio, silent_source
from receiver.errors import InputError, NoSignal, RunError
from receiver.metrics.spectrogram import ROWS
from receiver.signals.front_end import Setup
from receiver.state import thaw

_POINTS_KEPT = 3000
_DRAIN_SECONDS = 0.7
_KEEPING_UP = 0.9


class Run:
    """`phase` goes from "starting" through "running", "paused" or "stopping" to "ended".

    `points` are the monitor's latest plot points; `points_seen` counts all there have been. `spectra` and
    `spectra_seen` are the same for the waterfalls' rows, each after the name of its block. `as_left` is
    `config` with the changes that commands have made.
    """

    def __init__(
        self, config: RunConfig, folder: Path, in_process: bool, placement: Placement | None
    ) -> None:
        self.config, self.signal, self.topology = config, config.signal(), topology(config)
        self.phase = "starting"
        self.error: InputError | RunError | None = None
        self.points: deque[dict[str, Any]] = deque(maxlen=_POINTS_KEPT)
        self.points_seen = 0
        self.spectra: deque[list[Any]] = deque(maxlen=ROWS * (1 + len(config.stages)))
        self.spectra_seen = 0
        self.as_left = config
        self._spectra_asked: dict[str, int] = {}
        self.description: dict[str, Any] = {}
        self.graph = _make_graph(self.topology, config, folder, in_process, placement)
        self.graph.on_telemetry = self._collect
        self._seconds = 0.0
        self._running_since: float | None = None
        self._stop_by = 0.0
        self._asked_to_compare = self._has_stopped_source = False
        self._questions: list[int] = []

    def poll(self, wake: zmq.Socket) -> None:
        if self.phase == "ended":
            wake.poll(50)
            return
        try:
            self.graph.poll(wake)
        except (InputError, RunError) as error:
            self.error = error
            self.close()
            # Once samples have flowed, nothing that goes wrong is a matter of usage.
            if self.of("source").get("position"):
                seen = self.of("source").get("seen", "") if str(error).startswith(NoSignal.OPENING) else ""
                self.error = RunError(f"{error}. {seen}" if seen else str(error))
            return
        overdue = self.phase == "stopping" and time.monotonic() > self._stop_by
        if overdue or self.of("monitor").get("finished"):
            self.close()
        elif self.phase == "starting" and "report" in self.of("monitor") and self.of("rank"):
            self._start_when_described()
        elif self.phase == "running":
            self._add_postponed()
            self._stop_source_when_done()

    @property
    def seconds(self) -> float:
        """For how long the stream has run."""
        return self._seconds + (time.monotonic() - self._running_since if self._running_since else 0.0)

    @property
    def has_accepted_input(self) -> bool:
        """Whether it is past the point where bad input is refused, or will not be there for a while."""
        states = {facts["state"] for facts in self.graph.describe().values()}
        is_slow = bool(states & {"compiling", "waiting for its host"})
        return not self.error and (self.phase != "starting" or "report" in self.of("monitor") or is_slow)

    @contextmanager
    def clock_stopped(self) -> Iterator[None]:
        was_running = self._running_since is not None
        self._set_clock(False)
        try:
            yield
        finally:
            self._set_clock(was_running)

    def note_running(self, running: bool) -> None:
        """The source has been told to start, pause or carry on."""
        self._set_clock(running)
        self.phase = "running" if running else "paused"

    def stop(self) -> None:
        """End the stream, and give what is under way a moment to reach the monitor."""
        if self.phase == "starting":
            self.close()
        elif self.phase in ("running", "paused"):
            self.phase, self._stop_by = "stopping", time.monotonic() + _DRAIN_SECONDS
            self.graph.send("source", "stop", {})

    def close(self) -> None:
        if self.phase != "ended":
            self._set_clock(False)
            self.phase, was_stopped = "ended", self.phase == "stopping"
            try:
                self.graph.close()
            except (InputError, RunError) as error:
                self.error = self.error or error
            source = self.of("source")
            if was_stopped and not (self.error or source.get("position")) and is_radio(self.config):
                what = f"no usable samples in {self.seconds:.1f} s"
                self.error = silent_source(self.config, what, source.get("warnings", ()))

    def want_spectra(self) -> None:
        """Have the source and the stages make them. One that has restarted is asked again."""
        for block in ("source", *self.config.stage_names):
            if block in self._spectra_asked:
                if self.graph.reply(self._spectra_asked[block]) is not None:
                    del self._spectra_asked[block]
            elif self.phase in ("running", "paused") and self.of(block).get("makes_spectra") is False:
                self._spectra_asked[block] = self.graph.send(block, "make_spectra", {})

    def of(self, block: str) -> dict[str, Any]:
        """A block's latest telemetry."""
        return self.graph.telemetry.get(block, {})

    def report(self) -> dict[str, Any]:
        source = self.of("source")
        radio = source.get("status", {})
        return {
            "latency_ms": None,
            **make_report(self.config, self.signal, self.graph.telemetry, self.seconds),
            "samples_dropped": source.get("samples_dropped", 0),
            "restarts": sum(facts["restarts"] for facts in self.graph.describe().values()),
            "messages_refused": self.graph.refused_messages() + radio.get("messages_refused", 0),
            "interruptions": radio.get("interruptions", 0),
            "error": self.error and str(self.error),
        }

    @cached_property
    def setup(self) -> Setup:
        """Only once the run is under way."""
        setup: Setup = thaw(*self.description["setup"])
        return setup

    @property
    def described_blocks(self) -> list[str]:
        return ["source", *self.config.stage_names, "frontend", "detector"]

    def status(self) -> dict[str, Any]:
        """The report so far, and how each block is doing."""
        blocks = {name: self._describe_block(name, facts) for name, facts in self.graph.describe().items()}
        source, monitor = self.of("source"), self.of("monitor")
        pace = monitor.get("rate", 0.0) / monitor.get("symbol_rate", 1.0)
        if monitor.get("in_bursts") or monitor.get("has_tracks") or not monitor.get("position"):
            pace = source.get("rate", 0.0) / source.get("sample_rate", 1.0)
        busiest = max(blocks, key=lambda name: blocks[name]["load"])
        behind = self.phase == "running" and pace < _KEEPING_UP and blocks[busiest]["load"] > 0.5
        return {
            **self.report(),
            "state": self.phase,
            "blocks": blocks,
            "recent_realtime_factor": pace,
            "slow_block": busiest if behind else None,
            "progress": source.get("progress"),
            "signal_seconds": self.of("frontend").get("seconds", 0.0),
            "in_bursts": bool(monitor.get("in_bursts")),
            "levels": source.get("levels"),
            "postponed": self.of("detector").get("postponed", []),
        }

    def _start_when_described(self) -> None:
        """A short recording is over before a dashboard opens, so ask now what it will want to know."""
        self._questions = self._questions or [
            self.graph.send(b, "describe", {}) for b in self.described_blocks
        ]
        for number in list(self._questions):
            if (reply := self.graph.reply(number)) is not None:
                self.description |= reply.get("result", {})
                self._questions.remove(number)
        if not self._questions:
            self.graph.send("source", "run", {"running": True})
            self.note_running(True)

    def _stop_source_when_done(self) -> None:
        """At the end of `--symbols`, the front end may wait for the stages' last records."""
        front_end = self.of("frontend")
        if front_end.get("done") and not front_end["finished"] and not self._has_stopped_source:
            self._has_stopped_source = True
            self.graph.send("source", "stop", {})

    def _add_postponed(self) -> None:
        """Compared detectors that have been compiled meanwhile join as they would on a command."""
        detector = self.of("detector")
        if detector.get("postponed") and not detector["precompiling"] and not self._asked_to_compare:
            self._asked_to_compare = True
            names = [choice.name for choice in self.config.compare]
            self.graph.send("detector", "compare", {"detectors": names, "token": 0})

    def _describe_block(self, name: str, facts: dict[str, Any]) -> dict[str, Any]:
        values = self.of(name)
        state = facts["state"]
        if self.phase == "ended" or values.get("finished"):
            state = "finished"
        return {
            **{key: value for key, value in facts.items() if key != "crashes"},
            "state": state,
            "load": values.get("load", 0.0),
            "rate": values.get("rate", 0.0),
        }

    def _set_clock(self, running: bool) -> None:
        now = time.monotonic()
        self._seconds += now - self._running_since if self._running_since else 0.0
        self._running_since = now if running else None

    def _collect(self, block: str, values: dict[str, Any]) -> None:
        for row in values.pop("spectra", ()):
            self.spectra.append([block, *row])
            self.spectra_seen += 1
        for point in values.get("points", ()):
            # A restarted monitor makes its last points again.
            if not self.points or point["symbol"] > self.points[-1]["symbol"]:
                self.points.append(point)
                self.points_seen += 1


def empty_report(config: RunConfig) -> dict[str, Any]:
    """That of a run which failed before it had a graph."""
    counts = dict.fromkeys(("samples_dropped", "restarts", "messages_refused", "interruptions"), 0)
    return {"latency_ms": None, **make_report(config, config.signal(), {}, 0.0), **counts}


def _make_graph(
    layout: Topology, config: RunConfig, folder: Path, in_process: bool, placement: Placement | None
) -> Graph:
    if in_process:
        from blocks.runtime.local_graph import LocalGraph

        return LocalGraph(layout, config)
    from blocks.runtime.process_graph import ProcessGraph

    return ProcessGraph(layout, config, folder, placement)
