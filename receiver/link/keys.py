"""The keys that describe a link, in a link file or a recording."""

from collections.abc import Mapping
from typing import Any, Literal

import numpy as np

from receiver.errors import InputError, unknown_choice
from receiver.limits import MAX_FRAME_SYMBOLS, MAX_TRAINING_VALUES, MAX_VECTOR_LENGTH, check_range
from receiver.link.description import LinkDescription
from receiver.link.frame import Frame
from receiver.link.modulation import Modulation
from receiver.settings import Settings, setting

_REQUIRED = ("chip_rate", "delay_span", "frame_symbols", "codes", "training")
_ARRAYS = ("codes", "training", "pilots", "scrambling")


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
    bursts: bool = setting(False, "frames come at any time, each with its own channel and carrier")
    carrier_hz: float | None = setting(None, "frequency on which the signal is sent", unit="Hz", gt=0)


def describe_link(values: Mapping[str, Any]) -> LinkDescription:
    """Check a link file's values, with its tables as arrays, and change none."""
    check_keys(values, ())
    single = {key: value for key, value in values.items() if key not in (*_ARRAYS, "transmitter")}
    settings = LinkSettings.parse(single, "key")
    for key in _ARRAYS:
        if key in values and (values[key].ndim != 2 or not np.isfinite(values[key]).all()):
            raise InputError(f"{key} must be a table of finite numbers")
    codes, training, pilots, scrambling = (values.get(key) for key in _ARRAYS)
    assert codes is not None and training is not None
    check_range("the number of training values", training.size, MAX_TRAINING_VALUES, lowest=0)
    if training.shape[1] != len(codes):
        raise InputError(f"training has {training.shape[1]} columns, but there are {len(codes)} codes")
    if scrambling is not None and len(scrambling) not in (1, len(codes)):
        raise InputError(
            f"scrambling has {len(scrambling)} rows, but there are {len(codes)} codes; "
            "give a row of chips for each user, or one row for all"
        )
    if scrambling is not None and not scrambling.any(axis=1).all():
        raise InputError("a row of scrambling is all zero")
    description = LinkDescription(
        codes,
        Frame(settings.frame_symbols, training, settings.pilot_every, pilots),
        settings.chip_rate,
        settings.delay_span,
        settings.modulation,
        settings.pulse,
        settings.rolloff,
        settings.bursts,
        settings.carrier_hz,
        scrambling,
        _transmitter(values.get("transmitter"), len(codes)),
    )
    description.link(antennas=1)
    return description


def _transmitter(given: Any, codes: int) -> tuple[int, ...] | None:
    if given is None:
        return None
    whole = isinstance(given, list) and all(type(each) in (int, float) and each % 1 == 0 for each in given)
    if not whole or len(given) != codes:
        raise InputError(
            f"transmitter must list a whole number for each of the {codes} codes, not {given!r:.60}"
        )
    return tuple(map(int, given))


def check_keys(values: Mapping[str, Any], more: tuple[str, ...]) -> None:
    if values.get("version", 1) not in (1, "1"):
        raise InputError(f"version {values['version']!r} is not known; this program reads version 1")
    known = [*LinkSettings.model_fields, *_ARRAYS, "transmitter", *more]
    for key in values:
        if key not in known:
            raise unknown_choice("key", key, known)
    if missing := [key for key in _REQUIRED if key not in values]:
        raise InputError(f"a link file needs {', '.join(missing)}")
