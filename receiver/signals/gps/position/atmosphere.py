"""The standard models of the delays in the ionosphere and the troposphere. Angles are in radians."""

from collections.abc import Sequence

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT

# With no coefficients, Klobuchar's model is its night-time delay of 5 ns.
NIGHT = (0.0,) * 8
_HUMIDITY = 0.7
_TOP_OF_IONOSPHERE, _TOP_OF_TROPOSPHERE, _TROPOPAUSE = 350e3, 60e3, 11e3
_SCALE_HEIGHT = 6340.0


def ionosphere(
    coefficients: Sequence[float],
    place: tuple[float, float, float],
    azimuth: np.ndarray,
    elevation: np.ndarray,
    time: float,
) -> np.ndarray:
    """Metres at L1, by Klobuchar's model (IS-GPS-200, figure 20-4). `place` is as `geodetic` gives it."""
    if place[2] > _TOP_OF_IONOSPHERE:
        return np.zeros_like(elevation)
    height = np.maximum(elevation, 0) / np.pi
    reach = 0.0137 / (height + 0.11) - 0.022
    latitude = np.clip(place[0] / 180 + reach * np.cos(azimuth), -0.416, 0.416)
    longitude = place[1] / 180 + reach * np.sin(azimuth) / np.cos(np.pi * latitude)
    powers = (latitude + 0.064 * np.cos(np.pi * (longitude - 1.617)))[:, None] ** np.arange(4)
    amplitude, period = np.maximum(powers @ coefficients[:4], 0), np.maximum(powers @ coefficients[4:], 72e3)
    phase = 2 * np.pi * ((43_200 * longitude + time) % 86_400 - 50_400) / period
    by_day = np.where(np.abs(phase) < 1.57, amplitude * (1 - phase**2 / 2 + phase**4 / 24), 0)
    return SPEED_OF_LIGHT * (1 + 16 * (0.53 - height) ** 3) * (5e-9 + by_day)


def troposphere(place: tuple[float, float, float], elevation: np.ndarray) -> np.ndarray:
    """Metres: Saastamoinen's zenith delay in a standard atmosphere, with Black and Eisner's mapping."""
    if place[2] > _TOP_OF_TROPOSPHERE:
        return np.zeros_like(elevation)
    height = min(max(place[2], -500.0), _TROPOPAUSE)
    kelvin = 288.15 - 6.5e-3 * height
    pressure = 1013.25 * (kelvin / 288.15) ** 5.2559 * np.exp(-max(place[2] - height, 0) / _SCALE_HEIGHT)
    vapour = _HUMIDITY * 6.108 * np.exp((17.15 * kelvin - 4684) / (kelvin - 38.45))
    gravity = 1 - 0.00266 * np.cos(2 * np.radians(place[0])) - 2.8e-7 * height
    zenith = 0.0022768 * pressure / gravity + 0.002277 * (1255 / kelvin + 0.05) * vapour
    return np.asarray(zenith * 1.001 / np.sqrt(0.002001 + np.sin(np.maximum(elevation, 0)) ** 2))
