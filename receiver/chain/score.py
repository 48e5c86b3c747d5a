"""The figures of one lane's estimates."""

from collections.abc import Mapping
from typing import Any

import numpy as np

from receiver.records import Record, take_records
from receiver.signals.meter import Estimates, Meter, Results

_FIGURES = (
    *("bits", "bit_errors", "ber", "estimated_ber", "locked_share", "output_snr_db"),
    *("packets", "packets_bad", "learning_curve"),
)


class Score:
    """One row of estimates, with a meter for each wanted user.

    The active row keeps one score through all its swaps. From the first swap on, meters of its own
    follow the present detector.
    """

    def __init__(self, meters: list[Meter]) -> None:
        self.lane: dict[str, Any] = {}
        self.meters = meters
        self.symbols = 0
        self._bits: list[np.ndarray | None] = []
        self.has_ended = False
        self._spell_meters: list[Meter] = []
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
        results = self._joined([meter.finish() for meter in self.meters])
        for meter in (*self.meters, *self._spell_meters):
            meter.settle()
        for meter in self.meters:
            meter.emit_last_records()
        self.has_ended = True
        return results

    def take_records(self, sample_rate: float) -> list[Record]:
        """With several wanted users, each names its `user`."""
        for meter in self._spell_meters:
            take_records(meter, sample_rate)
        whose = [{"user": user["user"]} for user in self.lane.get("users", ())] or [{}]
        return [
            (seconds, kind, user | fields)
            for meter, user in zip(self.meters, whose, strict=True)
            for seconds, kind, fields in take_records(meter, sample_rate)
        ]

    def take_bits(self) -> list[np.ndarray | None]:
        """Each wanted user's bits of the latest results."""
        bits, self._bits = self._bits, []
        return bits

    def reset(self) -> None:
        for meter in (*self.meters, *self._spell_meters):
            meter.reset()

    def hand_over(self, lane: Mapping[str, Any], meters: list[Meter]) -> None:
        """Another detector fills this row from now on. What it counted while warming up is left out."""
        for name in self._inherited:
            self._inherited[name] += self.lane.get(name, 0) - lane[name]
        if meters:
            self._spell_meters = meters

    def spell(self) -> dict[str, Any]:
        """The present detector's own figures, but for `symbols`."""
        reports = [meter.report() for meter in self._spell_meters or self.meters]
        figures = [{name: report[name] for name in _FIGURES if name in report} for report in reports]
        users = [
            {"user": user["user"], **each}
            for user, each in zip(self.lane.get("users", ()), figures, strict=False)
        ]
        return {
            **{name: self.lane[name] for name in ("detector", "rank", "rank_rule")},
            "symbols": self.symbols,
            **figures[0],
            **({"users": users} if users else {}),
        }

    def summary(self) -> dict[str, Any]:
        lane, reports = self.lane, [meter.report() for meter in self.meters]
        summary = {
            **{name: lane[name] for name in ("detector", "rank", "rank_rule")},
            "symbols": self.symbols,
            "locked": self._is_locked(lane["locked"], self.meters[0], reports[0]),
            "rank_capped": lane.get("rank_capped", False),
            **{name: lane[name] + earlier for name, earlier in self._inherited.items()},
            **reports[0],
        }
        if "users" in lane:
            summary["users"] = [
                {
                    **user,
                    "locked": self._is_locked(user["locked"], meter, report),
                    **{name: report[name] for name in _FIGURES if name in report},
                }
                for user, meter, report in zip(lane["users"], self.meters, reports, strict=True)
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

    def _is_locked(self, by_guard: bool, meter: Meter, report: Mapping[str, Any]) -> bool:
        """While the run lasts this speaks of the present, and afterwards of the whole run."""
        share = meter.locked_share(lately=not self.has_ended)
        if self.has_ended and report.get("packets"):
            return True
        if share is None:
            return by_guard
        return share > 0.5 and (self.has_ended or by_guard)

    def _joined(self, results: list[Results]) -> Results:
        if "users" not in self.lane:
            return results[0]
        self._bits = [each.bits for each in results]
        return results[0]._replace(symbols=np.stack([each.symbols for each in results], axis=1))
