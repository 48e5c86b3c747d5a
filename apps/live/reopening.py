"""Turns the dashboard's `open` command into the next run."""

from contextlib import closing
from typing import Any

from apps.live.window_defaults import look_if_unnamed
from blocks.source import open_radio
from receiver.chain.config import OUTPUTS, Choice, RunConfig
from receiver.chain.feeds import make_feed
from receiver.chain.front_end import FrontEndRunner
from receiver.chain.options import SOURCE_FACTS, Options, configure, with_source
from receiver.chain.sources import open_input, own_source, recording_paths
from receiver.detectors.core.registry import BOUNDS
from receiver.errors import InputError
from receiver.plugins import label
from receiver.recordings.pipe import is_pipe
from receiver.settings import Settings, setting
from receiver.stages.registry import STAGES

# The files of the first run are its own.
_FIRST_RUN_ONLY = dict.fromkeys(("symbols", *OUTPUTS, "record"))


class _Source(Settings):
    source: list[str] = setting([], "A recording's files, or a radio's address", min_length=1)
    link: str | None = setting(None, "A link file, or a signal's name")
    prn: int | None = setting(None, "GPS satellite")
    geometry: str | None = setting(None, "Antenna positions")
    window: bool = setting(False, "If the source names no signal, only look at it")


class _Emulator(Settings):
    preset: str | None = setting(None, "A preset's name")
    link: str | None = setting(None, "The signal whose emulator plays")


class _Again(Settings):
    link: str | None = setting(None, "Another signal")
    stage: list[str] | None = setting(None, "Other stages")
    seek: float = setting(0.0, "Where in a recording to begin", unit="s", ge=0)
    loop: bool | None = setting(None, "Play a recording again and again")


def reopen(present: RunConfig, chosen: RunConfig, what: str, facts: dict[str, Any]) -> RunConfig:
    """The run that plays another "source", an "emulator", or the `present` source "again".

    `chosen` is the latest run that had a detector. A recording is tried here first, so that a refusal
    leaves the present run going.
    """
    present = present._replace(**_FIRST_RUN_ONLY, seek=0.0, watched=True)  # type: ignore[arg-type]
    config = {"source": _other_source, "emulator": _emulator, "again": _again}[what](present, facts)
    if any(isinstance(spec, str) and is_pipe(spec) for spec in config.sources):
        raise InputError("a pipe cannot be opened while running; start `stap-rx live --source` on it")
    config = _with_detectors(config, chosen, keeps_compared=what != "emulator")
    if recording_paths(config):
        source = open_input(config, open_radio)
        assert source is not None
        with closing(source):
            info = make_feed(config, source).info
            # The front end is slow to load, and is worth trying only on a file that has never played.
            if what == "source":
                FrontEndRunner(config, info)
    return config


def _other_source(config: RunConfig, facts: dict[str, Any]) -> RunConfig:
    own = _Source.parse({"source": [], **{key: facts[key] for key in facts if key not in SOURCE_FACTS[:-1]}})
    options = Options(**{key: value for key, value in (facts | own.model_dump()).items() if key != "window"})
    config = config._replace(jammer={}, wanted=None, source_settings={})
    config = with_source(config, look_if_unnamed(config, options) if own.window else options)
    own_source(config)  # Refuses a class that was not named at start-up.
    return config._replace(stages=tuple(Choice(name, {}) for name in config.signal().stages))


def _emulator(config: RunConfig, facts: dict[str, Any]) -> RunConfig:
    asked = _Emulator.parse(facts)
    link = asked.link and config.allowed(asked.link)
    fresh = configure(Options(preset=asked.preset, link=link, watched=True))
    kept = ("plugins", "paced", "recovery", "estimates_to")
    return fresh._replace(**{key: getattr(config, key) for key in kept})


def _again(config: RunConfig, facts: dict[str, Any]) -> RunConfig:
    asked = _Again.parse(facts)
    if asked.link is not None:
        if config.emulated:
            raise InputError("the emulator sends its own signal; choose another emulator")
        own_stages = [stage for stage in config.stages if stage.name not in config.signal().stages]
        given = config.source_options.model_dump(include=set(SOURCE_FACTS), exclude_unset=True)
        options = Options(source=config.sources, link=asked.link, geometry=config.geometry, **given)
        config = with_source(config._replace(wanted=None), options)
        usual = [name for name in config.signal().stages if name not in [own.name for own in own_stages]]
        config = config._replace(stages=(*own_stages, *(Choice(name, {}) for name in usual)))
    if asked.stage is not None:
        running = dict(zip(config.stage_names, config.stages, strict=True))
        stages = tuple(running.get(name) or Choice(config.allowed(name), {}) for name in asked.stage)
        for stage in stages:
            STAGES.check(stage.name)
        config = config._replace(stages=stages)
    if asked.loop is not None:
        config = config._replace(source_options=config.source_options.changed({"loop": asked.loop}))
    return config._replace(seek=asked.seek)


def _with_detectors(config: RunConfig, chosen: RunConfig, keeps_compared: bool) -> RunConfig:
    """The user's own choice stays wherever it can run. One signal's default gives way to the next one's."""
    before, signal = chosen.signal(), config.signal()

    def can_run(choice: Choice) -> bool:
        foreign = choice.name in before.own_detectors.keys() - signal.own_detectors.keys()
        return signal.detects and not foreign and (choice.name not in BOUNDS or config.has_true_channel)

    is_own_choice = chosen.detector != Choice(before.detector, {})
    detector = chosen.detector if is_own_choice and can_run(chosen.detector) else Choice(signal.detector, {})
    compared = config.compare
    if keeps_compared:
        same = label(config.signal_name) == label(chosen.signal_name)
        compared = chosen.compare if same else tuple(Choice(name, {}) for name in signal.compare)
    return config._replace(
        detector=detector,
        compare=tuple(each for each in compared if can_run(each) and each != detector),
    )
