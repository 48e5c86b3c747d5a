"""A stage, a front end and a meter that all give records. Every 1000 samples are a packet."""

import numpy as np

from receiver import Link, Stage
from receiver.errors import NoSignal
from receiver.signals.base import Signal
from receiver.signals.front_end import FrontEnd, Vectors
from receiver.signals.meter import Meter, packet_with

PERIOD = 1000


def multiples(step, first, count):
    return range(-(-first // step) * step, first + count, step)


class Levels(Stage):
    def reset(self):
        self.seen = 0

    def process(self, samples):
        for at in multiples(2500, self.position, len(samples)):
            self.emit_record("level", at, value=samples[at - self.position, 0].real, unknown=np.nan)
        self.seen = self.position + len(samples)
        return samples

    def emit_last_records(self):
        self.emit_record("total", self.seen)


class Slices(FrontEnd):
    searches, count = False, 0

    def __init__(self, info):
        self.link = Link(codes=np.ones((1, 2)), antennas=1, delay_span=1, modulation="bpsk")
        self.symbol_rate = info.sample_rate / PERIOD

    def push(self, first_sample, samples):
        for at in multiples(7000, first_sample, len(samples)):
            self.emit_record("search", at)
        starts = multiples(PERIOD, first_sample, len(samples)) if samples.any() else ()
        self.count += len(starts)
        return [Vectors(at // PERIOD, at, np.ones((1, 2)), np.ones((1, 1))) for at in starts]

    def finish(self):
        if not self.count:
            raise NoSignal("no signal found: all is quiet")
        return []


class Packets(Meter):
    def add(self, estimates):
        numbers = range(estimates.first, estimates.first + len(estimates.values))
        for number in multiples(9, numbers.start, len(numbers)):
            self.emit_record("cell", number * PERIOD, code=number)
        packets = [packet_with(n * PERIOD, b"\x02\x00" + bytes([n % 256]), number=n) for n in numbers]
        self.packets = getattr(self, "packets", 0) + len(packets)
        return super().add(estimates)._replace(packets=packets)

    def report(self):
        return {**super().report(), "packets": getattr(self, "packets", 0), "packets_bad": 0}


class Beats(Signal):
    detector, pcap_link_type = "nlms", 230

    def front_end(self, info):
        return Slices(info)

    def meter(self, setup):
        return Packets(setup)
