import json

import numpy as np
import pytest

from apps.soak.cli import main
from apps.soak.verdict import Slice, ber_drift, burst_symbols, judge, memory_growth
from receiver.signals.cdma.emulator.scenario import Scenario
from tests.processes import BLOCKS, run_app

BITS = 1_000_000
CLEAN = {"error": None, "symbols": 10**8, "symbols_lost": 0, "restarts": 0}


def bursty(seed, trend=1.0, bursts=30, spread=1.0, size=300):
    """Errors come in bursts of log-normal size, far from what independent bits would give."""
    random = np.random.default_rng(seed)
    counts = random.poisson(bursts * np.broadcast_to(trend, 100))
    return series([int(size * random.lognormal(0, spread, count).sum()) for count in counts])


def series(errors, memory=None):
    memory = np.full(100, 150.0) if memory is None else memory
    return [
        Slice((i + 1) * 10**6, BITS, int(min(errors[i], BITS // 2)), {"detector": memory[i]})
        for i in range(100)
    ]


@pytest.mark.parametrize(("bursts", "spread"), [(30, 1.0), (3, 1.5), (0.2, 1.0)])
def test_a_steady_ber_passes_however_bursty(bursts, spread):
    assert not any(ber_drift(bursty(seed, bursts=bursts, spread=spread)) for seed in range(60))


@pytest.mark.parametrize(
    "trend",
    [
        np.linspace(1, 2, 100),
        np.linspace(2, 1, 100),
        np.repeat([1, 3], [90, 10]),
        np.repeat([1, 3, 1], [50, 10, 40]),
        np.repeat([1, 30], [97, 3]),
    ],
    ids=["rise", "fall", "last tenth", "middle tenth", "collapse"],
)
def test_a_drift_fails(trend):
    assert sum(ber_drift(bursty(seed, trend)) is not None for seed in range(20)) >= 18


@pytest.mark.parametrize(
    "errors",
    [
        [0] * 100,
        [90_000] + [1000] * 99,
        [1000] * 99 + [90_000],
        [0] * 90 + [1] * 10,
        np.linspace(1e4, 1.1e4, 100),
    ],
    ids=["none", "convergence", "one burst", "too few", "too small"],
)
def test_what_is_no_drift(errors):
    assert ber_drift(series(errors)) is None


def test_errors_that_start_from_none_are_a_drift():
    assert "from 0 to 0.5" in ber_drift(series([0] * 70 + [BITS] * 30))


@pytest.mark.parametrize(
    ("by_tenth", "grew"),
    [
        ([150] * 10, False),
        ([120] + [150] * 9, False),
        ([150] * 5 + [155] * 5, False),
        ([150] * 4 + [190] + [150] * 5, False),
        ([150 + 0.7 * tenth for tenth in range(10)], True),
        ([150] * 9 + [170], True),
    ],
    ids=["flat", "warm-up", "one small step", "given back", "slow leak", "late jump"],
)
def test_memory_verdicts(by_tenth, grew):
    assert bool(memory_growth(by_tenth)) == grew


def test_each_fault_is_named():
    def faults(slices, **report):
        return " ".join(judge(slices, CLEAN | report, 10**8, burst_symbols(Scenario()))[0])

    steady = series([1000] * 100)
    assert not faults(steady)
    assert "1 lost" in faults(steady, symbols_lost=1)
    assert "5 of 100,000,000" in faults(steady[:3], symbols=5)
    assert "keeps failing" in faults(steady, error="keeps failing")
    assert "memory of detector grew" in faults(series([1000] * 100, np.linspace(150, 200, 100)))
    assert "drifted" in faults(series(np.linspace(1000, 3000, 100)))


def test_a_short_run_of_the_real_pipeline(tmp_path, run_dir):
    done = run_app(
        "soak", "--symbols", "6e4", "--seed", 1, "--set", "users=4", "--json", tmp_path / "soak.json"
    )
    assert done.returncode == 0, done.stderr
    assert "not judged" in done.stdout
    results = json.loads((tmp_path / "soak.json").read_text())
    report, tenths = results["report"], results["tenths"]
    assert (report["symbols"], report["scenario"]["antennas"], report["scenario"]["users"]) == (60_000, 3, 4)
    assert len(tenths) == 10
    for key in ("bits", "bit_errors"):
        assert sum(tenth[key] for tenth in tenths) == report[key]
    assert set(BLOCKS) < tenths[-1]["memory"].keys()


@pytest.mark.parametrize(
    ("flags", "words"),
    [
        (["--detector", "rsl"], "rls"),
        (["--symbols", "0"], "--symbols"),
        (["--json", "no/where.json"], "folder"),
    ],
)
def test_bad_input(flags, words, capsys):
    assert main(flags) == 2
    assert words in capsys.readouterr().err
