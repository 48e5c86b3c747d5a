"""Puts a run's report together from what its parts say."""

from collections.abc import Mapping
from typing import Any

from receiver import __version__
from receiver.chain.config import RunConfig
from receiver.chain.sources import source_names
from receiver.chain.verdicts import lock_warnings, rank_warnings
from receiver.plugins import label
from receiver.signals.base import Signal
from receiver.stream import in_source_samples

REPORT_VERSION = 1
_EMPTY: dict[str, Any] = {
    **dict.fromkeys(("rank", "rank_rule", "bits", "bit_errors", "ber", "output_snr_db")),
    **dict.fromkeys(("estimated_ber", "locked_share")),
    **dict.fromkeys(("symbols", "symbols_lost", "slips", "resets"), 0),
    **{"locked": False, "rank_capped": False, "swaps": [], "by_detector": [], "compared": {}},
}


def make_report(
    config: RunConfig, signal: Signal, parts: Mapping[str, Mapping[str, Any]], seconds: float
) -> dict[str, Any]:
    """`parts` holds each block's telemetry by name, as far as it has any. `seconds` is the time taken."""
    source, front_end, monitor = (parts.get(name, {}) for name in ("source", "frontend", "monitor"))
    counts = {**_EMPTY, "detector": label(config.detector.name), **monitor.get("report", {})}
    outputs = monitor.get("outputs", {})
    counts |= outputs.get("counts", {})
    status = front_end.get("status", {})
    stages = {name: parts.get(name, {}).get("report", {}) for name in config.stage_names}
    signal_seconds = counts["symbols"] / monitor.get("symbol_rate", 1.0)
    if monitor.get("in_bursts") or "tracks" in counts or not counts["symbols"]:
        signal_seconds = front_end.get("seconds", 0.0)
    report = {
        "format_version": REPORT_VERSION,
        "version": __version__,
        "signal": label(config.signal_name),
        **source.get("status", {}),
        **counts,
        **status,
        "symbols_lost": counts["symbols_lost"],
        "locked": counts["locked"] and (monitor.get("is_judged") or status.get("locked", False)),
        "samples_lost": status.get("samples_lost", 0),
        "stages": stages,
        "seconds": round(seconds, 4),
        "realtime_factor": signal_seconds / seconds if seconds else None,
        "seed": config.seed,
        "rank_delay": config.rank_delay,
        "settings": parts.get("detector", {}).get("settings", {}),
        **({"scenario": source.get("settings")} if config.emulated else {"source": source_names(config)}),
        "synthetic_jammer": source.get("synthetic_jammer"),
        "warnings": [
            *source.get("warnings", ()),
            *stage_warnings(stages),
            *status.get("warnings", ()),
            *outputs.get("warnings", ()),
            *rank_warnings(counts),
        ],
        "error": None,
    }
    own = signal.report_keys(report)
    judged = lock_warnings(counts | own) if monitor.get("is_judged") else []
    report |= {**own, "warnings": [*report["warnings"], *judged, *own.get("warnings", ())]}
    figures = {name: report[name] for name in (*counts, *status, *own)}
    report |= in_source_samples(figures, signal.sample_keys, front_end.get("source_step", 1.0))
    return {**report, "remarks": signal.summary(report)}


def stage_warnings(reports: Mapping[str, Mapping[str, Any]]) -> list[str]:
    return [f"{name}: {text}" for name, report in reports.items() for text in report.get("warnings", ())]
