"""Samples from GNU Radio's ZMQ PUB Sink or ZMQ PUSH Sink, with or without tags."""

import time
from collections.abc import Iterator
from contextlib import suppress
from fractions import Fraction
from itertools import groupby, pairwise
from typing import Any

import numpy as np

from blocks.radios.gnuradio_radio_tags import LONGEST_GAP, RadioTags, check_tagged_rate
from blocks.radios.gnuradio_tags import MalformedMessage, Message, parse_message
from blocks.radios.live import LiveSource
from blocks.radios.urls import parse_source
from blocks.radios.zmq_peer import Received, ZmqPeer
from receiver.errors import InputError
from receiver.limits import MAX_ANTENNAS
from receiver.recordings.formats.pmt import tagged_time
from receiver.recordings.options import MissingFact, SourceOptions, missing_facts
from receiver.recordings.recording import positive_number
from receiver.recordings.sample_types import parse_sample_type
from receiver.recordings.time_stamps import calendar_time
from receiver.stream import Chunk, StreamInfo

PATIENCE_SECONDS = 3.0
_PACE_SECONDS = 1.5
_MISFITS_TO_REFUSE = 8
_MOST_EARLY_BYTES = 1 << 25


def _parsed(arrivals: list[Received]) -> Iterator[Message]:
    for received in arrivals:
        with suppress(MalformedMessage):
            yield parse_message(received.data)


class GnuRadioSource(LiveSource):
    """Opening waits for the first messages only if the rate or the number of antennas is not given."""

    def __init__(self, url: str, options: SourceOptions) -> None:
        super().__init__(url, options)
        self._type = parse_sample_type(options.format or "cf32")
        self._peer = ZmqPeer(parse_source(url))
        self._heard = time.monotonic()
        self._next = 0
        self._previous: Message | None = None
        self._arrivals: list[tuple[float, int]] = []
        self._overflows, self._opening = 0, True
        self._tagged_rate: float | None = None
        self._tagged, self._broken = False, False
        self._misfits: list[int] | None = []
        try:
            early = [] if options.sample_rate and options.channels else self._listen(options)
            self.info = options.correct(self._describe(early, options))
            self._tags = RadioTags(self.info.sample_rate)
            for received in early:
                self._take(received)
        except BaseException:
            self._peer.close()
            raise

    @property
    def can_wait(self) -> bool:
        return self._peer.kind == "push"

    def status(self) -> dict[str, Any]:
        return {**super().status(), "overflows_and_retunes": self._overflows}

    def _listen(self, options: SourceOptions) -> list[Received]:
        """Three messages show the vector length. A tagged rate is awaited, and then timed."""
        early: list[Received] = []
        deadline, size = time.monotonic() + PATIENCE_SECONDS, 0
        has_rate = options.sample_rate is not None
        while received := self._peer.receive(deadline - time.monotonic()):
            early.append(received)
            size, now = size + len(received.data), time.monotonic()
            for message in _parsed([received]):
                has_rate |= any(tag.key == "rx_rate" for tag in message.tags)
                self._arrivals.append((now, message.offset or 0))
            timed = options.sample_rate or (self._arrivals and now > self._arrivals[0][0] + _PACE_SECONDS)
            if len(early) >= 3 and ((has_rate and timed) or size > _MOST_EARLY_BYTES or now > deadline):
                break
            if has_rate:
                deadline = now + (0.5 if timed else _PACE_SECONDS)
        return early

    def _describe(self, early: list[Received], options: SourceOptions) -> StreamInfo:
        messages = list(_parsed(early))
        tags = {tag.key: tag for message in messages[::-1] for tag in message.tags[::-1]}
        stated = {key: positive_number(tag.value) for key, tag in tags.items()}
        rate = options.sample_rate or stated.get("rx_rate")
        if rate is None:
            missing = missing_facts(self.name, "sample_rate")
            raise missing if early else MissingFact(f"{missing}. Also, {self._silence()}", missing.flags)
        if not options.sample_rate:
            self._tagged_rate, (rate, doubt) = rate, check_tagged_rate(rate, self._arrivals)
            if doubt:
                self._warn(f"{self.name} {doubt}")
        # A dropped message makes a step look longer, and so the items narrower.
        seen = max((self._channels_between(*pair) for pair in pairwise(messages)), default=0)
        if not options.channels and not seen:
            self._warn(
                f"{self.name} is read as one antenna; for an array, give its vector length as --channels"
            )
        start = None
        if "rx_time" in tags and (seconds := tagged_time(tags["rx_time"].value)) is not None:
            start = seconds - (tags["rx_time"].offset - (messages[0].offset or 0)) / Fraction(rate)
        return StreamInfo(
            rate,
            options.channels or seen or 1,
            self._type.real,
            options.if_hz or 0.0,
            stated.get("rx_freq"),
            start_time=calendar_time(start),
            centre_is_tuning=True,
        )

    def _channels_between(self, earlier: Message, later: Message) -> int:
        """The vector length that the step between two offsets implies, or 0."""
        if earlier.offset is None or later.offset is None or later.offset <= earlier.offset:
            return 0
        channels, spare = divmod(len(earlier.payload), (later.offset - earlier.offset) * self._type.size)
        return 0 if spare or channels > MAX_ANTENNAS else channels

    def _silence(self) -> str:
        if self._peer.rejections > 1:
            return f"{self.name} answers, but is not the ZMQ PUB Sink or ZMQ PUSH Sink that the URL asks for"
        return f"nothing is arriving from {self.name}; is the flowgraph running?"

    def _receive(self, seconds: float) -> None:
        received = self._peer.receive(seconds)
        if received is not None:
            self._take(received)
        elif time.monotonic() - self._heard > PATIENCE_SECONDS:
            self._warn(self._silence())

    def _take(self, received: Received) -> None:
        if received.fresh and self._previous is not None:
            self._interruptions += 1
            self._warn(
                f"{self.name} stopped and came back; without tags to count it, the loss is estimated by time"
            )
        self._broken |= received.fresh
        self._tagged &= not received.fresh
        try:
            message = parse_message(received.data)
            if self._tagged and message.offset is None:
                raise MalformedMessage("it lacks the tag header of the messages before it")
            if len(message.payload) % (self._type.size * self.info.channels):
                raise MalformedMessage(
                    f"it is not a whole number of {self._type.name} vectors of length {self.info.channels}; "
                    "check --channels and --format"
                )
        except MalformedMessage as fault:
            self._refused, self._broken = self._refused + 1, True
            self._warn(f"a message from {self.name} was refused: {fault}")
            return
        if message.offset is None and self._peer.kind == "pub":
            self._warn(f"{self.name} is PUB without tags, so samples that it drops cannot be counted")
        self._next += self._lost_before(message)
        self._deliver(message)
        self._previous, self._tagged, self._broken = message, message.offset is not None, False
        self._heard = time.monotonic()

    def _lost_before(self, message: Message) -> int:
        previous = self._previous
        if previous is None:
            return 0
        if previous.offset is not None and message.offset is not None:
            self._check_vector_length(self._channels_between(previous, message))
            sent = len(previous.payload) // (self._type.size * self.info.channels)
            if 0 <= (lost := message.offset - previous.offset - sent) <= LONGEST_GAP:
                return lost
        elif not self._broken:
            return 0
        self._tags.forget_clock()
        self._opening = True
        return 1 + int(min((time.monotonic() - self._heard) * self.info.sample_rate, LONGEST_GAP))

    def _check_vector_length(self, implied: int) -> None:
        """Offsets that keep implying another vector length, from the start, are not losses."""
        if implied == self.info.channels:
            self._misfits = None
        elif self._misfits is not None and implied:
            self._misfits = [*self._misfits[1 - _MISFITS_TO_REFUSE :], implied]
            if self._misfits.count(implied) == _MISFITS_TO_REFUSE:
                raise InputError(
                    f"{self.name} sends vectors of {implied} {self._type.name} samples, not "
                    f"{self.info.channels}; give --channels {implied}, or another --format"
                )

    def _deliver(self, message: Message) -> None:
        samples = self._type.decode(np.frombuffer(message.payload, np.uint8), self.info.channels)
        done = 0
        in_order = sorted(message.tags, key=lambda tag: tag.offset)
        for offset, together in groupby(in_order, key=lambda tag: tag.offset):
            place, tags = offset - (message.offset or 0), {tag.key: tag.value for tag in together}
            if (
                self._tagged_rate
                and positive_number(tags.get("rx_rate", self._tagged_rate)) != self._tagged_rate
            ):
                self._warn(f"{self.name} has changed its sample rate; start the receiver again")
            if done <= place < len(samples):
                lost, cause = self._tags.read(offset, tags, self._opening and not place)
                if lost:
                    self._queue(samples[done:place])
                    self._next, self._overflows, done = self._next + lost, self._overflows + 1, place
                self._retunes.note(self._next, positive_number(tags.get("rx_freq")))
                if cause:
                    self._warn(f"{self.name} {cause}")
        self._queue(samples[done:])
        self._opening &= not len(samples)

    def _queue(self, samples: np.ndarray) -> None:
        if len(samples):
            self._ready.append(Chunk(self._next, samples))
            self._next += len(samples)

    def close(self) -> None:
        self._peer.close()
