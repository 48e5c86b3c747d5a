"""What a run does by default when someone watches it in a window, and asks for no result."""

import dataclasses

from receiver.chain.config import RunConfig
from receiver.chain.options import Options, with_source
from receiver.chain.sources import own_link
from receiver.plugins import names_a_file
from receiver.signals.none.signal import NONE

OPENING_PRESET = "demo"
_RESULTS = ("symbols", "symbols_out", "bits_out", "llrs_out", "packets_out")
_DETECTING = ("link", "prn", "detector", "rank", "rank_rule", "compare", "wanted")
_SCENE = ("link", "preset", "scenario", "set", "record")


def for_window(options: Options) -> Options:
    """The emulator opens on a scene worth watching, and a source that names no signal is only looked at."""

    def gives(*names: str) -> bool:
        return any(getattr(options, name) not in (None, {}) for name in (*names, *_RESULTS))

    if not options.source:
        return options if gives(*_SCENE) else dataclasses.replace(options, preset=OPENING_PRESET)
    plugins = tuple(filter(names_a_file, options.source))
    return options if gives(*_DETECTING) else look_if_unnamed(RunConfig(plugins=plugins), options)


def look_if_unnamed(config: RunConfig, options: Options) -> Options:
    """`options` with the signal that they or the recording name, or else with `none`."""
    if options.link is not None or options.prn is not None:
        return options
    looking = dataclasses.replace(options, link=NONE)
    return dataclasses.replace(options, link=own_link(with_source(config, looking)) or NONE)
