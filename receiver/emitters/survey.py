"""One close look at some milliseconds of samples: which emitters are in them."""

import math
from dataclasses import dataclass

import numpy as np

from receiver.array import bands
from receiver.array.bearings import Bearing, DirectionFinder
from receiver.array.geometry import Geometry
from receiver.array.imbalance import measure_imbalance
from receiver.array.pattern import SPEED_OF_LIGHT
from receiver.emitters.components import components
from receiver.emitters.noise import Noise, NoiseMeter
from receiver.emitters.occupants import Occupants
from receiver.emitters.pieces import Occupant
from receiver.emitters.separation import beams
from receiver.stream import StreamInfo

FEWEST_SAMPLES = 4096
_MOST_VALUES, _MOST_BANDS, _NARROWEST_BAND = 1 << 19, 128, 128
# Nothing is listed under this share of the whole band's noise, where radios have spurs of their own.
WEAKEST = 0.1
# What a calibration and the ground leave of error in a signature, as a share of its power.
_MODEL_ERROR = 3e-3


@dataclass(frozen=True)
class Detection:
    """One emitter in one stretch. `power` is while it is on, on the mean antenna. `signature` is (J,).

    It is on from the share `first` of the stretch to the share `last`. `slope` is in Hz a second.
    It `is_blurred` if the samples do not say where it ends and another emitter begins.
    A single pulse has a kind `within` it.
    """

    kind: str
    low_hz: float
    high_hz: float
    power: float
    signature: np.ndarray
    first: float = 0.0
    last: float = 1.0
    period_s: float | None = None
    slope: float | None = None
    bearing: Bearing | None = None
    is_blurred: bool = False
    within: str | None = None


@dataclass(frozen=True)
class Survey:
    """`noise` is the whole band's, on the mean antenna. `loudest_noise` is that on the noisiest."""

    detections: list[Detection]
    noise: float
    loudest_noise: float = 0.0


class Surveyor:
    """Keeps what it learns of the radio's noise from one look to the next."""

    def __init__(self, info: StreamInfo) -> None:
        self._info, self._meter = info, NoiseMeter(info)
        self._used: list[int] = []
        self._guesses: list[np.ndarray] = []

    def survey(self, samples: np.ndarray, used: list[int], known: list[np.ndarray]) -> Survey:
        """Of (J, n) samples, on the antennas `used`.

        The `known` signatures settle what the samples cannot.
        """
        if used != self._used:
            self._used, self._meter = used, NoiseMeter(self._info)
        count = 2 ** int(math.log2(min(samples.shape[1], max(_MOST_VALUES // len(used), FEWEST_SAMPLES))))
        part = samples[used, :count]
        scale = max(float(part.view(np.float32).max()), -float(part.view(np.float32).min()), 1e-30)
        part *= np.float32(1 / scale)
        spectra = bands.spectrum(part)
        if not spectra[0].any():
            return Survey([], 0.0)
        if not self._info.real and (imbalance := measure_imbalance(spectra)):
            spectra += imbalance.correction[:, None].astype(np.complex64) * spectra[:, ::-1].conj()
        occupants, noise = self._occupants(spectra, known)
        found = [self._detection(each, noise, count, samples.shape[1], scale) for each in occupants]
        level = float(noise.levels.mean()) * scale**2
        return Survey(
            [each for each in found if each.power >= WEAKEST * level],
            level,
            level * float(noise.balance.max()),
        )

    def forget(self) -> None:
        self._meter = NoiseMeter(self._info)

    def finder(self, hz: float | None = None) -> DirectionFinder | None:
        """For a frequency in the stream, or else the carrier's. None unless the array is calibrated."""
        info, geometry = self._info, self._info.geometry
        if geometry is None or geometry.calibration is None or not info.centre_hz:
            return None
        used = self._used or list(range(info.channels))
        positions, calibration = geometry.positions[used], geometry.calibration[used]
        if not (np.ptp(positions[:, :2], axis=0).any() and np.count_nonzero(calibration) > 1):
            return None
        carrier = (info.if_hz + info.sample_rate / 2) % info.sample_rate - info.sample_rate / 2
        # A real stream is examined above 0 Hz, where a carrier that lies below it is seen mirrored.
        side = -1 if info.real and carrier < 0 else 1
        radio_hz = info.centre_hz + (0 if hz is None else side * hz - carrier)
        seen = Geometry(side * positions, calibration if side > 0 else calibration.conj())
        return DirectionFinder(seen, SPEED_OF_LIGHT / (radio_hz if radio_hz > 0 else info.centre_hz))

    def _occupants(self, spectra: np.ndarray, known: list[np.ndarray]) -> tuple[list[Occupant], Noise]:
        size, count = spectra.shape
        number = max(min(_MOST_BANDS, count // max(_NARROWEST_BAND, 2 ** math.ceil(math.log2(8 * size)))), 1)
        covariance = bands.covariances(bands.in_bands(spectra, number))
        noise = self._meter.measure(spectra, covariance)
        if not noise.shared.any():
            return [], noise
        gains, weakest = np.sqrt(noise.balance), WEAKEST / 2 * size * float(noise.levels.mean())
        spectra *= (1 / gains[:, None]).astype(np.float32)
        covariance /= np.outer(gains, gains)

        def hints(span: np.ndarray) -> list[np.ndarray]:
            finder, directions = self.finder(), []
            if finder and size > span.shape[1]:
                directions = finder.responses_within(np.linalg.qr(span * gains[:, None])[0])
            return [each / gains for each in (*directions, *(signature[self._used] for signature in known))]

        rows, self._guesses = (
            beams(spectra, covariance, noise.levels, hints) if size > 1 else (np.ones((1, 1), complex), [])
        )
        parts = components(covariance, noise, rows, weakest)
        return Occupants(spectra, covariance, self._info.real, weakest).of(parts), noise

    def _detection(self, found: Occupant, noise: Noise, count: int, whole: int, scale: float) -> Detection:
        """Of the first `count` of the `whole` stretch's samples, which were divided by `scale`."""
        info, waveform, gains = self._info, found.waveform, np.sqrt(noise.balance)
        signature = np.zeros(info.channels, complex)
        signature[self._used] = own = found.signature * gains
        power, seconds = float(np.mean(abs(own) ** 2)), count / info.sample_rate
        low, high = (bands.frequency(edge, count, info.real) * info.sample_rate for edge in found.edges)
        finder = self.finder((low + high) / 2)
        error = found.error * np.outer(gains, gains) + _MODEL_ERROR * power * np.eye(len(own))
        return Detection(
            waveform.kind,
            low,
            high,
            power * scale**2 / waveform.duty,
            signature / np.linalg.norm(signature),
            waveform.first * count / whole,
            waveform.last * count / whole if waveform.last < 1 else 1.0,
            waveform.period and waveform.period * seconds,
            waveform.slope and waveform.slope / seconds**2,
            finder.bearing(own, error) if finder else None,
            any(bands.similarity(found.signature, guess) > 0.9 for guess in self._guesses),
            waveform.within,
        )
