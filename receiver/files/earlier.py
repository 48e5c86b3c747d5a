"""Keeps what an earlier run wrote, where it cannot be made again."""

import os
from collections.abc import Sequence
from contextlib import suppress
from itertools import count
from pathlib import Path

from receiver.files.text import printable

_LIVE_MARK = "user.stap-receiver.live"


def move_aside(paths: Sequence[Path]) -> list[Path]:
    """Rename those that exist from NAME.SUFFIX to NAME.old1.SUFFIX, with one free number for all."""
    for number in count(1):
        targets = [path.with_suffix(f".old{number}{path.suffix}") for path in paths]
        if not any(map(os.path.lexists, targets)):
            break
    return [path.rename(target) for path, target in zip(paths, targets, strict=True) if path.exists()]


def moved_warning(what: str, moved: Path) -> str:
    return f"the earlier {what} of that name is now {printable(moved)}; --overwrite replaces it"


def keep_if_live(path: str | Path, is_live: bool, empty_bytes: int = 0) -> list[str]:
    """Move a file aside if it came from a live stream, or is likely to since this run `is_live` too.

    One of `empty_bytes` holds nothing but a header. Returns the warning, if any.
    """
    path, folder = Path(path), os.path.realpath(Path(path).parent)
    # Such a name stands for a descriptor, which may be open on an ordinary file.
    is_descriptor = folder in ("/dev", "/dev/fd") or folder.startswith("/proc/")
    if is_descriptor or not path.is_file() or path.stat().st_size <= empty_bytes:
        return []
    return [moved_warning("file", *move_aside([path]))] if is_live or _is_marked(path) else []


def mark_origin(path: str | Path, is_live: bool) -> None:
    """Note for later runs whether the file came from a live stream, where its file system can."""
    with suppress(OSError, AttributeError):
        if is_live:
            os.setxattr(path, _LIVE_MARK, b"1")
        else:
            os.removexattr(path, _LIVE_MARK)


def _is_marked(path: Path) -> bool:
    with suppress(OSError, AttributeError):
        return bool(os.getxattr(path, _LIVE_MARK))
    return False
