"""Clicks in a real window, on five real processes that these tests share."""

import csv
import re
import tempfile
from contextlib import closing

import numpy as np
import pytest

from apps.dashboard.colours import style_of
from apps.dashboard.history import Trace
from tests.processes import BLOCKS, Live

COMPARED = ["jio-paths", "mmse"]
CHANNEL = {"ebn0_db": 6.0, "users": 8, "doppler": 5e-5, "jammer_db": None}


@pytest.fixture(scope="module")
def shared_run(own_display, tmp_path_factory):
    flags = ("--headless", "--seed", 1, "--compare", ",".join(COMPARED), "--rank-delay", 1024)
    with tempfile.TemporaryDirectory(prefix="stap") as folder, pytest.MonkeyPatch.context() as patch:
        patch.setenv("STAP_RX_RUN_DIR", folder)
        with closing(Live(tmp_path_factory.mktemp("shared"), *flags)) as run:
            run.advance()
            yield run


@pytest.fixture
def run(shared_run):
    """As it was at the start, whichever test came before."""
    shared_run.call("pause", paused=False)
    status = shared_run.call("status")
    if (status["detector"], status["rank_rule"]) != ("jio-rls", "sufficient"):
        shared_run.call("swap", detector="jio-rls")
    if list(status["compared"]) != COMPARED:
        shared_run.call("compare", detectors=COMPARED)
    shared_run.call("set", changes=CHANNEL)
    return shared_run


@pytest.fixture
def user(run, attach):
    return attach(run)


def legend_of(user):
    return [key.name for key in user.panels["errors"].legend.keys]


def test_every_panel_draws_and_labels_its_axes_on_a_small_screen(user):
    panels = user.panels
    assert set(panels.shown) == {
        "errors",
        "rank",
        "costs",
        "constellation",
        "beam",
        "angle_delay",
        "spectrum",
    }
    shown = [user.panel(name) for name in panels.shown]
    user.sees(lambda: user.window.graph.boxes)
    assert (user.window.width(), user.window.height()) == (1366, 768)
    for canvas in (panel.plot.canvas for panel in shown):
        assert canvas.width() > 150 and canvas.height() > 80
        assert all(re.search(r"\(.+\)$", axis.label) for axis in (canvas.x_axis, canvas.y_axis))
    assert legend_of(user) == ["jio-rls (active)", "jio-paths", "mmse (bound)"]
    assert re.search(r"jio-rls \d \(sufficient\).*jio-paths \d+ \(prediction\)", panels["rank"].caption.text)
    for name in ("jio-rls", "jio-paths"):
        assert len(user.pixels_of(style_of(name).colour, panels["rank"].plot.canvas))
    assert [box.name for box in user.window.graph.boxes] == list(BLOCKS)
    user.sees(lambda: "real time" in user.toolbar.state.text)


def test_swapping_changes_the_detector_its_settings_and_the_chart(user, run):
    user.choose(user.controls.detectors.active, "rls")
    user.sees(lambda: "rls (active)" in legend_of(user) and "rank" not in user.controls.main.fields)
    status = run.call("status")
    symbol = status["swaps"][-1]["symbol"]
    assert (status["detector"], status["symbols_lost"]) == ("rls", 0)
    user.sees(lambda: user.window.message.text == f"Swap to rls: done at symbol {symbol:,}")
    assert ("swap", symbol) in [(event["event"], event["symbol"]) for event in user.remote.history.events]


def test_after_a_swap_the_legend_has_only_the_new_detector_s_errors(user, run):
    run.call("set", changes={"ebn0_db": -20.0})
    run.status_when(lambda status: (status["bit_errors"] or 0) > 2000)
    run.call("set", changes={"ebn0_db": 30.0})
    run.advance(3500)
    user.choose(user.controls.detectors.active, "rls")
    user.sees(
        lambda: user.status["detector"] == "rls" and (user.status["by_detector"][-1]["bits"] or 0) > 4000
    )
    user.click(user.toolbar.pause)
    user.sees(lambda: user.status["state"] == "paused" and user.status["recent_realtime_factor"] == 0)
    own = user.status["by_detector"][-1]
    digits = f"{max(own['bit_errors'], 1) / own['bits']:.1e}"[:3]
    user.sees(lambda: user.panels["errors"].legend.keys[0].value.lstrip("<").startswith(digits))
    assert own["ber"] < user.status["ber"] / 3


def test_expert_settings_are_folded_away(user):
    forgetting = user.controls.expert.form.fields["forgetting"]
    assert not forgetting.isVisible()
    user.click(user.controls.expert.button)
    user.enter(forgetting.box.editor, 0.99)
    user.sees(lambda: user.status["settings"]["forgetting"] == 0.99)


def test_buttons_add_and_remove_a_jammer_under_which_rake_is_marked(user, run):
    jammers = user.controls.interference
    user.sees(lambda: not jammers.form.fields)
    user.click(jammers.add)
    user.sees(lambda: user.status["scenario"]["jammer_db"] == 20 and "jammer_angle" in jammers.form.fields)
    user.enter(jammers.form.fields["jammer_db"].box.editor, 50)
    user.sees(lambda: user.status["scenario"]["jammer_db"] == 50)
    user.pick(user.controls.detectors.compare_menu, "rake")
    curves = user.panel("errors")
    user.sees(lambda: any(c.trace.detector == "rake" and c.windows.lock_lost.any() for c in curves.curves))
    user.click(jammers.removers["jammer"])
    user.sees(lambda: user.status["scenario"]["jammer_db"] is None and jammers.add.isVisible())


def test_comparing_adds_and_removes_a_trace(user, run):
    user.pick(user.controls.detectors.compare_menu, "rake")
    user.pick(user.controls.detectors.compare_menu, "mmse")
    user.sees(lambda: legend_of(user) == ["jio-rls (active)", "jio-paths", "rake"])
    user.sees(lambda: Trace("rake", active=False) in user.remote.history.since(0))
    assert list(run.call("status")["compared"]) == ["jio-paths", "rake"]


def test_the_rank_can_be_fixed_or_given_to_another_rule(user):
    def field(name):
        return (user.controls.main.fields | user.controls.expert.form.fields)[name]

    user.enter(field("rank").box.editor, 5)
    user.sees(lambda: "jio-rls 5 (fixed)" in user.panels["rank"].caption.text)
    user.sees(lambda: not field("rank").word.isChecked())
    user.tick(field("rank").word)
    user.sees(lambda: user.status["rank_rule"] == "sufficient" and not user.remote.pending)
    user.click(user.controls.expert.button)
    user.choose(field("rank_rule").box, "prediction")
    user.sees(lambda: re.search(r"jio-rls \d \(prediction\)", user.panels["rank"].caption.text))


def test_the_channel_follows_its_controls(user, run):
    fields = user.controls.scene.fields
    user.enter(fields["doppler"].box.editor, "1e-4")
    user.step_up(fields["users"].box)
    user.enter(fields["ebn0_db"].box.editor, -20)
    user.sees(lambda: user.status["scenario"]["ebn0_db"] == -20 and not user.remote.pending)
    scenario = run.call("status")["scenario"]
    assert (scenario["doppler"], scenario["users"]) == (1e-4, 9)
    user.click(user.toolbar.reset)
    user.sees(lambda: (user.status["ber"] or 0) > 0.3)


def test_a_dragged_jammer_is_drawn_in_a_null(user):
    canvas = user.panel("beam").plot.canvas

    def null_is_drawn_at(angle):
        """Judged by the curve's lowest pixel."""
        if abs((user.remote.watch["directions"]["jammer"] or 0) - angle) > 1:
            return False
        # The jammer's line is drawn over the curve, so the null's very tip may be hidden.
        curve = user.pixels_of(style_of("jio-rls").colour, canvas)
        x, y = max(curve, key=lambda pixel: pixel[1], default=(0, 0))
        floor, top = canvas.y_axis.limits
        return abs(180 * x / canvas.width() - angle) < 3 and top + (floor - top) * y / canvas.height() < -25

    for path in ((150, 135), (135, 120, 105)):
        user.drag(canvas, *path)
        user.sees(lambda angle=path[-1]: null_is_drawn_at(angle))
    assert user.status["scenario"]["jammer_db"] == 20


def test_pause_holds_the_stream_and_reset_clears_the_totals(user, run):
    user.click(user.toolbar.pause)
    user.sees(lambda: user.toolbar.pause.text() == "Resume" and user.toolbar.state.text == "Paused")
    before = user.sees(lambda: user.status["symbols"] if user.status["recent_realtime_factor"] == 0 else None)
    user.click(user.toolbar.reset)
    user.sees(lambda: not any(key.value for key in user.panels["errors"].legend.keys))
    assert run.call("status")["state"] == "paused"
    user.click(user.toolbar.pause)
    user.sees(lambda: user.status["bits"])
    assert user.status["bits"] <= 2 * (user.status["symbols"] - before)


def test_a_refusal_gives_its_reason_and_the_control_goes_back(user):
    box = user.controls.scene.fields["users"].box
    user.enter(box.editor, 0)
    user.sees(user.window.fault.isVisible)
    assert re.match(r"Set users = 0: refused\. .*users.*1", user.window.fault.text())
    user.sees(lambda: box.text() == "8")
    user.enter(box.editor, 7)
    user.sees(lambda: user.status["scenario"]["users"] == 7 and not user.window.fault.isVisible())


def test_saving_a_picture_and_the_history(user, tmp_path):
    user.panel("errors")
    user.sees(lambda: user.toolbar.saving.actions()[1].isEnabled())
    user.save("Picture of the window…", tmp_path / "picture")
    user.sees(lambda: user.window.message.text == f"Saved {tmp_path / 'picture.png'}")
    assert len(user.pixels_of(style_of("jio-paths").colour, str(tmp_path / "picture.png")))
    user.save("History of the charts, as CSV…", tmp_path / "history.csv")
    user.sees(lambda: user.window.message.text == f"Saved {tmp_path / 'history.csv'}")
    rows = list(csv.DictReader((tmp_path / "history.csv").read_text().splitlines()))
    assert {"jio-rls", *COMPARED} <= {row["detector"] for row in rows}
    edges = np.array([(row["first_symbol"], row["end_symbol"]) for row in rows if row["active"] == "1"], int)
    assert np.array_equal(edges[1:, 0], edges[:-1, 1])


def test_the_panels_can_be_painted_between_one_run_and_the_next(user):
    user.panel("angle_delay")
    user.remote.watch = {}
    assert not user.window.grab().isNull()


def test_the_chart_switches_to_snr_and_a_panel_enlarges(user):
    errors = user.panel("errors")
    user.choose(user.toolbar.measure, "Chart: output SNR")
    user.choose(user.toolbar.span, "Span: 5 s")
    canvas = errors.plot.canvas
    user.sees(lambda: (canvas.y_axis.label, canvas.x_axis.limits) == ("output SNR (dB)", (-5, 0)))
    usual = errors.heading.font().pixelSize(), errors.legend.height(), errors.plot.canvas.x()
    user.double_click(errors)
    assert list(user.panels.shown) == ["errors"] and not user.panels["beam"].isVisible()
    user.sees(lambda: errors.plot.canvas.x() > 1.4 * usual[2])
    assert errors.heading.font().pixelSize() > 1.4 * usual[0] and errors.legend.height() > 1.4 * usual[1]
    user.double_click(errors)
    assert user.panels["beam"].isVisible()
