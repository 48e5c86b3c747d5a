"""Source and stages with nothing after them but a picture of the stream."""

from typing import Any

from blocks.cleaning import Cleaning
from blocks.sinks import Sink
from receiver.chain.config import RunConfig
from receiver.emitters.overview import Overview
from receiver.stream import Chunk

# These keys of `Cleaning`'s report tell of its output.
_OF_THE_OUTPUT = ("out", "out_format", "out_scale", "samples_filled", "samples_unheard")


class Scanning(Cleaning):
    """`overview` is filled only if it `draws`."""

    def __init__(self, config: RunConfig, seconds: float | None, draws: bool) -> None:
        super().__init__(config, None, seconds)
        self.overview, self._draws = Overview(self.info), draws

    def report(self) -> dict[str, Any]:
        return without_output(super().report())

    def _open_sink(self) -> Sink:
        return _Onlooker(self.overview if self._draws else None)


def without_output(report: dict[str, Any]) -> dict[str, Any]:
    return {key: value for key, value in report.items() if key not in _OF_THE_OUTPUT}


class _Onlooker:
    def __init__(self, overview: Overview | None) -> None:
        self.warnings: list[str] = []
        self.samples, self._overview = 0, overview
        self._centre_hz: float | None = None

    def write(self, chunk: Chunk, centre_hz: float | None = None) -> None:
        self.samples += len(chunk.samples)
        if self._centre_hz not in (None, centre_hz):
            self.warnings = [
                "the input is retuned; frequencies count from each tuning, and bearings use the first"
            ]
        self._centre_hz = centre_hz
        if self._overview:
            self._overview.add(chunk)

    def close(self) -> None:
        pass
