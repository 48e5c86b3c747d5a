"""Small array steps that the synchroniser's estimators share."""

import math

import numpy as np

from receiver.dsp.oscillator import f32, phasor
from receiver.kernels.compiling import kernel
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.store import SampleStore

# Near the smallest number whose reciprocal single precision can hold.
SILENT = 1e-35


def agc_gain(chips: np.ndarray) -> np.float32:
    """The factor that gives `chips` unit power at any level, or 0 for silence."""
    level = math.sqrt(2 * _mean_square(np.ascontiguousarray(chips).view(np.float32).ravel()))
    return np.float32(1 / level if SILENT < level < math.inf else 0)


@kernel
def _mean_square(values: np.ndarray) -> float:
    total = 0.0
    for i in range(len(values)):
        total += np.float64(values[i]) ** 2
    return total / len(values)


def turned(chips: np.ndarray, gain: int, phases: np.ndarray) -> np.ndarray:
    """(J, chips) turned back by the `phases` at which symbols of `gain` chips start, in radians.

    Within a symbol, and past the last phase, they turn at the mean rate.
    """
    chips = np.ascontiguousarray(chips, np.complex64)
    result = np.empty_like(chips)
    _turn(chips.view(np.float32), gain, np.ascontiguousarray(phases, float), result.view(np.float32))
    return result


@kernel
def _turn(parts: np.ndarray, gain: int, phases: np.ndarray, result: np.ndarray) -> None:
    count, last = parts.shape[1] // 2, len(phases) - 1
    rate = (phases[last] - phases[0]) / (math.tau * last)
    cosines, sines = np.empty(count + gain, np.float32), np.empty(count + gain, np.float32)
    for symbol in range(-(-count // gain)):
        turns = phases[min(symbol, last)] / math.tau + rate * max(symbol - last, 0)
        angles, start = cosines[symbol * gain :], f32(turns - np.rint(turns))
        for n in range(gain):
            angles[n] = start + f32(rate / gain) * f32(np.int32(n))
    for n in range(count):
        cosines[n], sines[n] = phasor(cosines[n] - np.rint(cosines[n]))
    for antenna in range(len(parts)):
        old, new = parts[antenna], result[antenna]
        for n in range(count):
            real, imag = old[2 * n], old[2 * n + 1]
            new[2 * n] = real * cosines[n] + imag * sines[n]
            new[2 * n + 1] = imag * cosines[n] - real * sines[n]


def cut(chips: np.ndarray, gain: int, window: int) -> np.ndarray:
    """(J, chips) as a view of (symbols, J, window): one window every `gain` chips."""
    chips = np.ascontiguousarray(chips)
    shape = ((chips.shape[1] - window) // gain + 1, len(chips), window)
    return np.ndarray(shape, chips.dtype, chips, strides=(gain * chips.itemsize, *chips.strides))


def code_shifts(code: np.ndarray, delays: int) -> np.ndarray:
    """(N + delays - 1, delays) complex64: column d holds the code, d chips late."""
    padded = np.zeros(len(code) + 2 * (delays - 1), np.complex64)
    padded[delays - 1 : delays - 1 + len(code)] = code
    return cut(padded[None], 1, delays)[:, 0, ::-1].copy()


def observations(params: SyncParameters, chips: np.ndarray) -> np.ndarray:
    """The (symbols, params.dimension) vectors on which the synchroniser's own filters work."""
    windows = cut(chips[: params.antennas], params.gain, params.link.window)
    if params.despreads:
        flat = windows.reshape(-1, params.link.window)
        windows = flat @ code_shifts(params.link.codes[0], params.span).conj()
    return windows.copy().reshape(-1, params.dimension)


def observe(
    params: SyncParameters, store: SampleStore, position: float, step: float, symbols: int
) -> np.ndarray:
    """Levelled `observations` of the windows that open from `position` on."""
    chips = store.chips(position, step, symbols * params.gain + params.span - 1, params.antennas)
    return observations(params, chips * agc_gain(chips))
