"""XML that describes samples."""

import re
from xml.etree import ElementTree

from receiver.errors import InputError
from receiver.files.text import decode_text
from receiver.limits import MAX_SIDECAR_BYTES
from receiver.recordings.recording import short_text


def parse_xml(data: bytes, name: str) -> ElementTree.Element:
    """The root. Every tag is put in lower case, without its namespace."""
    if len(data) > MAX_SIDECAR_BYTES:
        raise InputError(f"{name} is over the limit of {MAX_SIDECAR_BYTES >> 20} MB for a sidecar")
    # Real sidecars have white space before the declaration, and the text is decoded already.
    text = re.sub(
        r"^[ \t\n]*<\?xml\s[^>]*>", lambda found: "\n" * found[0].count("\n"), decode_text(data, name)
    )
    # Entities can be declared only in a document type, so without one none is ever expanded.
    if "<!DOCTYPE" in text:
        raise InputError(f"{name} has a DOCTYPE, which could declare entities; delete it")
    try:
        root = ElementTree.fromstring(text)
    except ElementTree.ParseError as error:
        raise InputError(f"{name} is not valid XML: {short_text(error)}{_open_element(text)}") from None
    for element in root.iter():
        element.tag = element.tag.rpartition("}")[2].lower()
    return root


def _open_element(text: str) -> str:
    """Where a document that was cut short ends."""
    root, opened = re.search(r"<(\w[\w:]{0,80})", text), re.findall(r"<(\w{1,40})", text[-1000:])
    if not root or not opened or re.search(rf"</{root[1]}\s*>\s*$", text[-1000:]):
        return ""
    return f"; it is cut short at <{opened[-1]}>"
