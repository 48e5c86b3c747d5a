"""The first lines of a text file of samples: settings, a header, and how its numbers are written."""

import re
from typing import NamedTuple

import numpy as np

from receiver.files.cells import Dialect, split_rows
from receiver.files.tables import Layout, Table, find_layout
from receiver.recordings.formats.sidecars import facts_in_text
from receiver.recordings.options import MissingFact, SourceOptions
from receiver.recordings.sample_types import parse_format

_LINES_FOR_LAYOUT = 400
_SETTING = re.compile(r"""["']?[A-Za-z][^,;\t=:]*[,;\t=:][ "']*[-+]?[\d.]""")
_DECIMAL = re.compile(r"([-+]?(?:0|[1-9]\d*))(?:,(\d+))?([eE][-+]?\d+)?")
# Over so many rows, a column that is never negative is not the Q of an I that is.
_ROWS_TO_TELL = 16


class Opening(NamedTuple):
    """`table` holds the first rows, and `preamble` is the text above them."""

    table: Table
    layout: Layout
    preamble: str
    warnings: list[str]


def read_opening(text: str, name: str, options: SourceOptions) -> Opening:
    lines = text.split("\n", _LINES_FOR_LAYOUT)[:_LINES_FOR_LAYOUT]
    # An instrument lists its settings first, and `XDelta,1e-6` would pass for a labelled row.
    numeric = next((at for at, line in enumerate(lines) if re.match(r"""[\s"'(\[]*[-+]?\.?\d""", line)), 0)
    settings = [at for at in range(numeric) if _SETTING.match(lines[at])]
    if settings == [numeric - 1] and not facts_in_text(lines[numeric - 1], name, rate_given=True).sample_rate:
        settings = []  # It may be the first sample, with a slip in it.
    kept = ["" if at in settings else line for at, line in enumerate(lines)]
    above = kept[numeric - 1] if numeric else ""
    names_two = "," in above and not above.startswith(("#", "%"))
    dialect = (
        Dialect(";", True, 0)
        if not names_two and _has_decimal_commas(kept[numeric:], name, options)
        else None
    )
    table, layout = find_layout("\n".join(kept), name, dialect)
    warnings = []
    if (
        not table.header
        and (is_sure := _numbers_columns(kept[layout.first_line - 1 :], table, layout.dialect)) is not None
    ):
        if not is_sure:
            warnings.append(
                f"line {layout.first_line} of {name} is taken for a header that numbers the columns"
            )
        kept[layout.first_line - 1] = ""
        table, layout = find_layout("\n".join(kept), name, dialect)
    return Opening(table, layout, "\n".join(lines[: layout.first_line - 1]), warnings)


def _has_decimal_commas(lines: list[str], name: str, options: SourceOptions) -> bool:
    """Whether `0,7903` is one number, and not two whole ones."""
    matches = [_DECIMAL.fullmatch(line.strip()) for line in lines if line.strip() and line[0] not in "#%"]
    rows = [row for row in matches if row and row[2]]
    # The last line may be cut short.
    if not rows or not all(matches[:-1]) or options.channels == 2:
        return False
    is_long = len(rows) >= _ROWS_TO_TELL
    if any(
        (len(row[2]) > 1 and row[2][0] == "0") or row[3] or (is_long and row[1][0] == "-") for row in rows
    ):
        # A test pattern may have one Q throughout, and a count may stand before a level.
        return len({row[2] for row in rows}) > 1 or len(rows) == 1
    wholes, fractions = ([len(row[part].lstrip("+-")) for row in rows] for part in (1, 2))
    counts = (np.diff([float(row[1]) for row in rows]) == 1).all() and len(rows) > 2
    if counts or np.median(fractions) < max(wholes) + 2:
        return False
    if not options.format:
        raise MissingFact(
            f"{name} has rows such as {rows[0][0][:40]}; give --format rf32 if that is one number with a "
            "decimal comma, or --format cf32 if it is I and Q",
            ("format",),
        )
    return parse_format(options.format).real


def _numbers_columns(lines: list[str], table: Table, dialect: Dialect) -> bool | None:
    """None unless the first row is pandas' header, 0, 1, and so on. True if it cannot be a sample.

    pandas writes every float with a point. Among whole numbers, the row must be too unlikely by chance.
    """
    rows = split_rows("\n".join(lines[:_ROWS_TO_TELL]), "", dialect)[0]
    first, others = rows[0].cells if rows else [], table.values[1:]
    if first != [str(column) for column in range(table.values.shape[1])] or len(others) < 2:
        return None
    if not any(re.fullmatch(r"[-+]?\d+", cell) for row in rows[1:] for cell in row.cells):
        return True
    is_count = (others[:, 0] == np.arange(1, len(others) + 1)).all()
    return False if len(first) > 1 and not is_count and np.prod(1 + others.std(axis=0)) > 100 else None
