"""What the detectors get of one user.

While the residual is white, the matched filter has left nothing for a detector to learn, and a vector is
that filter's one output. Otherwise it is the symbol's window of chips. Only a short code repeats from window
to window, so under a long code or a pilot's the window is despread at each delay, as in a rake.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from receiver.dsp.resampling import resample_complex
from receiver.link.shape import Link
from receiver.signals.cdma.uplink import taps
from receiver.signals.cdma.uplink.plan import Plan
from receiver.signals.cdma.uplink.replica import unit
from receiver.signals.cdma.uplink.symbols import Symbols
from receiver.signals.cdma.uplink.transmission import Transmission


def user_link(plan: Plan, user: int, combined: bool) -> Link:
    link = plan.link
    if combined:
        return Link(np.ones((1, 1)), 1, 1, link.modulation, user=user)
    is_alone = (user,) in plan.transmitters
    code = plan.chips(user, np.arange(1)) if plan.has_short_codes and is_alone else np.ones((1, 1))
    return Link(
        code if code.imag.any() else code.real, link.antennas, link.delay_span + 1, link.modulation, user=user
    )


def first_delay(plan: Plan, transmission: Transmission, span: int) -> float:
    """The delay in chips at which a window of `span` whole chips should open, to hold the most power."""
    powers = np.pad(taps.profile(transmission.taps, plan.basis), (0, 8 * span))
    held = sliding_window_view(powers, 8 * span - 7)[:, ::8].sum(axis=1)[: 8 * 5]
    # Of the windows that hold nearly all, the middle one leaves room for paths that have faded.
    good = np.flatnonzero(held >= 0.98 * held.max())
    middle = good[np.abs(good - good.mean()) <= max(4, np.abs(good - good.mean()).min())]
    return float(plan.basis.delays[middle[held[middle].argmax()]])


def combined(symbols: Symbols, code: int) -> np.ndarray:
    """(n, 1), scaled as an MMSE filter's output, so that a faded symbol counts for little."""
    return (symbols.estimates[code] * (symbols.snrs[code] / (1 + symbols.snrs[code])))[:, None]


def windows(
    plan: Plan,
    planes: np.ndarray,
    first: int,
    transmission: Transmission,
    count: int,
    delay: float,
    span: int,
) -> np.ndarray:
    """(count, J, N + span - 1) chips at the transmitter's pace, with its carrier taken out."""
    positions, phases, cell = transmission.positions, transmission.open.phases, plan.cell
    length, margin = cell * plan.gain + span - 1, plan.pulse.margin + 2
    middles = (np.arange(cell) + 0.5) * plan.gain + span / 2
    parts = []
    for start in range(0, count, cell):
        step = (positions[start + cell - 1] - positions[start]) / ((cell - 1) * plan.gain)
        origin = min(
            max(positions[start] + delay * plan.per_chip - first, margin),
            planes.shape[1] - margin - step * length,
        )
        chips = resample_complex(planes, 0, plan.pulse, origin, step, range(length))
        # A symbol's phase is that of its first chip, and the carrier turns on from there.
        turning = transmission.frequency / plan.gain * np.arange(length)
        rest = phases[start : start + cell] - transmission.frequency * np.arange(cell)
        chips *= unit(-turning - np.interp(np.arange(length), middles, rest))
        parts.append(sliding_window_view(chips, plan.gain + span - 1, axis=1)[:, :: plan.gain])
    return np.concatenate(parts, axis=1).swapaxes(0, 1)


def despread(chip_windows: np.ndarray, chips: np.ndarray) -> np.ndarray:
    """(n, J, span): `windows` despread at each delay with (n or 1, N) chips."""
    delayed = sliding_window_view(chip_windows, chips.shape[1], axis=2)
    return np.einsum("njdc,nc->njd", delayed, np.broadcast_to(chips.conj(), (len(delayed), chips.shape[1])))
