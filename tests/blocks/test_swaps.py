import numpy as np
import pytest

from receiver.detectors.core.registry import BUILT_IN
from receiver.errors import InputError
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.trial import bit_errors, simulate
from tests.blocks.harness import Bench
from tests.blocks.plugins import plugin

STEADY = {"antennas": 2, "users": 8, "ebn0_db": 0, "fading": "none"}


def errors_after_swaps(folder, name, scenario, seed, swaps=6):
    """Bit errors in the 500 symbols after each swap, and of a settled `name` on the same symbols."""
    bench = Bench(folder, scenario, "rls", seed=seed)
    starts = []
    for turn in range(swaps):
        bench.run(2200)
        starts.append(bench.call_while_paused("detector", "swap", detector=name, settings={})["symbol"])
        bench.run(1600)
        bench.call_while_paused("detector", "swap", detector=("rake", "rls")[turn % 2], settings={})
    bench.call("source", "stop")
    bench.finish()
    run = simulate(Scenario.parse(scenario), seed, len(bench.estimates))
    after = np.concatenate([np.arange(start, start + 500) for start in starts])
    swapped = count_bit_errors(decide_labels(bench.estimates, "qpsk"), run.sent)
    return swapped[after].sum(), bit_errors(run, name)[after].sum()


@pytest.mark.parametrize("name", BUILT_IN)
def test_a_new_detector_takes_over_warm(tmp_path, name):
    swapped, settled = errors_after_swaps(tmp_path, name, {**STEADY, "ebn0_db": -2}, seed=5)
    assert swapped <= 1.5 * settled and settled > 30


@pytest.mark.parametrize("name", ["jio-rls", "mswf", "jio-paths", "multiuser"])
def test_it_is_warm_even_if_training_never_comes_again(tmp_path, name):
    swapped, settled = errors_after_swaps(tmp_path, name, {**STEADY, "frame_symbols": 10**6}, seed=6)
    assert swapped <= 1.5 * settled and settled > 30


@pytest.mark.parametrize(
    ("name", "settings", "reason"),
    [
        ("mswff", {}, "did you mean 'mswf'"),
        ("mswf", {"rank": "0"}, "rank = '0'"),
        ("mswf", {"colour": 1}, "unknown mswf setting 'colour'"),
        ("rls", {"link": 1}, "not settings"),
        ("CrashesAtOnce", {}, "ZeroDivisionError"),
        ("CrashesLater", {}, "worn out"),
        (plugin("Matched"), {}, "never loaded on a command"),
    ],
)
def test_a_refused_swap_leaves_the_stream_untouched(tmp_path, name, settings, reason):
    options = {"symbols": 9000, "plugins": (plugin("CrashesAtOnce"), plugin("CrashesLater"))}
    bench, undisturbed = Bench(tmp_path, **options), Bench(tmp_path, **options)
    bench.run(4000)
    with pytest.raises(InputError, match=reason):
        bench.call_while_paused("detector", "swap", detector=name, settings=settings)
    assert bench.finish() == undisturbed.finish()
    assert np.array_equal(bench.estimates, undisturbed.estimates)


def test_the_stream_flows_while_a_detector_loads(tmp_path):
    bench = Bench(tmp_path, plugins=(plugin("SlowToLoad"),))
    before = bench.run(1000)["symbols"]
    assert bench.call("detector", "swap", detector="SlowToLoad", settings={})["symbol"] > before + 5000


def test_a_swap_brings_the_detectors_own_rule_unless_one_is_named(tmp_path):
    bench = Bench(tmp_path, settings={"rank_rule": "prediction"})
    assert bench.run(1000)["rank_rule"] == "prediction"
    for settings, rule in (({}, "sufficient"), ({"rank_rule": "extended"}, "extended"), ({"rank": 2}, None)):
        bench.call_while_paused("detector", "swap", detector="mswf", settings=settings)
        assert bench.run(3000)["rank_rule"] == rule
        assert [entry["rule"] for entry in bench.of("rank")["costs"].values()] == [rule or "extended"]


def test_settings_change_in_place_or_through_a_warmed_twin(tmp_path):
    bench = Bench(tmp_path, {"ebn0_db": 10})
    bench.run(3000)
    bench.call("detector", "set", changes={"rank": "5", "forgetting": "0.997"})
    bench.call_while_paused("detector", "set", changes={"loading": 3})
    report, settings = bench.run(3000), bench.of("detector")["settings"]
    assert (settings["rank"], settings["forgetting"], settings["loading"]) == (5, 0.997, 3)
    assert report["rank"] == 5 and report["swaps"] == [] and report["ber"] < 0.01


def test_compared_detectors_come_and_go_without_touching_the_others(tmp_path):
    bench = Bench(tmp_path, compare=("rls", "nlms"))
    before = bench.run(3000)["symbols"]
    with pytest.raises(InputError, match="unknown detector"):
        bench.call_while_paused("detector", "compare", detectors=["mswf", "nothing"])
    assert list(bench.run(1000)["compared"]) == ["rls", "nlms"]
    bench.call_while_paused("detector", "compare", detectors=["rls", "mswf"])
    report = bench.run(3000)
    assert list(report["compared"]) == ["rls", "mswf"]
    assert report["compared"]["rls"]["symbols"] == report["symbols"]
    assert 0 < report["compared"]["mswf"]["symbols"] <= report["symbols"] - before


def test_a_paused_block_that_has_just_restarted_refuses_a_swap_instead_of_waiting(tmp_path):
    bench = Bench(tmp_path, {"antennas": 1})
    bench.run(500)
    bench.call("source", "run", running=False, token=1)
    while 1 not in bench.of("monitor")["tokens"]:
        bench.graph.turn()
    block = bench.graph._drivers["detector"].block
    block.resume(block.snapshot())
    with pytest.raises(InputError, match="resume first"):
        bench.call("detector", "swap", detector="rls", settings={})
    bench.call("source", "run", running=True, token=2)
    while 2 not in bench.of("monitor")["tokens"]:
        bench.graph.turn()
    assert bench.call("detector", "swap", detector="rls", settings={})["detector"] == "rls"
