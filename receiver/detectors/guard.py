"""The lock guard: decisions, repair of quarter-turn slips, and the alarm that restarts a lost filter.

A slipped filter is left as it is. The guard turns its output forward, and turns the known
symbols back, so the filter and its memory stay consistent with each other.
"""

import math

import numpy as np

from receiver.compiled import inlined, kernel

# One user's guard is a float64 array of these fields.
(
    _QUADRATURE,
    _ENABLED,
    _MAY_RESTART,
    SLIPS,
    ALARM,
    LOCKED,
    _TURN_REAL,
    _TURN_IMAG,
    _RUN,
    _AGE,
    _MATCH_REAL,
    _MATCH_IMAG,
    _POWER,
    _DOUBT,
) = range(14)
_GUARD_SIZE = _DOUBT + 4

_HALF_ROOT = math.sqrt(0.5)
_DIVERGED = 1e30
_TEST_SYMBOLS = 24


def new_guard(modulation: str, enabled: bool = True, may_restart: bool = True) -> np.ndarray:
    """A guard for one user. Disabled, it still decides, reports lock and catches divergence."""
    guard = np.zeros(_GUARD_SIZE)
    guard[[_QUADRATURE, _ENABLED, _MAY_RESTART]] = modulation == "qpsk", enabled, may_restart
    restart_guard(guard)
    return guard


def restart_guard(guard: np.ndarray) -> None:
    """Forget everything but the count of slips, for a filter that starts again."""
    guard[ALARM:] = 0.0
    guard[_TURN_REAL] = 1.0


def enable_guard(guard: np.ndarray, enabled: bool) -> None:
    guard[_ENABLED] = enabled


@inlined
def guard_turn(guard: np.ndarray) -> complex:
    """The factor, 1, j, -1 or -j, that takes the filter's raw output to the estimate."""
    return complex(guard[_TURN_REAL], guard[_TURN_IMAG])


@inlined
def raise_alarm(guard: np.ndarray) -> None:
    """Ask for a counted reset, when a kernel finds its own state unusable."""
    guard[ALARM] = 1.0


@inlined
def alarmed(guard: np.ndarray) -> bool:
    """Whether the kernel must return after this symbol, so that the detector can be reset."""
    return guard[ALARM] != 0.0


@inlined
def guard_step(guard: np.ndarray, raw: complex, known: complex) -> tuple[complex, complex]:
    """One symbol: returns the estimate, which does not depend on `known`, and the reference to adapt on.

    The reference is the known symbol or the decision, in the phase of `raw`. It is 0 when there is
    nothing to go by.
    """
    power = raw.real * raw.real + raw.imag * raw.imag
    estimate = raw * guard_turn(guard)
    if not power < _DIVERGED:
        raise_alarm(guard)
        estimate = reference = 0j
    elif known != 0:
        _learn(guard, raw, known)
        reference = known * guard_turn(guard).conjugate()
    else:
        guard[_RUN] = 0.0
        if power == 0.0:
            reference = 0j
        elif guard[_QUADRATURE]:
            reference = complex(math.copysign(_HALF_ROOT, raw.real), math.copysign(_HALF_ROOT, raw.imag))
        else:
            reference = complex(math.copysign(1.0, raw.real), 0.0)
    guard[_AGE] += 1.0
    return estimate, reference


@kernel
def _learn(guard: np.ndarray, raw: complex, known: complex) -> None:
    guard[_RUN] += 1.0
    match = raw * guard_turn(guard) * known.conjugate()
    match /= max(abs(match), 1e-300)
    mean = complex(guard[_MATCH_REAL], guard[_MATCH_IMAG])
    mean += (match - mean) / 12
    for quarter in range(1, 4):
        turn = 1j if quarter == 1 else -1 + 0j if quarter == 2 else -1j
        if guard[_ENABLED] and (guard[_QUADRATURE] or quarter == 2) and guard[_AGE] > 64:
            guard[_DOUBT + quarter] = max(0.0, guard[_DOUBT + quarter] + (match * turn).real - match.real)
            if guard[_DOUBT + quarter] > 3.5:
                total = guard_turn(guard) * turn
                guard[_TURN_REAL], guard[_TURN_IMAG] = total.real, total.imag
                guard[SLIPS] += 1.0
                guard[_DOUBT:] = 0.0
                mean = 0.5 + 0j
                break
    guard[_MATCH_REAL], guard[_MATCH_IMAG] = mean.real, mean.imag
    guard[LOCKED] = mean.real > 0.35
    tested = guard[_RUN] == _TEST_SYMBOLS and guard[_AGE] > 2 * _TEST_SYMBOLS
    if tested and not guard[LOCKED] and guard[_ENABLED] and guard[_MAY_RESTART]:
        raise_alarm(guard)
