"""Emitters whose times, kinds, powers and bearings are known, as an array of cheap radios records them."""

from typing import NamedTuple

import numpy as np
from scipy import fft

from receiver.array.geometry import Geometry
from receiver.array.pattern import SPEED_OF_LIGHT, direction, steering
from receiver.stream import StreamInfo

RATE, CARRIER_HZ = 2.4e6, 433.92e6
KINDS = ("tone", "sweep", "pulsed", "noise", "other")
_WAVELENGTH = SPEED_OF_LIGHT / CARRIER_HZ


class Truth(NamedTuple):
    """`power_db` is while it is on, over the noise. A pulsed emitter is on for `duty` of each `period_s`."""

    kind: str
    power_db: float
    azimuth: float = 0.0
    start_s: float = 0.0
    end_s: float = np.inf
    centre_hz: float = 0.0
    bandwidth_hz: float = 0.0
    period_s: float = 0.0
    duty: float = 1.0
    degrees_a_second: float = 0.0


class Scene(NamedTuple):
    """`samples` is (n, J), and `waves` (emitters, n) holds what each sent. `noise` is its power."""

    samples: np.ndarray
    info: StreamInfo
    waves: np.ndarray
    noise: float


def drawn(seed: int, seconds: float, powers_db: tuple[float, float], count: int = 3) -> list[Truth]:
    """Emitters of any kinds, 25 degrees or more apart, which are all on in the middle of the stream."""
    rng = np.random.default_rng([seed, 1])
    gaps = 25 + rng.dirichlet(np.ones(count)) * (360 - 25 * count)
    emitters = []
    for azimuth in (rng.uniform(0, 360) + np.cumsum(gaps)) % 360:
        kind, period, duty = str(rng.choice(KINDS)), 0.0, 1.0
        width = {"tone": 0.0, "other": rng.uniform(0.01, 0.3)}.get(kind, rng.uniform(0.1, 0.9))
        if kind == "sweep":
            period = 10 ** rng.uniform(-4, -2.3)
        elif kind == "pulsed":
            period, duty, width = 10 ** rng.uniform(-3.7, -2), rng.uniform(0.05, 0.5), width * rng.integers(2)
        width = 1.0 if kind == "noise" and rng.random() < 0.5 else width
        centre = rng.uniform(-1, 1) * max(0.9 - width, 0) / 2
        start, end = max(rng.uniform(-0.1, 0.4), 0) * seconds, min(rng.uniform(0.6, 1.1), 1) * seconds
        band = centre * RATE, width * RATE
        emitters.append(Truth(kind, rng.uniform(*powers_db), azimuth, start, end, *band, period, duty))
    return emitters


def recorded(
    emitters: list[Truth],
    seed: int,
    seconds: float,
    antennas: int = 5,
    echoes: bool = False,
    bits: int | None = 8,
) -> Scene:
    """On a circle with half a wavelength between neighbours, whose calibration is known.

    The antennas differ by up to 2 dB either way in gain, by 1 dB more in noise, and in phase and DC offset.
    With `echoes`, each emitter has one that is 15 dB down and 0.5 to 1.5 samples late, and the antennas are
    up to 0.05 sample out of step.
    """
    rng, count = np.random.default_rng([seed, 2]), round(seconds * RATE)
    around = 2 * np.pi * np.arange(antennas) / antennas
    radius = _WAVELENGTH / (4 * np.sin(np.pi / max(antennas, 2)))
    gains = 10 ** (rng.uniform(-2, 2, antennas) / 20)
    gains /= np.sqrt(np.mean(gains**2))
    positions = radius * np.column_stack([np.sin(around), np.cos(around), 0 * around])
    geometry = Geometry(positions, gains * np.exp(2j * np.pi * rng.random(antennas)))
    levels = gains * 10 ** (rng.uniform(-1, 1, antennas) / 20)
    skew = rng.uniform(-0.05, 0.05, antennas) * echoes
    samples = gaussian(rng, count, antennas) * (levels / np.sqrt(np.mean(levels**2))).astype(np.float32)
    waves = np.zeros((len(emitters), count), np.complex64)
    for wave, emitter in zip(waves, emitters, strict=True):
        wave[:] = _sent(emitter, rng, count)
        response = _response(geometry, emitter.azimuth, emitter.degrees_a_second, count)
        samples += wave[:, None] * response
        if echoes:
            spectrum, turn = fft.fft(wave), (-2j * np.pi * fft.fftfreq(count)).astype(np.complex64)
            echo = fft.ifft(spectrum * np.exp(turn * np.float32(rng.uniform(0.5, 1.5)))) * np.float32(
                10**-0.75
            )
            samples += echo[:, None] * _response(geometry, rng.uniform(0, 360), 0, count)
            samples += fft.ifft(spectrum * turn)[:, None] * (response * skew.astype(np.float32))
    samples += 0.5 * gaussian(rng, antennas)
    noise = 1.0
    if bits:
        values = samples.view(np.float32)
        step = float(abs(values).max()) / (2 ** (bits - 1) - 1)
        values[:] = np.rint(values / step) * step
        noise += step**2 / 6
    return Scene(samples, StreamInfo(RATE, antennas, centre_hz=CARRIER_HZ, geometry=geometry), waves, noise)


def _response(geometry: Geometry, azimuth: float, degrees_a_second: float, count: int) -> np.ndarray:
    azimuths = azimuth + degrees_a_second / RATE * np.arange(0, count, 64) if degrees_a_second else [azimuth]
    response = steering(geometry, _WAVELENGTH, np.array([direction(each, 0) for each in azimuths]))
    return response.astype(np.complex64).repeat(64 if degrees_a_second else 1, axis=0)[:count]


def gaussian(rng: np.random.Generator, *shape: int) -> np.ndarray:
    return rng.standard_normal((*shape, 2), np.float32).view(np.complex64)[..., 0] * np.float32(0.5**0.5)


def _sent(emitter: Truth, rng: np.random.Generator, count: int) -> np.ndarray:
    time, width = np.arange(count) / RATE, emitter.bandwidth_hz
    turns, wave = emitter.centre_hz * time + rng.random(), np.ones(count, np.complex64)
    cycle = (time - emitter.start_s) / (emitter.period_s or np.inf) % 1
    if emitter.kind == "sweep":
        turns += width * emitter.period_s / 2 * cycle * (cycle - 1)
    elif width:
        wave = gaussian(rng, count)
        if emitter.kind == "other":  # QPSK at 0.8 symbols a second for each hertz.
            symbols = 1j ** rng.integers(4, size=count)
            wave = symbols[(time * 0.8 * width).astype(int)].astype(np.complex64)
        wave = fft.ifft(fft.fft(wave) * (abs(fft.fftfreq(count, 1 / RATE)) <= width / 2))
        wave /= np.sqrt(np.mean(abs(wave) ** 2))
    on = (time >= emitter.start_s) & (time < emitter.end_s) & (cycle < emitter.duty)
    angle = (2 * np.pi * (turns % 1)).astype(np.float32)
    return np.asarray(
        wave * (np.cos(angle) + 1j * np.sin(angle)) * on * np.float32(10 ** (emitter.power_db / 20))
    )
