"""Satellites, jammers and noise on an antenna array."""

import math
from collections.abc import Mapping
from functools import lru_cache
from typing import Any

import numpy as np
from scipy import fft

from receiver.array.geometry import Geometry
from receiver.array.pattern import direction, steering
from receiver.emulator.jammer_waveforms import WAVEFORMS, noise
from receiver.signals.emulation import Emulation
from receiver.signals.gps.codes import CARRIER_HZ, CHIP_RATE, PERIOD_SECONDS, WAVELENGTH
from receiver.signals.gps.emulator.satellites import START_TIME, Satellites
from receiver.signals.gps.emulator.scenario import JAMMER_NAMES, GpsScenario
from receiver.stream import StreamInfo

# Delays are filters of this many samples on either side, applied by overlap-save. An echo passes two.
_DELAY_REACH, _DELAY_BETA = 64, 8.0
_FFT_POINTS, _MARGIN = 8192, 2 * _DELAY_REACH
_BLOCK = _FFT_POINTS - 2 * _MARGIN
_ECHO_SAMPLES = (0.5, 1.5)
_ECHO_TURN_DEG = (40.0, 320.0)
# Periods that a run adds to those it wants, for the search.
_SEARCH_PERIODS = 2000


class GpsEmulation(Emulation):
    """Antenna j receives, in noise of unit power,

        x_j(t + skew_j) = sum_s a_j(u_s) A_s s_s(t) + sum_k B_k (a_j(v_k) z_k(t) + g a_j(w_k) z_k(t - d_k))

    where a_j is its response to a direction, s_s a satellite of amplitude A_s towards u_s, and z_k a jammer
    of amplitude B_k towards v_k, whose echo comes from w_k with gain g and delay d_k. A repeater adds
    a late copy of every satellite, all from one direction. A symbol is 1 ms.
    """

    scenario: GpsScenario
    symbol_rate = 1 / PERIOD_SECONDS

    def __init__(self, scenario: GpsScenario, seed: int) -> None:
        # Separate generators, so that a seed gives the same sky and jammers to any array.
        sky, jammers, array = (np.random.default_rng([int(seed) % 2**64, part]) for part in range(3))
        self.scenario, self.satellites = scenario, Satellites(scenario, sky)
        count, antennas = len(JAMMER_NAMES), scenario.antennas
        self._jammer_keys = jammers.integers(2**63, size=count).tolist()
        self._echo_delays = tuple(jammers.uniform(*_ECHO_SAMPLES, count).tolist())
        self._echo_turns = jammers.uniform(*_ECHO_TURN_DEG, count)
        self._echo_phases = np.exp(2j * np.pi * jammers.random(count))
        self._noise_key = int(array.integers(2**63))
        self._skews = (0.0, *(scenario.skew * array.uniform(-1, 1, antennas - 1)).tolist())
        self._array = Geometry(_circle(antennas), np.exp(2j * np.pi * array.random(antennas)))
        self.info = StreamInfo(
            scenario.sample_rate,
            antennas,
            centre_hz=CARRIER_HZ,
            geometry=self._array if scenario.calibrated else Geometry(self._array.positions),
            named_link="gps-l1ca",
            start_time=START_TIME,
        )
        self._symbol = self._sample = 0
        # Where each jammer was at sample 0, had it always moved as it does now.
        self._origins = [jammer.angle for jammer in scenario.jammers]
        self._rest = np.zeros((0, antennas), np.complex64)

    def emit(self, symbols: int) -> tuple[np.ndarray, None]:
        self._symbol += symbols
        end = round(self._symbol * self.scenario.sample_rate / self.symbol_rate)
        samples = np.empty((end - self._sample, self.info.channels), np.complex64)
        done = 0
        while done < len(samples):
            if not len(self._rest):
                block, offset = divmod(self._sample + done, _BLOCK)
                self._rest = self._block(block * _BLOCK)[offset:]
            part, self._rest = self._rest[: len(samples) - done], self._rest[len(samples) - done :]
            samples[done : done + len(part)] = part
            done += len(part)
        self._sample = end
        return samples, None

    def run_length(self, symbols: int) -> int:
        return symbols + _SEARCH_PERIODS

    def update(self, changes: Mapping[str, Any]) -> None:
        azimuths = self._azimuths(self._sample)
        super().update(changes)
        for index, (name, jammer) in enumerate(zip(JAMMER_NAMES, self.scenario.jammers, strict=True)):
            now = jammer.angle if f"{name}_angle" in changes else azimuths[index]
            self._origins[index] = now - jammer.sweep * self._sample / self.info.sample_rate
        self._rest = self._rest[:0]

    def directions(self) -> dict[str, Any]:
        """`jammer` is the first jammer's azimuth. `satellites` and `jammers` list all, in degrees."""
        east, north, up = self.satellites.directions(self._sample).T
        angles = np.degrees([np.arctan2(east, north) % (2 * np.pi), np.arcsin(up)]).tolist()
        satellites = [
            {"prn": prn, "azimuth": azimuth, "elevation": elevation, "cn0_dbhz": cn0}
            for prn, azimuth, elevation, cn0 in zip(
                self.satellites.prns, *angles, self._cn0_dbhz().tolist(), strict=True
            )
        ]
        azimuths = self._azimuths(self._sample)
        jammers = [
            {"name": name, "kind": kind, "power_db": power, "azimuth": azimuth, "elevation": elevation}
            for name, (power, kind, _, elevation, _), azimuth in zip(
                JAMMER_NAMES, self.scenario.jammers, azimuths, strict=True
            )
            if power is not None
        ]
        first = None if self.scenario.jammer_db is None else azimuths[0]
        return {"wanted": [], "others": [], "jammer": first, "satellites": satellites, "jammers": jammers}

    def true_signals(self, first: int, count: int) -> np.ndarray:
        """(S, count) complex64: each satellite as the first antenna has it, but at unit power."""
        starts = range(first, first + count, _BLOCK)
        return np.hstack([self.satellites.waves(start, _BLOCK) for start in starts])[:, :count]

    def _cn0_dbhz(self) -> np.ndarray:
        scenario = self.scenario
        return scenario.cn0_dbhz - np.linspace(0, scenario.cn0_spread_db, scenario.satellites)

    def _azimuths(self, sample: int) -> list[float]:
        seconds = sample / self.info.sample_rate
        moving = zip(self._origins, self.scenario.jammers, strict=True)
        return [(origin + jammer.sweep * seconds) % 360 for origin, jammer in moving]

    def _gains(self, directions: np.ndarray, amplitudes: np.ndarray) -> np.ndarray:
        """(J, sources) complex64."""
        return (steering(self._array, WAVELENGTH, directions).T * amplitudes).astype(np.complex64)

    def _block(self, first: int) -> np.ndarray:
        """(_BLOCK, J). Directions are held over a block."""
        rate, antennas, start = self.info.sample_rate, self.info.channels, first - _MARGIN
        amplitudes = np.sqrt(10 ** (self._cn0_dbhz() / 10) / rate)
        waves = self.satellites.waves(start, _FFT_POINTS)
        sky = self._gains(self.satellites.directions(start), amplitudes) @ waves
        if (scenario := self.scenario).spoofer_db is not None:
            towards = direction(scenario.spoofer_angle, scenario.spoofer_elevation)
            late = self.satellites.detours(start, scenario.spoofer_distance * towards)
            copies = self.satellites.waves(start, _FFT_POINTS, late + scenario.spoofer_delay / CHIP_RATE)
            gains = self._gains(towards[None], np.array(10 ** (scenario.spoofer_db / 20)))
            sky += gains * (amplitudes.astype(np.complex64) @ copies)
        spectra = fft.fft(sky)
        if jamming := self._jamming(start):
            spectra += np.matmul(*jamming)
        spectra *= _delays(self._skews)
        samples = noise(self._noise_key, first * antennas, _BLOCK * antennas, rate).reshape(-1, antennas)
        for antenna, wave in enumerate(fft.ifft(spectra, overwrite_x=True)):
            samples[:, antenna] += wave[_MARGIN:-_MARGIN]
        return samples

    def _jamming(self, start: int) -> tuple[np.ndarray, np.ndarray] | None:
        """The (J, paths) gains and (paths, _FFT_POINTS) spectra of the jammers that are on, with echoes."""
        echo = 0.0 if self.scenario.echo_db is None else 10 ** (self.scenario.echo_db / 20)
        azimuths = self._azimuths(start + _MARGIN)
        directions, amplitudes, spectra = [], [], []
        for index, (power_db, kind, _, elevation, _) in enumerate(self.scenario.jammers):
            if power_db is not None:
                wave = WAVEFORMS[kind](self._jammer_keys[index], start, _FFT_POINTS, self.info.sample_rate)
                spectrum, amplitude = fft.fft(wave, overwrite_x=True), 10 ** (power_db / 20)
                spectra += [spectrum, spectrum * _delays(self._echo_delays)[index]]
                amplitudes += [amplitude, amplitude * echo * self._echo_phases[index]]
                turns = (0.0, self._echo_turns[index])
                directions += [direction(azimuths[index] + turn, elevation) for turn in turns]
        return (
            (self._gains(np.array(directions), np.array(amplitudes)), np.array(spectra)) if spectra else None
        )


def _circle(antennas: int) -> np.ndarray:
    """(J, 3) positions in metres, with neighbours half a wavelength apart."""
    radius = WAVELENGTH / (4 * math.sin(math.pi / antennas)) if antennas > 1 else 0.0
    return radius * np.array([direction(360 * antenna / antennas, 0) for antenna in range(antennas)])


@lru_cache(maxsize=8)
def _delays(samples: tuple[float, ...]) -> np.ndarray:
    """(delays, _FFT_POINTS) complex64: the frequency responses of windowed-sinc delays."""
    lags = np.arange(-_DELAY_REACH, _DELAY_REACH + 1)
    taps = np.zeros((len(samples), _FFT_POINTS))
    taps[:, lags] = np.sinc(lags - np.array(samples)[:, None]) * np.kaiser(len(lags), _DELAY_BETA)
    return fft.fft(taps).astype(np.complex64)
