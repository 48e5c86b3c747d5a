"""Picks antennas."""

import dataclasses

import numpy as np

from receiver.array.geometry import Geometry
from receiver.errors import InputError
from receiver.settings import Settings, setting
from receiver.stages.base import Stage
from receiver.stream import StreamInfo


class AntennaSettings(Settings):
    keep: tuple[int, ...] = setting((0,), "The antennas to keep, in order, counted from 0", min_length=1)


class PickAntennas(Stage):
    """Keeps some of the antennas, with their positions and calibration."""

    Settings = AntennaSettings

    def reset(self) -> None:
        for antenna in self.settings.keep:
            if not 0 <= antenna < self.info.channels:
                raise InputError(
                    f"antennas.keep names antenna {antenna}; the stream has 0 to {self.info.channels - 1}"
                )

    def process(self, samples: np.ndarray) -> np.ndarray:
        return samples[:, self.settings.keep]

    def output_info(self, guess: StreamInfo) -> StreamInfo:
        if (geometry := self.info.geometry) is None:
            return guess
        keep = list(self.settings.keep)
        calibration = None if geometry.calibration is None else geometry.calibration[keep]
        return dataclasses.replace(guess, geometry=Geometry(geometry.positions[keep], calibration))
