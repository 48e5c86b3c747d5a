"""Turns a cell's equalised chips into a better estimate of what it sent."""

import numpy as np

from receiver.cancelling.residual import MARGIN
from receiver.cancelling.smoothing import smoothed_series
from receiver.signals.umts import traffic
from receiver.signals.umts.blocks import block_symbols, read_block
from receiver.signals.umts.despreading import despread, spread
from receiver.signals.umts.standard import (
    FRAME_SLOTS,
    PILOT,
    SLOT_CHIPS,
    SLOT_SYMBOLS,
    SYMBOL_CHIPS,
    scrambling_code,
    synchronisation_codes,
)

_VALUES = 2 * SLOT_SYMBOLS
_FIRST_TRAFFIC_CODE = 2
# An extrinsic estimate of a cell that fills every code is mostly amplified noise.
_MOST_AMPLIFIED = 6.0
_CONSTANT_SHARE = 0.5
_LEAST_GAIN = 0.5
# A pilot in more noise than this shows no change that its taps have not.
_STEADY_NOISE = 0.05
# Of a broadcast symbol. No block is read below about -0.5 dB.
_HOPELESS_SNR = 0.9


class Workspace:
    """Memory that the cells of one stretch use in turn, since fresh memory is slow."""

    def __init__(self, chips: int) -> None:
        self.slots = -(-chips // SLOT_CHIPS) + 1
        self.chips = np.zeros((self.slots, SLOT_CHIPS), np.complex64)
        self.symbols = np.empty((SYMBOL_CHIPS, SLOT_SYMBOLS, self.slots), np.complex64)


class Rebuilder:
    """For one cell in one stretch. A frame begins at chip `frame_start`, and `present` is the residual's.

    `blocks` are the broadcast blocks that have been read, and are subtracted exactly.
    """

    def __init__(self, code: int, frame_start: int, present: np.ndarray, workspace: Workspace) -> None:
        self.code, self._count = code, len(present)
        self._lead = -frame_start % SLOT_CHIPS
        self._first_slot = -(frame_start + self._lead) // SLOT_CHIPS % FRAME_SLOTS
        self._slots, self._workspace = workspace.slots, workspace
        self.chips = workspace.chips.reshape(-1)[self._lead :][: self._count]
        whole = np.zeros(self._slots * SLOT_CHIPS, bool)
        whole[self._lead :][MARGIN // 2 : self._count - MARGIN // 2] = present[MARGIN // 2 : -MARGIN // 2]
        self._heard = np.ascontiguousarray(whole.reshape(-1, SLOT_SYMBOLS, SYMBOL_CHIPS).all(axis=2).T)
        self._whole_slots = np.flatnonzero(self._heard.all(axis=0))
        self.blocks: list[bytes] = []
        # By the slot at which it begins, each block's (9, 30) signs.
        self._signs: dict[int, np.ndarray] = {}
        self._llrs = np.zeros(self._heard.shape, np.complex64)
        self._common = np.multiply.outer([PILOT, 0], self._heard).astype(np.complex64)

    def common_symbols(self, first_chip: int, slots: int) -> np.ndarray:
        """(10 * slots, 2): the pilot and broadcast symbols as rebuilt, from the slot that begins there."""
        return self._cut(self._common, first_chip, slots).T.reshape(-1, 2)

    def broadcast_llrs(self, first_chip: int, slots: int) -> np.ndarray:
        """(slots, 9) complex, for I and Q."""
        return self._cut(self._llrs, first_chip, slots)[1:].T

    def write_known(self) -> None:
        """Fill `chips` with all that is known before anything is heard."""
        pilot = (scrambling_code(self.code) * np.complex64(PILOT)).reshape(FRAME_SLOTS, -1)
        np.take(pilot, self._first_slot + np.arange(self._slots), 0, self._workspace.chips, "wrap")

    def refine(self) -> None:
        """Replace the equalised `chips` by their extrinsic estimate."""
        if not len(self._whole_slots):
            return self.write_known()
        scrambling, heard = scrambling_code(self.code), self._heard
        chips, symbols = self._workspace.chips, self._workspace.symbols
        synchronisation = self._synchronisation(chips)
        chips[:, :SYMBOL_CHIPS] -= synchronisation
        despread(chips, scrambling, self._first_slot, symbols)
        symbols[:, ~heard] = 0

        parts = symbols.view(np.float32)
        powers = np.einsum("cps,cps->cs", parts, parts)
        powers = (powers[:, ::2] + powers[:, 1::2]) / np.float32(SLOT_SYMBOLS)
        noise = _noise_floor(powers[_FIRST_TRAFFIC_CODE:], self._whole_slots)
        typical = float(noise.mean())
        gain = self._gain(symbols[0], typical)
        unit = (gain / (np.abs(gain) + 1e-9) * np.sqrt(noise / 2)).astype(np.complex64)

        busy = _FIRST_TRAFFIC_CODE + traffic.busy_codes(powers[_FIRST_TRAFFIC_CODE:] / noise, _VALUES)
        broadcast, slopes = self._broadcast(symbols[1] / unit, np.abs(gain / unit))
        means = symbols[busy] * (1 / unit)
        if len(busy):
            slopes = slopes + _estimate_traffic(busy, means)
            means *= unit

        # Taking out the mean slope leaves an estimate that is uncorrelated with the noise.
        slope = np.clip(slopes / (_VALUES * SYMBOL_CHIPS), 0, 1).astype(np.float32)
        boost = 1 / np.maximum(1 - slope, 1 / _MOST_AMPLIFIED)
        # The channel's taps carry the level, so the pilot stays at 1.
        level = np.abs(gain).mean()
        scale = 1 / max(float(level), _LEAST_GAIN)
        parts *= np.repeat(-scale * boost * slope, 2)
        symbols[busy] += scale * boost * means
        symbols[0] = gain * (PILOT / level)
        symbols[1] = scale * broadcast * unit
        self._common = symbols[:2] * heard
        spread(symbols, scrambling, self._first_slot, chips)
        chips[:, :SYMBOL_CHIPS] += synchronisation * (scale * gain[0] / level)[:, None]

    def _cut(self, by_slot: np.ndarray, first_chip: int, slots: int) -> np.ndarray:
        return by_slot.take((first_chip + self._lead) // SLOT_CHIPS + np.arange(slots), axis=-1, mode="clip")

    def _gain(self, pilots: np.ndarray, noise: float) -> np.ndarray:
        """(10, slots): what the channel's taps have missed, such as the radio's phase noise."""
        errors = ((pilots / PILOT - 1) * self._heard).T.ravel()
        if noise > _STEADY_NOISE:
            return np.full(pilots.shape, 1 + errors.sum() / self._heard.sum(), np.complex64)
        return (1 + smoothed_series(errors, noise)).reshape(-1, SLOT_SYMBOLS).T.astype(np.complex64)

    def _synchronisation(self, chips: np.ndarray) -> np.ndarray:
        """(slots, 256). Each slot's secondary code is the one that it has held in all frames."""
        codes, heard = synchronisation_codes(), self._heard[0]
        places = (self._first_slot + np.arange(self._slots)) % FRAME_SLOTS
        pilot = scrambling_code(self.code).reshape(FRAME_SLOTS, -1)[places, :SYMBOL_CHIPS] * np.complex64(
            PILOT
        )
        matches = (chips[:, :SYMBOL_CHIPS] - pilot) @ codes.T / SYMBOL_CHIPS * heard[:, None]
        count = max(heard.sum(), 1)
        noise = np.median(np.abs(matches[heard]) ** 2) / np.log(2) + 1e-12 if heard.any() else 1.0
        primary = matches[:, 0].sum() / count
        primary *= max(0, 1 - 2 * noise / count / (abs(primary) ** 2 + 1e-30))
        in_place = places == np.arange(FRAME_SLOTS)[:, None]
        sums, frames = in_place @ matches[:, 1:], in_place @ heard.astype(float)
        logs = 2 * (sums * primary.conjugate()).real / noise
        chances = np.exp(logs - logs.max(axis=1, keepdims=True))
        chances /= chances.sum(axis=1, keepdims=True)
        secondary = (chances * sums).sum() / max(frames.sum(), 1) if primary else 0
        return (primary * codes[0] + secondary * chances @ codes[1:]).astype(np.complex64)[places]

    def _broadcast(self, values: np.ndarray, pilot: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The mean of (10, slots) `values`, and each slot's summed slope. The noise is 1 in I and in Q."""
        sent = self._heard.copy()
        sent[0] = False
        weights = sent * pilot**2 / (1 + pilot**2) ** 2
        share = np.sum(weights * (np.abs(values) ** 2 - 2)) / max(np.sum(weights * pilot**2), 1e-30)
        amplitude = (np.sqrt(max(share, 0) / 2) * pilot * sent).astype(np.float32)
        self._llrs = llrs = 2 * amplitude * values
        signs = np.tanh(np.ascontiguousarray(llrs).view(np.float32) / 2).view(np.complex64)
        if share * np.mean(pilot**2) / 2 > _HOPELESS_SNR:
            self._read(llrs)
        for slot, symbols in self._signs.items():
            signs[1:, slot : slot + 2 * FRAME_SLOTS] = symbols
        return amplitude * signs, (amplitude**2 * (2 - np.abs(signs) ** 2)).sum(axis=0)

    def _read(self, llrs: np.ndarray) -> None:
        span = 2 * FRAME_SLOTS
        for slot in range(-self._first_slot % FRAME_SLOTS, self._slots - span + 1, FRAME_SLOTS):
            is_due = slot not in self._signs and not any((slot - other) % span for other in self._signs)
            if is_due and (block := read_block(llrs[1:, slot : slot + span].T)):
                self.blocks.append(block)
                self._signs[slot] = np.sqrt(2) * block_symbols(block).reshape(span, -1).T


def _estimate_traffic(codes: np.ndarray, symbols: np.ndarray) -> np.ndarray:
    """`traffic.estimate` for (codes, 10, slots) complex symbols."""
    # The paging indicators are nearly constant, which is worth more than any model of their changes.
    offsets = symbols.mean(axis=(1, 2), keepdims=True)
    powers = np.mean(np.abs(symbols[..., ::4]) ** 2, axis=(1, 2), keepdims=True)
    offsets *= np.abs(offsets) ** 2 > _CONSTANT_SHARE * np.maximum(powers - 2, 0.2)
    values = np.empty((2, SLOT_SYMBOLS, len(codes), symbols.shape[2]), np.float32)
    for part, given, offset in zip(
        values, (symbols.real, symbols.imag), (offsets.real, offsets.imag), strict=True
    ):
        np.subtract(given, offset, out=part.transpose(1, 0, 2))
    slopes = traffic.estimate(codes, values.reshape(_VALUES, len(codes), -1))
    for part, given, offset in zip(
        values, (symbols.real, symbols.imag), (offsets.real, offsets.imag), strict=True
    ):
        np.add(part.transpose(1, 0, 2), offset, out=given)
    return slopes


def _noise_floor(powers: np.ndarray, whole: np.ndarray) -> np.ndarray:
    """(slots,): the mean of the lowest cluster of (codes, slots) powers: that of the unused codes."""
    # Of means of 20 squared Gaussians, a twentieth lie below 0.54, and those below 1.7 average 0.98.
    low, slots, powers = len(powers) // 20, np.arange(powers.shape[1]), powers[:, whole]
    noise = np.partition(powers, low, axis=0)[low] / 0.54
    for _ in range(3):
        unused = powers <= 1.7 * noise
        noise = (powers * unused).sum(axis=0) / unused.sum(axis=0, dtype=np.float32) / 0.98
    return np.interp(slots, whole, np.maximum(noise, 1e-3 * np.median(noise) + 1e-12)).astype(np.float32)
