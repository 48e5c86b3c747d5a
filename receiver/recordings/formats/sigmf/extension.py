"""The `stap` extension: what our own recordings add to SigMF's global object, bit for bit."""

import base64
import math
import zlib
from typing import Any

import numpy as np

from receiver.array.geometry import Geometry
from receiver.errors import InputError
from receiver.limits import MAX_TRAINING_VALUES
from receiver.link.description import LinkDescription
from receiver.link.keys import describe_link
from receiver.recordings.recording import Recording, finite_number, positive_number, short_text
from receiver.stream import StreamInfo

DECLARATION = {"name": "stap", "version": "1.0.0", "optional": True}
# Version 1.1 adds two keys to a link, and only a recording that uses them declares it. A reader of
# version 1.0 refuses keys that it does not know, so it cannot misread one.
_VERSION_WITH_BURSTS = "1.1.0"
# Until version 1.2, `core:frequency` was of the IF and not of 0 Hz. Only a recording with both declares it.
_VERSION_WITH_CENTRE = "1.2.0"
# Version 1.3 adds `scrambling` and `transmitter` to a link.
_VERSION_WITH_SCRAMBLING = "1.3.0"


def encode(info: StreamInfo, notes: dict[str, Any] | None) -> dict[str, Any]:
    fields: dict[str, Any] = {
        "core:extensions": [DECLARATION],
        "stap:chip_aligned": bool(info.chip_aligned),
        "stap:real": bool(info.real),
        "stap:if_hz": float(info.if_hz),
    }
    if info.description is not None:
        fields["stap:link"] = _encode_link(info.description)
        if info.description.bursts or info.description.carrier_hz:
            fields["core:extensions"] = [DECLARATION | {"version": _VERSION_WITH_BURSTS}]
    if info.centre_hz is not None and info.if_hz:
        fields["core:extensions"] = [DECLARATION | {"version": _VERSION_WITH_CENTRE}]
        fields["stap:centre_hz"] = float(info.centre_hz)
    if {"scrambling", "transmitter"} & fields.get("stap:link", {}).keys():
        fields["core:extensions"] = [DECLARATION | {"version": _VERSION_WITH_SCRAMBLING}]
    if info.named_link is not None:
        fields["stap:named_link"] = info.named_link
    if info.geometry is not None:
        fields["stap:positions"] = _encode_array(info.geometry.positions)
        if info.geometry.calibration is not None:
            fields["stap:calibration"] = _encode_array(info.geometry.calibration)
    if notes:
        fields["stap:notes"] = notes
    return fields


def is_declared(fields: dict[str, Any], name: str) -> bool:
    extensions = fields.get("core:extensions")
    for entry in extensions if isinstance(extensions, list) else []:
        if isinstance(entry, dict) and entry.get("name") == DECLARATION["name"]:
            if str(entry.get("version")).split(".")[0] != "1":
                raise InputError(
                    f"{name} uses version {entry.get('version')!r} of the stap extension, and this program "
                    "reads version 1; update stap-receiver"
                )
            return True
    return False


def apply(fields: dict[str, Any], recording: Recording) -> None:
    """Add the extension's facts to `recording`."""
    recording.if_hz = finite_number(fields.get("stap:if_hz"))
    if centre_hz := positive_number(fields.get("stap:centre_hz")):
        recording.centre_is_tuning, recording.centre_hz = centre_hz == recording.centre_hz, centre_hz
    recording.track.real |= fields.get("stap:real") is True
    if isinstance(named_link := fields.get("stap:named_link"), str):
        recording.named_link = short_text(named_link)
    if isinstance(notes := fields.get("stap:notes"), dict):
        recording.text |= {short_text(key): short_text(value) for key, value in notes.items()}
    try:
        if "stap:link" in fields:
            link = fields["stap:link"].items()
            values = {key: _decode_array(value) if isinstance(value, dict) else value for key, value in link}
            recording.description = describe_link(values)
            recording.chip_aligned = fields.get("stap:chip_aligned") is True
        if "stap:positions" in fields:
            recording.geometry = _decode_geometry(fields, recording.track.channels)
    except (ValueError, TypeError, KeyError, AttributeError, zlib.error) as error:
        raise InputError(f"{recording.name}: its stap extension is damaged: {short_text(error)}") from None


def _encode_link(description: LinkDescription) -> dict[str, Any]:
    frame = description.frame
    return {
        "chip_rate": float(description.chip_rate),
        "modulation": description.modulation,
        "delay_span": int(description.delay_span),
        "pulse": description.pulse,
        "rolloff": float(description.rolloff),
        "frame_symbols": int(frame.symbols),
        "pilot_every": int(frame.pilot_every),
        "codes": _encode_array(description.codes),
        "training": _encode_array(frame.training),
        **({} if frame.pilots is None else {"pilots": _encode_array(frame.pilots)}),
        **({"bursts": True} if description.bursts else {}),
        **({"carrier_hz": float(description.carrier_hz)} if description.carrier_hz else {}),
        **({} if description.scrambling is None else {"scrambling": _encode_array(description.scrambling)}),
        **({"transmitter": list(description.transmitter)} if description.transmitter else {}),
    }


def _decode_geometry(fields: dict[str, Any], channels: int) -> Geometry | None:
    positions = _decode_array(fields["stap:positions"])
    calibration = _decode_array(fields["stap:calibration"]) if "stap:calibration" in fields else None
    fits = positions.shape == (channels, 3) and (calibration is None or calibration.shape == (channels,))
    return Geometry(positions, calibration) if fits else None


def _encode_array(array: np.ndarray) -> dict[str, Any]:
    dtype = "<c16" if np.iscomplexobj(array) else "<f8"
    packed = base64.b64encode(zlib.compress(np.asarray(array, dtype).tobytes()))
    return {"dtype": dtype, "shape": list(array.shape), "zlib_base64": packed.decode()}


def _decode_array(stored: dict[str, Any]) -> np.ndarray:
    dtype, shape = stored["dtype"], stored["shape"]
    if dtype not in ("<c16", "<f8") or not all(
        type(n) is int and 0 <= n <= MAX_TRAINING_VALUES for n in shape
    ):
        raise ValueError("an array has an unknown type or shape")
    if len(shape) > 2 or math.prod(shape) > MAX_TRAINING_VALUES:
        raise ValueError(f"an array is over the limit of {MAX_TRAINING_VALUES} values")
    size = math.prod(shape) * np.dtype(dtype).itemsize
    data = zlib.decompressobj().decompress(base64.b64decode(stored["zlib_base64"]), size + 1)
    return np.frombuffer(data, dtype).reshape(shape).copy()
