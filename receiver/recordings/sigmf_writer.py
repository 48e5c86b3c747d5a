"""Writes a stream as SigMF that opens whenever the writing stops."""

import contextlib
import json
import os
from dataclasses import replace
from pathlib import Path
from typing import IO, Any, NamedTuple

import numpy as np

from receiver.errors import InputError, RunError
from receiver.files.earlier import move_aside, moved_warning
from receiver.files.protection import Output, check_outputs
from receiver.files.text import for_json, printable
from receiver.limits import MAX_TEXT_BYTES
from receiver.recordings.formats.sigmf import extension
from receiver.recordings.formats.sigmf.reader import DATA, META
from receiver.recordings.time_stamps import calendar_time, format_time
from receiver.stream import Chunk, StreamInfo

_TAIL = b"\n]}\n"


def sigmf_paths(path: str | Path) -> tuple[Path, Path]:
    """The metadata and data files of a recording, named by either of them or by its base name."""
    base = str(path)
    for suffix in (META, DATA, ".sigmf"):
        base = base.removesuffix(suffix)
    return Path(base + META), Path(base + DATA)


def recording_outputs(flag: str, path: str | Path) -> list[Output]:
    """Both halves of a recording, for `check_outputs`."""
    if str(path).endswith(("/", os.sep)) or Path(path).name in ("", ".."):
        raise InputError(
            f"{printable(path)} is a folder; name the recording, such as {printable(Path(path) / 'run')}"
        )
    return [Output(flag, half, str(path)) for half in sigmf_paths(path)]


class _Capture(NamedTuple):
    position: int
    first: int
    centre_hz: float | None


class SigmfWriter:
    """Writes `cf32_le`. Metadata always reaches the disk before the samples that it describes.

    A gap or a retune opens a new capture. `resume_at` reopens the recording and drops the samples from
    that stream index on. `notes` are any JSON values worth keeping, such as the scenario and seed.
    An earlier recording of the same name is moved aside, and `warnings` says so, unless `overwrite`.
    """

    def __init__(
        self,
        path: str | Path,
        info: StreamInfo,
        *,
        notes: dict[str, Any] | None = None,
        resume_at: int | None = None,
        overwrite: bool = False,
    ) -> None:
        self.meta_path, self.data_path = sigmf_paths(path)
        check_outputs(recording_outputs("the recording", path), ())
        self.warnings: list[str] = []
        self._info, self._sample_bytes = info, 8 * info.channels
        self._head = _head(info, notes)
        self._captures: list[_Capture] = []
        self._opening = _Capture(0, 0, info.tuned_hz)
        self.samples = 0
        try:
            if resume_at is not None and self.meta_path.exists() and self.data_path.exists():
                self._recover(resume_at)
            elif not overwrite:
                self._keep_earlier()
            with self.data_path.open("ab") as data:
                if data.tell():
                    data.truncate(self.samples * self._sample_bytes)
            self._rewrite_metadata()
            self._data = self.data_path.open("ab", buffering=0)
        except (FileNotFoundError, NotADirectoryError, IsADirectoryError, PermissionError) as error:
            raise InputError(f"cannot write {printable(self.data_path)}: {error.strerror}") from None
        except OSError as error:
            raise self._failure(error) from None

    def write(self, chunk: Chunk, centre_hz: float | None = None) -> None:
        """Without `centre_hz`, the tuning is as it was."""
        centre_hz = centre_hz and replace(self._info, centre_hz=centre_hz).tuned_hz
        samples = np.ascontiguousarray(chunk.samples, "<c8")
        if not len(samples):
            return
        if samples.shape[1:] != (self._info.channels,):
            raise ValueError(f"expected samples of shape (n, {self._info.channels}), not {samples.shape}")
        position, index, tuned_to = self._captures[-1] if self._captures else self._opening
        expected = index + self.samples - position
        if chunk.first < expected:
            raise ValueError(f"sample {chunk.first} comes after sample {expected - 1} was written")
        try:
            if chunk.first > expected or not self._captures or centre_hz not in (None, tuned_to):
                self._open_capture(_Capture(self.samples, int(chunk.first), centre_hz or tuned_to))
            _write_all(self._data, samples.reshape(-1).view(np.uint8).data)
        except OSError as error:
            with contextlib.suppress(OSError):
                self.samples = self.data_path.stat().st_size // self._sample_bytes
                self._data.truncate(self.samples * self._sample_bytes)
            raise self._failure(error) from None
        self.samples += len(samples)

    def close(self) -> None:
        try:
            self._data.close()
        except OSError as error:
            raise self._failure(error) from None

    def _keep_earlier(self) -> None:
        data = self.data_path
        if data.exists() and not (data.is_file() and data.stat().st_size):
            return
        moved = move_aside([self.meta_path, data])
        if len(moved) == 2:
            text, (old, new) = moved[0].read_bytes(), (json.dumps(p.name).encode() for p in (data, moved[1]))
            if old in text:  # `core:dataset` names the data file.
                moved[0].write_bytes(text.replace(old, new))
        if moved:
            self.warnings.append(moved_warning("recording", moved[0]))

    def _open_capture(self, capture: _Capture) -> None:
        if not self._captures:
            self._captures.append(capture)
            if capture != self._opening:
                self._rewrite_metadata()
            return
        # Captures close the file, so one small write adds another however many there are.
        with self.meta_path.open("r+b", buffering=0) as file:
            end = file.seek(-len(_TAIL), os.SEEK_END)
            if end > MAX_TEXT_BYTES - 1024:
                raise OSError(0, f"its {len(self._captures)} gaps fill the metadata")
            try:
                _write_all(file, memoryview(b",\n" + self._capture(*capture) + _TAIL))
            except OSError:
                file.seek(end)
                file.write(_TAIL)
                file.truncate()
                raise
        self._captures.append(capture)

    def _capture(self, position: int, index: int, centre_hz: float | None) -> bytes:
        capture: dict[str, Any] = {"core:sample_start": position, "core:global_index": index}
        if centre_hz is not None:
            capture["core:frequency"] = float(centre_hz)
        # Later captures get no time, since the length of a gap may be only an estimate.
        start = None if position else self._info.start_time
        if seconds := calendar_time(start and start + index / self._info.sample_rate):
            capture["core:datetime"] = format_time(seconds)
        return b"  " + json.dumps(capture).encode()

    def _rewrite_metadata(self) -> None:
        captures = b",\n".join(self._capture(*capture) for capture in self._captures or [self._opening])
        draft = self.meta_path.with_name(self.meta_path.name + ".part")
        try:
            with draft.open("wb", buffering=0) as file:
                _write_all(file, memoryview(self._head + captures + _TAIL))
                os.fsync(file.fileno())
            draft.replace(self.meta_path)
        finally:
            draft.unlink(missing_ok=True)

    def _recover(self, resume_at: int) -> None:
        try:
            stored = json.loads(self.meta_path.read_bytes())["captures"]
            captures = [
                _Capture(
                    int(each["core:sample_start"]), int(each["core:global_index"]), each.get("core:frequency")
                )
                for each in stored
            ]
        except (ValueError, KeyError, TypeError):
            raise RunError(f"cannot resume {printable(self.meta_path)}: its captures are damaged") from None
        end = self.data_path.stat().st_size // self._sample_bytes
        for position, index, _ in reversed(captures):
            end = min(end, position + max(0, resume_at - index))
            if end > position:
                break
        self.samples = end
        self._captures = [capture for capture in captures if capture.position < end]

    def _failure(self, error: OSError) -> RunError:
        return RunError(
            f"cannot write {printable(self.data_path)}: {error.strerror or error}; "
            f"the {self.samples} samples written so far are kept"
        )


def _head(info: StreamInfo, notes: dict[str, Any] | None) -> bytes:
    fields = {
        "core:datatype": "cf32_le",
        "core:version": "1.2.0",
        "core:sample_rate": float(info.sample_rate),
        "core:num_channels": int(info.channels),
        "core:recorder": "stap-receiver",
        **extension.encode(info, notes),
    }
    text = json.dumps(fields, indent=2, default=for_json)
    return f'{{"global": {text},\n"annotations": [],\n"captures": [\n'.encode()


def _write_all(file: IO[bytes], data: memoryview) -> None:
    while data:
        data = data[file.write(data) :]
