"""`stap-rx soak`: a long unpaced run, checked for lost symbols, growing memory and a drifting BER."""

import argparse
import json
import sys
from collections.abc import Callable
from pathlib import Path
from typing import Any

import psutil
from rich.console import Console
from rich.progress import Progress

from apps.bench.machine import describe_machine
from apps.bench.running import block_pids, megabytes
from apps.command import FAILED, INTERRUPTED, command, make_parser
from apps.live.flags import build_config, build_parser
from apps.live.stopping import StopSignals
from apps.signal_flags import add_scenario_flags
from apps.soak.verdict import SLICES, SLICES_A_TENTH, Slice, burst_symbols, judge, tenths
from blocks.control.supervisor import Supervisor
from blocks.topology import TOPOLOGY
from receiver.chain.config import RunConfig
from receiver.errors import InputError
from receiver.files.protection import Output, check_outputs

FORMAT_VERSION = 1
_USUAL_SYMBOLS = 100_000_000
_USUAL_CELL = {"gain": 16, "antennas": 3, "users": 8}
_PROCESSES = (*TOPOLOGY.blocks, "supervisor")


@command
def main(argv: list[str] | None = None) -> int:
    parser = make_parser(
        "soak",
        "Run all the processes unpaced (100 million symbols at N = 16, J = 3, K = 8 unless told).\n"
        "Exit with status 1 if a symbol was lost, memory grew or the BER drifted.",
        "stap-rx soak --json soak.json\nstap-rx soak --symbols 1e7 --detector mswf",
    )
    add_scenario_flags(parser)
    parser.add_argument("--detector", default="jio-rls", metavar="NAME", help="default: jio-rls")
    parser.add_argument("--json", type=Path, metavar="FILE", help="the results, as JSON")
    parser.set_defaults(symbols=_USUAL_SYMBOLS)
    arguments = parser.parse_args(argv)
    config = _configure(arguments)
    if arguments.json:
        inputs = [arguments.scenario, *(name.rpartition(":")[0] for name in config.plugins)]
        check_outputs([Output("--json", arguments.json)], filter(None, inputs))
    machine = describe_machine()
    # Stopped early, it still writes its results, lest an earlier pass be taken for them.
    with StopSignals(in_process=False) as stop_signals:
        slices, report = soak(config, lambda: stop_signals.received)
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
    return INTERRUPTED if stop_signals.received else FAILED if faults else 0


def soak(
    config: RunConfig, is_stopped: Callable[[], bool] = lambda: False
) -> tuple[list[Slice], dict[str, Any]]:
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
            supervisor.stop_requested = is_stopped()
            supervisor.poll()
            counts = run.of("monitor").get("report", {"symbols": 0})
            progress.update(task, completed=counts["symbols"])
            while counts["symbols"] * SLICES >= (len(slices) + 1) * total:
                memory = _memory(supervisor) or memory
                new_bits, new_errors = (counts["bits"] or 0) - bits, (counts["bit_errors"] or 0) - errors
                bits, errors = bits + new_bits, errors + new_errors
                slices.append(Slice(counts["symbols"], new_bits, new_errors, memory))
                if len(slices) % SLICES_A_TENTH == 0:
                    _print_tenth(tenths(slices))
    if isinstance(run.error, InputError):
        raise run.error
    return slices, supervisor.report()


def _configure(arguments: argparse.Namespace) -> RunConfig:
    """The run that `live` would make of the same flags."""
    live = build_parser().parse_args(["--headless", "--unpaced"])
    flags = {**vars(live), **vars(arguments)}
    asked = build_config(argparse.Namespace(**flags))
    if asked.link is not None:
        raise InputError("soak counts bit errors on the CDMA emulator; leave out --link and its presets")
    usual = [
        f"{key}={value}" for key, value in _USUAL_CELL.items() if key not in asked.scenario.model_fields_set
    ]
    return build_config(argparse.Namespace(**{**flags, "set": usual + arguments.set}))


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
