"""What a signal is."""

from abc import ABC, abstractmethod
from collections.abc import Callable, Mapping, Sequence
from functools import cached_property
from typing import TYPE_CHECKING, Any, ClassVar, NamedTuple

import numpy as np

from receiver.errors import InputError
from receiver.settings import Settings as BaseSettings
from receiver.signals.emulation import Emulation, Preset
from receiver.signals.front_end import FrontEnd, Setup, Vectors
from receiver.signals.meter import Meter, Packet
from receiver.signals.record_files import RecordFormat
from receiver.signals.tracks import TrackFrontEnd
from receiver.stream import StreamInfo

if TYPE_CHECKING:
    from receiver.detectors.core.base import Detector


class Listing(NamedTuple):
    """A table of text for the dashboard. `marked` rows stand out, for the reason in `note`.

    Where there are `choices`, a click on a row applies that row's change of settings.
    """

    title: str
    columns: Sequence[str]
    rows: Sequence[Sequence[str]]
    marked: Sequence[int] = ()
    note: str = ""
    choices: Sequence[Mapping[str, Any]] = ()


class Signal(ABC):
    """All that the receiver knows of one kind of transmission. Only `front_end` is required.

    The receiver builds a signal with no arguments, and gives it `settings`. It holds no state: every
    block builds its own. So its module should be quick to import, and load its parts where they are used.
    """

    Settings: ClassVar[type[BaseSettings]] = BaseSettings
    # The settings of its emulator, if it has one.
    Scenario: ClassVar[type[BaseSettings] | None] = None
    presets: ClassVar[Mapping[str, Preset]] = {}
    # The default stages and detector, the settings that every detector gets unless the user sets them,
    # the detectors that the dashboard compares, and any of its own as "module:Class" by name.
    stages: ClassVar[tuple[str, ...]] = ()
    detector: ClassVar[str] = "jio-rls"
    detector_settings: ClassVar[Mapping[str, Any]] = {}
    compare: ClassVar[tuple[str, ...]] = ()
    own_detectors: ClassVar[Mapping[str, str]] = {}
    # Where it is sent, in Hz, and the pcap link type of its packets.
    carrier_hz: ClassVar[float | None] = None
    pcap_link_type: ClassVar[int | None] = None
    # The keys, at any depth of its report, that count the samples which its front end is given.
    # Behind a stage that changes the rate, the receiver turns them into the source's.
    sample_keys: ClassVar[tuple[str, ...]] = (
        *("sample", "samples", "before_sample", "after_sample"),
        *("first_frame_sample", "frame_start", "code_start"),
    )
    # The files that it can make from its records, by the name of their flag, such as "nmea_out".
    record_formats: ClassVar[Mapping[str, Sequence[RecordFormat]]] = {}
    # The settings that suit its own emulator, unless the user gives others.
    emulated_settings: ClassVar[Mapping[str, Any]] = {}
    # False for one whose front end never gives vectors.
    detects: ClassVar[bool] = True
    # True for one that gives dozens of bursts at a time, each a message. Its wires then hold more.
    many_bursts: ClassVar[bool] = False
    # What the run asks for, in case the front end depends on it: `--wanted`, and the detectors' names.
    wanted: str | Sequence[int] | None = None
    detectors: Sequence[str] = ()

    @cached_property
    def settings(self) -> Any:
        """The defaults, until it is given others."""
        return self.Settings()

    @abstractmethod
    def front_end(self, info: StreamInfo) -> FrontEnd | TrackFrontEnd:
        """A new front end for the stream. An `InputError` refuses the stream."""

    def check_files(self) -> None:  # noqa: B027
        """Read any files that its settings name, so that they are refused early and never overwritten."""

    def preload(self) -> None:  # noqa: B027
        """Import what the front end will need. It is called while stages keep the stream waiting."""

    def warm_up_front_end(self) -> None:  # noqa: B027
        """Before the stream starts, load the kernels that the front end needs only once it hears a signal."""

    def warm_up_bursts(self) -> None:  # noqa: B027
        """The same for `detect_burst`."""

    def meter(self, setup: Setup) -> Meter:
        return Meter(setup)

    def track_meter(self, setup: Setup, facts: Mapping[str, Any]) -> Meter:
        """A new meter for a track that has these `facts`. The `link` of `setup` is the track's."""
        return self.meter(setup)

    def transmitter(self, key: str, facts: Mapping[str, Any]) -> str | None:
        """Which of the emulator's transmitters a track follows, if any. Its labels give the track's BER."""
        return key

    def emulator(self, scenario: Any, seed: int) -> Emulation:
        raise InputError(f"{type(self).__name__} has no emulator; give --source")

    def has_true_channel(self, scenario: Any) -> bool:
        """Whether its emulator has a `channel` for the bounds, in this scenario."""
        return False

    def unpack_burst(self, burst: Vectors) -> Vectors:
        """The whole vectors of a burst that its front end has marked as `PACKED`."""
        return burst

    def detect_burst(self, new_detector: Callable[..., "Detector"], burst: Vectors) -> np.ndarray:
        """(n,) estimates of one burst. Each has a channel of its own, so it gets a fresh detector.

        `new_detector()` builds the one that the user chose; it takes another `link`, and default settings.
        """
        return new_detector().process(burst.vectors, burst.known)

    def pcap_type(self) -> int | None:
        """The link type of `--packets-out`, for a signal whose settings choose it."""
        return self.pcap_link_type

    def pcap_bytes(self, packet: Packet) -> bytes:
        """What `--packets-out` holds for a packet."""
        return packet.data

    def report_keys(self, report: Mapping[str, Any]) -> dict[str, Any]:
        """Keys of its own, worked out from the rest, such as `tracks`. Any `warnings` join the others."""
        return {}

    def summary(self, report: Mapping[str, Any]) -> list[str]:
        """Its lines in the summary. Early in a run, the report lacks its keys."""
        return []

    def headline(self, report: Mapping[str, Any], setup: Setup) -> list[str]:
        """A few words for the dashboard's title."""
        return []

    def listing(self, report: Mapping[str, Any]) -> Listing | None:
        """Its table in the dashboard."""
        return None
