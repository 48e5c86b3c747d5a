import time

import pytest

from blocks.runtime.block import Block, Topology
from blocks.runtime.driver import Driver


class Waits(Block):
    def __init__(self, repeatable):
        super().__init__(repeatable)
        self.repeatable = repeatable

    def produce(self):
        time.sleep(0.6)
        return 0.0


@pytest.mark.parametrize("is_a_file", [True, False])
def test_waiting_for_a_disk_is_load_and_waiting_for_a_radio_is_not(is_a_file):
    driver = Driver("source", Topology({"source": f"{__name__}:Waits"}, ()), is_a_file)
    driver.step(lambda port: None)
    assert (driver.telemetry()["load"] > 0.3) == is_a_file
