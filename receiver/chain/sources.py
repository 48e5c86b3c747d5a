"""Tells what a run's sources are, and opens them: a recording, a radio, an array or the user's class."""

import os
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

import numpy as np

from receiver.chain.config import RunConfig
from receiver.errors import InputError, RunError
from receiver.files.text import printable
from receiver.plugins import label, names_a_file
from receiver.recordings.base import SampleSource
from receiver.recordings.options import SourceOptions
from receiver.recordings.pipe import is_pipe
from receiver.signals.registry import DEFAULT, SIGNALS
from receiver.sources.base import SOURCES

# Text names no signal, and inspecting it means parsing all of it.
_TEXT_SUFFIXES = (".csv", ".tsv", ".txt")

RadioOpener = Callable[[Sequence[str], SourceOptions], SampleSource]


def open_input(config: RunConfig, open_radio: RadioOpener | None = None) -> SampleSource | None:
    """Whatever `config.sources` names; None for the emulator. A radio needs the caller's sockets."""
    if config.emulated:
        return None
    if isinstance(config.sources[0], np.ndarray):
        from receiver.sources.array import play_array

        return play_array(config.sources[0], config.source_options)
    if (plugged := own_source(config)) is not None:
        from receiver.sources.plugged import PluggedSource

        return PluggedSource(plugged, config.source_settings, config.source_options)
    if not any("://" in spec for spec in config.sources):
        from receiver.recordings.opening import open_recording

        return open_recording(config.sources, config.source_options)
    if open_radio is None:
        raise InputError(f"{config.sources[0]} is a radio; give it to `stap-rx live --source`")
    return open_radio(config.sources, config.source_options)


def own_source(config: RunConfig) -> Any:
    """The user's `Source`, by name or as an object, if that is what plays."""
    for spec in map(config.allowed, config.sources):
        if isinstance(spec, str):
            is_class = names_a_file(spec) or (not os.access(spec, os.F_OK) and spec in SOURCES.names())
        else:
            is_class = not isinstance(spec, np.ndarray)
        if is_class and len(config.sources) > 1:
            raise InputError(f"{label(spec)} must be the only source")
        if is_class:
            return spec
    return None


def recording_paths(config: RunConfig) -> list[str]:
    """The sources, if they are files, which can be opened twice."""
    are_files = all(
        isinstance(spec, str) and "://" not in spec and not is_pipe(spec) for spec in config.sources
    )
    return list(config.sources) if are_files and own_source(config) is None else []


def is_live(config: RunConfig) -> bool:
    """Whether its samples can be had only once: from a radio, a pipe, or a `Source` that cannot seek."""
    if config.emulated or isinstance(config.sources[0], np.ndarray):
        return False
    plugged = own_source(config)
    return not recording_paths(config) if plugged is None else not hasattr(SOURCES.find(plugged), "seek")


def is_radio(config: RunConfig) -> bool:
    """Whether it is live and keeps its own time. A pipe's writer may take as long as it likes."""
    return config.is_live and not any(isinstance(spec, str) and is_pipe(spec) for spec in config.sources)


def silent_source(config: RunConfig, what: str, warnings: Sequence[str]) -> RunError:
    """The error for a radio that gave `what`. Its latest warning is most likely the cause."""
    cause = f": {warnings[-1]}" if warnings else ""
    return RunError(f"{printable(source_names(config)[0])} gave {what}{cause}")


def source_names(config: RunConfig) -> list[str]:
    return [
        spec if isinstance(spec, str) else "the array" if isinstance(spec, np.ndarray) else label(spec)
        for spec in config.sources
    ]


def own_link(config: RunConfig) -> str | None:
    """The signal that one of our own recordings holds. Every block must know it before the file is opened."""
    from receiver.recordings.opening import inspect_recording

    paths = recording_paths(config)
    if not paths or paths[0].lower().endswith(_TEXT_SUFFIXES):
        return None
    with suppress(InputError):  # The source block says what is wrong.
        recording = inspect_recording(paths, config.source_options)
        recording.track.close()
        if recording.named_link in SIGNALS.names():
            return recording.named_link
        return None if recording.description is None else DEFAULT
    return None
