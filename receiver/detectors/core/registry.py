"""Finds detectors by name, and builds them."""

from collections.abc import Sequence
from typing import TYPE_CHECKING, Any

from receiver.errors import InputError
from receiver.link.shape import Link
from receiver.plugins import Registry, label

if TYPE_CHECKING:
    from receiver.detectors.core.base import Detector

_CLASSES = {
    "rake": "receiver.detectors.rake:Rake",
    "nlms": "receiver.detectors.nlms:Nlms",
    "rls": "receiver.detectors.rls:Rls",
    "jio-ls": "receiver.detectors.jio_ls:JioLs",
    "jio-rls": "receiver.detectors.jio_rls:JioRls",
    "jio-lms": "receiver.detectors.jio_lms:JioLms",
    "mswf": "receiver.detectors.mswf:Mswf",
    "avf": "receiver.detectors.avf:Avf",
    "principal": "receiver.detectors.principal:Principal",
    "cross-spectral": "receiver.detectors.cross_spectral:CrossSpectral",
    "jio-paths": "receiver.detectors.jio_paths:JioPaths",
    "multiuser": "receiver.detectors.multiuser:Multiuser",
    "mmse": "receiver.signals.cdma.bounds.mmse:Mmse",
    "mmse-eigen": "receiver.signals.cdma.bounds.mmse_eigen:MmseEigen",
    "single-user": "receiver.signals.cdma.bounds.single_user:SingleUser",
}
BUILT_IN = tuple(_CLASSES)
# These need the emulator's true channel.
BOUNDS = ("mmse", "mmse-eigen", "single-user")
DETECTORS = Registry("detector", "receiver.detectors.core.base:Detector", _CLASSES)


def detector_names() -> list[str]:
    """The built-in detectors, then the installed ones. No detector is imported."""
    return DETECTORS.names()


def detector_class(name: str) -> "type[Detector]":
    """The class of a listed name, or of "path/to/file.py:Name", which runs that file."""
    return DETECTORS.find(name)


def make_detector(
    name: Any, link: Link, wanted: str | Sequence[int] | None = None, **settings: Any
) -> "Detector":
    """A new detector. Every setting has a default, and a detector without a rank ignores rank settings.

    With `wanted`, "all" or a list of users, its estimates are (n, users).
    """
    kind = detector_class(name)
    if not isinstance(link, Link):
        raise InputError(f"link must be a receiver.Link, not {type(link).__name__}")
    chosen = kind.Settings.parse(kind.applicable(settings), f"{label(name)} setting")
    return make_for_users(kind, link, chosen, wanted)


def make_for_users(
    kind: "type[Detector]", link: Link, settings: Any, wanted: str | Sequence[int] | None
) -> "Detector":
    if wanted is None:
        return kind(link, settings)
    from receiver.detectors.core.wanted import detector_for_users

    return detector_for_users(kind, link, settings, wanted)
