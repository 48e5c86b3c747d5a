"""Helper processes that end with the measurement."""

import subprocess
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from blocks.runtime.process import child_environment

_GRACE_SECONDS = 3.0


@contextmanager
def child(command: list[str], environment: Mapping[str, str], **options: Any) -> Iterator[subprocess.Popen]:
    """`environment` adds to the one that our blocks get, so peers have the same allocator settings."""
    options.setdefault("stdin", subprocess.DEVNULL)
    with subprocess.Popen(
        command, env={**child_environment(), **environment}, text=True, **options
    ) as process:
        try:
            yield process
        finally:
            process.terminate()
            try:
                process.wait(_GRACE_SECONDS)
            except subprocess.TimeoutExpired:
                process.kill()


def last_words(log: Path) -> str:
    return (log.read_text(errors="replace").strip().splitlines() or ["it said nothing"])[-1]
