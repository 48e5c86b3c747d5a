"""Pocket SDR's recordings, which a `.tag` file describes: one channel in bytes, or all of them packed."""

import re
from pathlib import Path

import numpy as np

from receiver.errors import InputError
from receiver.files.text import printable
from receiver.recordings.formats.bands import Band, choose_band
from receiver.recordings.formats.sidecars import StatedFacts, files_beside, read_sidecar
from receiver.recordings.options import SourceOptions
from receiver.recordings.packing import POCKET_THREE_BITS, BitFields, Unpacker
from receiver.recordings.recording import Recording, cut_warning, short_text
from receiver.recordings.stored_file import StoredFile
from receiver.recordings.time_stamps import stated_time, utc_from_gps
from receiver.recordings.tracks import PackedTrack
from receiver.units import parse_hertz

# Bits in a value, and the sign of Q: the front end's own mixer inverts it.
_ONE_CHANNEL = {"INT8": (8, 1), "INT8X2": (8, -1), "CS8": (8, 1), "CS16": (16, 1)}
# Channels, and the bits that each takes, from the low end of a little-endian word.
_ALL_CHANNELS = {"RAW8": (2, 4), "RAW16": (4, 4), "RAW16I": (8, 2), "RAW32": (8, 4)}


class Tag:
    def __init__(self, name: str, text: str) -> None:
        self.name = name
        entries = re.findall(r"""(?m)^\W{0,9}(\w+)[ \t]*=[ \t"']*([^\n#"']*)""", text)
        self.fields = {key.upper(): value.strip() for key, value in entries}

    def megahertz(self, key: str) -> list[float]:
        """The list under `key` in Hz, or an empty one."""
        parts = self.fields[key].split(",") if key in self.fields else []
        values = [parse_hertz(part if part.strip()[-1:].isalpha() else part + "M") for part in parts]
        if any(value is None or not 0 <= value < 1e12 for value in values):
            raise self.fault(key, "is not in MHz")
        return [value or 0.0 for value in values]

    def rate(self) -> float | None:
        rates = self.megahertz("F_S")
        if len(rates) > 1:
            raise self.fault("F_S", "is not one number")
        return (rates[0] or None) if rates else None

    def fault(self, key: str, reason: str) -> InputError:
        return InputError(f"{self.name}: {key} = {short_text(self.fields.get(key, ''))} {reason}")


def find_tag(described: Path) -> Tag | None:
    for path in files_beside(described, (".tag",)):
        tag = Tag(printable(path), read_sidecar(path) or "")
        if "FMT" in tag.fields or "F_S" in tag.fields:
            return tag
    return None


def tag_facts(described: Path) -> StatedFacts | None:
    """What still holds of a tag when `--format` overrides its layout."""
    tag = find_tag(described)
    if tag is None or not tag.rate():
        return None
    tunings = set(tag.megahertz("F_LO")) - {0.0}
    return StatedFacts(tag.rate(), tunings.pop() if len(tunings) == 1 else None, f"F_S in {tag.name}")


def open_tagged(file: StoredFile, tag: Tag, choice: str | None, options: SourceOptions) -> Recording:
    layout, tuning = tag.fields.get("FMT", "").upper(), tag.megahertz("F_LO")
    rate, warnings = tag.rate(), list[str]()
    sampling = [part.strip() for part in tag.fields.get("IQ", "").split(",")]
    if layout in _ONE_CHANNEL:
        real = layout == "INT8"
        if len(tuning) > 1:
            raise tag.fault("F_LO", f"lists several channels, which are not read from {layout}")
        if sampling == ["2" if real else "1"]:
            raise tag.fault("IQ", f"contradicts FMT = {layout}")
        fields, centre = _whole_values(layout, options.channels or 1), tuning[0] if tuning else None
    elif layout in _ALL_CHANNELS:
        count = _ALL_CHANNELS[layout][0]
        for key, values in (("F_LO", tuning), ("IQ", sampling)):
            if len(values) != count:
                raise tag.fault(key, f"must list the {count} channels of {layout}")
        bands = [_band(place, tuning[place], sampling[place] == "1", rate or 0.0) for place in range(count)]
        chosen = choose_band(bands, choice, options.carrier_hz, file.name, warnings)
        real = layout == "RAW16I" or sampling[chosen[0]] == "1"
        fields = _packed_values(layout, chosen, real, _bits(tag, chosen, real and layout != "RAW16I"))
        centre = tuning[chosen[0]]
    else:
        raise tag.fault("FMT", f"is none of {', '.join([*_ONE_CHANNEL, *_ALL_CHANNELS])}; give --format")
    track, gps_time = (
        PackedTrack(file.open(), Unpacker(fields), 0, file.size),
        stated_time(tag.fields.get("TIME")),
    )
    return Recording(
        file.name,
        "Pocket SDR",
        layout,
        track,
        sample_rate=rate,
        rate_source=f"F_S in {tag.name}" if rate else None,
        centre_hz=centre or None,
        start_time=gps_time and utc_from_gps(gps_time),
        warnings=warnings + ([cut_warning(file.name, track.spare)] if track.spare else []),
    )


def _band(place: int, tuning: float, real: bool, rate: float) -> Band:
    """Real samples hold the half of their rate above the oscillator."""
    middle, width = (tuning + rate / 4, rate / 2) if real else (tuning, rate)
    return Band((f"CH{place + 1}",), middle, width, (real, tuning))


def _bits(tag: Tag, chosen: list[int], has_room: bool) -> int:
    """A real channel may use the place of Q for a third bit."""
    listed = tag.fields.get("BITS", "").replace(",", " ").split() or ["2"]
    bits = {listed[min(place, len(listed) - 1)] for place in chosen}
    if len(bits) > 1:
        raise tag.fault("BITS", "differs between the channels of one band; pick one as FILE:CH1")
    if not bits <= ({"2", "3"} if has_room else {"2"}):
        raise tag.fault("BITS", "is not read; channels have 2 bits, or 3 if they are real and take a nibble")
    return int(bits.pop())


def _whole_values(layout: str, channels: int) -> BitFields:
    (bits, sign), parts = _ONE_CHANNEL[layout], 1 if layout == "INT8" else 2
    order = np.arange(channels * parts * bits // 8).reshape(-1, bits // 8)[:, ::-1].ravel()
    return BitFields(
        order, bits * np.arange(channels * parts).reshape(1, channels, parts), bits, "tc", (1, sign)
    )


def _packed_values(layout: str, chosen: list[int], real: bool, bits: int) -> BitFields:
    count, step = _ALL_CHANNELS[layout]
    if bits == 3:
        tops = step * (count - 1 - np.array(chosen))
        return BitFields(np.arange(count * step // 8)[::-1], tops[None, :, None], 4, POCKET_THREE_BITS)
    lowest_bits = step * np.array(chosen)[:, None] + ([0] if real else [0, 2])
    return BitFields(
        np.arange(count * step // 8)[::-1], count * step - 2 - lowest_bits[None], 2, "sma", (1, -1)
    )
