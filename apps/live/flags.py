"""The command line of `live`, and the run that it asks for."""

import argparse

from apps.command import make_parser
from apps.live.window import why_no_display
from apps.live.window_defaults import for_window
from apps.signal_flags import add_bare_sources, add_scenario_flags, add_source_flags, options_of, whole_number
from receiver.chain.config import RunConfig
from receiver.chain.options import configure
from receiver.chain.outputs import check_run_outputs
from receiver.errors import InputError
from receiver.files.protection import files_opened
from receiver.limits import MAX_MESSAGE_BYTES
from receiver.link.description import LinkDescription
from receiver.signals.cdma.emulator.scenario import Scenario

_COMPLEX_BYTES = 16


def build_parser() -> argparse.ArgumentParser:
    parser = make_parser(
        "live",
        "Run the receiver on the emulator, a recording or a radio.",
        "stap-rx live --preset moving-jammer\nstap-rx live capture.sigmf-meta --link link.toml",
    )
    parser.usage = "%(prog)s [FILE ...] [options]"
    add_bare_sources(parser)
    add_scenario_flags(parser)
    add_source_flags(parser)
    add = parser.add_argument_group("receiver").add_argument
    add("--prn", type=int, metavar="N", help="GPS satellite (default: the strongest)")
    add("--ephemeris", metavar="FILE", help="GPS orbits, as RINEX: a position from milliseconds")
    add("--stage", action="append", metavar="NAME|none", help="before the front end; repeat for more")
    add("--detector", metavar="NAME", help="or file.py:Name (default: jio-rls)")
    add("--rank", metavar="N|auto", help="default: auto")
    add("--rank-rule", metavar="NAME", help="default: the detector's own")
    add(
        "--rank-delay",
        type=whole_number,
        metavar="N",
        help="symbols from cost to rank",
    )
    add("--compare", metavar="NAMES|none", help="more detectors on the same samples")
    add("--wanted", metavar="all|N,N", help="the users to detect (default: the first)")
    add("--plugin", action="append", default=[], metavar="FILE:NAME", help="allow a later swap to it")
    add = parser.add_argument_group("running").add_argument
    add("--headless", action="store_true", help="no window")
    add("--unpaced", action="store_true", help="as fast as possible")
    add("--in-process", action="store_true", help="all blocks in one process")
    add("--no-recovery", action="store_true", help="no checkpoints; a block's failure ends the run")
    add("--control", metavar="ENDPOINT", help="where commands are accepted")
    add("--graph", metavar="FILE", help="place blocks on other hosts")
    add("--keys", metavar="FILE", help="CURVE keys for a TCP --control")
    add = parser.add_argument_group("output").add_argument
    add("--report", metavar="FILE", help="the summary, as JSON")
    add("--symbols-out", metavar="FILE", help="every soft estimate, as .npy")
    add("--bits-out", metavar="FILE", help="the decoded bits, as text")
    add("--llrs-out", metavar="FILE", help="their soft values, as .npy")
    add("--packets-out", metavar="FILE", help="packets with a good checksum, as pcap; - is standard output")
    add("--records-out", metavar="FILE", help="timed results, as lines of JSON")
    add("--rinex-out", metavar="BASE", help="GPS ranges and orbits, as BASE.obs and BASE.nav")
    add("--nmea-out", metavar="FILE", help="GPS fixes, as NMEA 0183; - is standard output")
    add("--geometry-out", metavar="FILE", help="the array as calibrated from GPS, as JSON")
    add("--record", metavar="PATH", help="the antenna samples, as SigMF")
    add("--overwrite", action="store_true", help="replace an earlier recording, or a radio's results")
    add("--estimates-to", metavar="ENDPOINT", help="stream estimates to GNU Radio")
    return parser


def build_config(arguments: argparse.Namespace) -> RunConfig:
    """Checks all that can be checked without starting a block."""
    with files_opened() as inputs:
        options = options_of(arguments, watched=not arguments.headless)
        config = configure(options if arguments.headless or why_no_display() else for_window(options))
    _check_link_fits(config)
    others = filter(None, (arguments.graph, arguments.keys))
    check_run_outputs(config, arguments.report, [*inputs, *others])
    if arguments.estimates_to:
        from blocks.radios.urls import parse_sink

        parse_sink(arguments.estimates_to)
    return config._replace(
        paced=not arguments.unpaced, recovery=not arguments.no_recovery, estimates_to=arguments.estimates_to
    )


def _check_link_fits(config: RunConfig) -> None:
    """Every block is told the codes and all known symbols, in one message."""
    if config.emulated and isinstance(scenario := config.scenario, Scenario):
        users, rows = scenario.known_users or scenario.users, scenario.training_symbols + scenario.gain
    elif isinstance(link := config.link, LinkDescription):
        pilots = () if link.frame.pilots is None else link.frame.pilots
        users, rows = len(link.codes), len(link.frame.training) + len(pilots) + link.codes.shape[1]
        rows += 0 if link.scrambling is None else link.scrambling.nbytes // (_COMPLEX_BYTES * users)
    else:
        return
    if (size := _COMPLEX_BYTES * users * rows) > MAX_MESSAGE_BYTES:
        raise InputError(
            f"the codes and training of {users} users take {size / 2**20:.1f} MiB, over the limit of "
            f"{MAX_MESSAGE_BYTES >> 20} MiB; use fewer users or training symbols"
        )
