"""What the tuning keeps from one review to the next."""

from typing import NamedTuple

import numpy as np

from receiver.detectors.solvers.code_span import decorrelator, delayed_codes
from receiver.kernels.split_complex import block_zeros
from receiver.link.shape import Link

(
    MEMORY,  # symbols over which the past fades by 1/e
    LOADING,  # delta, as it has faded
    WEIGHT,  # the faded count of vectors
    AGE,  # symbols since the start,
    HELD,  # since the last review,
    INTERVAL,  # and from that to the next
    WATCHED,  # the symbols after a review on which its trials are made
    GLANCE,  # during a rest, the symbols between looks at the error; otherwise 0
    FADED,  # the symbols since the review that WEIGHT and KEPT account for
    KEPT,  # what is left of the weight that the past had at the last review
    FLOOR,  # the noise's power per sample, or 0 before it is measured
    OUTSIDE,  # the share of the filters' energy that the codes do not explain
    GAIN,  # the filters' mean energy: the power that they give a white input of unit power
    FALL,  # a fading sum of the falls in the log of the memory
    CURVATURE,  # how sharply the squared error depends on the log of the memory
    REACH,  # the memories over which the trend was taken
    ERROR,  # the decisions' squared error at reviews; it rises at once and falls slowly
    CALM,  # symbols since the error last jumped, halved by each unsettled review
    ALARMING,  # the error that ends a rest, or prevents one
    # Sums since the last review, of the probe's output power, the input's power per sample, and products
    # of the error e, the output y and the trend's output u.
    LEAK,
    POWER,
    EE,
    EU,
    EY,
    UU,
    UY,
    YY,
    _NUMBERS,
) = range(28)

FIRST_INTERVAL = 4
_FIRST_MEMORY = 400.0
# A shorter code says next to nothing about the filter, and a longer span costs too much to fit.
_SHORTEST_CODE, _MOST_DELAYS = 4, 128


class Tuning(NamedTuple):
    """For U users. Filters are held conjugated, as x = conj(w), so the codes are conjugated too.

    `codes` is (U, N) and `decorrelators` (U, L, L); both are empty where the code is of no use. `pulls`, a
    stack of U vectors, holds each delta conj(w0). `means`, (U, JM), is a slow mean of each filter, and
    `trends` how far the filter had moved from it. `probe`, (JM,), is a filter that passes only noise.
    """

    numbers: np.ndarray
    users: np.ndarray
    codes: np.ndarray
    decorrelators: np.ndarray
    pulls: np.ndarray
    means: np.ndarray
    trends: np.ndarray
    probe: np.ndarray


def new_tuning(
    link: Link, wanted: tuple[int, ...], loading: float, use_codes: bool, earlier: Tuning | None = None
) -> Tuning:
    """A restart passes the `earlier` tuning, whose decorrelators are slow to find again."""
    numbers = np.zeros(_NUMBERS)
    numbers[[MEMORY, LOADING, KEPT, OUTSIDE]] = _FIRST_MEMORY, loading, 1.0, 1.0
    numbers[[INTERVAL, WATCHED]] = FIRST_INTERVAL
    useful = use_codes and link.gain >= _SHORTEST_CODE and link.delay_span <= _MOST_DELAYS
    coded = list(wanted) if useful else []
    codes = link.codes[coded].conj().astype(np.complex128)
    if earlier is not None and np.array_equal(earlier.codes, codes):
        unmixing = list(earlier.decorrelators)
    else:
        unmixing = [decorrelator(delayed_codes(link, user).conj()) for user in coded]
    filters = (len(wanted), link.vector_length)
    return Tuning(
        numbers=numbers,
        users=np.array(wanted, np.int64),
        codes=codes,
        decorrelators=np.array(unmixing, np.complex128).reshape(len(coded), link.delay_span, link.delay_span),
        pulls=block_zeros(*filters),
        means=np.zeros(filters, np.complex128),
        trends=np.zeros(filters, np.complex128),
        probe=np.zeros(link.vector_length, np.complex128),
    )
