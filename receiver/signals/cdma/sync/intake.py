"""What the front ends for frames and for bursts share: the way from the source's samples to the store."""

from abc import abstractmethod
from typing import Any

import numpy as np

from receiver.dsp.faults import Gaps
from receiver.errors import InputError
from receiver.link.description import LinkDescription
from receiver.signals.cdma.sync.conditioning import Conditioner
from receiver.signals.cdma.sync.findings import Findings
from receiver.signals.cdma.sync.parameters import SyncParameters
from receiver.signals.cdma.sync.store import SampleStore
from receiver.signals.front_end import FrontEnd, Vectors
from receiver.stream import StreamInfo


class StoringFrontEnd(FrontEnd):
    def __init__(self, description: LinkDescription, info: StreamInfo) -> None:
        self._params = SyncParameters(description, info)
        self.link, self.symbol_rate = self._params.link, description.symbol_rate
        self.frame_vectors, self.training_vectors = description.frame.symbols, len(description.frame.training)
        self._findings, self._gaps, self._bad_samples = Findings(self._params), Gaps(), 0
        self._store = SampleStore(self._params, 0)
        self._open(0)

    @abstractmethod
    def _advance(self) -> list[Vectors]:
        """Work as far as the store allows."""

    def push(self, first_sample: int, samples: np.ndarray) -> list[Vectors]:
        if samples.ndim != 2 or samples.shape[1] != self.link.antennas:
            raise InputError(f"samples must have shape (n, {self.link.antennas}), not {samples.shape}")
        if not len(samples):
            return []
        first_sample, emitted = int(first_sample), []
        if (expected := self._gaps.take(first_sample, len(samples))) is None:
            self._open(first_sample)
        elif first_sample != expected:
            emitted = self._cross_gap(expected, first_sample)
        return emitted + self._feed(samples)

    def start_again(self, first_sample: int) -> list[Vectors]:
        self._gaps.expected = first_sample
        return self._break_off(first_sample)

    def status(self) -> dict[str, Any]:
        return {
            "samples_lost": self._gaps.lost,
            "bad_samples": self._bad_samples + self._conditioner.bad_samples,
        }

    def _open(self, first_sample: int) -> None:
        self._conditioner = Conditioner(self._params, first_sample)
        self._store = SampleStore(self._params, first_sample, self._store.tuning, self._store.mirrored)

    def _feed(self, samples: np.ndarray) -> list[Vectors]:
        emitted = []
        for planes in self._conditioner.push(samples):
            self._store.append(planes)
            emitted += self._advance()
        return emitted

    def _drain(self) -> list[Vectors]:
        if self._store.closed:
            return []
        self._store.append(self._conditioner.finish())
        self._store.closed = True
        return self._advance()

    def _cross_gap(self, start: int, stop: int) -> list[Vectors]:
        return self._break_off(stop)

    def _break_off(self, next_sample: int) -> list[Vectors]:
        emitted = self._drain()
        self._bad_samples += self._conditioner.bad_samples
        self._open(next_sample)
        return emitted
