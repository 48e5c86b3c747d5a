"""A study file: a scenario, the axes along which it varies, and the detectors to compare."""

import itertools
from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal, NamedTuple, Self

from pydantic import field_validator, model_validator

from receiver.errors import InputError, unknown_choice
from receiver.files.text import printable, read_toml
from receiver.limits import MAX_STUDY_RUNS, MAX_STUDY_WINDOWS
from receiver.plugins import names_a_file
from receiver.settings import Settings, setting
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.words import user_numbers

_TABLES = ("scenario", "axes", "detectors")
_QUICK_SHARE = 8


class StudySettings(Settings):
    version: int = setting(1, "Version of the file format", ge=1, le=1)
    title: str = setting("", "Heading of the figure")
    measure: Literal["ber", "mse", "time"] = setting("ber", "Bit error rate, squared error or CPU time")
    symbols: tuple[int, ...] = setting(
        (0, 1700), "A run's length, or the edges of the windows to measure in", unit="symbols"
    )
    count_known: bool = setting(False, "Count training and pilot symbols too")
    wanted: tuple[int, ...] | Literal["all"] | None = setting(
        None, "Users to detect together and average over: all, or a list; none is the first alone"
    )
    seed: int = setting(1, "Fixes every run", ge=0, lt=1 << 63)
    runs: int = setting(400, "Most runs at a point", ge=2, le=MAX_STUDY_RUNS)
    min_runs: int = setting(100, "Runs before a point may stop early", ge=2, le=MAX_STUDY_RUNS)
    precision: float = setting(0.1, "Stop once every 95 % interval is within this share", ge=0, le=1)
    search_runs: int = setting(40, "Runs, on other seeds, for each candidate", ge=1, le=MAX_STUDY_RUNS)
    references: tuple[str, ...] = setting((), "Detectors that each of the others is compared with")
    target_ber: tuple[float, ...] = setting((), "Error rates at which to give dB saved and users gained")
    x: str = setting("", "The figure's horizontal axis: an axis, or symbols")

    @field_validator("symbols", "references", "target_ber", mode="before")
    @classmethod
    def _allow_one(cls, value: Any) -> Any:
        return value if isinstance(value, list | tuple) else [value]

    @field_validator("wanted", mode="before")
    @classmethod
    def _read_users(cls, value: Any) -> Any:
        if value is None:
            return None
        return user_numbers(",".join(map(str, value)) if isinstance(value, list) else value) or "all"

    @field_validator("symbols")
    @classmethod
    def _check_edges(cls, edges: tuple[int, ...]) -> tuple[int, ...]:
        edges = (0, *edges) if len(edges) == 1 else edges
        if not edges or edges[0] < 0 or any(a >= b for a, b in itertools.pairwise(edges)):
            raise ValueError("should be a length, such as 1000, or rising edges, such as [200, 1700]")
        if len(edges) > MAX_STUDY_WINDOWS + 1:
            raise ValueError(f"should make at most {MAX_STUDY_WINDOWS} windows")
        return edges

    @model_validator(mode="after")
    def _check_targets(self) -> Self:
        if not all(0 < target < 0.5 for target in self.target_ber):
            raise ValueError("target_ber must lie between 0 and 0.5")
        if self.target_ber and self.measure != "ber":
            raise ValueError('target_ber needs measure = "ber"')
        return self

    @property
    def windows(self) -> list[tuple[int, int]]:
        return list(itertools.pairwise(self.symbols))

    def quick(self) -> Self:
        """The same study with a small share of the runs."""
        runs = min(self.runs, max(self.runs // _QUICK_SHARE, 8))
        search_runs = min(self.search_runs, max(self.search_runs // _QUICK_SHARE, 2))
        return self.changed({"runs": runs, "search_runs": search_runs})


class Entry(NamedTuple):
    """One detector of a study. `search` maps settings to the values to try, in every combination."""

    label: str
    name: str
    settings: dict[str, Any]
    search: dict[str, list[Any]]


class Study(NamedTuple):
    """A file's content, with its shape checked. `plan_study` checks the values."""

    name: str
    settings: StudySettings
    scenario: dict[str, Any]
    axes: dict[str, list[Any]]
    detectors: list[Entry]

    def with_scenario(self, changes: Mapping[str, str]) -> "Study":
        """Set scenario keys. The key of an axis takes a comma-separated list of values."""
        axes = {key: value.strip("[]").split(",") for key, value in changes.items() if key in self.axes}
        fixed = {key: value for key, value in changes.items() if key not in self.axes}
        return self._replace(scenario=self.scenario | fixed, axes=self.axes | axes)

    def with_detectors(self, names: list[str]) -> "Study":
        """Add detectors at their defaults, unless the study has them already."""
        present = {entry.label for entry in self.detectors}
        added = [_entry(name, Path.cwd()) for name in dict.fromkeys(names) if name not in present]
        return self._replace(detectors=[*self.detectors, *added])


def load_study(path: str | Path) -> Study:
    path = Path(path)
    content = read_toml(path)
    try:
        return _study(path, content)
    except InputError as error:
        raise InputError(printable(f"{path}: {error}")) from None


def _study(path: Path, content: dict[str, Any]) -> Study:
    scenario, axes = _table(content, "scenario"), _table(content, "axes")
    for key in content:
        if key in Scenario.model_fields:
            raise InputError(f"{key} is a scenario key: put it under [scenario] or [axes]")
        if key not in _TABLES and key not in StudySettings.model_fields:
            raise unknown_choice("study key", key, [*StudySettings.model_fields, *_TABLES])
    listed = content.get("detectors")
    listed = [listed] if isinstance(listed, str) else listed
    if not isinstance(listed, list) or not listed:
        raise InputError('detectors must be a list, such as ["rls", { name = "mswf", rank = 4 }]')
    return Study(
        name=path.stem,
        settings=StudySettings.parse({k: v for k, v in content.items() if k not in _TABLES}, "study key"),
        scenario=scenario,
        axes={key: _values(f"axes.{key}", values) for key, values in axes.items()},
        detectors=[_entry(item, path.parent) for item in listed],
    )


def _table(content: dict[str, Any], heading: str) -> dict[str, Any]:
    table = content.get(heading, {})
    if not isinstance(table, dict):
        raise InputError(f"{heading} must be a table: write [{heading}], and its keys below that")
    for key in table:
        if key == "detectors" or key in StudySettings.model_fields:
            raise InputError(f"{key} stands under [{heading}]: move it above the first [heading]")
    return table


def _values(key: str, values: Any) -> list[Any]:
    values = values if isinstance(values, list) else [values]
    if not values or not all(isinstance(value, int | float | str) for value in values):
        raise InputError(f"{key} must be a list of one or more numbers or words, such as [1, 2, 3]")
    return values


def _entry(item: Any, folder: Path) -> Entry:
    settings = dict(item) if isinstance(item, dict) else {"name": item}
    name = settings.pop("name", None)
    if not isinstance(name, str):
        raise InputError(f'detectors: each needs a name, as in {{ name = "rls" }}, not {item!r}')
    label = name
    if names_a_file(name) and not name.endswith(".py"):
        file, _, label = name.rpartition(":")
        file = file.replace("\\", "/")
        name = f"{(folder / Path(file).expanduser()).resolve()}:{label}"
    search = settings.pop("search", {})
    if not isinstance(search, dict):
        raise InputError(f"detectors: {label}: search must be a table, such as {{ loading = [0.1, 1] }}")
    chosen_label = settings.pop("label", None)
    label = ", ".join([label, *(f"{key}={value}" for key, value in settings.items())])
    search = {key: _values(f"detectors: {label}: search.{key}", values) for key, values in search.items()}
    return Entry(printable(chosen_label or label), name, settings, search)
