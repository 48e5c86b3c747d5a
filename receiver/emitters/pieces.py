"""Puts together what was found of one emitter in several places."""

from typing import NamedTuple

import numpy as np

from receiver.array.bands import similarity
from receiver.emitters.waveforms import Waveform

_DYNAMIC_RANGE = 5e-5


class Occupant(NamedTuple):
    """`edges` are in bins.

    `signature` has its mean amplitude on each antenna, and `error` is its covariance.
    """

    waveform: Waveform
    edges: tuple[float, float]
    signature: np.ndarray
    error: np.ndarray
    bands: np.ndarray | None = None


def distinct(found: list[tuple[int, Occupant]], tones: list[Occupant], busy: np.ndarray) -> list[Occupant]:
    """One for each emitter. Each that was `found` comes with the number of its separated source.

    `busy` marks the bands that any source holds.
    """
    kept: list[tuple[int, Occupant]] = []
    for source, each in sorted(found, key=lambda pair: -np.linalg.norm(pair[1].signature)):
        # Sources that are alike, and take turns across the band, are one emitter that its echo has split.
        for place, (other, whole) in enumerate(kept):
            if _continues(each, whole, other != source, busy):
                kept[place] = -1, _joined(each, whole)
                break
        else:
            if not any(_is_piece(each, whole) for whole in (*(pair[1] for pair in kept), *tones)):
                kept.append((source, each))
    return [each for _, each in kept]


def _continues(found: Occupant, whole: Occupant, is_split: bool, busy: np.ndarray) -> bool:
    periods = found.waveform.period, whole.waveform.period
    if periods[0] and periods[1] and abs(periods[0] / periods[1] - 1) < 0.005 and is_split:
        return similarity(found.signature, whole.signature) > 0.6
    if found.bands is None or whole.bands is None or _share_bands(found, whole):
        return False
    gap = busy[min(found.bands[-1], whole.bands[-1]) + 1 : max(found.bands[0], whole.bands[0])]
    # A stronger emitter may hide the middle of its band.
    is_hidden = len(gap) and gap.all() and found.waveform.kind == whole.waveform.kind
    is_near = is_split and len(gap) <= (len(found.bands) + len(whole.bands)) / 4
    return bool((is_near or is_hidden) and similarity(found.signature, whole.signature) > 0.75)


def _joined(found: Occupant, whole: Occupant) -> Occupant:
    assert found.bands is not None and whole.bands is not None
    vectors, sizes, _ = np.linalg.svd(
        np.column_stack([found.signature, whole.signature]), full_matrices=False
    )
    edges = min(found.edges[0], whole.edges[0]), max(found.edges[1], whole.edges[1])
    # A faint skirt does not widen the band.
    is_faint = np.linalg.norm(found.signature) < 0.2 * np.linalg.norm(whole.signature)
    signature, bands = vectors[:, 0] * np.linalg.norm(sizes), np.union1d(found.bands, whole.bands)
    waveform = whole.waveform
    if waveform.period and not is_faint:
        # A part of a sweep's band sees it only part of the time.
        waveform = waveform._replace(duty=min(waveform.duty + found.waveform.duty, 1.0))
    return Occupant(waveform, whole.edges if is_faint else edges, signature, whole.error, bands)


def _share_bands(found: Occupant, whole: Occupant) -> bool:
    """A band that both hold has two dimensions in use, and so two emitters."""
    return (
        found.bands is not None and whole.bands is not None and np.isin(found.bands, whole.bands).mean() > 0.5
    )


def _is_piece(found: Occupant, whole: Occupant) -> bool:
    """Whether it is only a part of a stronger emitter, such as a sidelobe or the skirt of a tone."""
    ratio = float(np.linalg.norm(found.signature) / np.linalg.norm(whole.signature)) ** 2
    gap = max(found.edges[0] - whole.edges[1], whole.edges[0] - found.edges[1])
    # Where the band wraps round, a delayed echo's signature jumps, and leaves a little behind.
    if (
        gap < (whole.edges[1] - whole.edges[0]) / 16
        and ratio < _DYNAMIC_RANGE
        and whole.waveform.kind != "tone"
    ):
        return True
    if similarity(found.signature, whole.signature) < 0.8:
        return False
    if whole.waveform.kind == "tone":
        return ratio < 0.01 and gap < 512
    # A slow sweep that flies back is at both ends of its band.
    if (
        whole.waveform.slope
        and found.waveform.edges == 1
        and 0.2 < ratio / found.waveform.duty * whole.waveform.duty < 5
    ):
        return True
    own, other = found.waveform.pattern, whole.waveform.pattern
    if (
        own is not None
        and other is not None
        and other[own].mean() > 0.7
        and (other.mean() < 0.5 or ratio < 0.1)
    ):
        return True
    # Sidelobes fall as the square of the distance. Those of pulses reach far beyond their width.
    widths = 0 if own is not None and other is not None else max(gap, 0) / (whole.edges[1] - whole.edges[0])
    sidelobe = ratio * (1 + (2 * widths) ** 2)
    if len(found.signature) > 1 and not _share_bands(found, whole):
        return gap < 0 or sidelobe < 0.05
    return sidelobe < 0.025
