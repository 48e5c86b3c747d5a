"""A study's results in a few lines of text."""

from collections import Counter, defaultdict
from typing import Any

from receiver.files.text import printable

_MOST_COLUMNS = 8


def summarise(results: dict[str, Any]) -> list[str]:
    heading = printable(f"{results['study']}: {results['settings']['title']}".removesuffix(": "))
    return [heading, *_values(results), *_verdicts(results), *_gains(results)]


def _values(results: dict[str, Any]) -> list[str]:
    """The measure by detector and point, if that makes a small table."""
    table: dict[str, dict[str, str]] = defaultdict(dict)
    for row in results["points"]:
        place = [str(row[axis]) for axis in results["axes"]]
        if len(results["settings"]["symbols"]) > 2 or not place:
            place.append(f"{row['first_symbol']}-{row['stop_symbol']}")
        value = f"<{row['high']:.2g}" if row.get("upper_bound") else f"{row['value']:.3g}"
        table[row["detector"]][printable(" ".join(place))] = value
    columns = list(dict.fromkeys(place for values in table.values() for place in values))
    if len(columns) > _MOST_COLUMNS:
        return []
    corner = f"{results['settings']['measure']} by {', '.join(results['axes']) or 'symbols'}"
    rows = [[label, *(values.get(place, "") for place in columns)] for label, values in table.items()]
    return aligned([[corner, *columns], *rows])


def _verdicts(results: dict[str, Any]) -> list[str]:
    counts: dict[tuple[str, str], Counter] = defaultdict(Counter)
    for row in results["comparisons"]:
        counts[row["reference"], row["detector"]].update(
            {row["verdict"]: 1, "collapsed runs": row.get("collapsed_runs", 0)}
        )
    verdicts = ["better", "tied", "worse", *["collapsed runs"] * (results["settings"]["measure"] == "ber")]
    rows = [
        [" against ".join(pair), *(str(count[name]) for name in verdicts)] for pair, count in counts.items()
    ]
    return aligned([["points and windows, at 95 %", *verdicts], *rows]) if rows else []


def _gains(results: dict[str, Any]) -> list[str]:
    """The range of each gain over the study's other axes, where both curves cross the target."""
    found: dict[str, list[float]] = defaultdict(list)
    for row in results["gains"]:
        if row["gain"] is not None:
            name = f"{row['reference']} against {row['detector']}: {row['kind']} at BER {row['target_ber']:g}"
            found[name].append(row["gain"])
    return aligned(
        [
            [name, f"{min(gains):+.1f}" + (f" to {max(gains):+.1f}" if len(gains) > 1 else "")]
            for name, gains in found.items()
        ]
    )


def aligned(rows: list[list[str]]) -> list[str]:
    widths = [max(map(len, column)) for column in zip(*rows, strict=True)]
    return [
        "  ".join(["", first.ljust(widths[0]), *map(str.rjust, rest, widths[1:])]) for first, *rest in rows
    ]
