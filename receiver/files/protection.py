"""No output may destroy data. Every command checks its outputs here before it does any work."""

import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from functools import cache
from itertools import count
from pathlib import Path
from typing import Any, NamedTuple

from receiver.errors import InputError
from receiver.files.text import printable

_watchers: list[list[str]] = []


class Output(NamedTuple):
    """A file that will be written, and the flag that asks for it. `label` is how the user spelled it."""

    flag: str
    path: str | Path
    label: str = ""


@contextmanager
def files_opened() -> Iterator[list[str]]:
    """Lists every file that is opened meanwhile.

    One input may draw in many files: tables, sidecars, a file for each antenna. Watching what
    the readers really open finds them all, for formats yet to come too.
    """
    _listen()
    _watchers.append([])
    try:
        yield _watchers[-1]
    finally:
        _watchers.pop()


def note_input(path: str | Path) -> None:
    """Count a file as opened. It belongs to an input, though this run has no need to read it."""
    for opened in _watchers:
        opened.append(os.fspath(path))


def check_outputs(
    outputs: Iterable[Output], inputs: Iterable[str | Path], more_inputs: Callable[[], Iterable[str]] = list
) -> None:
    """Refuse an output that cannot be written, or is an input or another output under any name.

    "-" is standard input or output. `more_inputs` may be slow: it is called only if an output exists.
    """
    outputs = list(outputs)
    if any(_exists(output.path) for output in outputs):
        inputs = [*inputs, *more_inputs()]
    taken = {_identity(path, 0): f"an input, {printable(path)}" for path in inputs}
    for output in outputs:
        name = f"{output.flag} {printable(output.label or output.path)}"
        if output.path != "-" and (fault := _why_unwritable(Path(output.path))):
            raise InputError(f"{name}: {fault}")
        identity = _identity(output.path, 1)
        if identity is not None and identity in taken:
            raise InputError(f"{name} would overwrite {taken[identity]}; choose another name")
        taken[identity] = output.flag


def move_aside(paths: Sequence[Path]) -> list[Path]:
    """Rename those that exist from NAME.SUFFIX to NAME.old1.SUFFIX, with one free number for all."""
    for number in count(1):
        targets = [path.with_suffix(f".old{number}{path.suffix}") for path in paths]
        if not any(map(os.path.lexists, targets)):
            break
    return [path.rename(target) for path, target in zip(paths, targets, strict=True) if path.exists()]


@cache
def _listen() -> None:
    def hear(event: str, arguments: tuple[Any, ...]) -> None:
        if _watchers and event == "open" and not isinstance(arguments[0], int):
            note_input(os.fsdecode(arguments[0]))

    sys.addaudithook(hear)


def _exists(path: str | Path) -> bool:
    return path == "-" or os.path.exists(path)  # noqa: PTH110 (Path.exists raises on a long name)


def _identity(path: str | Path, standard_stream: int) -> object:
    """Equal for all names of one file, links included. None for a terminal or /dev/null: none holds data."""
    with suppress(OSError, ValueError):
        facts = os.fstat(standard_stream) if path == "-" else Path(path).stat()
        is_device = stat.S_ISCHR(facts.st_mode) or stat.S_ISSOCK(facts.st_mode)
        return None if is_device else (facts.st_dev, facts.st_ino)
    return None if path == "-" or "\0" in str(path) else os.path.normcase(os.path.realpath(path))


def _why_unwritable(path: Path) -> str | None:
    try:
        folder = Path(os.path.realpath(path)).parent
        if path.is_dir():
            return "it is a folder"
        if not path.exists() and not folder.is_dir():
            return "its folder does not exist"
        return None if os.access(path if path.exists() else folder, os.W_OK) else "permission denied"
    except (OSError, ValueError) as error:
        return str(getattr(error, "strerror", error))
