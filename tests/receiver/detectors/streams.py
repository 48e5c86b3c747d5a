"""Small streams, and the list of detectors, for the tests that cover every detector."""

from functools import cache

from receiver import make_detector
from receiver.detectors.core.registry import detector_names
from receiver.link.modulation import count_bit_errors, decide_labels
from receiver.signals.cdma.emulator.scenario import Scenario
from receiver.studies.trial import simulate
from tests.conftest import ROOT

EXAMPLE = f"{ROOT / 'docs' / 'examples' / 'affine_projection.py'}:AffineProjection"
EVERY_DETECTOR = [*detector_names(), "example"]
TRAINING, FRAME = 120, 400
SMALL = Scenario(
    users=3,
    gain=8,
    antennas=2,
    delay_span=4,
    paths=2,
    ebn0_db=9.0,
    doppler=1e-5,
    training_symbols=TRAINING,
    frame_symbols=FRAME,
)


@cache
def stream(frames, seed=1, **changes):
    """Shared between tests, so its arrays are read-only."""
    run = simulate(SMALL.changed(changes), seed, frames * FRAME)
    run.vectors.flags.writeable = run.known.flags.writeable = False
    return run


def build(name, run, first=0, **settings):
    detector = make_detector(EXAMPLE if name == "example" else name, run.link, **settings)
    if detector.is_bound:
        detector.reveal(run.channel, first)
    return detector


def error_rate(run, estimates, rows):
    """BER over the data symbols among `rows`; `estimates` covers the whole run."""
    wrong = count_bit_errors(decide_labels(estimates[rows], run.link.modulation), run.sent[rows])
    return wrong[run.known[rows, 0] == 0].mean() / run.link.bits_per_symbol


def frame(number):
    return slice(number * FRAME, (number + 1) * FRAME)
