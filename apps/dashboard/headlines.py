"""The state of the run, in words."""

from pathlib import PurePath
from typing import Any

from apps.dashboard.remote import Notice, Remote


def state(remote: Remote) -> Notice:
    """Whether the stream runs, and how fast."""
    status = remote.status
    if remote.silent:
        ended = status.get("state") in ("stopping", "ended")
        return Notice("The run has ended" + ("" if ended else " or stopped answering"), is_fault=True)
    if not status:
        return Notice("Connecting…")
    if status["error"]:
        return Notice(f"The run has failed: {status['error']}", is_fault=True)
    if status["state"] == "ended":
        return Notice("The stream has ended")
    if status["state"] != "running":
        return Notice(status["state"].capitalize())
    pace = f"{status['recent_realtime_factor']:.2f} × real time"  # noqa: RUF001
    if status["slow_block"]:
        return Notice(f"{pace}: the slow block is {status['slow_block']}", is_fault=True)
    if not status["symbols"]:
        return Notice("Looking for the signal")
    return Notice(f"{pace}, {'locked' if status['locked'] else 'lock lost'}", is_fault=not status["locked"])


def stream(remote: Remote) -> str:
    """What is being received, and the counts so far."""
    status = remote.status
    if not status or remote.setup is None:
        return ""
    link = remote.setup.link
    parts = [_origin(status), _counted(link.antennas, "antenna")]
    if status.get("satellites"):
        parts.append(f"PRN {status['prn']} of {_counted(len(status['satellites']), 'satellite')}")
    elif "satellites" not in status:
        parts.append(f"{link.modulation.upper()}, {_counted(link.gain, 'chip')} a symbol")
    if jammer := status["synthetic_jammer"]:
        parts.append(f"synthetic jammer {jammer['power_db']:+g} dB")
    parts.append(f"{_counted(status['symbols'], 'symbol')}, {status['symbols_lost']:,} lost")
    for key, noun in (
        ("samples_lost", "lost sample"),
        ("samples_dropped", "dropped sample"),
        ("slips", "slip"),
    ):
        if status[key]:
            parts.append(_counted(status[key], noun))
    return "  ·  ".join(parts)


def message(remote: Remote) -> Notice:
    """What most needs saying: why the run failed, how the last command went, or the source's warning."""
    status = remote.status
    if remote.silent:
        return Notice(f"No answer from {remote.endpoint}. The plots show what came last.", is_fault=True)
    if status.get("error") and not remote.notice.is_fault:
        return Notice(status["error"], is_fault=True)
    warnings = status.get("warnings", [])
    if warnings and not remote.notice.is_fault:
        return Notice(f"{remote.notice.text}  Warning: {warnings[-1]}".strip(), is_fault=True)
    return remote.notice


def _origin(status: dict[str, Any]) -> str:
    if "source" not in status:
        return f"Emulator, seed {status['seed']}"
    first, *others = status["source"]
    name = first if "://" in first else PurePath(first).name
    return f"{name} and {len(others)} more" if others else name


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
