"""Link files: the TOML description of a CDMA signal that someone else generated."""

from collections.abc import Mapping
from pathlib import Path
from typing import Any, Literal

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.limits import MAX_FRAME_SYMBOLS, MAX_TRAINING_VALUES, MAX_USERS, MAX_VECTOR_LENGTH, check_range
from receiver.link.codes import make_codes
from receiver.link.description import LinkDescription
from receiver.link.frame import Frame
from receiver.link.link_arrays import load_array, tidy_codes, tidy_symbols
from receiver.link.modulation import Modulation
from receiver.settings import Settings, setting
from receiver.textfiles import printable, read_toml

_REQUIRED = ("chip_rate", "delay_span", "frame_symbols", "codes", "training")
_ARRAYS = ("codes", "training", "pilots")
_FAMILY_KEYS = ("users", "gain", "seed")


class LinkSettings(Settings):
    """The keys of a link file that hold one value."""

    version: Literal[1] = setting(1, "version of the link file format")
    chip_rate: float = setting(..., "chips a second", unit="Hz", gt=0)
    modulation: Modulation = setting("qpsk", "constellation of the data symbols")
    delay_span: int = setting(..., "spread of the paths", unit="chips", ge=1, le=MAX_VECTOR_LENGTH)
    pulse: Literal["rrc", "rect"] = setting("rect", "chip pulse; rrc if only a rolloff is given")
    rolloff: float = setting(0.22, "excess bandwidth of the rrc pulse", ge=0, le=1)
    frame_symbols: int = setting(..., "symbols in a frame, training included", ge=1, le=MAX_FRAME_SYMBOLS)
    pilot_every: int = setting(0, "one pilot in this many symbols after the training", ge=0)


class _Family(Settings):
    family: str = setting(..., "name of a code family")
    users: int = setting(..., "number of codes", ge=1, le=MAX_USERS)
    gain: int = setting(..., "chips in a code", ge=1, le=MAX_VECTOR_LENGTH)
    seed: int = setting(0, "seed of random codes", ge=0)


def load_link(path: str | Path) -> LinkDescription:
    path = Path(path)
    values = read_toml(path)
    try:
        _check_keys(values, _FAMILY_KEYS)
        family = {key: values.pop(key) for key in _FAMILY_KEYS if key in values}
        training = load_array("training", values["training"], path.parent)
        codes = _codes(values["codes"], family, training, path.parent)
        values |= {"codes": codes, "training": tidy_symbols("training", training, len(codes))}
        if not values["training"][:, 0].any():
            raise InputError(
                "training holds no symbol of the wanted user (column 0), so no frame can be found"
            )
        if "pilots" in values:
            pilots = load_array("pilots", values["pilots"], path.parent)
            values["pilots"] = tidy_symbols("pilots", pilots, len(codes))
        if "rolloff" in values:
            values.setdefault("pulse", "rrc")
        return describe_link(values)
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None


def describe_link(values: Mapping[str, Any]) -> LinkDescription:
    """Check a link file's values, with `codes`, `training` and `pilots` as arrays, and change none."""
    _check_keys(values, ())
    settings = LinkSettings.parse({key: value for key, value in values.items() if key not in _ARRAYS}, "key")
    for key in _ARRAYS:
        if key in values and (values[key].ndim != 2 or not np.isfinite(values[key]).all()):
            raise InputError(f"{key} must be a table of finite numbers")
    codes, training, pilots = (values.get(key) for key in _ARRAYS)
    assert codes is not None and training is not None
    check_range("the number of training values", training.size, MAX_TRAINING_VALUES, lowest=0)
    if training.shape[1] != len(codes):
        raise InputError(f"training has {training.shape[1]} columns, but there are {len(codes)} codes")
    description = LinkDescription(
        codes,
        Frame(settings.frame_symbols, training, settings.pilot_every, pilots),
        settings.chip_rate,
        settings.delay_span,
        settings.modulation,
        settings.pulse,
        settings.rolloff,
    )
    description.link(antennas=1)
    return description


def _check_keys(values: Mapping[str, Any], more: tuple[str, ...]) -> None:
    if values.get("version", 1) not in (1, "1"):
        raise InputError(f"version {values['version']!r} is not known; this program reads version 1")
    known = [*LinkSettings.model_fields, *_ARRAYS, *more]
    for key in values:
        if key not in known:
            raise unknown_choice("key", key, known)
    if missing := [key for key in _REQUIRED if key not in values]:
        raise InputError(f"a link file needs {', '.join(missing)}")


def _codes(given: Any, keys: dict[str, Any], training: np.ndarray, folder: Path) -> np.ndarray:
    """`keys` are `users`, `gain` and `seed`: they complete a family's name, or must agree with a table."""
    if isinstance(given, str) and given.isalpha() and not (folder / given).is_file():
        given = {"family": given}
    if not isinstance(given, dict):
        codes = tidy_codes(load_array("codes", given, folder), training)
        for key, found in zip(("users", "gain"), codes.shape, strict=True):
            if keys.get(key, found) != found:
                raise InputError(f"{key} = {keys[key]!r}, but the codes have shape {codes.shape}")
        return codes
    if "gain" not in keys | given:
        raise InputError(
            f"codes = {given.get('family')!r} is no file; a code family needs its length, as in gain = 31"
        )
    family = _Family.parse({"users": min(training.shape) or 1} | keys | given, "key")
    return make_codes(family.family.lower(), family.users, family.gain, family.seed)
