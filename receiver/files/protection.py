"""No output may destroy data. Every command checks its outputs here before it does any work."""

import os
import stat
import sys
from collections.abc import Callable, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import cache
from pathlib import Path
from typing import Any, NamedTuple

from receiver.errors import InputError
from receiver.files.claims import claim
from receiver.files.pipes import is_standard_output, standard_output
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
    """Refuse an output that cannot be written, or is an input, code or another output under any name.

    "-" is standard input or output. `more_inputs` may be slow: it is called only if an output exists.
    Within `holding_claims`, it also refuses what another run is writing, and keeps other runs off these.
    """
    outputs = list(outputs)
    if any(_exists(output.path) for output in outputs):
        inputs = [*inputs, *more_inputs(), *_code(outputs)]
    taken = {_identity(path, 0): f"an input, {printable(path)}" for path in inputs}
    for output in outputs:
        name = f"{output.flag} {printable(output.label or output.path)}"
        is_standard = is_standard_output(output.path)
        if not is_standard and (fault := _why_unwritable(Path(output.path))):
            raise InputError(f"{name}: {fault}")
        identity = _identity("-" if is_standard else output.path, standard_output())
        if identity is not None and identity in taken:
            raise InputError(f"{name} would overwrite {taken[identity]}; choose another name")
        taken[identity] = output.flag
        if identity is not None and not is_standard and not claim(output.path):
            raise InputError(f"{name} is being written by another run; choose another name, or end that run")


def _code(outputs: list[Output]) -> list[str]:
    """Every module that is loaded, and any Python file among `outputs`: a plug-in may import it later."""
    modules = [getattr(module, "__dict__", {}).get("__file__") for module in list(sys.modules.values())]
    scripts = [os.path.realpath(output.path) for output in outputs if _exists(output.path)]
    return [*(file for file in modules if isinstance(file, str)), *(p for p in scripts if p.endswith(".py"))]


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
