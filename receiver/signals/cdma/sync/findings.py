"""What the synchroniser tells the user when a signal is absent, mirrored or cut."""

from typing import Any

from receiver.errors import NoSignal
from receiver.signals.cdma.sync.correlation import Candidate
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.wide_search import WIDEST_CARRIER_OFFSET
from receiver.stream import in_source_samples

MIRRORED = "I and Q are swapped, or the spectrum is inverted; the receiver has turned them back"


class Findings:
    """`closest` is the best match with the training so far, scored relative to the threshold."""

    def __init__(self, params: SyncParameters) -> None:
        self.closest: Candidate | None = None
        self.other_code_seen = False
        self._params = params

    def note(self, candidate: Candidate, threshold: float) -> None:
        if self.closest is None or candidate.score - threshold > self.closest.score:
            self.closest = candidate._replace(score=candidate.score - threshold)

    def no_signal(self) -> NoSignal:
        params, closest = self._params, self.closest
        if self.other_code_seen:
            return NoSignal(
                "no signal found: the training is there, but not spread by the link's first code; "
                "check the codes, their order and delay_span"
            )
        seen = (
            f"Carriers within {WIDEST_CARRIER_OFFSET * params.symbol_rate:,.0f} Hz of "
            f"{params.if_hz:,.0f} Hz were searched, with I and Q either way round"
        )
        if closest is not None:
            sample = max(closest.position, 0) * params.samples_per_chip * params.source_step
            place = f"near sample {sample:,.0f} and {closest.frequency * params.symbol_rate:+,.0f} Hz off"
            if closest.score >= 0:
                seen += f". Something like the training is {place}, but no whole frame confirms it"
            else:
                seen += f". The closest match, {place}, is one that chance could give"
        return NoSignal(
            "no signal found: no whole frame with the link's training is in the samples; "
            f"check the link file, --channels, --sample-rate and --if-hz. {seen}"
        )


def cut_warning(cut: dict[str, Any], source_step: float) -> str:
    cut = in_source_samples(cut, ("samples", "after_sample", "before_sample"), source_step)
    return (
        f"about {cut['samples']:,} samples are missing somewhere between samples {cut['after_sample']:,} and "
        f"{cut['before_sample']:,}, so symbols {cut['first_symbol']:,} to {cut['last_symbol']:,} "
        "may be misplaced or lost; the report lists every such cut"
    )


def clock_warning(stretch: float) -> str:
    return (
        f"the clock is about {stretch * 1e6:+,.0f} ppm off, past the limit of 50 ppm, so symbols are wrong "
        "or lost. Check --sample-rate. For sound in motion, give its carrier as the link's carrier_hz"
    )
