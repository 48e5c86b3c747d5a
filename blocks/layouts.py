"""How batches, ranks and labels lie in messages.

A single transmitter's message holds one run. Among tracks it holds many: their arrays are laid end to
end, and `meta` says how to part them.
"""

import json
import math
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

import numpy as np

from blocks.runtime.message import Message
from blocks.topology import ESTIMATES, EVENT, RECORDS, SENT, TRACK_ESTIMATES, TRACK_VECTORS, VECTORS
from receiver.chain.bank import Descriptions, Detected
from receiver.chain.batches import BASE, Batch, TrackEstimates
from receiver.records import Record
from receiver.signals.emulation import Labels
from receiver.signals.front_end import Vectors
from receiver.signals.meter import Estimates
from receiver.signals.tracks import TrackChoice, TrackEnd, TrackItem, TrackRun, TrackStart
from receiver.state import freeze, thaw


def records_message(records: list[Record], at_end: bool = False, seconds: float | None = None) -> Message:
    """They travel as an event, so they keep their place in the stream. `seconds` is how far it has come."""
    meta = {"event": RECORDS, "records": json.dumps(records), "at_end": at_end, "seconds": seconds}
    return Message(EVENT, meta=meta)


def vectors_message(batch: Batch, meta: Mapping[str, Any]) -> Message:
    runs = [item.vectors for item in batch.items if isinstance(item, TrackRun)]
    if batch.items[0].key == BASE:
        (run,) = runs
        own = {"sample": run.sample, **({} if run.burst is None else {"burst": run.burst})}
        return Message(VECTORS, run.first, {**meta, **own}, {"vectors": run.vectors, "known": run.known})
    arrays = {
        "vectors": _end_to_end([run.vectors for run in runs], np.complex64),
        "known": _end_to_end([run.known for run in runs], np.complex128),
    }
    own = {"items": [_described(item) for item in batch.items], "end": batch.end}
    return Message(TRACK_VECTORS, batch.first, {**meta, **own}, arrays)


def read_vectors(message: Message) -> Batch:
    first, meta, vectors, known = message.first, message.meta, *map(message.arrays.get, ("vectors", "known"))
    assert vectors is not None and known is not None, "the wire checks its arrays"
    if message.kind == VECTORS:
        run = Vectors(first, meta["sample"], vectors, known, meta.get("burst"))
        return Batch([TrackRun(BASE, run)], first, first + len(vectors))
    runs = [item for item in meta["items"] if item["item"] == "run"]
    each_vectors = _parted(vectors, [(run["count"], run["length"]) for run in runs])
    each_known = _parted(known, [(run["count"], run["users"]) for run in runs])

    def as_run(run: Mapping[str, Any]) -> TrackRun:
        rows = Vectors(run["first"], run["sample"], next(each_vectors), next(each_known), run["burst"])
        return TrackRun(run["key"], rows, run["facts"])

    items = [as_run(item) if item["item"] == "run" else _marker(item) for item in meta["items"]]
    return Batch(items, first, meta["end"])


def estimates_message(detected: Detected, cause: Message) -> Message:
    """`cause` is the message that brought the vectors."""
    runs = [item.estimates for item in detected.batch.items if isinstance(item, TrackEstimates)]
    if cause.kind == VECTORS:
        values, known = runs[0].values, runs[0].known
        arrays = {"estimates": values, "known": known}
        if values.ndim == 3:
            arrays = {
                "estimates": values[..., 0],
                "known": known[..., 0],
                "users": values,
                "users_known": known,
            }
        return Message(ESTIMATES, cause.first, {**cause.meta, "lanes": detected.lanes[BASE]}, arrays)
    rows = [run.values.reshape(len(run.values), -1) for run in runs]
    arrays = {
        "estimates": np.concatenate(rows or [np.zeros((0, 0), complex)], axis=1),
        "known": _end_to_end([run.known for run in runs], np.complex128),
    }
    return Message(TRACK_ESTIMATES, cause.first, {**cause.meta, "track_lanes": detected.lanes}, arrays)


def read_estimates(message: Message) -> Detected:
    first, meta, arrays = message.first, message.meta, message.arrays
    values, known = arrays.get("users", arrays["estimates"]), arrays.get("users_known", arrays["known"])
    if message.kind == ESTIMATES:
        run = TrackEstimates(BASE, Estimates(first, meta["sample"], values, known, burst=meta.get("burst")))
        return Detected(Batch([run], first, first + len(known)), {BASE: meta["lanes"]})
    items: list[TrackItem | TrackEstimates] = []
    rows = slice(0, 0)
    for item in meta["items"]:
        if item["item"] == "run":
            users = meta["track_lanes"][item["key"]][0].get("users")
            shape = (item["count"], len(users)) if users else (item["count"],)
            rows = slice(rows.stop, rows.stop + math.prod(shape))
            own = values[:, rows].reshape(len(values), *shape), known[rows].reshape(shape)
            estimates = Estimates(item["first"], item["sample"], *own, None, item["burst"])
            items.append(TrackEstimates(item["key"], estimates, item["facts"]))
        else:
            items.append(_marker(item))
    return Detected(Batch(items, first, meta["end"]), meta["track_lanes"])


def lanes_meta(lanes: Descriptions) -> dict[str, Any]:
    """All the lanes, for the `meta` of a setup or an event."""
    tracks = {key: described for key, described in lanes.items() if key != BASE}
    return {"lanes": lanes[BASE], **({"track_lanes": tracks} if tracks else {})}


def by_lane_message(
    kind: str, first: int, meta: Mapping[str, Any], arrays: Mapping[str, np.ndarray], has_tracks: bool
) -> Message:
    """Costs or ranks, by the keys of their lanes."""
    if not has_tracks:
        return Message(kind, first, meta, arrays)
    shapes = {key: array.shape for key, array in arrays.items()}
    values = np.concatenate([array.reshape(-1) for array in arrays.values()])
    return Message(kind, first, {**meta, "shapes": shapes}, {"values": values})


def read_by_lane(message: Message) -> Mapping[str, np.ndarray]:
    if (shapes := message.meta.get("shapes")) is None:
        return message.arrays
    return dict(zip(shapes, _parted(message.arrays["values"], list(shapes.values())), strict=True))


def sent_message(first: int, sent: np.ndarray | Mapping[str, Labels], labelled: int) -> Message:
    """`labelled` is the source's sample up to which several transmitters' labels have now been given."""
    if isinstance(sent, np.ndarray):
        arrays = {"labels": sent} if sent.ndim == 1 else {"labels": sent[:, 0], "users": sent}
        return Message(SENT, first, arrays=arrays)
    parts = {name: [each.first, each.sample, len(each.values)] for name, each in sent.items()}
    labels = _end_to_end([each.values for each in sent.values()], np.uint8)
    return Message(SENT, first, {"transmitters": parts, "labelled": labelled}, {"labels": labels})


def read_sent(message: Message) -> np.ndarray | dict[str, Labels]:
    if (parts := message.meta.get("transmitters")) is None:
        return message.arrays.get("users", message.arrays["labels"])
    values = _parted(message.arrays["labels"], [(count,) for _, _, count in parts.values()])
    return {name: Labels(first, sample, next(values).copy()) for name, (first, sample, _) in parts.items()}


def _described(item: TrackItem | TrackEstimates) -> dict[str, Any]:
    if isinstance(item, TrackChoice):
        return {"item": "choice", "key": item.key}
    shared = {"key": item.key, "facts": item.facts}
    if isinstance(item, TrackStart):
        return {"item": "start", **shared, "link": item.link and freeze(item.link)}
    if not isinstance(item, TrackRun):
        return {"item": "end", **shared}
    first, sample, vectors, known, burst = item.vectors
    sizes = {"count": len(vectors), "length": vectors.shape[1], "users": known.shape[1]}
    return {"item": "run", **shared, "first": first, "sample": sample, **sizes, "burst": burst}


def _marker(item: Mapping[str, Any]) -> TrackItem:
    if item["item"] == "start":
        return TrackStart(item["key"], item["facts"], item["link"] and thaw(*item["link"]))
    return TrackEnd(item["key"], item["facts"]) if item["item"] == "end" else TrackChoice(item["key"])


def _end_to_end(arrays: Sequence[np.ndarray], dtype: type) -> np.ndarray:
    return np.concatenate([np.zeros(0, dtype), *(array.reshape(-1) for array in arrays)])


def _parted(values: np.ndarray, shapes: Sequence[Sequence[int]]) -> Iterator[np.ndarray]:
    start = 0
    for shape in shapes:
        yield values[start : (start := start + math.prod(shape))].reshape(shape)
