"""The signal `none`, for looking at a source before saying what it holds."""

from typing import ClassVar

import numpy as np

from receiver.link.shape import Link
from receiver.signals.base import Signal
from receiver.signals.front_end import FrontEnd, Vectors
from receiver.stream import StreamInfo

NONE = "none"


class _Discard(FrontEnd):
    searches = False

    def __init__(self, info: StreamInfo) -> None:
        self.link, self.symbol_rate = Link(np.ones((1, 1)), info.channels), info.sample_rate

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        return []

    def status(self) -> dict[str, bool]:
        return {"locked": False}


class Unnamed(Signal):
    """Its front end gives no vectors. The source and the stages run as ever."""

    detects = False
    detector = NONE
    own_detectors: ClassVar = {NONE: "receiver.signals.none.idle:Idle"}

    def front_end(self, info: StreamInfo) -> FrontEnd:
        return _Discard(info)
