"""Notices when `clean` cannot do its job, and words the warning."""

import math

import numpy as np

from receiver.array.health import shared_power
from receiver.emitters.scanner import Scanner
from receiver.stages.clean.covariance import Covariance, as_complex
from receiver.stages.clean.levelling import RISEN
from receiver.stages.clean.nulling import Nuller
from receiver.stages.clean.outcome import TINY

# The nulls are checked once in so many blocks. In these of them, a shortage is met by trying excision first.
CHECK_BLOCKS, THINNING_TRIALS = 16, (0, 1, 4)
# Excision gets this many checks to free a null before the user is told that there are too few.
_PATIENCE = 4
_RARELY = 8 * CHECK_BLOCKS
# Noise and weak spread signals leave the squared coherence of two antennas well under this.
_SHARED = 0.16
# Interference is wideband if this share of the bins is nulled.
_WIDE = 0.25
# Noise alone leaves the two smallest eigenvalues within the first factor of each other, and noise with strong
# spread signals within the second.
_NOISE_SPREAD, _SIGNAL_SPREAD = 1.8, 4.0
# A null is shallow if it leaves this share of the power.
_SHALLOW = 0.03
_BINS_EXAMINED = 8
# The output holds interference if it is this many times the noise, in this many more blocks than it is not.
_LEFT_OVER, _LEFT_BLOCKS = 3.5, 8


class Shortfalls:
    """`warnings` holds the first text under each key.

    `scarce` counts checks in a row with no null to spare.
    """

    def __init__(self) -> None:
        self.warnings: dict[str, str] = {}
        # While an offset between the antennas is being sought, that may yet prove to be the cause.
        self.muted = False
        self.start_afresh()

    def start_afresh(self) -> None:
        self.scarce, self._nulling, self._loud_blocks, self._surveys = 0, False, 0, -1

    def note_nulls(self, nuller: Nuller, antennas: int, blocks: int, surveys: int) -> None:
        covariance = nuller.selector.remembered
        if not nuller.acted or covariance is None:
            self._nulling, self.scarce = False, 0
            return
        if self.scarce > _PATIENCE * nuller.used_thinned and blocks % CHECK_BLOCKS > max(THINNING_TRIALS):
            text = (
                f"the interference takes every null that {antennas} antennas can form, so "
                "some may remain: if the signal is still lost, use more antennas"
            )
            self._warn("saturated", text)
        # Nulls that were to spare stay so, until the scene changes.
        is_due = blocks % CHECK_BLOCKS == 3 and (
            self.scarce or surveys != self._surveys or blocks % _RARELY == 3
        )
        if not self._nulling or is_due:
            self._surveys = surveys
            self.scarce = self.scarce + 1 if _saturated(covariance, nuller.strength) else 0
        self._nulling = True

    def note_unchanged(self, block: np.ndarray, used: list[int]) -> None:
        """Jammers that outnumber the antennas leave no null worth forming, but make the antennas alike."""
        if len(used) > 1 and shared_power(block[used]) > _SHARED:
            text = (
                f"the antennas share power that no null removes: there are more wideband jammers than "
                f"{len(used)} antennas can null, or one that is as weak as the noise; use more antennas"
            )
            self._warn("saturated", text)

    def note_rise(self, risen: float) -> None:
        if risen > RISEN:
            text = (
                f"the output rose by {10 * math.log10(risen):.0f} dB and stayed there: unless the "
                "gain was changed, there are more wideband jammers than the antennas can null"
            )
            self._warn("risen", text)

    def note_output(self, power: float, scanner: Scanner) -> None:
        """Compares a block's mean `power` with the noise under the emitters."""
        if not (scanner.present and scanner.settled and scanner.timeline.noise):
            return
        loud = power > _LEFT_OVER * scanner.timeline.loudest_noise
        self._loud_blocks = max(self._loud_blocks + (1 if loud else -1), 0)
        if loud and self._loud_blocks >= _LEFT_BLOCKS:
            text = (
                "interference remains: the output is "
                f"{10 * math.log10(power / scanner.timeline.noise):.0f} dB "
                "over the "
                "noise; the emitters are too many or too wide for these antennas, or they overload the radio"
            )
            self._warn("left", text)

    def _warn(self, key: str, text: str) -> None:
        if not self.muted:
            self.warnings.setdefault(key, text)


def _saturated(covariance: Covariance, strength: np.ndarray) -> bool:
    """Whether at most one dimension is free of interference. If none is, nothing in the samples says so."""
    if np.mean(strength > 0) < _WIDE:
        return False
    size = len(covariance.sums)
    jammed = np.flatnonzero(strength)
    some = jammed[:: max(len(jammed) // _BINS_EXAMINED, 1)]
    matrices = as_complex(covariance.sums[..., some], len(some))
    scale = 1 / np.sqrt(np.maximum(matrices.diagonal(axis1=1, axis2=2).real, np.finfo(float).tiny))
    values = np.linalg.eigvalsh(matrices * scale[:, :, None] * scale[:, None, :])
    smallest, spread = np.median(values[:, 0]), np.median(values[:, 1] / np.maximum(values[:, 0], TINY))
    # Two antennas have one null, and one jammer takes it. That is worth a word only if the null is shallow.
    distinct = spread > _NOISE_SPREAD if smallest > _SHALLOW else size > 2 and spread > _SIGNAL_SPREAD
    return bool(distinct and covariance.snapshots > 10 * size)
