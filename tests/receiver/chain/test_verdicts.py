"""What a run says of its own output: `locked`, the estimated BER, the warnings and the soft bits."""

import numpy as np
import pytest

from apps.summary import summary_lines
from receiver import InputError, receive
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.signals.front_end import Vectors
from receiver.signals.meter import Results
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackRun, TrackStart
from tests.blocks.harness import Bench
from tests.receiver.chain.test_tracks import Counting, scripted

JAMMED = {"preset": "demo", "seed": 1, "symbols": 1200, "jammer_db": 20, "jammer_angle": 105}


def captured(tmp_path, noise_symbols=0, **scenario):
    """The report on bare samples, whose data the receiver cannot know, and the true BER."""
    emulator = Emulator(Scenario.parse({"antennas": 2, "users": 2, **scenario}), 3)
    np.save(tmp_path / "codes.npy", emulator.description.codes)
    np.save(tmp_path / "training.npy", emulator.description.frame.training)
    link = tmp_path / "link.toml"
    link.write_text(
        "chip_rate = 1e6\ndelay_span = 9\nframe_symbols = 1700\n"
        'codes = "codes.npy"\ntraining = "training.npy"'
    )
    samples, sent = emulator.emit(3400)
    noise = np.random.default_rng(0).standard_normal((16 * noise_symbols, 4), np.float32).view(np.complex64)
    result = receive(np.vstack([samples, 0.1 * noise]), sample_rate=1e6, link=link)
    labels = sent[np.arange(3400) % 1700 >= 200]
    bits = (labels[:, None] >> np.arange(2) & 1).ravel()
    return result.report, np.mean(result.bits[:5900] != bits[:5900])


@pytest.mark.parametrize("noise_symbols", [63, 400])
def test_a_good_reception_that_ends_in_noise_is_locked(tmp_path, noise_symbols):
    report, ber = captured(tmp_path, noise_symbols, ebn0_db=14)
    assert ber == 0 and report["locked"] and not any("wrong" in text for text in report["warnings"])


def test_a_recording_has_an_estimated_ber(tmp_path):
    report, ber = captured(tmp_path, ebn0_db=-1, fading="none")
    assert report["ber"] is None and ber > 0.01 and report["estimated_ber"] == pytest.approx(ber, rel=0.3)
    assert "estimated BER" in summary_lines(report)[1]


def test_an_output_that_is_mostly_wrong_says_so():
    report = receive(**JAMMED, detector="rake", compare="rls").report
    assert report["ber"] > 0.4 and not report["locked"] and report["estimated_ber"] > 0.35
    assert "output is mostly wrong" in report["warnings"][0] and report["compared"]["rls"]["locked"]
    assert ["mostly wrong" in line for line in summary_lines(report)[1:3]] == [True, False]


def test_each_wanted_user_is_judged():
    report = receive(seed=1, symbols=4000, users=4, wanted="all", ebn0_db=-8).report
    assert [user["locked"] for user in report["users"]] == [user["ber"] < 0.3 for user in report["users"]]
    assert [text[:31] for text in report["warnings"]] == ["user 2's output is mostly wrong"]


def test_a_cap_is_reported_only_where_it_binds():
    caps = {"mswf.max_rank": 8, "avf.rank_rule": "cross-validation", "principal.max_rank": 30}
    report = receive(**JAMMED, compare="mswf,avf,principal", set=caps).report
    assert [text.split(":")[0] for text in report["warnings"] if "max_rank" in text] == [
        "mswf",
        "avf",
        "principal",
    ]
    report = receive(seed=1, symbols=1200, users=2, detector="mswf", max_rank=8).report
    assert not report["rank_capped"] and not report["warnings"]


@pytest.mark.parametrize(
    "flags",
    [{"symbols": 9000}, {"preset": "bursts", "symbols": 900}, {"link": "ieee802154", "symbols": 20_000}],
    ids=str,
)
def test_each_bit_has_its_llr(tmp_path, flags):
    result = receive(seed=1, llrs_out=tmp_path / "llrs.npy", **flags)
    assert len(result.bits) and np.array_equal(result.llrs < 0, result.bits) and len(result) == 4
    assert np.array_equal(np.load(tmp_path / "llrs.npy"), result.llrs)


def test_the_blocks_write_the_same_llrs(tmp_path):
    path = str(tmp_path / "llrs.npy")
    Bench(tmp_path, {"ebn0_db": 0}, seed=2, symbols=7000, llrs_out=path).finish()
    assert np.array_equal(np.load(path), receive(seed=2, symbols=7000, ebn0_db=0).llrs)


def test_llrs_cannot_overwrite_another_output(tmp_path):
    with pytest.raises(InputError, match="--llrs-out"):
        receive(symbols=10, llrs_out=tmp_path / "a.npy", symbols_out=tmp_path / "a.npy")


def test_llrs_stay_with_their_bits_when_another_track_is_chosen():
    def run(key, first):
        vectors = np.random.default_rng(first + ord(key)).standard_normal((300, 2)).view(complex)
        return TrackRun(
            key, Vectors(first, first, vectors, np.sign(vectors.real) * (np.arange(300) < 50)[:, None])
        )

    items = [TrackStart("a"), TrackStart("b"), run("a", 0), run("b", 0), TrackChoice("b")]
    items += [run("a", 300), run("b", 300), TrackEnd("b"), run("a", 600)]
    result = scripted(items)
    assert len(result.bits) == 1500 and np.array_equal(result.llrs < 0, result.bits)


def test_a_meter_with_bits_of_its_own_and_no_llrs_is_reported(tmp_path, monkeypatch):
    monkeypatch.setattr(Counting, "add", lambda _, estimates: Results(estimates.values, np.ones(9, np.uint8)))
    items = [TrackStart("a"), TrackRun("a", Vectors(0, 0, np.ones((5, 1)), np.ones((5, 1))))]
    result = scripted(items, llrs_out=tmp_path / "llrs.npy")
    assert (len(result.bits), len(result.llrs)) == (9, 0)
    assert "does not match the bits" in result.report["warnings"][0]
