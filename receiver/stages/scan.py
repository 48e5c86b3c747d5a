"""The stage `scan`."""

from typing import Any

import numpy as np

from receiver.emitters.wording import described, listed
from receiver.stages.blockwise import Blockwise

_NOISE_STEP = (
    "the noise {verb} by {db:.0f} dB at {seconds:.2f} s: the radio's gain changed, or wideband noise came or "
    "went that {antennas} cannot tell from the radio's own"
)
_BLURRED = (
    "emitters {} are noise of the same spectrum and times, so their powers are rough: "
    "only a calibrated geometry could part them"
)


class Scan(Blockwise):
    """Lists the emitters. The samples pass on, with the antennas in step and each one's I and Q balanced."""

    def reset(self) -> None:
        # Imported here, so that the settings can be read without Numba and SciPy.
        from receiver.stages.clean.intake import Intake

        self.begin(Intake(self.info), self.info.channels, 0)

    def process_block(self, block: np.ndarray, first: int, count: int) -> np.ndarray:
        return self._intake.admit(block, first, count)

    def report(self) -> dict[str, Any]:
        report, scanner = self.findings(), self._intake.scanner
        emitters = report["emitters"]
        summary = f"Found {len(emitters) or 'no'} emitter{'s' * (len(emitters) != 1)}."
        if emitters:
            strongest = max(emitters, key=lambda each: each["over_noise_db"])
            summary += f" The strongest is {described(strongest)}."
        antennas = "one antenna" if self.info.channels == 1 else f"{self.info.channels} antennas"
        for seconds, db in scanner.timeline.noise_steps[:1]:
            verb = "rose" if db > 0 else "fell"
            report["warnings"].append(
                _NOISE_STEP.format(verb=verb, db=abs(db), seconds=seconds, antennas=antennas)
            )
        if blurred := [
            str(each.id) for each in scanner.catalogue.emitters.values() if each.latest.is_blurred
        ]:
            report["warnings"] += [_BLURRED.format(listed(blurred))] * (len(blurred) > 1)
        return {**report, "surveys": scanner.surveys, "summary": summary}
