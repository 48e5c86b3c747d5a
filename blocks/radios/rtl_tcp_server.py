"""Serves a stream as `rtl_tcp` serves a dongle's, to one program at a time."""

import select
import socket
import struct
import time
from contextlib import suppress

from blocks.radios.urls import parse_rtl_tcp_server
from receiver.errors import InputError, RunError
from receiver.files.text import printable

# An R820T with its 29 gains, which every client knows.
_GREETING = b"RTL0" + struct.pack(">II", 5, 29)
_COMMAND, _SET_FREQUENCY, _SET_RATE = struct.Struct(">BI"), 1, 2
_SLICE_BYTES, _WAIT_SECONDS = 1 << 15, 0.1
# A client sends its settings, and may throw away what comes meanwhile.
_SETTLING_SECONDS = 0.3
# A radio's client that takes nothing for this long is let go. The last one gets as long to read to the end.
_PATIENCE_SECONDS = 2.0


class RtlTcpServer:
    """It listens at the URL's address alone. The stream cannot be retuned, so other settings get `warnings`.

    A source that `waits` is held until a client comes, and then goes at its own sample rate.
    """

    def __init__(self, url: str, sample_rate: float, centre_hz: float | None, waits: bool) -> None:
        host, port = parse_rtl_tcp_server(url)
        self.warnings: list[str] = []
        self.unheard_bytes = 0
        self._name, self._rate, self._centre_hz, self._waits = printable(url), sample_rate, centre_hz, waits
        self._client: socket.socket | None = None
        self._commands, self._asked = b"", dict[int, int]()
        self._due = self._began = 0.0
        try:
            family = socket.AF_INET6 if ":" in host else socket.AF_INET
            self._listener = socket.create_server((host, port), family=family, backlog=1)
        except OSError as error:
            reason = str(error.strerror or error).partition(" (")[0]
            raise InputError(f"cannot listen on {self._name}: {reason}") from None
        self._listener.setblocking(False)

    def send(self, data: memoryview) -> None:
        """Unsigned 8-bit I and Q."""
        self._accept()
        while data and self._client:
            if self._waits:
                self._due = max(self._due, time.monotonic() - _WAIT_SECONDS)
                time.sleep(max(self._due - time.monotonic(), 0))
            try:
                sent = self._offer(self._client, data[:_SLICE_BYTES])
            except OSError:
                self._drop()
                if self._waits:
                    raise RunError(f"the client of {self._name} left before the end of the stream") from None
                break
            data, self._due = data[sent:], self._due + sent / 2 / self._rate
        self.unheard_bytes += len(data)

    def close(self) -> None:
        self._listener.close()
        if self._client:
            # Closing with a command unread would reset the connection, and lose the last samples.
            with suppress(OSError):
                self._client.shutdown(socket.SHUT_WR)
                end = time.monotonic() + _PATIENCE_SECONDS
                while select.select([self._client], [], [], max(end - time.monotonic(), 0))[0]:
                    if not self._client.recv(4096) or time.monotonic() > end:
                        break
            self._drop()

    def _accept(self) -> None:
        while not self._client:
            ready = select.select([self._listener], [], [], _WAIT_SECONDS * self._waits)[0]
            with suppress(OSError):
                if ready:
                    client = self._listener.accept()[0]
                    client.setblocking(False)
                    client.sendall(_GREETING)
                    self._client, self._commands, self._asked = client, b"", {}
                    self._began = self._due = time.monotonic() + _SETTLING_SECONDS
            if not self._waits:
                return

    def _offer(self, client: socket.socket, data: memoryview) -> int:
        end = time.monotonic() + _PATIENCE_SECONDS
        while self._waits or time.monotonic() < end:
            readable, writable, _ = select.select([client], [client], [], _WAIT_SECONDS)
            if readable:
                self._hear(client.recv(4096))
            if writable:
                self._check_settings()
                return client.send(data)
        raise TimeoutError

    def _hear(self, data: bytes) -> None:
        if not data:
            raise ConnectionError
        self._commands += data
        whole = len(self._commands) // _COMMAND.size * _COMMAND.size
        self._asked |= dict(_COMMAND.iter_unpack(self._commands[:whole]))
        self._commands = self._commands[whole:]

    def _check_settings(self) -> None:
        """Only the last of a client's opening commands count, since some begin with their defaults."""
        if time.monotonic() < self._began or len(self.warnings) > 8:
            return
        rate, hz = self._asked.pop(_SET_RATE, None), self._asked.pop(_SET_FREQUENCY, None)
        if rate is not None and abs(rate - self._rate) > 1e-3 * self._rate:
            self.warnings.append(
                f"the client asks for {rate} samples a second, but the stream has {self._rate:.10g}: "
                "give it that "
                f"rate, or add --stage clean --stage resample --set resample.rate={rate}"
            )
        if hz is not None and self._centre_hz and abs(hz - self._centre_hz) > 1e-3 * self._rate:
            self.warnings.append(
                f"the client asks for {hz} Hz, but the stream stays at {self._centre_hz:.10g} Hz"
            )

    def _drop(self) -> None:
        if self._client:
            self._client.close()
        self._client = None
