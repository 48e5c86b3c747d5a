"""The flags that say what signal to play, for `live` and `record`."""

import argparse
import secrets
from contextlib import suppress
from typing import Any

from apps.command import parse_assignments
from receiver.emulator.presets import PRESETS
from receiver.emulator.scenario import load_scenario
from receiver.errors import InputError, unknown_choice


def whole_number(text: str) -> int:
    """Also reads 1e6 and 1_000_000."""
    with suppress(ValueError):
        return int(text)
    with suppress(ValueError):
        if float(text).is_integer():
            return int(float(text))
    raise argparse.ArgumentTypeError(f"expected a whole number, not {text!r}")


def add_scenario_flags(parser: argparse.ArgumentParser) -> None:
    group = parser.add_argument_group("emulator")
    group.add_argument("--preset", metavar="NAME", help=", ".join(PRESETS))
    group.add_argument("--scenario", metavar="FILE", help="TOML file of scenario keys")
    group.add_argument(
        "--set", action="append", default=[], metavar="KEY=VALUE", help="one setting; see `stap-rx settings`"
    )
    group.add_argument(
        "--jammer-db", type=float, metavar="X", help="add a synthetic jammer, X dB over the input"
    )
    group.add_argument("--seed", type=whole_number, metavar="N", help="fixes the result (default: random)")
    group.add_argument("--symbols", type=whole_number, metavar="N", help="stop after N symbols")


def chosen_values(arguments: argparse.Namespace) -> dict[str, Any]:
    """Settings from the preset, then the scenario file, then --set, then --jammer-db."""
    if arguments.preset is not None and arguments.preset not in PRESETS:
        raise unknown_choice("preset", arguments.preset, PRESETS)
    if arguments.symbols is not None and not 1 <= arguments.symbols < 2**53:
        raise InputError(f"--symbols must be between 1 and 2^53, not {arguments.symbols}")
    return {
        **(PRESETS[arguments.preset].scenario if arguments.preset else {}),
        **(load_scenario(arguments.scenario) if arguments.scenario else {}),
        **parse_assignments(arguments.set),
        **({} if arguments.jammer_db is None else {"jammer_db": arguments.jammer_db}),
    }


def chosen_seed(arguments: argparse.Namespace) -> int:
    if arguments.seed is None:
        return secrets.randbelow(1_000_000)
    if not 0 <= arguments.seed < 2**63:
        raise InputError(f"--seed must be between 0 and 2^63 - 1, not {arguments.seed}")
    return int(arguments.seed)
