"""The UMTS front end: finds a carrier, then gives every cell's vectors as a track."""

from collections.abc import Iterable
from typing import Any

import numpy as np

from receiver.errors import InputError, NoSignal
from receiver.link.shape import Link
from receiver.signals.tracks import TrackChoice, TrackFrontEnd, TrackItem
from receiver.signals.umts.budget import Budget
from receiver.signals.umts.network import Network
from receiver.signals.umts.standard import CHIP_RATE, FRAME_CHIPS, FRAME_VECTORS
from receiver.signals.umts.stretches import Stretch, Stretches, Tuning
from receiver.signals.umts.waiting import SHORTEST_SECONDS, Waiting
from receiver.stream import StreamInfo

_LOWEST_RATE, _MOST_ANTENNAS = 4e6, 8
_USUAL_FINGERS, _USUAL_LENGTH = 12, 64
# After so many stretches with no cell, the carrier is sought again.
_PATIENCE = 4
_TOO_FAST = "the radio is too fast for every cell, so only the strongest are followed; record it to hear all"
_TOO_SHORT = "the capture is too short to read every cell: only 40 ms are sure to hold a broadcast block"


class CellFrontEnd(TrackFrontEnd):
    frame_vectors = FRAME_VECTORS
    symbol_rate = FRAME_VECTORS * CHIP_RATE / FRAME_CHIPS

    def __init__(self, info: StreamInfo, settings: Any) -> None:
        _check(info, settings.carrier_hz)
        self._info, self._settings = info, settings
        self._fingers = settings.fingers or min(_USUAL_FINGERS, _USUAL_LENGTH // info.channels)
        self.link = Link(np.ones(1), info.channels, self._fingers)
        self._waiting = Waiting(info, settings.carrier_hz)
        self._following: tuple[Stretches, Network] | None = None
        self._tuning: Tuning | None = None
        self._frame_starts: dict[int, int] = {}
        self._budget = Budget()
        self._is_full = self._is_too_short = False
        self._most_chips = 0

    def push(self, first_sample: int, samples: np.ndarray) -> list[TrackItem]:
        self._budget.note(self.backlog_s)
        items = []
        # Cut at fixed places, so that giving up does not depend on how the samples came.
        piece = round(0.05 * self._info.sample_rate)
        for part in filter(len, np.split(samples, range(-first_sample % piece, len(samples), piece))):
            if (
                self._following
                and first_sample % piece == 0
                and self._following[1].empty_stretches >= _PATIENCE
            ):
                items += self._give_up()
            if self._following:
                items += self._receive(self._following[0].push(first_sample, part))
            else:
                items += self._begin(self._waiting.push(first_sample, part))
            first_sample += len(part)
        return items

    def start_again(self, first_sample: int) -> list[TrackItem]:
        items = self._flush()
        return items + self._give_up()

    def finish(self) -> list[TrackItem]:
        items = self._flush()
        self._is_too_short = self._most_chips < 3.99 * FRAME_CHIPS
        if not self._frame_starts:
            raise NoSignal(f"{NoSignal.OPENING}: {self._waiting.why_none()}")
        return items

    def retune(self, settings: Any) -> None:
        self._settings = settings

    def status(self) -> dict[str, Any]:
        if self._tuning is None:
            return {"locked": False}
        limit = self._budget.limit(self._settings.max_cells)
        is_too_fast = self._is_full and limit < self._settings.max_cells
        return {
            "locked": self._following is not None and bool(self._following[1].cells),
            "carrier_offset_hz": round(self._tuning.carrier_hz - self._info.if_hz, 1),
            "clock_offset_ppm": round(self._tuning.ppm, 2),
            "swapped_iq": self._tuning.swapped,
            "other_bands_hz": [round(hz - self._info.if_hz, -4) for hz in self._waiting.other_bands],
            "cancel": self._settings.cancel,
            "cell_limit": limit if self._is_full else None,
            "warnings": [_TOO_FAST] * is_too_fast + [_TOO_SHORT] * self._is_too_short,
        }

    def _begin(self, tuning: Tuning | None) -> list[TrackItem]:
        if tuning is None:
            return []
        chunks, self._tuning = self._waiting.release(), tuning
        self._following = (
            Stretches(self._info, tuning, chunks[0].first),
            Network(self._fingers, self._frame_starts),
        )
        return [item for chunk in chunks for item in self.push(*chunk)]

    def _receive(self, given: Iterable[Stretch]) -> list[TrackItem]:
        assert self._following is not None
        (stretches, network), settings, items = self._following, self._settings, list[TrackItem]()
        for stretch in given:
            had = {cell.code for cell in network.cells}
            most = self._budget.limit(settings.max_cells)
            fresh = network.receive(stretch, settings.cancel, most, is_hurried=self._budget.cells is not None)
            self._most_chips = max(self._most_chips, int(stretch.present.sum()))
            self._budget.review(len(network.cells))
            self._is_full = len(network.cells) >= most
            codes = [cell.code for cell in network.cells]
            if codes and (settings.cell in codes or not had):
                items.append(TrackChoice(str(settings.cell if settings.cell in codes else codes[0])))
            items += fresh
            stretches.trim(network.clock_error_ppm)
            self._tuning = stretches.tuning
        return items

    def _flush(self) -> list[TrackItem]:
        items = self._begin(self._waiting.finish()) if self._following is None else []
        return items + (self._receive(self._following[0].finish()) if self._following else [])

    def _give_up(self) -> list[TrackItem]:
        following, self._following = self._following, None
        self._waiting.release()
        return following[1].close() if following else []


def _check(info: StreamInfo, carrier_hz: float | None) -> None:
    lowest = _LOWEST_RATE * (1 + info.real)
    if info.sample_rate < lowest:
        raise InputError(
            f"{info.sample_rate / 1e6:g} MS/s is too narrow for UMTS, whose carrier is 3.84 MHz wide: "
            f"it needs {lowest / 1e6:g} MS/s or more{' of real samples' * info.real}"
        )
    if info.channels > _MOST_ANTENNAS:
        raise InputError(f"UMTS takes at most {_MOST_ANTENNAS} antennas, not {info.channels}")
    if info.samples is not None and info.samples < SHORTEST_SECONDS * info.sample_rate:
        raise InputError(
            f"{1e3 * info.samples / info.sample_rate:.3g} ms is too short for UMTS: finding a cell takes "
            f"{1e3 * SHORTEST_SECONDS:g} ms, and 40 ms are sure to hold a broadcast block"
        )
    if carrier_hz is not None and abs(info.if_hz + carrier_hz) > info.sample_rate / 2:
        raise InputError(
            f"carrier_hz counts from the tuning, and {carrier_hz / 1e6:g} MHz lies outside a capture of "
            f"{info.sample_rate / 1e6:g} MS/s"
        )
