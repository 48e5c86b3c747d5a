"""Turns the cells of one stretch into their tracks' items, a frame at a time and in the order of time."""

import math
from itertools import groupby
from typing import Any

import numpy as np

from receiver.cancelling.residual import HOP, MARGIN
from receiver.signals.front_end import Vectors
from receiver.signals.tracks import TrackEnd, TrackItem, TrackRun, TrackStart
from receiver.signals.umts.cell import Cell
from receiver.signals.umts.fingers import Fingers
from receiver.signals.umts.repeats import Contents
from receiver.signals.umts.separation import EASY_SNR, FAINT_SNR, Heard
from receiver.signals.umts.standard import (
    FRAME_CHIPS,
    FRAME_SLOTS,
    PILOT,
    PILOT_VECTORS,
    SLOT_CHIPS,
    SLOT_VECTORS,
)
from receiver.signals.umts.stretches import LEAD, Stretch

_KNOWN = np.tile(PILOT * PILOT_VECTORS, FRAME_SLOTS)[:, None]
# A slot is lost unless this share of its samples is there.
_WHOLE = 0.75
# Under this SNR, boosting the broadcast would only give wrong decisions more weight.
_CLEAR_SNR = 3.0


def end_track(cell: Cell) -> list[TrackItem]:
    had_one, cell.next_slot = cell.next_slot is not None, None
    return [TrackEnd(str(cell.code))] if had_one else []


class Runs:
    """`frame_starts` holds each code's first frame start in source samples, and gains those that are new."""

    def __init__(
        self, stretch: Stretch, fingers: Fingers, contents: Contents, frame_starts: dict[int, int]
    ) -> None:
        self._stretch, self._fingers = stretch, fingers
        self._contents, self._frame_starts = contents, frame_starts
        self._by_chip: list[tuple[int, TrackItem]] = []

    def items(self) -> list[TrackItem]:
        return [item for _, item in sorted(self._by_chip, key=lambda each: each[0])]

    def add(self, twins: list[Heard]) -> None:
        """Those of one code. If samples were lost unannounced, its cell goes on at another timing."""
        stretch, owner, first = self._stretch, twins[0], self._stretch.first + LEAD
        if len(twins) > 1:
            levels = {each.cell: each.member.replica.chip_snrs() for each in twins}
            edge = len(levels[owner.cell]) // 8 + 1
            owner = max(
                twins, key=lambda each: (each.cell.next_slot is not None, levels[each.cell][:edge].sum())
            )
            heir = max(twins, key=lambda each: levels[each.cell][-edge:].sum())
            if levels[heir.cell][-edge:].sum() > 10 * levels[owner.cell][-edge:].sum():
                blocks = int(np.cumsum(levels[owner.cell] - levels[heir.cell]).argmax())
                change = min(max(stretch.first + MARGIN + blocks * HOP, first), stretch.end)
                self._add_slots(owner, first, change)
                self._by_chip += [(change + SLOT_CHIPS, item) for item in end_track(owner.cell)]
                owner, first = heir, change + SLOT_CHIPS
        self._add_slots(owner, first, stretch.end)

    def _add_slots(self, heard: Heard, first: int, end: int) -> None:
        """The slots that begin between two chips."""
        stretch, cell, key = self._stretch, heard.cell, str(heard.cell.code)
        facts: dict[str, Any] = {
            "ec_io_db": round(10 * math.log10(cell.ec_io + 1e-12), 2),
            "equalised_snr_db": round(10 * math.log10(cell.snr + 1e-12), 2),
            "sample": stretch.source_sample(end),
        }
        if cell.next_slot is None:
            cell.next_slot = cell.slot_from(first)
            frame = first + (cell.start + cell.strongest_delay() - first + 0.25) % FRAME_CHIPS - 0.25
            start = self._frame_starts.setdefault(cell.code, round(stretch.source_sample(frame)))
            self._by_chip.append((first, TrackStart(key, {"code": cell.code, "frame_start": start, **facts})))
        else:
            nothing = np.zeros((0, self._fingers.vector_length), np.complex64)
            self._by_chip.append(
                (stretch.first, TrackRun(key, Vectors(0, facts["sample"], nothing, _KNOWN[:0]), facts))
            )
        slots = range(max(cell.next_slot, cell.slot_from(stretch.first + MARGIN)), cell.slot_from(end))
        cell.next_slot = max(cell.next_slot, slots.stop)
        # A cell that has once had vectors keeps getting them, so that a fade is not taken for lost samples.
        if slots and (cell.fingers is not None or cell.snr >= FAINT_SNR):
            self._add_vectors(heard, slots)

    def _add_vectors(self, heard: Heard, slots: range) -> None:
        stretch, cell, expected = self._stretch, heard.cell, {}
        vectors, first = (
            self._fingers.vectors(heard, slots),
            cell.start + slots[0] * SLOT_CHIPS - stretch.first,
        )
        boost = _broadcast_boost(vectors)
        vectors[:, ~PILOT_VECTORS] *= boost
        if heard.member.is_refined and cell.snr < EASY_SNR:
            llrs = heard.rebuilder.broadcast_llrs(first, len(slots))
            expected = cell.repeats.expected(slots[0], llrs, self._contents)
        present = np.zeros(len(slots) * SLOT_CHIPS // 32, bool)
        given = stretch.present[first::32][: len(present)]
        present[: len(given)] = given
        whole, delay = (
            (present.reshape(len(slots), -1).mean(axis=1) > _WHOLE).tolist(),
            cell.strongest_delay(),
        )
        for (frame, is_whole), group in groupby(
            slots, lambda slot: (slot // FRAME_SLOTS, whole[slot - slots[0]])
        ):
            start, stop = (run := list(group))[0], run[-1] + 1
            if is_whole:
                rows = vectors[start - slots[0] : stop - slots[0]].reshape(-1, vectors.shape[2])
                sample = stretch.source_sample(cell.start + start * SLOT_CHIPS + delay)
                given_run = Vectors(start * SLOT_VECTORS, sample, rows, _KNOWN[: len(rows)])
                content = expected[frame - 1].hex() if frame - 1 in expected else None
                facts = {"expected": content, "broadcast_boost": boost}
                self._by_chip.append(
                    (cell.start + stop * SLOT_CHIPS, TrackRun(str(cell.code), given_run, facts))
                )


def _broadcast_boost(vectors: np.ndarray) -> float:
    """What makes a clear cell's broadcast as strong as its pilot, as a detector's decisions assume.

    `vectors` is (slots, 19, length). Each slot is weighed by the pilots of the one before.
    """
    values = (vectors[1:] @ vectors[:-1, PILOT_VECTORS].sum(axis=1).conj()[..., None])[..., 0].astype(complex)
    if not len(values):
        return 1.0
    pilots, data = values[:, PILOT_VECTORS], values[:, ~PILOT_VECTORS]
    noise = np.mean(np.abs(np.diff(pilots)) ** 2) / 2
    pilot, broadcast = (np.mean(np.abs(part) ** 2) - noise for part in (pilots, data))
    return round(float(np.sqrt(min(pilot / broadcast, 10))), 3) if broadcast > _CLEAR_SNR * noise else 1.0
