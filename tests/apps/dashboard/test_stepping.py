import pytest

from apps.dashboard.stepping import stepped
from receiver.detectors.core.registry import detector_class
from receiver.signals.cdma.emulator.scenario import Scenario

DECLARED = {
    declared.name: declared
    for declared in (*Scenario.declarations(), *detector_class("rls").Settings.declarations())
}


@pytest.mark.parametrize(
    ("name", "value", "below", "above"),
    [
        ("users", 1, 1, 2),
        ("ebn0_db", 6, 5, 7),
        ("jammer_angle", 178, 173, 180),
        ("doppler", 5e-5, 2e-5, 1e-4),
        ("doppler", 0, 0, 1e-6),
        ("forgetting", 0.998, 0.995, 0.999),
    ],
)
def test_an_arrow_takes_a_step_that_suits_the_setting(name, value, below, above):
    assert [stepped(DECLARED[name], value, up) for up in (False, True)] == [below, above]
