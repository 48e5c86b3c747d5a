"""Protects a wanted signal that stands over the noise, by its band or by its direction."""

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT, direction, steering
from receiver.errors import InputError
from receiver.stages.clean import frames
from receiver.stages.clean.covariance import Covariance
from receiver.stream import StreamInfo

# A protected band is widened by the window's main lobe, in bins.
_GUARD_BINS = 4
# An eigenvalue this many times the smallest belongs to a signal.
_SIGNAL_EIGENVALUE = 5.0
# The protected signal is present if signals span this share of its response.
_PRESENT = 0.9


class BandSplitter:
    """Takes the protected bands out before the cleaning, and puts them back `lag` samples later."""

    def __init__(self, bands: tuple[float, ...], info: StreamInfo, points: int, lag: int) -> None:
        _check_bands(bands, info)
        hz, guard = frames.frequencies(points, info.sample_rate, info.real), info.sample_rate / points
        self._inside = np.zeros(len(hz), bool)
        for low, high in zip(bands[::2], bands[1::2], strict=True):
            for sign in (1, -1) if info.real else (1,):
                offset = (sign * hz - (low + high) / 2 + info.sample_rate / 2) % info.sample_rate
                self._inside |= abs(offset - info.sample_rate / 2) <= (high - low) / 2 + _GUARD_BINS * guard
        self.kept = max(1 - float(self._inside.mean()), 1e-3)
        self.margins, self._points = frames.Margins(points // 2), points
        self._lag = lag
        self._held: np.ndarray | None = None

    def split(self, block: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """The (J, n) block less the bands; and (2, J, n), `lag` samples later: the whole, and the bands."""
        samples = self.margins.around(block)
        spectra = frames.analyse(samples, self.margins.margin, self._points)
        spectra *= self._inside
        bands = self.margins.keep_silence(frames.synthesise(spectra, self._points), samples)
        whole = self.margins.inside(samples)
        held = np.zeros((2, len(block), self._lag), block.dtype) if self._held is None else self._held
        line = np.concatenate([held, [whole, bands]], axis=2)
        self._held = line[:, :, -self._lag :].copy()
        return whole - bands, line[:, :, : -self._lag]

    def forget(self) -> None:
        self.margins.forget()
        self._held = None


def _check_bands(bands: tuple[float, ...], info: StreamInfo) -> None:
    if len(bands) % 2 or any(low > high for low, high in zip(bands[::2], bands[1::2], strict=True)):
        given = ",".join(f"{edge:g}" for edge in bands)
        raise InputError(f"clean setting protect_hz takes pairs of edges, low,high in Hz, not {given}")
    half = info.sample_rate / 2
    for low, high in zip(bands[::2], bands[1::2], strict=True):
        if low > half or high < -half:
            raise InputError(
                f"clean setting protect_hz: {low:g} to {high:g} Hz is outside the stream, which spans "
                f"{-half:g} to {half:g} Hz; give offsets from its centre, not radio frequencies"
            )


def response_towards(angles: tuple[float, ...], info: StreamInfo) -> np.ndarray:
    """(J,): how the array answers a signal from `angles`, which are an azimuth and perhaps an elevation."""
    what = "clean setting protect_direction"
    azimuth, elevation = (*angles, 0.0)[:2]
    if len(angles) > 2 or abs(elevation) > 90:
        raise InputError(f"{what} takes azimuth,elevation in degrees, with the elevation from -90 to 90")
    if info.channels < 2:
        raise InputError(f"{what} needs two antennas or more; with one, use protect_hz")
    if info.geometry is None or not info.centre_hz:
        raise InputError(
            f"{what} needs the antennas' positions and the radio frequency; give "
            + ("--geometry" if info.geometry is None else "--centre-hz")
        )
    if info.geometry.calibration is None:
        raise InputError(f"{what} needs each antenna's phase in the geometry; give zeros if they are matched")
    response = steering(info.geometry, SPEED_OF_LIGHT / info.centre_hz, direction(azimuth, elevation))
    # A real stream is processed above 0 Hz, where a carrier that lies below it is seen mirrored.
    return response.conj() if info.real and info.if_hz / info.sample_rate % 1 > 0.5 else response


def pass_direction(covariance: Covariance, response: np.ndarray, references: np.ndarray) -> np.ndarray:
    """(outputs, bins, J): filters that give each reference its share of the protected signal alone.

    That signal is the output of the minimum-variance beam R^-1 a / (a^H R^-1 a). A strong signal would cancel
    itself through any error in its response a, so a is first projected on the span of the signals.
    """
    values, vectors = np.linalg.eigh(covariance.matrices)
    noise = np.maximum(values[:, :1], 1e-11 * values[:, -1:]) + np.finfo(float).tiny
    signal = values > _SIGNAL_EIGENVALUE * noise
    parts = vectors.conj().transpose(0, 2, 1) @ response
    spanned = (abs(parts) ** 2 * signal).sum(axis=1, keepdims=True) > _PRESENT * np.vdot(
        response, response
    ).real
    parts = np.where(spanned, parts * signal, parts)
    weighted = parts * np.where(signal, noise / np.maximum(values, noise), 1)
    beam = (vectors @ weighted[:, :, None])[:, :, 0] / (parts.conj() * weighted).sum(
        axis=1, keepdims=True
    ).real
    return (response[references, None, None] * beam.conj()).astype(np.complex64, order="C")
