"""Once a second, the channels' ranges for the navigator, and their signatures for the calibration."""

import math
from collections.abc import Sequence
from typing import Any

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.errors import RunError
from receiver.signals.gps import replicas
from receiver.signals.gps.baseband import Baseband, Stretch
from receiver.signals.gps.calibration import calibrate
from receiver.signals.gps.channel import Channel
from receiver.signals.gps.codes import CHIP_RATE, PERIOD_SECONDS, WAVELENGTH
from receiver.signals.gps.finder import WINDOW_SECONDS
from receiver.signals.gps.position.navigator import Navigator, Observation
from receiver.signals.gps.position.smoothing import Smoother
from receiver.signals.gps.ranging import FRAME, Delays, Ranger, cross_spectra
from receiver.signals.gps.spoofing import null_of

_CHIP_METRES = SPEED_OF_LIGHT / CHIP_RATE
_INSTANTS = (np.arange(20) + 0.5) / 20
# The share of an array's samples from which the ranger finds what the loops' delays lack.
_RANGED_SHARE = 0.3
# Behind a spoofer's null, this share of the ranger's correction is taken to be wrong.
_DOUBT = 0.3
_LEAST_SECONDS = 0.1
_CALIBRATION_FIXES, _SIGHTS_KEPT = 10, 200
# A satellite counts as a new direction once it has moved 5 degrees.
_MOVED = math.cos(math.radians(5))
# Under a null, the least eigenvalue of the antennas' coherence is below this.
_NULLED = 0.3


class Observer:
    """Sums over an interval between epochs, for the locks that were there when it began.

    `spoofer` is a signature that the samples hold, and that the channels have had nulled.
    """

    def __init__(self, navigator: Navigator, antennas: int, positions: np.ndarray | None) -> None:
        self.navigator, self.smoother, self._ranger = navigator, Smoother(), Ranger(antennas)
        self._antennas, self._positions = antennas, positions if antennas > 1 else None
        self._last_epoch, self._snapped = 0.0, False
        self._before: dict[int, np.ndarray] = {}
        self._sights: list[tuple[int, np.ndarray, np.ndarray]] = []
        self._fixes = 0
        self.spoofer: np.ndarray | None = None
        self.calibration: dict[str, Any] | None = None
        self.uncalibrated: str | None = None
        self.records: list[tuple[str, float, dict[str, Any]]] = []
        self._start_interval()

    def start_again(self) -> None:
        """The ranges so far may have been a spoofer's."""
        self.smoother, self._ranger, self._snapped = Smoother(), Ranger(self._antennas), False
        self._sights, self._fixes, self.calibration = [], 0, None
        self._start_interval()

    def _start_interval(self) -> None:
        self._sums: dict[int, np.ndarray] = {}
        self._spectra: np.ndarray | None = None
        self._seconds, self._ranged = 0.0, 0

    def step(
        self, channels: Sequence[Channel], samples: Stretch, begin: int, baseband: Baseband, last: bool
    ) -> float | None:
        """Take the channels' last step. Returns the stream's time of the epoch in it, if there is one."""
        opening, closing = baseband.seconds(begin), baseband.seconds(samples.end)
        whole = baseband.origin + baseband.step * (begin + 1.5 * PERIOD_SECONDS * baseband.rate)
        firm = [each for each in channels if each.lock and each.lock.is_firm and each.locked_from <= whole]
        if firm and self.navigator.takes_snapshots and not self._snapped and samples.end - begin > 2 * FRAME:
            self._snapped, first = True, max(begin, samples.end - WINDOW_SECONDS * baseband.rate)
            self._snapshot(firm, *samples.covering(first, samples.end), baseband)
        self._add(firm, samples, begin, baseband)
        shift = (self.navigator.clock_ms or 0) % 1000 / 1000
        epoch = math.floor(max(opening, self._last_epoch + 0.5) + shift + 1e-9) + 1 - shift
        if epoch > closing + 1e-9:
            if not (last and self._seconds >= _LEAST_SECONDS):
                return None
            epoch = closing
        self._last_epoch = epoch
        self._observe([each for each in firm if each.lock_name in self._sums], epoch, baseband)
        self._start_interval()
        return epoch

    def _add(self, channels: list[Channel], samples: Stretch, begin: int, baseband: Baseband) -> None:
        positions, seconds = begin + (samples.end - begin) * _INSTANTS, (samples.end - begin) / baseband.rate
        means = {each.lock_name: np.mean(each.ranges(positions, baseband), axis=1) for each in channels}
        if steps := [means[name] - before for name, before in self._before.items() if name in means]:
            self.smoother.compare(*np.transpose(steps)[:2])
        self._before = means
        # An interval that has only just begun starts again for those that join.
        if not self._sums.keys() & means.keys() or (
            self._seconds < _LEAST_SECONDS and means.keys() - self._sums.keys()
        ):
            self._start_interval()
            self._sums = {name: np.zeros(3) for name in means}
        self._seconds += seconds
        for name in self._sums.keys() & means.keys():
            self._sums[name] += seconds * means[name]
        if self._antennas > 1 and len(self._sums) > 1:
            length = round(_RANGED_SHARE * (samples.end - begin)) // FRAME * FRAME
            self._add_spectra(channels, *samples.covering(begin, begin + length), baseband.rate)

    def _add_spectra(self, channels: list[Channel], part: np.ndarray, first: int, rate: float) -> None:
        rows = self._rows(part, len(self._sums))
        locks = {each.lock_name: each.lock for each in channels}
        for name, row in zip(self._sums, rows[self._antennas :], strict=True):
            if lock := locks.get(name):
                periods = lock.trail.view(np.float64).reshape(len(lock.trail), -1)[:-1, :4]
                code = replicas.filtered_code(lock.tracker.prn, rate)
                replicas.rebuild(code, periods, lock.trail["sign"][1:], first, row)
        if len(part) >= FRAME:
            self._spectra = cross_spectra(rows) + (0 if self._spectra is None else self._spectra)
            self._ranged += len(part)

    def _rows(self, part: np.ndarray, satellites: int) -> np.ndarray:
        rows = np.zeros((self._antennas + satellites, len(part)), np.complex64)
        rows[: self._antennas] = part.T
        return rows

    def _observe(self, channels: list[Channel], epoch: float, baseband: Baseband) -> None:
        sign, metres, measured = self.smoother.sign, SPEED_OF_LIGHT / baseband.rate, {}
        delays = (
            None if self._spectra is None else self._ranger.measure(self._spectra, self._ranged, self.spoofer)
        )
        rows = [list(self._sums).index(each.lock_name) for each in channels]
        for row, each in zip(rows, channels, strict=True):
            code, carrier, _ = self._sums[each.lock_name] / self._seconds
            variance = _CHIP_METRES**2 * PERIOD_SECONDS / (4 * each.snr * self._seconds)
            if delays is not None:
                code, variance = (
                    code + metres * delays.samples[row],
                    variance + metres**2 * delays.variances[row],
                )
            measured[each.lock_name] = (float(code - sign * carrier), float(variance))
        smoothed, observations = self.smoother.update(measured), []
        position = np.array([(epoch * baseband.source_rate - baseband.origin) / baseband.step])
        doubt = 0.0 if self.spoofer is None else _DOUBT * metres
        for row, each in zip(rows, channels, strict=True):
            _, carrier, rate = (sign * float(value[0]) for value in each.ranges(position, baseband))
            level, variance = smoothed[each.lock_name]
            variance += 0 if delays is None else float(doubt * delays.samples[row]) ** 2
            observations.append(
                Observation(
                    each.prn,
                    each.lock_name,
                    carrier + level,
                    variance,
                    carrier,
                    rate,
                    each.cn0_dbhz,
                    each.message,
                )
            )
        if self._navigate(epoch, observations, True) and delays is not None and self._spectra is not None:
            self._note_signatures(channels, Delays(*(part[rows] for part in delays)), self._spectra, epoch)

    def _snapshot(self, channels: list[Channel], part: np.ndarray, first: int, baseband: Baseband) -> None:
        """The loops have had no time to settle, so the ranger measures against straight replicas."""
        rows = self._rows(part, len(channels))
        part = part if self.spoofer is None else part @ null_of(self.spoofer)
        covariance = replicas.covariance_of(part)
        for each, row in zip(channels, rows[self._antennas :], strict=True):
            code, periods = (
                replicas.filtered_code(each.prn, baseband.rate),
                replicas.straight(each.replica, first, len(part)),
            )
            beam = np.dot(part, replicas.beam_towards(each.signature, covariance))
            gains = replicas.period_gains(beam, first, code, periods)
            replicas.rebuild(code, periods, np.exp(1j * np.angle(gains)), first, row)
        spectra, middle = cross_spectra(rows), first + len(part) / 2
        delays, observations = self._ranger.measure(spectra, len(part), self.spoofer), []
        for each, delay, variance in zip(channels, delays.samples, delays.variances, strict=True):
            sent = (middle - delay - each.replica.start) / each.replica.length * PERIOD_SECONDS
            variance *= (SPEED_OF_LIGHT / baseband.rate) ** 2
            rate = -WAVELENGTH * each.doppler_hz
            observations.append(
                Observation(
                    each.prn,
                    each.lock_name,
                    -SPEED_OF_LIGHT * sent,
                    variance,
                    0,
                    rate,
                    each.cn0_dbhz,
                    each.message,
                )
            )
        if self._navigate(baseband.seconds(middle), observations, False):
            self._note_signatures(channels, delays, spectra, baseband.seconds(middle))

    def _navigate(self, seconds: float, observations: list[Observation], is_tracked: bool) -> bool:
        before = self.navigator.fix
        self.navigator.add(seconds, observations, is_tracked)
        self.records += [(kind, seconds, fields) for kind, fields in self.navigator.take_records()]
        return self.navigator.fix is not before

    def _note_signatures(
        self, channels: list[Channel], delays: Delays, spectra: np.ndarray, seconds: float
    ) -> None:
        covariance = spectra[:, : self._antennas, : self._antennas].sum(axis=0)
        levels = np.sqrt(covariance.diagonal().real) + 1e-150
        if self._positions is None:
            return
        if self.spoofer is not None or np.linalg.eigvalsh(covariance / np.outer(levels, levels))[0] < _NULLED:
            self.uncalibrated = (
                "a jammer, a spoofer or a dead antenna hides part of each satellite's signature"
            )
            return
        for each, signature in zip(channels, delays.signatures, strict=True):
            if (direction := self.navigator.directions.get(each.prn)) is not None:
                old = [row for row, sight in enumerate(self._sights) if sight[0] == each.prn][-2:]
                # A satellite's latest sight replaces the one before, until that is far from its predecessor.
                if len(old) == 2 and self._sights[old[0]][1] @ self._sights[old[1]][1] > _MOVED:
                    del self._sights[old[1]]
                self._sights = [*self._sights[-_SIGHTS_KEPT:], (each.prn, direction, signature)]
        self._fixes += 1
        if self._fixes <= 3 or self._fixes % _CALIBRATION_FIXES == 0:
            self._calibrate(self._positions, seconds)

    def _calibrate(self, positions: np.ndarray, seconds: float) -> None:
        prns, directions, signatures = zip(*self._sights, strict=True)
        try:
            geometry, rotation_deg, fit = calibrate(positions, np.array(directions), np.array(signatures))
        except RunError as error:
            self.uncalibrated = str(error)
            return
        assert geometry.calibration is not None
        self.calibration = {
            "phase_deg": np.angle(geometry.calibration, deg=True).round(2).tolist(),
            "gain": np.abs(geometry.calibration).round(4).tolist(),
            "rotation_deg": round(rotation_deg, 2),
            "fit": round(fit, 4),
            "satellites": len(set(prns)),
        }
        self.records.append(("calibration", seconds, {**self.calibration, "positions": geometry.positions}))
