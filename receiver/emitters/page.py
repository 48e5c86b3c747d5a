"""One HTML page of a scan, which needs no other file, no script and no network."""

import base64
import math
import struct
import zlib
from collections.abc import Mapping
from html import escape
from typing import Any

import numpy as np

from receiver.emitters.overview import Overview
from receiver.emitters.wording import COLUMNS, cells, hertz

# Okabe and Ito's colours, which stay apart for the colour-blind.
_COLOURS = ("#e69f00", "#56b4e9", "#009e73", "#d55e00", "#cc79a7", "#0072b2", "#b8a800")
_LEFT, _TOP, _WIDTH, _HEIGHT = 84, 12, 800, 340
_STYLE = """
body { font: 15px/1.45 system-ui, sans-serif; color: #1c2330 }
body { max-width: 920px; margin: 2em auto; padding: 0 1em }
h1 { font-size: 1.4em; overflow-wrap: anywhere } h2 { font-size: 1.1em; margin-top: 1.6em }
table { border-collapse: collapse; width: 100% } th, td { text-align: left; padding: .3em .7em }
tr { border-bottom: 1px solid #d8dde6 } td:first-child { font-weight: bold; border-left: 8px solid }
svg { width: 100%; font-size: 13px } .warning { color: #a3281b } .note { color: #5b6575 }
"""


def page(title: str, report: Mapping[str, Any], overview: Overview) -> str:
    """`report` is that of `stap-rx scan`."""
    emitters, info = report["emitters"], overview.info
    seconds = max(overview.end / info.sample_rate, 1e-9)
    tuning = f", tuned to {hertz(info.centre_hz)}" if info.centre_hz else ""
    antennas = f"{info.channels} antenna{'s' * (info.channels > 1)}"
    parts = [
        '<!doctype html><html lang="en"><meta charset="utf-8"><meta name="viewport" '
        'content="width=device-width">',
        f"<title>Emitters in {escape(title)}</title><style>{_STYLE}</style><h1>Emitters in "
        f"{escape(title)}</h1>",
        f'<p class="note">{seconds:.4g} s on {antennas}, at {info.sample_rate:,.0f} samples a '
        f"second{tuning}.</p>",
        *(f'<p class="warning">Warning: {escape(text)}.</p>' for text in report["warnings"]),
        _table(emitters) if emitters else "<p>Found no emitters.</p>",
        "<h2>Waterfall</h2>",
        _waterfall(emitters, overview, seconds),
        "<h2>Bearings</h2>",
        _bearings(emitters, seconds),
    ]
    return "\n".join(parts) + "\n</html>\n"


def _colour(emitter: Mapping[str, Any]) -> str:
    return _COLOURS[(emitter["id"] - 1) % len(_COLOURS)]


def _table(emitters: list[dict[str, Any]]) -> str:
    rows = ["<tr>" + "".join(f"<th>{name}</th>" for name in COLUMNS) + "</tr>"]
    for emitter in emitters:
        number, *others = map(escape, cells(emitter))
        first = f'<td style="border-left-color: {_colour(emitter)}">{number}</td>'
        rows.append(f"<tr>{first}" + "".join(f"<td>{cell}</td>" for cell in others) + "</tr>")
    return "<table>" + "\n".join(rows) + "</table>"


def _waterfall(emitters: list[dict[str, Any]], overview: Overview, seconds: float) -> str:
    picture, rate = overview.picture_db(), overview.info.sample_rate
    low, high = 0 if overview.info.real else -rate / 2, rate / 2
    heard = picture[np.isfinite(picture)]
    least, most = np.percentile(heard, [2, 99.9]).tolist() if len(heard) else (0, 0)
    most = max(most, least + 20)
    grey = np.nan_to_num(255 * np.clip((picture - least) / (most - least), 0, 1)).astype(np.uint8)
    width = _WIDTH * len(picture) * overview.row_samples / rate / seconds
    marks = [
        f'<svg x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" height="{_HEIGHT}"><image width="{width:.1f}" '
        f'height="{_HEIGHT}" preserveAspectRatio="none" '
        f'href="data:image/png;base64,{_png(grey.T[::-1])}"/></svg>'
    ]
    for emitter in emitters:
        top = max(_y(emitter["centre_hz"] + emitter["bandwidth_hz"] / 2, low, high) - 4, _TOP)
        bottom = min(_y(emitter["centre_hz"] - emitter["bandwidth_hz"] / 2, low, high) + 4, _TOP + _HEIGHT)
        marks += [
            f'<rect x="{_x(start, seconds):.1f}" y="{top:.1f}" '
            f'width="{(end - start) / seconds * _WIDTH:.1f}" '
            f'height="{bottom - top:.1f}" fill="none" stroke="{_colour(emitter)}" stroke-width="2"/>'
            for start, end in emitter["spans_s"]
        ]
        marks.append(_badge(emitter, _x(emitter["start_s"], seconds) + 10, max(top, _TOP + 9)))
    ticks = {_y(hz, low, high): hertz(hz, "+") for hz in _ticks(low, high)}
    scale = (
        f'<p class="note">From black to white is {most - least:.0f} dB. Frequencies count from '
        "the tuning.</p>"
    )
    return _plot(marks, ticks, seconds, "Power by time and frequency") + scale


def _bearings(emitters: list[dict[str, Any]], seconds: float) -> str:
    located = [emitter for emitter in emitters if emitter["bearings"]]
    if not located:
        need = "an emitter, the radio frequency, and a geometry that gives each antenna's phase"
        return f'<p class="note">There are none. A bearing needs {need}.</p>'
    names = {0: "north", 90: "east", 180: "south", 270: "west", 360: "north"}
    ticks = {_y(angle, 0, 360): f"{name} {angle}\u00b0" for angle, name in names.items()}
    marks = [f'<path d="M{_LEFT} {y:.1f}h{_WIDTH}" stroke="#d8dde6"/>' for y in ticks]
    for emitter in located:
        times, angles = zip(*emitter["bearings"], strict=True)
        points = list(
            zip((emitter["start_s"], *times, emitter["end_s"]), (angles[0], *angles, angles[-1]), strict=True)
        )
        # The line is broken where it passes north.
        steps = [
            ("L" if index and abs(angle - points[index - 1][1]) < 180 else "M")
            + f"{_x(time, seconds):.1f} {_y(angle, 0, 360):.1f}"
            for index, (time, angle) in enumerate(points)
        ]
        marks.append(f'<path d="{"".join(steps)}" fill="none" stroke="{_colour(emitter)}" stroke-width="3"/>')
        marks.append(_badge(emitter, _x(emitter["start_s"], seconds) + 10, _y(angles[0], 0, 360)))
    return _plot(marks, ticks, seconds, "Azimuth by time")


def _plot(marks: list[str], ticks: dict[float, str], seconds: float, label: str) -> str:
    bottom = _TOP + _HEIGHT
    axes = [
        f'<rect x="{_LEFT}" y="{_TOP}" width="{_WIDTH}" height="{_HEIGHT}" fill="none" stroke="#5b6575"/>'
    ]
    axes += [
        f'<text x="{_LEFT - 6}" y="{y + 4:.1f}" text-anchor="end">{text}</text>' for y, text in ticks.items()
    ]
    axes += [
        f'<text x="{_x(time, seconds):.1f}" y="{bottom + 18}" text-anchor="middle">{time:.6g} s</text>'
        for time in _ticks(0, seconds)
    ]
    size = f"0 0 {_LEFT + _WIDTH + 24} {bottom + 26}"
    return f'<svg viewBox="{size}" role="img" aria-label="{label}">' + "\n".join(axes + marks) + "</svg>"


def _badge(emitter: Mapping[str, Any], x: float, y: float) -> str:
    return (
        f'<circle cx="{x:.1f}" cy="{y:.1f}" r="10" fill="{_colour(emitter)}"/>'
        f'<text x="{x:.1f}" y="{y + 4.5:.1f}" text-anchor="middle" font-weight="bold">{emitter["id"]}</text>'
    )


def _x(time: float, seconds: float) -> float:
    return _LEFT + _WIDTH * time / seconds


def _y(value: float, low: float, high: float) -> float:
    return _TOP + _HEIGHT * (high - value) / (high - low)


def _ticks(low: float, high: float) -> list[float]:
    decade = 10 ** math.floor(math.log10((high - low) / 8))
    step = next(decade * factor for factor in (1, 2, 5, 10) if (high - low) / (decade * factor) <= 8)
    return [step * count for count in range(math.ceil(low / step), math.floor(high / step + 1e-9) + 1)]


def _png(grey: np.ndarray) -> str:
    """Of (rows, columns) bytes, in base 64."""
    head = struct.pack(">IIBBBBB", grey.shape[1], len(grey), 8, 0, 0, 0, 0)
    parts = b"IHDR" + head, b"IDAT" + zlib.compress(np.pad(grey, ((0, 0), (1, 0))).tobytes()), b"IEND"
    chunks = (struct.pack(">I", len(part) - 4) + part + struct.pack(">I", zlib.crc32(part)) for part in parts)
    return base64.b64encode(b"\x89PNG\r\n\x1a\n" + b"".join(chunks)).decode()
