"""Timed results that are neither symbols nor bits: how a part gives them, and how they are put in order."""

import heapq
import json
import math
from collections.abc import Iterable, Mapping
from typing import Any

from receiver.errors import RunError

RECORDS_VERSION = 1
# How far the stream goes on before a record is written, so that one from a slower part can still precede it.
HOLD_SECONDS = 1.0
_RESERVED = {"kind", "seconds", "sample", "format_version"}

# Seconds from the start of the stream, the kind, and the other fields as JSON values.
Record = tuple[float, str, dict[str, Any]]


class RecordMaker:
    """The base of stages, front ends and meters."""

    def emit_record(self, kind: str, sample: float, /, **fields: Any) -> None:
        """Give a record for `--records-out`. `sample` dates it, in the stream that this part is given.

        `fields` are JSON values or NumPy's. Bytes become hexadecimal, and what is not finite becomes null.
        """
        vars(self).setdefault("_emitted_records", []).append(checked_record(kind, sample, fields))

    def emit_last_records(self) -> None:
        """Called once when the run ends, for records of what is still going on."""


def checked_record(kind: str, time: float, fields: Mapping[str, Any]) -> Record:
    if not (isinstance(kind, str) and kind and math.isfinite(time)):
        raise RunError(f"a record needs a name for its kind and a finite sample, not {kind!r} and {time}")
    for name in sorted(fields.keys() & _RESERVED):
        raise RunError(f"a record of kind {kind} cannot have a field {name}, which the receiver fills in")
    return float(time), kind, _plain(fields)


def take_records(maker: RecordMaker, sample_rate: float, at_end: bool = False) -> list[Record]:
    """What it has emitted since the last call. `sample_rate` is that of the stream that it is given."""
    if at_end:
        maker.emit_last_records()
    emitted = vars(maker).pop("_emitted_records", ())
    return [(sample / sample_rate, kind, fields) for sample, kind, fields in emitted]


class RecordQueue:
    """Turns the records of all parts into lines of JSON, in order of time however the stream was cut."""

    def __init__(self, source_rate: float) -> None:
        self._source_rate = source_rate
        self._held: list[tuple[float, str, bool]] = []

    def add(self, records: Iterable[Record], runs_ahead: bool = False) -> None:
        """`runs_ahead` says that their maker may be given samples past the end that `--symbols` sets."""
        for seconds, kind, fields in records:
            # Rounded, since a sample's fraction may differ in its last bits with the size of the messages.
            times = {"seconds": round(seconds, 9), "sample": round(seconds * self._source_rate, 3)}
            line = json.dumps({"kind": kind, **times, **fields, "format_version": RECORDS_VERSION})
            heapq.heappush(self._held, (times["seconds"], line, runs_ahead))

    def end_at(self, seconds: float | None) -> None:
        """Forget what has run ahead of this end, which depends on the size of the messages."""
        if seconds is not None:
            self._held = sorted(each for each in self._held if each[0] <= seconds or not each[2])

    def release(self, stream_seconds: float = math.inf) -> list[str]:
        """The lines that are due once every part has seen so much of the stream; by default, all."""
        lines = []
        while self._held and self._held[0][0] < stream_seconds - HOLD_SECONDS:
            lines.append(heapq.heappop(self._held)[1])
        return lines


def _plain(value: Any) -> Any:
    if isinstance(value, bytes | bytearray):
        return value.hex()
    if isinstance(value, Mapping):
        return {str(key): _plain(item) for key, item in value.items()}
    value = value.tolist() if hasattr(value, "tolist") else value
    if isinstance(value, complex):
        value = value.real, value.imag
    if isinstance(value, list | tuple):
        return [_plain(item) for item in value]
    if isinstance(value, float):
        return value if math.isfinite(value) else None
    if value is None or isinstance(value, int | str):
        return value
    raise RunError(f"a record's fields must be JSON values, and a {type(value).__name__} is not one")
