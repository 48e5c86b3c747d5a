"""Follows the cells of one carrier from stretch to stretch, and gives each a track."""

import numpy as np

from receiver.cancelling.replica import REACH
from receiver.signals.tracks import TrackItem
from receiver.signals.umts.cell import Cell
from receiver.signals.umts.clock import delay_between
from receiver.signals.umts.fingers import Fingers
from receiver.signals.umts.repeats import Contents
from receiver.signals.umts.runs import Runs, end_track
from receiver.signals.umts.separation import EASY_SNR, FAINT_SNR, Heard, Separation, is_real
from receiver.signals.umts.standard import (
    FRAME_CHIPS,
    SLOT_SYMBOLS,
    SYMBOL_CHIPS,
)
from receiver.signals.umts.stretches import STEP, Stretch

# SNRs of a pilot symbol. A new cell must reach the first. One that stays under the other has gone.
_LISTED_SNR, _LOST_SNR = 0.25, 0.1
_PATIENCE = 3
# While every cell is easy to read, only one stretch in so many is cancelled deeply and searched.
_RESTS = 3
_FEWEST_BLOCKS = 45
_LEAST_CLOCK_GAIN = 0.3


class Network:
    """`cells` are strongest first. One code may be there twice, as a far echo is: only one has the track.

    `clock_error_ppm` is what the last stretch showed. `frame_starts` is by code, in source samples.
    """

    def __init__(self, fingers: int, frame_starts: dict[int, int]) -> None:
        self.cells: list[Cell] = []
        self.stretches = self.empty_stretches = 0
        self.clock_error_ppm = 0.0
        self._fingers, self._frame_starts = fingers, frame_starts
        self._contents = Contents()
        self._carrier = 0.0
        self._effort = (False, 0)
        self._last_first = self._searches = 0

    def receive(self, stretch: Stretch, cancel: bool, most_cells: int, is_hurried: bool) -> list[TrackItem]:
        """`is_hurried` says that a radio is waiting, so that there is no time for a thorough search."""
        items = self._drop(self.cells[most_cells:])
        separation = Separation(stretch, cancel, most_cells)
        rests = self.stretches % _RESTS and all(cell.snr > EASY_SNR for cell in self.cells)
        separation.add(self.cells, deeply=not rests and len(self.cells) < most_cells)
        is_long = stretch.present.sum() > FRAME_CHIPS
        has_more_room = cancel > self._effort[0] or most_cells > self._effort[1]
        strongest_is_there = any(
            each.member.snr * SYMBOL_CHIPS > min(each.cell.snr / 4, EASY_SNR) for each in separation.heard[:1]
        )
        if is_long and not is_hurried and (has_more_room or not strongest_is_there):
            separation.search_thoroughly(self._carrier)
        elif is_long and not (rests and strongest_is_there and not has_more_room):
            separation.search_in_part(self._carrier, self._searches)
            self._searches += 1
        self._effort = cancel, most_cells

        fingers = Fingers(stretch, separation.remainder(), self._fingers, cancel)
        heard = self._measure(separation, fingers.unwhitening)
        self.cells = [each.cell for each in heard]
        for each in heard:
            for block in each.rebuilder.blocks:
                self._contents.add(block)
        # A cell that is not heard loses its track at once, but is remembered for a while.
        items += [item for cell in self.cells if cell.stretches_unheard for item in end_track(cell)]
        items += self._drop([cell for cell in self.cells if cell.stretches_unheard >= _PATIENCE])
        heard = [each for each in heard if not each.cell.stretches_unheard]
        runs = Runs(stretch, fingers, self._contents, self._frame_starts)
        for code in dict.fromkeys(each.cell.code for each in heard[:most_cells]):
            runs.add([each for each in heard if each.cell.code == code])
        items += runs.items() + self._drop(self.cells[most_cells:])
        for cell in self.cells:
            if not any(
                twin.code == cell.code and twin.is_near(cell.start, 2 * REACH)
                for twin in self.cells
                if twin is not cell
            ):
                cell.recentre()
        if self.cells:
            self._carrier = self.cells[0].carrier
        self.stretches, self._last_first = self.stretches + 1, stretch.first
        self.empty_stretches = 0 if self.cells else self.empty_stretches + 1
        return items

    def close(self) -> list[TrackItem]:
        return self._drop(self.cells)

    def _drop(self, cells: list[Cell]) -> list[TrackItem]:
        self.cells = [cell for cell in self.cells if cell not in cells]
        return [item for cell in cells for item in end_track(cell)]

    def _measure(self, separation: Separation, unwhitening: np.ndarray) -> list[Heard]:
        """Those that are real, strongest first, with what this stretch has shown of them and of the clock."""
        stretch, sound = separation.stretch, separation.residual.sound
        if not sound.any():
            return [each for each in separation.heard if each.cell.is_confirmed]
        total = np.sum(
            np.abs(unwhitening @ stretch.samples[:, ::14][:, stretch.present[::7]]) ** 2, axis=0
        ).mean()
        heard, delays = [], []
        for each in separation.heard:
            cell, replica = each.cell, each.member.replica
            snr = replica.chip_snr() * SYMBOL_CHIPS
            if not (cell.is_confirmed or (snr > _LISTED_SNR and is_real(replica))):
                continue
            heard.append(each)
            # The stub at the end of a stream or before a gap says less than is already known.
            if cell.is_confirmed and sound.sum() < _FEWEST_BLOCKS:
                continue
            is_there = min(snr, replica.prominence() / SLOT_SYMBOLS) > _LOST_SNR
            cell.stretches_unheard = 0 if is_there else cell.stretches_unheard + 1
            cell.snr, cell.is_confirmed = snr, True
            if cell.stretches_unheard:
                continue
            taps = replica.passed_taps()[sound]
            profile = (np.abs(taps) ** 2).mean(axis=(0, 1))
            if cell.profile is not None and snr > FAINT_SNR:
                delays.append((delay_between(cell.profile, profile), min(snr, EASY_SNR)))
            cell.profile, cell.carrier = profile, replica.carrier + replica.carrier_error()
            cell.ec_io = float(np.sum(np.abs(unwhitening @ taps[::4]) ** 2) / len(taps[::4]) / 2 / total)
        self.clock_error_ppm = 0.0
        if delays:
            late, weights = np.array(sorted(delays)).T
            median = late[np.searchsorted(np.cumsum(weights), weights.sum() / 2)]
            gain = max(1 / (self.stretches + 0.5), _LEAST_CLOCK_GAIN)
            self.clock_error_ppm = 1e6 * gain * float(median) / max(stretch.first - self._last_first, STEP)
        return sorted(heard, key=lambda each: (each.cell.stretches_unheard, -each.cell.ec_io))
