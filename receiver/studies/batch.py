"""The unit of work: a few runs of one scenario, with every detector on the same data."""

import hashlib
import threading
import time
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

import numpy as np

import receiver
from receiver.detectors.core.registry import detector_class, make_detector
from receiver.errors import RunError
from receiver.link.modulation import CONSTELLATIONS, count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.signals.cdma.emulator.traffic import sent_labels
from receiver.studies.apart import RunApart
from receiver.studies.plan import counted_symbols
from receiver.studies.study import StudySettings
from receiver.studies.trial import Run, simulate

# Every other file of the package counts, so that none is forgotten when the simulation grows.
_PRESENTATION = ("drawing.py", "figures.py", "output.py", "packets_figure.py")
# Threads of one cluster worker must not see a user's file half loaded.
_loading = threading.Lock()


class Batch(NamedTuple):
    """Runs `first` to `stop` of point number `point`. `detectors` holds names and settings."""

    point: int
    searching: bool
    first: int
    stop: int
    scenario: Scenario
    settings: StudySettings
    detectors: list[tuple[str, dict[str, Any]]]
    code: str


def run_seed(study_seed: int, searching: bool, run: int) -> int:
    """The emulator's seed. Every point uses the same ones, and no search shares one with a measurement."""
    return study_seed << 33 | searching << 32 | run


def run_batch(batch: Batch) -> np.ndarray:
    """(runs, detectors, windows, 2): the measure summed over a window and its users, and its last rank."""
    if batch.code != code_digest():
        raise RunError("a worker has other stap-receiver code than this sweep; install the same everywhere")
    with _loading:
        for name, _ in batch.detectors:
            detector_class(name)
    settings = batch.settings
    counted = counted_symbols(batch.scenario, settings.symbols[-1], settings.count_known)
    outcome = np.empty((batch.stop - batch.first, len(batch.detectors), len(settings.windows), 2))
    for number, rows in enumerate(outcome, batch.first):
        seed = run_seed(settings.seed, batch.searching, number)
        is_apart = batch.scenario.apart and not batch.scenario.bursts
        run = (
            RunApart(batch.scenario, seed, len(counted), settings.wanted)
            if is_apart
            else simulate(batch.scenario, seed, len(counted))
        )
        for (name, chosen), row in zip(batch.detectors, rows, strict=True):
            try:
                if settings.measure == "time" and number == batch.first:
                    # Once untimed, so that loading and compiling are not counted.
                    _measure(run, name, chosen, settings, counted)
                row[:] = _measure(run, name, chosen, settings, counted)
            except Exception as error:
                raise RunError(f"{name} failed with seed {seed}: {type(error).__name__}: {error}") from error
    return outcome


@cache
def code_digest() -> str:
    """Identifies the code that results depend on, so that those of two versions are never added up."""
    root, digest = Path(receiver.__file__).parent, hashlib.sha256()
    files = set(root.rglob("*.py")) - {root / "studies" / name for name in _PRESENTATION}
    for file in sorted(files, key=Path.as_posix):
        digest.update(file.read_text(encoding="utf-8").encode())
    return digest.hexdigest()[:16]


def _measure(
    run: Run | RunApart, name: str, chosen: dict[str, Any], settings: StudySettings, counted: np.ndarray
) -> list[tuple[float, int]]:
    found = []
    if isinstance(run, RunApart):
        estimates, seconds, rank = run.detect(name, chosen)
        for start, stop in settings.windows:
            each = _scores(
                settings,
                run.modulation,
                estimates[start:stop],
                run.sent[start:stop],
                seconds / len(estimates),
            )
            found.append((float(each[counted[start:stop]].sum()), rank))
        return found
    detector = make_detector(name, run.link, settings.wanted, **chosen)
    if detector.is_bound:
        detector.reveal(run.channel, 0)
    detector.process(run.vectors[: settings.symbols[0]], run.known[: settings.symbols[0]])
    sent = run.sent[:, None]
    if settings.wanted is not None:
        sent = sent_labels(run.channel.traffic, 0, len(run.vectors))[list(detector.wanted)].T
    for start, stop in settings.windows:
        began = time.thread_time()
        estimates = detector.process(run.vectors[start:stop], run.known[start:stop])
        seconds = (time.thread_time() - began) / (stop - start)
        each = _scores(
            settings, run.link.modulation, estimates.reshape(stop - start, -1), sent[start:stop], seconds
        )
        found.append((float(each[counted[start:stop]].sum()), detector.rank))
    return found


def _scores(
    settings: StudySettings, modulation: str, estimates: np.ndarray, labels: np.ndarray, seconds: float
) -> np.ndarray:
    """The measure of each of the (n, users) estimates, which took `seconds` a row."""
    if settings.measure == "ber":
        return count_bit_errors(decide_labels(estimates, modulation), labels)
    if settings.measure == "mse":
        return np.abs(CONSTELLATIONS[modulation][labels] - estimates) ** 2
    return np.full(labels.shape, seconds)
