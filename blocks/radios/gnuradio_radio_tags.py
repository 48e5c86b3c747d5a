"""What the tags of GNU Radio's radio blocks mean: overflows, retunes, and a rate that may be out of date.

gr-uhd tags `rx_time`, `rx_rate` and `rx_freq` at the start, after an overflow and after a retune.
gr-soapy does the same without `rx_time` on a device that has no clock.
"""

from collections.abc import Sequence
from fractions import Fraction
from typing import Any, NamedTuple

from receiver.recordings.formats.pmt import tagged_time
from receiver.recordings.recording import positive_number

LONGEST_GAP = 1 << 40
_MARKS = {"rx_time", "rx_rate", "rx_freq"}
# Fewer samples may all have been waiting in a queue, and a shorter watch is all jitter.
_FEWEST_TO_TIME, _SHORTEST_SECONDS = 1 << 14, 0.5
_PACE_TOLERANCE, _DECIMATION_TOLERANCE = 0.25, 0.04


class Break(NamedTuple):
    """`lost` is 1 where the length is not known. `cause` finishes a sentence that starts with the source."""

    lost: int = 0
    cause: str = ""


class RadioTags:
    """Follows one stream's tags. `rate` is the rate in force, in samples a second."""

    def __init__(self, rate: float) -> None:
        self._rate = rate
        self._clock: tuple[int, Fraction] | None = None
        self._tuning: float | None = None

    def forget_clock(self) -> None:
        self._clock = None

    def read(self, offset: int, tags: dict[Any, Any], opening: bool) -> Break:
        """The break before the item at `offset`, which carries `tags`. `opening` items follow no other."""
        seconds, tuning = tagged_time(tags.get("rx_time")), positive_number(tags.get("rx_freq"))
        clock, was_tuned = self._clock, self._tuning
        self._tuning = tuning or was_tuned
        if seconds is not None:
            self._clock = offset, seconds
        if opening and clock is None:
            return Break()
        retuned = tuning is not None and (
            tuning != was_tuned if was_tuned else len(tags.keys() & _MARKS) == 1
        )
        found = Break()
        if seconds is not None and clock is not None:
            found = self._timed(offset - clock[0], seconds - clock[1], positive_number(tags.get("rx_rate")))
        elif seconds is not None or (tuning and "rx_rate" in tags):
            found = Break(1, "marks an overflow whose length it cannot tell; each is counted as one sample")
        if retuned and tuning:
            return Break(max(1, found.lost), f"was retuned to {tuning / 1e6:.10g} MHz; each retune is a gap")
        return found

    def _timed(self, counted: int, seconds: Fraction, tagged_rate: float | None) -> Break:
        lost = seconds * Fraction(self._rate) - counted
        # A decimator rounds the offset of each tag that it passes on.
        rounding = 0.5 if tagged_rate in (None, self._rate) else 1.5
        if abs(lost) < rounding + 1e-7 * counted:
            return Break()
        return Break(max(1, round(lost)) if 0 < lost < LONGEST_GAP else 1)


def check_tagged_rate(tagged: float, arrivals: Sequence[tuple[float, int]]) -> tuple[float, str]:
    """The rate to use and any doubt about it, since a decimator passes `rx_rate` on unchanged.

    Each of `arrivals` is a time in seconds and the items sent by then. The first third is left out,
    as it holds what was queued before the receiver joined.
    """
    (start, first_count), (end, last_count) = arrivals[0], arrivals[-1]
    settled, settled_count = next(arrival for arrival in arrivals if arrival[0] >= start + (end - start) / 3)
    if last_count - first_count < _FEWEST_TO_TIME and end - settled < _SHORTEST_SECONDS:
        return tagged, ""
    pace = (last_count - settled_count) / max(end - settled, 1e-6)
    if abs(pace - tagged) < _PACE_TOLERANCE * tagged:
        return tagged, ""
    if pace > tagged:
        return tagged, (
            f"tags rx_rate {tagged:.10g}, which is used, but began faster than that, as a throttle does "
            "when it catches up; give --sample-rate if the flowgraph resamples"
        )
    factor = round(tagged / pace) if pace > 0 and end - settled >= _SHORTEST_SECONDS else 0
    # Past this factor, any pace would be near the rate over some whole number.
    if 2 <= factor <= 0.5 / _DECIMATION_TOLERANCE and abs(pace * factor / tagged - 1) < _DECIMATION_TOLERANCE:
        return tagged / factor, (
            f"tags rx_rate {tagged:.10g} but sends 1/{factor} of that, as behind a decimator, so "
            f"{tagged / factor:.10g} is used; --sample-rate overrides it"
        )
    return tagged, (
        f"tags rx_rate {tagged:.10g}, which is used, but does not send at that pace; a decimator or "
        "resampler passes the tag on unchanged, so give --sample-rate if the flowgraph has one"
    )
