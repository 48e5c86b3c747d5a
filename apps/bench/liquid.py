"""liquid-dsp's RLS equaliser, through ctypes."""

import ctypes
import ctypes.util
from itertools import repeat

import numpy as np

from apps.bench.figures import Absent
from apps.bench.timing import Job
from receiver.errors import RunError


class Liquid:
    def __init__(self) -> None:
        if (path := ctypes.util.find_library("liquid")) is None:
            raise Absent("liquid-dsp is not installed (Debian: libliquid-dev)")
        library = self._library = ctypes.CDLL(path)
        array = np.ctypeslib.ndpointer(np.complex64, flags="C")
        library.liquid_libversion.restype = ctypes.c_char_p
        library.eqrls_cccf_create.restype = ctypes.c_void_p
        library.eqrls_cccf_create.argtypes = [ctypes.c_void_p, ctypes.c_uint]
        library.eqrls_cccf_train.argtypes = [ctypes.c_void_p, array, array, array, ctypes.c_uint]
        library.eqrls_cccf_destroy.argtypes = [ctypes.c_void_p]
        self.version: str = library.liquid_libversion().decode()

    def train(self, taps: int, samples: np.ndarray, wanted: np.ndarray) -> np.ndarray:
        """The weights after one RLS step for each of the (n,) complex64 samples. The loop runs in C."""
        weights = np.zeros(taps, np.complex64)
        equaliser = self._library.eqrls_cccf_create(None, taps)
        status = self._library.eqrls_cccf_train(equaliser, weights, samples, wanted, len(samples))
        self._library.eqrls_cccf_destroy(equaliser)
        if status:
            raise RunError(f"liquid-dsp's eqrls_cccf_train returned {status}")
        return weights

    def equalising(self, taps: int) -> Job:
        """Its input is a delay line, not whole vectors, but a step costs the same."""
        noise = np.random.default_rng(0).standard_normal((2, 4 * taps), np.float32)
        samples, wanted = noise.view(np.complex64)

        def steps() -> int:
            self.train(taps, samples, wanted)
            return len(samples)

        return repeat(steps)
