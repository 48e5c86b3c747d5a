"""A cell's space-time vectors: its pilot and broadcast symbols, despread at several delays on every antenna.

A slot gives 19 vectors, in the order of time: a pilot, then nine times a pilot and a broadcast symbol.
"""

import numpy as np
from scipy import ndimage

from receiver.cancelling.replica import DELAYS
from receiver.cancelling.residual import HOP, MARGIN
from receiver.kernels.compiling import kernel
from receiver.signals.umts.separation import Heard
from receiver.signals.umts.standard import (
    FRAME_CHIPS,
    PILOT,
    SLOT_CHIPS,
    SLOT_SYMBOLS,
    SYMBOL_CHIPS,
    scrambling_code,
)
from receiver.signals.umts.stretches import LEAD, STEP, Stretch

_SENT = np.delete(np.arange(2 * SLOT_SYMBOLS), 1)
_PADDING = SLOT_CHIPS + MARGIN
_PIECE, _EDGE_PIECES, _LOUD = 64, 8, 8.0


class Fingers:
    """`remainder` is that of the stretch's separation. With `restore`, a cell's own symbols are put back."""

    def __init__(self, stretch: Stretch, remainder: np.ndarray, count: int, restore: bool) -> None:
        self._stretch, self._count, self._restore = stretch, count, restore
        self.vector_length = len(remainder) * count
        antennas, chips = len(remainder), remainder.shape[1] // 2
        self._phases = np.zeros((antennas, 2, chips + 2 * _PADDING), np.complex64)
        self._phases[..., _PADDING:-_PADDING] = remainder.reshape(antennas, -1, 2).transpose(0, 2, 1)
        self._spoilt = _spoilt_pieces(remainder, stretch.present)
        # The detectors are to meet the antennas as they are.
        self.unwhitening = np.linalg.inv(stretch.whitening)

    def vectors(self, heard: Heard, slots: range) -> np.ndarray:
        """(slots, 19, antennas * count) complex64, with the cell's carrier taken out."""
        cell, replica, count = heard.cell, heard.member.replica, self._count
        fingers, first = cell.place_fingers(count), cell.start + slots[0] * SLOT_CHIPS - self._stretch.first
        despread = np.empty((len(slots) * SLOT_SYMBOLS, 2, len(self._phases), count), np.complex64)
        within = np.exp(2j * np.pi * replica.carrier * np.arange(SYMBOL_CHIPS)).astype(np.complex64)
        in_frame = slots[0] * SLOT_CHIPS % FRAME_CHIPS
        _despread(
            self._phases,
            first + _PADDING,
            DELAYS[fingers],
            scrambling_code(cell.code),
            in_frame,
            within,
            despread,
        )

        starts = first + SYMBOL_CHIPS * np.arange(len(despread))
        despread *= np.exp(-2j * np.pi * replica.carrier * starts).astype(np.complex64)[:, None, None, None]
        places = (starts + SYMBOL_CHIPS / 2 - MARGIN) / HOP - 0.5
        taps = replica.passed_taps()
        phases = np.interp(places, np.arange(len(taps)), self._common_phase(heard, taps))
        if self._restore:
            blocks = np.rint(places).astype(int).clip(0, len(taps) - 1)
            own = heard.rebuilder.common_symbols(first, len(slots))
            despread += own[:, :, None, None] * taps[..., fingers][blocks, None]
            phases += np.angle(own[:, 0] / PILOT + 1e-6)
        despread *= np.exp(-1j * phases).astype(np.complex64)[:, None, None, None]
        # A symbol that an edge cuts could not be rebuilt, so the strong cells are still in those beside it.
        spoilt = np.searchsorted(self._spoilt, [starts - _PIECE + 1, starts + SYMBOL_CHIPS])
        despread[spoilt[0] < spoilt[1]] = 0
        if len(self._phases) > 1:
            despread = self.unwhitening @ despread
        else:
            despread *= self.unwhitening
        return despread.reshape(len(slots), 2 * SLOT_SYMBOLS, -1)[:, _SENT]

    def _common_phase(self, heard: Heard, taps: np.ndarray) -> np.ndarray:
        """(blocks,): the turn that leaves each block's taps nearest to those before them."""
        cell = heard.cell
        before = taps[0] if cell.last_taps is None else self._stretch.whitening @ cell.last_taps
        steps = np.einsum("bjd,bjd->b", taps, np.concatenate([before[None], taps[:-1]]).conj())
        phases = np.cumsum(np.angle(steps))
        last = min((STEP + LEAD - MARGIN) // HOP, len(taps) - 1)
        cell.last_taps = self.unwhitening @ taps[last] * np.exp(-1j * phases[last]).astype(np.complex64)
        return phases


def _spoilt_pieces(remainder: np.ndarray, present: np.ndarray) -> np.ndarray:
    """The first chips of the pieces that lack samples, or lie beside one and are much louder than usual."""
    spoilt = np.count_nonzero(present.reshape(-1, _PIECE), axis=1) < _PIECE
    beside = np.flatnonzero(ndimage.binary_dilation(spoilt, iterations=_EDGE_PIECES) & ~spoilt)
    powers = np.abs(remainder.reshape(len(remainder), -1, 2 * _PIECE)[:, beside]) ** 2
    usual = np.median(np.abs(remainder[:, ::254][:, present[::127]]) ** 2) if present[::127].any() else 0.0
    spoilt[beside] = powers.mean(axis=(0, 2)) > _LOUD * usual
    return _PIECE * np.flatnonzero(spoilt)


@kernel
def _despread(
    phases: np.ndarray, first: int, delays: np.ndarray, scrambling: np.ndarray, in_frame: int,
    carrier: np.ndarray, out: np.ndarray,
) -> None:  # fmt: skip
    """Codes 0 and 1 are the sum and the difference of a symbol's two halves."""
    half = SYMBOL_CHIPS
    real, imag = np.empty(2 * SYMBOL_CHIPS, np.float32), np.empty(2 * SYMBOL_CHIPS, np.float32)
    turns = carrier.view(np.float32)
    for symbol in range(len(out)):
        code = scrambling[(in_frame + symbol * SYMBOL_CHIPS) % FRAME_CHIPS :].view(np.float32)
        for i in range(SYMBOL_CHIPS):
            a = (code[2 * i] * turns[2 * i] - code[2 * i + 1] * turns[2 * i + 1]) / np.float32(SYMBOL_CHIPS)
            b = (code[2 * i] * turns[2 * i + 1] + code[2 * i + 1] * turns[2 * i]) / np.float32(SYMBOL_CHIPS)
            real[2 * i], real[2 * i + 1], imag[2 * i], imag[2 * i + 1] = a, b, -b, a
        for antenna in range(len(phases)):
            for finger in range(len(delays)):
                at = first + symbol * SYMBOL_CHIPS + (delays[finger] >> 1)
                x = phases[antenna, delays[finger] & 1, at:].view(np.float32)
                p = q = r = s = np.float32(0)
                for i in range(half):
                    p += x[i] * real[i]
                    q += x[i] * imag[i]
                    r += x[half + i] * real[half + i]
                    s += x[half + i] * imag[half + i]
                out[symbol, 0, antenna, finger] = complex(p + r, q + s)
                out[symbol, 1, antenna, finger] = complex(p - r, q - s)
