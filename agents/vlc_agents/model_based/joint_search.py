"""Chooses the schedule and all precoders together, for `planner` and `tracker`.

Each scheduled user puts a price on interference: what a little more noise would cost it. Each cell answers those
prices on its own, and the independent set with the most net value is scheduled. A few such rounds are played, and
the best is kept. How a cell answers is each agent's own kernel.
"""

from collections.abc import Callable
from typing import Any, NamedTuple

import numpy as np

from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_env.arrays import Bools, Floats

# Lets some cells answer the active ones: (which, active, further choices to climb from, steps of the climb).
Respond = Callable[[Bools, Bools, Floats, int], None]


class Effort(NamedTuple):
    """How long to search."""

    rounds: int  # of scheduling
    sweeps: int  # in each round, over the scheduled cells
    steps: int  # of each climb
    fresh_sweep: int  # the sweep, from 0, that also climbs from every start
    fresh_rounds: int  # in how many rounds it does
    outsiders_starts: int  # how many of the starts a cell tries while it is not scheduled


def plan_together(
    respond: Respond, outcome: Any, able: Bools, conflicts: Bools, scheduled: Bools, starts: Floats, effort: Effort
) -> tuple[Bools, Any]:
    """The schedule that is worth most under interference, searched from a first guess; and its outcome.

    `outcome` is the named tuple of arrays that `respond` writes to. It has each user's `utility` and `net` value.
    """
    best_utility = -np.inf
    best = scheduled, outcome
    tried: list[bytes] = []
    no_starts = starts[:0]
    while len(tried) < effort.rounds and scheduled.tobytes() not in tried:
        tried.append(scheduled.tobytes())
        respond(scheduled, scheduled, no_starts, 0)  # it only sets the prices
        for sweep in range(effort.sweeps):
            is_fresh = sweep == effort.fresh_sweep and len(tried) <= effort.fresh_rounds
            respond(scheduled, scheduled, starts.copy() if is_fresh else no_starts, effort.steps)
        respond(scheduled, scheduled, no_starts, 0)  # it only evaluates
        utility = outcome.utility[scheduled].sum()
        if utility > best_utility:
            best_utility = utility
            best = scheduled, outcome._make(part.copy() for part in outcome)
        if len(tried) < effort.rounds:
            respond(able & ~scheduled, scheduled, starts[: effort.outsiders_starts].copy(), effort.steps)
            scheduled = heaviest_set(outcome.net, conflicts)
    return best
