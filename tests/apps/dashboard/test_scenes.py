"""Presets of other kinds in a real window: each gets its own panels."""

import numpy as np

from apps import record
from receiver.array.pattern import SPEED_OF_LIGHT, direction, steering
from tests.conftest import ROOT


def test_jammed_gps_shows_its_nulls_and_the_stage_s_settings(attach, live):
    user = attach(live("--headless", "--preset", "jammed-gps", "--seed", 1))
    before, after, sky = (user.panel(name) for name in ("before", "after", "stage_sky"))
    assert (before.heading.text(), after.heading.text()) == ("Before clean", "After clean")
    user.sees(lambda: before.waterfall.spectrum_db().mean() - after.waterfall.spectrum_db().mean() > 25)
    user.sees(lambda: after.caption.shown.endswith("dB of interference") and "nulling" in after.caption.text)

    def null_db(jammer):
        _, weights, info = sky.filter
        response = steering(
            info.geometry, SPEED_OF_LIGHT / info.centre_hz, direction(jammer.angle, jammer.elevation)
        )
        return 20 * np.log10(abs(np.vdot(weights, response)) / np.linalg.norm(weights))

    user.click_at(sky.plot.canvas, 0.5, 0.5)
    user.sees(lambda: user.status["scenario"]["jammer_angle"] != 70 and not user.remote.pending)
    first, second = user.remote.jammers
    assert abs(first.angle - 45) < 3 and abs(first.elevation - 45) < 3 and second.angle == 200
    user.sees(lambda: null_db(first) < -8)

    fold = user.controls.stages["clean"]
    user.click(fold.button)
    assert not fold.form.fields["output"].isEnabled()
    user.sees(lambda: not any(field.visibleRegion().isEmpty() for field in fold.form.fields.values()))
    user.choose(fold.form.fields["solver"].box, "mswf")
    user.sees(lambda: user.remote.watch["stages"]["clean"]["settings"]["solver"] == "mswf")


def test_packets_that_the_correlator_lost_are_marked(attach, live):
    user = attach(live("--headless", "--preset", "zigbee-ble", "--compare", "correlator", "--seed", 1))
    listing = user.panel("listing")
    user.sees(lambda: 0 < len(listing.marked) < len(listing.rows))
    row = listing.marked[0]
    plain = next(other for other in range(len(listing.rows)) if other not in listing.marked)
    assert listing.table.item(row, 0).background() != listing.table.item(plain, 0).background()
    assert listing.table.item(row, 4).text() == listing.rows[row][4] and "correlator" in listing.caption.text


def test_any_wanted_user_can_be_shown(attach, live):
    flags = ("--wanted", "0,3", "--detector", "rls", "--set", "interferer_db=15", "--set", "fading=none")
    user = attach(live("--headless", "--in-process", "--seed", 1, *flags))
    users, errors = user.panel("users"), user.panel("errors")

    def charted_snr_db():
        traces = user.remote.history.since(2000)
        return np.nanmedian(next(iter(traces.values()))["snr_db"]) if traces else np.nan

    user.sees(lambda: user.status["symbols"] > 6000 and len(users.rows) == 2)
    weak, strong = (each["output_snr_db"] for each in user.status["users"])
    assert users.table.columnCount() == 4
    assert strong > weak + 6 and abs(charted_snr_db() - weak) < 2
    user.click_row(users.table, 1)
    user.sees(
        lambda: errors.heading.text() == "Bit error rate, user 3" and abs(charted_snr_db() - strong) < 2
    )


def test_users_on_their_own_clocks_have_a_row_each(attach, live):
    user = attach(live("--headless", "--in-process", "--seed", 1, "--preset", "uplink", "--set", "users=3"))
    users, errors = user.panel("users"), user.panel("errors")
    user.sees(lambda: len(users.rows) == 3 and all(row[1] == "yes" and row[-1] for row in users.rows))
    assert users.table.columnCount() == 6 and len({row[-2] for row in users.rows}) == 3
    user.click_row(users.table, 2)
    user.sees(lambda: errors.heading.text() == "Bit error rate, user 2")
    user.sees(lambda: np.count_nonzero(user.remote.watch["constellation"]) > 500)


def test_convergence_is_drawn_as_a_mean_over_starts(attach, live):
    user = attach(live("--headless", "--in-process", "--preset", "convergence", "--compare", "rls"))
    learning = user.panel("learning")
    user.sees(lambda: user.status["learning_curve"]["starts"] >= 8 and "starts" in learning.caption.text)
    assert [name for name, _, _ in learning.curves] == ["jio-rls", "rls"]
    assert "bursts" not in str(user.panel("errors").time_axis())
    for _, symbols, heights in learning.curves:
        assert heights[0] > -1 and np.nanmax(heights[symbols > 150], initial=-9) < heights[0]


def test_the_users_of_a_recording_have_no_column_for_errors(attach, live, tmp_path):
    assert record.main([str(tmp_path / "take"), "--seed", "1", "--symbols", "1700"]) == 0
    flags = ("--loop", "--wanted", "0,1", "--detector", "rls")
    user = attach(live("--headless", "--in-process", "--source", tmp_path / "take", *flags))
    users = user.panel("users")
    user.sees(lambda: len(users.rows) == 2)
    assert users.table.columnCount() == 3


def test_the_pattern_of_a_burst_is_not_passed_off_as_true_directions(attach, live):
    user = attach(live("--headless", "--preset", "bursts", "--seed", 1))
    beam = user.panel("beam")
    user.sees(lambda: "not true directions" in beam.caption.shown)


def test_a_click_in_the_listing_chooses_a_track(attach, live):
    beacon = f"{ROOT}/docs/examples/beacon.py:Beacon"
    user = attach(live("--headless", "--in-process", "--link", beacon, "--seed", 1))
    listing = user.panel("listing")
    user.sees(lambda: len(listing.rows) == 2 and list(listing.marked) == [0])
    user.click_row(listing.table, 1)
    user.sees(lambda: list(listing.marked) == [1] and user.remote.setup.link.codes[0, 0] < 0)
    user.sees(lambda: any(event.get("key") == "B" for event in user.remote.history.events))


def test_the_switch_for_cancellation_uncovers_a_weak_cell(attach, live):
    scene = ("cells=2", "step_db=30", "snr_db=25", "load=0.05", "doppler_hz=0", "cancel=false")
    user = attach(live("--headless", "--preset", "umts", "--seed", 4, *(f"--set={each}" for each in scene)))
    listing = user.panel("listing")
    user.sees(lambda: listing.rows and listing.rows[0][3] == "001-01")
    assert all(row[4].startswith("not read") for row in listing.rows[1:])
    user.tick(user.controls.switches.fields["cancel"].box)
    user.sees(lambda: [row[3] for row in listing.rows] == ["001-01"] * 2)
    user.click_row(listing.table, 1)
    user.sees(lambda: list(listing.marked) == [1])
