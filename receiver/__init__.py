"""Signal processing for a space-time spread-spectrum receiver: arrays in, arrays out."""

import sys
from importlib import import_module
from typing import TYPE_CHECKING, Any

from receiver.errors import InputError
from receiver.moved import MovedModules

if TYPE_CHECKING:
    from receiver.chain.receiving import receive
    from receiver.detectors.core.base import Detector
    from receiver.detectors.core.registry import make_detector
    from receiver.detectors.core.stepwise import StepwiseDetector
    from receiver.detectors.plain.filter import make_filter
    from receiver.link.shape import Link
    from receiver.signals.base import Signal
    from receiver.sources.base import Source
    from receiver.stages.base import Stage

__version__ = "1.1.0"
__all__ = [
    "Detector",
    "InputError",
    "Link",
    "Signal",
    "Source",
    "Stage",
    "StepwiseDetector",
    "make_detector",
    "make_filter",
    "receive",
]

# Loaded on first use, so that commands which only send a message start without NumPy or Numba.
_LAZY = {
    "Detector": "receiver.detectors.core.base",
    "Link": "receiver.link.shape",
    "Source": "receiver.sources.base",
    "Signal": "receiver.signals.base",
    "receive": "receiver.chain.receiving",
    "Stage": "receiver.stages.base",
    "StepwiseDetector": "receiver.detectors.core.stepwise",
    "make_detector": "receiver.detectors.core.registry",
    "make_filter": "receiver.detectors.plain.filter",
}

sys.meta_path.insert(0, MovedModules())


def __getattr__(name: str) -> Any:
    if name not in _LAZY:
        raise AttributeError(f"module {__name__!r} has no attribute {name!r}")
    return getattr(import_module(_LAZY[name]), name)


def __dir__() -> list[str]:
    return sorted({*globals(), *__all__})
