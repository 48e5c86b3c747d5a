"""The graph's output against the detectors called directly."""

from contextlib import closing

import numpy as np
import pytest

from blocks.topology import SENT, TOPOLOGY
from receiver import make_detector
from receiver.chain.config import RunConfig
from receiver.chain.feeds import EmulatorFeed
from receiver.errors import InputError
from receiver.recordings.options import SourceOptions
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.signals.cdma.emulator.presets import PRESETS
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.stream import Chunk
from receiver.studies.trial import bit_errors, simulate
from tests.blocks.harness import Bench

SMALL = {"antennas": 2, "users": 6, "ebn0_db": 6}


def test_reports_count_the_errors_of_data_symbols_for_every_detector(tmp_path):
    bench = Bench(tmp_path, SMALL, "rls", compare=("mmse", "nlms"), seed=4, symbols=5000)
    report = bench.finish()
    run = simulate(Scenario.parse(SMALL), 4, 5000)
    is_data = run.known[:, 0] == 0
    assert np.array_equal(bench.estimates, make_detector("rls", run.link).process(run.vectors, run.known))
    assert (report["symbols"], report["symbols_lost"], report["bits"]) == (5000, 0, 2 * is_data.sum())
    for name, score in {"rls": report, **report["compared"]}.items():
        assert score["bit_errors"] == bit_errors(run, name)[is_data].sum() > 0


@pytest.mark.parametrize("delay", [0, 1, 50, 1000])
def test_a_rank_takes_effect_exactly_rank_delay_symbols_later(tmp_path, delay):
    settings = {"rank_rule": "prediction", "min_rank": 1}
    bench = Bench(tmp_path, SMALL, "mswf", settings, seed=2, symbols=1500, rank_delay=delay)
    bench.finish()
    run = simulate(Scenario.parse(SMALL), 2, 1500)
    detector = make_detector("mswf", run.link, **settings)
    ranks, expected = [detector.rank] * (delay + 1), []
    for i in range(1500):
        estimate, evidence = detector.process_scheduled(run.vectors[[i]], run.known[[i]], ranks[i : i + 1])
        ranks += list(detector.selector.push(evidence))
        expected += list(estimate)
    assert len(set(ranks[:1500])) > 1
    assert np.array_equal(bench.estimates, expected)


def test_pacing_and_so_message_size_change_nothing(tmp_path):
    scenario = {**SMALL, "chip_rate": 4e5}
    benches = [
        Bench(tmp_path, scenario, symbols=6000, paced=paced, rank_delay=900) for paced in (True, False)
    ]
    paced, unpaced = (bench.finish() for bench in benches)
    assert paced["latency_ms"]["median"] > 0 and unpaced["latency_ms"] is None
    assert np.array_equal(*(bench.estimates for bench in benches))


def test_errors_are_counted_in_step_when_the_front_end_must_find_the_frame(tmp_path):
    impaired = {"samples_per_chip": 2.5, "pulse": "rrc", "carrier_offset": 0.01, "start_delay": 40000.3}
    report = Bench(tmp_path, {**SMALL, **impaired, "ebn0_db": 12}, seed=1, symbols=6000).finish()
    assert report["symbols"] == 6000 and report["bits"] > 10_000 and report["ber"] < 0.02


def test_a_carrier_misjudged_in_an_opening_fade_is_put_right_at_the_next_training(tmp_path):
    impaired = {"antennas": 2, "samples_per_chip": 2, "pulse": "rrc", "carrier_offset": 0.01}
    bench = Bench(tmp_path, impaired, "rls", seed=4, symbols=4000)
    bench.finish()
    assert bench.of("frontend")["status"]["carrier_offset_hz"] == pytest.approx(40, abs=1.2)


def test_scenario_changes_reach_the_stream_and_the_bound_at_the_reported_symbol(tmp_path):
    bench = Bench(tmp_path, SMALL, "mmse", seed=3, symbols=12_000)
    bench.run(2000)
    start = bench.call("source", "set", changes={"ebn0_db": "60", "users": "1"})["symbol"]
    bench.finish()
    distance = np.abs(np.abs(bench.estimates) - 1)
    assert distance[start : start + 300].max() < 0.01 < np.median(distance[start - 50 : start])


def test_a_change_between_bursts_is_placed_among_the_symbols_received(tmp_path):
    bench = Bench(tmp_path, PRESETS["bursts"].scenario, "rake", seed=1)
    before = bench.run(900)["symbols"]
    on_air = bench.call("source", "set", changes={"ebn0_db": "20"})["symbol"]
    while not (events := bench.of("monitor")["events"]):
        bench.graph.turn()
    assert before <= events[0]["symbol"] <= bench.of("monitor")["position"] < on_air
    bench.graph.close()


def test_a_bound_is_refused_without_the_true_channel(tmp_path):
    with pytest.raises(InputError, match="needs the emulator's true channel"):
        Bench(tmp_path, {"clock_ppm": 5}, "mmse").run(1)


def test_only_the_monitor_is_sent_the_transmitted_symbols():
    assert [wire.consumer for wire in TOPOLOGY.wires if SENT in wire.layouts] == ["monitor"]


@pytest.mark.parametrize("gap", [0, 16 * 700])
def test_gaps_are_lost_symbols_but_the_seam_of_a_loop_is_not(tmp_path, gap):
    feed = EmulatorFeed(RunConfig(Scenario.parse(SMALL)))
    samples = feed.emulation.emit(4000)[0]
    with closing(SigmfWriter(tmp_path / "cell", feed.info)) as writer:
        writer.write(Chunk(0, samples[:32_000]))
        writer.write(Chunk(32_000 + gap, samples[32_000 + gap :]))
    options = {"sources": (str(tmp_path / "cell"),), "source_options": SourceOptions(loop=True)}
    report = Bench(tmp_path, symbols=5000, **options).finish()
    # The window before the gap is cut short too.
    assert (report["symbols"], report["symbols_lost"]) == (5000, gap and 701)
