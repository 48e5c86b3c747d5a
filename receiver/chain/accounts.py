"""One track's accounts, and the list of all the tracks that there have been."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from receiver.chain.batches import BASE
from receiver.chain.score import Score
from receiver.signals.base import Signal
from receiver.signals.front_end import Setup
from receiver.signals.meter import Estimates, Meter, Results

ENDED_KEPT = 512
_TOTALS = ("symbols", "symbols_lost", "slips", "resets")
_OF_AN_ENTRY = ("key", "appearances", "start_s", "end_s", "facts", "compared")
PACKETS = ("packets", "packets_bad")


class Account:
    """`scores` has the active detector first. Its meters share `facts`, which a single transmitter lacks.

    `seam_ahead` says that the next jump in the vectors' numbers is no loss. `earlier` is the report's entry
    for the tracks that had this key before. The first `gives_bits` users' meters give their bits.
    """

    def __init__(self, key: str, setup: Setup, facts: Mapping[str, Any] | None, gives_bits: int) -> None:
        self.key, self.setup, self._gives_bits = key, setup, gives_bits
        self.facts = None if facts is None else dict(facts)
        self.scores: list[Score] = []
        self.earlier: Mapping[str, Any] | None = None
        self.next_vector: int | None = None
        self.seam_ahead = False
        self._vectors_lost = 0
        self._start_s: float | None = None
        self._end_s: float | None = None

    @property
    def meter(self) -> Meter:
        return self.scores[0].meters[0]

    @property
    def symbols_lost(self) -> int:
        return -(-self._vectors_lost // self.setup.vectors_per_symbol)

    def follow(self, lanes: list[dict[str, Any]], signal: Signal) -> None:
        """Keep a score for each of the track's lanes."""

        def new_score(lane: dict[str, Any]) -> Score:
            return Score([self._new_meter(signal) for _ in lane.get("users", [0])])

        if self.setup.link.user is not None:
            # Once one user's track has ended, it is told of the lanes that serve all users.
            lanes = [{key: value for key, value in lane.items() if key != "users"} for lane in lanes]
        if not self.scores:
            self.scores.append(new_score(lanes[0]))
            for meter in self.scores[0].meters[: self._gives_bits]:
                meter.gives_bits = True
        compared = {score.lane["detector"]: score for score in self.scores[1:]}
        self.scores[1:] = [compared.get(lane["detector"]) or new_score(lane) for lane in lanes[1:]]
        for score, lane in zip(self.scores, lanes, strict=True):
            score.lane = lane

    def change_lanes(self, lanes: list[dict[str, Any]], is_swap: bool, signal: Signal) -> None:
        """A command has taken effect, and may have put another detector in the active lane."""
        active = self.scores[0]
        if lanes[0]["key"] != active.lane["key"]:
            active.hand_over(lanes[0], [self._new_meter(signal) for _ in active.meters if is_swap])
        self.follow(lanes, signal)

    def count_gap(self, first: int) -> bool:
        """Whether vectors were lost before the one with this number."""
        lost = 0 if self.next_vector is None or self.seam_ahead else max(0, first - self.next_vector)
        self._vectors_lost += lost
        return lost > 0

    def add(self, estimates: Estimates, sent: np.ndarray | None) -> Results:
        """Score estimates whose `values` have a row for each lane. Returns the active detector's results."""
        setup, count = self.setup, len(estimates.known)
        self.next_vector, self.seam_ahead = estimates.first + count, False
        seconds = estimates.sample / setup.info.sample_rate
        self._start_s = seconds if self._start_s is None else self._start_s
        self._end_s = seconds + count / (setup.symbol_rate * setup.vectors_per_symbol)
        results = [
            score.add(estimates._replace(values=row, sent=sent))
            for score, row in zip(self.scores, estimates.values, strict=True)
        ]
        return results[0]

    def finish(self) -> Results:
        results = [score.finish() for score in self.scores]
        return results[0]

    def figures(self) -> dict[str, Any]:
        """On top of those of the `earlier` tracks with its key, for the detectors that it has now."""
        compared = {score.lane["detector"]: score.summary() for score in self.scores[1:]}
        figures = {**self.scores[0].summary(), "symbols_lost": self.symbols_lost}
        if self.earlier is not None:
            totals, before = (*_TOTALS, *self.meter.totals), self.earlier["compared"]
            figures = _added(self.earlier, figures, totals)
            compared = {name: _added(before.get(name, {}), now, totals) for name, now in compared.items()}
        return {**figures, "compared": compared}

    def entry(self) -> dict[str, Any]:
        """Its entry in the report's `tracks`."""
        earlier = self.earlier or {"appearances": 0, "start_s": None, "end_s": None, "facts": {}}
        return {
            "key": self.key,
            "appearances": earlier["appearances"] + 1,
            "start_s": _rounded(self._start_s) if earlier["start_s"] is None else earlier["start_s"],
            "end_s": earlier["end_s"] if self._end_s is None else _rounded(self._end_s),
            "facts": earlier["facts"] | (self.facts or {}),
            **self.figures(),
        }

    def reset(self) -> None:
        self.earlier = None
        for score in self.scores:
            score.reset()

    def _new_meter(self, signal: Signal) -> Meter:
        if self.facts is None:
            return signal.meter(self.setup)
        meter = Meter(self.setup) if self.key == BASE else signal.track_meter(self.setup, self.facts)
        meter.facts = self.facts
        return meter


class Register:
    """Lists the tracks by key, in the order of their first appearance, and forgets those long ended."""

    def __init__(self) -> None:
        self._keys: dict[str, None] = {}
        self._ended: dict[str, dict[str, Any]] = {}
        self._forgotten = 0
        self._forgotten_packets: dict[str, Any] = {"compared": {}}

    def begin(self, account: Account) -> None:
        self._keys[account.key] = None
        account.earlier = self._ended.pop(account.key, None)

    def end(self, account: Account) -> None:
        self._ended[account.key] = account.entry()
        if len(self._ended) > ENDED_KEPT:
            oldest = self._ended.pop(next(iter(self._ended)))
            del self._keys[oldest["key"]]
            self._forgotten += 1
            self._forgotten_packets = _packets_of([self._forgotten_packets, oldest])

    def reset(self) -> None:
        """Forget the tracks that have ended."""
        self._keys = {key: None for key in self._keys if key not in self._ended}
        self._ended = {}
        self._forgotten, self._forgotten_packets = 0, {"compared": {}}

    def report(self, figures: dict[str, Any], present: Mapping[str, Account], chosen: str) -> dict[str, Any]:
        """The chosen track's `figures` with the list added, and with the packets of all."""
        tracks = [
            {
                **(present[key].entry() if key in present else self._ended[key]),
                "present": key in present,
                "chosen": key == chosen,
            }
            for key in self._keys
        ]
        packets = _packets_of([self._forgotten_packets, *tracks])
        compared = {
            name: own | packets["compared"].get(name, {}) for name, own in figures["compared"].items()
        }
        return (
            figures | packets | {"compared": compared, "tracks": tracks, "tracks_forgotten": self._forgotten}
        )


def _rounded(seconds: float | None) -> float | None:
    """To a nanosecond, so that it does not show where the runs were cut."""
    return None if seconds is None else round(seconds, 9)


def _added(earlier: Mapping[str, Any], later: Mapping[str, Any], totals: tuple[str, ...]) -> dict[str, Any]:
    figures = {name: value for name, value in earlier.items() if name not in _OF_AN_ENTRY} | dict(later)
    for name in earlier.keys() & later.keys() - {"rank_rule"}:
        if later[name] is None:
            figures[name] = earlier[name]
        elif name in totals:
            figures[name] += earlier[name] or 0
    if figures.get("bits"):
        figures["ber"] = figures["bit_errors"] / figures["bits"]
    return figures


def _packets_of(entries: list[dict[str, Any]]) -> dict[str, Any]:
    """The sums of their packets, for the active detector and under `compared` for the others."""

    def add(sums: dict[str, Any], figures: Mapping[str, Any]) -> None:
        sums |= {name: sums.get(name, 0) + figures[name] for name in PACKETS if name in figures}

    total: dict[str, Any] = {"compared": {}}
    for entry in entries:
        add(total, entry)
        for name, figures in entry["compared"].items():
            add(total["compared"].setdefault(name, {}), figures)
    return total
