"""A connection to a ZeroMQ sender that may be PUB or PUSH, and may come and go."""

import time
from typing import NamedTuple

import zmq
from zmq.utils.monitor import recv_monitor_message

from blocks.radios.urls import ZmqUrl
from receiver.errors import InputError
from receiver.limits import MAX_RADIO_MESSAGE_BYTES

_RETRY_SECONDS = 0.1
_QUEUED_MESSAGES = 256
_EVENTS = zmq.EVENT_HANDSHAKE_SUCCEEDED | zmq.EVENT_DISCONNECTED | zmq.EVENT_CONNECT_RETRIED
_OPTIONS = {
    zmq.LINGER: 0,
    zmq.RCVHWM: _QUEUED_MESSAGES,
    zmq.MAXMSGSIZE: MAX_RADIO_MESSAGE_BYTES,
    zmq.CONNECT_TIMEOUT: 3000,
    zmq.HANDSHAKE_IVL: 3000,
    # We reconnect with a new socket, so that we know which message is the first after a break.
    zmq.RECONNECT_IVL: 1 << 29,
    zmq.TCP_KEEPALIVE: 1,
    zmq.TCP_KEEPALIVE_IDLE: 3,
    zmq.TCP_KEEPALIVE_INTVL: 1,
    zmq.TCP_KEEPALIVE_CNT: 3,
}


class Received(NamedTuple):
    """`fresh` marks the first message of a connection."""

    data: memoryview
    fresh: bool


class ZmqPeer:
    """Tries PULL and SUB in turn: a sender hangs up on the wrong kind before it sends anything.

    `kind` is the sender's, once connected. `rejections` counts hang-ups since the last connection.
    """

    def __init__(self, url: ZmqUrl) -> None:
        self._url = url
        self._kinds = [url.kind] if url.kind else ["pub"] if url.key else ["push", "pub"]
        self._context = zmq.Context()
        self._socket: zmq.Socket | None = None
        self.connected, self.rejections = False, 0
        self._retry_at = 0.0
        try:
            self._connect()
        except zmq.ZMQError as error:
            self.close()
            raise InputError(f"cannot connect to {url.endpoint!r}: {error.strerror}") from None

    @property
    def kind(self) -> str:
        return self._kinds[0]

    def _connect(self) -> zmq.Socket:
        socket = self._socket = self._context.socket(zmq.SUB if self.kind == "pub" else zmq.PULL)
        for option, value in _OPTIONS.items():
            socket.setsockopt(option, value)
        socket.setsockopt(zmq.IPV6, "[" in self._url.endpoint)
        if self.kind == "pub":
            socket.subscribe(self._url.key)
        self._monitor = socket.get_monitor_socket(_EVENTS)
        self._fresh, self._ended = True, False
        socket.connect(self._url.endpoint)
        return socket

    def receive(self, seconds: float) -> Received | None:
        """The next message without its key, or None if none comes in time."""
        deadline = time.monotonic() + seconds
        while True:
            if self._socket is None:
                time.sleep(max(0.0, min(self._retry_at, deadline) - time.monotonic()))
                if time.monotonic() < self._retry_at:
                    return None
            socket = self._socket or self._connect()
            try:
                frames = socket.recv_multipart(zmq.NOBLOCK, copy=False)
            except zmq.Again:
                if self._ended:
                    self._hang_up()
                elif not self._wait(socket, deadline):
                    return None
            else:
                fresh, self._fresh = self._fresh, False
                self.connected, self.rejections = True, 0
                return Received(frames[-1].buffer, fresh)

    def _wait(self, socket: zmq.Socket, deadline: float) -> bool:
        left = max(0.0, deadline - time.monotonic())
        ready = zmq.select([socket, self._monitor], [], [], left)[0]
        if self._monitor in ready:
            event = recv_monitor_message(self._monitor)["event"]
            if event == zmq.EVENT_HANDSHAKE_SUCCEEDED:
                self.connected, self.rejections = True, 0
            else:
                self._ended = True
                self._rejected = event == zmq.EVENT_DISCONNECTED and not self.connected
        return bool(ready)

    def _hang_up(self) -> None:
        self._close_socket()
        if self._rejected:
            self.rejections += 1
            self._kinds.append(self._kinds.pop(0))
        untried = self._rejected and self.rejections < len(self._kinds)
        self.connected, self._retry_at = False, time.monotonic() + (0 if untried else _RETRY_SECONDS)

    def _close_socket(self) -> None:
        if self._socket is not None:
            self._socket.disable_monitor()
            self._monitor.close(0)
            self._socket.close(0)
            self._socket = None

    def close(self) -> None:
        self._close_socket()
        self._context.term()
