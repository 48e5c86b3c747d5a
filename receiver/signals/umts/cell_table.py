"""The cells of a report: as its `cells` key, as the summary's table and as the dashboard's."""

from collections.abc import Mapping
from typing import Any

from receiver.signals.base import Listing

_COLUMNS = ("Code", "Ec/Io, dB", "SNR, dB", "Network", "Blocks")
# Three whole frames hold a block, whichever way they pair.
_FRAMES_FOR_A_BLOCK = 3
# No real cell's broadcast is so much weaker than its pilot that it fails at this SNR.
_AMPLE_SNR_DB = 12
_TOO_WEAK, _TOO_SHORT = "too weak", "heard too briefly"
_UNREADABLE = "no plain broadcast: it may use transmit diversity"


def report_keys(report: Mapping[str, Any]) -> dict[str, Any]:
    return {"cells": sorted(map(_cell, report.get("tracks", ())), key=lambda cell: -cell["ec_io_db"])}


def counts(report: Mapping[str, Any]) -> str:
    cells = report["cells"]
    read, blocks = sum(cell["blocks"] > 0 for cell in cells), sum(cell["blocks"] for cell in cells)
    return f"{len(cells)} cell{'s' * (len(cells) != 1)}, {read} read, {blocks:,} block{'s' * (blocks != 1)}"


def summary(report: Mapping[str, Any]) -> list[str]:
    if not report.get("cells"):
        return []
    lines = [counts(report) + ("" if report["cancel"] else ", with no cancellation")]
    for name, other in (report.get("compared") or {}).items():
        lines[0] += f"; {name} {other.get('packets', 0):,}"
    lines.append(
        f"carrier {report['carrier_offset_hz'] / 1e3:+,.2f} kHz from the tuning, "
        f"clock {report['clock_offset_ppm']:+.1f} ppm{', I and Q swapped' * report['swapped_iq']}"
    )
    if limit := report["cell_limit"]:
        lines.append(f"at most {limit} cells were followed at once, so there may be more")
    for hz in report["other_bands_hz"]:
        lines.append(
            f"another band of this width lies at {hz / 1e6:+.1f} MHz: try --set carrier_hz={hz / 1e6:.2f}e6"
        )
    rows = [_COLUMNS, *map(_row, report["cells"])]
    return lines + [f"{row[0]:>4} {row[1]:>10} {row[2]:>8} {row[3]:>8}  {row[4]}" for row in rows]


def listing(report: Mapping[str, Any]) -> Listing:
    """The cells that are heard now, as they are now."""
    tracks = [track for track in report.get("tracks", ()) if track["present"]] or report.get("tracks", [])
    tracks = sorted(tracks, key=lambda track: -track["facts"]["ec_io_db"])
    rows = [_row(_cell({**track, "pilot_snr_db": track["recent_snr_db"]})) for track in tracks]
    marked = [row for row, track in enumerate(tracks) if track["chosen"]]
    choices = [{"cell": track["facts"]["code"]} for track in tracks]
    return Listing("Cells", _COLUMNS, rows, marked, "plotted", choices)


def _cell(track: Mapping[str, Any]) -> dict[str, Any]:
    facts, blocks = track["facts"], track["packets"]
    snr_db = facts["equalised_snr_db"] if track["pilot_snr_db"] is None else track["pilot_snr_db"]
    is_brief = track["symbols"] and track["frames"] < _FRAMES_FOR_A_BLOCK
    cause = _TOO_SHORT if is_brief else _UNREADABLE if snr_db > _AMPLE_SNR_DB else _TOO_WEAK
    return {
        **{name: facts[name] for name in ("code", "frame_start", "ec_io_db")},
        "pilot_snr_db": snr_db,
        "blocks": blocks,
        **{name: track[name] for name in ("mcc", "mnc", "ber", "present")},
        "not_read": None if blocks else cause,
    }


def _row(cell: Mapping[str, Any]) -> list[str]:
    return [
        str(cell["code"]),
        f"{cell['ec_io_db']:.1f}",
        f"{cell['pilot_snr_db']:.1f}",
        f"{cell['mcc']}-{cell['mnc']}" if cell["mcc"] else "",
        f"{cell['blocks']:,}" if cell["blocks"] else f"not read: {cell['not_read']}",
    ]
