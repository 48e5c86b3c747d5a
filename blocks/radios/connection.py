"""A TCP connection to a radio that never blocks, and is read even while its owner is busy."""

import errno
import os
import select
import socket
import threading
import time
from collections import deque
from contextlib import suppress
from typing import NamedTuple

import numpy as np

_CONNECT_SECONDS, _STALL_SECONDS = 5.0, 15.0
# The thread needs the interpreter's lock once a read, and may wait milliseconds for it. So reads are large.
_RECEIVE_BYTES = 1 << 22
_HANDED_BYTES = 1 << 18
_MOST_WAITING_BYTES = 1 << 27


class _Piece(NamedTuple):
    """`offset` counts bytes from the start of the connection, and `arrived` is on the monotonic clock."""

    offset: int
    data: memoryview
    arrived: float


class Connection:
    """Gathers bytes until the caller's deadline, a time on the monotonic clock. Failures raise `OSError`.

    A thread takes in what arrives, since the servers drop what a client does not read, and do not say so.
    If too much is waiting the oldest is dropped here, in whole records of `record_bytes`, and is counted.
    `arrived` is when the last of `held` came.
    """

    def __init__(self, host: str, port: int) -> None:
        # These servers listen on IPv4, so that address comes first.
        family, _, _, _, address = min(socket.getaddrinfo(host, port, type=socket.SOCK_STREAM))
        self._socket = socket.socket(family)
        self._socket.setblocking(False)
        self._outcome = self._socket.connect_ex(address)
        self.address = str(address[0]), port
        self.held, self.record_bytes = bytearray(), 1
        self._connected = False
        self._active = self.arrived = time.monotonic()
        self._waiting: deque[_Piece] = deque()
        self._failure: OSError | None = None
        self._news = threading.Condition()
        self._thread = threading.Thread(target=self._listen, daemon=True)
        self._wanted = self._dropped = 0

    @property
    def silent_seconds(self) -> float:
        return time.monotonic() - self._active

    def is_up(self, deadline: float) -> bool:
        if not self._connected:
            if self._outcome in (0, errno.EINPROGRESS, errno.EWOULDBLOCK):
                # Windows reports a refusal in the third list.
                if not any(select.select([], [self._socket], [self._socket], _left(deadline))):
                    return self._still_waiting(_CONNECT_SECONDS)
                self._outcome = self._socket.getsockopt(socket.SOL_SOCKET, socket.SO_ERROR)
            if self._outcome:
                raise OSError(self._outcome, os.strerror(self._outcome))
            self._connected, self._active = True, time.monotonic()
            self._socket.setblocking(True)
            self._thread.start()
        return True

    def gather(self, count: int, deadline: float) -> bool:
        """Whether `held` has come to `count` bytes. It is emptied where records were dropped."""
        if not self.is_up(deadline):
            return False
        with self._news:
            while len(self.held) < count:
                if not self._news.wait_for(lambda: self._waiting or self._failure, _left(deadline)):
                    return self._still_waiting(_STALL_SECONDS)
                if self._failure and not self._waiting:
                    raise self._failure
                if self._waiting[0].offset > self._wanted:
                    self._skip_to(self._waiting[0].offset)
                    return False
                self._hand_over(max(count - len(self.held), _HANDED_BYTES))
        return True

    def take(self, count: int) -> np.ndarray:
        taken, self.held = self.held, self.held[count:]
        return np.frombuffer(taken, np.uint8, count)

    def take_dropped(self) -> int:
        """How many records were dropped just before `held`."""
        dropped, self._dropped = self._dropped, 0
        return dropped

    def send(self, data: bytes) -> None:
        self._socket.sendall(data)

    def close(self) -> None:
        with suppress(OSError):
            self._socket.shutdown(socket.SHUT_RDWR)
        if self._thread.is_alive():
            self._thread.join()
        self._socket.close()

    def _hand_over(self, most: int) -> None:
        offset, data, self.arrived = self._waiting.popleft()
        start = min(self._wanted - offset, len(data))
        end = min(start + most, len(data))
        self.held += data[start:end]
        self._wanted += end - start
        if end < len(data):
            self._waiting.appendleft(_Piece(offset + end, data[end:], self.arrived))

    def _skip_to(self, offset: int) -> None:
        """`held` opens with a record, so the first whole one from `offset` on can be found."""
        start = self._wanted - len(self.held)
        records = -((start - offset) // self.record_bytes)
        self._wanted, self._dropped = start + records * self.record_bytes, self._dropped + records
        self.held = bytearray()

    def _listen(self) -> None:
        buffer, offset = memoryview(bytearray(_RECEIVE_BYTES)), 0
        try:
            while count := self._socket.recv_into(buffer):
                self._active = time.monotonic()
                piece, offset = (
                    _Piece(offset, memoryview(bytes(buffer[:count])), self._active),
                    offset + count,
                )
                with self._news:
                    while self._waiting and offset - self._waiting[0].offset > _MOST_WAITING_BYTES:
                        self._waiting.popleft()
                    self._waiting.append(piece)
                    self._news.notify()
            raise ConnectionError("the server closed the connection")
        except OSError as error:
            with self._news:
                self._failure = error
                self._news.notify()

    def _still_waiting(self, limit: float) -> bool:
        if self.silent_seconds > limit:
            raise TimeoutError(f"no answer for {limit:g} s")
        return False


def _left(deadline: float) -> float:
    return max(0.0, deadline - time.monotonic())
