"""Okabe and Ito's colour-blind-safe palette. A detector has the same colour and dashes in every run."""

import zlib
from typing import NamedTuple

BLUE, VERMILION, GREEN = "#0072b2", "#d55e00", "#009e73"
ORANGE, PURPLE, SKY = "#e69f00", "#cc79a7", "#56b4e9"
INK, MUTED, FAINT, GRID = "#1b1f24", "#57606a", "#9aa3ad", "#e6e9ed"
PAPER, BACKDROP, BORDER = "#ffffff", "#eef1f4", "#d0d7de"
FAULT, FAULT_WASH, TRAINING, TRAINING_WASH = "#a83c00", "#fde7d9", "#c9b400", "#fbf7d5"
MARKED_WASH = "#dcecf7"

SOLID, DASHED, DOTTED, CHAINED = (), (7, 4), (2, 4), (10, 3, 3, 3)
_HUES = (BLUE, VERMILION, GREEN, ORANGE, PURPLE, SKY)


class Style(NamedTuple):
    """`dashes` are lengths on and off, in pixels."""

    colour: str
    dashes: tuple[int, ...] = SOLID


# Six hues are all that can be told apart, so each serves twice.
_STYLES = {
    "jio-rls": Style(BLUE),
    "jio-paths": Style(VERMILION),
    "multiuser": Style(GREEN),
    "rls": Style(ORANGE),
    "mswf": Style(PURPLE),
    "avf": Style(SKY),
    "jio-ls": Style(BLUE, DASHED),
    "cross-spectral": Style(VERMILION, DASHED),
    "principal": Style(GREEN, DASHED),
    "nlms": Style(PURPLE, DASHED),
    "rake": Style(ORANGE, DASHED),
    "jio-lms": Style(SKY, DASHED),
    "refit": Style("#332288"),
    "correlator": Style(FAINT),
    "mmse": Style(INK, DASHED),
    "mmse-eigen": Style(INK, CHAINED),
    "single-user": Style(INK),
}


def style_of(detector: str) -> Style:
    return _STYLES.get(detector) or Style(_HUES[zlib.crc32(detector.encode()) % len(_HUES)], CHAINED)
