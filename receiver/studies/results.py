"""A finished sweep as plain data: the content of the JSON file, from which tables and figures are made."""

import math
from collections.abc import Iterator
from pathlib import PurePath
from typing import Any

from receiver import __version__
from receiver.detectors.core.registry import detector_class
from receiver.rank.settings import RankSettings
from receiver.studies import operations
from receiver.studies.batch import code_digest
from receiver.studies.gains import Row, gain_rows
from receiver.studies.plan import StudyPlan
from receiver.studies.sweep import PointSweep, Sweep
from receiver.studies.tally import CONFIDENCE, zero_error_bound

FORMAT_VERSION = 1
_VERDICTS = {-1: "better", 0: "tied", 1: "worse"}


def collect_results(sweep: Sweep) -> dict[str, Any]:
    plan, study = sweep.plan, sweep.plan.study
    points = [row for point in sweep.points for row in _point_rows(point)]
    comparisons = [row for point in sweep.points for row in _comparison_rows(point)]
    return {
        "format_version": FORMAT_VERSION,
        "version": __version__,
        "code": code_digest(),
        "study": study.name,
        "seed": study.settings.seed,
        "confidence": CONFIDENCE,
        "settings": study.settings.model_dump(mode="json") | {"x": plan.x},
        "axes": list(study.axes),
        "detectors": [e._asdict() | {"name": PurePath(e.name).name} for e in study.detectors],
        "scenarios": [point.scenario.model_dump() for point in plan.points],
        "points": points,
        "comparisons": comparisons,
        "gains": list(gain_rows(plan, points, comparisons)),
        "searches": [row for point in sweep.points for row in _search_rows(point)],
        "rule_operations": list(_rule_rows(plan)) if study.settings.measure == "time" else [],
    }


def _place(sweep: PointSweep, detector_axes: dict[str, Any]) -> Row:
    """Every axis's value; None for a detector axis that does not apply."""
    return dict.fromkeys(sweep.plan.study.axes) | sweep.plan.points[sweep.number].axes | detector_axes


def _point_rows(sweep: PointSweep) -> Iterator[Row]:
    plan, tally = sweep.plan, sweep.tally
    settings, point = plan.study.settings, plan.points[sweep.number]
    units = plan.units(sweep.number)
    value, low, high = (part / units for part in tally.mean())
    precise = tally.half_width() <= settings.precision
    for i, (contender, (name, chosen)) in enumerate(zip(plan.contenders, sweep.chosen(), strict=True)):
        used = detector_class(name).Settings.parse(chosen).model_dump(mode="json")
        for w, (start, stop) in enumerate(settings.windows):
            row = {"detector": contender.label, **_place(sweep, contender.axes)}
            row |= {"first_symbol": start, "stop_symbol": stop, "measure": settings.measure}
            row |= {"value": float(value[i, w]), "low": float(low[i, w]), "high": float(high[i, w])}
            row |= {"runs": tally.runs, "precise": bool(precise[i, w]), "vector_length": point.vector_length}
            row["mean_rank"] = float(tally.ranks[i, w] / tally.runs)
            if settings.measure == "ber":
                bits, errors = tally.runs * int(units[w]), int(tally.total[i, w])
                row |= {"bits": bits, "bit_errors": errors, "runs_with_errors": int(tally.failed_runs[i, w])}
                row["upper_bound"] = not errors
                row["high"] = min(row["high"], 1.0) if errors else zero_error_bound(bits)
            if settings.measure == "time":
                row |= _operations(name, used, point.vector_length)
            yield row | {"settings": used}


def _operations(name: str, settings: dict[str, Any], length: int) -> Row:
    rank = settings.get("rank", length)
    if name not in operations.DETECTORS or rank == "auto":
        return dict.fromkeys(operations.Operations._fields)
    return operations.DETECTORS[name](length, min(rank, length))._asdict()


def _rule_rows(plan: StudyPlan) -> Iterator[Row]:
    for length in sorted({point.vector_length for point in plan.points}):
        lowest, highest = RankSettings().rank_range(length)
        for rule, count in operations.RULES.items():
            place = {"rule": rule, "vector_length": length, "min_rank": lowest, "max_rank": highest}
            yield place | count(length, lowest, highest)._asdict()


def _comparison_rows(sweep: PointSweep) -> Iterator[Row]:
    plan, ratio, lead = sweep.plan, sweep.tally.ratio(), sweep.tally.lead()
    is_ber = plan.study.settings.measure == "ber"
    for p, pair in enumerate(plan.pairs):
        reference, other = (plan.contenders[number] for number in pair)
        for w, (start, stop) in enumerate(plan.study.settings.windows):
            numbers = [float(part[p, w]) if math.isfinite(part[p, w]) else None for part in ratio]
            yield {
                "reference": reference.label,
                "detector": other.label,
                **_place(sweep, other.axes | reference.axes),
                "first_symbol": start,
                "stop_symbol": stop,
                **dict(zip(("ratio", "low", "high"), numbers, strict=True)),
                "verdict": _VERDICTS[lead[p, w]],
                **({"collapsed_runs": int(sweep.tally.collapses[p, w])} if is_ber else {}),
            }


def _search_rows(sweep: PointSweep) -> Iterator[Row]:
    plan, runs = sweep.plan, sweep.search.runs
    units = runs * int(plan.units(sweep.number).sum())
    searched = {entry.label: entry.search for entry in plan.study.detectors}
    for contender, scores in zip(plan.contenders, sweep.search_scores(), strict=True):
        for number, score in enumerate(scores):
            yield {
                "detector": contender.label,
                **_place(sweep, contender.axes),
                "candidate": {key: contender.candidates[number][key] for key in searched[contender.label]},
                "value": float(score / units),
                "runs": runs,
                "chosen": bool(number == scores.argmin()),
            }
