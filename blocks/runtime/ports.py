"""The two ends of a wire. Each message arrives once and in order, through restarts and cut links.

The producer numbers its messages and keeps them until the consumer has saved a checkpoint past them.
It sends a probe now and then; a consumer that has received less than was sent asks for the rest again.
"""

from collections import deque
from typing import Any

import zmq

from blocks.runtime.block import Wire
from blocks.runtime.journal import CAPACITY, SLOTS, Journal, VolatileJournal
from blocks.runtime.message import Envelope, Message, MessageError, decode, encode, field
from blocks.runtime.sockets import receive_waiting, try_send


class Output:
    """`numbered` counts what the block has emitted. After a restart it lags the journal for a while."""

    def __init__(self, wire: Wire, socket: zmq.Socket, journal: Journal | VolatileJournal, run: str) -> None:
        self.socket = socket
        self.numbered = 0
        self.refused = 0
        self._window, self._journal, self._run = wire.window, journal, run
        self._sent = journal.head
        self._consumed = journal.tail
        self._round = 0

    @property
    def replaying(self) -> bool:
        return self.numbered < self._journal.head

    @property
    def queued(self) -> int:
        return self.numbered - self._consumed

    @property
    def has_room(self) -> bool:
        """A message made without room would wait in the block, and be copied into its checkpoints."""
        return self.queued < self._window and (self.replaying or self._journal.has_room)

    def offer(self, message: Message) -> bool:
        """Take the block's next message. Returns False if it must be offered again later."""
        if not self.replaying and not self._journal.append(encode(message, self._run, self.numbered)):
            return False
        self.numbered += 1
        self._transmit()
        return True

    def probe(self) -> None:
        self._transmit()
        try_send(self.socket, encode(Message("probe", meta={"round": self._round}), self._run, self._sent))

    def receive(self) -> None:
        for frames in receive_waiting(self.socket):
            try:
                self._accept_credit(_of_run(frames, self._run).message)
            except MessageError:
                self.refused += 1
        self._transmit()

    def _accept_credit(self, credit: Message) -> None:
        received, consumed, saved, missed = (
            field(credit.meta, name, int) for name in ("received", "consumed", "saved", "missed_round")
        )
        self._consumed = consumed
        self._journal.release(saved)
        # Probes sent before a rewind report the same loss; the round tells them apart.
        if missed == self._round:
            self._sent = received
            self._round += 1
        self._sent = max(self._sent, self._journal.tail)

    def _transmit(self) -> None:
        limit = min(self._journal.head, self._consumed + self._window)
        while self._sent < limit and try_send(self.socket, self._journal.frames(self._sent)):
            self._sent += 1


class Input:
    """`consumed` counts the messages that the block has taken."""

    def __init__(self, wire: Wire, socket: zmq.Socket, run: str, consumed: int) -> None:
        self.socket = socket
        self.consumed = consumed
        self.refused = 0
        self._wire, self._run = wire, run
        self._queue: deque[tuple[Message, int]] = deque()
        self._saved = self._credited = consumed
        self._unsaved_bytes = 0
        self._producer: bytes | None = None

    @property
    def needs_checkpoint(self) -> bool:
        """True well before the producer's journal fills."""
        return self._unsaved_bytes > CAPACITY // 2 or self.consumed - self._saved > SLOTS // 4

    def take(self) -> Message | None:
        if not self._queue:
            return None
        message, size = self._queue.popleft()
        self.consumed += 1
        self._unsaved_bytes += size
        if 4 * (self.consumed - self._credited) >= self._wire.window:
            self._credit()
        return message

    def acknowledge(self) -> None:
        """Everything consumed is now in a checkpoint."""
        if self._saved != self.consumed:
            self._saved, self._unsaved_bytes = self.consumed, 0
            self._credit()

    def receive(self) -> None:
        for sender, *frames in receive_waiting(self.socket):
            try:
                self._accept(bytes(sender), frames)
            except MessageError:
                self.refused += 1

    @property
    def _received(self) -> int:
        return self.consumed + len(self._queue)

    def _accept(self, sender: bytes, frames: list[Any]) -> None:
        message, _, sequence = _of_run(frames, self._run)
        if message.kind == "probe":
            current_round = field(message.meta, "round", int)
            self._producer = sender
            self._credit(current_round if sequence > self._received else -1)
            return
        if fault := self._wire.fault(message):
            raise MessageError(f"the wire {self._wire.name!r} does not carry this message: {fault}")
        if sequence == self._received:
            self._producer = sender
            self._queue.append((message, sum(map(len, frames))))

    def _credit(self, missed_round: int = -1) -> None:
        if self._producer is not None:
            counts = {"received": self._received, "consumed": self.consumed, "saved": self._saved}
            credit = Message("credit", meta={**counts, "missed_round": missed_round})
            try_send(self.socket, [self._producer, *encode(credit, self._run)])
            self._credited = self.consumed


def _of_run(frames: list[Any], run: str) -> Envelope:
    envelope = decode(frames)
    if envelope.run != run:
        raise MessageError("the message belongs to another run")
    return envelope
