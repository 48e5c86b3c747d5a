"""Reads the network's codes from the master information block, in unaligned PER.

Source: 3GPP TS 25.331, SystemInformation-BCH and MasterInformationBlock.
"""

from contextlib import suppress

from receiver.signals.umts.blocks import BLOCK_BITS, NUMBER_BITS

_MASTER = 0
(
    _FIRST,
    _LAST_AND_FIRST,
    _LAST_AND_COMPLETE,
    _LAST_COMPLETE_AND_FIRST,
    _COMPLETE_LIST,
    _COMPLETE_AND_FIRST,
    _COMPLETE,
) = (1, 4, 5, 6, 7, 8, 9)
_ANSI_41_ONLY = 1


class _Bits:
    def __init__(self, value: int, count: int) -> None:
        self._value, self.left = value, count

    def take(self, count: int) -> int:
        if count > self.left:
            raise EOFError
        self.left -= count
        return self._value >> self.left & (1 << count) - 1

    def piece(self, count: int | None = None) -> "_Bits":
        """Of `count` bits, or of as many as its own length field says."""
        count = self.take(8) + 1 if count is None else count
        return _Bits(self.take(count), count)


def network_codes(block: bytes) -> tuple[str, str] | None:
    """The MCC and the MNC, if this broadcast block opens a master information block that has them."""
    bits = _Bits(int.from_bytes(block) >> 8 * len(block) - BLOCK_BITS, BLOCK_BITS - NUMBER_BITS)
    with suppress(EOFError):
        if master := _master_block(bits):
            master.take(1 + 3)  # Whether it has extensions, and its value tag.
            if master.take(2) in (_ANSI_41_ONLY, 3):
                return None
            mcc = [master.take(4) for _ in range(3)]
            mnc = [master.take(4) for _ in range(2 + master.take(1))]
            if max(mcc + mnc) < 10:
                return "".join(map(str, mcc)), "".join(map(str, mnc))
    return None


def _master_block(bits: _Bits) -> _Bits | None:
    payload = bits.take(4)
    if payload in (_FIRST, _COMPLETE):
        kind = bits.take(5)
        bits.take(4 if payload == _FIRST else 0)
        return bits if kind == _MASTER else None
    if payload in (_LAST_AND_FIRST, _LAST_AND_COMPLETE, _LAST_COMPLETE_AND_FIRST):
        bits.take(5 + 4)
        bits.piece()
    if payload in (_LAST_AND_COMPLETE, _LAST_COMPLETE_AND_FIRST, _COMPLETE_LIST, _COMPLETE_AND_FIRST):
        for _ in range(bits.take(4) + 1):
            kind, data = bits.take(5), bits.piece()
            if kind == _MASTER:
                return data
    if payload in (_LAST_AND_FIRST, _LAST_COMPLETE_AND_FIRST, _COMPLETE_AND_FIRST):
        kind, _, data = bits.take(5), bits.take(4), bits.piece()
        return data if kind == _MASTER else None
    return None
