"""The stage `clean`."""

from typing import Any

import numpy as np

from receiver.emitters.wording import described, listed
from receiver.stages.blockwise import Blockwise
from receiver.stages.clean.settings import CleanSettings

_LEAST_OF_THE_BAND = 0.7
_MOSTLY_EMPTY = (
    "an earlier stage has raised the rate, so the whole signal may pass for narrowband interference; "
    "put this stage before that one"
)


class Clean(Blockwise):
    """Takes out whatever stands over the noise, in space, time and frequency. It needs no training."""

    Settings = CleanSettings
    settings: CleanSettings

    def reset(self) -> None:
        # Imported here, so that the settings can be read without Numba and SciPy.
        from receiver.stages.clean.cancelling import Canceller
        from receiver.stages.clean.cascade import Cascade

        self._cascade: Any = (Canceller if self.settings.reference else Cascade)(self.info, self.settings)
        one = self.settings.output == "one" or self.settings.reference
        self.begin(self._cascade.intake, 1 if one else self.info.channels, self._cascade.lag)
        self._ended = False

    def process_block(self, block: np.ndarray, first: int, count: int) -> np.ndarray:
        if self.settings.reference:
            return np.asarray(self._cascade.process(block, first, count))
        return np.asarray(self._cascade.process(block, first, count, self.settings))

    def process_many(self, samples: np.ndarray, first: int) -> np.ndarray | None:
        if self.settings.reference or self.settings.keep or self._end is not None:
            return None
        return self._cascade.pass_quiet(samples, first)

    def flush(self) -> np.ndarray:
        output = super().flush()
        self._cascade.forget_samples()
        self._ended = True
        return output

    def report(self) -> dict[str, Any]:
        cascade, scanner, found = self._cascade, self._intake.scanner, self.findings()
        emitters, band_hz = found["emitters"], self.info.sample_rate / (1 + self.info.real)
        unwanted = [each for each in emitters if not self._is_wanted(each)]
        report = (
            cascade.findings.report(unwanted if scanner.surveys else None, scanner.timeline.seconds, band_hz)
            | found
        )
        if self.settings.reference:
            report["summary"] = (
                f"Took {report['removed_db']:.1f} dB out of antenna {cascade.main}, "
                f"which is what antenna {listed(list(map(str, self.settings.reference)))} could "
                "predict of it."
            )
            return report
        report["warnings"] += cascade.shortfalls.warnings.values()
        if self.settings.keep:
            self._report_kept(report, self.settings.keep)
        if self.info.source_step < _LEAST_OF_THE_BAND:
            report["warnings"].append(_MOSTLY_EMPTY)
        return report

    def view(self) -> dict[str, Any]:
        """`nulls`, (J, J), passes every direction but those of the emitters that are being removed."""
        cascade, present = self._cascade, self._intake.scanner.present
        beam = cascade if self.settings.reference else cascade.keeper or cascade.nuller
        view = {
            "weights": beam.weights if beam else np.ones(1, complex),
            "present": [each[0] for each in present],
        }
        acting = getattr(beam, "acted", True) and beam
        nulled = [seen.signature for number, seen in present if acting and number != self.settings.keep]
        span = np.linalg.qr(np.array([*nulled, np.zeros(self.info.channels)]).T)[0]
        span = span[:, : min(len(nulled), self.info.channels - 1)]
        return view | {"nulls": np.eye(self.info.channels) - span @ span.conj().T}

    def _is_wanted(self, emitter: dict[str, Any]) -> bool:
        low, high = (emitter["centre_hz"] + side * emitter["bandwidth_hz"] * 0.4 for side in (-1, 1))
        edges, direction, azimuth = (
            self.settings.protect_hz,
            self.settings.protect_direction,
            emitter["azimuth_deg"],
        )
        return (
            emitter["id"] == self.settings.keep
            or any(
                lowest <= low and high <= highest
                for lowest, highest in zip(edges[::2], edges[1::2], strict=True)
            )
            or bool(direction and azimuth is not None and abs((azimuth - direction[0] + 180) % 360 - 180) < 6)
        )

    def _report_kept(self, report: dict[str, Any], number: int) -> None:
        kept = next((each for each in report["emitters"] if each["id"] == number), None)
        others = [str(each["id"]) for each in report["emitters"] if each is not kept]
        report["kept"] = number if kept else None
        if kept:
            removed = (
                f"Removed emitter{'s' * (len(others) > 1)} {listed(others)}." if others else "It is alone."
            )
            report["summary"] = f"Kept emitter {number}, which is {described(kept)}. {removed}"
            report["warnings"] += self._cascade.keeper.warnings if self._cascade.keeper else []
            return
        report["summary"] = f"Waiting for emitter {number}, and silent until it comes."
        if self._ended:
            known = f"the emitters are {listed(others)}" if others else "no emitter has"
            report["warnings"].append(
                f"emitter {number} has not been found, so the output is silent; {known}"
            )
