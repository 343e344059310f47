"""The admission rule: users are admitted by falling priority, unless they conflict with one already admitted."""

import math

import numpy as np

from vlc_env.arrays import Bools, Floats
from vlc_env.jit import inline_kernel

NOT_THIS_SLOT = -1.0  # the priority with which an action leaves a user out


@inline_kernel
def admit_in_order(waiting: Floats, floor: float, conflicts: Bools, scheduled: Bools) -> None:
    """Fill `scheduled` from the priorities in `waiting`, which are overwritten.

    Only priorities above `floor` count, and the lower index goes first on a tie.
    """
    first = 0
    highest = floor
    for user in range(len(waiting)):
        scheduled[user] = False
        if waiting[user] > highest:
            first = user
            highest = waiting[user]
    while highest > floor:
        rivals = conflicts[first]
        scheduled[first] = True
        waiting[first] = -math.inf
        highest = floor
        for user in range(len(waiting)):
            waiting[user] = -math.inf if rivals[user] else waiting[user]
            if waiting[user] > highest:
                first = user
                highest = waiting[user]


def admitted(priority: Floats, conflicts: Bools, floor: float = NOT_THIS_SLOT) -> Bools:
    """Whom `priority` (users,) admits, given `conflicts` (users, users)."""
    admit_in_order(np.array(priority, np.float64), floor, conflicts, scheduled := np.empty(len(priority), bool))
    return scheduled
