"""The whole receiver as one call, with no processes."""

import json
import math
import os
import time
from collections.abc import Iterable, Iterator, Mapping, Sequence
from contextlib import ExitStack, closing, suppress
from dataclasses import fields
from typing import Any, NamedTuple, Self

import numpy as np

from receiver.chain.bank import Bank
from receiver.chain.batches import Batch
from receiver.chain.columns import UserResults, as_table, names_each_user
from receiver.chain.config import OUTPUTS, RunConfig
from receiver.chain.feeds import EmulatorFeed, Feed, make_feed
from receiver.chain.front_end import FrontEndRunner
from receiver.chain.lane import Lane, build_detector
from receiver.chain.options import Options, configure
from receiver.chain.outputs import Outputs, check_run_outputs
from receiver.chain.report import make_report
from receiver.chain.report_file import ReportFile
from receiver.chain.scoreboard import Scoreboard
from receiver.chain.sources import open_input
from receiver.chain.stages import Stages
from receiver.errors import InputError, NoSignal, RunError
from receiver.files.claims import holding_claims
from receiver.files.pipes import standard_output_kept_for
from receiver.files.protection import files_opened
from receiver.metrics.survey import Survey
from receiver.recordings.base import SampleSource
from receiver.recordings.sigmf_writer import SigmfWriter
from receiver.records import RecordQueue
from receiver.signals.meter import Packet, Results
from receiver.words import parse_assignments

# Flags of `live` that ask for what `receive` does anyway.
_IMPLIED = {"headless": True, "unpaced": True, "in_process": True, "no_recovery": True, "rank_delay": 0}


class _Unpacked(NamedTuple):
    estimates: np.ndarray
    report: dict[str, Any]
    bits: np.ndarray
    packets: list[Packet]


class Reception(_Unpacked):
    """What `--symbols-out`, `--report`, `--bits-out` and `--packets-out` would hold.

    It unpacks into those four. `records` and `llrs`, for `--records-out` and `--llrs-out`, are attributes.
    """

    records: Sequence[dict[str, Any]] = ()
    llrs: np.ndarray = np.zeros(0, np.float32)

    def _replace(self, **changes: Any) -> Self:  # type: ignore[misc]
        changed = super()._replace(**changes)
        vars(changed).update(vars(self))
        return changed


def receive(source: Any = None, *, report: str | os.PathLike[str] | None = None, **flags: Any) -> Reception:
    """Run source, stages, front end and detector to the end of the stream, as `live --rank-delay 0` does.

    `source` is a path, a path for each antenna, an (n, antennas) or (n,) array, a `Source`, or None for
    the emulator. The keywords are the flags of `live`, as in `link="gps-l1ca", sample_rate=4e6`. Any other
    keyword is a setting, as `--set` gives it. A stage, signal, source or detector may be given as a class.
    """
    report_path = None if report is None else os.fspath(report)
    with holding_claims(), standard_output_kept_for(*map(flags.get, OUTPUTS)):
        with files_opened() as inputs:
            config = configure(_options(source, flags))._replace(paced=False)
        if config.symbols is None and (config.emulated or config.source_options.loop):
            raise InputError("this stream never ends; give symbols=N, or a source that does")
        check_run_outputs(config, report_path, inputs)
        with ReportFile(report_path, config, lambda: make_report(config, config.signal(), {}, 0.0)) as file:
            with ExitStack() as stack:
                opened = open_input(config)
                if opened is not None:
                    stack.callback(opened.close)
                chain = _Chain(config, opened, stack)
                file.so_far = chain.report
                reception = chain.run()
            file.write(reception.report)
    return reception


def _options(source: Any, flags: dict[str, Any]) -> Options:
    def listed(given: Any) -> list[Any]:
        items = given if isinstance(given, list | tuple) else [given]
        return [os.fspath(item) if isinstance(item, os.PathLike) else item for item in items]

    for key, implied in _IMPLIED.items():
        if flags.pop(key, implied) != implied:
            raise InputError(f"receive always runs with {key}={implied}")
    names = {entry.name for entry in fields(Options)} - {"source", "watched"}
    given = {
        key: os.fspath(v) if isinstance(v, os.PathLike) else v for key, v in flags.items() if key in names
    }
    given |= {key: listed(given[key]) for key in ("stage", "plugin") if given.get(key) is not None}
    assigned = given.pop("set", None) or {}
    settings = assigned if isinstance(assigned, Mapping) else parse_assignments(listed(assigned))
    settings = {**settings, **{key: value for key, value in flags.items() if key not in names}}
    sources = None if source is None else listed(source)
    if sources is not None and not all(isinstance(item, str) for item in sources):
        if isinstance(source, list | tuple) or hasattr(source, "__array__"):
            sources = [np.asanyarray(source)]
    elif sources == []:
        raise InputError("the list of sources is empty")
    return Options(source=sources, set=settings, rank_delay=0, **given)


class _Chain:
    def __init__(self, config: RunConfig, source: SampleSource | None, stack: ExitStack) -> None:
        self._config, self._signal, self._source = config, config.signal(), source
        self._feed: Feed = make_feed(config, source)
        self._stages = Stages(config, self._feed.info)
        self._front_end = FrontEndRunner(config, self._stages.info)
        setup = self._front_end.setup
        self._emulation = self._feed.emulation if isinstance(self._feed, EmulatorFeed) else None
        lanes = [
            Lane(choice.name, build_detector(choice, setup, config), config)
            for choice in (config.detector, *config.compare)
        ]
        self._bank = Bank(setup, lanes, rank_delay=0)
        line = self._emulation and self._emulation.symbol_line()
        self._board = Scoreboard(setup, self._front_end.has_tracks, line, True, names_each_user(config))
        self._board.follow(self._bank.describe(), self._signal)
        self._survey = Survey(self._feed.info)
        users = lanes[0].users
        self._outputs = stack.enter_context(closing(Outputs(config, setup.info, users, {})))
        self._no_symbols = np.zeros((0, len(users)) if users else 0)
        self._by_user: list[UserResults] = []
        self._queue, self._records = RecordQueue(self._feed.info.sample_rate), list[dict[str, Any]]()
        self._llrs: list[np.ndarray] = []
        self._began = time.monotonic()
        self._writer = None
        if config.record:
            notes = self._feed.notes()
            self._writer = SigmfWriter(
                config.record, self._feed.info, notes=notes, overwrite=config.overwrite
            )
            stack.callback(self._writer.close)

    def run(self) -> Reception:
        self._began, board, results = time.monotonic(), self._board, list[Results]()
        channel = self._emulation and self._emulation.channel
        try:
            for batch in self._batches():
                detected, _ = self._bank.detect(batch, self._signal, self._config, channel)
                results += self._written(board.add(detected, self._signal))
        except BaseException as error:
            with suppress(Exception):
                self._finish_records()
            if not isinstance(error, RunError) or not str(error).startswith(NoSignal.OPENING):
                raise
            raise NoSignal(f"{error}. {self._survey.describe(self._config.stage_names)}".strip()) from None
        results += self._written(board.finish())
        self._write_llrs(at_end=True)
        self._finish_records()
        step = self._stages.info.source_step
        symbols = [self._no_symbols, *(each.symbols for each in results if len(each.symbols))]
        reception = Reception(
            as_table(self._by_user, len(board.users))
            if self._by_user
            else np.concatenate(symbols, dtype=complex),
            self.report(),
            np.concatenate(
                [np.zeros(0, np.uint8), *(each.bits for each in results if each.bits is not None)]
            ),
            [Packet(sample * step, data) for each in results for sample, data in each.packets],
        )
        reception.records = self._records
        if sum(map(len, self._llrs)) == len(reception.bits):
            reception.llrs = np.concatenate(self._llrs)
        return reception

    def report(self) -> dict[str, Any]:
        return make_report(self._config, self._signal, self._parts(), time.monotonic() - self._began)

    def _gather_records(self, at_end: bool = False) -> None:
        for part in (self._stages, self._front_end):
            self._queue.add(part.take_records(at_end), runs_ahead=not at_end)

    def _write_records(self, stream_seconds: float = math.inf) -> None:
        lines = self._queue.release(stream_seconds)
        self._records += map(json.loads, lines)
        self._outputs.write_records(lines)

    def _write_llrs(self, at_end: bool = False) -> None:
        if len(llrs := self._board.take_llrs()) or at_end:
            self._llrs.append(llrs)
            self._outputs.write_llrs(llrs, at_end)

    def _finish_records(self) -> None:
        self._gather_records()
        self._gather_records(at_end=True)
        self._queue.end_at(self._front_end.end_seconds)
        self._write_records()
        self._outputs.end_records()

    def _written(self, given: Iterable[Results]) -> Iterator[Results]:
        """Write them to the outputs, and pass on those that hold anything."""
        for results in given:
            self._outputs.write(results)
            self._write_llrs()
            self._outputs.write_by_user(parts := self._board.take_by_user())
            self._by_user += [part._replace(bits=None, llrs=[]) for part in parts if len(part.symbols)]
            self._queue.add(self._board.take_records())
            if any(part is not None and len(part) for part in results):
                yield results

    def _batches(self) -> Iterator[Batch]:
        stages, front_end = self._stages, self._front_end
        while not front_end.done:
            self._gather_records()
            self._write_records(front_end.stream_seconds)
            portion = self._feed.read(self._source)
            for chunk in stages.drain() if portion is None or portion.seam else ():
                yield from front_end.push(chunk)
            if portion is None:
                yield from () if front_end.done else front_end.finish()
                return
            if portion.seam:
                yield from front_end.start_again(stages.output_index(portion.chunk.first))
                self._board.note({"event": "loop"}, self._signal)
            if portion.sent is not None:
                self._board.truth.add(portion.sent)
            if self._writer is not None:
                self._writer.write(portion.chunk, portion.centre_hz)
            self._survey.add(portion.chunk.samples)
            for chunk in stages.push(portion.chunk):
                front_end.source_samples_lost = stages.source_samples_lost
                yield from front_end.push(chunk)

    def _parts(self) -> dict[str, dict[str, Any]]:
        warnings = [text for part in (self._source, self._writer) if part for text in part.warnings]
        return {
            "source": {
                **self._feed.notes(),
                "settings": self._feed.settings().model_dump(),
                "warnings": warnings,
                "status": getattr(self._source, "status", dict)(),
            },
            **{name: {"report": report} for name, report in self._stages.reports().items()},
            "frontend": self._front_end.telemetry(),
            "detector": {"settings": self._bank.active.detector.settings.model_dump(mode="json")},
            "monitor": {**self._board.telemetry(), "outputs": self._outputs.telemetry()},
        }
