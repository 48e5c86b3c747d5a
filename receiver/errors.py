"""The errors that users see as one message, with no traceback."""

import difflib
import traceback
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path


class InputError(ValueError):
    """Bad input or usage. Commands exit with status 2."""


class RunError(RuntimeError):
    """A failure while running, such as no signal or a full disk. Commands exit with status 1."""


class NoSignal(RunError):
    """The stream has ended, and the front end never found its signal. The message has this `OPENING`."""

    OPENING = "no signal found"


def unknown_choice(what: str, given: object, choices: Iterable[str]) -> InputError:
    """The error for a name outside `choices`: it lists them, and suggests the nearest."""
    names = list(choices)
    nearest = difflib.get_close_matches(str(given), names, n=1)
    hint = f" (did you mean {nearest[0]!r}?)" if nearest else ""
    return InputError(f"unknown {what} {given!r}{hint}; choose from: {', '.join(names) or 'none'}")


def describe_crash(error: BaseException) -> str:
    """One line: the exception, and where it was raised."""
    places = traceback.extract_tb(error.__traceback__)
    where = f" ({Path(places[-1].filename).name}, line {places[-1].lineno})" if places else ""
    return f"{type(error).__name__}: {error}{where}"


def describe_failure(error: BaseException) -> str:
    """What a report says ended its run."""
    if isinstance(error, KeyboardInterrupt):
        return "the run was interrupted"
    return str(error) if isinstance(error, InputError | RunError) else describe_crash(error)


@contextmanager
def blaming(part: str) -> Iterator[None]:
    """Turn a crash into a `RunError` that names the part. A plug-in's `sys.exit` is a crash too."""
    try:
        yield
    except (InputError, RunError):
        raise
    except (Exception, SystemExit) as error:
        raise RunError(f"{part} failed: {describe_crash(error)}") from error
