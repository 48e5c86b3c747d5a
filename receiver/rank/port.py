"""A kernel's link to the rank rule, the same whether the rule runs in the kernel or elsewhere."""

from typing import NamedTuple

import numpy as np

from receiver.kernels.compiling import inlined
from receiver.rank.selector import CHOICE, SUFFICIENT, select_rank


class RankPort(NamedTuple):
    """`rule` is one of the selector's codes, or FIXED, when `lowest` equals `top` and no evidence is wanted.

    `evidence` is (n, top) zeros for the kernel to fill. `schedule` is (n,) int16 ranks that were
    decided elsewhere, or empty when `selectors`, a `RankSelector`'s states, decide after each symbol.
    Under `sufficient` they may also raise a scheduled rank: one chosen long ago can be far too low.
    """

    rule: int
    lowest: int
    top: int
    evidence: np.ndarray
    schedule: np.ndarray
    selectors: np.ndarray


@inlined
def rank_in_use(port: RankPort, symbol: int, user: int = 0) -> int:
    """The rank whose output is the estimate of `symbol`, an index into the kernel's vectors."""
    chosen = int(port.selectors[user, CHOICE]) if len(port.selectors) else port.top
    if len(port.schedule):
        return max(int(port.schedule[symbol]), chosen if port.rule == SUFFICIENT else 0)
    return chosen


@inlined
def submit_evidence(port: RankPort, symbol: int, user: int = 0) -> None:
    """Call once `port.evidence[symbol]` is filled."""
    if len(port.selectors):
        select_rank(port.selectors[user], port.evidence, symbol)
