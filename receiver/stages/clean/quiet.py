"""A shortcut through many blocks of one antenna in which there is nothing to remove.

It makes the same tests as the steps would, block by block, and leaves them in the same state. But it
measures all the blocks at once, and copies them once.
"""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view

from receiver.stages.clean import frames
from receiver.stages.clean.excision import Exciser
from receiver.stages.clean.levelling import RUN, Leveller


def pass_quiet(
    samples: np.ndarray, excisers: list[Exciser], leveller: Leveller, largest: float
) -> tuple[np.ndarray, list[tuple[np.ndarray, float]]]:
    """(1, m): the output for as many of the (blocks, n) `samples` as would come out unchanged.

    With it comes a (1, n) copy of each of those blocks, and the power of its output.
    The last two blocks must have done so, and no exciser may have a method. `largest` bounds a block's power.
    """
    block, first = samples.shape[1], excisers[0]
    margin, passes = first.margins.margin, len(excisers)
    # Each step's margins hold a stretch of the unchanged input, later steps an older one.
    lead = (passes + 1) * margin
    tape = np.empty((1, lead + samples.size), samples.dtype)
    for place, exciser in enumerate(excisers):
        tape[:, lead - (place + 2) * margin : lead - place * margin] = exciser.margins.tail
    tape[0, lead:] = samples.ravel()

    def powers(start: int, extra: int, length: int) -> np.ndarray:
        """For each block, the powers of the runs in its stretch of the tape, `extra` samples longer."""
        runs = frames.envelope(tape[:, start : start + samples.size + extra], length)
        return np.sort(sliding_window_view(runs, (block + extra) // length)[:: block // length])

    out = margin - RUN
    rows = zip(
        powers(lead, 0, block)[:, 0].tolist(),
        powers(lead - 2 * margin, 2 * margin, first.segment),
        powers(out - RUN, 2 * RUN, RUN),
        powers(out, 0, block)[:, 0].tolist(),
        strict=True,
    )
    done, passed = 0, []
    for power_in, segments, runs, power_out in rows:
        if not (power_in < largest and first.may_skip(segments, block) and leveller.skip(runs)):
            break
        first.skip()
        passed.append((tape[:, lead + done : lead + done + block], power_out))
        done += block
    for place, exciser in enumerate(excisers):
        exciser.margins.tail = tape[:, done + lead - (place + 2) * margin : done + lead - place * margin]
    leveller.margins.tail = tape[:, done + out - RUN : done + out + RUN]
    return tape[:, out : out + done], passed
