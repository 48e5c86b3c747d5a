"""Keeps two runs from writing one file at the same time."""

import hashlib
import os
import struct
import sys
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from contextvars import ContextVar
from pathlib import Path

# `struct flock`: type, whence, start, length and process.
_LOCK = struct.Struct("hhqqi4x")

_scope: ContextVar[tuple[ExitStack, set[str]] | None] = ContextVar("claims", default=None)


@contextmanager
def holding_claims() -> Iterator[None]:
    """Each output that is claimed meanwhile stays claimed to the end of this block, or of the process."""
    with ExitStack() as stack:
        token = _scope.set((stack, set()))
        try:
            yield
        finally:
            _scope.reset(token)


def claim(path: str | Path) -> bool:
    """False if another run holds this name. Where that cannot be known, as off Linux, it is True.

    The lock is on one byte of the folder, chosen by the name. So it needs no file of its own, and holds
    before the output exists, while it is moved aside, and while the block that writes it restarts.
    """
    scope, real = _scope.get(), Path(os.path.realpath(path))
    if sys.platform != "linux" or scope is None or str(real) in scope[1]:
        return True
    import fcntl

    stack, held = scope
    place = int.from_bytes(hashlib.sha256(os.fsencode(real.name)).digest()[:7])

    def lock(command: int, kind: int) -> int:
        return int(_LOCK.unpack(fcntl.fcntl(folder, command, _LOCK.pack(kind, os.SEEK_SET, place, 1, 0)))[0])

    try:
        folder = os.open(real.parent, os.O_RDONLY)
        stack.callback(os.close, folder)
        # A folder takes only shared locks, so take one and then ask whether there is another.
        lock(fcntl.F_OFD_SETLK, fcntl.F_RDLCK)
        stack.callback(lock, fcntl.F_OFD_SETLK, fcntl.F_UNLCK)
        held.add(str(real))
        return lock(fcntl.F_OFD_GETLK, fcntl.F_WRLCK) == fcntl.F_UNLCK
    except OSError:
        return True
