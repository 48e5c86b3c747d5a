"""What is left of the samples, and the replicas that are taken from it."""

import numpy as np

from receiver.dsp.oscillator import phasors
from receiver.dsp.resampling import to_complex
from receiver.signals.cdma.uplink import kernels
from receiver.signals.cdma.uplink.plan import PHASES, Plan

# No direction is raised by more than 50 dB, so that a dead antenna or a stream without noise does no harm.
_LOADING = 1e-5


class Residual:
    """(2J, n) float32 `planes` from sample `first` on. Samples are missing in each of the `holes`.

    `inverses` has the inverse covariance of the antennas in each chunk, as of the last `measure`.
    It is `coloured` while it holds short codes, or anything else that is correlated in time.
    """

    def __init__(self, plan: Plan, planes: np.ndarray, first: int, holes: list[tuple[float, float]]) -> None:
        self.planes, self.first, self.holes, self._chunk = planes, first, holes, plan.chunk
        self.coloured = False
        self.measure()

    def measure(self) -> None:
        count = self.planes.shape[1] // self._chunk
        chunks = self.planes[:, : count * self._chunk].reshape(len(self.planes), count, -1).swapaxes(0, 1)
        parts = (chunks @ chunks.swapaxes(1, 2)).astype(np.float64)
        sums = parts[:, ::2, ::2] + parts[:, 1::2, 1::2] + 1j * (parts[:, 1::2, ::2] - parts[:, ::2, 1::2])
        starts = self.first + self._chunk * np.arange(count)
        filled = np.full(count, float(self._chunk))
        for start, stop in self.holes:
            filled -= np.clip(stop - starts, 0, self._chunk) - np.clip(start - starts, 0, self._chunk)
        covariances = sums / np.maximum(filled, 1)[:, None, None]
        powers = np.trace(covariances, axis1=1, axis2=2).real / sums.shape[1]
        # A chunk that is mostly silence says little about the noise, so it takes the usual covariance.
        usable = (filled > self._chunk / 2) & (powers > _LOADING * powers.mean())
        covariances[~usable] = covariances[usable].mean(axis=0) if usable.any() else np.eye(sums.shape[1])
        self.powers = np.trace(covariances, axis1=1, axis2=2).real / sums.shape[1]
        covariances += _LOADING * self.powers[:, None, None] * np.eye(sums.shape[1])
        self.inverses = np.linalg.inv(covariances).astype(np.complex64)

    def chunks(self, positions: np.ndarray) -> np.ndarray:
        chunks = ((positions - self.first) // self._chunk).astype(np.int64)
        return np.minimum(np.maximum(chunks, 0), len(self.powers) - 1)

    def whitened(self, start: int, stop: int) -> np.ndarray:
        """(J, n) complex64, uncorrelated and of unit power. Samples that are not held are 0."""
        low, high = max(start - self.first, 0), min(stop - self.first, self.planes.shape[1])
        samples = np.zeros((len(self.planes) // 2, stop - start), np.complex64)
        whiteners = np.linalg.cholesky(self.inverses.astype(np.complex128)).conj().swapaxes(1, 2).astype("c8")
        for at in range(low - low % self._chunk, high, self._chunk):
            begin, end = max(at, low), min(at + self._chunk, high)
            whitener = whiteners[min(at // self._chunk, len(whiteners) - 1)]
            offset = self.first - start
            samples[:, begin + offset : end + offset] = whitener @ to_complex(self.planes[:, begin:end])
        return samples


class Replica:
    """One code's symbols, whose first chips are centred on the samples `positions` at delay 0.

    `taps` is (cells, J, D), and `frequency` is in radians a sample. `values` are the (n,) symbols that have
    been subtracted, each turned by its carrier.
    """

    def __init__(
        self, plan: Plan, chips: np.ndarray, positions: np.ndarray, frequency: float, taps: np.ndarray
    ) -> None:
        self._plan, count = plan, len(positions)
        whole, phases = np.divmod(np.rint(positions * PHASES).astype(np.int64), PHASES)
        self._starts, cells = whole - plan.lead, np.arange(count) // plan.cell
        # A run ends where the waveform changes.
        opens = np.ones(count + 1, bool)
        opens[1:-1] = (phases[1:] != phases[:-1]) | (cells[1:] != cells[:-1]) | (len(chips) > 1)
        self._edges = np.flatnonzero(opens)
        self._cells, self._phases = cells[self._edges[:-1]], phases[self._edges[:-1]]
        self._chips = np.ascontiguousarray(chips).view(np.float32)
        angles = frequency * np.arange(plan.window)
        self._ramp = np.array([np.cos(angles), np.sin(angles)], np.float32)
        self._turns = unit(frequency * (self._starts - positions))
        self.taps = taps
        self.values = np.zeros(count, np.complex64)
        table, antennas = plan.basis.table, taps.shape[1]
        self._waveforms = np.empty((len(self._cells), 2 * antennas, plan.window), np.float32)
        planes = np.ascontiguousarray(np.stack([taps.real, taps.imag], axis=2), np.float32)
        kernels.spread(
            table, planes, self._cells, self._phases, self._chips, plan.per_chip, self._ramp,
            np.zeros((2, table.shape[2] + 16), np.float32), self._waveforms,
        )  # fmt: skip

    def place(self, residual: Residual, values: np.ndarray) -> None:
        """Subtract these in place of the last."""
        self.subtract(residual.planes, residual.first, values - self.values)
        self.values = values

    def subtract(self, planes: np.ndarray, first: int, values: np.ndarray) -> None:
        weights = (values * self._turns).astype(np.complex64, copy=False).view(np.float32)
        kernels.subtract(planes, self._within(planes, first), self._edges, self._waveforms, weights)

    def match(self, residual: Residual) -> tuple[np.ndarray, np.ndarray]:
        """Unbiased estimates of the turning symbols with all else cancelled, and their SNR in white noise."""
        count, runs = len(self.values), len(self._cells)
        outputs, energies = np.zeros(2 * count + 8, np.float32), np.zeros(runs + 8, np.float32)
        centres = self._starts[self._edges[:-1]] + self._plan.window // 2
        kernels.match(
            residual.planes, self._within(residual.planes, residual.first), self._edges, self._waveforms,
            residual.inverses[residual.chunks(centres)].view(np.float32),
            np.empty(self._waveforms.shape[1:], np.float32), outputs, energies,
        )  # fmt: skip
        snrs = np.repeat(np.maximum(energies[:runs], 1e-12), self._edges[1:] - self._edges[:-1])
        return self.values + outputs[: 2 * count].view(np.complex64) * self._turns.conj() / snrs, snrs

    def correlate(self, residual: Residual, values: np.ndarray) -> np.ndarray:
        """(cells, J, D): what the residual holds of each shape, were it spread by these symbols."""
        return self._despread(residual, values, self._edges, self._cells, self._phases)

    def fingers(self, residual: Residual) -> np.ndarray:
        """(n, J, D): the same for each symbol by itself, were it 1."""
        edges, phases = np.arange(len(self.values) + 1), self._phases.repeat(np.diff(self._edges))
        return self._despread(residual, np.ones_like(self.values), edges, edges[:-1], phases)

    def chunks(self, residual: Residual) -> np.ndarray:
        return residual.chunks(self._starts + self._plan.window // 2)

    def _despread(
        self, residual: Residual, values: np.ndarray, edges: np.ndarray, cells: np.ndarray, phases: np.ndarray
    ) -> np.ndarray:
        plan, (_, antennas, shapes) = self._plan, self.taps.shape
        sums = np.zeros((cells[-1] + 1, 2 * antennas, plan.basis.transposed.shape[2]), np.float32)
        kernels.despread(
            residual.planes, self._within(residual.planes, residual.first), edges,
            (values * self._turns).astype(np.complex64, copy=False).view(np.float32), plan.basis.transposed,
            cells, phases, self._chips, plan.per_chip, self._ramp, np.zeros((5, plan.window), np.float32),
            sums,
        )  # fmt: skip
        taps = np.empty((len(sums), antennas, shapes), np.complex64)
        taps.real, taps.imag = sums[:, ::2, :shapes], sums[:, 1::2, :shapes]
        return taps

    def _within(self, planes: np.ndarray, first: int) -> np.ndarray:
        """The kernels check no index, so a window that a lost loop has led outside stops at the edge."""
        return np.minimum(np.maximum(self._starts - first, 0), planes.shape[1] - self._plan.window)


def unit(angles: np.ndarray) -> np.ndarray:
    """exp(j angles) as complex64."""
    return phasors(angles / (2 * np.pi))
