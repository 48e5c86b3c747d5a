"""The small stages against their equations, and the runner's promises."""

import itertools

import numpy as np
import pytest

from receiver import InputError, Stage
from receiver.array.geometry import Geometry
from receiver.errors import RunError
from receiver.stages.registry import STAGES
from receiver.stages.runner import StageRunner
from receiver.state import clone
from receiver.stream import Chunk, StreamInfo

INFO = StreamInfo(1e6, 3, geometry=Geometry(np.eye(3), None))
NOISE = np.random.default_rng(0).standard_normal((30_000, 6), np.float32).view(np.complex64)
SETTINGS = {
    "dc": {},
    "shift": {"hz": 12345.6},
    "antennas": {"keep": "2,0"},
    "bandpass": {"low_hz": -1e5, "high_hz": 2e5},
}


def runner(name, info=INFO, **settings):
    return StageRunner(name, STAGES.find(name), info, {**SETTINGS[name], **settings})


def through(stage, samples, first=0):
    return np.concatenate([chunk.samples for chunk in stage.push(Chunk(first, samples)) + stage.drain()])


def tone(hz):
    return np.exp(2j * np.pi * hz / 1e6 * np.arange(30_000))[:, None].repeat(3, 1).astype(np.complex64)


@pytest.mark.parametrize("name", SETTINGS)
def test_cuts_and_restarts_change_no_bit(name):
    stage, parts = runner(name), []
    for start, stop in itertools.pairwise([0, 1, 2, 700, 701, 9001, 30_000]):
        parts += stage.push(Chunk(start, NOISE[start:stop]))
        stage = clone(stage)
    parts += stage.drain()
    assert np.array_equal(np.concatenate([part.samples for part in parts]), through(runner(name), NOISE))


def test_dc_is_removed_from_the_start():
    output = through(runner("dc"), NOISE + np.complex64(50 - 20j))
    assert np.mean(np.abs(output - NOISE)[200:] ** 2) < 1e-3


def test_a_shift_keeps_its_phase_through_a_gap_and_a_change():
    stage = runner("shift")
    np.testing.assert_allclose(through(stage, tone(0)[:100], 5000), tone(12345.6)[5000:5100], atol=1e-6)
    stage.update({"hz": 0})
    np.testing.assert_allclose(through(stage, tone(0)[:9], 5100), tone(12345.6)[[5100] * 9], atol=1e-6)


def test_antennas_keep_their_positions():
    stage = runner("antennas")
    assert np.array_equal(through(stage, NOISE), NOISE[:, [2, 0]])
    assert stage.info.channels == 2 and np.array_equal(stage.info.geometry.positions, np.eye(3)[[2, 0]])


@pytest.mark.parametrize(("hz", "gain"), [(-1e5, 1), (0, 1), (2e5, 1), (-1.31e5, 0), (2.31e5, 0), (-4e5, 0)])
def test_the_band_passes_undelayed_and_the_rest_is_60_db_down(hz, gain):
    assert np.abs(through(runner("bandpass"), tone(hz)) - gain * tone(hz))[200:-200].max() < 1.2e-3


def test_real_samples_stay_real_in_a_band():
    stage = runner("bandpass", StreamInfo(1e6, 3, real=True), low_hz=1e5)
    output = through(stage, (tone(1.5e5).real + tone(3e4).real).astype(np.complex64))
    assert stage.info.real and np.abs(output - tone(1.5e5).real)[500:-500].max() < 3e-3


class Late(Stage):
    delay = 5

    def reset(self):
        self.held = np.zeros((5, 3))

    def process(self, samples):
        joined = np.concatenate([self.held, samples])
        self.held = joined[-5:]
        return joined[:-5]


def test_a_delay_is_taken_out_on_both_sides_of_a_gap():
    stage, pieces = StageRunner("Late", Late, INFO, {}), [(0, 3), (3, 20), (100, 102), (200, 220)]
    chunks = [out for a, b in pieces for out in stage.push(Chunk(a, NOISE[a:b]))] + stage.drain()
    indices = np.concatenate([first + np.arange(len(samples)) for first, samples in chunks])
    assert indices.tolist() == [*range(20), 100, 101, *range(200, 220)]
    assert np.array_equal(np.concatenate([chunk.samples for chunk in chunks]), NOISE[indices])


@pytest.mark.parametrize(
    ("process", "cause"),
    [
        (lambda samples: samples[::2], "keeps the sample rate"),
        (lambda samples: samples.T, "shape"),
        (lambda samples: samples[:, :, None], "shape"),
        (lambda samples: None, "not NoneType"),
        (lambda samples: samples[:, : 1 + (len(samples) > 2000)], r"must have shape \(samples, 1\)"),
    ],
)
def test_a_wrong_output_names_the_block_and_port(process, cause):
    kind = type("Mine", (Stage,), {"process": staticmethod(process)})
    with pytest.raises(RunError, match=f"the Mine block's output on the port chips .*{cause}"):
        through(StageRunner("Mine", kind, INFO, {}), NOISE)


@pytest.mark.parametrize(
    ("name", "settings", "cause"),
    [
        ("antennas", {"keep": [3]}, "has 0 to 2"),
        ("shift", {"hz": 2e6}, "over the sample rate"),
        ("bandpass", {"low_hz": 3e5}, "must rise"),
        ("bandpass", {"low_hz": None, "high_hz": None}, "needs a band"),
        ("bandpass", {"transition_hz": 1}, "the limit is"),
    ],
)
def test_impossible_settings_are_refused(name, settings, cause):
    with pytest.raises(InputError, match=cause):
        runner(name, **settings)
