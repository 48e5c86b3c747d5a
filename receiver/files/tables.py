"""Tables of real or complex numbers, as spreadsheets, NumPy, pandas, MATLAB and people write them."""

import re
from itertools import zip_longest
from typing import NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.files.cells import FAILED_CELL, Dialect, Row, parse_number, split_cells, split_rows

__all__ = ["Layout", "Table", "find_layout", "parse_number", "parse_table", "row_values", "without_total"]

_NUMBER_LIKE = re.compile(r"[-+.(]*(\d\S*|nan\S*|inf)", re.IGNORECASE)
_TOTAL = re.compile(r"(grand )?(totals?|sum|mean|average):?", re.IGNORECASE)
_UNIT = re.compile(
    r"\(?([cm]?m|(centi|milli)?met(er|re)s?|in|inch(es)?|ft|deg(rees?)?|rad(ians?)?|db\w{0,2}|\u00b0|-|units?"
    r"|[mnu\u03bc]?[vs]|volts?|sec(onds?)?|a\.?u\.?|arb\.?( units?)?|counts?|lsb|fs|lin(ear)?|)\)?"
)
_COUNTER_NAME = re.compile(
    r"|#|n|k|no\.?|nr\.?|id|idx|index|row|user|code|symbol|sample|ant|antenna|element|channel|unnamed: 0"
)


class Table(NamedTuple):
    """`values` is (rows, columns). `header` names the columns in lower case, or is empty.

    `remarks` are the titles and comments above the numbers. NumPy writes its header as a comment, so
    `commented_headers` are those comments that have a word for each column, the last first.
    """

    header: list[str]
    values: np.ndarray
    remarks: tuple[str, ...] = ()
    commented_headers: tuple[list[str], ...] = ()


class Layout(NamedTuple):
    """How the rows of numbers are written from `first_line` on. `kept` are the columns that are no labels."""

    dialect: Dialect
    first_line: int
    width: int
    kept: list[int]


def parse_table(text: str, name: str) -> Table:
    """Titles, a header, comments, empty rows, totals and labels are set aside; the rest must be numbers."""
    return find_layout(text, name)[0]


def find_layout(text: str, name: str, dialect: Dialect | None = None) -> tuple[Table, Layout]:
    rows, dialect = split_rows(text, name, dialect)
    rows = without_total(rows) or rows
    start = next((at for at, row in enumerate(rows) if _is_data(row, rows[at + 1 : at + 2], rows[-1])), None)
    if start is None:
        last = f"; line {rows[-1].line} has {rows[-1].cells[0][:40]!r}" if rows else ""
        raise InputError(f"{name} holds no rows of numbers{last}")
    body, width = rows[start:], len(rows[start].cells)
    _check_widths(body, width, body[0].line, name)
    header = _header(rows[:start], body)
    # Over one column, two words are a title, unless they are as short as `re` and `im`.
    has_names = " " not in re.sub(r" \(\w+\)", "", "".join(header)) and (
        width > 1 or max(map(len, header), default=0) <= 4
    )
    if len(header) > width and dialect.separator != " " and has_names:
        raise InputError(f"{name}: the column {header[width][:40]!r} has no values")
    header = header if len(header) == width else []
    above = text.split("\n", body[0].line)[: body[0].line - 1]
    remarks = tuple(line.strip() for line in above if line.strip())
    commented = _commented_headers(remarks, dialect.separator, width)
    guide = header or next(iter(commented), [])
    kept = [column for column in range(width) if not _is_labels(body, guide, column)] or [0]
    layout = Layout(dialect, body[0].line, width, kept)
    commented = [[names[column] for column in kept] for names in commented]
    names = [header[column] for column in kept] if header else []
    return Table(names, row_values(body, layout, name), remarks, tuple(commented)), layout


def without_total(rows: list[Row]) -> list[Row]:
    return rows[:-1] if rows and any(_TOTAL.fullmatch(cell) for cell in rows[-1].cells) else rows


def row_values(rows: list[Row], layout: Layout, name: str) -> np.ndarray:
    """(rows, kept columns), float64 or complex128."""
    _check_widths(rows, layout.width, layout.first_line, name)
    for row in rows:
        for column in layout.kept:
            if row.numbers[column] is None:
                cell = row.cells[column][:40]
                raise InputError(f"{name}, line {row.line}: {cell!r} is not a number such as -1, 0.5 or 1+2j")
    values = np.array([[row.numbers[column] for column in layout.kept] for row in rows], np.complex128)
    values = values.reshape(len(rows), len(layout.kept))
    return values if values.imag.any() else values.real.copy()


def _check_widths(rows: list[Row], width: int, first_line: int, name: str) -> None:
    for row in rows:
        if len(row.cells) != width:
            raise InputError(
                f"{name}, line {row.line}: {len(row.cells)} values, but line {first_line} has {width}; "
                "rows must be equally long, and a comment starts with #"
            )


def _commented_headers(remarks: tuple[str, ...], separator: str, width: int) -> list[list[str]]:
    headers: list[list[str]] = []
    for line in remarks[-20:]:
        if found := re.fullmatch(r'"?(?:#+|%+|//)\s*(?:columns?\s*:)?(.{1,2000})', line.lower()):
            ways = (split_cells(found[1], between) for between in (separator, *",;\t "))
            if cells := next((cells for cells in ways if len(cells) == width), None):
                under_names = headers and all(map(_UNIT.fullmatch, cells))
                headers.append(_with_units(headers.pop(), cells) if under_names else cells)
    return headers[::-1]


def _with_units(names: list[str], units: list[str]) -> list[str]:
    return [f"{word.lower()} {unit}".strip() for word, unit in zip_longest(names, units, fillvalue="")]


def _header(above: list[Row], body: list[Row]) -> list[str]:
    """The row above the numbers; a row of units is joined to the names above it."""
    if not above:
        return []
    header = [cell.lower() for cell in above[-1].cells]
    # Names differ from each other, so a row of one word is of units, whatever the word.
    is_units = (
        2 * sum(bool(_UNIT.fullmatch(cell)) for cell in header) > len(header)
        or len(header) > len(set(header)) == 1
    )
    if len(above) > 1 and len(above[-2].cells) == len(body[0].cells) and is_units:
        return _with_units(above[-2].cells, header)
    is_title = any(len(cell.split()) > 2 for cell in header)
    if len(header) == len(body[0].cells) - 1 and not is_title and _counts([row.numbers[0] for row in body]):
        return ["", *header]  # R names every column but that of the row numbers.
    return header


def _counts(numbers: list[complex | None]) -> bool:
    return bool(numbers) and any(numbers == list(range(first, first + len(numbers))) for first in (0, 1))


def _is_data(row: Row, following: list[Row], last: Row) -> bool:
    """A row that is mostly numbers is data, so that a slip in the first row is reported and not skipped."""
    if None not in row.numbers:
        return row.cells != ["I"] or not following
    # Among words, I and I0 are names of columns and not imaginary numbers.
    found = sum(
        n is not None and not cell[0].isalpha() for cell, n in zip(row.cells, row.numbers, strict=True)
    )
    if len(row.cells) == len(last.cells) and all(_NUMBER_LIKE.fullmatch(cell) for cell in row.cells):
        return True
    if not found or (len(row.cells) != len(last.cells) and row.numbers[0] is None):
        return False
    numbered_columns = row.numbers[0] is None and _counts(row.numbers[1:])
    if (
        numbered_columns
        and following
        and (len(row.cells) > 3 or _COUNTER_NAME.fullmatch(row.cells[0].lower()))
    ):
        return False
    return 2 * found >= len(row.cells)


def _is_labels(body: list[Row], header: list[str], column: int) -> bool:
    """Words, or row numbers under a name such as `user`. Only the first column can go without a name."""
    if column and not header:
        return False
    cells = [row.cells[column] for row in body if row.numbers[column] is None]
    if len(cells) == len(body) and not any(
        _NUMBER_LIKE.match(cell) or FAILED_CELL.match(cell) for cell in cells
    ):
        return True
    if not header or not _COUNTER_NAME.fullmatch(header[column]):
        return False
    return header[column] == "id" or _counts([row.numbers[column] for row in body])
