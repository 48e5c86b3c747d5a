"""A run's accounts: totals for the report, and points for the plots."""

from collections import deque
from collections.abc import Mapping
from typing import Any

import numpy as np

from receiver.metrics.sent import SentLabels
from receiver.signals.base import Signal
from receiver.signals.front_end import Setup
from receiver.signals.meter import Estimates, Meter, Results

_EVENTS_KEPT = 200
_FIGURES = ("bits", "bit_errors", "ber", "output_snr_db", "packets", "packets_bad", "learning_curve")


class Score:
    """One row of estimates, with a meter for each wanted user.

    The active row keeps one score through all its swaps. `spells` holds the figures of the detectors
    that have left it, and from the first swap on meters of its own follow the present one.
    """

    def __init__(self, meters: list[Meter]) -> None:
        self.lane: dict[str, Any] = {}
        self.meters = meters
        self.symbols = 0
        self.spells: list[dict[str, Any]] = []
        self._spell_meters: list[Meter] = []
        self._spell_start = 0
        self._inherited = {"slips": 0, "resets": 0}

    def add(self, estimates: Estimates) -> Results:
        """With several wanted users, the arrays of `estimates` and the symbols returned are (n, users)."""
        each = [estimates]
        if estimates.values.ndim == 2:
            _, _, values, known, sent, _ = estimates
            each = [
                estimates._replace(
                    values=np.ascontiguousarray(values[:, user]),
                    known=known[:, user],
                    sent=None if sent is None else sent[:, user],
                )
                for user in range(len(self.meters))
            ]
        for meter, part in zip(self._spell_meters, each, strict=False):
            meter.add(part)
        results = self._joined([meter.add(part) for meter, part in zip(self.meters, each, strict=True)])
        self.symbols += len(results.symbols)
        return results

    def finish(self) -> Results:
        for meter in self._spell_meters:
            meter.finish()
        return self._joined([meter.finish() for meter in self.meters])

    def reset(self) -> None:
        for meter in (*self.meters, *self._spell_meters):
            meter.reset()

    def hand_over(self, lane: Mapping[str, Any], meters: list[Meter]) -> None:
        """Another detector fills this row from now on. What it counted while warming up is left out."""
        for name in self._inherited:
            self._inherited[name] += self.lane.get(name, 0) - lane[name]
        if meters:
            self.spells.append(self.spell())
            self._spell_meters, self._spell_start = meters, self.symbols

    def spell(self) -> dict[str, Any]:
        """The present detector's own figures."""
        reports = [meter.report() for meter in self._spell_meters or self.meters]
        figures = [{name: report[name] for name in _FIGURES if name in report} for report in reports]
        users = [
            {"user": user["user"], **each}
            for user, each in zip(self.lane.get("users", ()), figures, strict=False)
        ]
        return {
            **{name: self.lane[name] for name in ("detector", "rank", "rank_rule")},
            "symbols": self.symbols - self._spell_start,
            **figures[0],
            **({"users": users} if users else {}),
        }

    def summary(self) -> dict[str, Any]:
        lane, reports = self.lane, [meter.report() for meter in self.meters]
        summary = {
            **{name: lane[name] for name in ("detector", "rank", "rank_rule")},
            "symbols": self.symbols,
            "locked": lane["locked"],
            **{name: lane[name] + earlier for name, earlier in self._inherited.items()},
            **reports[0],
        }
        if "users" in lane:
            summary["users"] = [
                {**user, **{name: report[name] for name in _FIGURES if name in report}}
                for user, report in zip(lane["users"], reports, strict=True)
            ]
        return summary

    def point(self) -> dict[str, Any]:
        """What has happened since the last point."""
        points = [meter.point() for meter in self.meters]
        point = {
            name: self.lane[name] for name in ("detector", "rank", "rank_rule", "locked", "slips", "resets")
        }
        if "users" in self.lane:
            point["users"] = [user | each for user, each in zip(self.lane["users"], points, strict=True)]
        return point | points[0]

    def _joined(self, results: list[Results]) -> Results:
        if "users" not in self.lane:
            return results[0]
        return results[0]._replace(symbols=np.stack([each.symbols for each in results], axis=1))


class Scoreboard:
    """`scores` has the active detector first. `tokens` name the latest commands that have taken effect.

    `symbol_line` maps a source sample to the transmitted symbol, where an emulator gives `sent` labels.
    The signal is no part of the state, so the methods that need it are handed it.
    """

    def __init__(self, setup: Setup, symbol_line: Any, gives_bits: bool) -> None:
        self.setup, self.symbol_line = setup, symbol_line
        self.scores: list[Score] = []
        self.next_vector: int | None = None
        self.vectors_lost = 0
        self.swaps: list[dict[str, Any]] = []
        self.events: deque[dict[str, Any]] = deque(maxlen=_EVENTS_KEPT)
        self.tokens: deque[int] = deque(maxlen=_EVENTS_KEPT)
        self._gives_bits = gives_bits
        self._seam_ahead = self._in_bursts = False

    @property
    def next_symbol(self) -> int:
        return (self.next_vector or 0) // self.setup.vectors_per_symbol

    def follow(self, lanes: list[dict[str, Any]], signal: Signal) -> None:
        """Keep a score for each of the detector block's lanes."""

        def new_score(lane: dict[str, Any]) -> Score:
            return Score([signal.meter(self.setup) for _ in lane.get("users", [0])])

        if not self.scores:
            self.scores.append(new_score(lanes[0]))
            self.scores[0].meters[0].gives_bits = self._gives_bits
        compared = {score.lane["detector"]: score for score in self.scores[1:]}
        self.scores[1:] = [compared.get(lane["detector"]) or new_score(lane) for lane in lanes[1:]]
        for score, lane in zip(self.scores, lanes, strict=True):
            score.lane = lane

    def labels_needed(self, estimates: Estimates) -> range:
        """Which of the emulator's labels these estimates are to be compared with."""
        if self.symbol_line is None:
            return range(0)
        on_air = self.symbol_line[0] + self.symbol_line[1] * estimates.sample
        first = self.scores[0].meters[0].locate(estimates.first, on_air)
        return range(first, first + len(estimates.known))

    def add(self, estimates: Estimates, labels: SentLabels) -> Results:
        """Score estimates whose `values` have a row for each lane. Returns the active detector's results."""
        if self.next_vector is not None and estimates.first > self.next_vector and not self._seam_ahead:
            self.vectors_lost += estimates.first - self.next_vector
            self.events.append({"event": "gap", "symbol": self.next_symbol})
        self.next_vector, self._seam_ahead = estimates.first + len(estimates.known), False
        self._in_bursts |= estimates.burst is not None
        needed = self.labels_needed(estimates)
        sent = labels.take(needed.start, len(needed)) if needed else None
        results = [
            score.add(estimates._replace(values=row, sent=sent))
            for score, row in zip(self.scores, estimates.values, strict=True)
        ]
        return results[0]

    def finish(self) -> Results:
        results = [score.finish() for score in self.scores]
        return results[0]

    def note(self, event: Mapping[str, Any], signal: Signal) -> None:
        details = {"symbol": self.next_symbol, **event}
        if self._in_bursts and details["event"] == "set":
            # An emulator counts the silence between bursts too, and the scores do not.
            details["symbol"] = self.next_symbol
        if "token" in details:
            self.tokens.append(details.pop("token"))
        self._seam_ahead |= details["event"] == "loop"
        swapped = details["event"] == "swap"
        if lanes := details.pop("lanes", None):
            if lanes[0]["key"] != self.scores[0].lane["key"]:
                meters = [signal.meter(self.setup) for _ in self.scores[0].meters if swapped]
                self.scores[0].hand_over(lanes[0], meters)
            self.follow(lanes, signal)
        if swapped:
            self.swaps.append({"symbol": details["symbol"], "detector": details["detector"]})
        self.events.append(details)

    def reset(self) -> None:
        """Start the error and SNR totals again. Symbols, losses and swaps stay on the books."""
        for score in self.scores:
            score.reset()
        self.events.append({"event": "reset", "symbol": self.next_symbol})

    def report(self) -> dict[str, Any]:
        active = self.scores[0]
        return {
            **active.summary(),
            "symbols_lost": -(-self.vectors_lost // self.setup.vectors_per_symbol),
            "swaps": self.swaps,
            "by_detector": [*active.spells, active.spell()],
            "compared": {score.lane["detector"]: score.summary() for score in self.scores[1:]},
        }

    def telemetry(self) -> dict[str, Any]:
        return {"report": self.report(), "symbol_rate": self.setup.symbol_rate, "in_bursts": self._in_bursts}
