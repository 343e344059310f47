"""Branch and bound over the users' shares, with chords above each convex ESR."""

import heapq
import itertools
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Floats
from vlc_experiments.bound.program import INFEASIBLE, Program

_GAP = 0.005
_SPLITS = 60


class Relaxation(NamedTuple):
    upper_bps: float  # on the sum of the group's ESRs
    shares: Floats  # the best point met


def relax(program: Program) -> Relaxation | None:
    """Bound the group's summed ESR, or return None if not even a fractional schedule meets the guarantees."""
    boxes: list[tuple[float, int, Floats, Floats, Floats, Floats]] = []
    order = itertools.count()
    best_bps = -np.inf
    best_shares = np.empty(0)

    def visit(low: Floats, high: Floats) -> None:
        nonlocal best_bps, best_shares
        base = program.esr_bps(low)
        slopes = (program.esr_bps(high) - base) / np.maximum(high - low, 1e-300)
        status, variables, shares = program.maximise(slopes, low, high, whole=False)
        if status == INFEASIBLE:
            return
        if status != 0 or not len(variables):
            raise RuntimeError(f"HiGHS could not solve a relaxation (status {status})")
        chords = base + slopes * (shares - low)
        true = program.esr_bps(shares)
        if true.sum() > best_bps:
            best_bps = true.sum()
            best_shares = shares
        heapq.heappush(boxes, (-chords.sum(), next(order), low, high, shares, chords - true))

    if (program.least_share <= 1).all():
        visit(program.least_share, np.ones(program.users))
    for _ in range(_SPLITS):
        if not boxes or -boxes[0][0] <= best_bps * (1 + _GAP):
            break
        _, _, low, high, shares, overshoot = heapq.heappop(boxes)
        user = int(overshoot.argmax())
        lower_high = high.copy()
        upper_low = low.copy()
        lower_high[user] = upper_low[user] = shares[user]
        if shares[user] > program.next_to_full[user]:  # a real schedule misses a whole slot or none
            lower_high[user] = program.next_to_full[user]
            upper_low[user] = 1.0
        for box in ((low, lower_high), (upper_low, high)):
            if box[0][user] <= box[1][user]:
                visit(*box)
    return Relaxation(-boxes[0][0], best_shares) if boxes else None
