"""The files that a run writes: checked before it starts, and filled as it goes."""

import json
import os
from collections.abc import Iterable, Mapping
from pathlib import Path
from typing import Any

from receiver.chain.config import RunConfig
from receiver.errors import InputError, RunError
from receiver.files.protection import Output, check_outputs
from receiver.files.text import for_json
from receiver.recordings.appending import BitFile, EstimateFile, PacketFile
from receiver.signals.meter import Results
from receiver.stream import StreamInfo

_STANDARD_OUTPUT = ("/dev/stdout", "/dev/fd/1")


def check_run_outputs(
    config: RunConfig, report: str | None, inputs: Iterable[str], more: Iterable[Output] = ()
) -> None:
    """Find out now, not after a long run, that an output cannot be written or would destroy an input."""
    flags = {
        "report": report,
        **{key: getattr(config, key) for key in ("symbols_out", "bits_out", "packets_out")},
    }
    outputs = list(more)
    if not (outputs or config.record or any(path is not None for path in flags.values())):
        return
    from receiver.chain.sources import recording_paths
    from receiver.recordings.opening import files_of_recording
    from receiver.recordings.sigmf_writer import recording_outputs, sigmf_paths

    outputs += recording_outputs("--record", config.record) if config.record else []
    for flag, given in flags.items():
        name = f"--{flag.replace('_', '-')}"
        if given == "-" or (given in _STANDARD_OUTPUT and flag != "report"):
            raise InputError(f"{name} {given}: standard output carries the summary; name a file")
        if given is not None:
            if flag == "symbols_out" and Path(given).is_fifo():
                raise InputError(f"{name} {given}: a .npy file cannot be piped; --estimates-to streams them")
            outputs.append(Output(name, given))
    sources = [spec for spec in config.sources if isinstance(spec, str)]
    mapped = [str(spec.filename) for spec in config.sources if getattr(spec, "filename", None)]
    halves = [half for spec in sources for half in sigmf_paths(spec) if os.access(half, os.F_OK)]
    code = [name.rpartition(":")[0] for name in config.plugins]
    check_outputs(
        outputs,
        [*inputs, *sources, *mapped, *halves, *code],
        lambda: files_of_recording(recording_paths(config), config.source_options),
    )


class Outputs:
    """Each file is reopened with as many items as `kept` says, so that a restart repeats nothing.

    `users` is the number of columns of the estimates, or None for a flat array.
    """

    def __init__(
        self, config: RunConfig, info: StreamInfo, users: int | None, kept: Mapping[str, int]
    ) -> None:
        self._info = info
        self._files: dict[str, Any] = {}
        if config.symbols_out:
            self._files["symbols"] = EstimateFile(config.symbols_out, kept.get("symbols", 0), users)
        if config.bits_out:
            self._files["bits"] = BitFile(config.bits_out, kept.get("bits", 0))
        if config.packets_out and (link_type := config.signal().pcap_link_type) is not None:
            self._files["packets"] = PacketFile(config.packets_out, kept.get("packets", 0), link_type)

    def write(self, results: Results) -> dict[str, int]:
        """Returns how many items each file now holds."""
        files, info = self._files, self._info
        if "symbols" in files and len(results.symbols):
            files["symbols"].write(results.symbols)
        if "bits" in files and results.bits is not None:
            files["bits"].write(results.bits)
        for packet in results.packets if "packets" in files else ():
            files["packets"].write((info.start_time or 0.0) + packet.sample / info.sample_rate, packet.data)
        return {name: file.count for name, file in files.items()}

    def close(self) -> None:
        for file in self._files.values():
            file.close()


def write_report(path: str | Path, report: Mapping[str, Any]) -> None:
    try:
        Path(path).write_text(json.dumps(report, indent=2, default=for_json) + "\n", encoding="utf-8")
    except OSError as error:
        raise RunError(f"cannot write {path}: {error.strerror}") from None
