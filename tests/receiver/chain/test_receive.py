"""`receive` against the detectors called directly, and against theory."""

import json
import math
import tarfile
import tracemalloc

import numpy as np
import pytest

from receiver import InputError, Source, Stage, make_detector, receive
from receiver.errors import RunError
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.stream import Chunk
from receiver.studies.trial import simulate
from tests.conftest import ROOT

BEACON = f"{ROOT}/docs/examples/beacon.py:Beacon"


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def beacon_samples(symbols=3000):
    receive(link=BEACON, seed=1, symbols=symbols, record="beacon", overwrite=True)
    return np.fromfile("beacon.sigmf-data", np.complex64).reshape(-1, 2)


def test_a_path_and_the_emulator_give_the_detectors_own_estimates(tmp_path):
    emulated = receive(seed=3, symbols=4000, antennas=2, detector="mswf", rank=4, record="cell")
    played = receive(
        tmp_path / "cell.sigmf-meta", detector="mswf", set=["rank=4"], report="r.json", bits_out="b"
    )
    run = simulate(Scenario(antennas=2), 3, 4000)
    expected = make_detector("mswf", run.link, rank=4).process(run.vectors, run.known)
    assert np.array_equal(emulated.estimates, expected) and np.array_equal(played.estimates, expected)
    sent = (run.sent[run.known[:, 0] == 0, None] >> np.arange(2) & 1).ravel()
    assert np.count_nonzero(played.bits != sent) == emulated.report["bit_errors"] > 0
    assert json.loads((tmp_path / "r.json").read_text()) == played.report
    assert (tmp_path / "b").read_text() == "".join(map(str, played.bits))


def test_the_example_signal_errs_as_theory_says():
    report = receive(link=BEACON, seed=1, symbols=100_000, snr_db=-9, forgetting=0.9995).report
    theory = math.erfc(math.sqrt(22 * 10**-0.9)) / 2
    assert 0.9 * theory < report["ber"] < 1.25 * theory
    assert report["remarks"] == ["200 whole frames of the beacon"] and report["detector"] == "rls"


def test_an_array_with_stages_given_as_classes_and_objects():
    class Second(Stage):
        def process(self, samples):
            return samples[:, 1].astype(np.complex128)

    samples = beacon_samples()
    flags = {"link": BEACON, "sample_rate": 11e4}
    alone = receive(samples[:, 1], **flags).estimates
    assert len(alone) == 3000
    assert np.array_equal(receive(samples, stage=Second, **flags).estimates, alone)
    both_ways = {"shift.hz": 900, "shift2.hz": -900}
    result = receive(samples, stage=["shift", Second(), "shift"], set=both_ways, **flags)
    np.testing.assert_allclose(result.estimates, alone, atol=1e-3)
    assert list(result.report["stages"]) == ["shift", "Second", "shift2"]


def test_a_source_of_the_users_may_give_too_much_and_report_a_gap():
    samples = beacon_samples(40_000)

    class Lossy(Source):
        sample_rate, channels = 11e4, 2

        def open(self):
            self.parts = [samples[:330_000], [], Chunk(331_100, samples[331_100:]), None]

        def read(self, most):
            return self.parts.pop(0)

    report = receive(Lossy, link=BEACON).report
    assert (report["symbols"], report["symbols_lost"], report["samples_lost"]) == (39_900, 100, 1100)


def test_a_path_is_read_in_pieces():
    np.tile(beacon_samples(500), (400, 1)).tofile("long.cf32")
    tracemalloc.start()
    result = receive("long.cf32", link=BEACON, sample_rate=11e4, channels=2, detector="rls")
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    assert len(result.estimates) == 200_000 and peak < 0.5 * 200_000 * 11 * 16


def test_a_tarred_recording_finds_the_link_that_it_names():
    with pytest.raises(RunError):
        receive(np.zeros(9000, complex), link="gps-l1ca", sample_rate=4e6, stage="none", record="sky")
    with tarfile.open("archive.sigmf", "w") as archive:
        for half in ("sky.sigmf-meta", "sky.sigmf-data"):
            archive.add(half)
    with pytest.raises(RunError, match=r"no signal found.*GPS.*all zero"):
        receive("archive.sigmf", stage="none")


@pytest.mark.parametrize(
    ("source", "flags", "cause"),
    [
        (None, {}, "never ends"),
        (np.zeros((2, 9000)), {"link": BEACON, "sample_rate": 1e5}, r"samples\.T"),
        (np.zeros(9000), {"link": BEACON}, "sample rate"),
        (np.zeros(9000), {"sample_rate": 1e5}, "give --link"),
        (np.array(["a"]), {"link": BEACON}, "must be numbers"),
        ("tcp://127.0.0.1:1", {"link": BEACON}, "is a radio"),
        (None, {"symbols": 9, "detecter": "rls"}, "unknown setting 'detecter'"),
        (None, {"symbols": 9, "stage": "dcc"}, "did you mean 'dc'"),
        (None, {"symbols": 9, "stage": "dc", "set": {"dc.memry": 3}}, "did you mean 'memory'"),
        (None, {"symbols": 9, "stage": "dc", "detector": "mmse"}, "no stages"),
        (None, {"symbols": 9, "stage": BEACON}, "subclass of receiver.Stage"),
        (None, {"symbols": 9, "packets_out": "p"}, "signal of packets"),
        (None, {"symbols": 9, "rank_delay": 5}, "rank_delay=0"),
    ],
)
def test_mistakes_are_named(source, flags, cause):
    with pytest.raises(InputError, match=cause):
        receive(source, **flags)


@pytest.mark.parametrize("wanted", ["all", [2, 0]])
def test_every_wanted_user_has_a_column_and_a_score(wanted):
    flags = {"seed": 2, "symbols": 3000, "users": 3, "antennas": 2, "ebn0_db": 3, "detector": "rls"}
    result = receive(wanted=wanted, symbols_out="all.npy", compare="mmse", **flags)
    users = [0, 1, 2] if wanted == "all" else wanted
    assert np.array_equal(np.load("all.npy"), result.estimates) and result.estimates.shape == (
        3000,
        len(users),
    )
    emulator = Emulator(Scenario(users=3, antennas=2, ebn0_db=3), 2)
    is_data = emulator.description.frame.known(0, 3000)[:, 0] == 0
    for column, sent, score in zip(
        result.estimates.T, emulator.labels(0, 3000, users).T, result.report["users"], strict=True
    ):
        errors = count_bit_errors(decide_labels(column, "qpsk"), sent)[is_data].sum()
        assert score["bit_errors"] == errors and score["ber"] < 0.1
    assert [score["user"] for score in result.report["compared"]["mmse"]["users"]] == users
    assert result.report["bit_errors"] == result.report["users"][0]["bit_errors"]
