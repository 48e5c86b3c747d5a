"""Keeps the dashboard's copy of a run fresh, and sends it commands, without ever waiting for it."""

import math
import time
from collections.abc import Callable
from functools import partial
from typing import Any, NamedTuple

from apps.dashboard.history import History
from apps.dashboard.run_state import RunState
from apps.dashboard.waterfall import Waterfall
from blocks.runtime.control import ControlClient, Refusal, Reply
from blocks.runtime.endpoints import is_loopback
from blocks.runtime.run_folder import live_runs
from receiver.metrics.spectrogram import Row
from receiver.state import thaw

_WATCH_SECONDS = 0.05
_IDLE_WATCH_SECONDS = 0.25
_ASK_AGAIN_SECONDS = 1.0
_NO_POINTS = 2**62
SILENCE_SECONDS = 4.0
FIRST_JAMMER_DB = 20.0
CLEAN = "clean"

Answered = Callable[[Refusal | None], None]


class Notice(NamedTuple):
    text: str
    is_fault: bool = False


class Remote(RunState):
    """`run` rises whenever the history starts afresh. `notice` tells how the user's last command went."""

    def __init__(self, client: ControlClient) -> None:
        super().__init__()
        self.endpoint = client.endpoint
        self.is_local = self.endpoint.startswith("ipc://") or is_loopback(self.endpoint)
        self.notice = Notice("")
        self.run = 0
        self.is_opening = False
        self._client = client
        self._handlers: dict[int, Callable[[Reply], None]] = {}
        self._to_tell: list[Callable[[], None]] = []
        self._heard_at = time.monotonic()
        self._watch_number = self._points_seen = self._spectra_seen = 0
        self._watch_due, self._asked_in_full = 0.0, False
        self._described: tuple[Any, ...] = ()

    @property
    def silent(self) -> bool:
        return time.monotonic() - self._heard_at > SILENCE_SECONDS

    @property
    def is_listed(self) -> bool:
        """Whether the run's process is known to live on this host."""
        return any(run.control == self.endpoint for run in live_runs())

    @property
    def streaming(self) -> bool:
        return not self.silent and self.status.get("state") in ("running", "paused")

    @property
    def takes_changes(self) -> bool:
        """A run that has ended takes them too, by playing its source again."""
        return self.streaming or (not self.silent and self.status.get("state") == "ended")

    @property
    def resume_seconds(self) -> float:
        """Where to take up a recording in the next run. A short one starts again."""
        playback, waterfall = self.watch.get("playback"), self.waterfalls.get("source")
        if not (self.streaming and playback and waterfall) or waterfall.is_whole:
            return 0.0
        return float(playback["position"] / waterfall.info.sample_rate)

    def poll(self) -> None:
        """Take in what has arrived, and ask for more when it is time."""
        for reply in self._client.replies():
            self._heard_at = time.monotonic()
            if reply.number == self._watch_number and not reply.refusal:
                self._take_watch(reply.result)
            elif handler := self._handlers.pop(reply.number, None):
                handler(reply)
        now = time.monotonic()
        if now >= self._watch_due + (_ASK_AGAIN_SECONDS if self._watch_number else 0):
            # Points and spectra wait at the run until the description says what to make of them.
            wanted = {"after": self._points_seen, "spectra_after": self._spectra_seen, "user": self.user}
            self._watch_number = self._client.send(
                "watch", **(wanted if self.setup else {"after": _NO_POINTS})
            )
            self._asked_in_full = self.setup is not None
            period = _WATCH_SECONDS if self.status.get("state") == "running" else _IDLE_WATCH_SECONDS
            self._watch_due = max(self._watch_due + period, now)

    def command(self, name: str, doing: str, answered: Answered | None = None, /, **arguments: Any) -> None:
        """`doing` describes the command to the user, such as "Swap to rls"."""

        def handle(reply: Reply) -> None:
            self.is_opening &= name != "open"
            place = f" at symbol {reply.result['symbol']:,}" if "symbol" in reply.result else ""
            refused = Notice(f"{doing}: refused. {reply.refusal}", is_fault=True)
            self.notice = refused if reply.refusal else Notice(f"{doing}: done{place}")
            if answered:
                # Told only with a later `watch`, or the controls would jump back for a moment.
                self._to_tell.append(partial(answered, reply.refusal))

        self.notice, self.is_opening = Notice(f"{doing}…"), self.is_opening or name == "open"
        self._handlers[self._client.send(name, **arguments)] = handle

    def change(self, name: str, doing: str, answered: Answered, /, **arguments: Any) -> None:
        """A `set`, `swap` or `compare`. A recording that has ended is played again with it."""
        if self.status.get("state") == "ended":
            self.command("open", f"{doing}, and replay", answered, again={}, **arguments)
        else:
            self.command(name, doing, answered, **arguments)

    def show_user(self, place: int) -> None:
        """The run keeps every user's points, so the history is fetched afresh."""
        self.user, self.history = place, self._new_history()
        self._points_seen = self._watch_number = 0
        self._watch_due = 0.0

    def set(self, changes: dict[str, Any]) -> None:
        """One change is under way at a time, and later ones merge, so that a drag never floods the run."""
        self._changes_queued |= changes
        if not self._changes_sent:
            self._send_changes()

    def _send_changes(self, _: Refusal | None = None) -> None:
        self._changes_sent, self._changes_queued = self._changes_queued, {}
        if self._changes_sent:
            doing = f"Set {describe_changes(self._changes_sent)}"
            self.change("set", doing, self._send_changes, changes=self._changes_sent)

    def _take_watch(self, watch: dict[str, Any]) -> None:
        replaced = self.watch and (watch["run"], watch["pid"]) != (self.watch["run"], self.watch["pid"])
        self._watch_number = 0
        if replaced:
            self._start_afresh(same_supervisor=watch["pid"] == self.watch["pid"])
            return
        self.watch = watch
        self._show_chosen_link()
        self.history.add_events(watch["events"])
        if self._asked_in_full:
            self._points_seen, self._spectra_seen = watch["points_seen"], watch["spectra_seen"]
            self.history.add_points(watch["points"], from_the_start=len(watch["points"]) == self._points_seen)
            for name, waterfall in self.waterfalls.items():
                waterfall.add([Row(*row) for block, *row in watch["spectra"] if block == name])
        while self._to_tell:
            self._to_tell.pop(0)()
        subject = (self.status["detector"], self.status["swaps"][-1:])
        if subject != self._described and self.status["state"] != "starting":
            self._described = subject
            self._handlers[self._client.send("describe")] = partial(self._take_description, self.run)

    def _take_description(self, run: int, reply: Reply) -> None:
        blocks = ["source", *self.watch.get("stages", ())]
        if run != self.run or not {"setup", *(f"{name}.info" for name in blocks)} <= reply.result.keys():
            return
        is_first = self.setup is None
        self.description, self.setup = reply.result, thaw(*reply.result["setup"])
        self._show_chosen_link()
        if is_first:
            period = (self.watch["playback"] or {}).get("period")
            self.infos = {name: thaw(*reply.result[f"{name}.info"]) for name in blocks}
            self.waterfalls = {
                name: Waterfall(info, period and period / info.source_step)
                for name, info in self.infos.items()
            }
            self.history, self._watch_due = self._new_history(), 0.0

    def _show_chosen_link(self) -> None:
        """Among tracks, the weights are those of the chosen one, which may have a link of its own."""
        if self.setup and self.watch.get("link"):
            self.setup = self.setup._replace(link=thaw(*self.watch["link"]))

    def _new_history(self) -> History:
        trains = self.setup and self.setup.training_vectors
        return History(lock_due=trains or math.inf)

    def _start_afresh(self, same_supervisor: bool) -> None:
        self.run += 1
        if not (self.is_opening or self.notice.is_fault or self._to_tell):
            self.notice = Notice("")
        self.watch, self.description, self.setup, self.history = {}, {}, None, History()
        self.infos, self.waterfalls, self.user = {}, {}, 0
        self._points_seen, self._spectra_seen, self._described = 0, 0, ()
        if not same_supervisor:
            for number in list(self._handlers):
                self._handlers.pop(number)(Reply(number, {}, Refusal("Another run has taken its place.")))


def describe_changes(changes: dict[str, Any]) -> str:
    return ", ".join(f"{name} = {describe_value(value)}" for name, value in changes.items())


def describe_value(value: Any) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(describe_value, value))
    return "none" if value is None else f"{value:.10g}" if isinstance(value, float) else str(value)
