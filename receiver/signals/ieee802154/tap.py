"""The header that carries a packet's channel, level and link quality in a pcap file of link type 283."""

import struct
from collections.abc import Mapping
from typing import Any

LINK_TYPE = 283
_CHECKSUM_TYPE, _LEVEL, _CHANNEL, _LINK_QUALITY, _FREQUENCY = 0, 1, 3, 10, 11
_SIXTEEN_BITS, _PAGE = 1, 0
# The chip SNRs of link quality 0, at which frames are barely read, and of 255.
_WORST_DB, _BEST_DB = -5.0, 25.0


def link_quality(snr_db: float | None) -> int:
    """The standard's 0 to 255, in even steps of decibels."""
    share = 1.0 if snr_db is None else (snr_db - _WORST_DB) / (_BEST_DB - _WORST_DB)
    return round(255 * min(max(share, 0.0), 1.0))


def tap_header(fields: Mapping[str, Any], full_scale_dbm: float) -> bytes:
    """From the fields of a packet's record. Those that are not known are left out."""
    level_db, lqi, channel, hertz = map(fields.get, ("level_db", "lqi", "channel", "frequency_hz"))
    values = {
        _CHECKSUM_TYPE: bytes([_SIXTEEN_BITS]),
        _LEVEL: None if level_db is None else struct.pack("<f", level_db + full_scale_dbm),
        _CHANNEL: channel and struct.pack("<HB", channel, _PAGE),
        _LINK_QUALITY: None if lqi is None else bytes([lqi]),
        _FREQUENCY: hertz and struct.pack("<f", hertz / 1e3),
    }
    body = b"".join(
        struct.pack("<HH", kind, len(value)) + value.ljust(4, b"\0")
        for kind, value in values.items()
        if value
    )
    return struct.pack("<BBH", 0, 0, 4 + len(body)) + body
