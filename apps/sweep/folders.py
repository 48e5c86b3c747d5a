"""The folder of a study that keeps no progress."""

from collections.abc import Iterable
from pathlib import Path

from receiver.errors import InputError
from receiver.files.protection import Output, check_outputs
from receiver.files.text import printable
from receiver.studies.output import result_files


def prepare_folder(study: str, folder: Path, inputs: Iterable[str] = ()) -> None:
    """Make it, and refuse now if a result could not be written there or would destroy an input."""
    try:
        folder.mkdir(parents=True, exist_ok=True)
    except OSError as error:
        raise InputError(
            f"cannot write to {printable(folder)}: {error.strerror}; choose another --out"
        ) from None
    check_outputs([Output("the result", file) for file in result_files(study, folder)], inputs)
