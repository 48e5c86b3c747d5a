"""The `watch` command: all that a dashboard draws."""

from collections import deque
from pathlib import Path
from typing import Any

from blocks.control.run import Run
from receiver.chain.sources import recording_paths


def watch(run: Run, after: int = 0, spectra_after: int | None = None, user: int = 0) -> dict[str, Any]:
    """`after` and `spectra_after` are the `points_seen` and `spectra_seen` of the last reply.

    The points and the constellation are those of the wanted user in place `user`.
    """
    if spectra_after is not None:
        run.want_spectra()
    monitor, source, status = run.of("monitor"), run.of("source"), run.status()
    listing, costs = run.signal.listing(status), run.of("rank").get("costs", {})
    user = user if 0 <= user < len(status.get("users", ())) else 0
    constellation = monitor.get("constellation")
    if constellation is not None and constellation.ndim == 2:
        constellation = constellation[:, user]
    return {
        "status": status,
        "wires": [[wire.name, wire.producer, wire.consumer] for wire in run.topology.wires],
        "headline": run.signal.headline(status, run.setup) if "setup" in run.description else [],
        "listing": listing and listing._asdict(),
        "carrier_hz": run.signal.carrier_hz,
        "detects": run.signal.detects,
        "signal_settings": run.of("frontend").get("settings", {}),
        "playback": source.get("playback"),
        "stages": {
            name: {key: run.of(name).get(key) for key in ("view", "settings")}
            for name in run.config.stage_names
        },
        "user": user,
        "points_seen": run.points_seen,
        "points": [_of_user(point, user) for point in _latest(run.points, run.points_seen - after)],
        "spectra_seen": run.spectra_seen,
        "spectra": [] if spectra_after is None else _latest(run.spectra, run.spectra_seen - spectra_after),
        "events": monitor.get("events", []),
        "constellation": constellation,
        "rank_costs": [costs.get(key) for key in monitor.get("keys", [])],
        "weights": run.of("detector").get("weights"),
        "link": run.of("detector").get("link"),
        "directions": source.get("directions"),
        "source_settings": source.get("settings", {}),
    }


def recording_facts(run: Run) -> dict[str, Any] | None:
    """What another command needs to open the same files; None for any other source."""
    if not (paths := recording_paths(run.config)):
        return None
    given = run.config.source_options.model_dump(exclude_unset=True, exclude={"carrier_hz", "loop"})
    return {"source": [str(Path(path).absolute()) for path in paths], **given}


def _latest(items: deque[Any], count: int) -> list[Any]:
    return [items[index] for index in range(-max(0, min(count, len(items))), 0)]


def _of_user(point: dict[str, Any], user: int) -> dict[str, Any]:
    if "users" not in point["lanes"][0]:
        return point
    return {**point, "lanes": [{**lane, **lane["users"][user], "users": None} for lane in point["lanes"]]}
