"""Tracks in the block graph."""

import zlib

import numpy as np
import pytest

from receiver import make_detector, receive
from receiver.errors import InputError
from receiver.state import clone, freeze
from tests.blocks.crowd import CROWD, FRAME, link_of, lives_of
from tests.blocks.harness import Bench
from tests.blocks.plugins import plugin


def crowd(folder, detector="rls", settings=None, plugins=(), **options):
    return Bench(folder, None, detector, settings, link=CROWD, plugins=(CROWD, *plugins), **options)


def by_number(report):
    return {int(track["key"]): track for track in report["tracks"]}


def test_the_graph_gives_what_receive_gives_however_it_is_paced(tmp_path):
    expected = receive(link=CROWD, symbols=1500, detector="mswf", compare="nlms", choose=2, transmitters=40)
    own = {"signal_settings": {"choose": 2, "transmitters": 40}, "compare": ["nlms"]}
    for paced in (False, True):
        bench = crowd(tmp_path, "mswf", symbols=1500, rank_delay=0, paced=paced, **own)
        assert bench.finish()["tracks"] == expected.report["tracks"]
        assert np.array_equal(bench.estimates, expected.estimates)


@pytest.mark.parametrize("delay", [50, 1000])
def test_each_tracks_rank_takes_effect_exactly_rank_delay_symbols_later(tmp_path, delay):
    settings = {"rank_rule": "prediction", "min_rank": 1}
    bench = crowd(tmp_path, "mswf", settings, symbols=30 * FRAME + 1, rank_delay=delay)
    tracks = by_number(bench.finish())
    for number in (1, 2, 4):
        vectors, known, _ = lives_of(number, 30)[-1]
        detector = make_detector("mswf", link_of(number), **settings)
        ranks, checksum = [detector.rank] * (delay + 1), 0
        for start in range(0, len(vectors), 50):
            rows = slice(start, start + 50)
            estimates, evidence = detector.process_scheduled(vectors[rows], known[rows], ranks[rows])
            ranks += list(detector.selector.push(evidence))
            checksum = zlib.crc32(estimates.tobytes(), checksum)
        assert tracks[number]["checksum"] == checksum and len(set(ranks)) > 1
    assert len(bench.of("rank")["costs"]) == sum(track["present"] for track in tracks.values())


def test_a_new_detector_is_warm_on_every_track_while_they_come_and_go(tmp_path):
    own = {"signal_settings": {"transmitters": 12}, "rank_delay": 400, "plugins": [plugin("Matched")]}
    bench = crowd(tmp_path, "rake", compare=["rls"], **own)
    bench.run(1000)
    symbol = bench.call("detector", "swap", detector="rls", settings={})["symbol"]
    lanes = bench.graph._drivers["detector"].block.state.bank.lanes
    assert len(lanes) > 8
    for key in lanes.keys() - {""}:
        new, settled = (lane.detector.weights for lane in lanes[key])
        assert lanes[key][0].name == "rls" and np.linalg.norm(new - settled) < 0.15 * np.linalg.norm(settled)
    bench.call("detector", "compare", detectors=["rls", "Matched"])
    while "Matched" not in bench.run(100)["compared"]:
        pass
    report = bench.run(300)
    assert report["swaps"] == [{"symbol": symbol, "detector": "rls"}]
    assert report["by_detector"][0]["symbols"] == symbol > 1000
    for name in ("symbols", "packets"):
        assert sum(spell[name] for spell in report["by_detector"]) == report[name]
    assert all(track["compared"]["Matched"]["symbols"] for track in report["tracks"] if track["present"])


def test_settings_reach_present_and_later_tracks(tmp_path):
    bench = crowd(tmp_path, "mswf")
    bench.run(500)
    with pytest.raises(InputError, match="rank 13 is more than"):
        bench.call("detector", "set", changes={"rank": "13"})
    for changes in ({"rank": "7"}, {"loading": 3}):
        bench.call("detector", "set", changes=changes)
        for track in by_number(bench.run(4500)).values():
            assert (track["rank"], track["rank_rule"]) == (min(7, track["length"]), None)
    lanes = bench.graph._drivers["detector"].block.state.bank
    assert {lane.detector.settings.loading for lane in lanes} == {3}


def test_the_plots_follow_a_live_choice(tmp_path):
    bench = crowd(tmp_path, "mswf", rank_delay=400)
    bench.run(900)
    bench.call("frontend", "set", changes={"choose": 1})
    while not by_number(report := bench.run(100))[1]["chosen"]:
        pass
    monitor = bench.of("monitor")
    assert [(event["event"], event.get("key")) for event in monitor["events"]] == [
        ("set", None),
        ("track", "1"),
    ]
    assert report["ber"] == by_number(report)[1]["ber"] and report["length"] == 8
    assert monitor["keys"][0] in bench.of("rank")["costs"] and len(bench.of("detector")["weights"]) == 8


def test_no_block_grows_as_tracks_come_and_go(tmp_path):
    bench, sizes = crowd(tmp_path, "mswf", rank_delay=400, signal_settings={"transmitters": 3}), []
    for _ in range(2):
        bench.run(20_000)  # Longer than used labels are kept.
        blocks = [bench.graph._drivers[name].block for name in ("frontend", "detector", "rank", "monitor")]
        states = [freeze(block.snapshot()) for block in blocks]
        sizes.append([len(repr(tree)) + sum(array.nbytes for array in arrays) for tree, arrays in states])
    assert all(later < 1.4 * earlier for earlier, later in zip(*sizes, strict=True)), sizes


def test_a_restarted_block_keeps_a_users_detectors_and_refills_its_history(tmp_path):
    calm, bench = (crowd(tmp_path, "Matched", plugins=[plugin("Matched")], rank_delay=400) for _ in range(2))
    bench.run(1000)
    block = bench.graph._drivers["detector"].block
    block.resume(clone(block.snapshot()))
    restarted_at = block.state.next_vector
    symbol = bench.call("detector", "swap", detector="rls", settings={})["symbol"]
    assert symbol > restarted_at + 2048
    for each in (calm, bench):
        each.run(symbol + 300 - each.of("monitor").get("position", 0))
        each.graph.close()
    assert np.array_equal(bench.estimates[:symbol], calm.estimates[:symbol])
