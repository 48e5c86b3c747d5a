"""The chips at each antenna: y_j[n] = sum of gain * steering * symbol * delayed code, plus noise.

Chips are made in whole blocks of symbols on a fixed grid. Every loop then runs along the symbols,
which vectorises, and rounding cannot depend on how much was asked for at once.
"""

from typing import NamedTuple

import numpy as np

from receiver.dsp.oscillator import f32, u64, wrapped_phasor
from receiver.emulator.fading import fade, no_cubics
from receiver.emulator.randomness import fill_gaussian
from receiver.kernels.compiling import kernel
from receiver.signals.cdma.emulator.channel import Channel
from receiver.signals.cdma.emulator.traffic import Traffic, fill_counters, fill_labels

BLOCK = 64


class Paths(NamedTuple):
    """All K P paths: (K P, M) delayed codes, and (K P, J) array responses times amplitudes."""

    waveforms: np.ndarray
    responses: np.ndarray


def trace_paths(channel: Channel) -> Paths:
    count = channel.amplitudes.size
    responses = channel.steering(channel.angles) * channel.amplitudes[..., None]
    return Paths(
        np.ascontiguousarray(channel.waveforms().reshape(count, -1), np.float32),
        np.ascontiguousarray(responses.reshape(count, -1), np.complex64),
    )


@kernel
def synthesise(
    channel: Channel, paths: Paths, traffic: Traffic, first: int, samples: np.ndarray, sent: np.ndarray
) -> None:
    """Fill `samples`, (n, N, J) complex64, and the wanted user's labels `sent`, from symbol `first` on."""
    count, gain, antennas = samples.shape
    echoes = (paths.waveforms.shape[1] - 1) // gain
    width = BLOCK + echoes
    counters, times = np.empty(width, np.int64), np.empty(width)
    labels = np.empty((len(channel.codes), width), np.uint8)
    cubics, gains = no_cubics(len(channel.rays)), np.empty((len(channel.rays), 2, width), np.float32)
    chips = np.empty((gain, 2 * antennas * width), np.float32)
    noise = np.empty((2, antennas, gain, BLOCK), np.float32)
    clock = channel.fading_time
    for block in range(first // BLOCK, (first + count + BLOCK - 1) // BLOCK):
        start = block * BLOCK
        for i in range(width):
            times[i] = clock.value + clock.slope * (start - echoes + i - clock.origin)
        fade(channel.rays, times, cubics, gains)
        fill_counters(traffic, start - echoes, counters)
        fill_labels(traffic, counters, labels)
        _modulate(labels, traffic.bits_per_symbol, max(echoes - start, 0), gains)
        _spread(paths, gains, chips)
        draws = noise[0].size
        fill_gaussian(
            traffic.noise_key, block * draws, channel.noise_power, noise[0].ravel(), noise[1].ravel()
        )
        if channel.jammer_power > 0:
            _add_jammer(channel, traffic.jammer_key, block, noise)
        low, high = max(first - start, 0), min(first + count - start, BLOCK)
        _interleave(chips, noise, low, samples[start + low - first : start + high - first])
        for i in range(low, high):
            sent[start + i - first] = labels[0, echoes + i]


@kernel
def _modulate(labels: np.ndarray, bits_per_symbol: int, silent: int, gains: np.ndarray) -> None:
    """Multiply each path's gains by its user's symbols. The first `silent` precede the stream."""
    in_phase, quadrature = (
        (f32(np.sqrt(0.5)), f32(np.sqrt(0.5))) if bits_per_symbol == 2 else (f32(1), f32(0))
    )
    for path in range(len(gains)):
        user = path // (len(gains) // len(labels))
        for i in range(labels.shape[1]):
            real = -in_phase if labels[user, i] & 1 else in_phase
            imaginary = -quadrature if labels[user, i] & 2 else quadrature
            a, b = gains[path, 0, i], gains[path, 1, i]
            gains[path, 0, i], gains[path, 1, i] = a * real - b * imaginary, a * imaginary + b * real
        for i in range(silent):
            gains[path, 0, i] = gains[path, 1, i] = 0


@kernel
def _spread(paths: Paths, symbols: np.ndarray, chips: np.ndarray) -> None:
    """Sum all paths into `chips`: a row per chip, running over antenna, real or imaginary, and symbol."""
    gain, length = chips.shape
    width = symbols.shape[2]
    echoes = width - BLOCK
    arriving = np.empty(length, np.float32)
    chips[:] = 0
    for path in range(len(symbols)):
        for antenna in range(paths.responses.shape[1]):
            response = paths.responses[path, antenna]
            real, imaginary = u64(2 * antenna * width), u64((2 * antenna + 1) * width)
            for i in range(u64(width)):
                a, b = symbols[path, 0, i], symbols[path, 1, i]
                arriving[real + i] = a * response.real - b * response.imag
                arriving[imaginary + i] = a * response.imag + b * response.real
        for delay in range(paths.waveforms.shape[1]):
            weight = paths.waveforms[path, delay]
            if weight != 0:
                chip, shift = u64(delay % gain), u64(echoes - delay // gain)
                for i in range(u64(length - echoes)):
                    chips[chip, i] += weight * arriving[shift + i]


@kernel
def _add_jammer(channel: Channel, key: np.uint64, block: int, noise: np.ndarray) -> None:
    _, antennas, gain, _ = noise.shape
    jammer = np.empty((2, gain, BLOCK), np.float32)
    fill_gaussian(key, block * gain * BLOCK, channel.jammer_power, jammer[0].ravel(), jammer[1].ravel())
    ramp = channel.jammer_angle
    angles = ramp.value + ramp.slope * (block * BLOCK - ramp.origin + np.arange(BLOCK))
    turns = -0.5 * np.cos(np.radians(angles))
    cosine, sine = np.empty(BLOCK, np.float32), np.empty(BLOCK, np.float32)
    for antenna in range(antennas):
        for i in range(BLOCK):
            cosine[i], sine[i] = wrapped_phasor(antenna * turns[i])
        for chip in range(gain):
            for i in range(BLOCK):
                a, b = jammer[0, chip, i], jammer[1, chip, i]
                noise[0, antenna, chip, i] += a * cosine[i] - b * sine[i]
                noise[1, antenna, chip, i] += a * sine[i] + b * cosine[i]


@kernel
def _interleave(chips: np.ndarray, noise: np.ndarray, skipped: int, samples: np.ndarray) -> None:
    count, gain, antennas = samples.shape
    width = chips.shape[1] // (2 * antennas)
    for chip in range(gain):
        for antenna in range(antennas):
            real, imaginary = u64(2 * antenna * width), u64((2 * antenna + 1) * width)
            for row in range(u64(count)):
                i = row + u64(skipped)
                samples[row, chip, antenna] = complex(
                    chips[chip, real + i] + noise[0, antenna, chip, i],
                    chips[chip, imaginary + i] + noise[1, antenna, chip, i],
                )
