"""The steps of `clean` in order, on whole blocks."""

import numpy as np

from receiver.dsp.faults import LARGEST
from receiver.emitters.passband import Passband
from receiver.emitters.scanner import EPOCH_BLOCKS
from receiver.stages.clean import frames
from receiver.stages.clean.excision import Exciser
from receiver.stages.clean.findings import Findings
from receiver.stages.clean.intake import Intake
from receiver.stages.clean.keeping import Keeper
from receiver.stages.clean.levelling import Leveller
from receiver.stages.clean.nulling import Nuller
from receiver.stages.clean.protection import BandSplitter, response_towards
from receiver.stages.clean.quiet import pass_quiet
from receiver.stages.clean.settings import CleanSettings
from receiver.stages.clean.shortfalls import CHECK_BLOCKS, THINNING_TRIALS, Shortfalls
from receiver.stream import StreamInfo

_LONGEST_FRAME = 1 << 13
# Each pass of excision takes out what suits one resolution, such as tones and then pulses.
_PASSES = 3
# The shortcut through quiet blocks takes this many. After it fails, it rests for the larger number.
_FEWEST_QUIET, _MOST_QUIET = 4, 32
_BLOCKS_AHEAD = 3 * EPOCH_BLOCKS


class Cascade:
    """Protected bands out, nulling, excision, levelling, and the bands back in. `lag` is its delay."""

    def __init__(self, info: StreamInfo, settings: CleanSettings) -> None:
        self.intake, self.findings, self.shortfalls = Intake(info), Findings(), Shortfalls()
        self.block, passband = self.intake.block, Passband.of(info)
        longest = min(self.block // 2, _LONGEST_FRAME)
        response = response_towards(settings.protect_direction, info) if settings.protect_direction else None
        self.nuller = Nuller(info, self.block, response) if info.channels > 1 else None
        # Excision and levelling cannot tell directions apart, and would take the protected signal out.
        self.excisers = [Exciser(longest, passband) for _ in range(_PASSES if response is None else 0)]
        self._leveller = Leveller() if response is None else None
        self._thinner = Exciser(longest // 4, passband) if self.nuller and response is None else None
        self.keeper: Keeper | None = None
        self.lag = sum(margins.margin for margins in self._margins())
        self._bands = (
            BandSplitter(settings.protect_hz, info, longest, self.lag) if settings.protect_hz else None
        )
        self.lag += self._bands.margins.margin if self._bands else 0
        # An emitter is known only some epochs after it has come. Its samples wait for that, if it is to be
        # kept.
        self._ahead = _BLOCKS_AHEAD if settings.keep else 0
        self._queue: list[np.ndarray] = []
        self.lag += self._ahead * self.block
        self._info, self._unchanged_blocks = info, 2
        self._shortcut_from, self._shifts = 0, (0, 0)

    def process(self, samples: np.ndarray, first: int, count: int, settings: CleanSettings) -> np.ndarray:
        """(block, J) complex64 in, as for `Intake.admit`; (outputs, block) out, real for a real stream."""
        # With room for the nuller's margins, the block need not be copied again.
        lead = 2 * self.nuller.margins.margin if self.nuller and not self._bands else 0
        padded = self.intake.admit(samples, first, count, lead)
        self.shortfalls.muted = bool(self.intake.conditioner and self.intake.conditioner.searching)
        if self._ahead:
            self._queue = [*(self._queue or [np.zeros_like(padded) for _ in range(self._ahead)]), padded]
            padded = self._queue.pop(0)
        if settings.keep is None:
            self.keeper, (block, seen) = None, self._removed(padded, lead, settings)
        else:
            block, seen = self._kept(padded[:, lead:], settings.keep, settings.output == "one"), {"keeping"}
        block = np.ascontiguousarray(block)
        power = frames.mean_power(block)
        self.findings.count(seen, self.intake.power, power)
        if not (self.keeper or self._bands) and self._leveller:
            self.shortfalls.note_output(power, self.intake.scanner)
        return block

    def pass_quiet(self, samples: np.ndarray, first: int) -> np.ndarray | None:
        """Of (n, J) `samples`, the output for any leading blocks that `process` would only delay."""
        count, before = min(len(samples) // self.block, _MOST_QUIET), self.findings.blocks
        if count < _FEWEST_QUIET or before < self._shortcut_from or self._unchanged_blocks < 2:
            return None
        if (
            self.nuller
            or self._bands
            or self._ahead
            or self._leveller is None
            or self._leveller.margins.tail is None
        ):
            return None
        if any(exciser.method for exciser in self.excisers):
            return None
        blocks = samples[: count * self.block, 0].reshape(count, -1)
        blocks = blocks.real if self._info.real else blocks
        output, passed = pass_quiet(blocks, self.excisers, self._leveller, LARGEST**2 / self.block)
        for row, (block, power_out) in enumerate(passed):
            power_in = self.intake.scanner.measure(block, 0)
            self.intake.watch(block, 0, first + row * self.block, self.block)
            self.findings.count(set(), power_in, power_out)
            self.shortfalls.note_output(power_out, self.intake.scanner)
        self._unchanged_blocks += len(passed)
        if len(passed) < count:
            self._shortcut_from = self.findings.blocks + (1 if passed else _MOST_QUIET)
        return output if passed else None

    def forget_samples(self) -> None:
        """At a gap. What has been learned of the interference is kept."""
        self._queue = []
        for margins in self._margins():
            margins.forget()
        if self._bands:
            self._bands.forget()

    def _removed(self, padded: np.ndarray, lead: int, settings: CleanSettings) -> tuple[np.ndarray, set[str]]:
        """The output, and the methods and kinds that were seen."""
        block = admitted = padded[:, lead:]
        kept, seen, antennas = 1.0, set(), self.intake.antennas
        if self._bands:
            (block, later), kept = self._bands.split(block), self._bands.kept
        if self.nuller:
            self._follow_shifts(self.nuller)
            thinned, margins = self._thinned(block, kept), self.nuller.margins
            padded = margins.fill(padded) if lead else margins.around(block)
            block = self.nuller.process(padded, thinned, antennas, settings)
            self.shortfalls.note_nulls(
                self.nuller, len(antennas.used), self.findings.blocks, self.intake.scanner.surveys
            )
            seen |= {"nulling"} if self.nuller.acted else set()
        needed = True
        for exciser in self.excisers:
            block = exciser.process(block, kept, needed)
            needed = exciser.kept < 1
            if needed and exciser.method:
                kept *= exciser.kept
                seen |= {"excision", exciser.method.kind}
        if self._leveller:
            block = self._leveller.process(block, kept)
            self.shortfalls.note_rise(self._leveller.risen)
            seen |= {"blanking", "pulsed"} if self._leveller.acted else set()
        self._unchanged_blocks = 0 if seen else self._unchanged_blocks + 1
        if self._unchanged_blocks % CHECK_BLOCKS == CHECK_BLOCKS // 2:
            self.shortfalls.note_unchanged(admitted, antennas.used)
        if self._bands:
            reference = self.nuller.reference if self.nuller else 0
            whole, bands = later if len(block) == len(later[0]) else later[:, reference : reference + 1]
            # Adding the parts again would round. What one block changed may come out in the next.
            block = whole if self._unchanged_blocks > 1 else block + bands
        return block, seen

    def _kept(self, block: np.ndarray, number: int, one: bool) -> np.ndarray:
        """A beam takes the first step's place, and the others only delay it."""
        if self.keeper is None or self.keeper.number != number:
            self.keeper = Keeper(self._info, number, one)
        own, *others = self._margins()
        block, self._unchanged_blocks = (
            self.keeper.process(own.around(block), own, self._queue, self.intake),
            0,
        )
        for margins in others:
            block = margins.delayed(block)
        return block

    def _follow_shifts(self, nuller: Nuller) -> None:
        """What was learned while the antennas were out of step no longer holds."""
        shifts = self.intake.conditioner.shifts if self.intake.conditioner else 0
        # The block of the shift still has the old samples in its margin.
        if shifts != self._shifts[0]:
            nuller.start_afresh()
            self.shortfalls.start_afresh()
        self._shifts = self._shifts[1], shifts

    def _thinned(self, block: np.ndarray, kept: float) -> np.ndarray | None:
        """Where nulls are scarce, the block less what excision can remove, if that is anything."""
        if not (self._thinner and self.nuller):
            return None
        # Two antennas have one null, and may not even show that two jammers compete for it.
        scarce = self.shortfalls.scarce or len(self.intake.antennas.used) == 2
        if not (
            self.nuller.used_thinned or (scarce and self.findings.blocks % CHECK_BLOCKS in THINNING_TRIALS)
        ):
            return None
        margin = self._thinner.margins.margin
        thinned = self._thinner.excise(np.ascontiguousarray(block), kept)
        return None if thinned is None else np.pad(thinned, ((0, 0), (margin, margin)))

    def _margins(self) -> list[frames.Margins]:
        return [step.margins for step in (self.nuller, *self.excisers, self._leveller) if step]
