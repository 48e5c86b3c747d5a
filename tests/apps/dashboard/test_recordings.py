"""Recordings and radios in a real window."""

import subprocess
from contextlib import closing

import numpy as np
import pytest

from receiver.array.pattern import direction
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.uplink import Emulator
from receiver.stream import Chunk, StreamInfo
from tests.blocks.radios.test_pushed_streams import GREETING, server

MARKUP = "<h1>cell&amp;<img src=x>"


def write_bare_recording(folder):
    """Samples that say nothing about themselves, not even their rate, and a link file."""
    emulator = Emulator(Scenario.parse({"antennas": 2, "users": 2, "ebn0_db": 15}), 0)
    np.save(folder / "codes.npy", emulator.description.codes)
    np.save(folder / "training.npy", emulator.description.frame.training)
    (folder / "link.toml").write_text(
        "chip_rate = 64e3\ndelay_span = 9\nframe_symbols = 1700\n"
        'codes = "codes.npy"\ntraining = "training.npy"'
    )
    np.save(folder / f"{MARKUP}.npy", emulator.emit(4000).samples)
    return folder / f"{MARKUP}.npy", folder / "link.toml"


def open_in_dialog(user, path):
    user.pick(user.toolbar.sources, "Open a recording or radio…")
    dialog = user.toolbar.sources.dialog
    user.enter(dialog.editors["source"], path)
    return dialog


def test_a_bare_file_is_looked_at_and_then_received_with_the_same_detector(attach, live, tmp_path):
    recording, link = write_bare_recording(tmp_path)
    run = live("--headless", "--in-process")
    run.advance()
    run.call("swap", detector="rls", settings={"forgetting": 0.99})
    user = attach(run)
    dialog = open_in_dialog(user, recording)
    editors = dialog.editors
    user.sees(editors["sample_rate"].isVisible)
    assert [name for name in editors if editors[name].isVisible()] == ["source", "sample_rate"]
    assert MARKUP in dialog.reason.text() and user.is_plain(dialog.reason)
    assert "“Sample rate”" in dialog.reason.text() and "--" not in dialog.reason.text()
    assert "scenario" in run.advance(), "a refusal must leave the present run going"

    # A headless run would end with the recording.
    user.tick(dialog.loop)
    user.in_next_run(lambda: user.enter(editors["sample_rate"], "64k"))
    assert set(user.panels.shown) == {"before", "spectrum", "levels"} and user.status["signal"] == "none"
    user.sees(lambda: MARKUP in user.window.stream.text)
    assert "<h1>" not in user.window.stream.toolTip()

    user.choose(user.controls.input.signal, "a link file…")
    user.in_next_run(lambda: user.name_file(link))
    assert user.panel("errors").heading.text() == "Output SNR"
    user.sees(lambda: (user.status["output_snr_db"] or 0) > 10)
    assert (user.status["detector"], user.status["settings"]["forgetting"]) == ("rls", 0.99)

    user.in_next_run(lambda: user.pick(user.toolbar.sources, "moving-jammer"))
    assert user.status["scenario"]["jammer_sweep"] == -4
    user.sees(lambda: "rake" in [*user.status["compared"], *user.status["postponed"]])
    user.toolbar.sources.aboutToShow.emit()
    user.in_next_run(lambda: user.pick(user.toolbar.sources.recent, f"{MARKUP}.npy".replace("&", "&&")))
    assert user.status["source"] == [str(recording)] and user.remote.infos["source"].sample_rate == 64e3


def write_tones(path, seconds, rate=48e3):
    """SigMF around 433.92 MHz: a tone 6 kHz up, then from half-way 12 kHz down. The second antenna clips."""
    time = np.arange(int(seconds * rate)) / rate
    noise = np.random.default_rng(0).standard_normal((len(time), 4)).view(complex)
    samples = (
        0.01 * noise + 0.1 * np.exp(2j * np.pi * np.where(time < seconds / 2, 6e3, -12e3) * time)[:, None]
    )
    samples[:, 1] = np.clip((10 * samples[:, 1]).view(float), -0.9, 0.9).view(complex)
    with closing(SigmfWriter(str(path), StreamInfo(rate, 2, centre_hz=433.92e6))) as writer:
        writer.write(Chunk(0, samples.astype(np.complex64)))
    return path.with_suffix(".sigmf-meta")


def brightest_mhz(user, depth):
    """By the pixels on the screen, at this share of the waterfall's height."""
    canvas = user.panel("before").plot.canvas
    image, (left, right) = canvas.grab().toImage(), canvas.x_axis.limits
    greens = [image.pixelColor(x, int(depth * image.height())).green() for x in range(2, image.width() - 20)]
    return left + (right - left) * (np.argmax(greens) + 2.5) / image.width()


def test_a_long_recording_shows_true_frequencies_and_clipping_and_seeks(attach, live, tmp_path):
    source = write_tones(tmp_path / "tones", seconds=40, rate=32e3)
    run = live("--headless", "--in-process", "--source", source, "--link", "none", "--loop")
    user = attach(run)
    transport = user.window.transport
    user.click(transport.replay)
    user.sees(lambda: abs(brightest_mhz(user, 0.005) - 433.926) < 2e-4)
    levels = user.panel("levels")
    assert levels.clips.tolist() == [False, True] and levels.level_db[0] == pytest.approx(-20, abs=0.3)
    assert "clipped" in levels.caption.text

    user.click_along(transport.slider, 0.6)
    user.sees(lambda: user.window.message.text.startswith("Seek to 2") and "done" in user.window.message.text)
    user.sees(lambda: abs(brightest_mhz(user, 0.005) - 433.908) < 2e-4)
    assert 23.9 <= run.call("watch")["playback"]["position"] / 32e3 < 40
    user.tick(transport.loop)
    user.sees(lambda: not user.remote.watch["playback"]["loop"])
    run.call("play", seconds=39.9)
    assert run.finish().report["samples_lost"] == 0


def test_a_short_recording_stays_whole_and_is_replayed_cleaned_and_saved(attach, live, display, tmp_path):
    source = write_tones(tmp_path / "tones", seconds=1)
    user = attach(live("--in-process", "--source", source, env={"DISPLAY": display}, estimates=False))
    user.sees(lambda: user.status["state"] == "ended")
    user.sees(lambda: abs(brightest_mhz(user, 0.25) - 433.926) < 3e-4)
    user.sees(lambda: abs(brightest_mhz(user, 0.75) - 433.908) < 3e-4)
    user.in_next_run(lambda: user.click(user.window.transport.replay))

    user.in_next_run(lambda: user.tick(user.controls.input.clean))
    user.sees(lambda: user.status["state"] == "ended" and len(user.window.graph.boxes) == 6)
    graph = user.window.graph
    names = [box.name for box in graph.boxes]
    assert {("source", "clean"), ("clean", "frontend")} < {(names[a], names[b]) for a, b in graph.wires}
    before, after = (user.panel(name).waterfall for name in ("before", "after"))
    user.sees(lambda: after.rows_seen > 200)
    assert np.nanmedian(before.density_db.max(axis=1) - after.density_db.max(axis=1)) > 15

    user.click(user.controls.input.save)
    user.name_file(tmp_path / "cleaned.cf32")
    user.sees(lambda: user.remote.notice.is_fault or user.remote.notice.text.startswith("Saved"))
    cleaned = np.fromfile(tmp_path / "cleaned.cf32", np.complex64)
    assert len(cleaned) == 48_000 and np.median(np.abs(cleaned)) < 0.05


def test_a_planar_array_gets_the_sky_and_a_click_changes_the_satellite(attach, live, recordings):
    source = recordings / "tart" / "mg-tana-raw.hdf"
    flags = ("--link", "gps-l1ca", "--prn", 27, "--stage", "none", "--loop")
    user = attach(live("--headless", "--source", source, *flags))
    user.sees(lambda: "11 satellites, following PRN 27" in user.window.stream.text)
    listing = user.panel("listing")
    user.sees(lambda: len(listing.rows) == 11)
    user.click_row(listing.table, [row[0] for row in listing.rows].index("31"))
    user.sees(lambda: user.status["prn"] == 31 and [listing.rows[row][0] for row in listing.marked] == ["31"])

    user.click_at(user.panel("sky").plot.canvas, -0.3, 0.4)
    (jammer,) = user.sees(lambda: user.status["synthetic_jammer"] and user.remote.jammers)
    assert direction(jammer.angle, jammer.elevation)[:2] == pytest.approx((-0.3, 0.4), abs=0.03)


def test_a_radio_opens_from_the_dialog_and_a_refused_one_brings_the_old_run_back(attach, live):
    # The first half second at the server's usual rate is left out, while its tuner settles.
    tone = 127.5 + 100 * np.exp(2j * np.pi * 50e3 / 250e3 * np.arange(1_024_000 + 60_000)).view(float)
    noisy = tone + np.random.default_rng(0).standard_normal(len(tone))
    user = attach(live("--headless", "--in-process", "--seed", 7))
    with server(GREETING + noisy.round().astype(np.uint8).tobytes()) as (address, _):
        dialog = open_in_dialog(user, f"rtl_tcp://{address}?gian=3")
        user.sees(lambda: "did you mean 'gain'" in dialog.reason.text())
        user.sees(lambda: user.remote.streaming and user.status["seed"] == 7 and user.status["symbols"])

        user.tick(dialog.everything)
        user.type(dialog.editors["sample_rate"], "250k")
        user.in_next_run(lambda: user.enter(dialog.editors["source"], f"rtl_tcp://{address}?freq=100M"))
        user.sees(lambda: abs(brightest_mhz(user, 0.02) - 100.05) < 1e-3)
        assert not user.window.transport.isVisible() and not user.controls.input.save.isVisible()
        user.in_next_run(lambda: user.pick(user.toolbar.sources, "overloaded"))


def test_a_pipe_is_named_and_not_offered_a_signal_that_it_cannot_take(attach, live):
    flags = ("--source", "-", "--format", "cu8", "--sample-rate", "250k", "--link", "none")
    run = live("--headless", *flags, estimates=False, stdin=subprocess.PIPE)
    with run.process.stdin as pipe:
        pipe.write(np.random.default_rng(0).bytes(60_000))
        pipe.flush()
        user = attach(run)
        user.sees(lambda: user.window.stream.text.startswith("Standard input"))
        user.sees(lambda: "start with --link" in user.window.message.text)
