"""Stages that change the rate: against tones in closed form, and through whole receivers."""

import itertools
import json
import math
from pathlib import Path

import numpy as np
import pytest

from apps.clean import cli as clean
from receiver import InputError, Source, Stage, receive
from receiver.chain.config import Choice, RunConfig
from receiver.chain.report import stage_warnings
from receiver.chain.stages import Stages
from receiver.errors import RunError
from receiver.recordings.options import SourceOptions
from receiver.stages.resample import Resample
from receiver.stages.runner import StageRunner
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo
from tests.blocks.harness import Bench
from tests.conftest import ROOT

INFO = StreamInfo(1e6, 1, samples=30_000)
RATES = [1e6 / 3, 250e3, 48e3, 999e3, 1e6 * math.pi]
SHAPED = {"samples_per_chip": 4, "pulse": "rrc", "users": 2, "antennas": 2, "ebn0_db": 2, "fading": "none"}


@pytest.fixture(autouse=True)
def _in_an_empty_folder(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)


def tone(hz, indices, rate=1e6):
    return np.exp(2j * np.pi * hz / rate * np.asarray(indices))[:, None].astype(np.complex64)


def through(stage, samples, pieces=((0, 30_000),)):
    """The output's indices and samples. The stage is restarted after every piece."""
    chunks = []
    for start, stop in pieces:
        chunks += stage.push(Chunk(start, samples[start:stop]))
        stage = stage if isinstance(stage.stage, Halving) else clone(stage)
    chunks += stage.drain()
    indices = np.concatenate([first + np.arange(len(part)) for first, part in chunks])
    return indices, np.concatenate([chunk.samples for chunk in chunks])


def resampler(rate, info=INFO):
    return StageRunner("resample", Resample, info, {"rate": rate})


@pytest.mark.parametrize("rate", RATES)
def test_a_tone_keeps_its_time_through_a_gap(rate):
    hz, stage = -0.39 * min(rate, 1e6), resampler(rate)
    indices, output = through(stage, tone(hz, range(30_000)), [(0, 14_000), (15_001, 30_000)])
    instants = np.round(np.arange(stage.info.samples + 1) * 1e6 / rate, 6)
    heard = (instants < 14_000) | ((instants >= 15_001) & (instants < 30_000))
    assert np.array_equal(indices, np.flatnonzero(heard))
    settled = np.abs(instants[indices, None] - [0, 14_000, 15_001, 30_000]).min(axis=1) > 600
    assert np.abs(output - tone(hz, indices, rate))[settled].max() < 3e-3
    assert (stage.info.sample_rate, stage.info.source_step) == (rate, pytest.approx(1e6 / rate))


@pytest.mark.parametrize("rate", RATES)
def test_cuts_and_restarts_change_no_bit(rate):
    noise = np.random.default_rng(0).standard_normal((30_000, 2), np.float32).view(np.complex64)
    pieces = itertools.pairwise([0, 1, 2, 700, 701, 9001, 30_000])
    assert np.array_equal(through(resampler(rate), noise, pieces)[1], through(resampler(rate), noise)[1])


@pytest.mark.parametrize("rate", RATES[:3])
def test_nothing_aliases(rate):
    for hz in [*np.linspace(0.5, 0.6, 9) * rate, *np.linspace(-0.5 * rate, -5e5, 9)]:
        output = through(resampler(rate), tone(hz, range(30_000)))[1]
        assert np.mean(np.abs(output[30:-30]) ** 2) < 10**-6.8


def test_a_lower_rate_keeps_the_band_around_an_intermediate_frequency():
    stage = resampler(1e5, StreamInfo(1e6, 1, real=True, if_hz=3e5, centre_hz=1e9))
    indices, output = through(stage, tone(3.2e5, range(30_000)).real.astype(np.complex64))
    assert np.abs(output - tone(2e4, indices, 1e5) / 2)[30:-30].max() < 2e-3
    assert (stage.info.if_hz, stage.info.real, stage.info.centre_hz) == (0, False, 1e9)
    assert resampler(1e5, StreamInfo(1e6, 1, real=True)).info.real


class Halving(Stage):
    """Late by one output, which the default flush makes up."""

    delay = 1

    def reset(self):
        self.output_rate, self.last = self.info.sample_rate / 2, np.zeros((1, self.info.channels))

    def process(self, samples):
        kept = np.concatenate([self.last, samples[self.position % 2 :: 2]])
        self.last = kept[-1:]
        return kept[:-1]


def test_a_users_stage_may_change_the_rate():
    ramp, stage = np.arange(100, dtype=np.complex64)[:, None], StageRunner("Halving", Halving, INFO, {})
    indices, output = through(stage, ramp, [(0, 1), (1, 2), (2, 7), (21, 22), (31, 36)])
    assert indices.tolist() == [0, 1, 2, 3, 16, 17] and np.array_equal(output[:, 0], 2 * indices)
    assert stage.samples_lost == 23


@pytest.mark.parametrize(("every", "cause"), [(1, "512 more samples than"), (4, "256 fewer samples")])
def test_a_stage_is_held_to_its_rate(every, cause):
    kind = type("Mine", (Stage,), {"output_rate": 5e5, "process": lambda self, samples: samples[::every]})
    with pytest.raises(RunError, match=cause):
        StageRunner("Mine", kind, INFO, {})


@pytest.mark.parametrize(
    ("rate", "cause"), [(None, "needs the new rate"), (1, "between 244"), (1e12, "not to")]
)
def test_a_rate_that_is_missing_or_too_far_is_refused(rate, cause):
    with pytest.raises(InputError, match=cause):
        resampler(rate)


def test_clean_warns_of_a_band_that_a_higher_rate_has_left_empty():
    for rate, warnings in ((2e6, 1), (5e5, 0)):
        stages = Stages(RunConfig(stages=(Choice("resample", {"rate": rate}), Choice("clean", {}))), INFO)
        assert sum("raised the rate" in text for text in stage_warnings(stages.reports())) == warnings


def recorded(**flags):
    receive(record="air", seed=1, **flags)
    meta = json.loads((Path("air.sigmf-meta")).read_text())["global"]
    samples = np.fromfile("air.sigmf-data", np.complex64).reshape(-1, meta.get("core:num_channels", 1))
    return meta["core:sample_rate"], samples


def test_errors_are_counted_and_samples_numbered_as_at_the_source(tmp_path):
    scene = {**SHAPED, "start_delay": 4000.3}
    rate = recorded(symbols=1, **scene)[0] * 0.55
    plain = receive(seed=1, symbols=4000, detector="rls", **scene).report
    slower = receive(
        seed=1, symbols=4000, detector="rls", stage="resample", set={"resample.rate": rate}, **scene
    )
    assert slower.report["bit_errors"] == pytest.approx(plain["bit_errors"], rel=0.25) and plain["ber"] > 1e-3
    assert slower.report["first_frame_sample"] == pytest.approx(plain["first_frame_sample"], abs=3)
    bench = Bench(tmp_path, scene, "rls", seed=1, symbols=4000, stages=(Choice("resample", {"rate": rate}),))
    assert bench.finish()["bit_errors"] == slower.report["bit_errors"]
    assert np.array_equal(bench.estimates, slower.estimates)


def test_the_tracks_labels_are_found_behind_two_changes_of_rate(tmp_path):
    beacon = f"{ROOT}/docs/examples/beacon.py:Beacon"
    (tmp_path / "twice.py").write_text(
        "from receiver import Stage\nclass Twice(Stage):\n    output_rate = 22e4\n"
        "    def process(self, samples):\n        return samples.repeat(2, axis=0)\n"
    )
    plain = receive(link=beacon, seed=1, symbols=4000, snr_db=-9).report
    stages = [f"{tmp_path}/twice.py:Twice", Halving]
    assert (
        receive(link=beacon, seed=1, symbols=4000, snr_db=-9, stage=stages).report["tracks"]
        == plain["tracks"]
    )


def test_packets_and_gaps_keep_the_sources_numbers():
    rate, samples = recorded(link="ieee802154", symbols=40_000, set={"sample_rate": 8e6})

    class Lossy(Source):
        sample_rate, channels = rate, samples.shape[1]

        def open(self):
            self.parts = [
                samples[:50_000],
                Chunk(50_001, samples[50_001:90_000]),
                Chunk(90_777, samples[90_777:]),
                None,
            ]

        def read(self, most):
            return self.parts.pop(0)

    plain = receive(Lossy, link="ieee802154")
    slower = receive(Lossy, link="ieee802154", stage="resample", set={"resample.rate": 4.5e6})
    assert slower.report["samples_lost"] == plain.report["samples_lost"] == 778
    assert [packet.data for packet in slower.packets] == [packet.data for packet in plain.packets] != []
    for result in (
        slower.packets,
        [list(each.values()) for each in slower.report["recent_packets"] if each["data"]],
    ):
        assert [each[0] for each in result] == pytest.approx(
            [packet.sample for packet in plain.packets], abs=3
        )


def test_a_loop_loses_nothing(tmp_path):
    rate, samples = recorded(symbols=3400, **SHAPED)
    options = {"sources": ("air.sigmf-meta",), "source_options": SourceOptions(loop=True), "symbols": 9000}
    bench = Bench(tmp_path, None, "rls", stages=(Choice("resample", {"rate": rate * 0.61}),), **options)
    assert bench.finish()["symbols_lost"] == 0 == bench.of("frontend")["status"]["samples_lost"]
    seconds = 2.5 * len(samples) / rate
    flags = f"--source air.sigmf-meta --loop --seconds {seconds} --out slow --stage resample"
    assert clean.main([*flags.split(), f"--set=resample.rate={rate * 0.61}"]) == 0
    meta = json.loads((tmp_path / "slow.sigmf-meta").read_text())
    assert meta["global"]["core:sample_rate"] == rate * 0.61 and len(meta["captures"]) == 1
    assert (tmp_path / "slow.sigmf-data").stat().st_size / 8 == pytest.approx(seconds * rate * 0.61, abs=4)
