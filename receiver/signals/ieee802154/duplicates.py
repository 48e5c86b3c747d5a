"""Tells a new frame from another sight of one that is already known."""

import math

import numpy as np

from receiver.signals.ieee802154.header import CLEAR, Header
from receiver.signals.ieee802154.preambles import Preamble
from receiver.signals.ieee802154.standard import (
    CHANNEL_REACH_HZ,
    CHANNEL_SPACING_HZ,
    CHIP_RATE,
    CHIPS,
    HEADER_SYMBOLS,
)

_SAME_CARRIER_HZ, _SAME_TIME_CHIPS = 16e3, 1.0
# Shares of power: in one direction; of a window that holds some preamble, not a whole one; in a side lobe.
_SAME_DIRECTION, _PART_OF_A_PREAMBLE, _SIDE_LOBE = 0.8, 0.4, 0.01
# Against a clear frame, a preamble of equal power scores 250 at most. This is four times that.
_MOST_MASKED_SCORE = 1000.0
# A real transmitter's side lobes may have this many times the ideal power.
_LOBE_MARGIN = 50.0
# Regular data can pass for a faint, poor header. A true frame like that, under another, could not be read.
_PATTERN_SHARE, _PATTERN_QUALITY = 0.25, 0.35
# A window that holds only the first symbols of a preamble has its middle this far before them.
_EARLY_SIGHT_CHIPS = 3 * CHIPS
# The taps let a filter read a header that is this many chips from where it was sought.
_FILTER_REACH_CHIPS = 4.0
# A hard limiter's strongest harmonic has a ninth of the power. Its pulses are wider than the frame's.
_GHOST_SHARE, _GHOST_CHIPS = 0.25, 8.0


def is_explained(suspect: Preamble, frames: list[Header], sample_rate: float) -> bool:
    """Whether a suspect is a frame's own preamble, a side lobe of it, or a pattern in its data."""
    for frame in frames:
        chips = (suspect.start - frame.start) * CHIP_RATE / sample_rate
        if -_EARLY_SIGHT_CHIPS < chips < frame.symbols * CHIPS and _explains(frame, suspect, chips):
            return True
    return False


def _explains(frame: Header, suspect: Preamble, chips: float) -> bool:
    """For a suspect that comes `chips` after the frame's start."""
    apart_hz = abs(suspect.carrier_hz - frame.carrier_hz)
    if apart_hz > CHANNEL_SPACING_HZ / 2:
        between_channels = abs(math.remainder(apart_hz, CHANNEL_SPACING_HZ)) > 2 * CHANNEL_REACH_HZ
        return between_channels and suspect.power < _SIDE_LOBE * frame.power
    if not _same_direction(suspect, frame):
        return False
    in_step = apart_hz < _SAME_CARRIER_HZ and abs(math.remainder(chips, CHIPS)) < _SAME_TIME_CHIPS
    if in_step and chips < HEADER_SYMBOLS * CHIPS:
        return True
    # A frame may break off, or its length may be wrong. So it must still be heard, as the suspect's noise.
    share = suspect.power / frame.power
    return frame.quality > CLEAR and suspect.score / _MOST_MASKED_SCORE < share < _PART_OF_A_PREAMBLE


def is_echo(header: Header, other: Header, sample_rate: float) -> bool:
    """Whether `header` is a poorer sight of `other`: at its carrier, in a side lobe, or in its data."""
    chips = (header.start - other.start) * CHIP_RATE / sample_rate
    apart_hz, share = abs(header.carrier_hz - other.carrier_hz), header.power / other.power
    if header.mirrored != other.mirrored and apart_hz < CHANNEL_SPACING_HZ - CHIP_RATE / 2:
        # Only one orientation is true.
        together = abs(chips) <= _FILTER_REACH_CHIPS
        return header.score <= other.score if together else 0 < chips < other.symbols * CHIPS
    if abs(chips) > _FILTER_REACH_CHIPS:
        under = 0 < chips < other.symbols * CHIPS and apart_hz < CHANNEL_SPACING_HZ / 2
        return (
            under
            and share < _PATTERN_SHARE
            and header.quality < _PATTERN_QUALITY
            and _same_direction(header, other)
        )
    if apart_hz < _SAME_CARRIER_HZ:
        return header.quality <= other.quality and _same_direction(header, other)
    # A frame's chips show again at every multiple of the chip rate from its carrier, as strongly as the
    # half sine's spectrum allows.
    if abs(math.remainder(apart_hz, CHIP_RATE)) < _SAME_CARRIER_HZ:
        lobe = 1 / (16 * (apart_hz / CHIP_RATE) ** 2 - 1)
        return share < min(_LOBE_MARGIN * lobe**2, 1)
    return False


def may_be_ghost(header: Header, other: Header, sample_rate: float) -> bool:
    """Whether `header` starts with `other` and is far weaker. Only its data can show that it is a copy.

    Clipping, or a mixer's image, repeats a frame at other carriers, and aliasing may put those anywhere.
    """
    chips = (header.start - other.start) * CHIP_RATE / sample_rate
    return abs(chips) <= _GHOST_CHIPS and header.power < _GHOST_SHARE * other.power


def _same_direction(one: Preamble | Header, other: Header) -> bool:
    if len(one.gains) == 1:
        return True
    return bool(abs(np.vdot(one.gains, other.gains)) ** 2 > _SAME_DIRECTION * one.power * other.power)
