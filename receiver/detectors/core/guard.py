"""The lock guard: decisions, repair of quarter-turn slips, and the alarm that restarts a lost filter.

The guard holds a belief over five states: the filter's output is the wanted symbol turned by 0, 1, 2
or 3 quarters, or it has nothing to do with that symbol. Each known symbol updates the belief.

A slipped filter is left as it is. The guard turns its output forward, and turns the known
symbols back, so the filter and its memory stay consistent with each other.
"""

import math

import numpy as np

from receiver.kernels.compiling import inlined, kernel

# One user's guard is a float64 array of these fields. Those from ALARM on start again with the filter.
(
    _QUADRATURE,
    _ENABLED,
    _MAY_RESTART,
    _PLAIN,  # the reference is any signal, and always known
    SLIPS,
    ALARM,
    LOCKED,
    _IS_LOST,
    _QUARTERS,  # the turn in use
    _COUNTED_QUARTERS,  # the turn at the last counted slip
    _AGE,  # symbols since the filter started
    _RUN,  # known symbols in a row
    _GAP,  # unknown symbols in a row
    _SPACING,  # the gap before the latest run, if that run was pilots
    _AMPLITUDE,  # recent means over all symbols: of the output along its decision,
    _POWER,  # and of its power
    _RUN_WEIGHT,  # fading sums over this run: of 1,
    _RUN_POWER,  # of the output's power,
    _RUN_REAL,  # and of the output times the conjugate of the known symbol
    _RUN_IMAG,
    _ACHIEVED,  # the coherence with which recent trainings ended
    _BELIEF,  # four turns, then lost
) = range(22)
_BELIEF_LOST = _BELIEF + 4

_TURNS = (1 + 0j, 1j, -1 + 0j, -1j)
_HALF_ROOT = math.sqrt(0.5)
_DIVERGED = 1e30
_SMOOTHING = 1 / 32
# Outputs are about 1. The means cap them, so that one wild output does not blind the guard for long.
_LOUDEST = 10.0

# The model: chance of a change of state at each symbol, the shares of it that are a loss or a half
# turn, and the chance that an output is an outlier, which stops one symbol from deciding alone.
_HAZARD = 1e-4
_LOSS_SHARE, _HALF_TURN_SHARE = 0.2, 0.1
_OUTLIERS = 0.02

_LONGEST_PILOT_RUN, _WIDEST_PILOT_GAP = 4, 100
_TEST_RUN, _LONG_RUN = 24, 96


def new_guard(modulation: str, enabled: bool = True, may_restart: bool = True) -> np.ndarray:
    """A guard for one user. Disabled, it still decides, reports lock and catches divergence."""
    guard = np.zeros(_BELIEF_LOST + 1)
    guard[[_QUADRATURE, _ENABLED, _MAY_RESTART]] = modulation == "qpsk", enabled, may_restart
    restart_guard(guard)
    return guard


def restart_guard(guard: np.ndarray) -> None:
    """Forget everything but the count of slips, for a filter that starts again."""
    guard[ALARM:] = 0.0
    guard[[_IS_LOST, _BELIEF, _BELIEF_LOST]] = 1.0, 0.5, 0.5


def enable_guard(guard: np.ndarray, enabled: bool) -> None:
    guard[..., _ENABLED] = enabled


def make_plain(guard: np.ndarray) -> None:
    """For a plain adaptive filter: nothing is decided, and a reference of 0 means 0."""
    guard[_PLAIN] = 1.0


def is_new(guard: np.ndarray) -> bool:
    """Whether the filter started within the span of symbols in which a training restarts lost ones."""
    return bool(guard[_AGE] < _TEST_RUN)


@kernel
def decision_error(guards: np.ndarray) -> float:
    """The recent mean squared distance of the output from its decision, for the worst of these guards."""
    worst = -math.inf
    for user in range(len(guards)):
        worst = max(worst, guards[user, _POWER] - 2.0 * guards[user, _AMPLITUDE] + 1.0)
    return worst


@inlined
def guard_turn(guard: np.ndarray) -> complex:
    """The factor, 1, j, -1 or -j, that takes the filter's raw output to the estimate."""
    return _TURNS[int(guard[_QUARTERS])]


@inlined
def raise_alarm(guard: np.ndarray) -> None:
    """Ask for a counted reset, when a kernel finds its own state unusable."""
    guard[ALARM] = 1.0


@inlined
def alarmed(guard: np.ndarray) -> bool:
    """Whether the kernel must return after this symbol, so that the detector can be reset."""
    return guard[ALARM] != 0.0


@kernel
def guard_step(guard: np.ndarray, raw: complex, known: complex) -> tuple[complex, complex]:
    """One symbol: returns the estimate, which does not depend on `known`, and the reference to adapt on.

    The reference is the known symbol or the decision, in the phase of `raw`. A lost filter learns from
    pilots alone: the reference is then 0 between them, and they weigh more.
    """
    power = raw.real * raw.real + raw.imag * raw.imag
    if not power < _DIVERGED:
        raise_alarm(guard)
        return 0j, 0j
    if guard[_PLAIN]:
        return raw, known
    estimate, decision = raw * guard_turn(guard), _decide(guard, raw)
    along = raw.real * decision.real + raw.imag * decision.imag
    guard[_AGE] += 1.0
    guard[_AMPLITUDE] += _SMOOTHING * (min(along, _LOUDEST) - guard[_AMPLITUDE])
    guard[_POWER] += _SMOOTHING * (min(power, _LOUDEST**2) - guard[_POWER])
    if known != 0:
        return estimate, _take_known(guard, raw, known)
    if guard[_RUN] >= _LONG_RUN:
        guard[_ACHIEVED] += (_coherence(guard) - guard[_ACHIEVED]) * (0.25 if guard[_ACHIEVED] else 1.0)
    guard[_RUN] = 0.0
    guard[_GAP] += 1.0
    return estimate, 0j if power == 0.0 or _relearning(guard) else decision


@inlined
def likeliest_symbol(guard: np.ndarray, raw: complex, known: complex) -> complex:
    """The known symbol, or else the decision on `raw`, in the phase of `raw` and with no weight."""
    return known * guard_turn(guard).conjugate() if known != 0 or guard[_PLAIN] else _decide(guard, raw)


@inlined
def _decide(guard: np.ndarray, raw: complex) -> complex:
    if guard[_QUADRATURE]:
        return complex(math.copysign(_HALF_ROOT, raw.real), math.copysign(_HALF_ROOT, raw.imag))
    return complex(math.copysign(1.0, raw.real), 0.0)


@inlined
def _relearning(guard: np.ndarray) -> bool:
    allowed = guard[_ENABLED] * guard[_MAY_RESTART] != 0.0
    return allowed and guard[_IS_LOST] != 0.0 and guard[_GAP] <= 2 * guard[_SPACING]


@inlined
def _coherence(guard: np.ndarray) -> float:
    """The share of the output's power that follows the known symbols of this run, at any phase."""
    return (guard[_RUN_REAL] ** 2 + guard[_RUN_IMAG] ** 2) / (guard[_RUN_WEIGHT] * guard[_RUN_POWER] + 1e-300)


@kernel
def _take_known(guard: np.ndarray, raw: complex, known: complex) -> complex:
    gap = guard[_GAP]
    weight = 1.0 + 0.4 * gap if _relearning(guard) else 1.0
    guard[_GAP] = 0.0
    guard[_RUN] += 1.0
    if gap:
        guard[_SPACING] = gap if gap <= _WIDEST_PILOT_GAP else 0.0
    elif guard[_RUN] > _LONGEST_PILOT_RUN:
        guard[_SPACING] = 0.0

    match = raw * known.conjugate() * (1.0 / math.sqrt(known.real**2 + known.imag**2 + 1e-300))
    kept = 0.0 if gap else 1.0 - _SMOOTHING
    guard[_RUN_WEIGHT] = kept * guard[_RUN_WEIGHT] + 1.0
    guard[_RUN_POWER] = kept * guard[_RUN_POWER] + match.real**2 + match.imag**2
    guard[_RUN_REAL] = kept * guard[_RUN_REAL] + match.real
    guard[_RUN_IMAG] = kept * guard[_RUN_IMAG] + match.imag
    _update_belief(guard, match, min(0.5, _HAZARD * (gap + 1.0)))

    # A filter that has seen nothing but training is right by construction, however poor it still is.
    may_repair = guard[_ENABLED] != 0.0 and guard[_AGE] > guard[_RUN]
    _follow_belief(guard, may_repair)
    if may_repair and guard[_MAY_RESTART] and _is_better_restarted(guard):
        raise_alarm(guard)
    return known * guard_turn(guard).conjugate() * weight


@kernel
def _update_belief(guard: np.ndarray, match: complex, risk: float) -> None:
    """One step of the hidden Markov model. `match` is the raw output times the known symbol's conjugate."""
    quadrature = guard[_QUADRATURE]
    # Measured against its own decisions, even noise has a signal-to-noise ratio; take that off.
    signal = guard[_AMPLITUDE] ** 2
    seeming = signal / max(guard[_POWER] - signal, 1e-3 * signal + 1e-300)
    snr = max(0.3, seeming - (1.3 if quadrature else 0.3))
    sharpness = 2.0 * math.sqrt(snr * (1.0 + snr) / (guard[_POWER] + 1e-300))
    real, imag = sharpness * match.real, sharpness * match.imag * quadrature
    best = max(abs(real), abs(imag))
    fits = (
        math.exp(real - best),
        math.exp(-imag - best) * quadrature,
        math.exp(-real - best),
        math.exp(imag - best) * quadrature,
    )
    share, chance = (1.0 - _OUTLIERS) / (fits[0] + fits[1] + fits[2] + fits[3]), 0.25 if quadrature else 0.5
    half_turn = _HALF_TURN_SHARE if quadrature else 1.0
    old = (guard[_BELIEF], guard[_BELIEF + 1], guard[_BELIEF + 2], guard[_BELIEF + 3])
    lost = guard[_BELIEF_LOST]
    guard[_BELIEF_LOST] = total = (lost * (1.0 - risk) + (1.0 - lost) * risk * _LOSS_SHARE) * chance
    for turn in range(0, 4, 1 if quadrature else 2):
        beside, opposite = 0.5 * (old[(turn + 1) & 3] + old[(turn + 3) & 3]), old[(turn + 2) & 3]
        arriving = (1.0 - _LOSS_SHARE) * (beside + half_turn * (opposite - beside)) + lost * chance
        prior = old[turn] + risk * (arriving - old[turn])
        guard[_BELIEF + turn] = prior * (share * fits[turn] + _OUTLIERS * chance)
        total += guard[_BELIEF + turn]
    for state in range(_BELIEF, _BELIEF_LOST + 1):
        guard[state] *= 1.0 / total


@kernel
def _follow_belief(guard: np.ndarray, may_repair: bool) -> None:
    """Use the likeliest turn at once, but count a slip, and change between lost and found, only when sure."""
    if not 0.05 < guard[_BELIEF_LOST] < 0.7:
        guard[_IS_LOST] = guard[_BELIEF_LOST] > 0.5
    turn = int(guard[_QUARTERS])
    if may_repair and guard[_BELIEF_LOST] < 0.5:
        for other in range(4):
            if guard[_BELIEF + other] > guard[_BELIEF + turn]:
                turn = other
        guard[_QUARTERS] = turn
        if guard[_BELIEF + turn] > 0.99 and turn != guard[_COUNTED_QUARTERS]:
            guard[_COUNTED_QUARTERS] = turn
            guard[SLIPS] += 1.0
    guard[LOCKED] = not guard[_IS_LOST] and guard[_BELIEF + turn] > 0.25


@inlined
def _is_better_restarted(guard: np.ndarray) -> bool:
    """Judged only early in a run of known symbols, so that the rest of it trains the new filter."""
    if guard[_RUN] != _TEST_RUN:
        return _LONGEST_PILOT_RUN < guard[_RUN] < _TEST_RUN and guard[_BELIEF_LOST] > 0.9
    # A faint output means that the level fell, and the filter's memory now outweighs all new input.
    faint = guard[_RUN_POWER] < 0.01 * guard[_RUN_WEIGHT]
    # Otherwise it must be clearly worse than a training leaves it, allowing for the spread of a short test.
    spread = (1.0 - guard[_ACHIEVED]) / math.sqrt(2 * _TEST_RUN)
    limit = min(math.sqrt(0.8 * guard[_ACHIEVED]) - 2.0 * spread, 0.75)
    return faint or math.sqrt(_coherence(guard)) < limit
