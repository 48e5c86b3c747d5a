"""`SampleBuffer` under the names that an earlier release gave it."""

from typing import Any

from receiver.dsp.buffers import SampleBuffer
from receiver.limits import MAX_ANTENNAS


class Backlog:
    def __init__(self) -> None:
        self._buffer = SampleBuffer(MAX_ANTENNAS)

    def __getattr__(self, name: str) -> Any:
        return getattr(
            vars(self).get("_buffer"), {"read": "covering", "forget": "discard_before"}.get(name, name)
        )
