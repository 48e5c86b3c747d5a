"""A report or a status as lines of text."""

from typing import Any

from receiver.files.text import printable

_SPELLS_SHOWN = _TRACKS_SHOWN = 8
_MISHAPS = ("samples_lost", "restarts", "messages_refused", "samples_dropped", "estimates_dropped")
_CLIPPED_SHARE = 0.01
_USUALLY_LOCKED = 0.95


def score_line(score: dict[str, Any]) -> str:
    parts = []
    if score["rank"] is not None:
        parts.append(f"rank {score['rank']}" + (f" ({score['rank_rule']})" if score["rank_rule"] else ""))
    if score["ber"] is not None:
        parts.append(f"BER {score['ber']:.3g} ({score['bit_errors']:,} of {score['bits']:,} bits)")
    elif score.get("estimated_ber") is not None:
        parts.append(f"estimated BER {score['estimated_ber']:.2g}")
    if score["output_snr_db"] is not None:
        parts.append(f"output SNR {score['output_snr_db']:.1f} dB")
    if "packets" in score:
        parts.append(f"{score['packets']:,} good packets and {score['packets_bad']:,} bad")
    if (
        (share := score.get("locked_share")) is not None
        and share < _USUALLY_LOCKED
        and not score.get("packets")
    ):
        parts.append("mostly wrong" if share <= 0.5 else f"{1 - share:.0%} out of lock")
    parts += [f"{score[name]} {name}" for name in ("slips", "resets") if score.get(name)]
    return f"{printable(score['detector']):<14} {', '.join(parts)}"


def summary_lines(report: dict[str, Any]) -> list[str]:
    pace = f", {report['realtime_factor']:.2f} x real time" if report["realtime_factor"] else ""
    seed = f"; seed {report['seed']}" if "scenario" in report or report["synthetic_jammer"] else ""
    took = f"{report['seconds']:.1f} s{pace}"
    if _only_looks(report):
        lines = [f"played for {took}; --link none detects nothing{seed}"]
    else:
        lines = [f"{report['symbols']:,} symbols in {took}; {report['symbols_lost']:,} lost{seed}"]
    lines += [
        f"{name}: {stage['summary']}" for name, stage in report["stages"].items() if stage.get("summary")
    ]
    if report["symbols"]:
        lines += _score_lines(report)
    lines += report["remarks"]
    if jammer := report["synthetic_jammer"]:
        lines.append(f"with a synthetic jammer {jammer['power_db']:g} dB over the input")
    if counts := _counts({**report, "swaps": len(report["swaps"])}, (*_MISHAPS, "swaps")):
        lines.append(counts)
    return [printable(line) for line in lines]


def progress_line(status: dict[str, Any]) -> str:
    """A running stream in one line."""
    played = "" if status["progress"] is None else f" ({status['progress']:.0%})"
    parts = [f"playing{played}" if _only_looks(status) else f"{status['symbols']:>12,} symbols{played}"]
    parts[0] += f"  {score_line(status) if status['symbols'] else _search(status)}"
    if status["symbols"] and not status["locked"] and not status["in_bursts"]:
        parts.append("not locked")
    if counts := _counts(status, ("symbols_lost", *_MISHAPS)):
        parts.append(counts)
    if status["slow_block"] and not _compiling(status):
        parts.append(f"the slow block is {status['slow_block']}")
    return "; ".join(parts)


def starting_line(status: dict[str, Any], seconds: float) -> str:
    blocks = status["blocks"]
    compiling = _compiling(status)
    if (done := sum(block.get("compiled", 0) for block in blocks.values())) > 1:
        where = f", now for {compiling}" if compiling else ""
        return f"Compiling: {done} functions done in {seconds:.0f} s{where}"
    if compiling:
        return f"Compiling: {seconds:.0f} s"
    # A pipe or a radio is open only once its first samples have come.
    is_opening = "source" in status and blocks["source"]["state"] == "starting"
    return f"Starting: {seconds:.0f} s" + ", waiting for the source" * is_opening


def _compiling(status: dict[str, Any]) -> str:
    return " and ".join(name for name, block in status["blocks"].items() if block["state"] == "compiling")


def _only_looks(report: dict[str, Any]) -> bool:
    return report.get("signal") == "none"


def _search(status: dict[str, Any]) -> str:
    """What there is to say before the first symbol."""
    if compiling := _compiling(status):
        return f"compiling for {compiling}, once only"
    if not status["signal_seconds"]:
        return "waiting for samples"
    so_far = f"{status['signal_seconds']:.1f} s of samples"
    words = [so_far if _only_looks(status) else f"listening: no signal yet in {so_far}"]
    levels = status["levels"] or {"level_db": []}
    if heard := [level for level in levels["level_db"] if level is not None]:
        words.append(f"level {max(heard):.1f} dB")
    if silent := len(levels["level_db"]) - len(heard):
        words.append(f"{silent} silent antenna{'s' * (silent > 1)}")
    if heard and (clipped := max(levels["clipped"])) > _CLIPPED_SHARE:
        words.append(f"{clipped:.0%} clipped")
    return ", ".join(words)


def _counts(report: dict[str, Any], keys: tuple[str, ...]) -> str:
    return ", ".join(f"{key.replace('_', ' ')}: {report[key]:,}" for key in keys if report.get(key))


def _score_lines(report: dict[str, Any]) -> list[str]:
    """After a swap the totals belong to no one detector, so each has a line of its own."""
    lines = [score_line(report)]
    if report["swaps"]:
        spells = report["by_detector"][-_SPELLS_SHOWN:]
        lines = [f"{score_line(spell)}, over {spell['symbols']:,} symbols" for spell in spells]
        lines.append(score_line({**report, "detector": "whole run", "rank": None}))
    lines += [
        score_line({**user, "detector": f"  user {user['user']}", "rank": None}) + _timing(user)
        for user in report.get("users", ())
    ]
    lines += (
        [] if "users" in report or "carrier_offset_hz" in report else _track_lines(report.get("tracks", []))
    )
    return lines + [score_line(score) for score in report["compared"].values()]


def _timing(user: dict[str, Any]) -> str:
    """Of a user who has a track of its own."""
    if "present" not in user:
        return ""
    if user["carrier_offset_hz"] is None:
        return "not heard"
    return f", carrier {user['carrier_offset_hz']:+.1f} Hz, clock {user['clock_offset_ppm']:+.1f} ppm"


def _track_lines(tracks: list[dict[str, Any]]) -> list[str]:
    """A few are listed, and many only counted: their signal says more of them."""
    if len(tracks) > _TRACKS_SHOWN:
        present, chosen = sum(each["present"] for each in tracks), [each for each in tracks if each["chosen"]]
        return [f"  that is track {each['key']}, of {len(tracks)} with {present} present" for each in chosen]
    return [
        score_line({**each, "detector": f"  track {each['key']}"})
        + f", over {each['symbols']:,} symbols"
        + " (chosen)" * each["chosen"]
        for each in tracks
    ]


def status_lines(status: dict[str, Any]) -> list[str]:
    lock = "locked" if status["locked"] else "not locked"
    if _only_looks(status) or (status["state"] == "running" and not status["symbols"]):
        lock = _search(status)
    elif status["in_bursts"]:
        lock = f"listening for bursts, {status['signal_seconds']:.1f} s of samples so far"
    lines = [f"{status['state']}, {lock}", *summary_lines(status)]
    for name, block in status["blocks"].items():
        restarts = f", {block['restarts']} restarts ({block['last_failure']})" if block["restarts"] else ""
        lines.append(
            printable(
                f"  {name:<9} pid {block['pid']!s:<8} {block['state']}, load {block['load']:4.0%}{restarts}"
            )
        )
    if status["slow_block"] and not _compiling(status):
        pace = status["recent_realtime_factor"]
        lines.append(f"not keeping up: {pace:.2f} x real time; the slow block is {status['slow_block']}")
    return lines
