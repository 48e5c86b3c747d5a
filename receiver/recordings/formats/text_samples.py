"""Samples written as text, a row for each instant. The file is read a block at a time."""

import io
import re
import warnings
from bisect import bisect_right
from collections.abc import Iterator
from contextlib import suppress
from typing import IO, Any, NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.files.cells import split_cells, split_rows
from receiver.files.complex_parts import column_names, pair_parts
from receiver.files.tables import Layout, row_values, without_total
from receiver.limits import MAX_ANTENNAS, check_range
from receiver.recordings.formats.matrices import MatrixTrack
from receiver.recordings.formats.sidecars import facts_in_text
from receiver.recordings.formats.text_columns import choose_columns, rate_from_times
from receiver.recordings.formats.text_opening import read_opening
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.recording import Recording
from receiver.recordings.stored_file import StoredFile

_BLOCK_BYTES = 1 << 19
# A file of a few long rows is loaded whole, and cell by cell.
_MOST_BYTES_IN_ROWS = 1 << 23
# A small compressed file can hold gigabytes of blank lines. A table has few of them for each row.
_MOST_OTHER_LINES, _OTHER_LINES_A_ROW, _MOST_EMPTY_BLOCKS = 100_000, 8, 4
_START_OF_ROW = re.compile(r"""[-+\d.,;|eEij()\[\]"\s\ufffd]+""")


class _Block(NamedTuple):
    offset: int
    size: int
    first_line: int


class _Text:
    """The numbers of a text file, by row."""

    def __init__(self, stream: Any, codec: str, name: str, options: SourceOptions) -> None:
        self._stream, self._codec, self._name, self._options = stream, codec, name, options
        self._blocks: list[_Block] = []
        self._ends = [0]
        self._held = (-1, np.empty((0, 0)))
        self.is_complex = self.is_cut = False
        for count, (block, data) in enumerate(self._cut_into_blocks()):
            others = block.first_line - (1 + _OTHER_LINES_A_ROW) * self._ends[-1]
            if others > _MOST_OTHER_LINES or count - len(self._blocks) > _MOST_EMPTY_BLOCKS:
                raise InputError(
                    f"{name} is nearly all blank lines or comments, up to line {block.first_line}"
                )
            try:
                self._add(block, data)
            except InputError:
                if not self._add_up_to_cut(block, data):
                    raise
        self.rows = self._ends[-1]

    def _add(self, block: _Block, data: bytes) -> None:
        text = self._decode(data)
        if not self._blocks:
            self.opening = read_opening(text, self._name, self._options)
        values = self._parse(text, block.first_line)
        self.is_complex |= values.dtype.kind == "c"
        if len(values):
            self._blocks.append(block)
            self._ends.append(self._ends[-1] + len(values))

    def _add_up_to_cut(self, block: _Block, data: bytes) -> bool:
        """Whether the only fault is in a last line that has no ending, and is the start of a row."""
        size = self._whole_lines(data)
        rest = self._decode(data[size:]).strip()
        if not _START_OF_ROW.fullmatch(rest) or not (size or self._blocks):
            return False
        with suppress(InputError):
            self._add(block._replace(size=size), data[:size])
            self.is_cut = (
                len(split_cells(rest, self.opening.layout.dialect.separator)) <= self.opening.layout.width
            )
        return self.is_cut

    def _read_block(self) -> bytes:
        """A compressed file that is cut short gives what it has before it fails."""
        data = b""
        try:
            while len(data) < _BLOCK_BYTES and (more := self._stream.read1(_BLOCK_BYTES - len(data))):
                data += more
        except EOFError:
            self.is_cut = True
        return data

    def _decode(self, data: bytes) -> str:
        text = data.decode(self._codec, "replace").lstrip("\ufeff").rstrip("\x00\x1a")
        return re.sub(r"\r+\n|\r", "\n", text) if "\r" in text else text

    def _cut_into_blocks(self) -> Iterator[tuple[_Block, bytes]]:
        offset, line, data = 0, 1, b""
        while True:
            more = self._read_block()
            data += more
            size = self._whole_lines(data) if len(more) == _BLOCK_BYTES else len(data)
            if len(data) > _MOST_BYTES_IN_ROWS:
                raise _too_wide(self._name)
            if self.is_cut:
                size = self._whole_lines(data)
            if size:
                yield _Block(offset, size, line), data[:size]
                offset, line, data = offset + size, line + self._decode(data[:size]).count("\n"), data[size:]
            if len(more) < _BLOCK_BYTES:
                return

    def _whole_lines(self, data: bytes) -> int:
        for ending in ("\n".encode(self._codec), "\r".encode(self._codec)):
            if (place := data.rfind(ending)) >= 0 and place % len(ending) == 0:
                return place + len(ending)
        return 0

    def _parse(self, text: str, first_line: int) -> np.ndarray:
        layout = self.opening.layout
        skipped = max(0, layout.first_line - first_line)
        text = text.split("\n", skipped)[-1]
        values = _plain_numbers(text, layout)
        if values is None:
            rows = split_rows(text, self._name, layout.dialect, first_line + skipped)[0]
            values = row_values(without_total(rows), layout, self._name)
        return values

    def read(self, first: int, count: int) -> np.ndarray:
        parts, end = [], first + count
        while first < end:
            place = bisect_right(self._ends, first) - 1
            if self._held[0] != place:
                block = self._blocks[place]
                self._stream.seek(block.offset)
                self._held = place, self._parse(self._decode(self._stream.read(block.size)), block.first_line)
            parts.append(self._held[1][first - self._ends[place] : end - self._ends[place]])
            if not len(parts[-1]):
                raise EOFError("the file has changed while being read")
            first += len(parts[-1])
        return np.concatenate(parts)


def _too_wide(name: str) -> InputError:
    return InputError(
        f"{name} has its samples along rows, and is then limited to {_MOST_BYTES_IN_ROWS >> 20} MB; "
        "save a row for each instant"
    )


def _plain_numbers(text: str, layout: Layout) -> np.ndarray | None:
    """NumPy's fast reader, for a block that holds nothing unusual."""
    separator, decimal_comma, _ = layout.dialect
    if decimal_comma and separator != ",":
        text = text.replace(",", ".")
    if not text.strip():
        return np.empty((0, len(layout.kept)))
    text = text.replace(separator + "\n", "\n").replace("i", "j")
    with suppress(ValueError), warnings.catch_warnings(action="ignore"):
        kind = complex if "j" in text else float
        values = np.loadtxt(
            io.StringIO(text), kind, None, separator.strip(" ") or None, ndmin=2, quotechar='"'
        )
        if values.shape[1] == layout.width and np.isfinite(values).all():
            return values[:, layout.kept]
    return None


def open_text(file: StoredFile, codec: str, options: SourceOptions) -> Recording:
    stream = file.open()
    try:
        try:
            text = _Text(stream, codec, file.name, options)
        except MissingFact:
            raise
        except InputError as error:
            raise InputError(f"{error}. The file is text, so it is read as a table of samples") from None
        return _recording(text, file, stream, options)
    except BaseException:
        stream.close()
        raise


def _recording(text: _Text, file: StoredFile, stream: IO[bytes], options: SourceOptions) -> Recording:
    name, table, rows, read = file.name, text.opening.table, text.rows, text.read
    names, opening = column_names(table, name) or next(iter(table.commented_headers), []), table.values
    if opening.shape[1] > max(rows, 2 * MAX_ANTENNAS if rows > 2 else 16) and not pair_parts(names):
        if file.size > _MOST_BYTES_IN_ROWS:
            raise _too_wide(name)
        opening, names = read(0, rows).T, []
        rows, read = len(opening), lambda first, count: opening[first : first + count]
    columns = choose_columns(names, opening, text.is_complex, name, options)
    check_range(f"{name}: the number of columns of samples", len(columns.places), 2 * MAX_ANTENNAS)

    def fetch(axis: int, first: int, count: int) -> np.ndarray:
        return (read(first, count)[:, columns.places] - columns.centre) * columns.scale

    dtype = np.dtype(complex if text.is_complex else float)
    track = MatrixTrack(
        name, (rows, len(columns.places)), dtype, fetch, stream.close, columns.options, axis=0
    )
    stated = facts_in_text(text.opening.preamble, name, rate_given=options.sample_rate is not None)
    recording = Recording(
        name,
        "text",
        "text",
        track,
        sample_rate=stated.sample_rate,
        rate_source=stated.source,
        centre_hz=stated.centre_hz,
        channels_assumed=columns.assumed,
        warnings=text.opening.warnings + columns.warnings,
    )
    if text.is_cut:
        recording.warnings.append(f"{name} is cut short; it plays up to its last whole row")
    if columns.time is not None and not stated.sample_rate:
        recording.sample_rate = rate_from_times(
            lambda *where: read(*where)[:, columns.time].real, rows, columns.time_unit
        )
        recording.rate_source = "its column of times" if recording.sample_rate else None
        if not recording.sample_rate:
            recording.warnings.append(
                f"the times in {name} are uneven, so they give no rate; gaps are not counted"
            )
    return recording
