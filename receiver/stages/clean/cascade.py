"""The steps of `clean` in order, on whole blocks."""

import math

import numpy as np

from receiver.stages.clean import frames, kernels
from receiver.stages.clean.antennas import Antennas, clipped_share, shared_power
from receiver.stages.clean.excision import Exciser
from receiver.stages.clean.findings import Findings, nulled_kinds, saturated
from receiver.stages.clean.levelling import RISEN, Leveller
from receiver.stages.clean.nulling import Nuller
from receiver.stages.clean.protection import BandSplitter, response_towards
from receiver.stages.clean.quiet import pass_quiet
from receiver.stages.clean.settings import CleanSettings
from receiver.stream import StreamInfo

# A block is the largest power of two that lasts no longer than this, within these limits in samples.
_BLOCK_SECONDS, _SHORTEST_BLOCK, _LONGEST_BLOCK = 5e-3, 1 << 10, 1 << 15
_LONGEST_FRAME = 1 << 13
_HEAP_BYTES = 30 << 20
# Each pass of excision takes out what suits one resolution, such as tones and then pulses.
_PASSES = 3
# The antennas, the clipping and the kinds of interference are examined once in this many blocks.
_CHECK_BLOCKS = 16
# The blocks among those in which a shortage of nulls is met by trying excision first.
_THINNING_TRIALS = (0, 1, 4)
# A larger value would overflow when squared and summed in single precision.
_LARGEST = 1e14
# An antenna with this share of bad values in a block is dropped from it, so that the others are kept.
_MOSTLY_BAD = 0.125
# Excision gets this many checks to free a null before the user is told that there are too few.
_PATIENCE = 4
# Noise and weak spread signals leave the squared coherence of two antennas well under this.
_SHARED = 0.16
# The shortcut through quiet blocks takes this many. After it fails, it rests for the larger number.
_FEWEST_QUIET, _MOST_QUIET = 4, 32


class Cascade:
    """Protected bands out, nulling, excision, levelling, and the bands back in. `lag` is its delay."""

    def __init__(self, info: StreamInfo, settings: CleanSettings) -> None:
        # Once glibc has freed a large array it keeps smaller ones on the heap, and maps none anew each block.
        np.empty(_HEAP_BYTES, np.uint8)
        block = 2 ** math.floor(math.log2(max(info.sample_rate * _BLOCK_SECONDS, 1)))
        self.block = min(max(block, _SHORTEST_BLOCK), _LONGEST_BLOCK)
        longest, band_hz = min(self.block // 2, _LONGEST_FRAME), info.sample_rate / (2 if info.real else 1)
        response = response_towards(settings.protect_direction, info) if settings.protect_direction else None
        self.nuller = Nuller(info, self.block, response) if info.channels > 1 else None
        # Excision and levelling cannot tell directions apart, and would take the protected signal out.
        self.excisers = [Exciser(longest, band_hz) for _ in range(_PASSES if response is None else 0)]
        self._leveller = Leveller() if response is None else None
        self._thinner = Exciser(longest // 4, band_hz) if self.nuller and response is None else None
        # How many checks in a row have found every null taken.
        self._scarce = 0
        self.lag = sum(margins.margin for margins in self._margins())
        self._bands = (
            BandSplitter(settings.protect_hz, info, longest, self.lag) if settings.protect_hz else None
        )
        self.lag += self._bands.margins.margin if self._bands else 0
        self._antennas, self.findings = Antennas(info.channels), Findings()
        self._real, self._unchanged_blocks = info.real, 2
        self._nulled: set[str] = set()
        self._shortcut_from = 0

    def process(self, samples: np.ndarray, settings: CleanSettings) -> np.ndarray:
        """(block, J) complex64 in; (outputs, block) out, real for a real stream."""
        # With room for the nuller's margins, the block need not be copied again.
        lead = 2 * self.nuller.margins.margin if self.nuller and not self._bands else 0
        padded = self._admit(samples, lead)
        block = padded[:, lead:]
        kept, seen = 1.0, set()
        if self._bands:
            (block, later), kept = self._bands.split(block), self._bands.kept
        if self.nuller:
            thinned, margins = self._thinned(block, kept), self.nuller.margins
            padded = margins.fill(padded) if lead else margins.around(block)
            block = self.nuller.process(padded, thinned, self._antennas, settings)
            seen |= self._note_nulls(self.nuller)
        needed = True
        for exciser in self.excisers:
            block = exciser.process(block, kept, needed)
            needed = exciser.kept < 1
            if needed and exciser.method:
                kept *= exciser.kept
                seen |= {"excision", exciser.method.kind}
        if self._leveller:
            block = self._leveller.process(block, kept)
            seen |= self._note_bursts(self._leveller)
        self._unchanged_blocks = 0 if seen else self._unchanged_blocks + 1
        if self._unchanged_blocks % _CHECK_BLOCKS == _CHECK_BLOCKS // 2:
            self._note_shared_power(samples)
        if self._bands:
            reference = self.nuller.reference if self.nuller else 0
            whole, bands = later if len(block) == len(later[0]) else later[:, reference : reference + 1]
            # Adding the parts again would round. What one block changed may come out in the next.
            block = whole if self._unchanged_blocks > 1 else block + bands
        block = np.ascontiguousarray(block)
        self.findings.energy_out += frames.mean_power(block)
        self.findings.count(seen)
        return block

    def pass_quiet(self, samples: np.ndarray) -> np.ndarray | None:
        """Of (n, J) `samples`, the output for any leading blocks that `process` would only delay."""
        count, first = min(len(samples) // self.block, _MOST_QUIET), self.findings.blocks
        if count < _FEWEST_QUIET or first < self._shortcut_from or self._unchanged_blocks < 2:
            return None
        if self.nuller or self._bands or self._leveller is None or self._leveller.margins.tail is None:
            return None
        if any(exciser.method for exciser in self.excisers):
            return None
        blocks = samples[: count * self.block, 0].reshape(count, -1)
        blocks = blocks.real if self._real else blocks
        output = pass_quiet(blocks, self.excisers, self._leveller, self.findings, _LARGEST**2 / self.block)
        done = self.findings.blocks - first
        self._unchanged_blocks += done
        for row in range(-first % _CHECK_BLOCKS, done, _CHECK_BLOCKS):
            self._note_clipping(blocks[row : row + 1])
        if not done:
            self._shortcut_from = first + _MOST_QUIET
            return None
        if done < count:
            self._shortcut_from = self.findings.blocks + 1
        return output

    def forget_samples(self) -> None:
        """At a gap. What has been learned of the interference is kept."""
        for margins in self._margins():
            margins.forget()
        if self._bands:
            self._bands.forget()

    def _thinned(self, block: np.ndarray, kept: float) -> np.ndarray | None:
        """Where nulls are scarce, the block less what excision can remove, if that is anything."""
        if not (self._thinner and self.nuller):
            return None
        # Two antennas have one null, and may not even show that two jammers compete for it.
        scarce = self._scarce or len(self._antennas.used) == 2
        if not (
            self.nuller.used_thinned or (scarce and self.findings.blocks % _CHECK_BLOCKS in _THINNING_TRIALS)
        ):
            return None
        margin = self._thinner.margins.margin
        thinned = self._thinner.excise(np.ascontiguousarray(block), kept)
        return None if thinned is None else np.pad(thinned, ((0, 0), (margin, margin)))

    def _margins(self) -> list[frames.Margins]:
        return [step.margins for step in (self.nuller, *self.excisers, self._leveller) if step]

    def _admit(self, samples: np.ndarray, lead: int) -> np.ndarray:
        """(J, lead + block): `lead` zeros and then finite samples, in memory of their own."""
        padded: np.ndarray = np.empty((samples.shape[1], lead + len(samples)), np.complex64)
        padded[:, :lead] = 0
        kernels.split_antennas(samples.view(np.int64), padded.view(np.int64), lead)
        padded = padded.real.copy() if self._real else padded
        block, scale = padded[:, lead:], 1 + lead / len(samples)
        power = scale * frames.mean_power(padded)
        if not power < _LARGEST**2 / block.size:
            bad = ~((abs(block.real) < _LARGEST) & (abs(block.imag) < _LARGEST))
            dropped = bad.mean(axis=1) > _MOSTLY_BAD
            dropped &= not dropped.all()
            # A hole in one antenna alone would let the jammer through.
            block[dropped], block[:, bad[~dropped].any(axis=0)] = 0, 0
            power = scale * frames.mean_power(padded)
            if bad.any():
                self.findings.warn({"nan": "some samples are NaN, infinite or huge, and were set to zero"})
        self.findings.energy_in += power
        due = self.findings.blocks % _CHECK_BLOCKS == 0
        if self.nuller and (due or self._antennas.changed(block)):
            self.findings.warn(self._antennas.inspect(block))
        if due:
            self._note_clipping(block)
        return padded

    def _note_clipping(self, block: np.ndarray) -> None:
        if share := clipped_share(block):
            text = f"{share:.0%} of the values are clipped, which spreads a jammer: lower the radio's gain"
            self.findings.warn({"clipped": text})

    def _note_nulls(self, nuller: Nuller) -> set[str]:
        covariance = nuller.selector.remembered
        if not nuller.acted or covariance is None:
            self._nulled, self._scarce = set(), 0
            return self._nulled
        if self._scarce > (
            _PATIENCE if nuller.used_thinned else 0
        ) and self.findings.blocks % _CHECK_BLOCKS > max(_THINNING_TRIALS):
            text = (
                f"the interference takes every null that {len(self._antennas.used)} antennas can form, so "
                "some may remain: if the signal is still lost, use more antennas"
            )
            self.findings.warn({"saturated": text})
        if not self._nulled or self.findings.blocks % _CHECK_BLOCKS == 3:
            self._nulled = {"nulling", *nulled_kinds(covariance, nuller.strength)}
            self._scarce = self._scarce + 1 if saturated(covariance, nuller.strength) else 0
        return self._nulled

    def _note_shared_power(self, samples: np.ndarray) -> None:
        """Jammers that outnumber the antennas leave no null worth forming, but make the antennas alike."""
        used = self._antennas.used
        if len(used) > 1 and shared_power(np.nan_to_num(samples.T[used], posinf=0, neginf=0)) > _SHARED:
            text = (
                f"the antennas share power that no null removes: there are more wideband jammers than "
                f"{len(used)} antennas can null, or one that is as weak as the noise; use more antennas"
            )
            self.findings.warn({"saturated": text})

    def _note_bursts(self, leveller: Leveller) -> set[str]:
        if leveller.risen > RISEN:
            text = (
                f"the output rose by {10 * math.log10(leveller.risen):.0f} dB and stayed there: unless the "
                "gain was changed, there are more wideband jammers than the antennas can null"
            )
            self.findings.warn({"risen": text})
        return {"blanking", "pulsed"} if leveller.acted else set()
