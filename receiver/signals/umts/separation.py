"""Separates the cells of one stretch: cancels those that are known, searches what is left, and repeats."""

from collections.abc import Iterable
from typing import NamedTuple

import numpy as np

from receiver.cancelling.canceller import Canceller, Member
from receiver.cancelling.replica import REACH, Replica
from receiver.cancelling.residual import Residual
from receiver.signals.umts import search
from receiver.signals.umts.cell import Cell
from receiver.signals.umts.rebuilding import Rebuilder, Workspace
from receiver.signals.umts.standard import (
    BAND,
    CHIP_RATE,
    FRAME_CHIPS,
    PRIMARY_CODES,
    SLOT_CHIPS,
    SYMBOL_CHIPS,
)
from receiver.signals.umts.stretches import Stretch

# SNRs of a pilot symbol. Under the first, little but the pilot can be rebuilt. Over the second, blocks are
# read with no help.
FAINT_SNR, EASY_SNR = 0.6, 10.0
_PROMINENCE, _PROMINENT_ENERGY = 2.0, 45.0
_ROUNDS, _SEARCHES = 4, 3
# The search is repeated once cancelling has lowered the residual to this share.
_WORTH_ANOTHER_SEARCH = 0.63
_SEARCHED_FRAMES = 4
# Between thorough searches, each stretch tries a part of the codes, at these frequencies in turn.
_PARTS = 8
_OFFSETS_HZ = (0, 20, -20, 0, 40, -40, 0, 60, -60)
_TIMINGS, _THOROUGH_TIMINGS = 2, 8


class Heard(NamedTuple):
    """A cell in one stretch."""

    cell: Cell
    rebuilder: Rebuilder
    member: Member


def is_real(replica: Replica) -> bool:
    """Whether a pilot stands out further than the worst false peak of a search would."""
    return replica.prominence() > max(_PROMINENCE, _PROMINENT_ENERGY / max(replica.residual.sound.sum(), 1))


class Separation:
    """Without `cancel`, cells are searched for and measured in the samples as they came."""

    def __init__(self, stretch: Stretch, cancel: bool, most_cells: int) -> None:
        self.stretch, self.cancel, self._most = stretch, cancel, most_cells
        self.residual = Residual(stretch.samples, BAND, stretch.present)
        self.heard: list[Heard] = []
        self._canceller = Canceller(self.residual, FAINT_SNR / SYMBOL_CHIPS)
        self._workspace = Workspace(self.residual.chips)
        self._untouched = None if cancel else self.residual.samples(for_search=True)

    def add(self, cells: Iterable[Cell], rounds: int = _ROUNDS, deeply: bool = True) -> None:
        """`deeply` goes on cancelling when these cells are clear, for the sake of those not yet found."""
        for cell in cells:
            rebuilder = Rebuilder(
                cell.code, cell.start - self.stretch.first, self.stretch.present, self._workspace
            )
            self.heard.append(Heard(cell, rebuilder, self._canceller.add(rebuilder, cell.carrier)))
        if self.cancel:
            self._canceller.settle(rounds, np.inf if deeply else EASY_SNR / SYMBOL_CHIPS)

    def search_thoroughly(self, carrier: float) -> None:
        for attempt in range(_SEARCHES):
            before = self.residual.power
            found = self._search(range(PRIMARY_CODES), carrier, attempt, _THOROUGH_TIMINGS)
            self.add(found[: max(self._most - len(self.heard), 0)], rounds=2)
            # The first two searches look at the two ends of the stretch.
            has_stalled = attempt and self.residual.power > _WORTH_ANOTHER_SEARCH * before
            if has_stalled or len(self.heard) >= self._most:
                break
        self.add(())

    def search_in_part(self, carrier: float, turn: int) -> None:
        room = self._most - len(self.heard)
        # With no room, a newcomer is tried now and then, in case it is stronger than the last of them.
        if room > 0 or turn % 5 == 4:
            offset = _OFFSETS_HZ[turn // _PARTS % len(_OFFSETS_HZ)] / CHIP_RATE
            found = self._search(
                range(turn % _PARTS, PRIMARY_CODES, _PARTS), carrier + offset, turn + turn // _PARTS, _TIMINGS
            )
            if found:
                self.add(found[: max(room, 1)])

    def remainder(self) -> np.ndarray:
        """(antennas, 2 * chips): the samples less the cells, or as they came if there is no cancelling."""
        return self.residual.samples() if self.cancel else self.stretch.samples

    def _search(self, codes: range, carrier: float, turn: int, timings: int) -> list[Cell]:
        samples = self.residual.samples(for_search=True) if self._untouched is None else self._untouched
        first = self._searched_from(turn)
        part = _turned(
            samples[:, 2 * first :][:, : 2 * (_SEARCHED_FRAMES * FRAME_CHIPS + SLOT_CHIPS)], carrier
        )
        cells, known = list[Cell](), [each.cell for each in self.heard]

        def keep(candidate: search.Candidate | None) -> None:
            if candidate is not None:
                start = self.stretch.first + candidate.frame_start % FRAME_CHIPS - 2 * FRAME_CHIPS
                same = [cell for cell in (*known, *cells) if cell.code == candidate.code]
                if (place := _clear_of(same, start)) is not None:
                    cells.append(Cell(candidate.code, place, carrier))

        for candidate in search.find_pilots(part, codes, shift=(0, 2, 1, 3)[turn % 4]):
            keep(candidate)
        for timing in search.slot_timings(samples, 4 * timings):
            chip = self.stretch.first + timing // 2
            if timings and not any(cell.is_near(chip, 4, SLOT_CHIPS) for cell in (*known, *cells)):
                timings -= 1
                keep(search.name_cell(search.cut_slots(part, timing), timing))
        return cells

    def _searched_from(self, turn: int) -> int:
        """A chip, at a whole number of frames. Each turn takes another of the nearly whole spans."""
        present = self.stretch.present
        starts = range(0, max(len(present) - _SEARCHED_FRAMES * FRAME_CHIPS, 1), 3 * FRAME_CHIPS)
        filled = np.array([present[start:][: _SEARCHED_FRAMES * FRAME_CHIPS : 64].sum() for start in starts])
        whole = np.flatnonzero(filled >= 0.9 * filled.max())
        return starts[whole[-turn % len(whole)]]


def _clear_of(twins: list[Cell], start: int) -> int | None:
    """Where the taps of a path at `start` share no delay with those of its code, or None if they hold it."""
    for twin in twins:
        if twin.is_near(start, REACH // 2):
            return None
    for twin in twins:
        if twin.is_near(start, REACH):
            apart = (start - twin.start + REACH) % FRAME_CHIPS - REACH
            start += REACH * int(np.sign(apart)) - apart
    return None if any(twin.is_near(start, REACH - 1) for twin in twins) else start


def _turned(samples: np.ndarray, carrier: float) -> np.ndarray:
    size = 2 * SYMBOL_CHIPS
    pieces = samples.reshape(len(samples), -1, size)
    angle = -1j * np.pi * carrier
    turned = pieces * np.exp(angle * np.arange(size)).astype(np.complex64)
    turned *= np.exp(angle * size * np.arange(pieces.shape[1])).astype(np.complex64)[:, None]
    return turned.reshape(samples.shape)
