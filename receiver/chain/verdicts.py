"""The warnings about a run's output: that it is wrong, or that a cap on the rank holds a detector back."""

from collections.abc import Mapping
from typing import Any

# An output is called wrong in part below this share in lock, and wrong throughout above this true BER.
_MOSTLY_IN_LOCK, _GUESSING = 0.8, 0.3


def lock_warnings(report: Mapping[str, Any]) -> list[str]:
    """For the active detector of a run that has ended. A good checksum speaks for itself."""
    if report.get("packets"):
        return []
    users = {f"user {user['user']}'s": user for user in report.get("users", ())} or {"the": report}
    texts = (_lock_warning(whose, figures) for whose, figures in users.items())
    return [text for text in texts if text]


def rank_warnings(report: Mapping[str, Any]) -> list[str]:
    return [
        f"{score['detector']}: max_rank keeps the rank below what this signal needs; raise it, or use rls"
        for score in (report, *report["compared"].values())
        if score.get("rank_capped")
    ]


def _lock_warning(whose: str, figures: Mapping[str, Any]) -> str:
    share, measured = figures.get("locked_share"), figures.get("ber")
    if share is None:
        return ""
    rate = f"an estimated {figures['estimated_ber']:.2g}" if measured is None else f"{measured:.2g}"
    if not figures["locked"] or (measured or 0) > _GUESSING:
        cause = "The signal is too weak or crowded for this detector, or its training is not the link's"
        return f"{whose} output is mostly wrong: its bit error rate is {rate}. {cause}"
    if share < _MOSTLY_IN_LOCK:
        return f"{1 - share:.0%} of {whose} output came while out of lock: its bit error rate is {rate}"
    return ""
