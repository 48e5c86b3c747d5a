"""What a block is. It sees messages and commands, and never a socket."""

from collections import deque
from collections.abc import Callable, Generator, Mapping
from typing import Any, ClassVar, NamedTuple

import numpy as np

from blocks.runtime.message import Message
from receiver.errors import RunError, unknown_choice
from receiver.files.pipes import ByteStream, Pipe

# A command that needs time yields how long to wait (seconds) before it is resumed.
Steps = Generator[float, None, dict[str, Any]]

USUAL_PATIENCE = 1.4
SETUP_PATIENCE = 120.0


class Wire(NamedTuple):
    """A one-way data link. Its name is also the port's name at both ends.

    The producer pauses when `window` messages are waiting. `layouts` gives, for each kind of
    message, the dtype and number of dimensions of every array that it must carry.
    """

    name: str
    producer: str
    consumer: str
    window: int
    layouts: Mapping[str, Mapping[str, tuple[str, int]]]

    def fault(self, message: Message) -> str | None:
        """Why it does not carry this message."""
        if message.kind not in self.layouts:
            return f"it carries messages of kind {', '.join(self.layouts)}, not {message.kind!r}"
        for name, (dtype, dimensions) in self.layouts[message.kind].items():
            array = message.arrays.get(name)
            if not isinstance(array, np.ndarray):
                return (
                    f"{name!r} must be an array, not {'missing' if array is None else type(array).__name__}"
                )
            if array.dtype != dtype or array.ndim != dimensions:
                wanted = f"{dimensions}-dimensional {dtype}"
                return f"{name!r} must be {wanted}, not {array.dtype} of shape {array.shape}"
        return None


class Topology(NamedTuple):
    """`blocks` maps each block's name to its class, as "module:Class".

    Without `recovery` nothing is journalled or saved, and a block's failure ends the run.
    `paced` says that the stream keeps to a clock, so that little is under way at a time.
    """

    blocks: Mapping[str, str]
    wires: tuple[Wire, ...]
    recovery: bool = True
    paced: bool = False

    def check(self) -> None:
        names = [wire.name for wire in self.wires]
        for wire in self.wires:
            for end in {wire.producer, wire.consumer} - self.blocks.keys():
                raise RunError(f"the port {wire.name!r} is wired to the block {end!r}, which does not exist")
            if names.count(wire.name) > 1:
                raise RunError(f"two wires are named {wire.name!r}; a port has one producer and one consumer")


class Block:
    """One node of a graph. Before `start`, it is told its `name`, and the ports that its wires give it.

    A restarted block is rebuilt from its configuration, given its last `snapshot`, and fed the same
    messages again. It must then emit the same messages: only commands may depend on timing.
    """

    commands: ClassVar[tuple[str, ...]] = ()
    name = ""
    has_own_process = False
    inputs: tuple[str, ...] = ()
    outputs: tuple[str, ...] = ()

    def __init__(self, config: Any) -> None:
        self.config = config
        self.state: Any = None
        self.emitted: list[tuple[str, Message]] = []
        self.finished = False
        # Each is called as a step of its own, before any other step or command, and is forgotten at a
        # restart. A block passes the setup on and then loads its kernels here, so all blocks do so at once.
        self.warm_ups: deque[Callable[[], object]] = deque()
        # False where a step cannot be repeated, such as reading a radio: each step is then saved.
        self.repeatable = True
        # Call during a long step, to show that it is not hung.
        self.still_working: Callable[[], None] = lambda: None
        # How many of its messages on a port have yet to be taken.
        self.queued: Callable[[str], int] = lambda port: 0
        # Opens a named pipe or standard output, in such a way that its reader notices no restart.
        self.open_pipe: Callable[[str], ByteStream] = Pipe

    @classmethod
    def low_priority(cls, config: Any) -> bool:
        """Whether its process runs at a lower priority, so that the slowest block keeps a core."""
        return cls.gives_way(config)

    @classmethod
    def gives_way(cls, config: Any) -> bool:
        """The first release's name for `low_priority`."""
        return False

    def start(self) -> None:
        """Build `state` for a fresh run."""

    def snapshot(self) -> Any:
        """What to save: anything that `receiver.state.freeze` accepts."""
        return self.state

    def resume(self, snapshot: Any) -> None:
        """Called in place of `start` after a restart."""
        self.state = snapshot

    def wants(self) -> tuple[str, ...]:
        """The ports from which the next message may come. With none, `produce` is called."""
        return ()

    def handle(self, port: str, message: Message) -> None:
        raise NotImplementedError

    def produce(self) -> float:
        """Do work that needs no input. Returns the seconds until there will be more."""
        raise NotImplementedError

    def can_wait(self) -> bool:
        """If False, the block runs ahead of its consumers for as long as the journal has room."""
        return True

    def held_up(self) -> float:
        """Called while a consumer is too far behind. Returns the seconds until the next call is due."""
        return 1.0

    def patience(self) -> float:
        """Seconds that the next step may take before the block counts as hung."""
        return USUAL_PATIENCE

    def command(self, name: str, arguments: dict[str, Any]) -> dict[str, Any] | Steps:
        """Run the method `name`, one of `commands`. It changes `state` only after its last yield."""
        if name not in self.commands:
            raise unknown_choice("command", name, self.commands)
        return getattr(self, name)(**arguments)

    def telemetry(self) -> dict[str, Any]:
        """Values for the supervisor, which may miss some. `position` counts the items done."""
        return {}

    def close(self) -> None:
        """Finish files and release what `start` or `resume` opened."""

    def emit(self, port: str, message: Message) -> None:
        self.emitted.append((port, message))
