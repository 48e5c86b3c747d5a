"""What a run is asked to do."""

import copy
from collections.abc import Mapping
from typing import Any, NamedTuple

from receiver.array.geometry import Geometry
from receiver.errors import InputError
from receiver.link.description import LinkDescription
from receiver.plugins import label, names_a_file
from receiver.recordings.options import SourceOptions
from receiver.signals.base import Signal
from receiver.signals.registry import DEFAULT, SIGNALS

DEFAULT_RANK_DELAY = 4096
MOST_COMPARED = 16
# The outputs that a signal makes from its records.
FROM_RECORDS = ("rinex_out", "nmea_out", "geometry_out")
# The files that the monitor fills. Each is a field of `RunConfig` and of `Options`, and a flag.
OUTPUTS = ("symbols_out", "bits_out", "packets_out", "records_out", "llrs_out", *FROM_RECORDS)
_MOST_VECTORS_A_MESSAGE = 2048
_OTHER_BLOCKS = ("source", "frontend", "detector", "rank", "monitor")


class Choice(NamedTuple):
    """A detector or stage by name (in `receive`, also as an object), and the settings that the user gave."""

    name: Any
    settings: Mapping[str, Any]


class RunConfig(NamedTuple):
    """With no `sources`, the signal's emulator plays `scenario`: its settings, or a mapping of them.

    `link` is a description, a signal's name, or None where the source holds its own description.
    `jammer` holds the settings of a synthetic jammer on a recording or radio. `plugins` are the
    "file.py:Name" classes named at start-up: no other file is ever loaded. With
    `compare_may_join_late`, the stream does not wait while compared detectors are compiled.
    A recording begins to play `seek` seconds after its start. A run that is `watched` makes the rows
    of its waterfalls from the first sample, and any other only once a dashboard asks. A source that
    `is_live` gives its samples only once.
    """

    scenario: Any = SIGNALS.find(DEFAULT).Scenario()
    seed: int = 0
    sources: tuple[Any, ...] = ()
    source_options: SourceOptions = SourceOptions()
    source_settings: Mapping[str, Any] = {}
    link: Any = None
    signal_settings: Mapping[str, Any] = {}
    geometry: Geometry | None = None
    jammer: Mapping[str, Any] = {}
    stages: tuple[Choice, ...] = ()
    detector: Choice = Choice(Signal.detector, {})
    compare: tuple[Choice, ...] = ()
    compare_may_join_late: bool = False
    wanted: str | tuple[int, ...] | None = None
    plugins: tuple[str, ...] = ()
    rank_delay: int = DEFAULT_RANK_DELAY
    symbols: int | None = None
    paced: bool = True
    recovery: bool = True
    symbols_out: str | None = None
    bits_out: str | None = None
    packets_out: str | None = None
    record: str | None = None
    overwrite: bool = False
    estimates_to: str | None = None
    seek: float = 0.0
    watched: bool = False
    is_live: bool = False
    records_out: str | None = None
    llrs_out: str | None = None
    rinex_out: str | None = None
    nmea_out: str | None = None
    geometry_out: str | None = None

    @property
    def writes_records(self) -> bool:
        return any(getattr(self, key) for key in ("records_out", *FROM_RECORDS))

    @property
    def emulated(self) -> bool:
        return not self.sources

    @property
    def signal_name(self) -> Any:
        return DEFAULT if self.link is None or isinstance(self.link, LinkDescription) else self.link

    @property
    def stage_names(self) -> list[str]:
        """What blocks, settings and reports call the stages. A second `shift` is `shift2`."""
        names: list[str] = []
        for choice in self.stages:
            name, number = label(choice.name), 1
            while name in (*names, *_OTHER_BLOCKS):
                number += 1
                name = f"{label(choice.name)}{number}"
            names.append(name)
        return names

    @property
    def detector_plugins(self) -> list[str]:
        others = {label(name) for name in (self.link, *self.sources, *(stage.name for stage in self.stages))}
        return [name for name in self.plugins if label(name) not in others]

    @property
    def has_true_channel(self) -> bool:
        """Whether the bounds can run. A stage would change the channel."""
        return self.emulated and not self.stages and self.signal().has_true_channel(self.scenario)

    @property
    def vectors_per_message(self) -> int:
        """The most that one message holds: few enough that ranks arrive before they are needed."""
        if not self.rank_delay:
            return _MOST_VECTORS_A_MESSAGE
        return max(1, min(_MOST_VECTORS_A_MESSAGE, self.rank_delay // 2))

    @property
    def outputs(self) -> list[str]:
        return [path for key in OUTPUTS if getattr(self, key) for path in self.files_of(key)]

    def files_of(self, key: str) -> list[str]:
        """An output's files. Where there are several, the name may be given with any of their suffixes."""
        given = getattr(self, key)
        suffixes = (
            [each.suffix for each in self.signal().record_formats[key]] if key in FROM_RECORDS else [""]
        )
        base = next((given.removesuffix(suffix) for suffix in suffixes if given.endswith(suffix)), given)
        return [base + suffix for suffix in suffixes]

    def with_changes(self, block: str, changes: Mapping[str, Any]) -> "RunConfig":
        """The run that would start with these settings, which that block has accepted while running."""

        def changed(choice: Choice) -> Choice:
            return Choice(choice.name, {**choice.settings, **changes})

        if block == "detector":
            return self._replace(detector=changed(self.detector))
        if block == "frontend":
            return self._replace(signal_settings={**self.signal_settings, **changes})
        if block != "source":
            named = zip(self.stage_names, self.stages, strict=True)
            return self._replace(
                stages=tuple(changed(each) if name == block else each for name, each in named)
            )
        if not self.emulated:
            return self._replace(jammer={**self.jammer, **changes})
        old = self.scenario
        return self._replace(
            scenario={**old, **changes} if isinstance(old, Mapping) else old.changed(changes)
        )

    def signal(self) -> Signal:
        name = self.allowed(self.signal_name)
        kind = SIGNALS.find(name)
        signal: Signal = copy.copy(name) if isinstance(name, Signal) else kind()
        signal.settings = kind.Settings.parse(self.signal_settings, f"{label(name)} setting")
        signal.wanted = self.wanted
        signal.detectors = tuple(label(choice.name) for choice in (self.detector, *self.compare))
        return signal

    def allowed(self, name: Any) -> Any:
        """What to load for `name`. A file must have been named at start-up, and answers to its class too."""
        if not isinstance(name, str):
            return name
        name = next((path for path in self.plugins if name in (path, label(path))), name)
        if names_a_file(name) and name not in self.plugins:
            raise InputError(
                f"code is never loaded on a command: start the run with --plugin {name}, "
                f"then name {label(name)}"
            )
        return name
