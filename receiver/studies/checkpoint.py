"""Keep a sweep's progress on disk, one small file a point, so that it can be taken up again."""

import ast
import hashlib
import inspect
import json
import os
import sys
from collections.abc import Iterator
from pathlib import Path

from receiver.detectors.core.registry import detector_class
from receiver.studies.batch import code_digest
from receiver.studies.plan import StudyPlan
from receiver.studies.sweep import PointSweep, Sweep

VERSION = 1
_COUNTED_ELSEWHERE = {"receiver", "numpy", "numba", "scipy", *sys.stdlib_module_names}
_PRESENTATION = {"title", "x", "target_ber"}


class Checkpoint:
    """Each point's file is named by a digest of all that its result depends on, the code included.

    So an edited study or detector never meets stale sums, and a value added to an axis costs only itself.
    """

    def __init__(self, folder: Path, plan: StudyPlan) -> None:
        self._plan = plan
        self._folder = folder / ".progress" / plan.study.name
        self._folder.mkdir(parents=True, exist_ok=True)
        sources = {file for each in plan.contenders for file in _source_files(detector_class(each.name))}
        self._common = [
            VERSION,
            code_digest(),
            sorted(hashlib.sha256(source.read_bytes()).hexdigest() for source in sources),
            plan.study.settings.model_dump(exclude=_PRESENTATION),
            [(contender.name, contender.candidates) for contender in plan.contenders],
            plan.pairs,
        ]

    def resume(self) -> Sweep:
        return Sweep(self._plan, [self._load(number) for number in range(len(self._plan.points))])

    def save(self, point: PointSweep) -> None:
        write_atomically(self._path(point.number), json.dumps({"version": VERSION} | point.saved()))

    def _path(self, number: int) -> Path:
        facts = json.dumps([self._common, self._plan.points[number].scenario.model_dump()], default=str)
        return self._folder / f"{hashlib.sha256(facts.encode()).hexdigest()[:24]}.json"

    def _load(self, number: int) -> PointSweep:
        point = PointSweep(self._plan, number)
        try:
            point.restore(json.loads(self._path(number).read_text(encoding="utf-8")))
        except (FileNotFoundError, ValueError, KeyError, TypeError, AttributeError):
            # Never begun, or cut short by a power failure: running it again gives the same sums.
            return PointSweep(self._plan, number)
        return point


def _source_files(detector: type) -> set[Path]:
    """The files of a user's detector and its bases, and those beside them that they import, at any depth."""
    own = [kind for kind in detector.__mro__ if kind.__module__.partition(".")[0] not in _COUNTED_ELSEWHERE]
    found: set[Path] = set()
    for kind in own:
        file = Path(inspect.getfile(kind))
        # Absolute imports start from the folder that holds the class's file, or its top package.
        top = file.parents[kind.__module__.count(".") + (file.name == "__init__.py")]
        waiting = [file]
        while waiting:
            if (file := waiting.pop()) not in found:
                found.add(file)
                waiting += filter(Path.is_file, _imported_by(file, top))
    return found


def _imported_by(file: Path, top: Path) -> Iterator[Path]:
    """Where its imports would lie. They are read from its text, since some run only when a function does."""
    for node in ast.walk(ast.parse(file.read_bytes())) if file.suffix == ".py" else ():
        if isinstance(node, ast.Import | ast.ImportFrom):
            level, module = getattr(node, "level", 0), getattr(node, "module", None) or ""
            for alias in node.names:
                parts = f"{module}.{alias.name}".strip(".").split(".")
                place = file.parents[level - 1] if level else top
                for part in parts if level or parts[0] not in _COUNTED_ELSEWHERE else ():
                    place /= part
                    yield from (place.with_suffix(".py"), place / "__init__.py")


def write_atomically(path: Path, text: str) -> None:
    """Whenever the process dies, `path` holds either the old text or the new."""
    partial = path.with_name(f".{path.name}.{os.getpid()}")
    try:
        partial.write_text(text, encoding="utf-8", newline="")
        partial.replace(path)
    finally:
        partial.unlink(missing_ok=True)
