"""The paper's delay promise, Pr(delay > d) <= exp(-theta Be d), judged from a user's rates alone.

The user gets constant traffic at its effective bandwidth Be. Backlogs, delays and late bits are all in slots of that
traffic. With a backlog of b after a slot, clip(b - d, 0, 1) of the bits that arrived d slots earlier are late.
"""

import math

import numpy as np

from vlc_env.arrays import Bools, Floats
from vlc_env.jit import inline_kernel

_ROUNDING = 1e-9


@inline_kernel
def next_backlog(backlog: float, rate_bps: float, demand_bps: float) -> float:
    """b(t) = max(b(t - 1) + 1 - R(t) / Be, 0)."""
    return max(backlog + 1 - rate_bps / demand_bps, 0.0)


def backlogs(rates_bps: Floats, demand_bps: Floats) -> Floats:
    """`next_backlog` after every slot, (slots, users): the rise of its running sum above the least so far."""
    # No rate clears more than the whole episode's traffic, and a larger one would cost the sum its precision.
    total = np.cumsum(1 - np.minimum(rates_bps / demand_bps, len(rates_bps)), axis=0)
    return total - np.minimum(np.minimum.accumulate(total), 0)


def judged_slots(slots: int) -> Floats:
    """T - d: the slots whose bits are judged at each bound d from 1 to T - 1, (slots - 1, 1)."""
    return np.arange(slots - 1, 0, -1.0)[:, None]


def promised_tail(slots: int, theta: Floats, demand_bps: Floats) -> Floats:
    """exp(-theta Be d) at each bound d from 1, (slots - 1, users)."""
    return np.exp(-np.outer(np.arange(1, slots), theta * demand_bps))


def allowed_late(slots: int, theta: Floats, demand_bps: Floats) -> Floats:
    """The late bits that the promise allows in a whole episode at each bound from 1, (slots - 1, users)."""
    return promised_tail(slots, theta, demand_bps) * judged_slots(slots) * (1 + _ROUNDING) + _ROUNDING


def late_bits(backlog: Floats) -> Floats:
    """The sum over slots of clip(b - d, 0, 1) at each bound from 1, (slots - 1, users), from a histogram of b."""
    slots, users = backlog.shape
    whole = backlog.astype(int)
    bins = (whole * users + np.arange(users)).ravel()
    counts = np.bincount(bins, minlength=(slots + 1) * users).reshape(-1, users)
    fractions = np.bincount(bins, (backlog - whole).ravel(), minlength=counts.size).reshape(-1, users)
    wholly_late = slots - counts.cumsum(axis=0)
    return (wholly_late + fractions)[1:slots]


def promises_kept(backlog: Floats, theta: Floats, demand_bps: Floats) -> Bools:
    """Whose late bits are within the promise at every bound, (users,)."""
    return np.asarray((late_bits(backlog) <= allowed_late(len(backlog), theta, demand_bps)).all(axis=0))


@inline_kernel
def breaks_promise(slot: int, before: float, backlog: float, allowed: Floats, late: Floats, last_safe: Floats) -> bool:
    """Count one slot's late bits, and say whether they are too many at some bound. The arrays are indexed by bound.

    While the backlog stays at d + 1 or more, each slot adds 1 at the bound d. So that bound is touched only when the
    backlog rises past it and when it falls back, and an episode's cost is linear in its slots.

    Args:
        slot: The slot just played, from 1.
        before: The backlog before it.
        backlog: The backlog after it.
        allowed: `allowed_late`, and infinity at the bounds 0 and T.
        late: The late bits so far. At a bound that the backlog has passed, it is that less the slots played.
        last_safe: At such a bound: the last slot in which it and all lower ones hold, if the backlog stays up.
    """
    passed_before = max(int(before), 1)
    passed = max(int(backlog), 1)
    for bound in range(passed, passed_before):
        late[bound] += slot - 1
    last_safe[0] = math.inf
    for bound in range(passed_before, passed):
        late[bound] -= slot - 1
        last_safe[bound] = min(last_safe[bound - 1], allowed[bound] - late[bound])
    late[passed] += max(backlog - passed, 0.0)
    return slot > last_safe[passed - 1] or late[passed] > allowed[passed]
