"""Whether a long run lost symbols, grew in memory or drifted in BER."""

import math
import statistics
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

from receiver.signals.cdma.emulator.scenario import Scenario

SLICES, SLICES_A_TENTH = 100, 10
_FALSE_ALARM = 1e-3
_DRIFT_RATIO, _COLLAPSE_RATIO = 1.2, 3.0
_FEWEST_ERRORS = 100
_JUMP_MB, _CLIMB_MB = 8.0, 4.0


class Slice(NamedTuple):
    """About a hundredth of the run. `end` is the symbols so far, and `memory` each process's MB then."""

    end: int
    bits: int
    bit_errors: int
    memory: dict[str, float]


def tenths(slices: Sequence[Slice]) -> list[Slice]:
    """The whole tenths so far, each with its median memory."""
    ends = range(SLICES_A_TENTH, len(slices) + 1, SLICES_A_TENTH)
    groups = [slices[end - SLICES_A_TENTH : end] for end in ends]
    return [
        Slice(
            group[-1].end,
            sum(part.bits for part in group),
            sum(part.bit_errors for part in group),
            {name: statistics.median(part.memory[name] for part in group) for name in group[0].memory},
        )
        for group in groups
    ]


def judge(
    slices: Sequence[Slice], report: dict[str, Any], symbols: int, burst: float
) -> tuple[list[str], list[str]]:
    """The faults, and cautions about what the run could not show. `burst` is from `burst_symbols`."""
    faults = [report["error"]] if report["error"] else []
    if report["symbols_lost"] or report["symbols"] != symbols:
        faults.append(
            f"{report['symbols']:,} of {symbols:,} symbols arrived, {report['symbols_lost']:,} lost"
        )
    cautions = [f"{report['restarts']} restarts of blocks may hide a leak."] if report["restarts"] else []
    if len(slices) < SLICES:
        return faults, cautions
    if symbols < SLICES * burst:
        enough = f"{math.ceil(SLICES * burst):,}"
        return faults, [
            *cautions,
            f"Memory and drift were not judged: that takes --symbols {enough} or more.",
        ]
    for name in slices[0].memory:
        if growth := memory_growth([tenth.memory[name] for tenth in tenths(slices)]):
            faults.append(f"the memory of {name} grew by {growth:.1f} MB")
    if drift := ber_drift(slices):
        faults.append(drift)
    return faults, cautions


def burst_symbols(scenario: Scenario) -> float:
    """How long errors stay correlated: a fade, or a slip that waits for the next training."""
    fades = scenario.fading != "none" and scenario.doppler > 0
    return max(2 / scenario.doppler if fades else 0, 10 * scenario.frame_symbols)


def memory_growth(by_tenth: Sequence[float]) -> float:
    """MB gained since the opening tenths, in which queues fill; 0 unless it is large, or steady."""
    growth = by_tenth[-1] - max(by_tenth[:2])
    rises = sum(later > earlier for earlier, later in pairwise(by_tenth[1:]))
    return growth if growth > _JUMP_MB or (growth > _CLIMB_MB and rises >= 6) else 0.0


def ber_drift(slices: Sequence[Slice]) -> str | None:
    """Errors come in bursts, so bits are not independent trials. Slices are, and Welch's test takes them.

    The first three tenths are set against each later tenth and against the last three. A drift must be
    both significant and large. The first slice, in which the detector converges, is left out.
    """
    early = _rates(slices[1:30])
    spans = [(70, 100), *((start, start + 10) for start in range(30, 100, 10))]
    for start, end in spans:
        late = _rates(slices[start:end])
        errors = sum(part.bit_errors for part in (*slices[1:30], *slices[start:end]))
        if min(len(early), len(late)) < 3 or errors < _FEWEST_ERRORS:
            continue
        before, after = statistics.mean(early), statistics.mean(late)
        large = max(before, after) > _DRIFT_RATIO * min(before, after)
        # A short span may well be free of rare bursts, so only the long one can show a fall.
        credible = after > before or end - start > SLICES_A_TENTH
        if large and credible and _chance(early, late) < _FALSE_ALARM / len(spans):
            return f"the BER drifted from {before:.3g} to {after:.3g} between {start} and {end} % of the run"
    # A collapse near the end inflates its tenth's variance enough to pass the test above.
    usual, last = _rates(slices[1:90]), slices[-3:]
    counted = usual and all(part.bit_errors >= _FEWEST_ERRORS for part in last)
    if counted and (lowest := min(_rates(last))) > _COLLAPSE_RATIO * max(usual):
        return f"the BER ended above {lowest:.3g}, from {statistics.mean(usual):.3g}"
    return None


def _rates(slices: Sequence[Slice]) -> list[float]:
    return [part.bit_errors / part.bits for part in slices if part.bits]


def _chance(first: list[float], second: list[float]) -> float:
    """Welch's two-sided p-value for unequal means."""
    from scipy.stats import ttest_ind_from_stats

    one, other = ((statistics.mean(part), statistics.stdev(part), len(part)) for part in (first, second))
    return float(ttest_ind_from_stats(*one, *other, equal_var=False).pvalue) if one[1] or other[1] else 0.0
