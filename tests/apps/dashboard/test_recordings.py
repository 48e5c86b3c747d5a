"""Recordings in a real window."""

import numpy as np

from receiver.emulator.scenario import Scenario
from receiver.emulator.uplink import Emulator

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


def test_opening_asks_for_what_the_file_lacks_and_shows_its_name_as_text(attach, live, tmp_path):
    recording, link = write_bare_recording(tmp_path)
    run = live("--headless", "--in-process")
    run.advance()
    user = attach(run)
    user.click(user.toolbar.open)
    dialog = user.toolbar.dialog
    editors = dialog.editors
    assert [name for name in editors if editors[name].isVisible()] == ["source"]

    user.enter(editors["source"], recording)
    user.sees(editors["sample_rate"].isVisible)
    user.sees(user.window.fault.isVisible)
    for label in (dialog.reason, user.window.fault):
        assert MARKUP in label.text() and user.is_plain(label)
    assert "scenario" in run.advance(), "a refusal must leave the present run going"

    # A headless run would end with the recording.
    user.tick(dialog.loop)
    user.enter(editors["sample_rate"], "64e3")
    user.enter(editors["link"], link)
    user.sees(lambda: not dialog.isVisible() and "source" in user.status and user.status["output_snr_db"])
    errors = user.panels.errors
    user.sees(lambda: errors.heading.text() == "Output SNR" and not errors.plot.canvas.message)
    assert user.status["output_snr_db"] > 10 and user.status["ber"] is None
    user.sees(lambda: MARKUP in user.window.stream.text)
    assert "<h1>" not in user.window.stream.toolTip()


def test_a_planar_array_gets_the_sky_view(attach, live, recordings):
    source = recordings / "tart" / "mg-tana-raw.hdf"
    user = attach(live("--headless", "--source", source, "--link", "gps-l1ca", "--prn", 27, "--loop"))
    sky = user.panels.sky
    user.sees(lambda: sky.isVisible() and not sky.plot.canvas.message)
    user.sees(lambda: "PRN 27 of 11 satellites" in user.window.stream.text)
    assert "24 antennas" in sky.caption.text and not user.panels.beam.isVisible()
