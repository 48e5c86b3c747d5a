"""Link files: the TOML description of a CDMA signal that someone else generated."""

from pathlib import Path
from typing import Any

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable, read_toml
from receiver.limits import MAX_USERS, MAX_VECTOR_LENGTH
from receiver.link.codes import make_codes
from receiver.link.description import LinkDescription
from receiver.link.keys import check_keys, describe_link
from receiver.settings import Settings, setting
from receiver.signals.cdma.link_arrays import load_array, tidy_codes, tidy_scrambling, tidy_symbols

_FAMILY_KEYS = ("users", "gain", "seed")


class _Family(Settings):
    family: str = setting(..., "name of a code family")
    users: int = setting(..., "number of codes", ge=1, le=MAX_USERS)
    gain: int = setting(..., "chips in a code", ge=1, le=MAX_VECTOR_LENGTH)
    seed: int = setting(0, "seed of random codes", ge=0)


def load_link(path: str | Path) -> LinkDescription:
    path = Path(path)
    values = read_toml(path)
    try:
        check_keys(values, _FAMILY_KEYS)
        family = {key: values.pop(key) for key in _FAMILY_KEYS if key in values}
        training = load_array("training", values["training"], path.parent)
        codes = _codes(values["codes"], family, training, path.parent)
        values |= {"codes": codes, "training": tidy_symbols("training", training, len(codes))}
        if "scrambling" in values:
            scrambling = load_array("scrambling", values["scrambling"], path.parent)
            values["scrambling"] = tidy_scrambling(scrambling, len(codes))
        if "pilots" in values:
            pilots = load_array("pilots", values["pilots"], path.parent)
            values["pilots"] = tidy_symbols("pilots", pilots, len(codes))
        if "rolloff" in values:
            values.setdefault("pulse", "rrc")
        description = describe_link(values)
        if not description.frame.training[:, description.transmitters[0]].any():
            raise InputError(
                "training holds no symbol of the wanted user (column 0), so no frame can be found"
                + "; if another code is its pilot, give both the same `transmitter`" * (len(codes) > 1)
            )
        return description
    except InputError as error:
        raise InputError(f"{printable(path)}: {error}") from None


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
