"""What a front end gives when it follows several transmitters at once. Each of them is a track."""

from collections.abc import Mapping
from typing import Any, NamedTuple

from receiver.link.shape import Link
from receiver.signals.front_end import BaseFrontEnd, Vectors


class TrackStart(NamedTuple):
    """A track begins, with new detectors and meters. `facts` are JSON values about it.

    `key` names it until it ends. A track that takes up an earlier key adds to that key's totals in the
    report. Without a `link` of its own it has the front end's.
    """

    key: str
    facts: Mapping[str, Any] = {}
    link: Link | None = None


class TrackRun(NamedTuple):
    """A track's next vectors, in its own numbering. `facts` update those that it has."""

    key: str
    vectors: Vectors
    facts: Mapping[str, Any] = {}


class TrackEnd(NamedTuple):
    """A track ends, and its meters finish. At the end of the stream, all do so anyway."""

    key: str
    facts: Mapping[str, Any] = {}


class TrackChoice(NamedTuple):
    """From here on this track, whenever it is present, feeds the estimates, the bits and the plots."""

    key: str


TrackItem = TrackStart | TrackRun | TrackEnd | TrackChoice


class TrackFrontEnd(BaseFrontEnd[TrackItem]):
    """A front end with tracks. They share its `symbol_rate` and its frames' lengths.

    The order of the items, too, must not depend on how the samples are cut. While no chosen track is
    present, the oldest is chosen. One that `serves_users` takes `--wanted`. Each of its tracks then has a
    link that names its `user`, or else carries all the wanted users. Vectors that are numbered below 0 only
    teach the detectors.
    """

    serves_users = False
