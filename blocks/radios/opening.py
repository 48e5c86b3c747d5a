"""Opens whatever `--source` names: a radio's URL, or a recording."""

from collections.abc import Sequence

from receiver.recordings.base import SampleSource
from receiver.recordings.opening import open_recording
from receiver.recordings.options import SourceOptions
from receiver.recordings.pipe import is_pipe


def is_stream(specs: Sequence[str]) -> bool:
    return any("://" in spec or is_pipe(spec) for spec in specs)


def open_source(specs: Sequence[str], options: SourceOptions) -> SampleSource:
    return open_recording(specs, options)
