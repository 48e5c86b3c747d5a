"""A run's accounts: totals for the report, and points for the plots."""

from collections import deque
from collections.abc import Iterator, Mapping
from typing import Any

import numpy as np

from receiver.chain.accounts import PACKETS, Account, Register
from receiver.chain.bank import Descriptions, Detected
from receiver.chain.batches import BASE, TrackEstimates
from receiver.chain.columns import UserResults
from receiver.chain.score import Score
from receiver.chain.truth import Truth
from receiver.limits import MAX_USERS
from receiver.records import Record, checked_record
from receiver.signals.base import Signal
from receiver.signals.front_end import Setup
from receiver.signals.meter import Results
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackStart

_EVENTS_KEPT = 200


class Scoreboard:
    """Keeps an account for each present track. That of the `chosen` one stays until another is chosen.

    `symbols` counts the chosen tracks' symbols. `tokens` name the latest commands that have taken effect.
    The signal is no part of the state, so the methods that need it are handed it.
    """

    def __init__(
        self, setup: Setup, has_tracks: bool, symbol_line: Any, gives_bits: bool, for_each_user: bool = False
    ) -> None:
        self.setup, self.has_tracks = setup, has_tracks
        self._gives_bits = MAX_USERS if for_each_user else int(gives_bits)
        self.truth = Truth(setup, symbol_line)
        self.chosen = Account(BASE, setup, {} if has_tracks else None, self._gives_bits)
        self._accounts = {BASE: self.chosen}
        self._register = Register()
        self.symbols = self._position = self._lost_by_others = 0
        self.swaps: list[dict[str, Any]] = []
        self._spells: list[dict[str, Any]] = []
        self._before_spell = {"symbols": 0}
        self.events: deque[dict[str, Any]] = deque(maxlen=_EVENTS_KEPT)
        self.tokens: deque[int] = deque(maxlen=_EVENTS_KEPT)
        self._in_bursts = False
        self._records: list[Record] = []
        self._llrs: list[np.ndarray] = []
        self._by_user: list[UserResults] = []
        self._has_ended = False

    @property
    def scores(self) -> list[Score]:
        """The chosen track's, the active detector first."""
        return self.chosen.scores

    @property
    def users(self) -> list[int]:
        """The wanted ones, if the run names any."""
        return [each["user"] for each in self._accounts[BASE].scores[0].lane.get("users", ())]

    @property
    def next_symbol(self) -> int:
        return self._position // self.setup.vectors_per_symbol

    def follow(self, lanes: Descriptions, signal: Signal) -> None:
        for key, described in lanes.items():
            if key in self._accounts:
                self._accounts[key].follow(described, signal)

    def lacks_labels(self, detected: Detected, labelled: int) -> bool:
        """Whether the emulator's labels have yet to catch up. For tracks, they must reach `labelled`."""
        item = detected.batch.items[0]
        if not self.has_tracks and isinstance(item, TrackEstimates):
            return self.truth.lacks(self.chosen.meter, item.estimates)
        return self.truth.labelled < labelled

    def add(self, detected: Detected, signal: Signal) -> Iterator[Results]:
        """Score a batch, item by item. Yields what the active detectors give to the outputs."""
        self.follow(detected.lanes, signal)
        for item in detected.batch.items:
            if isinstance(item, TrackEstimates):
                yield from self._score(item, signal)
            elif isinstance(item, TrackStart):
                setup = self.setup._replace(link=item.link or self.setup.link)
                gives_bits = self._gives_bits * (self._gives_bits > 1 or not self._column(setup))
                self._accounts[item.key] = Account(item.key, setup, item.facts, gives_bits)
                self._accounts[item.key].follow(detected.lanes[item.key], signal)
                self._register.begin(self._accounts[item.key])
            elif isinstance(item, TrackEnd):
                account = self._accounts.pop(item.key)
                _update_facts(account, item.facts)
                yield self._for_outputs(account, account.finish())
                self._register.end(account)
            elif isinstance(item, TrackChoice):
                self._choose(self._accounts[item.key])

    def finish(self) -> list[Results]:
        self._has_ended = True
        return [self._for_outputs(account, account.finish()) for account in self._accounts.values()]

    def take_records(self) -> list[Record]:
        """Those of the active detector's meters, and one for each packet, since the last call."""
        records, self._records = self._records, []
        return records

    def take_llrs(self) -> np.ndarray:
        """The float32 LLRs that have become final since the last call, in the order of the bits."""
        llrs, self._llrs = self._llrs, []
        return np.concatenate([np.zeros(0, np.float32), *llrs])

    def take_by_user(self) -> list[UserResults]:
        """What has come since the last call that the results and `take_llrs` do not hold."""
        parts, self._by_user = self._by_user, []
        return parts

    def points(self) -> list[dict[str, Any]]:
        """What has happened in each lane since the last call, also by user where users are tracks."""
        tracks = {self._column(each.setup): each for each in self._accounts.values()}
        if not self.users or "users" in self.scores[0].lane:
            return [score.point() for score in self.scores]
        lanes = zip(
            *(tracks.get(at, self._accounts[BASE]).scores for at in range(len(self.users))), strict=True
        )
        points = [
            [score.point() | {"user": user} for score, user in zip(lane, self.users, strict=True)]
            for lane in lanes
        ]
        return [users[0] | {"users": users} for users in points]

    def note(self, event: Mapping[str, Any], signal: Signal) -> None:
        details = {"symbol": self.next_symbol, **event}
        if (self._in_bursts or self.has_tracks) and details["event"] == "set":
            # An emulator counts the silences too, and the scores do not.
            details["symbol"] = self.next_symbol
        if "token" in details:
            self.tokens.append(details.pop("token"))
        is_swap = details["event"] == "swap"
        if is_swap:
            figures = self._figures()
            self._spells.append(self._spell(figures))
            self._before_spell = {name: figures[name] for name in ("symbols", *PACKETS) if name in figures}
        lanes = {BASE: details.pop("lanes", None), **details.pop("track_lanes", {})}
        for account in self._accounts.values():
            account.seam_ahead |= details["event"] == "loop"
            if lanes[BASE]:
                account.change_lanes(lanes[account.key], is_swap, signal)
        if lanes[BASE] and self._chosen_has_ended:
            self.chosen.change_lanes(lanes[BASE], is_swap, signal)
        if is_swap:
            self.swaps.append({"symbol": details["symbol"], "detector": details["detector"]})
        self.events.append(details)

    def reset(self) -> None:
        """Start the error and SNR totals again. Symbols, losses and swaps stay on the books."""
        for account in (*self._accounts.values(), self.chosen):
            account.reset()
        self._before_spell = {"symbols": self._before_spell["symbols"]}
        self._register.reset()
        self.events.append({"event": "reset", "symbol": self.next_symbol})

    def report(self) -> dict[str, Any]:
        figures = self._figures()
        return {**figures, "swaps": self.swaps, "by_detector": [*self._spells, self._spell(figures)]}

    def telemetry(self) -> dict[str, Any]:
        kind = {"in_bursts": self._in_bursts, "has_tracks": self.has_tracks, "is_judged": self._is_judged}
        return {"report": self.report(), "symbol_rate": self.setup.symbol_rate, **kind}

    @property
    def _chosen_has_ended(self) -> bool:
        return self._accounts.get(self.chosen.key) is not self.chosen

    @property
    def _is_judged(self) -> bool:
        """Whether the run is over, and its output can say whether it was in lock."""
        if not self._has_ended:
            return False
        return self.chosen.meter.locked_share() is not None or bool(self.chosen.meter.report().get("packets"))

    def _figures(self) -> dict[str, Any]:
        chosen, figures = self.chosen, self.chosen.figures()
        if self.has_tracks:
            figures = self._register.report(figures, self._accounts, chosen.key)
            figures |= {"symbols": self.symbols, "symbols_lost": self._lost_by_others + chosen.symbols_lost}
            figures["locked"] &= self._is_judged or not self._chosen_has_ended
        return figures

    def _spell(self, figures: Mapping[str, Any]) -> dict[str, Any]:
        """The present detector's share of the run's `figures`. As there, packets are those of all tracks."""
        spell = self.scores[0].spell()
        if self.has_tracks and not self.swaps:
            spell = {name: figures[name] for name in spell}
        counts = [name for name in ("symbols", *PACKETS * self.has_tracks) if name in figures]
        return spell | {name: figures[name] - self._before_spell.get(name, 0) for name in counts}

    def _score(self, item: TrackEstimates, signal: Signal) -> Iterator[Results]:
        account, estimates = self._accounts[item.key], item.estimates
        _update_facts(account, item.facts)
        if estimates.first < 0 or (not len(estimates.known) and estimates.burst is None):
            return
        self._in_bursts |= estimates.burst is not None
        if account.count_gap(estimates.first) and account is self.chosen:
            self.events.append({"event": "gap", "symbol": self.next_symbol})
        if account.facts is None:
            sent = self.truth.take(account.meter, estimates)
        else:
            sent = self.truth.take_of(signal.transmitter(item.key, account.facts), account.meter, estimates)
        results = account.add(estimates, sent)
        if account is self.chosen and not self._column(account.setup):
            self.symbols += len(results.symbols)
            self._position = (self._position if self.has_tracks else estimates.first) + len(estimates.known)
        yield self._for_outputs(account, results, estimates.first)

    def _column(self, setup: Setup) -> int | None:
        """Of a track that is one wanted user's."""
        return self.users.index(setup.link.user) if setup.link.user in self.users else None

    def _for_outputs(self, account: Account, results: Results, row: int = 0) -> Results:
        """The files of symbols and bits hold the chosen track's alone, unless the tracks are wanted users."""
        rate, track = self.setup.info.sample_rate, {"track": account.key} if self.has_tracks else {}
        active, *_ = [score.take_records(rate) for score in account.scores]
        self._records += active
        llrs = account.meter.take_llrs()
        column, score = self._column(account.setup), account.scores[0]
        is_shown = account is self.chosen if column is None else column == 0
        self._llrs += llrs if is_shown else []
        if column is not None:
            self._by_user.append(
                UserResults(column, row, results.symbols, *((results.bits, llrs) if column else (None, [])))
            )
            results = results._replace(symbols=results.symbols[:0])
        elif self._gives_bits > 1:
            for at, bits in list(enumerate(score.take_bits()))[1:]:
                self._by_user.append(UserResults(at, 0, np.zeros(0), bits, score.meters[at].take_llrs()))
        for packet in results.packets:
            fields = {
                **track,
                "length": len(packet.data),
                "data": packet.data,
                **getattr(packet, "fields", {}),
            }
            self._records.append(checked_record("packet", packet.sample / rate, fields))
        return results if is_shown else results._replace(symbols=results.symbols[:0], bits=None)

    def _choose(self, account: Account) -> None:
        if self.chosen.key != BASE:
            self.events.append({"event": "track", "symbol": self.next_symbol, "key": account.key})
        if account is not self.chosen and self._column(account.setup) is None:
            # LLRs come later than their bits, so those on either side of the change are not waited for.
            for meter in (self.chosen.meter, account.meter):
                meter.settle()
            self._llrs += self.chosen.meter.take_llrs()
            account.meter.take_llrs()
        # The run's losses are those that each track had while it was chosen.
        self._lost_by_others += self.chosen.symbols_lost - account.symbols_lost
        self.chosen = account
        for score in account.scores:
            score.point()  # The next point begins here.


def _update_facts(account: Account, facts: Mapping[str, Any]) -> None:
    if account.facts is not None:
        account.facts.update(facts)
