"""What the radios that are read over plain TCP share: making the connection again, and the clock."""

import math
import time

from blocks.radios.connection import Connection
from blocks.radios.live import WAIT_SECONDS, LiveSource
from receiver.errors import InputError
from receiver.recordings.options import SourceOptions

_RETRY_SECONDS = 0.2
# Buffers on the way hold less than this, and two crystals differ by less than that.
_BACKLOG_SECONDS, _CLOCK_ERROR = 3.0, 1e-3
# Over so long, a stream that is this much too fast has another rate than it was asked for.
_PACE_SECONDS, _TOO_FAST = 3.0, 1.05


def reason(error: Exception) -> str:
    return str(getattr(error, "strerror", None) or error)


class TcpSource(LiveSource):
    """Subclasses read in `_poll`, and raise `InputError` there for bytes that break their protocol."""

    # A server with no queue of its own has dropped samples well before the usual backlog is reached.
    _most_backlog_seconds = math.inf

    def __init__(self, url: str, options: SourceOptions, connection: Connection) -> None:
        super().__init__(url, options)
        self._connection: Connection | None = connection
        self._address = connection.address
        self._unbroken, self._retry_at = True, 0.0
        self.samples_dropped = 0
        self._paced_from = (0.0, 0)
        self._seen_fast = False
        self._next, self._heard, self._began = 0, time.monotonic(), time.monotonic()

    def _poll(self, connection: Connection, deadline: float) -> None:
        raise NotImplementedError

    def _connected_again(self) -> None:
        """Forget what belonged to the last connection."""

    def _wait_for_info(self, seconds: float) -> bool:
        """Poll until `_poll` has set `info`."""
        deadline = time.monotonic() + seconds
        while not hasattr(self, "info") and self._connection and time.monotonic() < deadline:
            self._poll(self._connection, time.monotonic() + WAIT_SECONDS)
        return hasattr(self, "info")

    def _receive(self, seconds: float) -> None:
        try:
            if self._connection is None:
                if time.monotonic() < self._retry_at:
                    time.sleep(seconds)
                    return
                self._connection = Connection(*self._address)
                self._connected_again()
            self._poll(self._connection, time.monotonic() + seconds)
        except (OSError, InputError) as error:
            self._refused += isinstance(error, InputError)
            self._interruptions += self._unbroken
            self._warn(f"lost {self.name} ({reason(error)}); trying again")
            self._unbroken, self._retry_at = False, time.monotonic() + _RETRY_SECONDS
            self.close()

    def _note_dropped(self, samples: int) -> None:
        """Samples that arrived, and were not read in time."""
        if samples:
            self._next, self.samples_dropped = self._next + samples, self.samples_dropped + samples
            self._warn(
                f"{self.name} sent more than could be held while the receiver was starting or held up; "
                "the oldest samples were dropped, and are counted"
            )

    def _advance(self, count: int) -> int:
        """The index of the next `count` samples, for a protocol that has no counter.

        An interruption is a gap as long as it lasted. Other losses show only as the stream falling behind.
        """
        assert self._connection is not None
        now, rate = self._connection.arrived, self.info.sample_rate
        if not self._paced_from[0]:
            self._began, self._paced_from = now - self._next / rate, (now, self._next + count)
        elif not self._unbroken:
            self._next += 1 + int((now - self._heard) * rate)
        first, self._next, self._heard, self._unbroken = self._next, self._next + count, now, True
        backlog = min(_BACKLOG_SECONDS, self._most_backlog_seconds)
        if (now - self._began) * (1 - _CLOCK_ERROR) - self._next / rate > backlog:
            self._warn(
                f"{self.name} has fallen {backlog:g} s behind the clock, so the network or this "
                "receiver is too slow; the server may drop samples, and does not say so"
            )
        self._check_pace(now, rate)
        return first

    def _check_pace(self, now: float, rate: float) -> None:
        """A stream that catches up is fast too, but never gets ahead of the clock."""
        since, index = self._paced_from
        if now - since >= _PACE_SECONDS:
            measured, self._paced_from = (self._next - index) / (now - since), (now, self._next)
            ahead = self._next / rate > _TOO_FAST * (now - self._began)
            if measured > _TOO_FAST * rate and ahead and not self._seen_fast:
                self._seen_fast = True
                self._warn(
                    f"{self.name} sends about {measured / 1e6:.3g} MS/s, and is read as {rate / 1e6:.4g} "
                    "MS/s; give its true rate as --sample-rate"
                )

    def close(self) -> None:
        if self._connection is not None:
            self._connection.close()
            self._connection = None
