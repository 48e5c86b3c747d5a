"""The signal model written out plainly, one symbol, user and path at a time."""

import numpy as np


def steering(degrees, antennas):
    return np.exp(-1j * np.pi * np.arange(antennas) * np.cos(np.radians(degrees)))


def path_gains(channel, symbol):
    """(K, P), by summing the rays directly."""
    shifts, phases = channel.rays[:, 0], channel.rays[:, 1]
    rays = np.exp(2j * np.pi * (shifts * channel.fading_time.at(symbol) + phases))
    return (rays.sum(1) / np.sqrt(rays.shape[1])).reshape(channel.amplitudes.shape) * channel.amplitudes


def signature(channel, user, symbol):
    """(J, N + L): what one unit symbol of `user` adds to the chips from its start on."""
    code = channel.codes[user]
    chips = np.zeros((channel.antennas, len(code) + channel.delay_span), complex)
    gains = path_gains(channel, symbol)[user] * (symbol >= 0)
    for gain, delay, angle in zip(gains, channel.delays[user], channel.angles[user], strict=True):
        taps = np.array([1 - delay % 1, delay % 1])
        waveform = np.convolve(code, taps / np.linalg.norm(taps))
        start = int(delay)
        chips[:, start : start + len(waveform)] += gain * np.outer(
            steering(angle, channel.antennas), waveform
        )
    return chips


def statistics(channel, symbol):
    """The covariance R of the vector of `symbol`, and the wanted symbol's signature in it."""
    users, gain = channel.codes.shape
    window = gain + channel.delay_span - 1
    reach = window // gain + 1
    covariance = channel.noise_power * np.eye(channel.antennas * window, dtype=complex)
    for lag in range(-reach, reach + 1):
        for user in range(users):
            chips = np.zeros((channel.antennas, 4 * reach * gain + 1), complex)
            start = (reach + lag) * gain
            chips[:, start : start + window + 1] = signature(channel, user, symbol + lag)
            column = chips[:, reach * gain : reach * gain + window].ravel()
            covariance += np.outer(column, column.conj())
    for chip in range(window):
        response = steering(channel.jammer_angle.at(symbol + chip // gain), channel.antennas)
        column = np.kron(response, np.eye(window)[chip])
        covariance += channel.jammer_power * np.outer(column, column.conj())
    return covariance, signature(channel, 0, symbol)[:, :window].ravel()
