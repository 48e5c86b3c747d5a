"""Where the antennas stand."""

from dataclasses import dataclass

import numpy as np


@dataclass(frozen=True, eq=False)
class Geometry:
    """`positions` is (J, 3): east, north, up in metres.

    Antenna j answers a source along the unit vector u with
    `calibration[j] * exp(2j * pi * u . positions[j] / wavelength)`.
    `calibration` is (J,) complex, or None for an uncalibrated array.
    """

    positions: np.ndarray
    calibration: np.ndarray | None = None
