"""The true statistics of a received vector, and the linear MMSE filter that they give.

r = S b + v. S has a column for every symbol of every user that reaches into the window, and v is
noise and jammer, with covariance Q. So R = S S^H + Q, and w = R^-1 s for the wanted symbol's column s.
Inside this file vectors run chip by chip, so that Q is block diagonal and a column's support is one run.
"""

from typing import NamedTuple

import numpy as np

from receiver.kernels.compiling import inlined, kernel
from receiver.kernels.linalg import back_substitute, cell, factorise, set_cell
from receiver.kernels.simd import LANES
from receiver.kernels.split_complex import BLOCK
from receiver.limits import MAX_BOUND_VALUES, check_range
from receiver.signals.cdma.emulator.channel import Channel

u64 = np.uint64
_GAINS_AT_ONCE = 1 << 16


class Columns(NamedTuple):
    """How S is made. The wanted symbol comes last.

    `templates` is (K, P, 2, MJ): each path's signature at unit gain, as real and imaginary parts.
    A row of `layout` is a column's user, its symbol's lag, the shift in entries which that lag
    gives, and the start and stop of its support.
    """

    templates: np.ndarray
    layout: np.ndarray
    echoes: int


with_user_first, pick_users = Channel.with_user_first, Channel.pick_users


def lay_out_columns(channel: Channel) -> Columns:
    (users, gain), antennas = channel.codes.shape, channel.antennas
    window = gain + channel.delay_span - 1
    echoes = (window - 1) // gain
    values = users * max(channel.delays.shape[1], 2 * echoes + 1) * window * antennas
    check_range("for a bound, users * paths * the vector length", values, MAX_BOUND_VALUES)
    paths = channel.waveforms()[..., None] * channel.steering(channel.angles)[:, :, None]
    paths = paths.reshape(users, -1, 1, window * antennas)
    lag = np.repeat([*range(-echoes, 0), *range(echoes, -1, -1)], users)
    user = np.tile(np.arange(users)[::-1], 2 * echoes + 1)
    reach = gain + np.ceil(channel.delays.max(axis=1)).astype(int)
    start, stop = np.maximum(lag * gain, 0), np.minimum(lag * gain + reach[user], window)
    layout = np.stack([user, lag, lag * gain * antennas, start * antennas, stop * antennas], axis=1)
    templates = np.concatenate([paths.real, paths.imag], axis=2)
    return Columns(np.ascontiguousarray(templates), layout[start < stop].astype(np.int64), echoes)


def mmse_filters(channel: Channel, columns: Columns, symbols: np.ndarray) -> np.ndarray:
    """(n, JM): the exact filter for each of `symbols`, which rise, stacked antenna by antenna."""
    filters = np.empty((len(symbols), 2, columns.templates.shape[3]))
    jammer_ratio = channel.jammer_power / channel.noise_power
    step = max(_GAINS_AT_ONCE // (channel.amplitudes.size * (2 * columns.echoes + 1)), 1)
    for start in range(0, len(symbols), step):
        gains, jammer = _surroundings(channel, columns, symbols[start : start + step])
        gains /= np.sqrt(channel.noise_power)
        _solve(columns, gains, jammer, jammer_ratio, filters[start : start + step])
    weights = (filters[:, 0] + 1j * filters[:, 1]) / np.sqrt(channel.noise_power)
    return _by_antenna(weights, channel.antennas)


def signal_columns(channel: Channel, columns: Columns, symbol: int) -> np.ndarray:
    """(C, JM): rows whose outer products sum to R less the noise. The last is the wanted symbol's."""
    gains, jammer = _surroundings(channel, columns, np.array([symbol]))
    parts = np.zeros((2, len(columns.layout), columns.templates.shape[3]))
    _build(columns, gains[0], parts[0], parts[1])
    rows = parts[0] + 1j * parts[1]
    if channel.jammer_power:
        by_chip = np.eye(jammer.shape[1])[:, :, None] * jammer[0] * np.sqrt(channel.jammer_power)
        rows = np.concatenate([by_chip.reshape(len(by_chip), -1), rows])
    return _by_antenna(rows, channel.antennas)


def _by_antenna(rows: np.ndarray, antennas: int) -> np.ndarray:
    return rows.reshape(len(rows), -1, antennas).transpose(0, 2, 1).reshape(rows.shape)


def _surroundings(channel: Channel, columns: Columns, symbols: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Around each symbol: (n, lags, K, P) path gains, and the jammer's (n, M, J) steering at each chip."""
    wanted, places = np.unique(
        symbols[:, None] + np.arange(-columns.echoes, columns.echoes + 1), return_inverse=True
    )
    gains = channel.gains(wanted)[places.reshape(len(symbols), -1)]
    if not channel.jammer_power:
        return np.ascontiguousarray(gains), np.empty((len(symbols), 0, channel.antennas), np.complex128)
    steering = channel.steering(channel.jammer_angle.at(symbols[:, None] + np.arange(columns.echoes + 1)))
    chips = np.arange(columns.templates.shape[3] // channel.antennas)
    return np.ascontiguousarray(gains), np.ascontiguousarray(steering[:, chips // channel.codes.shape[1]])


@kernel
def _build(columns: Columns, gains: np.ndarray, real: np.ndarray, imag: np.ndarray) -> None:
    """Write each column of S, within its support, as a row of `real` and `imag`."""
    templates, layout = columns.templates, columns.layout
    for column in range(len(layout)):
        user, lag = layout[column, 0], layout[column, 1]
        start, size = u64(layout[column, 3]), u64(layout[column, 4] - layout[column, 3])
        source = u64(layout[column, 3] - layout[column, 2])
        for i in range(size):
            real[column, start + i] = imag[column, start + i] = 0.0
        for path in range(templates.shape[1]):
            gain = gains[lag + columns.echoes, user, path]
            for i in range(size):
                a, b = templates[user, path, 0, source + i], templates[user, path, 1, source + i]
                real[column, start + i] += a * gain.real - b * gain.imag
                imag[column, start + i] += a * gain.imag + b * gain.real


@inlined
def _whiten(
    jammer: np.ndarray, shrink: float, real: np.ndarray, imag: np.ndarray, start: int, stop: int
) -> None:
    """Multiply each chip's antennas by I - shrink a a^H, which is Q^(-1/2) in units of the noise."""
    antennas = jammer.shape[1]
    for chip in range(start // antennas, min(stop // antennas, len(jammer))):
        along, at = 0j, chip * antennas
        for j in range(antennas):
            along += jammer[chip, j].conjugate() * complex(real[at + j], imag[at + j])
        for j in range(antennas):
            removed = shrink * along * jammer[chip, j]
            real[at + j] -= removed.real
            imag[at + j] -= removed.imag


@kernel
def _write_gram(real: np.ndarray, imag: np.ndarray, support: np.ndarray, system: np.ndarray) -> None:
    """The upper triangle of I + A A^H, where row i of A is zero outside `support[i]`, and zeros beside it."""
    system[:] = 0.0
    for i in range(len(real)):
        for j in range(i, len(real)):
            sum_real = sum_imag = 0.0
            for k in range(u64(max(support[i, 0], support[j, 0])), u64(min(support[i, 1], support[j, 1]))):
                sum_real += real[i, k] * real[j, k] + imag[i, k] * imag[j, k]
                sum_imag += imag[i, k] * real[j, k] - real[i, k] * imag[j, k]
            set_cell(system, i, j, complex(sum_real, sum_imag))
    for i in range(len(system)):
        set_cell(system, i, i, cell(system, i, i) + 1.0)


@kernel
def _solve(
    columns: Columns, gains: np.ndarray, jammer: np.ndarray, jammer_ratio: float, filters: np.ndarray
) -> None:
    """With Z the whitened S, (I + Z Z^H)^-1 z equals Z (I + Z^H Z)^-1 e. Solve the smaller system."""
    count, length, antennas = len(columns.layout), filters.shape[2], jammer.shape[2]
    size = min(count, length)
    shrink = (1 - 1 / np.sqrt(1 + antennas * jammer_ratio)) / antennas
    real, imag = np.zeros((count, length)), np.zeros((count, length))
    rows = (size + LANES - 1) & -LANES
    system, solution = np.zeros((rows, 2 * rows + BLOCK)), np.zeros((size, BLOCK))
    support, everywhere = columns.layout[:, 3:].copy(), np.zeros((size, 2), np.int64)
    everywhere[:, 1] = count
    for symbol in range(len(filters)):
        w, steering = filters[symbol], jammer[symbol]
        _build(columns, gains[symbol], real, imag)
        if jammer_ratio > 0:
            for column in range(count):
                _whiten(steering, shrink, real[column], imag[column], support[column, 0], support[column, 1])
        if count > length:
            _write_gram(real.T.copy(), imag.T.copy(), everywhere, system)
            for i in range(length):
                set_cell(system, i, rows, complex(real[count - 1, i], imag[count - 1, i]))
        else:
            # The rows hold Z transposed, so this solves for the conjugate of the mix of columns.
            _write_gram(real, imag, support, system)
            set_cell(system, size - 1, rows, 1 + 0j)
        factorise(system)
        for i in range(size):
            set_cell(solution, i, 0, cell(system, i, rows))
        back_substitute(system, solution)
        if count > length:
            for i in range(length):
                w[0, i], w[1, i] = cell(solution, i, 0).real, cell(solution, i, 0).imag
        else:
            w[:] = 0.0
            for column in range(count):
                a, b = cell(solution, column, 0).real, -cell(solution, column, 0).imag
                for i in range(u64(support[column, 0]), u64(support[column, 1])):
                    w[0, i] += a * real[column, i] - b * imag[column, i]
                    w[1, i] += a * imag[column, i] + b * real[column, i]
        _whiten(steering, shrink, w[0], w[1], 0, length)
