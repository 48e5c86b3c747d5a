"""The five processes together: rate, latency and memory."""

from collections.abc import Iterator
from contextlib import ExitStack
from functools import partial

from apps.bench.figures import RATE, Figure, Target
from apps.bench.running import megabytes, started
from apps.bench.timing import Effort, cpu_rate, interleave
from apps.bench.workloads import CELL, SEED, detecting
from receiver.chain.config import Choice, RunConfig
from receiver.signals.cdma.emulator.scenario import Scenario

UNPACED = RunConfig(CELL, SEED, paced=False)
# The default scenario, with the comparisons that a window adds.
DEMO = RunConfig(seed=SEED, compare=(Choice("jio-paths", {}), Choice("mmse", {})))
# The `memory` section of version 1.0.0, summed, on Linux x86-64.
_FIRST_RELEASE_MB = 975


def pipeline(effort: Effort) -> Iterator[Figure]:
    """Five processes, unpaced, at N = 16, J = 3 and K = 8, with jio-rls, automatic rank and the emulator."""
    job = detecting(UNPACED.detector.name, CELL, UNPACED.vectors_per_message)
    next(job)()
    measures = {"detector": partial(cpu_rate, job, effort.window_seconds / 4)}
    with ExitStack() as stack:
        running = {}
        for name, config in (("pipeline", UNPACED), ("unguarded", UNPACED._replace(recovery=False))):
            running[name] = stack.enter_context(started(config))
            running[name].hold()
            measures[name] = partial(running[name].take_turn, effort.window_seconds)
        rates = interleave(measures, effort.windows)
        running["pipeline"].release()
        running["pipeline"].run_for(effort.window_seconds + 0.2)
        blocks = running["pipeline"].supervisor.run.status()["blocks"]
    alone = Figure("detector", "its detector alone", RATE, rates["detector"])
    unguarded = Figure("unguarded", "pipeline without journals and checkpoints", RATE, rates["unguarded"])
    loads = "busy: " + ", ".join(f"{name} {block['load']:.0%}" for name, block in blocks.items())
    yield alone
    yield Figure("pipeline", "pipeline", RATE, rates["pipeline"], Target(0.6, 0.85), loads).against(alone)
    factors = [rate / CELL.symbol_rate for rate in rates["pipeline"]]
    yield Figure("realtime", "pipeline at 3.84 Mchip/s", "x real time", factors, Target(aim=1))
    yield unguarded.against(alone)
    yield Figure("guards", "pipeline with them", RATE, rates["pipeline"], Target(must=0.9)).against(unguarded)


def latency(effort: Effort) -> Iterator[Figure]:
    """Paced and headless: from a vector's last chip to its decision in the monitor, window by window."""
    for key, label, scenario in (("default", "default scenario", Scenario()), ("3g", "3.84 Mchip/s", CELL)):
        factors, delays = [], []
        with started(RunConfig(scenario, SEED)) as running:
            running.run_for(effort.window_seconds)
            for _ in range(effort.windows):
                running.command("monitor", "reset")
                factors.append(running.rate(effort.window_seconds) / scenario.symbol_rate)
                delays.append(running.supervisor.report()["latency_ms"])
        # A paced stream cannot run ahead, and the windows' edges are uncertain by a percent or two.
        yield Figure(f"{key}-pace", f"{label}, paced", "x real time", factors, Target(aim=0.98))
        for name, words in (("median", "median"), ("p99", "99th percentile")):
            values = [delay[name] for delay in delays]
            yield Figure(f"{key}-{name}", f"{label}, {words}", "ms", values, Target(aim=20, at_most=True))


def memory(effort: Effort) -> Iterator[Figure]:
    """Resident memory of each block in the default demo: jio-rls, with jio-paths and mmse beside it."""
    readings = []
    with started(DEMO):
        pass  # A block that has had to compile keeps the compiler's memory.
    with started(DEMO) as running:
        for _ in range(effort.windows):
            running.run_for(effort.window_seconds / 3)
            readings.append(megabytes(running.pids()))
    for name in readings[0]:
        yield Figure(name, name, "MB", [each[name] for each in readings], Target(must=300, at_most=True))
    totals = [sum(each.values()) for each in readings]
    note = f"version 1.0.0 took {_FIRST_RELEASE_MB} MB; a library that blocks share counts in each"
    yield Figure("graph", "all five", "MB", totals, Target(aim=_FIRST_RELEASE_MB / 2, at_most=True), note)
