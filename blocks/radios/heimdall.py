"""Samples from a KrakenSDR, through the TCP port of its first server, Heimdall."""

from contextlib import suppress
from typing import Any

import numpy as np

from blocks.radios.connection import Connection
from blocks.radios.tcp import TcpSource
from receiver.errors import RunError
from receiver.recordings.formats.kraken import (
    HEADER_BYTES,
    FrameCounter,
    FrameHeader,
    overdrive_warning,
    parse_header,
)
from receiver.recordings.options import SourceOptions, missing_facts
from receiver.stream import Chunk, StreamInfo

FIRST_REQUEST, _NEXT_REQUEST = b"streaming", b"IQDownload"
_CALIBRATION_SECONDS = 60.0


class HeimdallSource(TcpSource):
    """Asks for one frame at a time; on `connection` the first has been asked for.

    Opening waits for the first data frame, which gives the rate and the number of antennas.
    """

    def __init__(self, url: str, options: SourceOptions, connection: Connection) -> None:
        super().__init__(url, options, connection)
        self._options, self._counter, self._asked = options, FrameCounter(), True
        self._gains_db: list[float] = []
        if not self._wait_for_info(_CALIBRATION_SECONDS):
            raise RunError(
                f"{self.name} sent no data frame in {_CALIBRATION_SECONDS:g} s; it may still be calibrating"
            )

    def status(self) -> dict[str, Any]:
        return {**super().status(), "gain_db": self._gains_db}

    def _connected_again(self) -> None:
        self._asked = False

    def _poll(self, connection: Connection, deadline: float) -> None:
        if not self._asked and connection.is_up(deadline):
            connection.send(FIRST_REQUEST)
            self._asked = True
        if not self._asked or not connection.gather(HEADER_BYTES, deadline):
            return
        header = parse_header(bytes(connection.held[:HEADER_BYTES]), self.name)
        if connection.gather(HEADER_BYTES + header.payload_bytes, deadline):
            payload = connection.take(HEADER_BYTES + header.payload_bytes)[HEADER_BYTES:]
            with suppress(OSError):  # This frame is good; the next call finds the connection dead.
                connection.send(_NEXT_REQUEST)
            self._take(header, payload.view("<c8").reshape(header.channels, header.samples))

    def _describe(self, header: FrameHeader) -> None:
        rate = self._options.sample_rate or float(header.sample_rate)
        if not rate:
            raise missing_facts(self.name, "sample_rate")
        self._check_channels(self._options, header.channels)
        self._model = header
        info = StreamInfo(
            rate,
            header.channels,
            if_hz=self._options.if_hz or 0.0,
            centre_hz=float(header.centre_hz) or None,
            start_time=None if header.fault else header.start_time,
            centre_is_tuning=True,
        )
        self.info = self._options.correct(info)

    def _take(self, header: FrameHeader, samples: np.ndarray) -> None:
        self._counter.observe(header)
        if header.kind or not header.samples:
            return
        if not hasattr(self, "info"):
            self._describe(header)
        if header.fault:
            self._warn(f"{self.name} has not synchronised its channels; such frames are skipped")
            return
        if (header.channels, header.sample_rate) != (self._model.channels, self._model.sample_rate):
            raise RunError(
                f"{self.name} has changed its rate or its number of channels; start the receiver again"
            )
        if header.overdrive:
            self._warn(overdrive_warning(self.name, header))
        if header.centre_hz != self._model.centre_hz:
            self._warn_of_retune(header.centre_hz)
        self._gains_db = header.gains_db
        if not any(self._gains_db):
            self._warn(
                f"{self.name} has its gain at 0 dB; Heimdall starts at adpis_gains_init in "
                "daq_chain_config.ini, and not at the gain under [daq]"
            )
        self._ready.append(Chunk(self._counter.place(header, self._unbroken), samples.T))
        self._retunes.note(self._ready[-1].first, float(header.centre_hz))
        self._unbroken = True
