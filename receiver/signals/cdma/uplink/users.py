"""The report's `users`, where each user is a track."""

from collections.abc import Mapping
from typing import Any

_OWN_KEYS = ("frame_start", "carrier_offset_hz", "clock_offset_ppm")
_OF_THE_TRACK = (
    "key",
    "facts",
    "detector",
    "rank_rule",
    "compared",
    "chosen",
    "appearances",
    "start_s",
    "end_s",
)
_NEVER_HEARD = {
    **dict.fromkeys((*_OWN_KEYS, "bits", "bit_errors", "ber", "output_snr_db")),
    **{"locked": False, "present": False, "symbols": 0, "symbols_lost": 0, "slips": 0, "resets": 0},
}


def user_keys(report: Mapping[str, Any]) -> dict[str, Any]:
    """Each wanted user's figures with its own timing, and a warning for those who were never heard."""
    if "users_sought" not in report:
        shared = {key: report.get(key) for key in _OWN_KEYS} | {
            "frame_start": report.get("first_frame_sample", 0)
        }
        return {"users": [user | shared for user in report["users"]]} if "users" in report else {}
    tracks = {track["facts"].get("user"): track for track in report.get("tracks", ())}
    sought, lost = report["users_sought"] or [0], []
    users = [{"user": user, **_NEVER_HEARD, **_entry(tracks.get(user))} for user in sought]
    if absent := [str(user) for user in sought if tracks and user not in tracks]:
        lost.append(f"no frame of user{'s' * (len(absent) > 1)} {', '.join(absent)} was found")
    if again := [str(user["user"]) for user in users if user.get("relocks")]:
        lost.append(
            f"user{'s' * (len(again) > 1)} {', '.join(again)} stopped or faded and came back, "
            "so some symbols may be missing or be noise"
        )
    missing = {"symbols_lost": users[0]["symbols_lost"]}
    if report["users_sought"] is None:
        return {**missing, "warnings": lost}
    compared = {
        name: figures
        | {"users": [{"user": user, **_NEVER_HEARD, **_compared(tracks.get(user), name)} for user in sought]}
        for name, figures in report["compared"].items()
    }
    spells = [
        *report["by_detector"][:-1],
        *(spell | {"users": users} for spell in report["by_detector"][-1:]),
    ]
    return {"users": users, "compared": compared, "by_detector": spells, **missing, "warnings": lost}


def _entry(track: Mapping[str, Any] | None) -> dict[str, Any]:
    if track is None:
        return {}
    entry = {key: value for key, value in track.items() if key not in _OF_THE_TRACK} | track["facts"]
    # A track counts the symbols lost within it, and its facts those between two tracks.
    return entry | {"symbols_lost": entry["symbols_lost"] + entry.pop("symbols_between")}


def _compared(track: Mapping[str, Any] | None, name: str) -> dict[str, Any]:
    return {} if track is None else dict(track["compared"].get(name, {}))
