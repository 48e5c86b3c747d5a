"""Digital RF: a folder for each channel, of HDF5 files whose samples are numbered from 1970."""

from collections.abc import Sequence
from contextlib import closing, suppress
from fractions import Fraction
from pathlib import Path
from typing import Any

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.files.text import printable
from receiver.limits import MAX_ANTENNAS, MAX_RECORDING_PIECES, MAX_STREAM_INDEX, check_range
from receiver.recordings.formats.hdf5 import attribute, check_chunks, open_hdf5, stored_datasets
from receiver.recordings.formats.matrices import MatrixTrack, matrix_recording, pair_fields
from receiver.recordings.options import SourceOptions
from receiver.recordings.recording import Recording, positive_number
from receiver.recordings.series import in_turn
from receiver.recordings.time_stamps import calendar_time

# Versions before 2.5 call it by the second name.
PROPERTIES = ("drf_properties.h5", "metadata.h5")
_SAMPLE_FILES = "*/rf@*.h5"
# A clipped signal may touch the fill value, the lowest integer, but does not stay there in I and in Q.
_SHORTEST_FILL = 32
_ROWS_AT_ONCE = 1 << 20


def sample_files(folder: Path, choice: str | None) -> list[str]:
    """Those of a channel, or of the channels within `folder`; none if it is neither."""
    if choice is None and any(folder.glob(_SAMPLE_FILES)):
        channels = [folder]
    else:
        channels = sorted(
            each for each in folder.iterdir() if each.is_dir() and any(each.glob(_SAMPLE_FILES))
        )
    if choice is not None and channels:
        if choice not in (names := [channel.name for channel in channels]):
            raise unknown_choice(f"channel in {printable(folder)}:", choice, map(printable, names))
        channels = [folder / choice]
    return [str(path) for channel in channels for path in sorted(channel.glob(_SAMPLE_FILES))]


def is_digital_rf(datasets: dict[str, Any]) -> bool:
    return "rf_data" in datasets and "rf_data_index" in datasets


class _BlockTrack:
    """Each of `blocks` is (stream index, samples, row). Fill within a block is read as NaN."""

    def __init__(self, rows: MatrixTrack, blocks: np.ndarray, has_fill: bool) -> None:
        self._rows, self._blocks, self._has_fill = rows, blocks, has_fill
        self.channels, self.real = rows.channels, rows.real
        self.spans = np.stack([blocks[:, 0], blocks[:, 0] + blocks[:, 1]], axis=1)

    def read(self, first: int, count: int) -> np.ndarray:
        index, _, row = self._blocks[self._blocks[:, 0].searchsorted(first, "right") - 1]
        start = int(row + first - index)
        samples = self._rows.read(start, count)
        if self._has_fill and _is_fill(samples, self.real).any():
            # With a margin, so that a run is judged alike wherever a read cuts it.
            low, high = (
                max(0, start - _SHORTEST_FILL),
                min(self._rows.spans[0, 1], start + count + _SHORTEST_FILL),
            )
            for begin, end in (
                _long_runs(_is_fill(self._rows.read(low, int(high - low)), self.real)) + low - start
            ):
                samples[max(begin, 0) : max(end, 0)] = np.nan
        return samples

    def close(self) -> None:
        self._rows.close()


def open_digital_rf(path: Path, file: Any, datasets: dict[str, Any]) -> Recording:
    """One file. Its `origin` is its first sample's number, by which the files are joined."""
    name, data, index = printable(path), datasets["rf_data"], datasets["rf_data_index"]
    check_chunks(data, name)
    check_chunks(index, name)
    if data.ndim not in (1, 2) or index.ndim != 2 or index.shape[1] != 2 or index.dtype.kind not in "iu":
        raise InputError(
            f"{name} is a damaged Digital RF file: its rf_data or rf_data_index has a wrong shape"
        )
    check_range(f"{name}: the number of rows in rf_data_index", len(index), MAX_RECORDING_PIECES)
    channels = data.shape[1] if data.ndim == 2 else 1
    check_range(f"{name}: the number of antennas", channels, MAX_ANTENNAS)
    rows = MatrixTrack(
        name,
        data.shape,
        data.dtype,
        lambda _, first, count: data[first : first + count],
        file.close,
        SourceOptions.parse({"channels": channels}),
        axis=0,
    )
    numbers, starts = index[()].astype(np.int64).T
    counts = np.diff(starts, append=len(data))
    in_order = (counts >= 0).all() and (np.diff(numbers) >= counts[:-1]).all()
    if not in_order or min(starts[0], numbers[0]) < 0 or numbers[-1] - numbers[0] > MAX_STREAM_INDEX:
        raise InputError(f"{name} is a damaged Digital RF file: its rf_data_index is out of order")
    blocks = np.stack([numbers - numbers[0], counts, starts], axis=1)
    # The writer gives a continuous channel whole files, and fills what it was not given.
    fields = pair_fields(data.dtype)
    has_fill = (
        bool(attribute(data, "is_continuous"))
        and (data.dtype[fields[0]] if fields else data.dtype).kind != "u"
    )
    if has_fill and len(blocks) == 1 and not starts[0]:
        blocks = _written_blocks(rows, len(data))
    recording = matrix_recording(name, "Digital RF", data.dtype, rows)
    # Index 0 is the first sample that was written.
    skipped = int(blocks[0, 0]) if len(blocks) else 0
    recording.track = _BlockTrack(rows, blocks[blocks[:, 1] > 0] - [skipped, 0, 0], has_fill)
    recording.origin, recording.counts_from_1970 = int(numbers[0]) + skipped, True
    if rate := _rate(data):
        recording.sample_rate, recording.start_time = float(rate), calendar_time(recording.origin / rate)
    return recording


def _rate(data: Any) -> Fraction | None:
    above, below, plain = (
        positive_number(attribute(data, key))
        for key in ("sample_rate_numerator", "sample_rate_denominator", "samples_per_second")
    )
    return Fraction(above) / Fraction(below) if above and below else Fraction(plain) if plain else None


def _is_fill(samples: np.ndarray, real: bool) -> np.ndarray:
    return ((samples == (-1 if real else -1 - 1j)) | np.isnan(samples)).all(axis=1)


def _long_runs(marks: np.ndarray) -> np.ndarray:
    """(runs, 2): where each long run of True begins and ends."""
    runs = np.flatnonzero(np.diff(marks, prepend=False, append=False)).reshape(-1, 2)
    return runs[runs[:, 1] - runs[:, 0] >= min(_SHORTEST_FILL, len(marks))]


def _written_blocks(rows: MatrixTrack, length: int) -> np.ndarray:
    """Only a file that begins or ends with fill is read through, since a channel may hold terabytes."""
    edges = np.concatenate([rows.read(0, 1), rows.read(length - 1, 1)])
    marks = np.zeros(0, bool)
    if _is_fill(edges, rows.real).any():
        reads = (rows.read(at, min(_ROWS_AT_ONCE, length - at)) for at in range(0, length, _ROWS_AT_ONCE))
        marks = np.concatenate([_is_fill(samples, rows.real) for samples in reads])
    firsts, ends = (
        np.concatenate([[0], _long_runs(marks).ravel(), [length]]).astype(np.int64).reshape(-1, 2).T
    )
    return np.stack([firsts, ends - firsts, firsts], axis=1)[ends > firsts]


def join_channels(paths: Sequence[str], files: Sequence[Recording]) -> list[Recording]:
    """A recording for each channel that these files belong to."""
    by_folder: dict[Path, list[Recording]] = {}
    for path, file in zip(paths, files, strict=True):
        if len(file.track.spans):
            by_folder.setdefault(Path(path).absolute().parent.parent, []).append(file)
        else:
            file.track.close()
    channels = []
    for folder, own in by_folder.items():
        own.sort(key=lambda file: file.origin or 0)
        name = own[0].name if len(own) == 1 else printable(Path(own[0].name).parent.parent)
        channels.append(in_turn(own, name, "Digital RF"))
        channels[-1].centre_hz = _stated_frequency(folder)
    return channels or list(files[:1])


def _stated_frequency(channel: Path) -> float | None:
    """From the Digital Metadata that the recorders keep in the channel's `metadata` folder."""
    files = sorted((channel / "metadata").glob("*/*@*.h5"))
    with suppress(OSError, IndexError), closing(open_hdf5(files[0])) as file:
        for key, dataset in sorted(stored_datasets(file, printable(files[0])).items()):
            if key.endswith("/center_frequencies") and 0 < (dataset.size or 0) <= MAX_ANTENNAS:
                return positive_number(np.ravel(dataset[()])[0])
    return None
