"""Samples from a KrakenSDR, through the data port of its current suite."""

from typing import Any

from blocks.radios.connection import Connection
from blocks.radios.tcp import TcpSource
from receiver.errors import RunError
from receiver.recordings.formats.kraken_suite import (
    HEADER,
    SAMPLE_RATE,
    Packet,
    parse_packet,
    parse_packet_header,
)
from receiver.recordings.options import SourceOptions
from receiver.stream import Chunk, StreamInfo

_FIRST_PACKET_SECONDS = 15.0


class KrakenSuiteSource(TcpSource):
    """The server pushes packets and is sent nothing. Opening waits for the first, be it signal or not."""

    _most_backlog_seconds = 1.0

    def __init__(self, url: str, options: SourceOptions, connection: Connection) -> None:
        super().__init__(url, options, connection)
        self._options, self._skipped, self._played_to = options, 0, 0
        self._last: Packet | None = None
        if not self._wait_for_info(_FIRST_PACKET_SECONDS):
            raise RunError(f"{self.name} sent no whole packet in {_FIRST_PACKET_SECONDS:g} s")

    def status(self) -> dict[str, Any]:
        gains = self._last.gains_db if self._last else []
        return {**super().status(), "gain_db": gains, "packets_skipped": self._skipped}

    def _poll(self, connection: Connection, deadline: float) -> None:
        if connection.gather(HEADER.size, deadline):
            header = parse_packet_header(bytes(connection.held[: HEADER.size]), self.name)
            connection.record_bytes = header.packet_bytes
            if connection.gather(header.packet_bytes, deadline):
                self._note_dropped(connection.take_dropped() * header.samples)
                self._take(parse_packet(header, connection.take(header.packet_bytes)))

    def _take(self, packet: Packet) -> None:
        header, options, last = packet.header, self._options, self._last
        if not hasattr(self, "info"):
            self._check_channels(options, header.channels)
            rate = options.sample_rate or SAMPLE_RATE
            info = StreamInfo(
                rate, header.channels, False, options.if_hz or 0.0, packet.centre_hz, centre_is_tuning=True
            )
            self.info, self._first_centre_hz = options.correct(info), packet.centre_hz
        if header.fault:
            self._warn(f"{self.name} {header.fault}; such packets are skipped")
            self._skipped += 1
            if last:
                self._advance(header.samples)
            return
        if header.channels != self.info.channels:
            raise RunError(f"{self.name} has changed its number of channels; start the receiver again")
        if header.is_stale:
            self._warn(f"{self.name} says that its calibration is stale, so directions may be wrong")
        if packet.centre_hz and packet.centre_hz != self._first_centre_hz:
            self._warn_of_retune(packet.centre_hz)
        retuned = last and (last.centre_hz, last.header.retunes) != (packet.centre_hz, header.retunes)
        if retuned and self._next == self._played_to:
            self._next += 1
        self._ready.append(Chunk(self._advance(header.samples), packet.samples))
        self._retunes.note(self._ready[-1].first, packet.centre_hz)
        self._last, self._played_to = packet, self._next
