"""Runs a signal's front end, and stops it at `--symbols`."""

from contextlib import suppress
from typing import Any

from receiver.chain.batches import Batch, Batcher
from receiver.chain.config import RunConfig
from receiver.chain.tidying import Tidier
from receiver.dsp.faults import Gaps
from receiver.errors import InputError, NoSignal, RunError
from receiver.records import Record, take_records
from receiver.signals.front_end import Setup
from receiver.signals.tracks import TrackFrontEnd, TrackRun
from receiver.stream import Chunk, StreamInfo


class FrontEndRunner:
    """`done` turns true once it has given the symbols that the run asks for, which end at `end_seconds`.

    `labelled` is the source's sample up to which an emulator is known to have labelled the tracks.
    `source_samples_lost` is what the source's gaps took, if a stage has since changed the rate.
    """

    def __init__(self, config: RunConfig, info: StreamInfo) -> None:
        signal = config.signal()
        self.settings = signal.settings
        self.front_end = front_end = signal.front_end(info)
        front_end.may_pack = True
        link, per_symbol = front_end.link, front_end.vectors_per_symbol
        self.setup = Setup(
            info, link, front_end.symbol_rate, per_symbol, front_end.frame_vectors, front_end.training_vectors
        )
        self.has_tracks = isinstance(front_end, TrackFrontEnd)
        if self.has_tracks and config.wanted is not None and not getattr(front_end, "serves_users", False):
            raise InputError(
                "--wanted is for the users of a CDMA link; this signal gives each a track itself"
            )
        self._batcher = Batcher(config, self.setup, self.has_tracks)
        self._gaps = Gaps()
        # An emulator's array is tidy, and those two stages have done the same already.
        is_tidy = config.emulated or info.channels < 2 or {"clean", "scan"} & set(config.stage_names)
        self._tidier = None if is_tidy else Tidier(info)
        self._samples_taken = self.labelled = 0
        self.end_seconds: float | None = None
        self.source_samples_lost: int | None = None

    @property
    def done(self) -> bool:
        return self._batcher.done

    @property
    def vectors_given(self) -> int:
        return self._batcher.total

    @property
    def stream_seconds(self) -> float:
        """How far the stream has come, gaps included."""
        return (self._gaps.expected or 0) / self.setup.info.sample_rate

    def take_records(self, at_end: bool = False) -> list[Record]:
        return take_records(self.front_end, self.setup.info.sample_rate, at_end)

    def push(self, chunk: Chunk) -> list[Batch]:
        self._gaps.take(chunk.first, len(chunk.samples))
        self._samples_taken += len(chunk.samples)
        samples = self._tidier.push(chunk) if self._tidier else chunk.samples
        return self._pack(self.front_end.push(chunk.first, samples))

    def start_again(self, first_sample: int) -> list[Batch]:
        self._gaps.expected = None
        return self._pack(self.front_end.start_again(first_sample))

    def finish(self) -> list[Batch]:
        if self._tidier:
            self._tidier.finish()
        batches = self._pack(self.front_end.finish())
        if self.has_tracks and not self._batcher.tracks_begun:
            raise NoSignal("no signal found: the front end began no track")
        if not self.has_tracks and not self.vectors_given and not self.front_end.status():
            raise NoSignal("no signal found: the front end gave no vectors")
        return batches

    def stop(self) -> list[Batch]:
        """What is held when the user stops a radio, whose last samples cannot be played again."""
        with suppress(RunError):  # Stopping early is never "no signal".
            if self.status()["locked"]:
                return self.finish()
        return []

    def update(self, changes: dict[str, Any]) -> None:
        settings = self.settings.changed_live(changes)
        self.front_end.retune(settings)
        self.settings = settings

    def status(self) -> dict[str, Any]:
        locked = self.vectors_given > 0 and bool(self._batcher.links)
        status: dict[str, Any] = {"locked": locked, "samples_lost": self._gaps.lost} | self.front_end.status()
        if self.source_samples_lost is not None:
            unannounced = max(0, status["samples_lost"] - self._gaps.lost) * self.setup.info.source_step
            status["samples_lost"] = self.source_samples_lost + round(unannounced)
        if self._tidier and self._tidier.warnings:
            status["warnings"] = [*status.get("warnings", ()), *self._tidier.warnings]
        return status

    def telemetry(self) -> dict[str, Any]:
        """`seconds` is how much of the signal it has been given."""
        seconds = self._samples_taken / self.setup.info.sample_rate
        return {
            "status": self.status(),
            "settings": self.settings.model_dump(mode="json"),
            "seconds": seconds,
            "source_step": self.setup.info.source_step,
        }

    def _pack(self, items: list[Any]) -> list[Batch]:
        batches, setup = self._batcher.pack(items), self.setup
        if self.done and batches:
            runs = [item.vectors for batch in batches for item in batch.items if isinstance(item, TrackRun)]
            vector_rate = setup.symbol_rate * setup.vectors_per_symbol
            self.end_seconds = runs[-1].sample / setup.info.sample_rate + len(runs[-1].vectors) / vector_rate
        return batches
