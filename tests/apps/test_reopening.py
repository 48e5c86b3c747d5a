"""What a window opens on, and the runs that its `open` command makes."""

from unittest.mock import Mock

import numpy as np
import pytest

from apps import record
from apps.live.reopening import reopen
from apps.live.window_defaults import for_window
from receiver.chain.config import Choice
from receiver.chain.feeds import make_feed
from receiver.chain.options import Options, configure
from receiver.chain.sources import open_input
from receiver.errors import InputError
from receiver.recordings import opening
from receiver.state import clone


@pytest.fixture
def ramp(tmp_path):
    """Each sample is its own index."""
    np.save(tmp_path / "ramp.npy", np.arange(1000).astype(np.complex64)[:, None])
    return {"source": [str(tmp_path / "ramp.npy")], "sample_rate": 1000.0}


def test_only_a_window_that_asks_for_nothing_gets_the_demo_or_no_signal(ramp):
    assert for_window(Options(seed=1, detector="rls")).preset == "demo"
    assert for_window(Options(**ramp)).link == for_window(Options(source=["rtl_tcp://radio"])).link == "none"
    for asked in ({"symbols": 10}, {"set": {"users": 2}}, {"symbols_out": "x.npy"}, {"link": "gps-l1ca"}):
        assert for_window(Options(**asked)) == Options(**asked)
    for asked in ({"bits_out": "bits"}, {"detector": "rls"}):
        assert for_window(Options(**ramp, **asked)).link is None


def test_without_a_window_a_source_still_needs_its_signal(ramp):
    config = configure(Options())
    with pytest.raises(InputError, match="does not say what signal it holds"):
        reopen(config, config, "source", ramp)
    assert reopen(config, config, "source", {**ramp, "window": True}).link == "none"


@pytest.mark.parametrize(
    ("what", "facts"),
    [("emulator", {"link": "x.py:X"}), ("again", {"stage": ["x.py:X"]}), ("again", {"link": "x.py:X"})],
)
def test_no_code_is_loaded(ramp, what, facts):
    config = configure(Options(**ramp, link="none"))
    with pytest.raises(InputError, match="code is never loaded"):
        reopen(config, config, what, facts)


def test_a_chosen_detector_stays_and_a_default_gives_way():
    usual, chosen = configure(Options()), configure(Options(detector="mswf", rank=3))
    assert reopen(usual, usual, "emulator", {"preset": "zigbee"}).detector.name != usual.detector.name
    assert reopen(chosen, chosen, "emulator", {"preset": "overloaded"}).detector == Choice(
        "mswf", {"rank": 3}
    )
    bound = configure(Options(detector="mmse", compare="rls,mmse-eigen"))
    staged = reopen(bound, bound, "again", {"stage": ["dc"]})
    assert (staged.detector, staged.compare) == (usual.detector, (Choice("rls", {}),))


def test_seeks_and_loops_never_let_an_index_fall_and_survive_a_restart(ramp):
    config = configure(Options(**ramp, link="none"))._replace(seek=0.25)
    source = open_input(config)
    feed, end = make_feed(config, source), 0

    def expect(value, seam):
        nonlocal source, feed, end
        source.close()
        source, feed = open_input(config), clone(feed)
        feed.reopened(source)
        portion = feed.read(source)
        assert (portion.chunk.samples[0, 0], portion.seam) == (value, seam) and portion.chunk.first >= end
        end = portion.chunk.first + len(portion.chunk.samples)

    expect(250, False)
    feed.play(source, 0.1, None)
    expect(100, True)
    feed.play(source, 0.995, True)
    expect(995, True)
    expect(0, True)
    feed.play(source, None, False)
    expect(5, False)
    feed.play(source, 1e6, None)
    expect(999, True)
    assert feed.read(source) is None
    source.close()


def test_a_recording_is_inspected_once_for_its_signal_and_text_not_at_all(tmp_path, monkeypatch):
    take, text = str(tmp_path / "take"), tmp_path / "take.csv"
    assert record.main([take, "--symbols", "10"]) == 0
    text.write_text("I,Q\n1,2\n")
    inspect = Mock(wraps=opening.inspect_recording)
    monkeypatch.setattr(opening, "inspect_recording", inspect)
    assert configure(for_window(Options(source=[take]))).signal_name == "cdma"
    assert configure(for_window(Options(source=[str(text)]))).signal_name == "none"
    assert inspect.call_count == 1
