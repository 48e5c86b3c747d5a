"""The table of emitters and the map of nulls, in a real window."""

import numpy as np

from receiver.array.pattern import SPEED_OF_LIGHT, direction, sky_pattern


def test_a_click_keeps_an_emitter_and_the_map_shows_no_other_null(attach, live):
    user = attach(live("--headless", "--in-process", "--preset", "jammed-gps", "--seed", 1))
    user.panel("before")
    user.panels.show_view("Input")
    table, sky = user.panel("emitters"), user.panel("stage_sky")
    user.sees(lambda: [row[1] for row in table.rows] == ["noise", "tone"])

    shown = sky.filter
    pattern = sky_pattern(sky.taps(shown), shown.info.geometry, SPEED_OF_LIGHT / shown.info.centre_hz)
    north, east = (pattern.cosines[index] for index in np.nonzero(pattern.gain_db < -12))
    apart = [np.hypot(*(np.array([east, north]).T - direction(at, 10)[:2]).T) for at in (70, 200)]
    assert np.min(apart, axis=0).max() < 0.35 and np.min(apart, axis=1).max() < 0.1

    user.click_row(table.table, 1)
    user.sees(lambda: user.status["stages"]["clean"]["summary"].startswith("Kept emitter 2, which is a tone"))
    user.sees(lambda: list(table.marked) == [1])
    user.click_row(table.table, 1)
    user.sees(lambda: not table.marked and user.status["stages"]["clean"]["summary"].startswith("Removed"))
