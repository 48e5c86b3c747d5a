"""Which panels a run deserves, and where each stands. Nothing here names a signal."""

from typing import NamedTuple

from apps.dashboard.remote import Remote

VIEWS = {
    "Overview": "The input and the results together",
    "Input": "Waterfalls, the spectrum and the antennas' levels",
    "Detector": "Errors, rank and patterns",
}
_GAP = 5


class Split(NamedTuple):
    """`parts` are panels' names or other splits, each after its share of the room."""

    sideways: bool
    parts: tuple[tuple[int, "Layout"], ...]


Layout = Split | str
Area = tuple[int, int, int, int]


def views_of(remote: Remote) -> dict[str, Layout]:
    """The run's views by name. The first is the one to open on."""
    if remote.setup is None:
        return {"": "waiting"}
    watch, status, link = remote.watch, remote.status, remote.setup.link
    after = bool(watch["stages"]) and "after"
    nulls = remote.nulling and ("stage_sky" if remote.nulling.info.geometry else "stage_beam")
    waterfalls = _row((1, "before"), (1, after))
    views: dict[str, Layout] = {
        "Input": _column(
            (48 if remote.scanning else 62, waterfalls),
            (38, _row((3, "spectrum"), (2, "levels"), (2, nulls))),
            (20, bool(remote.scanning) and "emitters"),
        )
    }
    if not remote.detects:
        return views

    has_sky = remote.setup.info.geometry is not None
    pattern = link.antennas > 1 and ("sky" if has_sky else "beam")
    paths = pattern == "beam" and link.delay_span > 1 and link.gain > 1 and "angle_delay"
    users, listing = "users" in status and "users", bool(watch["listing"]) and "listing"
    last_row = _row((1, not (status["in_bursts"] or users) and "costs"), (1, "constellation"))
    results = _column((42, "errors"), (28, "rank"), (30, last_row))
    if "learning_curve" in status:
        results = _column((66, "learning"), (34, _row((3, "errors"), (2, "constellation"))))
    beside = _column((58 if has_sky else 42, pattern), (28, users or paths), (30, "spectrum"))
    detector = _row((62, results), (38, beside))
    if not (listing or after):
        return {"Detector": detector, **views}

    below = _row((6, listing or users), (6, "errors"), (0 if listing else 3, "constellation"))
    if "position" in status:
        below = _row((6, listing), (6, "sky_plot"), (5, "fixes"), (5, "errors"))
    above = _row((2 if after else 1, waterfalls), (1, nulls or pattern or (not after and "spectrum")))
    return {"Overview": _column((1, above), (1, below)), **views, "Detector": detector}


def places(layout: Layout, area: Area) -> dict[str, Area]:
    """Each panel's left, top, width and height."""
    if isinstance(layout, str):
        return {layout: area}
    left, top, width, height = area
    room, total = (width if layout.sideways else height) + _GAP, sum(share for share, _ in layout.parts)
    found: dict[str, Area] = {}
    before = 0
    for share, part in layout.parts:
        start, end = room * before // total, room * (before + share) // total
        size, before = end - start - _GAP, before + share
        found |= places(
            part, (left + start, top, size, height) if layout.sideways else (left, top + start, width, size)
        )
    return found


def _row(*parts: tuple[int, Layout | bool | None]) -> Split:
    """A part with no share, or that is False or None, is left out."""
    return Split(
        True, tuple((share, part) for share, part in parts if share and isinstance(part, Split | str))
    )


def _column(*parts: tuple[int, Layout | bool | None]) -> Split:
    return _row(*parts)._replace(sideways=False)
