"""Runs one host's share of a graph for a supervisor elsewhere."""

import secrets
import time
from collections.abc import Callable
from typing import Any

from blocks.runtime.block import Topology
from blocks.runtime.launcher import Launcher
from blocks.runtime.message import Message, MessageError, decode, encode
from blocks.runtime.placement import load_placement
from blocks.runtime.plan import HUB, make_plan
from blocks.runtime.process_graph import HOST_PREFIX
from blocks.runtime.relay import Relay
from blocks.runtime.run_folder import make_run_folder, remove_folder
from blocks.runtime.sockets import Sockets, receive_waiting, try_send
from receiver.errors import InputError, RunError, unknown_choice
from receiver.state import thaw

_TICK_SECONDS = 0.1


class Host:
    """`localise` fits the supervisor's configuration to this host before any block sees it.

    It returns that configuration and its topology. `graph_file` says which blocks run here.
    """

    def __init__(self, name: str, graph_file: str, localise: Callable[[Any], tuple[Any, Topology]]) -> None:
        placement = load_placement(graph_file, None)
        if name not in placement.other_hosts:
            raise unknown_choice("host (the supervisor's runs `stap-rx live`)", name, placement.other_hosts)
        self._name, self._graph_file, self._localise = name, graph_file, localise
        self._sockets = Sockets(placement.keys)
        self._hub = self._sockets.connect(placement.endpoints[HUB], HOST_PREFIX + name)
        self._life = secrets.randbits(62)
        self._folder = make_run_folder()
        self._launcher: Launcher | None = None
        self._relay: Relay | None = None
        self._run = ""

    def serve(self, patience: float) -> None:
        """Serve one run to its end, or until the supervisor has been silent for `patience` seconds."""
        heard_at = time.monotonic()
        try:
            while True:
                self._report({})
                time.sleep(_TICK_SECONDS)
                for frames in receive_waiting(self._hub):
                    heard_at = time.monotonic()
                    if not self._obey(frames):
                        return
                if self._launcher is not None and self._relay is not None:
                    self._launcher.check()
                    self._relay.check()
                    if time.monotonic() - heard_at > patience:
                        raise RunError(f"the supervisor has been silent for {patience:g} s")
        except (InputError, RunError) as error:
            self._report({"error": str(error), "bad_input": isinstance(error, InputError)})
            raise
        finally:
            self._end_run(grace=0.3)
            self._sockets.close(linger_ms=500)
            remove_folder(self._folder)

    def _report(self, extra: dict[str, Any]) -> None:
        blocks = self._launcher.describe() if self._launcher else {}
        try_send(self._hub, encode(Message("host", self._life, {"blocks": blocks, **extra}), self._run))

    def _obey(self, frames: list[memoryview]) -> bool:
        """Returns False once the run is over."""
        try:
            order, run, _ = decode(frames)
        except MessageError as error:
            raise RunError(f"the supervisor sent an unreadable message: {error}") from None
        if order.kind == "quit":
            return False
        if run != self._run and "config" in order.meta:
            self._begin(run, *self._localise(thaw(*order.meta["config"])))
        return True

    def _end_run(self, grace: float) -> None:
        if self._launcher is not None:
            self._launcher.close(grace)
        if self._relay is not None:
            self._relay.close()
        self._launcher = self._relay = None

    def _begin(self, run: str, config: Any, topology: Topology) -> None:
        self._end_run(grace=0.0)
        folder = self._folder / "graph"
        remove_folder(folder)
        folder.mkdir()
        placement = load_placement(self._graph_file, topology)
        plan = make_plan(run, topology, config, folder, placement.endpoints, placement.keys)
        self._relay = Relay(plan, folder)
        self._run, self._launcher = run, Launcher(placement.blocks_on(self._name), folder, topology.recovery)
