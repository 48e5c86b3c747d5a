"""The header that GNU Radio's ZeroMQ blocks put before the samples when they pass tags."""

import struct
from typing import Any, NamedTuple

_HEADER = struct.Struct("<HBQQ")
_MAGIC, _VERSION = 0x5FF0, 1
_SMALLEST_TAG = 11
_DEEPEST, _MOST_VALUES = 32, 100_000
_CONSTANTS = {0x00: True, 0x01: False, 0x06: None}
_NUMBERS = {0x03: ">i", 0x04: ">d", 0x0B: ">Q", 0x0D: ">q"}
_SYMBOL, _COMPLEX, _PAIR, _VECTOR, _DICT, _UNIFORM, _TUPLE = 0x02, 0x05, 0x07, 0x08, 0x09, 0x0A, 0x0C
_UNIFORM_WIDTHS = (1, 1, 2, 2, 4, 4, 8, 8, 4, 8, 8, 16)


class MalformedMessage(ValueError):
    """A message that cannot be a GNU Radio stream's."""


class Tag(NamedTuple):
    offset: int
    key: Any
    value: Any


class Message(NamedTuple):
    """`offset` is the sender's index of the first item, or None without a header."""

    offset: int | None
    tags: list[Tag]
    payload: memoryview


def has_header(data: memoryview) -> bool:
    """Samples imitate the magic number once in 16 million messages, but not a tag count that fits too."""
    if len(data) < _HEADER.size:
        return False
    magic, version, _, count = _HEADER.unpack_from(data)
    return (magic, version) == (_MAGIC, _VERSION) and count * _SMALLEST_TAG <= len(data) - _HEADER.size


def parse_message(data: memoryview) -> Message:
    if not has_header(data):
        return Message(None, [], data)
    _, _, offset, count = _HEADER.unpack_from(data)
    reader, tags = _PmtReader(data, _HEADER.size), []
    for _ in range(count):
        tags.append(Tag(reader.number("<Q"), reader.value(), reader.value()))
        reader.value()  # The block that made the tag.
    return Message(offset, tags, data[reader.position :])


def encode_header(offset: int, counts: dict[str, int]) -> bytes:
    """A header whose tags, all on the first item, carry whole numbers."""
    tags = (
        struct.pack("<Q", offset)
        + struct.pack(f">BH{len(key)}sBQB", _SYMBOL, len(key), key.encode(), 0x0B, n, 1)
        for key, n in counts.items()
    )
    return _HEADER.pack(_MAGIC, _VERSION, offset, len(counts)) + b"".join(tags)


class _PmtReader:
    """Walks serialised PMTs. Containers become tuples, and uniform vectors are skipped."""

    def __init__(self, data: memoryview, position: int) -> None:
        self._data, self.position, self._values = data, position, 0

    def _take(self, count: int) -> memoryview:
        if count > len(self._data) - self.position:
            raise MalformedMessage("a tag runs past the end of its message")
        self.position += count
        return self._data[self.position - count : self.position]

    def number(self, layout: str) -> Any:
        return struct.unpack(layout, self._take(struct.calcsize(layout)))[0]

    def value(self, depth: int = 0) -> Any:
        self._values += 1
        if depth > _DEEPEST or self._values > _MOST_VALUES:
            raise MalformedMessage("its tags are too many or too deeply nested")
        kind = self.number("B")
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if kind in _NUMBERS:
            return self.number(_NUMBERS[kind])
        if kind == _SYMBOL:
            return bytes(self._take(self.number(">H"))).decode(errors="replace")
        if kind == _COMPLEX:
            return complex(self.number(">d"), self.number(">d"))
        if kind in (_VECTOR, _TUPLE):
            return tuple(self.value(depth + 1) for _ in range(self.number(">I")))
        if kind in (_PAIR, _DICT):
            return self._chain(depth + 1)
        if kind == _UNIFORM:
            subtype, count = self.number("B") & 0x7F, self.number(">I")
            if subtype < len(_UNIFORM_WIDTHS):
                self._take(self.number("B") + count * _UNIFORM_WIDTHS[subtype])
                return None
        raise MalformedMessage(f"a tag has the unknown PMT type {kind:#04x}")

    def _chain(self, depth: int) -> tuple[Any, ...]:
        """Lists and dictionaries are chains of pairs, so their length must not count as depth."""
        items = [self.value(depth)]
        while bytes(self._data[self.position : self.position + 1]) in (bytes([_PAIR]), bytes([_DICT])):
            self.position += 1
            items.append(self.value(depth))
        return (*items, self.value(depth))
