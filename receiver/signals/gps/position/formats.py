"""Records as RINEX 3.04, NMEA 0183 and a geometry file.

The libraries that handle RINEX only read it, and bring xarray. Those for NMEA would add only the checksum.
"""

from collections.abc import Iterable, Mapping
from datetime import UTC, datetime
from functools import reduce
from operator import xor
from typing import Any

from receiver import __version__
from receiver.signals.gps.position import times
from receiver.signals.gps.position.ephemeris import Ephemeris

_KNOT = 1852 / 3600


def rinex_observations(record: Mapping[str, Any], is_first: bool) -> str:
    when = times.calendar(record["gps_time"])
    lines = [f"> {when:%Y %m %d %H %M}{when.second:11.7f}  0{len(record['satellites']):3d}"]
    for each in sorted(record["satellites"], key=lambda each: each["prn"]):
        strength = min(max(int(each["cn0_dbhz"] / 6), 1), 9)
        # The field is too narrow for a crystal's drift over hours, so the phase wraps, as the format allows.
        cycles = (each["carrier_cycles"] + 1e9 - 1) % 1e10 - 1e9 + 1
        lines.append(
            f"G{each['prn']:02d}{each['pseudorange_m']:14.3f} {strength}"
            f"{cycles:14.3f}{'1' if each['slipped'] else ' '}{strength}"
            f"{each['doppler_hz']:14.3f}  {each['cn0_dbhz']:14.3f}"
        )
    first = "".join(f"{part:6d}" for part in when.timetuple()[:5])
    header = [
        *_opening("OBSERVATION DATA", when),
        ("UNKNOWN", "MARKER NAME"),
        ("", "OBSERVER / AGENCY"),
        (f"{'':20}{'stap-receiver':20}{__version__}", "REC # / TYPE / VERS"),
        ("", "ANT # / TYPE"),
        ("".join(f"{value:14.4f}" for value in record["ecef_m"] or (0, 0, 0)), "APPROX POSITION XYZ"),
        (f"{0:14.4f}" * 3, "ANTENNA: DELTA H/E/N"),
        ("G    4 C1C L1C D1C S1C", "SYS / # / OBS TYPES"),
        ("DBHZ", "SIGNAL STRENGTH UNIT"),
        (f"{1:10.3f}", "INTERVAL"),
        (f"{first}{when.second:13.7f}     GPS", "TIME OF FIRST OBS"),
        ("G L1C", "SYS / PHASE SHIFT"),
    ]
    return _rinex(header if is_first else None, lines)


def rinex_navigation(record: Mapping[str, Any], is_first: bool) -> str:
    prn, toc, *values = (record[name] for name in Ephemeris._fields)
    when, numbers = times.calendar(toc), [f"{value:19.12E}" for value in values]
    lines = [f"G{int(prn):02d} {when:%Y %m %d %H %M %S}{''.join(numbers[:3])}"]
    lines += ["    " + "".join(numbers[start : start + 4]) for start in range(3, len(numbers), 4)]
    header = _opening("N: GNSS NAV DATA", when)
    for name, start in (("GPSA", 0), ("GPSB", 4)) if record["ionosphere"] else ():
        terms = "".join(f"{value:12.4E}" for value in record["ionosphere"][start : start + 4])
        header.append((f"{name} {terms}", "IONOSPHERIC CORR"))
    header.append((f"{times.leap_seconds(toc):6d}", "LEAP SECONDS"))
    return _rinex(header if is_first else None, lines)


def _opening(kind: str, when: datetime) -> list[tuple[str, str]]:
    """Dated by the data, so that a recording always gives the same file."""
    return [
        (f"{3.04:9.2f}{'':11}{kind:20}G: GPS", "RINEX VERSION / TYPE"),
        (f"{'stap-receiver':40}{when:%Y%m%d %H%M%S} GPS", "PGM / RUN BY / DATE"),
    ]


def _rinex(header: list[tuple[str, str]] | None, lines: list[str]) -> str:
    top = [f"{text:60}{label:20}" for text, label in (*header, ("", "END OF HEADER"))] if header else []
    return "".join(f"{line}\n" for line in (*top, *lines))


def nmea(record: Mapping[str, Any], _: bool) -> str:
    """GGA, GSA, GSV and RMC. With no geoid at hand, the altitude is that over the ellipsoid."""
    when = datetime.fromtimestamp(round(times.to_unix(record["gps_time"]), 2), UTC)
    clock = f"{when:%H%M%S}.{when.microsecond // 10_000:02d}"
    place = [*_degrees(record["latitude_deg"], 2, "NS"), *_degrees(record["longitude_deg"], 3, "EW")]
    pdop, hdop, vdop = (f"{record[name]:.1f}" for name in ("pdop", "hdop", "vdop"))
    used = [*(f"{prn:02d}" for prn in record["prns"]), *[""] * 12][:12]
    height = [f"{record['height_m']:.2f}", "M", "0.0", "M"]
    sentences = [
        ["GGA", clock, *place, "1", f"{record['satellites']:02d}", hdop, *height, "", ""],
        ["GSA", "A", "3", *used, pdop, hdop, vdop],
    ]
    seen = [
        f"{each['prn']:02d},{max(each['elevation_deg'], 0):02.0f},{round(each['azimuth_deg']) % 360:03d},"
        f"{min(max(each['cn0_dbhz'], 0), 99):02.0f}"
        for each in record["in_view"]
    ]
    pages = [seen[start : start + 4] for start in range(0, len(seen), 4)]
    sentences += [
        ["GSV", str(len(pages)), str(n), f"{len(seen):02d}", *page] for n, page in enumerate(pages, 1)
    ]
    speed, course = record["speed_m_s"], record["course_deg"]
    motion = ["", ""] if speed is None else [f"{speed / _KNOT:.2f}", f"{round(course, 1) % 360:.1f}"]
    sentences.append(["RMC", clock, "A", *place, *motion, f"{when:%d%m%y}", "", "", "A"])
    bodies = ["GP" + ",".join(fields) for fields in sentences]
    return "".join(f"${body}*{reduce(xor, body.encode()):02X}\r\n" for body in bodies)


def _degrees(angle: float, digits: int, sides: str) -> tuple[str, str]:
    degrees, minutes = divmod(round(abs(angle) * 60e5), 6_000_000)
    return f"{degrees:0{digits}d}{minutes / 1e5:08.5f}", sides[angle < 0]


def geometry(record: Mapping[str, Any], _: bool) -> str:
    """JSON. Its length never changes, so that each calibration can overwrite the last."""

    def row(values: Iterable[float]) -> str:
        return f"[{', '.join(f'{value:11.5f}' for value in values)}]"

    positions = ",\n    ".join(map(row, record["positions"]))
    return (
        f'{{\n  "version": 1,\n  "positions": [\n    {positions}\n  ],\n'
        f'  "phase_deg": {row(record["phase_deg"])},\n  "gain": {row(record["gain"])}\n}}\n'
    )
