#!/usr/bin/python3
"""A GNU Radio 3.10 flowgraph that feeds an array's samples to stap-rx and saves its estimates.

    /usr/bin/python3 gnuradio_bridge.py ant0.cf32 ant1.cf32 --sample-rate 4e6 --out estimates.cf32
    stap-rx live --source tcp://127.0.0.1:5555 --link link.toml --estimates-to 5556

For a radio, put its source block in place of the file sources and the throttle.
"""

import argparse
import signal

import pmt
from gnuradio import blocks, gr, zeromq

ITEM = gr.sizeof_gr_complex
TIMEOUT_MS = 100


def build(arguments: argparse.Namespace) -> gr.top_block:
    graph = gr.top_block("stap-rx bridge")
    antennas = len(arguments.files)

    # One item of the stream is one sample of every antenna.
    array = blocks.streams_to_vector(ITEM, antennas)
    for antenna, path in enumerate(arguments.files):
        graph.connect(blocks.file_source(ITEM, path, arguments.repeat), (array, antenna))
    throttle = blocks.throttle(ITEM * antennas, arguments.sample_rate)

    # An rx_rate tag saves the receiver from needing --sample-rate.
    rate = blocks.tags_strobe(
        ITEM * antennas, pmt.from_double(arguments.sample_rate), 4096, pmt.intern("rx_rate")
    )
    tagged = blocks.tag_share(ITEM, ITEM, antennas)
    graph.connect(array, throttle, (tagged, 0))
    graph.connect(rate, (tagged, 1))
    graph.connect(tagged, zeromq.push_sink(ITEM, antennas, arguments.samples_to, TIMEOUT_MS, True))

    estimates = zeromq.sub_source(ITEM, 1, arguments.estimates_from, TIMEOUT_MS, False)
    saved = blocks.file_sink(ITEM, arguments.out)
    saved.set_unbuffered(True)
    graph.connect(estimates, saved)
    return graph


def main() -> None:
    parser = argparse.ArgumentParser(
        description=__doc__, formatter_class=argparse.RawDescriptionHelpFormatter
    )
    parser.add_argument("files", nargs="+", help="complex64 samples, one file per antenna")
    parser.add_argument("--sample-rate", type=float, required=True)
    parser.add_argument("--repeat", action="store_true", help="play the files again and again")
    parser.add_argument("--samples-to", default="tcp://127.0.0.1:5555")
    parser.add_argument("--estimates-from", default="tcp://127.0.0.1:5556")
    parser.add_argument("--out", default="estimates.cf32")
    arguments = parser.parse_args()

    endings = {signal.SIGINT, signal.SIGTERM}
    signal.pthread_sigmask(signal.SIG_BLOCK, endings)
    graph = build(arguments)
    graph.start()
    print("streaming; Ctrl-C stops", flush=True)
    signal.sigwait(endings)
    graph.stop()
    graph.wait()


if __name__ == "__main__":
    main()
