"""Soft estimates for GNU Radio's ZMQ SUB Source or ZMQ PULL Source, as complex64."""

from pathlib import Path

import numpy as np
import zmq

from blocks.radios.gnuradio_tags import encode_header
from blocks.radios.urls import parse_sink
from receiver.errors import InputError

_PATIENCE_MS = 250
_QUEUED_MESSAGES = 1000


class EstimateSink:
    """Binds PUB, or PUSH for a `push+` URL. `sent` and `lost` count estimates.

    A full queue is waited for once, briefly; then estimates are dropped until the reader catches up.
    Those that nobody is connected to hear are lost too.
    """

    def __init__(self, endpoint: str) -> None:
        self._url = parse_sink(endpoint)
        self.endpoint, self.sent, self.lost = self._url.endpoint, 0, 0
        path = Path(self.endpoint.removeprefix("ipc://"))
        if self.endpoint.startswith("ipc://") and path.exists() and not path.is_socket():
            raise InputError(
                f"{self.endpoint!r} would replace a file that is not a socket; choose another name"
            )
        self._publishes = self._url.kind != "push"
        self._context = zmq.Context()
        # Unlike PUB, XPUB tells who listens and when it would drop.
        self._socket = self._context.socket(zmq.XPUB if self._publishes else zmq.PUSH)
        self._socket.setsockopt(zmq.SNDHWM, _QUEUED_MESSAGES)
        self._socket.setsockopt(zmq.SNDTIMEO, _PATIENCE_MS)
        self._socket.setsockopt(zmq.MAXMSGSIZE, 1 << 12)
        self._socket.setsockopt(zmq.IPV6, "[" in self.endpoint)
        if self._publishes:
            self._socket.setsockopt(zmq.XPUB_NODROP, 1)
        self._subscriptions: set[bytes] = set()
        self._stalled, self._expected = False, -1
        try:
            self._socket.bind(self.endpoint)
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot send estimates on {self.endpoint!r}: {error.strerror}") from None

    @property
    def heard(self) -> bool:
        """Whether a reader is connected; for PUSH, also whether it has room."""
        if not self._publishes:
            return bool(self._socket.poll(0, zmq.POLLOUT))
        while self._socket.poll(0):
            notice = self._socket.recv()
            if self._url.key.startswith(notice[1:]):
                (self._subscriptions.add if notice[:1] == b"\1" else self._subscriptions.discard)(notice[1:])
        return bool(self._subscriptions)

    def send(self, first: int, estimates: np.ndarray) -> None:
        """`estimates` is (n,) complex, from symbol `first` on."""
        if not len(estimates):
            return
        with np.errstate(over="ignore"):
            data = np.asarray(estimates, np.complex64).tobytes()
        if self._url.tags:
            data = encode_header(self.sent, {} if first == self._expected else {"symbol": int(first)}) + data
        if (not self._publishes or self.heard) and self._offer(data):
            self.sent, self._expected = self.sent + len(estimates), first + len(estimates)
        else:
            self.lost += len(estimates)

    def _offer(self, data: bytes) -> bool:
        frames = [self._url.key, data] if self._url.key else [data]
        try:
            self._socket.send_multipart(frames, zmq.NOBLOCK if self._stalled else 0)
            self._stalled = False
        except zmq.Again:
            self._stalled = True
        return not self._stalled

    def close(self) -> None:
        self._socket.close(linger=4 * _PATIENCE_MS)
        self._context.term()
