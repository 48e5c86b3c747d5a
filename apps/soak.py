"""`stap-rx soak`: a long unpaced run, checked for lost symbols, growing memory and a drifting BER."""

import argparse
import json
import math
import statistics
import sys
from collections.abc import Sequence
from itertools import pairwise
from typing import Any, NamedTuple

import psutil
from rich.console import Console
from rich.progress import Progress

from apps.bench.machine import describe_machine
from apps.bench.outputs import writable_path
from apps.bench.running import block_pids, megabytes
from apps.command import FAILED, command, make_parser
from apps.live.flags import build_config, build_parser
from apps.scenario_flags import add_scenario_flags, chosen_values
from blocks.config import RunConfig
from blocks.supervisor import Supervisor
from blocks.topology import TOPOLOGY
from receiver.emulator.scenario import Scenario
from receiver.errors import InputError

FORMAT_VERSION = 1
_USUAL_SYMBOLS = 100_000_000
_USUAL_CELL = {"gain": 16, "antennas": 3, "users": 8}
_PROCESSES = (*TOPOLOGY.blocks, "supervisor")
_SLICES, _SLICES_A_TENTH = 100, 10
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


@command
def main(argv: list[str] | None = None) -> int:
    parser = make_parser(
        "soak",
        "Run the five processes unpaced (100 million symbols at N = 16, J = 3, K = 8 unless told).\n"
        "Exit with status 1 if a symbol was lost, memory grew or the BER drifted.",
        "stap-rx soak --json soak.json\nstap-rx soak --symbols 1e7 --detector mswf",
    )
    add_scenario_flags(parser)
    parser.add_argument("--detector", default="jio-rls", metavar="NAME", help="default: jio-rls")
    parser.add_argument("--json", type=writable_path, metavar="FILE", help="the results, as JSON")
    parser.set_defaults(symbols=_USUAL_SYMBOLS)
    arguments = parser.parse_args(argv)
    config = _configure(arguments)
    machine = describe_machine()
    slices, report = soak(config)
    faults, cautions = judge(slices, report, arguments.symbols, burst_symbols(config.scenario))
    print(
        f"{report['symbols']:,} symbols in {report['seconds']:.0f} s on {machine['cpu']}, seed {config.seed}"
    )
    print("\n".join([*cautions, *(f"FAILED: {fault}" for fault in faults)] + ["Passed."] * (not faults)))
    if arguments.json:
        results = {
            "format_version": FORMAT_VERSION,
            "faults": faults,
            "cautions": cautions,
            "machine": machine,
            "tenths": [tenth._asdict() for tenth in tenths(slices)],
            "slices": [part._asdict() for part in slices],
            "report": report,
        }
        arguments.json.write_text(json.dumps(results, indent=2) + "\n", encoding="utf-8")
    return FAILED if faults else 0


def soak(config: RunConfig) -> tuple[list[Slice], dict[str, Any]]:
    """Run to the end, printing each tenth as it completes. Returns the slices and the run's report."""
    total, slices = config.symbols or _USUAL_SYMBOLS, list[Slice]()
    memory = dict.fromkeys(_PROCESSES, 0.0)
    bits = errors = 0
    progress = Progress(
        console=Console(stderr=True),
        transient=True,
        disable=not sys.stderr.isatty(),
        redirect_stdout=sys.stdout.isatty(),
        refresh_per_second=2,
    )
    with Supervisor(config) as supervisor, progress:
        task, run = progress.add_task("soaking", total=total), supervisor.run
        while run.phase != "ended":
            supervisor.poll()
            counts = run.of("monitor").get("report", {"symbols": 0})
            progress.update(task, completed=counts["symbols"])
            while counts["symbols"] * _SLICES >= (len(slices) + 1) * total:
                memory = _memory(supervisor) or memory
                new_bits, new_errors = (counts["bits"] or 0) - bits, (counts["bit_errors"] or 0) - errors
                bits, errors = bits + new_bits, errors + new_errors
                slices.append(Slice(counts["symbols"], new_bits, new_errors, memory))
                if len(slices) % _SLICES_A_TENTH == 0:
                    _print_tenth(tenths(slices))
    if isinstance(run.error, InputError):
        raise run.error
    return slices, supervisor.report()


def tenths(slices: Sequence[Slice]) -> list[Slice]:
    """The whole tenths so far, each with its median memory."""
    ends = range(_SLICES_A_TENTH, len(slices) + 1, _SLICES_A_TENTH)
    groups = [slices[end - _SLICES_A_TENTH : end] for end in ends]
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
    if len(slices) < _SLICES:
        return faults, cautions
    if symbols < _SLICES * burst:
        enough = f"{math.ceil(_SLICES * burst):,}"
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
        credible = after > before or end - start > _SLICES_A_TENTH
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


def _configure(arguments: argparse.Namespace) -> RunConfig:
    """The run that `live` would make of the same flags."""
    chosen = chosen_values(arguments)
    usual = [f"{key}={value}" for key, value in _USUAL_CELL.items() if key not in chosen]
    live = build_parser().parse_args(["--headless", "--unpaced"])
    return build_config(argparse.Namespace(**{**vars(live), **vars(arguments), "set": usual + arguments.set}))


def _memory(supervisor: Supervisor) -> dict[str, float] | None:
    """None where a block is gone: at the end of the run, or in a restart."""
    if supervisor.run.phase == "ended":
        return None
    try:
        return megabytes({**block_pids(supervisor), "supervisor": psutil.Process().pid})
    except psutil.NoSuchProcess:
        return None


def _print_tenth(so_far: list[Slice]) -> None:
    if len(so_far) == 1:
        print(f"tenth {'symbols':>12} {'BER':>9}", *(f"{name:>10}" for name in _PROCESSES), " (MB)")
    tenth = so_far[-1]
    ber = f"{tenth.bit_errors / tenth.bits:.3e}" if tenth.bits else "-"
    memory = (f"{tenth.memory[name]:10.1f}" if tenth.memory[name] else f"{'-':>10}" for name in _PROCESSES)
    print(f"{len(so_far):5} {tenth.end:12,} {ber:>9}", *memory, flush=True)


if __name__ == "__main__":
    sys.exit(main())
