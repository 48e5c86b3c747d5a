"""Signal processing for a space-time spread-spectrum receiver: arrays in, arrays out."""

from importlib import import_module
from typing import TYPE_CHECKING, Any

from receiver.errors import InputError

if TYPE_CHECKING:
    from receiver.detectors.base import Detector
    from receiver.detectors.registry import make_detector
    from receiver.detectors.stepwise import StepwiseDetector
    from receiver.link.shape import Link

__version__ = "1.0.0"
__all__ = ["Detector", "InputError", "Link", "StepwiseDetector", "make_detector"]

# Loaded on first use, so that commands which only send a message start without NumPy or Numba.
_LAZY = {
    "Detector": "receiver.detectors.base",
    "Link": "receiver.link.shape",
    "StepwiseDetector": "receiver.detectors.stepwise",
    "make_detector": "receiver.detectors.registry",
}


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
