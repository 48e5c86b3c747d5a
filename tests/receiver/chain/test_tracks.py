"""Tracks in `receive`, against the detectors called directly and against theory."""

import math
import zlib

import numpy as np
import pytest

from receiver import InputError, Link, Signal, make_detector, receive
from receiver.chain.accounts import ENDED_KEPT
from receiver.chain.truth import Truth
from receiver.errors import NoSignal, RunError
from receiver.signals.emulation import Labels
from receiver.signals.front_end import FrontEnd, Setup, Vectors
from receiver.signals.meter import Estimates, Meter, Packet
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackFrontEnd, TrackRun, TrackStart
from receiver.state import freeze
from receiver.stream import StreamInfo
from tests.blocks.crowd import CROWD, FRAME, STRANGER, is_on, link_of, lives_of
from tests.conftest import ROOT

BEACON = f"{ROOT}/docs/examples/beacon.py:Beacon"


def test_each_track_has_its_own_detectors_labels_and_totals():
    result = receive(link=CROWD, symbols=60 * FRAME + 1, detector="mswf", rank=6, compare="rls")
    tracks = {int(track["key"]): track for track in result.report["tracks"]}
    assert sorted(tracks) == [0, 1, 2, 3, 4] and tracks.pop(0)["chosen"]
    for number, track in tracks.items():
        lives, link = lives_of(number, 60), link_of(number)
        assert (track["appearances"], track["present"]) == (len(lives), is_on(number, 59))
        assert (track["rank"], track["length"]) == (min(6, link.vector_length), link.vector_length)
        for figures, settings in ((track, {"rank": track["rank"]}), (track["compared"]["rls"], {})):
            errors = 0
            for vectors, known, labels in lives:
                estimates = make_detector(figures["detector"], link, **settings).process(vectors, known)
                errors += np.count_nonzero(((estimates.real < 0) != labels)[known[:, 0] == 0])
            assert figures["checksum"] == zlib.crc32(estimates.tobytes()) and errors
            assert figures["bit_errors"] == (None if number == STRANGER else errors)
            assert figures["symbols"] == FRAME * figures["packets"] == sum(len(life[0]) for life in lives)
    sent = [b"%d %d" % (number, frame) for frame in range(60) for number in range(5) if is_on(number, frame)]
    assert [packet.data for packet in result.packets] == [*sent, b"0 60"]
    assert result.report["packets"] == result.report["compared"]["rls"]["packets"] == len(result.packets)
    assert result.report["by_detector"][0]["packets"] == len(result.packets)
    assert sum(packets for _, packets in result.report["senders"]) == len(result.packets)
    assert (result.report["remarks"], result.report["warnings"]) == (["5 senders"], ["a crowd"])


def test_the_top_level_figures_cover_every_appearance_of_the_chosen_track():
    report = receive(link=CROWD, symbols=55 * FRAME, detector="rls", choose=1).report
    (chosen,) = (track for track in report["tracks"] if track["chosen"])
    assert chosen["appearances"] == 2 and chosen["bits"] == 0.6 * chosen["symbols"]
    assert report["ber"] == chosen["ber"] == report["by_detector"][0]["ber"]


def test_both_beacons_err_as_theory_says():
    report = receive(link=BEACON, seed=2, symbols=100_000, snr_db=-9, forgetting=0.9995).report
    theory = math.erfc(math.sqrt(22 * 10**-0.9)) / 2
    first, second = report["tracks"]
    assert (second["appearances"], second["symbols"], second["present"]) == (10, 60_000, False)
    assert (second["start_s"], second["end_s"]) == pytest.approx([0.2 + 2003 / 11e4, 9.8 + 2003 / 11e4])
    assert 0.9 * theory < first["ber"] < 1.25 * theory and 0.9 * theory < second["ber"] < 1.3 * theory


class Counting(Meter):
    def add(self, estimates):
        return super().add(estimates)._replace(symbols=estimates.known, packets=[Packet(0, b"")])

    def report(self):
        return {**super().report(), "packets": 1, "packets_bad": 0}


def scripted(items, base=TrackFrontEnd, **flags):
    """The estimates are the known symbols, so they show which run they came from."""

    class Scripted(base):
        link, symbol_rate = Link(np.ones(1)), 1.0

        def push(self, first_sample, samples):
            return items

    class Script(Signal):
        detector = "nlms"

        def front_end(self, info):
            return Scripted()

        def meter(self, setup):
            return Counting(setup)

    return receive(np.ones(1), link=Script, sample_rate=1, **flags)


def run(key, first, value=1, count=1, burst=None):
    return TrackRun(key, Vectors(first, first, np.ones((count, 1)), np.full((count, 1), value), burst))


def test_the_chosen_track_or_else_the_oldest_gives_the_estimates():
    a, b, c = map(TrackStart, "abc")
    items = [a, b, run("b", 0, 9), run("a", 0, 1), TrackChoice("c"), run("a", 3, 2), run("b", 8, 9), c]
    items += [run("a", 4, 9), run("c", 0, 3), TrackEnd("c"), TrackEnd("a"), run("b", 10, 4, burst={})]
    items += [c, run("c", 0, 5), TrackRun("c", run("c", 0, count=0).vectors, {"level": 3})]
    result = scripted([*items, TrackEnd("c", {"why": "faded"}), TrackEnd("b")])
    assert result.estimates.tolist() == [1, 2, 3, 4, 5]
    report = result.report
    assert (report["symbols"], report["symbols_lost"], report["locked"]) == (5, 3, True)
    assert [(each["symbols_lost"], each["chosen"]) for each in report["tracks"]] == [(2, 0), (8, 0), (0, 1)]
    assert report["tracks"][2]["facts"] == {"level": 3, "why": "faded"}


def test_tracks_long_ended_are_forgotten_but_their_packets_count():
    keys = [str(number) for number in range(ENDED_KEPT + 90)]
    lives = [item for key in keys for item in (TrackStart(key), run(key, 0), TrackEnd(key))]
    report = scripted([TrackStart("old"), run("old", 0), *lives]).report
    assert [track["key"] for track in report["tracks"]] == ["old", *keys[90:]]
    assert (report["tracks_forgotten"], report["packets"]) == (90, len(keys) + 1)


def test_labels_follow_a_moving_transmitter_in_bounded_memory():
    setup = Setup(StreamInfo(10.0, 1), Link(np.ones(1)), 1.0, 1, 0, 0)
    truth, meter, sizes = Truth(setup, None), Meter(setup), []
    labels = np.random.default_rng(0).integers(4, size=600_000, dtype=np.uint8)
    for first in range(0, len(labels), 1000):
        sample = first * 10.002 + 77
        truth.add({name: Labels(first, sample, labels[first : first + 1000]) for name in ("heard", "not")})
        truth.add({f"brief {first}": Labels(0, sample, labels[:10])})
        late = Estimates(0, sample - 1000.2, np.zeros(500), np.zeros(500))
        taken = truth.take_of("heard", meter, late)
        assert np.array_equal(taken, labels[first - 100 : first + 400]) if first else taken is None
        sizes.append(first % 100_000 or sum(array.nbytes for array in freeze(truth)[1]))
    assert sizes[300] == sizes[500] and truth.take_of("other", meter, late) is None


@pytest.mark.parametrize(
    ("items", "error", "cause"),
    [
        ([], NoSignal, "began no track"),
        ([run("a", 0)], RunError, "TrackRun of 'a', which is no track"),
        ([TrackStart("a"), TrackEnd("a"), TrackEnd("a")], RunError, "TrackEnd of 'a', which is no track"),
        ([TrackStart("a"), TrackStart("a")], RunError, "again before it had ended"),
        ([TrackStart(5)], RunError, "must be text"),
        ([TrackStart("a", link=np.ones(3))], RunError, "must be a receiver.Link"),
        ([TrackStart("a", link=Link(np.ones(3))), run("a", 0)], RunError, r"needs \(1, 3\)"),
        ([run("a", 0).vectors], RunError, "gave a Vectors, not a TrackStart"),
        ([TrackStart(str(number)) for number in range(1025)], RunError, "more than 1024 tracks"),
    ],
)
def test_a_front_ends_mistakes_are_named(items, error, cause):
    with pytest.raises(error, match=cause):
        scripted(items)


def test_tracks_need_their_own_kind_of_front_end_and_take_no_wanted_users():
    with pytest.raises(RunError, match="subclass of TrackFrontEnd"):
        scripted([TrackStart("a")], base=FrontEnd)
    with pytest.raises(InputError, match="gives each a track"):
        scripted([], wanted="all")
