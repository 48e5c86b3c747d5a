"""Samples from an RTL-SDR through `rtl_tcp`, by the protocol in rtl-sdr's `src/rtl_tcp.c`."""

import math
import struct
import time
from typing import Any, Literal

from pydantic import field_validator

from blocks.radios.connection import Connection
from blocks.radios.live import check_live_options
from blocks.radios.tcp import TcpSource, reason
from blocks.radios.urls import parse_rtl_tcp
from receiver.errors import InputError
from receiver.files.text import printable
from receiver.recordings.formats.kraken_suite import SAMPLE_RATE as _SUITE_RATE
from receiver.recordings.options import SourceOptions, typed_hertz
from receiver.recordings.sample_types import parse_sample_type
from receiver.settings import Settings, setting
from receiver.stream import Chunk, StreamInfo

_GREETING = struct.Struct(">4sII")
_FREQUENCY, _RATE, _GAIN_MODE, _GAIN, _PPM, _BIAS_TEE = 1, 2, 3, 4, 5, 14
# By librtlsdr's number: the name, and the highest frequency that it usually reaches.
_TUNERS = {
    **{1: ("E4000", 2200e6), 2: ("FC0012", 948.6e6), 3: ("FC0013", 1100e6), 4: ("FC2580", 924e6)},
    **{5: ("R820T", 1766e6), 6: ("R828D", 1766e6)},
}
_TYPE = parse_sample_type("cu8")
_USUAL_RATE = 2_048_000
# librtlsdr ignores any other rate, and the server does not say so.
_RATES = (range(225_001, 300_001), range(900_001, 3_200_001))
_GREETING_SECONDS = 5.0
# The server starts at 100 MHz with automatic gain, and streams while it applies the commands.
_SETTLING_SECONDS = 0.5
# In tenths of a dB. These tuners' drivers take no other gain; the others choose a step themselves.
_GAINS = {
    "E4000": (-10, 15, 40, 65, 90, 115, 140, 165, 190, 215, 240, 290, 340, 420),
    "FC0012": (-99, -40, 71, 179, 192),
}
# The KrakenSDR suite's own port greets as an E4000 with an R820T's number of gains, and reads no command.
_SUITE_GREETING = (1, 29)
_SPELLINGS = {"frequency": "freq", "bias": "bias_tee", "biastee": "bias_tee", "bias-tee": "bias_tee"}


class Tuning(Settings):
    """The options of the URL. What is not given stays as the server has it."""

    freq: float | None = setting(None, "frequency to tune to", unit="Hz", ge=1e3, lt=2**32 - 1)
    gain: float | Literal["auto"] | None = setting(None, "the tuner's gain", unit="dB")
    ppm: float | None = setting(None, "the crystal's error, to be corrected", ge=-1000, le=1000)
    bias_tee: bool | None = setting(None, "power an active antenna")

    _typed = field_validator("freq", mode="before")(typed_hertz)

    @field_validator("gain")
    @classmethod
    def _within_a_tuners_range(cls, gain: float | str | None) -> float | str | None:
        if isinstance(gain, float) and not -10 <= gain <= 60:
            raise ValueError("should be auto, or from -10 to 60 dB")
        return gain


def _read_tuning(given: dict[str, str], options: SourceOptions) -> Tuning:
    values: dict[str, Any] = {_SPELLINGS.get(key.lower(), key.lower()): text for key, text in given.items()}
    if "gain" in values:
        values["gain"] = values["gain"].lower().removesuffix("db")
    if "bias_tee" in values:  # A bare `&bias_tee` means on, and `off` is not "leave it as it is".
        values["bias_tee"] = {"": True, "off": False}.get(values["bias_tee"].lower(), values["bias_tee"])
    if "freq" not in values and options.centre_hz:
        values["freq"] = options.centre_hz
    elif "freq" not in values and options.carrier_hz:
        values["freq"] = options.carrier_hz - (options.if_hz or 0.0)
    return Tuning.parse(values, "URL option")


def _commands(tuning: Tuning, rate: int) -> bytes:
    """The correction comes first, since the rate and the frequency are worked out from it."""
    manual = isinstance(tuning.gain, float)
    values = {
        _PPM: tuning.ppm,
        _RATE: rate,
        _FREQUENCY: tuning.freq,
        _GAIN_MODE: None if tuning.gain is None else manual,
        _GAIN: 10 * tuning.gain if isinstance(tuning.gain, float) else None,
        _BIAS_TEE: tuning.bias_tee,
    }
    given = ((code, round(value) % 2**32) for code, value in values.items() if value is not None)
    return b"".join(struct.pack(">BI", *command) for command in given)


class RtlTcpSource(TcpSource):
    """Opening waits for the server's greeting. Every connection is tuned afresh."""

    def __init__(self, url: str, options: SourceOptions) -> None:
        check_live_options(url, options)
        self.name = printable(url)
        host, port, given = parse_rtl_tcp(url)
        self._options, self._tuning = options, _read_tuning(given, options)
        self._rate = round(options.sample_rate or _USUAL_RATE)
        if not any(self._rate in rates for rates in _RATES):
            raise InputError(
                f"--sample-rate is {self._rate}, but an RTL-SDR takes 225,001 to 300,000 "
                "or 900,001 to 3,200,000"
            )
        if options.format and parse_sample_type(options.format) != _TYPE:
            raise InputError(f"--format is {printable(options.format)}, but rtl_tcp always sends cu8")
        self._check_channels(options, 1)
        self._connection, self._greeted, self._tuner = None, False, "unknown"
        self._takes_commands, self._tuned_at, self._discarded = True, 0.0, 0
        try:
            super().__init__(url, options, Connection(host, port))
            if not self._wait_for_info(_GREETING_SECONDS):
                raise TimeoutError(f"no greeting in {_GREETING_SECONDS:g} s")
        except (OSError, UnicodeError) as error:
            self.close()
            raise InputError(
                f"cannot get samples from {self.name}: {reason(error)}. rtl_tcp serves one client at a time, "
                "and other computers only if started with -a 0.0.0.0"
            ) from None
        except BaseException:
            self.close()
            raise
        if self._tuning.freq is None and self._takes_commands:
            self._warn(f"{self.name} is left at the frequency that the server has; ?freq=433.92M tunes it")

    def status(self) -> dict[str, Any]:
        return {**super().status(), "tuner": self._tuner}

    def _connected_again(self) -> None:
        self._greeted = False

    def _poll(self, connection: Connection, deadline: float) -> None:
        if not self._greeted:
            if connection.gather(_GREETING.size, deadline):
                self._greet(connection)
        elif connection.gather(_TYPE.size, deadline):
            count, dropped = len(connection.held) // _TYPE.size, connection.take_dropped()
            early = self._unsettled(dropped + count, connection.arrived)
            self._note_dropped(max(0, dropped - early))
            data = connection.take(count * _TYPE.size)[max(0, early - dropped) * _TYPE.size :]
            if len(data):
                self._ready.append(Chunk(self._advance(len(data) // _TYPE.size), _TYPE.decode(data, 1)))

    def _unsettled(self, count: int, arrived: float) -> int:
        """How many of the next samples may have the earlier settings, among them the server's usual rate."""
        if not self._tuned_at:
            return 0
        is_soon = arrived < self._tuned_at + _SETTLING_SECONDS
        limit = round(_SETTLING_SECONDS * max(self._rate, _USUAL_RATE * is_soon))
        early = min(count, max(0, limit - self._discarded))
        self._discarded += early
        if early < count:
            self._tuned_at = 0.0
        return early

    def _greet(self, connection: Connection) -> None:
        mark, tuner, gains = _GREETING.unpack(connection.take(_GREETING.size).tobytes())
        if mark != b"RTL0":
            raise InputError(f"{self.name} is not rtl_tcp: its greeting does not start with RTL0")
        self._greeted, connection.record_bytes = True, _TYPE.size
        self._takes_commands = (tuner, gains) != _SUITE_GREETING
        info = self._tune(connection, tuner) if self._takes_commands else self._describe_suite()
        self.info = self._options.correct(info)

    def _describe_suite(self) -> StreamInfo:
        options, self._tuner = self._options, "KrakenSDR"
        self._warn(
            f"{self.name} is the KrakenSDR suite, which takes no commands and sends one antenna at 2.4 MS/s; "
            "tune it in its own software and give --centre-hz, or give kraken://HOST for all the antennas"
        )
        return StreamInfo(
            options.sample_rate or _SUITE_RATE, 1, False, options.if_hz or 0.0, centre_is_tuning=True
        )

    def _nearest_gain(self) -> Tuning:
        asked = self._tuning.gain
        if not isinstance(asked, float) or self._tuner not in _GAINS:
            return self._tuning
        gain = min(_GAINS[self._tuner], key=lambda tenths: abs(tenths - 10 * asked)) / 10
        if abs(gain - asked) > 0.05:
            self._warn(
                f"{self.name}: its {self._tuner} has no gain of {asked:g} dB, and is set to {gain:g} dB"
            )
        return self._tuning.changed({"gain": gain})

    def _tune(self, connection: Connection, tuner: int) -> StreamInfo:
        self._tuner, highest = _TUNERS.get(tuner, ("unknown", math.inf))
        connection.send(_commands(self._nearest_gain(), self._rate))
        self._tuned_at, self._discarded = time.monotonic(), 0
        tuned, if_hz = self._tuning.freq, self._options.if_hz or 0.0
        if tuned and tuned > highest:
            self._warn(
                f"{self.name} is asked for {tuned / 1e6:.10g} MHz, but its {self._tuner} tuner usually "
                f"stops at {highest / 1e6:g} MHz"
            )
        return StreamInfo(float(self._rate), 1, False, if_hz, tuned and round(tuned) + if_hz)
