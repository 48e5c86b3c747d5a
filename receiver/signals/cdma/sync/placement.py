"""Find where the paths lie, and so where the window belongs."""

from functools import lru_cache

import numpy as np

from receiver.signals.cdma.sync.covariances import outer_sum, solve_loaded
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.cdma.sync.whitening import whitened
from receiver.signals.cdma.sync.windows import code_shifts, cut, observe

# Symbols summed coherently: fading at f_d T = 5e-4 turns a path by an eighth of a cycle meanwhile.
_COHERENT_SYMBOLS = 256
# Known symbols that a user needs for a profile, as many as the shortest training has.
_FEWEST_KNOWN = 8
# A delay holds a path if it is this many deviations over the noise, and within 17 dB of the strongest.
_DEVIATIONS = 4
_FAINTEST_PATH = 0.02
# A path within 10 dB of the strongest may mark the start of a symbol.
_CLEAR_PATH = 0.1
# Empirical: the loading of the deconvolution; what other users' paths, and paths in a guard chip, count
# for in placing the window; and the difference in captured power that is a tie.
_DECONVOLUTION_LOADING = 0.03
_OTHER_USERS_WEIGHT = 0.5
_GUARD_WEIGHT = 0.7
_TIE = 0.003
# Sampling phases tried. The error and the energy are nearly sinusoids in the phase, so few are needed.
_PHASES_TRIED, _PHASES_TRIED_FOR_ENERGY = 6, 4
# With fewer symbols for each tap, a filter fits the noise at every phase.
_SYMBOLS_TO_FIT = 1.5
# Errors more than 27 dB under the signal count as equal, since interpolation causes as much.
ERROR_FLOOR = 0.002


class DelayProfiler:
    """`windows`, (symbols, J, chips), are spatially whitened and `params.reach` chips wider on each side."""

    def __init__(
        self,
        params: SyncParameters,
        store: SampleStore,
        position: float,
        step: float,
        symbols: int,
        frequency: float,
    ) -> None:
        """`frequency`, in radians a symbol, is removed within each window but not between them."""
        self._params = params
        self._delays = params.span + 2 * params.reach
        window = params.gain + self._delays - 1
        chips = store.chips(
            position - params.reach, step, (symbols - 1) * params.gain + window, params.antennas
        )
        ramp = np.exp(-1j * frequency / params.gain * np.arange(window)).astype(np.complex64)
        self.windows = np.ascontiguousarray(cut(whitened(params, chips), params.gain, window) * ramp)
        flat = self.windows.reshape(-1, window)
        self._covariance = outer_sum(flat, flat) / np.float32(symbols)

    def profile(self, symbols: np.ndarray) -> np.ndarray:
        """(2, span + 2 reach): the share of the power at each delay, for the wanted user and for the rest.

        `symbols` is (n, K), turning with the carrier, and 0 where unknown.
        """
        params, antennas = self._params, self.windows.shape[1]
        enough = np.count_nonzero(symbols, axis=0) >= _FEWEST_KNOWN
        users = [user for user in params.users if enough[user]]
        shares = np.zeros((2, self._delays))
        if not users:
            return shares
        codes = params.link.codes[users].astype(np.complex64)
        inverses = _deconvolvers(codes.tobytes(), params.gain, self._delays)
        weights = symbols[:, users].T.conj().astype(np.complex64)
        rows = np.flatnonzero(weights.any(axis=0))
        power, parts = np.zeros((len(users), self._delays)), np.zeros((len(users), 1))
        for part in np.array_split(rows, max(1, len(rows) // _COHERENT_SYMBOLS)):
            span = slice(part[0], part[-1] + 1)
            energy = np.linalg.norm(weights[:, span], axis=1, keepdims=True) ** 2
            signatures = np.tensordot(weights[:, span], self.windows[span], 1)
            taps = signatures @ inverses.swapaxes(1, 2)
            power += np.sum(np.abs(taps) ** 2, axis=1) / np.where(energy > 0, energy, 1)
            parts += energy > 0
        floor = parts * np.sum((inverses @ self._covariance) * inverses.conj(), axis=2).real
        terms = parts * antennas
        power = np.where(power > floor * (1 + _DEVIATIONS * (terms**-0.5 + 1 / terms)), power - floor, 0)
        power *= power > _FAINTEST_PATH * power.max(axis=1, keepdims=True)
        power /= power.sum(axis=1, keepdims=True) + 1e-300
        others = np.array(users) > 0
        shares[0], shares[1] = power[~others].sum(axis=0), power[others].sum(axis=0) / max(1, len(users) - 1)
        return shares


@lru_cache(maxsize=8)
def _deconvolvers(codes: bytes, gain: int, delays: int) -> np.ndarray:
    """(K, delays, window). Unlike correlating, these keep a code's sidelobes from posing as paths."""
    shifts = [code_shifts(code, delays) for code in np.frombuffer(codes, np.complex64).reshape(-1, gain)]
    inverses = [solve_loaded(each.conj().T @ each, each.conj().T, _DECONVOLUTION_LOADING) for each in shifts]
    return np.array(inverses, np.complex64)


def sidelobe_shift(
    params: SyncParameters,
    store: SampleStore,
    position: float,
    step: float,
    symbols: np.ndarray,
    margin: float = 1.0,
) -> int:
    """The chips that would centre the window on the strongest path of (n,) `symbols`.

    It is 0 unless that path lies outside, with `margin` times the power of any inside.
    In a clean signal, a window that holds only a sidelobe of the code matches the training just as well.
    """
    side = params.gain + params.span
    window = params.link.window + 2 * side
    chips = store.chips(position - side, step, (len(symbols) - 1) * params.gain + window, params.antennas)
    windows = cut(whitened(params, chips), params.gain, window)
    signature = np.tensordot(symbols.conj().astype(np.complex64), windows, 1)
    powers = np.sum([np.abs(np.correlate(row, params.link.codes[0])) ** 2 for row in signature], axis=0)
    if powers.max() <= margin * powers[max(side - 1, 0) : side + params.span + 1].max():
        return 0
    return int(np.argmax(powers)) - side - params.span // 2


def best_shift(params: SyncParameters, profile: np.ndarray, tolerance: float = 0.0) -> int:
    """The whole chips by which to move the window so that the paths sit in its middle.

    It stays where it is unless that gains more than `tolerance`, a share of the power.
    """
    weights = np.ones(params.span)
    if params.guard_chips:
        weights[[0, -1]] = _GUARD_WEIGHT
    captured = np.correlate(profile[0] + _OTHER_USERS_WEIGHT * profile[1], weights)
    if tolerance and captured[params.reach] >= captured.max() - tolerance:
        return 0
    equals = np.flatnonzero(captured >= captured.max() - _TIE)
    return int(equals[len(equals) // 2]) - params.reach


def first_path(params: SyncParameters, profile: np.ndarray, shift: int = 0) -> int:
    """Chips from the opening of the window, moved by `shift`, to the wanted user's first clear path."""
    inside = profile[0, params.reach + shift : params.reach + shift + params.span]
    return int(np.argmax(inside >= _CLEAR_PATH * inside.max())) if inside.any() else params.span // 2


def best_phase(
    params: SyncParameters, store: SampleStore, position: float, step: float, symbols: np.ndarray
) -> float:
    """The fraction of a chip by which to move the window for the least error in giving (n,) `symbols`."""
    if len(symbols) < _SYMBOLS_TO_FIT * params.dimension:
        return _strongest_phase(params, store, position, step, symbols)
    shifts = (np.arange(_PHASES_TRIED) + 0.5) / _PHASES_TRIED - 0.5
    target = (symbols / (np.linalg.norm(symbols) + 1e-30)).astype(np.complex64)
    errors = []
    for shift in shifts:
        vectors = observe(params, store, position + shift, step, len(symbols))
        signature = target.conj() @ vectors
        explained = np.vdot(signature, solve_loaded(outer_sum(vectors, vectors), signature)).real
        errors.append(np.log(max(1 - explained, 0) + ERROR_FLOOR))
    return _peak_phase(shifts, -np.array(errors))


def _strongest_phase(
    params: SyncParameters, store: SampleStore, position: float, step: float, symbols: np.ndarray
) -> float:
    """With too few symbols to fit a filter, the phase at which the signature has the most energy."""
    shifts = np.arange(_PHASES_TRIED_FOR_ENERGY) / _PHASES_TRIED_FOR_ENERGY
    vectors = [observe(params, store, position + shift, step, len(symbols)) for shift in shifts]
    return _peak_phase(shifts, np.array([np.linalg.norm(symbols.conj() @ part) for part in vectors]))


def _peak_phase(shifts: np.ndarray, merits: np.ndarray) -> float:
    return float(np.angle(merits @ np.exp(2j * np.pi * shifts)) / (2 * np.pi))
