"""From what the user asks for, by flags or keywords, to a checked `RunConfig`."""

import os
import secrets
from collections.abc import Mapping, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

from receiver.chain.config import DEFAULT_RANK_DELAY, FROM_RECORDS, MOST_COMPARED, OUTPUTS, Choice, RunConfig
from receiver.chain.routing import route_settings
from receiver.chain.sources import is_live, own_link
from receiver.detectors.core.registry import BOUNDS, DETECTORS
from receiver.emulator.scenario_file import read_scenario
from receiver.errors import InputError, unknown_choice
from receiver.limits import check_range
from receiver.link.description import LinkDescription
from receiver.plugins import label, names_a_file
from receiver.recordings.options import SourceOptions
from receiver.signals.emulation import Preset
from receiver.signals.registry import DEFAULT, SIGNALS
from receiver.stages.registry import STAGES
from receiver.words import parse_names, user_numbers

_MOST_RANK_DELAY = 1 << 16
_MOST_STAGES = 16
SOURCE_FACTS = (
    *("format", "sample_rate", "if_hz", "channels", "start", "loop"),
    *("centre_hz", "start_time", "in_turn", "geometry"),
)


@dataclass
class Options:
    """The flags of `live` that say what to do. None is the default, which may depend on the signal.

    `watched` asks for the comparisons that make a dashboard worth watching.
    """

    source: Sequence[Any] | None = None
    link: Any = None
    prn: int | None = None
    format: str | None = None
    sample_rate: float | str | None = None
    if_hz: float | str | None = None
    channels: int | str | None = None
    start: float | str | None = None
    loop: bool | None = None
    geometry: Any = None
    preset: str | None = None
    scenario: str | None = None
    set: Mapping[str, Any] = field(default_factory=dict)
    jammer_db: float | None = None
    seed: int | None = None
    symbols: int | None = None
    stage: Sequence[Any] | None = None
    detector: Any = None
    rank: int | str | None = None
    rank_rule: str | None = None
    rank_delay: int | None = None
    compare: str | Sequence[Any] | None = None
    wanted: str | Sequence[int] | None = None
    plugin: Sequence[str] = ()
    symbols_out: str | None = None
    bits_out: str | None = None
    packets_out: str | None = None
    records_out: str | None = None
    llrs_out: str | None = None
    record: str | None = None
    overwrite: bool = False
    watched: bool = False
    centre_hz: float | str | None = None
    start_time: Any = None
    in_turn: bool | None = None
    ephemeris: str | None = None
    rinex_out: str | None = None
    nmea_out: str | None = None
    geometry_out: str | None = None


def presets() -> dict[str, tuple[str, Preset]]:
    """Every built-in preset by name, with its signal's name."""
    return {
        name: (signal, preset)
        for signal in SIGNALS.built_in
        for name, preset in SIGNALS.find(signal).presets.items()
    }


def configure(options: Options) -> RunConfig:
    """Checks all that can be checked without opening a radio or building a detector."""
    if options.symbols is not None and not 1 <= options.symbols < 2**53:
        raise InputError(f"--symbols must be between 1 and 2^53, not {options.symbols}")
    if options.seed is not None and not 0 <= options.seed < 2**63:
        raise InputError(f"--seed must be between 0 and 2^63 - 1, not {options.seed}")
    names = [options.link, options.detector, *options.plugin, *(options.source or ()), *(options.stage or ())]
    config = RunConfig(
        seed=secrets.randbelow(1_000_000) if options.seed is None else int(options.seed),
        symbols=options.symbols,
        wanted=None if options.wanted is None else user_numbers(options.wanted) or "all",
        plugins=tuple(dict.fromkeys(filter(names_a_file, [*names, *_listed(options.compare or ())]))),
        **{key: getattr(options, key) for key in (*OUTPUTS, "record")},
        overwrite=options.overwrite,
        watched=options.watched,
    )
    config = with_source(config, options) if options.source else _with_emulator(config, options)
    signal = config.signal()
    if options.packets_out and signal.pcap_link_type is None:
        raise InputError(f"--packets-out needs a signal of packets, and {label(config.signal_name)} has none")
    offered = {*signal.record_formats, *signal.Settings.model_fields}
    for key in (key for key in ("ephemeris", *FROM_RECORDS) if getattr(options, key) is not None):
        if key not in offered:
            raise InputError(f"--{key.replace('_', '-')} needs --link gps-l1ca")
    known = (
        {**{name: preset for name, (_, preset) in presets().items()}, **signal.presets}
        if options.preset
        else {}
    )
    if options.preset is not None and options.preset not in known:
        raise unknown_choice("preset", options.preset, known)
    preset = known.get(options.preset or "", Preset("", {}, signal.compare))
    rank_delay = (
        (preset.rank_delay or DEFAULT_RANK_DELAY) if options.rank_delay is None else options.rank_delay
    )
    check_range("--rank-delay", rank_delay, _MOST_RANK_DELAY, lowest=0)
    detector = options.detector or signal.detector
    usual = [name for name in preset.compare if name != detector and options.watched]
    compared = usual if options.compare is None else _listed(options.compare)
    check_range("the number of detectors in --compare", len(compared), MOST_COMPARED, lowest=0)
    for name in (detector, *compared):
        if name not in signal.own_detectors:
            DETECTORS.check(name)
    config = config._replace(
        rank_delay=rank_delay,
        wanted=config.wanted or (preset.wanted if config.emulated else None),
        stages=_stages(signal.stages if options.stage is None else options.stage),
        detector=Choice(detector, {}),
        compare=tuple(Choice(name, {}) for name in compared),
        compare_may_join_late=options.compare is None and config.emulated and options.symbols is None,
    )
    kind = signal.Scenario or type(config.scenario)
    shorthand = {key: getattr(options, key) for key in ("jammer_db", "rank", "rank_rule", "ephemeris")}
    values = {
        **(signal.emulated_settings if config.emulated else {}),
        **preset.scenario,
        **preset.settings,
        **(read_scenario(options.scenario, kind) if options.scenario else {}),
        **options.set,
        **{key: value for key, value in shorthand.items() if value is not None},
    }
    config = route_settings(config, values)
    config.signal().check_files()
    if options.compare is None and not config.has_true_channel:
        config = config._replace(compare=tuple(each for each in config.compare if each.name not in BOUNDS))
    return config


def with_source(config: RunConfig, options: Options) -> RunConfig:
    """`config` playing `options.source`, as the flags that describe it say."""
    facts = {key: value for key in SOURCE_FACTS if (value := getattr(options, key)) is not None}
    geometry = facts.pop("geometry", None)
    if isinstance(geometry, str | Path):
        from receiver.array.geometry_file import load_geometry

        geometry = load_geometry(geometry)
    config = config._replace(
        sources=tuple(options.source or ()),
        source_options=SourceOptions.parse(facts, "source flag"),
        geometry=geometry,
    )
    config = _with_link(config, own_link(config) if options.link is None else options.link, options.prn)
    if carrier_hz := config.signal().carrier_hz or getattr(config.link, "carrier_hz", None):
        config = config._replace(source_options=config.source_options.changed({"carrier_hz": carrier_hz}))
    return config._replace(is_live=is_live(config))


def _with_emulator(config: RunConfig, options: Options) -> RunConfig:
    link = options.link
    if link is None and options.preset is not None:
        link = presets().get(options.preset, (None,))[0]
    given = [key for key in SOURCE_FACTS if getattr(options, key) is not None]
    if link in (None, DEFAULT):
        given += ["prn"] * (options.prn is not None)
    if not given:
        config = _with_link(config, None if link == DEFAULT else link, options.prn)
        given = ["link"] * (isinstance(config.link, LinkDescription) or config.signal().Scenario is None)
    if given:
        raise InputError(f"--{given[0].replace('_', '-')} describes a recording or radio; add --source")
    return config


def _with_link(config: RunConfig, link: Any, prn: int | None) -> RunConfig:
    is_name = isinstance(link, str) and (
        link in SIGNALS.built_in or names_a_file(link) or link in SIGNALS.names()
    )
    if isinstance(link, str | Path) and not is_name:
        if not os.access(link, os.F_OK):
            others = " or ".join(name for name in SIGNALS.names() if name != DEFAULT)
            raise InputError(f"--link {link}: no such file; give a link file, or {others}")
        link = SIGNALS.find(DEFAULT).load_link(link)
    config = config._replace(link=link, signal_settings={})
    if prn is None:
        return config
    if "prn" not in config.signal().Settings.model_fields:
        raise InputError("--prn needs --link gps-l1ca")
    return config._replace(signal_settings={"prn": prn})


def _stages(names: Sequence[Any]) -> tuple[Choice, ...]:
    names = [name for name in names if not (isinstance(name, str) and name == "none")]
    check_range("the number of stages", len(names), _MOST_STAGES, lowest=0)
    for name in names:
        STAGES.check(name)
    return tuple(Choice(name, {}) for name in names)


def _listed(names: str | Sequence[Any]) -> list[Any]:
    return parse_names(names) if isinstance(names, str) else list(dict.fromkeys(names))
