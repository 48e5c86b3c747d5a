"""Reads a `--scenario` file, for any signal's emulator."""

from pathlib import Path
from typing import Any

from receiver.errors import InputError, unknown_choice
from receiver.files.text import read_toml
from receiver.settings import Settings

FILE_VERSION = 1


def read_scenario(path: str | Path, kind: type[Settings]) -> dict[str, Any]:
    """The keys of a scenario file, for `kind.parse`. They may stand under a `[scenario]` heading."""
    values = read_toml(path)
    version = values.pop("version", FILE_VERSION)
    if str(version) != str(FILE_VERSION):
        raise InputError(f"{path}: version {version!r} is not known; this release reads {FILE_VERSION}")
    if isinstance(values.get("scenario"), dict):
        values.update(values.pop("scenario"))
    keys = kind.model_fields
    for key in values:
        if key not in keys:
            raise InputError(f"{path}: {unknown_choice('scenario key', key, keys)}")
    return values
