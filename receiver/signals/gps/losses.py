"""Lost samples: those that the source announces, and those that only a jump of the codes shows."""

from collections import deque
from collections.abc import Sequence
from typing import Any

from receiver.dsp.faults import Gaps
from receiver.signals.gps.channel import Channel

_LISTED = 100
# How far apart two channels may date one loss.
_SAME_SECONDS = 0.05


class Losses:
    """`gaps.lost` counts both kinds."""

    def __init__(self, sample_rate: float) -> None:
        self.gaps, self._rate = Gaps(), sample_rate
        self.latest: deque[dict[str, Any]] = deque(maxlen=_LISTED)
        self._last_slip: tuple[int, int] | None = None

    def add(self, sample: int, count: int, announced: bool) -> None:
        if count > 0:
            self.gaps.lost += 0 if announced else int(count)
            seconds = round(sample / self._rate, 6)
            self.latest.append(
                {"sample": sample, "seconds": seconds, "samples": int(count), "announced": announced}
            )

    def take_slips(self, channels: Sequence[Channel]) -> None:
        """Samples were lost if a code jumped, and no satellite of about its strength kept its lock."""
        margin = _SAME_SECONDS * self._rate
        for channel in sorted(channels, key=lambda each: -each.snr):
            slip, channel.slip = channel.slip, None
            if slip is None:
                continue
            steady = (each for each in channels if each.is_locked and each.locked_from < slip.lost - margin)
            sample, name = self._last_slip or (-1, channel.name)
            is_known = name != channel.name and slip.lost - margin <= sample <= slip.found
            if not (is_known or any(each.snr > channel.snr / 2 for each in steady)):
                self._last_slip = (slip.lost, channel.name)
                self.add(slip.lost, slip.samples, announced=False)
