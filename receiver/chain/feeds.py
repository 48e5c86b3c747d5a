"""Hands the chain its samples a portion at a time, from a signal's emulator or from an open source."""

import dataclasses
import math
import time
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np

from receiver.chain.config import RunConfig
from receiver.chain.sources import source_names
from receiver.emulator.jammer import ELEVATION_DEG, SyntheticJammer
from receiver.errors import InputError, RunError, unknown_choice
from receiver.link.description import LinkDescription
from receiver.plugins import label
from receiver.recordings.base import SampleSource
from receiver.recordings.options import MissingFact
from receiver.recordings.pipe import PipeSource
from receiver.recordings.playback import Playback
from receiver.settings import Settings, setting
from receiver.signals.emulation import Labels
from receiver.signals.none.signal import NONE
from receiver.signals.registry import DEFAULT, SIGNALS
from receiver.stream import Chunk, StreamInfo, as_samples

_MESSAGE_SECONDS = 0.005
_MESSAGE_VALUES = 1 << 18
# Between processes a message has a cost of its own, which is worth more memory to save.
_SENT_VALUES = 1 << 19
# A synchroniser gives its vectors in uneven runs, which fill their messages only if it has several at once.
_MESSAGES_A_READ = 4


class Portion(NamedTuple):
    """Samples, and from an emulator the wanted users' labels from symbol `first_symbol` on.

    `seam` says that a recording starts again or goes on elsewhere with them,
    so that the jump before them is no loss. `centre_hz` is their tuning, where the source states one.
    """

    chunk: Chunk
    first_symbol: int = 0
    sent: np.ndarray | dict[str, Labels] | None = None
    seam: bool = False
    centre_hz: float | None = None


class JammerSettings(Settings):
    """What can change while a recording or a radio plays."""

    jammer_db: float | None = setting(
        None, "Synthetic jammer's power over the input power per antenna", unit="dB", live=True, ge=-40, le=80
    )
    jammer_angle: float | None = setting(
        None, "Its direction; none draws one from the seed", unit="deg", live=True, ge=0, le=360
    )
    jammer_elevation: float = setting(
        ELEVATION_DEG,
        "Its height, where the antennas' positions are known",
        unit="deg",
        live=True,
        ge=0,
        le=90,
    )


class EmulatorFeed:
    """`position` is the index of the next sample, `symbol` of the next symbol, and `end` of the last."""

    def __init__(self, config: RunConfig) -> None:
        signal, scenario = config.signal(), config.scenario
        if isinstance(scenario, Mapping) and signal.Scenario is not None:
            scenario = signal.Scenario.parse(scenario, "scenario key")
        self.emulation = emulation = signal.emulator(scenario, config.seed)
        self.info = _named(emulation.info, config)
        self.position = self.symbol = 0
        self.end = emulation.run_length(config.symbols) if config.symbols else None
        self._seed, self._wanted = config.seed, config.wanted
        values = self.info.channels * self.info.sample_rate / emulation.symbol_rate
        most = min(config.vectors_per_message, _MESSAGE_VALUES / values)
        self._step = max(
            1, int(min(most, _MESSAGE_SECONDS * emulation.symbol_rate) if config.paced else most)
        )

    def read(self, source: object = None) -> Portion | None:
        first_symbol = self.symbol
        count = self._step if self.end is None else min(self._step, self.end - first_symbol)
        if count <= 0:
            return None
        samples, given = self.emulation.emit(count)
        if samples.dtype != np.complex64 or samples.shape[1:] != (self.info.channels,):
            samples = as_samples(samples, "what the emulator emits", self.info.channels)
        sent: np.ndarray | dict[str, Labels] | None = None
        if isinstance(given, Mapping):
            sent = {
                str(name): Labels(int(first), float(sample), np.array(values, np.uint8))
                for name, (first, sample, values) in given.items()
            }
        elif given is not None:
            sent = np.asarray(given, np.uint8)
            if self._wanted is not None:
                sent = self.emulation.labels(first_symbol, sent, self._wanted)
        self.symbol += count
        self.position += len(samples)
        return Portion(Chunk(self.position - len(samples), samples), first_symbol, sent)

    def update(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        """Returns where the change takes effect."""
        self.emulation.update(changes)
        return {"symbol": self.symbol}

    def settings(self) -> Settings:
        return self.emulation.scenario

    def notes(self) -> dict[str, Any]:
        """What a recording should say of its origin."""
        return {"scenario": self.emulation.scenario.model_dump(), "seed": self._seed}


class InputFeed:
    """A recording or a radio. The open source is no part of its state, so each read is handed it."""

    def __init__(
        self, config: RunConfig, source: SampleSource, needs_link: bool = True, is_sent: bool = False
    ) -> None:
        """`is_sent` says that its samples go to another process."""
        self.info = describe_source(config, source, needs_link)
        self.position = 0
        self._seed = config.seed
        self._offset = self._sought = 0
        self._loop = config.source_options.loop
        self._read_at = time.time()
        self._jamming = JammerSettings()
        self._jammer: SyntheticJammer | None = None
        self.update(config.jammer)
        most = float((_SENT_VALUES if is_sent else _MESSAGE_VALUES) // self.info.channels)
        if (description := self.info.description) is not None:
            symbols = _MESSAGES_A_READ * config.vectors_per_message
            most = min(most, symbols * self.info.sample_rate / description.symbol_rate)
        self._step = max(
            1, int(min(most, _MESSAGE_SECONDS * self.info.sample_rate) if config.paced else most)
        )
        if config.seek and isinstance(source, Playback):
            self.position = min(int(config.seek * self.info.sample_rate), (source.info.samples or 1) - 1)
            source.seek(self.position)

    def play(self, source: Playback, seconds: float | None, loop: bool | None) -> None:
        """Go on from `seconds` into the recording, or turn looping on or off.

        A seek begins a new pass, as a loop does, so that indices never fall.
        """
        turn, index = divmod(max(self.position, self._sought), source.period)
        if seconds is not None:
            turn, index = turn + 1, min(int(seconds * self.info.sample_rate), (source.info.samples or 1) - 1)
        self._offset, self._sought = turn * source.period, turn * source.period + index
        source.loop = self._loop = self._loop if loop is None else loop
        source.seek(index)

    def playback(self, source: Playback) -> dict[str, Any]:
        """Where a recording stands, in samples: `position` within a pass of `length`."""
        position = max(self.position, self._sought) % source.period
        return {
            "position": position,
            "length": source.info.samples,
            "period": source.period,
            "loop": self._loop,
        }

    def reopened(self, source: SampleSource) -> None:
        """Carry on after a restart. What a radio sent meanwhile is a gap."""
        if isinstance(source, Playback):
            self.play(source, None, None)
        elif source.seekable:
            source.seek(self.position)
        elif isinstance(source, PipeSource):
            raise RunError(
                "the source block stopped, and what it had read from its pipe cannot be read again"
            )
        else:
            missed = math.ceil((time.time() - self._read_at) * self.info.sample_rate)
            self._offset = self.position + max(1, missed)

    def read(self, source: Any) -> Portion | None:
        chunk = source.read(self._step)
        if chunk is None:
            return None
        centre_hz = source.centre_at(int(chunk.first)) if hasattr(source, "centre_at") else None
        chunk = Chunk(int(chunk.first) + self._offset, chunk.samples)
        seam = isinstance(source, Playback) and chunk.first // source.period > self.position // source.period
        if len(chunk.samples):
            self.position, self._read_at = chunk.first + len(chunk.samples), time.time()
        return Portion(self._jammer.add(chunk) if self._jammer else chunk, seam=seam, centre_hz=centre_hz)

    def update(self, changes: Mapping[str, Any]) -> dict[str, Any]:
        for key in changes.keys() - JammerSettings.model_fields.keys():
            raise unknown_choice("setting for a recording or radio:", key, JammerSettings.model_fields)
        self._jamming = jamming = self._jamming.changed(changes)
        self._jammer = None
        if jamming.jammer_db is not None:
            self._jammer = SyntheticJammer(
                self.info, jamming.jammer_db, self._seed, jamming.jammer_angle, jamming.jammer_elevation
            )
        return {"sample": self.position}

    def settings(self) -> Settings:
        return self._jamming

    def notes(self) -> dict[str, Any]:
        """What a recording or a report should say of its origin."""
        if self._jammer is None:
            return {}
        return {"synthetic_jammer": {"power_db": self._jammer.power_db, "angle": self._jammer.angle}}


Feed = EmulatorFeed | InputFeed


def make_feed(config: RunConfig, source: SampleSource | None, is_sent: bool = False) -> Feed:
    return EmulatorFeed(config) if source is None else InputFeed(config, source, is_sent=is_sent)


def describe_source(config: RunConfig, source: SampleSource, needs_link: bool = True) -> StreamInfo:
    """The source's own facts, with the link and geometry that the user gave."""
    info = _named(source.info, config)
    if isinstance(config.link, LinkDescription):
        info = info.described_by(config.link)
    elif needs_link and config.signal_name == DEFAULT and info.description is None:
        others = " or ".join(f"--link {name}" for name in SIGNALS.names() if name != DEFAULT)
        raise MissingFact(
            f"{source_names(config)[0]} does not say what signal it holds; give --link FILE.toml or {others}",
            ("link",),
        )
    if config.geometry is not None:
        if len(config.geometry.positions) != info.channels:
            raise InputError(
                f"--geometry has {len(config.geometry.positions)} antennas; the source has {info.channels}"
            )
        info = dataclasses.replace(info, geometry=config.geometry)
    if info.start_time is None and not source.seekable:
        info = dataclasses.replace(info, start_time=time.time())
    return info


def _named(info: StreamInfo, config: RunConfig) -> StreamInfo:
    name = label(config.signal_name)
    return info if name in (DEFAULT, NONE) else dataclasses.replace(info, named_link=name)
