"""Sums the cells through their channels, ten milliseconds at a time."""

import math

import numpy as np

from receiver.dsp.resampling import Pulse, resample_complex, to_planes
from receiver.link.modulation import decide_labels
from receiver.signals.emulation import Emulation, Labels
from receiver.signals.umts.emulator.scenario import UmtsScenario
from receiver.signals.umts.emulator.station import Station
from receiver.signals.umts.standard import (
    CHIP_RATE,
    FRAME_CHIPS,
    FRAME_SLOTS,
    FRAME_VECTORS,
    PILOT,
    PILOT_VECTORS,
    PRIMARY_CODES,
    ROLLOFF,
)
from receiver.stream import StreamInfo

_CARRIER_HZ = 2140e6
_PULSE = Pulse("rrc", 1.0, ROLLOFF, 12)
_PATH_STEP_DB, _SINUSOIDS = 4.0, 8
# A path's gain is held for so many samples, and a piece of the stream is a whole number of them.
_HELD, _PIECE_SECONDS = 256, 0.01
# The standard lets a base station be 0.05 ppm off. Real ones are much closer.
_STATION_HZ = 3.0
_MOST_CELLS = 32


class EmulatedCell:
    """Frame 0 begins `start` chips after the stream does. `delays` are in chips after that."""

    def __init__(self, scenario: UmtsScenario, seed: int, index: int, code: int) -> None:
        draws, paths = np.random.default_rng([seed, 5, index]), scenario.paths
        self.station = Station(seed, index, code)
        self.start = draws.uniform(0, FRAME_CHIPS)
        self.delays = np.append(0, np.sort(draws.uniform(0, scenario.delay_spread, paths - 1)))
        powers = 10 ** (-_PATH_STEP_DB * np.arange(paths) / 10)
        steady = 1 / (1 + 10 ** (-scenario.rice_db / 10))
        shares = np.append(steady, np.full(_SINUSOIDS, (1 - steady) / _SINUSOIDS))
        phases = np.exp(2j * np.pi * draws.random((paths, len(shares))))
        self._amplitudes = np.sqrt(powers[:, None] / powers.sum() * shares) * phases
        self._hz = scenario.doppler_hz * np.cos(2 * np.pi * draws.random(phases.shape)) * (shares != steady)
        self._hz += draws.normal(0, _STATION_HZ)
        angles = draws.uniform(0, np.pi) + draws.normal(0, 0.3, paths)
        self._steering = np.exp(1j * np.pi * np.cos(angles)[:, None] * np.arange(scenario.antennas))
        self._frames: dict[int, np.ndarray] = {}

    def add_to(self, out: np.ndarray, first: int, step: float, amplitude: float, load: float) -> None:
        """`out` is (antennas, n), from sample `first` on. A sample lasts `step` chips."""
        count, reach = out.shape[1], _PULSE.margin + 2
        lags = np.rint(self.delays / step).astype(int)
        outputs = range(first - lags.max(), first + count)
        low, high = (math.floor(step * sample - self.start) for sample in (outputs[0], outputs[-1]))
        frames = range((low - reach) // FRAME_CHIPS, (high + reach) // FRAME_CHIPS + 1)
        self._frames = {
            frame: self._frames[frame] if frame in self._frames else self.station.chips(frame, load)
            for frame in frames
        }
        planes = to_planes(np.concatenate(list(self._frames.values()))[:, None])
        shaped = resample_complex(planes, frames[0] * FRAME_CHIPS, _PULSE, -self.start, step, outputs)[0]
        seconds = (first + _HELD * np.arange(count // _HELD)) * step / CHIP_RATE
        gains = np.einsum("ps,pst->pt", self._amplitudes, np.exp(2j * np.pi * self._hz[..., None] * seconds))
        for lag, gain, steering in zip(lags, amplitude * gains, self._steering, strict=True):
            path = shaped[lags.max() - lag :][:count].reshape(-1, _HELD)
            for row, turn in zip(out, steering, strict=True):
                row += (path * (gain * turn).astype(np.complex64)[:, None]).ravel()

    def labels(self, frames: range, step: float) -> Labels:
        symbols = np.full((len(frames), FRAME_VECTORS), PILOT)
        symbols[:, ~np.tile(PILOT_VECTORS, FRAME_SLOTS)] = [self.station.broadcast(frame) for frame in frames]
        sample = (self.start + frames[0] * FRAME_CHIPS) / step
        return Labels((frames[0] + 1) * FRAME_VECTORS, sample, decide_labels(symbols.ravel(), "qpsk"))


class UmtsEmulation(Emulation):
    """A symbol is a vector's time: a 285th of a frame. A live change takes effect within 20 ms."""

    symbol_rate = FRAME_VECTORS * CHIP_RATE / FRAME_CHIPS
    # The front end gives a stretch once it has all of it.
    overhang = 11 * FRAME_VECTORS

    def __init__(self, scenario: UmtsScenario, seed: int) -> None:
        self.scenario, self._seed = scenario, seed
        self.info = StreamInfo(scenario.sample_rate, scenario.antennas, centre_hz=_CARRIER_HZ)
        codes = np.random.default_rng([seed, 0]).permutation(PRIMARY_CODES)[:_MOST_CELLS].tolist()
        self.cells = [EmulatedCell(scenario, seed, index, code) for index, code in enumerate(codes)]
        self._step = CHIP_RATE / scenario.sample_rate / (1 + scenario.clock_ppm * 1e-6)
        self._piece = _HELD * round(_PIECE_SECONDS * scenario.sample_rate / _HELD)
        self._held = np.zeros((0, scenario.antennas), np.complex64)
        self._symbol = self._made = 0
        self._next_frames = [-1] * _MOST_CELLS

    def emit(self, symbols: int) -> tuple[np.ndarray, dict[str, Labels]]:
        per_symbol = self.info.sample_rate / self.symbol_rate
        count = round((self._symbol + symbols) * per_symbol) - round(self._symbol * per_symbol)
        self._symbol += symbols
        pieces = [self._next_piece() for _ in range(-((len(self._held) - count) // self._piece))]
        held = np.concatenate([self._held, *pieces]) if pieces else self._held
        self._held, labels = held[count:], {}
        for index, cell in enumerate(self.cells):
            frames = range(
                self._next_frames[index], math.floor((self._made * self._step - cell.start) / FRAME_CHIPS) + 1
            )
            self._next_frames[index] = frames.stop
            if frames and index < self.scenario.cells:
                labels[str(cell.station.code)] = cell.labels(frames, self._step)
        return held[:count], labels

    def _next_piece(self) -> np.ndarray:
        scenario, first = self.scenario, self._made
        draws = np.random.default_rng([self._seed, 6, first // self._piece])
        out = draws.standard_normal((scenario.antennas, 2 * self._piece), np.float32).view(np.complex64)
        out *= np.float32(np.sqrt(0.5 * scenario.sample_rate / CHIP_RATE))
        for index, cell in enumerate(self.cells[: scenario.cells]):
            amplitude = 10 ** ((scenario.snr_db - index * scenario.step_db) / 20)
            cell.add_to(out, first, self._step, amplitude, scenario.load)
        if scenario.clock_ppm:
            cycles = -scenario.clock_ppm * 1e-6 * _CARRIER_HZ * self._step / CHIP_RATE
            out *= np.exp(2j * np.pi * cycles * (first + np.arange(self._piece))).astype(np.complex64)
        self._made += self._piece
        return np.ascontiguousarray(out.T)
