"""The files that a run writes: checked before it starts, and filled as it goes."""

import json
import os
from collections.abc import Callable, Iterable, Iterator, Mapping, Sequence
from contextlib import contextmanager
from pathlib import Path
from pkgutil import resolve_name
from typing import Any

import numpy as np

from receiver.chain.columns import BY_USER, USER, UserResults, for_user, possible_users
from receiver.chain.config import FROM_RECORDS, OUTPUTS, RunConfig
from receiver.chain.sources import recording_paths
from receiver.errors import InputError, RunError
from receiver.files.earlier import keep_if_live, mark_origin
from receiver.files.pipes import ByteStream, Pipe, has_reader, is_standard_output, standard_output
from receiver.files.protection import Output, check_outputs
from receiver.limits import MAX_USERS
from receiver.recordings.appending import (
    BitFile,
    DiskFile,
    EstimateFile,
    GrowingFile,
    LlrFile,
    PacketFile,
    RecordFile,
    TextFile,
)
from receiver.signals.meter import Results
from receiver.stream import StreamInfo

_MAY_BE_STANDARD_OUTPUT = ("packets_out", "records_out", "nmea_out")


def check_run_outputs(
    config: RunConfig, report: str | None, inputs: Iterable[str], more: Iterable[Output] = ()
) -> None:
    """Find out now, not after a long run, that an output cannot be written or would destroy an input."""
    flags = {"report": report, **{key: getattr(config, key) for key in OUTPUTS}}
    outputs = list(more)
    if not (outputs or config.record or any(path is not None for path in flags.values())):
        return
    from receiver.recordings.opening import files_of_recording
    from receiver.recordings.sigmf_writer import recording_outputs, sigmf_paths

    outputs += recording_outputs("--record", config.record) if config.record else []
    for key, given in flags.items():
        if given is not None:
            outputs += [_checked(key, path) for path in _paths(config, key, given)]
    if len(standard := [output for output in outputs if is_standard_output(output.path)]) > 1:
        first, second = standard[:2]
        carried = "the samples" if first.flag == "--out" else first.flag
        raise InputError(f"{second.flag} {second.path}: standard output carries {carried}; name a file")
    sources = [spec for spec in config.sources if isinstance(spec, str)]
    mapped = [str(spec.filename) for spec in config.sources if getattr(spec, "filename", None)]
    halves = [half for spec in sources for half in sigmf_paths(spec) if os.access(half, os.F_OK)]
    code = [name.rpartition(":")[0] for name in config.plugins]
    check_outputs(
        outputs,
        [*inputs, *sources, *mapped, *halves, *code],
        lambda: files_of_recording(recording_paths(config), config.source_options),
    )


def _paths(config: RunConfig, key: str, given: str) -> list[str]:
    """The files that a name may stand for. Of users who are not yet known, only those that exist matter."""
    if key == "rinex_out" and given and (given == "-" or not Path(given).name or given.endswith(os.sep)):
        raise InputError(f"--rinex-out {given}: give the name that its .obs and .nav files are to share")
    if USER not in given:
        return config.files_of(key) if key in FROM_RECORDS and given else [given]
    if key not in BY_USER:
        raise InputError(f"--{key.replace('_', '-')} {given}: only --bits-out and --llrs-out take {USER}")
    if users := possible_users(config):
        return [for_user(given, user) for user in users]
    return [
        path for user in range(MAX_USERS) if os.access(path := for_user(given, user), os.F_OK) or not user
    ]


def _checked(key: str, given: str) -> Output:
    flag = f"--{key.replace('_', '-')}"
    if key not in _MAY_BE_STANDARD_OUTPUT and (
        given == "-" if key == "report" else is_standard_output(given)
    ):
        raise InputError(f"{flag} {given}: standard output carries the summary; name a file")
    if key == "symbols_out" and Path(given).is_fifo():
        raise InputError(f"{flag} {given}: a .npy file cannot be piped; --estimates-to streams them")
    if key == "llrs_out" and Path(given).is_fifo():
        raise InputError(f"{flag} {given}: a .npy file cannot be piped")
    if key == "packets_out" and is_standard_output(given) and os.isatty(standard_output()):
        raise InputError(f"{flag} {given} would print pcap on the terminal; pipe it into a program")
    return Output(flag, given)


class Outputs:
    """Given an earlier `kept`, each file is reopened as it was then, so that a restart repeats nothing.

    `users` are those of the columns of the estimates. Without any, the estimates are a flat array.
    """

    def __init__(
        self,
        config: RunConfig,
        info: StreamInfo,
        users: Sequence[int] | None,
        kept: Mapping[str, Any],
        open_pipe: Callable[[str], ByteStream] = Pipe,
    ) -> None:
        self._config, self._info, self._kept, self._open_pipe = config, info, kept, open_pipe
        self._files: dict[str, Any] = {}
        self._warnings: list[str] = list(kept.get("warnings", ()))
        self.has_failed = False
        self._open("symbols", config.symbols_out, EstimateFile, len(users or ()) or None)
        self._open_for_users("bits", config.bits_out, BitFile, users or [0])
        self._open_for_users("llrs", config.llrs_out, LlrFile, users or [0])
        self._bits = kept.get("bits_given", 0)
        if config.packets_out and (link_type := (signal := config.signal()).pcap_type()) is not None:
            self._pcap_bytes = signal.pcap_bytes
            self._open("packets", config.packets_out, PacketFile, link_type)
        self._open("records", config.records_out, RecordFile)
        self._formats = {
            path: form
            for key in FROM_RECORDS
            if getattr(config, key)
            for path, form in zip(config.files_of(key), config.signal().record_formats[key], strict=True)
        }
        for path in self._formats:
            self._open(f"text {path}", path, TextFile)

    @property
    def kept(self) -> dict[str, Any]:
        sizes = {name: (file.size, file.count) for name, file in self._files.items()}
        return {**sizes, "bits_given": self._bits, "warnings": self._warnings}

    def write(self, results: Results) -> None:
        files, info = self._files, self._info
        self._bits += 0 if results.bits is None else len(results.bits)
        with self._noting_failure():
            if "symbols" in files and len(results.symbols):
                files["symbols"].write(results.symbols)
            if "bits" in files and results.bits is not None:
                files["bits"].write(results.bits)
            for packet in results.packets if "packets" in files else ():
                files["packets"].write(
                    (info.start_time or 0.0) + packet.sample / info.sample_rate, self._pcap_bytes(packet)
                )

    def write_by_user(self, parts: Iterable[UserResults]) -> None:
        files = self._files
        with self._noting_failure():
            for column, row, symbols, bits, llrs in parts:
                if "symbols" in files and len(symbols):
                    files["symbols"].write_column(column, row, symbols)
                if f"bits{column}" in files and bits is not None:
                    files[f"bits{column}"].write(bits)
                if f"llrs{column}" in files and llrs:
                    files[f"llrs{column}"].write(np.concatenate(llrs))

    def warn(self, text: str) -> None:
        self._warnings += [text] * (text not in self._warnings)

    def write_llrs(self, llrs: np.ndarray, at_end: bool = False) -> None:
        if (file := self._files.get("llrs")) is None:
            return
        if len(llrs):
            with self._noting_failure():
                file.write(llrs)
        if at_end and file.count != self._bits:
            self._warnings.append("--llrs-out does not match the bits: this signal gives no LLRs for them")

    def write_records(self, lines: list[str]) -> None:
        if "records" in self._files:
            with self._noting_failure():
                self._files["records"].write(lines)
        for record in map(json.loads, lines if self._formats else ()):
            for path, form in self._formats.items():
                if record["kind"] == form.kind:
                    file = self._files[f"text {path}"]
                    with self._noting_failure():
                        file.write(resolve_name(form.writer)(record, not file.count), form.overwrites)

    def end_records(self) -> None:
        for path, form in self._formats.items():
            if not self._files[f"text {path}"].count:
                self.warn(f"nothing was written to {path}: it needs {form.needs}")

    def telemetry(self) -> dict[str, Any]:
        """After a failure the meters have counted more than was written, so `counts` says what was."""
        counted = self._files.keys() & {"symbols", "packets"} if self.has_failed else ()
        return {"warnings": self._warnings, "counts": {name: self._files[name].count for name in counted}}

    def close(self) -> None:
        for file in self._files.values():
            file.close()

    @contextmanager
    def _noting_failure(self) -> Iterator[None]:
        try:
            yield
        except RunError:
            self.has_failed = True
            raise

    def _open_for_users(
        self, name: str, path: str | None, kind: type[GrowingFile], users: Sequence[int]
    ) -> None:
        if path and USER not in path and len(users) > 1:
            self.warn(
                f"--{name}-out holds only user {users[0]}; put {USER} in its name for a file for each user"
            )
        for column, user in enumerate(users if USER in (path or "") else users[:1]):
            self._open(f"{name}{column or ''}", path and for_user(path, user), kind)

    def _open(self, name: str, path: str | None, kind: type[GrowingFile], *layout: Any) -> None:
        if not path:
            return
        size, count = self._kept.get(name, (0, 0))
        if has_reader(path):
            stream = self._open_pipe(path)
        elif name in self._kept:
            stream = DiskFile(path, size)
        else:
            live = self._config.is_live
            self._warnings += [] if self._config.overwrite else keep_if_live(path, live, kind.header_bytes)
            stream = DiskFile(path, 0)
            mark_origin(path, live)
        self._files[name] = kind(stream, size, count, *layout)
