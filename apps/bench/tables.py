"""The figures as text, for the terminal and for Markdown."""

import statistics
from collections.abc import Sequence
from typing import Any

from rich import box
from rich.console import Console
from rich.table import Table
from rich.text import Text

from apps.bench.figures import Figure, Section

_HEADINGS = ("Measure", "Median", "Spread", "Ratio", "Must", "Aim")
_BUSY_PERCENT = 20


def number(value: float) -> str:
    """Three significant digits, with no exponent."""
    rounded = float(f"{value:.3g}")
    return f"{rounded:,.0f}" if rounded >= 100 else f"{rounded:#.3g}"


def cells(figure: Figure) -> tuple[str, ...]:
    ratio = ""
    if figure.ratios:
        spread = f" ({_spread(figure.ratios)})" if len(figure.ratios) > 1 else ""
        ratio = f"{number(statistics.median(figure.ratios))} x {figure.yardstick}{spread}"
    median = f"{number(statistics.median(figure.samples))} {figure.unit}" if figure.samples else "absent"
    target = figure.target
    words = {True: "met", False: "missed", None: "not judged"}
    limits = (
        "" if limit is None else f"{'<= ' if target.at_most else ''}{limit:g} {words[met]}"
        for limit, met in zip((target.must, target.aim), figure.verdicts, strict=True)
    )
    return figure.label, median, _spread(figure.samples), ratio, *limits


def heading(machine: dict[str, Any]) -> list[str]:
    versions = ", ".join(f"{name} {version}" for name, version in machine["versions"].items())
    lines = [
        f"{machine['cpu']}, {machine['cores']} cores, {machine['system']}. BLAS on one thread.",
        f"{versions}.",
        "Medians of interleaved repeats; spread is their range. Targets apply to the ratio, if there is one.",
    ]
    if machine["busy_percent"] > _BUSY_PERCENT:
        lines.append(f"The processor was already {machine['busy_percent']:.0f} % busy: expect low figures.")
    return lines


def tally(sections: list[Section]) -> list[str]:
    """How many targets were met, and which were not."""
    lines = []
    for column, kind in enumerate(("Musts", "Aims")):
        verdicts = {f"{s.name}/{f.key}": f.verdicts[column] for s in sections for f in s.figures}
        missed = [name for name, met in verdicts.items() if met is False]
        if judged := sum(met is not None for met in verdicts.values()):
            names = f" Missed: {', '.join(missed)}." if missed else ""
            lines.append(f"{kind} met: {judged - len(missed)} of {judged}.{names}")
    return lines


def print_section(console: Console, section: Section) -> None:
    console.print(Text.assemble("\n", (section.name, "bold"), f": {section.method}"))
    headings, *rows = _grid(section)
    table = Table(*headings, box=box.SIMPLE_HEAD, show_edge=False, pad_edge=False, padding=(0, 1, 0, 0))
    for row in rows:
        texts = [Text(cell, "red" if cell.endswith(" missed") else "") for cell in row]
        table.add_row(*texts)
    if rows:
        console.print(table)
    for note in _notes(section):
        console.print(Text(note, "dim"))


def markdown(command: str, machine: dict[str, Any], sections: list[Section]) -> str:
    lines = [f"Measured by `{command}`.", *heading(machine)]
    for section in sections:
        lines += ["", f"### {section.name}", "", section.method]
        headings, *rows = _grid(section)
        if rows:
            lines += ["", *(f"| {' | '.join(row)} |" for row in (headings, ["---"] * len(headings), *rows))]
        if notes := _notes(section):
            lines += ["", *(f"- {note}" for note in notes)]
    return "\n".join([*lines, "", *tally(sections), ""])


def _grid(section: Section) -> list[Sequence[str]]:
    """Headings, then a row for each figure, without the columns that nothing fills."""
    columns = zip(_HEADINGS, *map(cells, section.figures), strict=True)
    return list(zip(*(column for column in columns if any(column[1:])), strict=True)) or [_HEADINGS]


def _notes(section: Section) -> list[str]:
    notes = [f"{figure.label}: {figure.note}" for figure in section.figures if figure.note]
    return [*notes, f"Failed: {section.error}"] if section.error else notes


def _spread(samples: Sequence[float]) -> str:
    """The lowest and highest repeat, relative to the median."""
    if len(samples) < 2 or not (median := statistics.median(samples)):
        return ""
    return f"-{100 * (1 - min(samples) / median):.0f}/+{100 * (max(samples) / median - 1):.0f} %"
