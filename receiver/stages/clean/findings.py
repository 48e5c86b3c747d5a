"""What `clean` has done, and to which emitters, for its report."""

import math
from typing import Any

from receiver.emitters.wording import described, listed

KINDS = ("wideband", "narrowband", "swept", "pulsed")
METHODS = ("nulling", "excision", "blanking", "keeping", "cancelling")
_KIND_OF_EMITTER = {"tone": "narrowband", "sweep": "swept", "pulsed": "pulsed"}
# Any other emitter is wideband if it fills this share of the band.
_WIDE = 0.25
# A kind or method is named once it has been seen in this many blocks, or in a third of those changed.
# A jammer that is cut off by the stream's own edge looks like a pulse, for one block.
_PERSISTENT = 8
_MOST_DESCRIBED = 4


class Findings:
    def __init__(self) -> None:
        self._blocks_with = dict.fromkeys((*KINDS, *METHODS), 0)
        self.energy_in = self.energy_out = 0.0
        self.blocks = self.blocks_changed = 0

    def count(self, seen: set[str], power_in: float, power_out: float) -> None:
        """A block is done, in which these kinds and methods were `seen`."""
        self.blocks += 1
        self.blocks_changed += bool(seen)
        self.energy_in += power_in
        self.energy_out += power_out
        for name in seen:
            self._blocks_with[name] += 1

    def report(self, emitters: list[dict[str, Any]] | None, seconds: float, band_hz: float) -> dict[str, Any]:
        """`emitters` are those to be removed from so many `seconds`, or None if it was too short to tell."""
        changed = self.blocks_changed and self.energy_in and self.energy_out
        removed_db = max(10 * math.log10(self.energy_in / self.energy_out), 0.0) if changed else 0.0
        amount = f"{removed_db:.1f}" if removed_db >= 0.1 else "under 0.1"
        methods, share = self._named(METHODS), self.blocks_changed / max(self.blocks, 1)
        # What lies under the noise, and was left there, may well be the wanted signal.
        emitters = emitters and [
            each for each in emitters if self.blocks_changed or each["over_noise_db"] > 0
        ]
        if emitters is None:
            kinds = self._named(KINDS) or ["wideband"] * bool(methods)
        else:
            kinds = [kind for kind in KINDS if any(_kind(each, band_hz) == kind for each in emitters)]
        if not self.blocks_changed:
            summary = "Changed nothing." if kinds else "Found no interference, and changed nothing."
        elif kinds:
            on = share if emitters is None else min(_seconds_on(emitters) / max(seconds, 1e-9), 1)
            summary = (
                f"Removed {amount} dB of {listed(kinds)} interference by "
                f"{listed(methods)}, in {max(round(100 * on), 1)}% of the stream."
            )
        else:
            summary = (
                f"Found no interference. Turned down {amount} dB that belongs to no emitter, "
                "such as the radio's own DC spike or a change of gain."
            )
        strongest = sorted(emitters or (), key=lambda each: -each["over_noise_db"])[:_MOST_DESCRIBED]
        sentences = [
            f"Emitter {each['id']} is {described(each)}." for each in emitters or () if each in strongest
        ]
        if more := len(emitters or ()) - len(strongest):
            sentences.append(f"The report lists {more} more.")
        return {
            "removed_db": round(removed_db, 2),
            "interference": kinds,
            "methods": methods,
            "active_share": round(share, 4),
            "summary": " ".join([summary, *sentences]),
        }

    def _named(self, names: tuple[str, ...]) -> list[str]:
        counts = [self._blocks_with[name] for name in names]
        fewest = max(min(_PERSISTENT, self.blocks_changed / 3, max(counts)), 1)
        return [name for name, count in zip(names, counts, strict=True) if count >= fewest]


def _kind(emitter: dict[str, Any], band_hz: float) -> str:
    by_width = "wideband" if emitter["bandwidth_hz"] > _WIDE * band_hz else "narrowband"
    return _KIND_OF_EMITTER.get(emitter["kind"], by_width)


def _seconds_on(emitters: list[dict[str, Any]]) -> float:
    """For how long any of them was."""
    total = reached = 0.0
    for start, end in sorted(span for emitter in emitters for span in emitter["spans_s"]):
        total, reached = total + max(end - max(start, reached), 0), max(end, reached)
    return total
