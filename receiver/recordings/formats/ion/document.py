"""The XML of a sidecar, in which an element may be given in place or referred to by its `id`."""

import re
from collections.abc import Collection
from xml.etree import ElementTree

from receiver.errors import InputError
from receiver.recordings.formats.xml_files import parse_xml
from receiver.recordings.recording import finite_number, short_text
from receiver.units import parse_hertz


class Node:
    """An element. Names are matched in lower case, without their namespace."""

    def __init__(
        self, element: ElementTree.Element, source: str, defined: dict[tuple[str, str], "Node"]
    ) -> None:
        self._element, self._source, self._defined = element, source, defined
        self.kind, self.id = element.tag, element.get("id", "").strip()

    def __eq__(self, other: object) -> bool:
        return isinstance(other, Node) and other._element is self._element

    def __hash__(self) -> int:
        return id(self._element)

    def fault(self, complaint: str) -> InputError:
        called = f' id="{short_text(self.id)}"' if self.id else ""
        return InputError(f"{self._source}: <{short_text(self.kind)}{called}> {complaint}")

    def all(self, kind: str) -> list["Node"]:
        """The children of one kind, each reference replaced by what it names."""
        children = [Node(child, self._source, self._defined) for child in self._element if child.tag == kind]
        return [
            child if len(child._element) else self._defined.get((kind, child.id), child) for child in children
        ]

    def one(self, kind: str) -> "Node":
        """The first such child or, where it is left out, the document's only such element."""
        found = self.all(kind) or [node for (its_kind, _), node in self._defined.items() if its_kind == kind]
        if not found or (len(found) > 1 and not self.all(kind)):
            raise self.fault(f"has no <{kind}>")
        if not len(found[0]._element):
            raise found[0].fault("is referred to, but is not defined in this file")
        return found[0]

    def text(self, kind: str) -> str:
        return (self._element.findtext(kind) or "").strip()

    def whole(self, kind: str, default: int | None = None, lowest: int = 0, highest: int = 1 << 40) -> int:
        if not (text := self.text(kind)):
            if default is None:
                raise self.fault(f"has no <{kind}>")
            return default
        number = finite_number(text)
        if number is None or number != int(number) or not lowest <= number <= highest:
            raise self.fault(
                f"has <{kind}> {text[:40]!r}; it must be a whole number from {lowest} to {highest}"
            )
        return int(number)

    def word(self, kind: str, choices: Collection[str], default: str | None = None) -> str:
        word = self.text(kind).lower()
        if word in ("", "undefined", "u", "n", "none") and default is not None:
            return default
        # The standard's own TRIGR example writes L for Little, N for None and R for Right.
        if len(word) == 1 and len(longer := [choice for choice in choices if choice[0] == word]) == 1:
            return longer[0]
        if word not in choices:
            raise self.fault(f"has <{kind}> {self.text(kind)[:40]!r}; it must be one of {', '.join(choices)}")
        return word

    def hertz(self, kind: str) -> float | None:
        child = self._element.find(kind)
        if child is None or not (text := self.text(kind)):
            return None
        unit = child.get("format", "Hz")
        if unit.lower() == "ratio":
            above, below = map(finite_number, [*re.split(r"[/,:]", text), "1"][:2])
            value = above / below if above is not None and below else None
        else:
            value = parse_hertz(text + unit)
        if value is None or not abs(value) < 1e15:
            raise self.fault(f"has <{kind}> {text[:40]!r} in {unit[:20]!r}, which is not a frequency")
        return value


def parse_document(data: bytes, name: str) -> Node:
    root = parse_xml(data, name)
    defined: dict[tuple[str, str], Node] = {}
    for element in root.iter():
        if len(element):
            node = Node(element, name, defined)
            defined.setdefault((node.kind, node.id), node)
    return Node(root, name, defined)
