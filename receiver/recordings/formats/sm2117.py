"""Spectrum monitoring data by Recommendation ITU-R SM.2117: HDF5 tables with a column for each channel."""

from pathlib import Path
from typing import Any

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.files.text import printable
from receiver.limits import MAX_ANTENNAS, MAX_STREAM_INDEX, check_range
from receiver.recordings.formats.hdf5 import attribute, check_chunks
from receiver.recordings.formats.matrices import pair_fields
from receiver.recordings.options import SourceOptions
from receiver.recordings.recording import Recording, finite_number, positive_number, short_text
from receiver.recordings.sample_types import to_floats
from receiver.recordings.series import in_turn
from receiver.recordings.time_stamps import calendar_time
from receiver.recordings.tracks import whole_span


class _TableTrack:
    real = False

    def __init__(self, file: Any, table: Any) -> None:
        self._file, self._table, self._columns = file, table, _channels(table)
        self.channels, self.spans = len(self._columns), whole_span(len(table))

    def read(self, first: int, count: int) -> np.ndarray:
        rows, samples = self._table[first : first + count], np.empty((count, self.channels), np.complex64)
        for place, (column, parts) in enumerate(self._columns.items()):
            samples.real[:, place], samples.imag[:, place] = (to_floats(rows[column][part]) for part in parts)
        return samples

    def close(self) -> None:
        self._file.close()


def _channels(dataset: Any) -> dict[str, tuple[str, str]]:
    """Each channel's column, and the names of its two parts. A column of flags may follow them."""
    columns = [name for name in dataset.dtype.names or () if name.lower().startswith("channel")]
    return {name: parts for name in columns if (parts := pair_fields(dataset.dtype[name]))}


def sm2117_tables(datasets: dict[str, Any]) -> dict[str, Any]:
    return {key: each for key, each in datasets.items() if each.ndim == 1 and _channels(each) and len(each)}


def open_sm2117(
    path: Path, file: Any, tables: dict[str, Any], choice: str | None, options: SourceOptions
) -> Recording:
    name = printable(path)
    if choice is not None:
        chosen = [key for key in tables if choice.strip("/") in (key, *key.rpartition("/")[::2])]
        if not chosen:
            raise unknown_choice(f"data set in {name}:", choice, map(short_text, tables))
        tables = {key: tables[key] for key in chosen}
    keys = sorted(tables, key=lambda key: (len(key), key))
    if len(keys) > 1 and not options.in_turn:
        raise InputError(
            f"{name} holds several data sets ({short_text(', '.join(keys))}); pick one as "
            f"{name}:{short_text(keys[0])}, or give --in-turn to play them all"
        )
    parts = [_open_table(f"{name}:{short_text(key)}", file, tables[key], options) for key in keys]
    recording = parts[0] if len(parts) == 1 else in_turn(parts, name, parts[0].container)
    recording.name = name
    return recording


def _open_table(name: str, file: Any, table: Any, options: SourceOptions) -> Recording:
    check_chunks(table, name)
    check_range(f"{name}: the number of samples", len(table), MAX_STREAM_INDEX)
    track = _TableTrack(file, table)
    check_range(f"{name}: the number of antennas", track.channels, MAX_ANTENNAS)
    column, (real, _) = next(iter(_channels(table).items()))
    seconds, nanoseconds = (
        finite_number(attribute(table, f"Timestamp {part}")) for part in ("coarse (s)", "fine (ns)")
    )
    fraction = nanoseconds / 1e9 if nanoseconds and 0 < nanoseconds < 1e9 else 0.0
    text = {"hw": attribute(table, "Device"), "description": attribute(table, "Comment")}
    return Recording(
        name,
        "ITU-R SM.2117",
        f"complex {table.dtype[column][real].name}",
        track,
        sample_rate=options.sample_rate or positive_number(attribute(table, "Sampling frequency (Hz)")),
        centre_hz=positive_number(attribute(table, "RF carrier frequency (Hz)")),
        start_time=calendar_time(seconds and seconds + fraction),
        text={key: short_text(value) for key, value in text.items() if value},
    )
