"""Makes an array of separate radios tidy: brings its antennas into step, and balances each one's I and Q."""

import math
from typing import Any

import numpy as np

from receiver.array import bands
from receiver.array.health import Antennas
from receiver.array.imbalance import measure_imbalance
from receiver.array.offsets import LONGEST_OFFSET, OffsetSearch, disorder
from receiver.dsp.faults import zero_bad
from receiver.kernels.compiling import kernel
from receiver.stream import StreamInfo

# The antennas are examined when the log determinant of a block's last samples rises by this much over its
# recent peak, which fades by the second number at each block. A new emitter does that, and so does a slip.
_WATCHED, _RISE, _FADING = 256, math.log(3), 0.004
# Otherwise they are examined once in this many blocks.
_ROUTINE_BLOCKS = 8192
# A correction of I and Q is taken up if it lowers the noise by this factor, and a shift by this much in log
# for each of its first samples.
_WORTHWHILE, _BETTER_IN_STEP = 1.03, 0.03
_SLIPS_TOLD = 4


class Conditioner:
    """An antenna that runs ahead is delayed, so the stream keeps the time of the one that runs last.

    `delays` and `correction` are (J,). A tidy array passes bit for bit. Offsets under `least` are left.
    The last of the `shifts` mended what had been wrong since about the sample `suspect_from`.
    """

    def __init__(self, info: StreamInfo, least: int = 1) -> None:
        self.delays, self.correction = np.zeros(info.channels, int), np.zeros(info.channels, complex)
        self.warnings: dict[str, str] = {}
        self.shifts = self.suspect_from = 0
        self._real, self._rate, self._least = info.real, info.sample_rate, least
        self._antennas = Antennas(info.channels)
        self._placed: set[int] = set()
        self._past: list[np.ndarray] = []
        self._search: OffsetSearch | None = None
        self._peak = self._power = -math.inf
        self._wait = self._searches = 0
        self._delaying = self._balancing = False

    @property
    def searching(self) -> bool:
        return self._search is not None

    def examine(self, block: np.ndarray, first: int, count: int) -> np.ndarray:
        """Learns from the next (n, J) block, and returns it tidied. It holds `count` samples from `first`."""
        aligned = self._aligned(block, count)
        spread, power = _spread(aligned[max(count - _WATCHED, 0) : count].view(np.float32))
        self._wait, self._peak = self._wait - 1, self._peak - _FADING
        due = self._wait <= 0 or spread > self._peak + _RISE + 0.02 * block.shape[1]
        # In the block of a slip the antennas are partly in step, so the next one is searched.
        slipped = due and self._wait > 0 and power < 1.5 * self._power
        self._peak, self._power = max(self._peak, spread), power
        if (due or self._search) and count >= 4 * _WATCHED:
            rows = self._rows(aligned)
            if due:
                self._begin(rows, first)
            if (
                self._search
                and not slipped
                and self._shifted(self._search.add(rows), rows, block, first, count)
            ):
                aligned, due, self._peak = self._aligned(block, count), True, -math.inf
                rows = self._rows(aligned)
            if due and not self._real:
                self._balance(rows)
            if self._search:
                self._placed |= set(self._antennas.used) - set(self._search.waiting)
            if self._search and self._search.done:
                self._searches += len(self._search.waiting) == len(self._antennas.used) - 1
                self._search = None
        self._remember(block)
        return self._balanced(aligned)

    def tidied(self, pieces: list[np.ndarray]) -> np.ndarray:
        """The last of the (m, J) `pieces` that have come since the last block, as far as is known so far."""
        if not self._delaying:
            return self._balanced(pieces[-1])
        samples = np.concatenate(pieces)
        return self._balanced(self._aligned(samples, len(samples))[-len(pieces[-1]) :])

    def forget(self) -> None:
        """At a gap."""
        self._past, self._search = [], None

    def report(self) -> dict[str, Any]:
        return {"antenna_delays": (self.delays - self.delays.min()).tolist(), "iq_balanced": self._balancing}

    def _rows(self, samples: np.ndarray) -> np.ndarray:
        """(J, n), finite."""
        rows = samples.T.copy()
        zero_bad(rows.T)
        return rows.real.copy() if self._real else rows

    def _begin(self, rows: np.ndarray, first: int) -> None:
        self._antennas.inspect(rows)
        self._wait, sound = _ROUTINE_BLOCKS, self._antennas.sound
        self.suspect_from = self.suspect_from if self._search else first
        # The emitters may happen to cancel between two antennas, so after a failure another is the reference.
        self._search = OffsetSearch(self._antennas.used, sound[self._searches % len(sound)], self._least)

    def _shifted(
        self, ahead: dict[int, int], rows: np.ndarray, block: np.ndarray, first: int, count: int
    ) -> bool:
        """Takes up the offsets that were found, if the antennas are then more alike."""
        if not any(ahead.values()) or self._search is None:
            return False
        earlier, used, reference = self.delays, self._antennas.used, self._search.reference
        changes = np.array([ahead.get(antenna, 0) for antenna in range(len(earlier))])
        self.delays = earlier + changes - changes.min()
        # After a slip, a delay that all share keeps the stream's time running on. Before any, it serves
        # nothing.
        if self.delays.max() > 2 * LONGEST_OFFSET or not self._placed.issuperset(ahead):
            self.delays -= self.delays.min()
        self._delaying = True
        trial = self._rows(self._aligned(block, count))[used]
        # The trial holds other moments, so the present delays are tried on those of the reference.
        moved, self.delays = self.delays, earlier + (self.delays - earlier)[reference].clip(0)
        present = self._rows(self._aligned(block, count))[used]
        both = trial.any(axis=0) & present.any(axis=0)
        if both.sum() < _WATCHED:
            better = abs(changes).max() > _WATCHED
        else:
            better = disorder(trial * both) < disorder(present * both) - _BETTER_IN_STEP * min(
                abs(changes).max(), 5
            )
        self.delays = moved if better else earlier
        self._delaying = bool(self.delays.any())
        if better:
            self._tell(changes, first)
            self._placed |= {reference, *ahead}
            # Those not found yet have moved with the rest, so their search begins again.
            self._search = OffsetSearch(used, reference, self._least) if self._search.waiting else None
        return bool(better)

    def _tell(self, changes: np.ndarray, first: int) -> None:
        self.shifts += 1
        offsets = changes - np.sort(changes[self._antennas.used])[(len(self._antennas.used) - 1) // 2]
        listed = ", ".join(
            f"antenna {antenna} runs {abs(offset)} sample{'s' * (abs(offset) > 1)} "
            f"{'ahead' if offset > 0 else 'behind'}"
            for antenna, offset in enumerate(offsets.tolist())
            if offset and antenna in self._antennas.used
        )
        text = f"{listed}; from {first / self._rate:.3f} s on, those that run ahead are delayed to match"
        if self.shifts > _SLIPS_TOLD:
            text = (
                "the antennas keep slipping out of step, and each slip costs signal: check for "
                "dropped samples"
            )
        self.warnings.setdefault(f"offset {min(self.shifts, _SLIPS_TOLD + 1)}", text)

    def _balance(self, rows: np.ndarray) -> None:
        used = self._antennas.used
        scale = 1 / max(float(abs(rows.view(np.float32)).max()), 1e-30)
        found = measure_imbalance(bands.spectrum(rows[used] * np.float32(scale)), self.correction[used])
        if found and found.gain > _WORTHWHILE:
            self.correction[used], self._balancing = found.correction, True

    def _aligned(self, samples: np.ndarray, count: int) -> np.ndarray:
        """Where one antenna has no sample yet, the others would let a jammer through, and are silent too."""
        if not self._delaying:
            return samples
        aligned, size = np.zeros_like(samples), len(self._past[0]) if self._past else 1
        first = min(max(int(self.delays.max()) - size * len(self._past), 0), count)
        for antenna, delay in enumerate(self.delays.tolist()):
            at = first
            while at < count:
                back, start = divmod(at - delay, size) if at < delay else (0, at - delay)
                part = (self._past[back] if back else samples)[start : start + count - at, antenna]
                aligned[at : at + len(part), antenna] = part
                at += len(part)
        return aligned

    def _balanced(self, samples: np.ndarray) -> np.ndarray:
        if not self._balancing:
            return samples
        balanced, c = np.empty(samples.shape, np.complex64), np.tile(self.correction, 64)
        factors = np.array([1 + c.real, c.imag, 1 - c.real], np.float32)
        _balance(
            np.ascontiguousarray(samples).view(np.float32).ravel(), factors, balanced.view(np.float32).ravel()
        )
        return balanced

    def _remember(self, block: np.ndarray) -> None:
        if self._search:
            self._past = [*self._past[-3 * LONGEST_OFFSET // len(block) :], block.copy()]
        elif self._delaying:
            self._past = [*self._past, block.copy()][-2 - int(self.delays.max()) // len(block) :]
        else:
            self._past = []


@kernel
def _spread(floats: np.ndarray) -> tuple[float, float]:
    """The log determinant and the trace of the sum of x x^H over (n, 2 J) samples."""
    size, count = floats.shape[1] // 2, len(floats)
    planes, gram = np.empty((2 * size, count)), np.zeros((size, size), np.complex128)
    for k in range(count):
        for row in range(2 * size):
            planes[row, k] = floats[k, row]
    trace = total = 0.0
    for i in range(size):
        for j in range(i + 1):
            real = imag = 0.0
            for k in range(count):
                real += planes[2 * i, k] * planes[2 * j, k] + planes[2 * i + 1, k] * planes[2 * j + 1, k]
                imag += planes[2 * i + 1, k] * planes[2 * j, k] - planes[2 * i, k] * planes[2 * j + 1, k]
            gram[i, j] = complex(real, imag)
        trace += gram[i, i].real
    if not 0 < trace < 1e40:
        return -1e9, 0.0
    for p in range(size):
        pivot = gram[p, p].real + 1e-10 * trace
        total += math.log(pivot)
        for i in range(p + 1, size):
            for j in range(p + 1, i + 1):
                gram[i, j] -= gram[i, p] * gram[j, p].conjugate() * (1 / pivot)
    return total, trace


@kernel
def _balance(floats: np.ndarray, factors: np.ndarray, balanced: np.ndarray) -> None:
    """x + c conj(x). The rows of `factors` are 1 + Re c, Im c and 1 - Re c, for each antenna in turn."""
    width = factors.shape[1]
    for start in range(0, len(floats), 2 * width):
        source, target = floats[start:], balanced[start:]
        for k in range(min(width, len(source) // 2)):
            real, imag = np.float64(source[2 * k]), np.float64(source[2 * k + 1])
            target[2 * k] = real * factors[0, k] + imag * factors[1, k]
            target[2 * k + 1] = real * factors[1, k] + imag * factors[2, k]
