"""`--report`: it tells of this run however the run ends, and is never left over from an earlier one."""

import json
import tempfile
from collections.abc import Callable, Mapping
from contextlib import ExitStack, suppress
from pathlib import Path
from typing import Any, Self

from receiver.chain.config import RunConfig
from receiver.errors import InputError, RunError, describe_failure
from receiver.files.earlier import keep_if_live, mark_origin
from receiver.files.text import for_json

_RESERVED_BYTES = 1 << 16


class ReportFile:
    """Enter it before the source is opened. With no `path` it does nothing.

    If the run fails before `write` is called, the report is what `so_far` gives, with the error. Refused
    input is no run, and leaves the file alone. Room is set aside, since the run may fill the disk.
    """

    def __init__(self, path: str | None, config: RunConfig, so_far: Callable[[], Mapping[str, Any]]) -> None:
        self._path, self._config, self.so_far = path, config, so_far
        self._at_start, self._is_written = so_far, False
        self._room = ExitStack()

    def __enter__(self) -> Self:
        if self._path is not None:
            with suppress(OSError):
                room = self._room.enter_context(
                    tempfile.TemporaryFile(buffering=0, dir=Path(self._path).parent)
                )
                self._room.callback(room.truncate, 0)  # A forked block may still hold it open.
                room.write(bytes(_RESERVED_BYTES))
        return self

    def __exit__(self, _: object, error: BaseException | None, __: object) -> None:
        with self._room, suppress(RunError):
            if error and not (self._is_written or isinstance(error, InputError)) and self._path is not None:
                report = {}
                with suppress(Exception):  # The part that failed may be unable to report.
                    report = dict(self.so_far())
                self.write({**(report or self._at_start()), "error": describe_failure(error)})

    def write(self, report: dict[str, Any]) -> list[str]:
        """Returns any warning of its own, which is added to the report too."""
        if self._path is None:
            return []
        self._is_written, live = True, self._config.is_live
        self._room.close()
        warnings = [] if self._config.overwrite else keep_if_live(self._path, live)
        report["warnings"] = [*report.get("warnings", ()), *warnings]
        write_report(self._path, report)
        mark_origin(self._path, live)
        return warnings


def write_report(path: str | Path, report: Mapping[str, Any]) -> None:
    try:
        Path(path).write_text(json.dumps(report, indent=2, default=for_json) + "\n", encoding="utf-8")
    except OSError as error:
        before = f"{report['error']}; and " if report.get("error") else ""
        raise RunError(f"{before}cannot write {path}: {error.strerror}") from None
