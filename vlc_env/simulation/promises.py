"""`guarantee = "statistical"`: follows each user's delay promise, slot by slot."""

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.physics.delay import breaks_promise, next_backlog
from vlc_env.simulation.state import stage


@stage
def follow_promises(
    slot: Ints,
    demand_bps: Floats,
    allowed_by_bound: Floats,
    rate_bps: Floats,
    backlog_slots: Floats,
    late_by_bound: Floats,
    last_safe_slot: Floats,
    promise_broken: Bools,
) -> None:
    """It runs once the slot is settled. A broken promise stays broken, so it is followed no further."""
    for room in range(len(slot)):
        for user in range(len(demand_bps)):
            at = room, user
            if promise_broken[at]:
                continue
            before = backlog_slots[at]
            # The cap matters only to a finished episode that a batch plays once more before it restarts.
            backlog = min(next_backlog(before, rate_bps[at], demand_bps[user]), slot[room])
            backlog_slots[at] = backlog
            if max(before, backlog) > 1:
                promise_broken[at] = breaks_promise(
                    slot[room], before, backlog, allowed_by_bound[user], late_by_bound[at], last_safe_slot[at]
                )
