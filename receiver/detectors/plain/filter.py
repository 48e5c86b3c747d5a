"""`make_filter`: a detector's recursion on any wanted signal, with no decisions and no lock guard."""

from numbers import Integral
from typing import Any

import numpy as np

from receiver.detectors.core import guard
from receiver.detectors.core.base import Batch, Detector
from receiver.detectors.core.inputs import checked_numbers
from receiver.detectors.core.registry import BUILT_IN, detector_class, make_detector
from receiver.detectors.core.settings import AUTO, LeastSquaresSettings
from receiver.detectors.plain.memory import AdaptiveMemory
from receiver.errors import InputError
from receiver.limits import MAX_VECTOR_LENGTH, check_range
from receiver.link.shape import Link
from receiver.plugins import label

FILTERS = ("nlms", "rls", "jio-rls", "jio-ls", "jio-lms", "mswf", "avf", "principal", "cross-spectral")
# Relative to the power of the first input. It leaves a bias of about this over the number of samples.
_LOADING = 1e-4
_SHORTEST_BLOCK = 64
# The rank rule is shown errors on this scale, as if they were those of symbols.
_USUAL_ERROR = 0.01


def make_filter(name: Any, taps: int, **settings: Any) -> "AdaptiveFilter":
    """A new adaptive filter of `taps` weights. It takes the settings of the detector of that name."""
    kind = detector_class(name)
    if name in BUILT_IN and name not in FILTERS:
        raise InputError(
            f"{name} needs a link's codes, so it is no plain filter; choose from: {', '.join(FILTERS)}"
        )
    if not isinstance(taps, Integral) or isinstance(taps, bool):
        raise InputError(f"taps must be a whole number, not {taps!r}")
    check_range("taps", int(taps), MAX_VECTOR_LENGTH)
    if {"link", "wanted"} & settings.keys():
        raise InputError(f"link and wanted are not settings of {label(name)}")
    tunes_memory = False
    if issubclass(kind.Settings, LeastSquaresSettings):
        given = {key: value for key, value in settings.items() if key not in ("forgetting", "loading")}
        by_hand = {key: value for key, value in settings.items() if str(value) != AUTO}
        tunes_memory = "forgetting" not in by_hand
        settings = {"forgetting": 1.0, "loading": _LOADING} | given | by_hand
    return AdaptiveFilter(make_detector(name, Link(np.ones((1, int(taps)))), **settings), tunes_memory)


class AdaptiveFilter:
    """Estimates a wanted signal as `weights^H x`. Neither scale nor chunking changes the result.

    The first input and the first wanted value that are not zero fix the scales, which are then held:
    a gain that moved would change the system that is being identified.
    """

    def __init__(self, detector: Detector, tunes_memory: bool = False) -> None:
        self._detector, self.taps = detector, detector.link.vector_length
        self._tunes_memory, self._is_real = tunes_memory, True
        # The levelled samples since the last review.
        size = max(_SHORTEST_BLOCK, self.taps // 2)
        self._inputs, self._errors = np.zeros((size, self.taps), np.complex128), np.zeros(size, np.complex128)
        self._evidence = np.zeros((size, detector.selector.highest if detector.selector else 0))
        self._start()

    @property
    def weights(self) -> np.ndarray:
        """(taps,): the next estimate is `weights^H x`. They are real while all input has been."""
        weights = self._detector.filter() * ((self._wanted_scale or 1.0) / (self._input_scale or 1.0))
        return np.array(weights.real if self._is_real else weights)

    @property
    def rank(self) -> int:
        return min(self._detector.rank, self._detector.useful_rank)

    @property
    def forgetting(self) -> float | None:
        """The forgetting factor in use, for a least-squares filter."""
        return getattr(self._detector, "forgetting", None)

    def process(self, x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """(n,) estimates from `x`, (n, taps), each made before its entry of `wanted`, (n,), is used."""
        x, wanted = self._checked(x, wanted)
        self._is_real &= x.dtype.kind != "c" and wanted.dtype.kind != "c"
        estimates = np.zeros(len(x), np.complex128)
        # Silence teaches nothing, and must not fade what has been learnt.
        heard, start = np.flatnonzero(x.any(axis=1)), 0
        while start < len(heard):
            rows = heard[start : start + len(self._errors) - self._held]
            done = self._run(x[rows], wanted[rows])
            estimates[rows[: len(done)]] = done
            start += len(done)
        return estimates.real.copy() if self._is_real else estimates

    def _start(self) -> None:
        self._input_scale = self._wanted_scale = 0.0
        self._held, self._memory = 0, AdaptiveMemory(self.taps)
        self._rank = self._evidence.shape[1]
        guard.restart_guard(self._detector.guard)
        guard.make_plain(self._detector.guard)
        self._set_forgetting()
        self._detector.reset()

    def _run(self, x: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The estimates of as many rows as the detector takes at once."""
        if not self._input_scale:
            self._input_scale = float(np.abs(x[0]).max())
        if not self._wanted_scale and wanted.any():
            self._wanted_scale = float(abs(wanted[np.flatnonzero(wanted)[0]]))
        scale, rows = self._wanted_scale or 1.0, slice(self._held, self._held + len(x))
        self._inputs[rows], self._evidence[rows] = x / self._input_scale, 0.0
        known, estimates = np.array(wanted[:, None] / scale, np.complex128), np.zeros(len(x), np.complex128)
        schedule = np.full(len(x) if self._rank else 0, self._rank, np.int16)
        done = self._detector.run_levelled(
            Batch(self._inputs[rows], known, estimates, self._evidence[rows], schedule)
        )
        self._errors[rows] = known[:, 0] - estimates
        self._held += done
        if guard.alarmed(self._detector.guard):
            self._start()
        elif self._held == len(self._errors):
            self._review()
        return estimates[:done] * scale

    def _review(self) -> None:
        self._held, selector = 0, self._detector.selector
        if self._tunes_memory:
            self._memory.review(self._inputs, self._errors, self._detector.filter())
            self._set_forgetting()
        # Under `sufficient` the highest rank loses nothing, and no stage is built that is not needed.
        if selector is not None and selector.rule != "sufficient":
            usual = self._evidence.mean(axis=0).max() / _USUAL_ERROR
            self._rank = int(
                selector.push(self._evidence / (1.0 if selector.rule == "stopping" else usual or 1.0))[-1]
            )

    def _set_forgetting(self) -> None:
        if self._tunes_memory:
            settings = self._detector.settings
            self._detector.settings = settings.model_copy(update={"forgetting": self._memory.forgetting})

    def _checked(self, x: object, wanted: object) -> tuple[np.ndarray, np.ndarray]:
        inputs, values = checked_numbers(x, "x"), checked_numbers(wanted, "wanted")
        if inputs.ndim != 2 or inputs.shape[1] != self.taps:
            raise InputError(
                f"x must have shape (n, {self.taps}), a row of taps for each sample, not {inputs.shape}"
            )
        if values.shape != (len(inputs),):
            raise InputError(
                f"wanted must have shape ({len(inputs)},), one for each row of x, not {values.shape}"
            )
        for name, finite in (("x", np.isfinite(inputs).all(axis=1)), ("wanted", np.isfinite(values))):
            if not finite.all():
                raise InputError(f"{name} must be finite, and its row {int(finite.argmin())} is not")
        return inputs.astype(np.result_type(inputs, float), copy=False), values.astype(
            np.result_type(values, float)
        )
