"""Expand a study into points and contenders. Every mistake is found here, before any work starts."""

import itertools
import math
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, NamedTuple

import numpy as np

from receiver.detectors.core.registry import detector_class, make_detector
from receiver.errors import InputError, unknown_choice
from receiver.files.text import printable
from receiver.limits import MAX_RUN_VALUES, MAX_STUDY_POINTS, MAX_STUDY_VARIANTS, check_range
from receiver.link.frame import Frame
from receiver.link.modulation import BITS_PER_SYMBOL
from receiver.link.shape import Link
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.study import Entry, Study


class Contender(NamedTuple):
    """A detector at one value of each detector axis that applies to it.

    `candidates` are the settings to choose among; there is one unless the entry has a search.
    """

    label: str
    name: str
    axes: dict[str, Any]
    candidates: list[dict[str, Any]]


class Point(NamedTuple):
    """One scenario. `counted` is how many symbols of a run count in each window, over all wanted users."""

    axes: dict[str, Any]
    scenario: Scenario
    counted: list[int]

    @property
    def vector_length(self) -> int:
        return self.scenario.antennas * (self.scenario.gain + self.scenario.delay_span - 1)


class StudyPlan(NamedTuple):
    """Every contender runs at every point. `pairs` index a reference and a contender compared with it."""

    study: Study
    points: list[Point]
    contenders: list[Contender]
    pairs: list[tuple[int, int]]

    @property
    def x(self) -> str:
        """The axis that curves run along."""
        settings, axes = self.study.settings, self.study.axes
        return settings.x or ("symbols" if len(settings.windows) > 3 or not axes else next(iter(axes)))

    def units(self, number: int) -> np.ndarray:
        """For each window, the bits or symbols in one run of a point that the measure is divided by."""
        point = self.points[number]
        bits = BITS_PER_SYMBOL[point.scenario.modulation] if self.study.settings.measure == "ber" else 1
        return np.array(point.counted) * bits


def plan_study(study: Study) -> StudyPlan:
    with _blaming(study.name):
        _check_names(study)
        contenders = _contenders(study)
        points = _points(study)
        for link in _links(points):
            _try_contenders(contenders, link, study.settings.wanted)
        for contender in contenders:
            if detector_class(contender.name).is_bound and any(p.scenario.impaired for p in points):
                raise InputError(f"detectors: {contender.label}: a bound cannot run with radio impairments")
    return StudyPlan(study, points, contenders, _pairs(study, contenders))


def counted_symbols(scenario: Scenario, symbols: int, count_known: bool) -> np.ndarray:
    """(symbols,) bool: which symbols of a run count."""
    if count_known:
        return np.ones(symbols, bool)
    training, pilots = np.ones((scenario.training_symbols, 1)), np.ones((1, 1))
    return Frame(scenario.frame_symbols, training, scenario.pilot_every, pilots).known(0, symbols)[:, 0] == 0


@contextmanager
def _blaming(place: str) -> Iterator[None]:
    try:
        yield
    except InputError as error:
        raise InputError(printable(f"{place}: {error}")) from None


def _grid(axes: Mapping[str, list[Any]]) -> list[dict[str, Any]]:
    check_range(f"combinations of {', '.join(axes)}", math.prod(map(len, axes.values())), MAX_STUDY_POINTS)
    return [dict(zip(axes, values, strict=True)) for values in itertools.product(*axes.values())]


def _check_names(study: Study) -> None:
    labels, settings = [entry.label for entry in study.detectors], study.settings
    with _blaming("detectors"):
        for label in labels:
            if labels.count(label) > 1:
                raise InputError(f"{label!r} comes twice; give each its own label")
        kinds = [detector_class(entry.name) for entry in study.detectors]
    keys = dict.fromkeys([*Scenario.model_fields, *(k for kind in kinds for k in kind.Settings.model_fields)])
    for axis in study.axes:
        if axis not in keys:
            raise unknown_choice("axis", axis, keys)
    for label in settings.references:
        if label not in labels:
            raise unknown_choice("detector in references", label, labels)
    if settings.x and settings.x not in [*study.axes, "symbols"]:
        raise unknown_choice("x", settings.x, [*study.axes, "symbols"])
    if settings.target_ber and not {"ebn0_db", "users"} & study.axes.keys():
        raise InputError("target_ber needs an axis of ebn0_db or users")


def _points(study: Study) -> list[Point]:
    settings, points = study.settings, []
    symbols = settings.symbols[-1]
    for place in _grid({key: values for key, values in study.axes.items() if key in Scenario.model_fields}):
        scenario = Scenario.parse(study.scenario | place, "scenario key")
        point = Point({key: getattr(scenario, key) for key in place}, scenario, [])
        per_symbol = math.ceil(point.vector_length * scenario.samples_per_chip) + 2 * scenario.users
        check_range(
            "symbols, for a run of this size to fit in memory,", symbols, MAX_RUN_VALUES // per_symbol
        )
        counts = counted_symbols(scenario, symbols, settings.count_known)
        for start, stop in settings.windows:
            point.counted.append(int(counts[start:stop].sum()) * _wanted_count(study, scenario))
            if not point.counted[-1]:
                raise InputError(
                    f"symbols {start} to {stop} are all known; set count_known = true to count them"
                )
        points.append(point)
    _refuse_repeats([point.axes for point in points])
    return points


def _known_users(scenario: Scenario) -> int:
    return min(scenario.known_users or scenario.users, scenario.users)


def _wanted_count(study: Study, scenario: Scenario) -> int:
    wanted = study.settings.wanted
    return _known_users(scenario) if wanted == "all" else len(wanted or [0])


def _refuse_repeats(places: list[dict[str, Any]]) -> None:
    seen = set()
    for place in places:
        text = ", ".join(f"{key} = {value}" for key, value in place.items())
        if text in seen:
            raise InputError(f"axes: {text} comes twice")
        seen.add(text)


def _contenders(study: Study) -> list[Contender]:
    axes = {key: values for key, values in study.axes.items() if key not in Scenario.model_fields}
    contenders: list[Contender] = []
    for entry in study.detectors:
        with _blaming(f"detectors: {entry.label}"):
            contenders += _expand(entry, axes)
        variants = sum(len(contender.candidates) for contender in contenders)
        check_range("detectors times their axes and searches", variants, MAX_STUDY_VARIANTS)
    for axis in axes:
        if not any(axis in contender.axes for contender in contenders):
            raise InputError(f"axes.{axis} changes nothing: each detector sets or searches it itself")
    return contenders


def _expand(entry: Entry, axes: dict[str, list[Any]]) -> list[Contender]:
    kind = detector_class(entry.name)
    declared = kind.Settings.model_fields
    for key in entry.search:
        if key not in declared:
            raise unknown_choice("setting to search", key, declared)
        if key in entry.settings:
            raise InputError(f"{key} is both set and searched")
    own = entry.settings.keys() | entry.search.keys()
    contenders = []
    for place in _grid({key: values for key, values in axes.items() if key in declared and key not in own}):
        candidates = [
            kind.Settings.parse(kind.applicable(entry.settings | place | tried)).model_dump(
                exclude_unset=True
            )
            for tried in _grid(entry.search)
        ]
        contenders.append(
            Contender(entry.label, entry.name, {k: candidates[0][k] for k in place}, candidates)
        )
    _refuse_repeats([contender.axes for contender in contenders])
    return contenders


def _links(points: list[Point]) -> Iterator[Link]:
    """One link of each shape, for detectors that refuse some shapes."""
    scenarios = [point.scenario for point in points]
    shapes = [(_known_users(s), s.gain, s.antennas, s.delay_span) for s in scenarios]
    for users, gain, antennas, delay_span in dict.fromkeys(shapes):
        yield Link(np.ones((users, gain)), antennas, delay_span)


def _try_contenders(contenders: list[Contender], link: Link, wanted: Any) -> None:
    for contender in contenders:
        with _blaming(f"detectors: {contender.label}"):
            for settings in contender.candidates:
                try:
                    make_detector(contender.name, link, wanted, **settings)
                except InputError:
                    raise
                except Exception as error:
                    raise InputError(f"failed to start: {type(error).__name__}: {error}") from error


def _pairs(study: Study, contenders: list[Contender]) -> list[tuple[int, int]]:
    references = study.settings.references or (study.detectors[0].label,)
    return [
        (i, j)
        for (i, reference), (j, other) in itertools.product(enumerate(contenders), repeat=2)
        if reference.label in references
        and reference.label != other.label
        and all(other.axes.get(key, value) == value for key, value in reference.axes.items())
    ]
