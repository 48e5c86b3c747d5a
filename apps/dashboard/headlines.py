"""The state of the run, in words."""

from pathlib import PurePath

from apps.dashboard.remote import Notice, Remote
from receiver.recordings.pipe import is_pipe

_ONCE = "Each kernel is compiled once, which may take a minute. Later starts are quick."


def state(remote: Remote) -> Notice:
    """Whether the stream runs, and how fast."""
    status = remote.status
    if _is_busy_starting(remote):
        return Notice("Starting")
    if remote.silent:
        ended = status.get("state") in ("stopping", "ended")
        return Notice("The run has ended" + ("" if ended else " or stopped answering"), is_fault=True)
    if not status:
        return Notice("Connecting…")
    if remote.is_opening:
        return Notice("Opening…")
    if status["error"]:
        return Notice("The run has failed", is_fault=True)
    if status["state"] == "ended":
        return Notice("The stream has ended")
    if status["state"] != "running":
        return Notice(status["state"].capitalize())
    if compiling := _compiling(remote):
        return Notice(f"Compiling, once only: {compiling}")
    pace = f"{status['recent_realtime_factor']:.2f} × real time"  # noqa: RUF001
    if status["slow_block"]:
        return Notice(f"{pace}: the slow block is {status['slow_block']}", is_fault=True)
    if not remote.detects or remote.status["in_bursts"]:
        return Notice(pace)
    if not status["symbols"]:
        return Notice("Looking for the signal")
    locked = remote.users[remote.user]["locked"] if remote.user else status["locked"]
    return Notice(f"{pace}, {'locked' if locked else 'no lock'}", is_fault=not locked)


def waiting(remote: Remote) -> list[str]:
    """Paragraphs on why there is nothing to show yet."""
    status = remote.status
    if status.get("error"):
        return ["The run could not start", status["error"], "The Source menu opens something else."]
    if compiling := _compiling(remote):
        done = sum(block.get("compiled", 0) for block in status["blocks"].values())
        return [f"Compiling kernels for this processor: {compiling}", f"{done} so far", _ONCE]
    return [state(remote).text, _ONCE] if _is_busy_starting(remote) else [state(remote).text]


def _compiling(remote: Remote) -> str:
    blocks = remote.status.get("blocks", {})
    return ", ".join(name for name, block in blocks.items() if block["state"] == "compiling")


def _is_busy_starting(remote: Remote) -> bool:
    """A run in one process answers nothing while it compiles."""
    is_starting = remote.status.get("state", "starting") == "starting" or remote.is_opening
    return remote.silent and is_starting and remote.is_listed


def stream(remote: Remote) -> str:
    """What is being received, and the counts so far."""
    status = remote.status
    if not status or remote.setup is None:
        return ""
    origin = source_name(status["source"]) if "source" in status else f"Emulator, seed {status['seed']}"
    parts = [origin, _counted(remote.infos["source"].channels, "antenna"), *remote.watch["headline"]]
    if jammer := status["synthetic_jammer"]:
        parts.append(f"synthetic jammer {jammer['power_db']:+g} dB")
    if remote.detects:
        parts.append(f"{_counted(status['symbols'], 'symbol')}, {status['symbols_lost']:,} lost")
    for key, noun in (
        ("samples_lost", "lost sample"),
        ("samples_dropped", "dropped sample"),
        ("slips", "slip"),
    ):
        if status.get(key):
            parts.append(_counted(status[key], noun))
    return "  ·  ".join(parts)


def message(remote: Remote) -> Notice:
    """What most needs saying: why the run failed, how the last command went, or the source's warning."""
    status = remote.status
    if remote.silent and not _is_busy_starting(remote):
        return Notice(f"No answer from {remote.endpoint}. The plots show what came last.", is_fault=True)
    if status.get("error") and not remote.notice.is_fault:
        return Notice(status["error"], is_fault=True)
    warnings = status.get("warnings", [])
    if warnings and not remote.notice.is_fault:
        parts = filter(None, (remote.notice.text, f"Warning: {warnings[-1]}"))
        return Notice("  ·  ".join(parts), is_fault=True)
    if not remote.detects and remote.setup and not remote.notice.text:
        if any(map(is_pipe, status.get("source", ()))):
            return Notice("A pipe cannot be opened again. To receive something in it, start with --link.")
        return Notice("To receive something in this source, choose its signal at the top left.")
    return remote.notice


def source_name(paths: list[str]) -> str:
    first, *others = paths
    if first == "-":
        return "Standard input"
    name = first if "://" in first else PurePath(first).name
    return f"{name} and {len(others)} more" if others else name


def _counted(count: int, noun: str) -> str:
    return f"{count:,} {noun}{'s' * (count != 1)}"
