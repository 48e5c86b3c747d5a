"""The flags that say what signal to play, which several commands share."""

import argparse
import os
import re
import sys
from contextlib import suppress
from typing import Any

from apps.command import Parser
from receiver.chain.options import Options, presets
from receiver.detectors.core.registry import BUILT_IN, detector_class
from receiver.errors import InputError
from receiver.signals.registry import DEFAULT, SIGNALS
from receiver.words import parse_assignments


def whole_number(text: str) -> int:
    """Also reads 1e6 and 1_000_000."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")


def is_setting(key: str) -> bool:
    """Whether a built-in signal, emulator or detector has it. `NAME.KEY` can be nothing else."""
    signals = [SIGNALS.find(name) for name in SIGNALS.built_in]
    groups = [group for signal in signals for group in (signal.Settings, signal.Scenario) if group]
    if "." in key or any(key in group.model_fields for group in groups):
        return True
    return any(key in detector_class(name).Settings.model_fields for name in BUILT_IN)


class _BareWords(argparse.Action):
    """A source, or else one more KEY=VALUE, as after `--set users=4 antennas=2`."""

    def __call__(self, parser: Any, namespace: argparse.Namespace, words: Any, option: Any = None) -> None:
        for word in words:
            assigns = re.match(r"[\w.-]+=", word) and not os.access(word, os.F_OK)
            key = "set" if assigns else "source"
            setattr(namespace, key, [*(getattr(namespace, key, None) or ()), word])


def add_bare_sources(parser: Parser) -> None:
    """Lets `FILE` stand for `--source FILE`."""
    hidden, parser.takes_bare_words = argparse.SUPPRESS, True
    parser.add_argument("FILE", nargs="*", action=_BareWords, default=hidden, help=hidden)


def add_scenario_flags(parser: Parser) -> None:
    parser.is_setting = is_setting
    parser.advice = "; a setting is given as --set KEY=VALUE, and `stap-rx settings` lists them"
    group = parser.add_argument_group("signal and emulator")
    named = ", ".join(name for name in SIGNALS.built_in if name != DEFAULT)
    group.add_argument("--link", metavar="FILE|NAME", help=f"a link file, {named} or file.py:Name")
    group.add_argument("--preset", metavar="NAME", help=", ".join(presets()))
    group.add_argument("--scenario", metavar="FILE", help="TOML file of scenario keys")
    group.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="one setting; see `stap-rx settings`"
    )
    group.add_argument(
        "--jammer-db", type=float, metavar="X", help="add a synthetic jammer, X dB over the input"
    )
    group.add_argument("--seed", type=whole_number, metavar="N", help="fixes the result (default: random)")
    group.add_argument("--symbols", type=whole_number, metavar="N", help="stop after N symbols")


def add_source_flags(parser: argparse.ArgumentParser) -> None:
    # Before Python 3.14, argparse takes the value in `--if-hz -3e6` for a flag.
    parser._negative_number_matcher = re.compile(r"-\.?\d")
    add = parser.add_argument_group("recording or radio").add_argument
    add("--source", action="extend", nargs="+", metavar="PATH", help="file (or one per antenna), URL, or -")
    add("--format", metavar="TYPE", help="sample type, such as cf32, ci16 or cu8")
    add("--sample-rate", metavar="HZ", help="samples a second, as 2400000 or 2.4M")
    add("--if-hz", metavar="HZ", help="where the carrier sits")
    add("--centre-hz", "--center-hz", metavar="HZ", help="the radio's tuning")
    add("--start-time", metavar="ISO8601", help="when the first sample was taken")
    add("--in-turn", action="store_true", default=None, help="the files follow one another in time")
    add("--channels", metavar="J", help="antennas in the source")
    add("--start", metavar="SECONDS", help="skip the beginning")
    add("--loop", action="store_true", default=None, help="play again and again")
    add("--geometry", metavar="FILE", help="antenna positions and calibration")


def options_of(arguments: argparse.Namespace, **more: Any) -> Options:
    """Whichever of the flags this command has."""
    given = {key: value for key, value in vars(arguments).items() if key in Options.__dataclass_fields__}
    if "-" in (given.get("source") or ()) and sys.stdin is None:
        raise InputError("standard input is closed; pipe samples into the command")
    return Options(**{**given, "set": parse_assignments(arguments.set), **more})
