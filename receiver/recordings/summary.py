"""A recording's facts as plain JSON values."""

from typing import Any

import numpy as np

from receiver.link.description import LinkDescription
from receiver.recordings.options import SourceOptions
from receiver.recordings.playback import Playback, rate_source, stated_centre
from receiver.recordings.recording import Recording
from receiver.recordings.time_stamps import format_time

_LEVEL_SAMPLES = 1 << 14


def summarise(recording: Recording, options: SourceOptions) -> dict[str, Any]:
    """Unknown facts are None, and `missing` names the flags without which it cannot be received."""
    track, geometry = recording.track, recording.geometry
    rate = options.sample_rate or recording.sample_rate
    began = options.start_time or recording.start_time
    jumps = track.spans[1:, 0] - track.spans[:-1, 1]
    levels, finite = _opening_levels(recording)
    link = {"name": recording.named_link} if recording.named_link else None
    if recording.description is not None:
        link = _link(recording.description)
    warnings = [] if finite else ["its first samples include NaN or infinity; is the sample type right?"]
    return {
        "container": recording.container,
        "sample_type": recording.sample_type,
        "real": track.real,
        "channels": track.channels,
        "channels_assumed": recording.channels_assumed,
        "sample_rate": rate,
        "sample_rate_from": rate_source(recording, options),
        "start_time": began and format_time(began),
        "samples": recording.samples,
        "seconds": recording.samples / rate if rate else None,
        "gaps": int(np.count_nonzero(jumps)),
        "samples_lost": int(jumps.sum()),
        "centre_hz": stated_centre(recording, options),
        "if_hz": recording.if_hz if options.if_hz is None else options.if_hz,
        "level_db": levels,
        "geometry": geometry and ("uncalibrated" if geometry.calibration is None else "calibrated"),
        "link": link,
        "chip_aligned": recording.chip_aligned,
        "text": recording.text,
        "missing": [flag for flag, fact in (("sample_rate", rate), ("link", link)) if not fact],
        "warnings": recording.warnings + warnings,
    }


def _opening_levels(recording: Recording) -> tuple[list[float | None], bool]:
    """Each antenna's power in dB of full scale (None if silent), and whether every sample was finite."""
    chunk = Playback(recording, SourceOptions.parse({"sample_rate": 1.0})).read(_LEVEL_SAMPLES)
    assert chunk is not None
    finite = np.isfinite(chunk.samples)
    powers = np.mean(np.abs(np.where(finite, chunk.samples, 0).astype(np.complex128)) ** 2, axis=0)
    return [round(float(10 * np.log10(power)), 1) if power else None for power in powers], bool(finite.all())


def _link(description: LinkDescription) -> dict[str, Any]:
    return {
        "users": description.codes.shape[0],
        "gain": description.codes.shape[1],
        "chip_rate": description.chip_rate,
        "modulation": description.modulation,
        "delay_span": description.delay_span,
        "training_symbols": len(description.frame.training),
        "frame_symbols": description.frame.symbols,
    }
