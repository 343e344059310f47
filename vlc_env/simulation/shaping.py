"""The `shaped` reward: the `esr` reward, plus pay for covering one's need at a price that rises with one's lag.

The price follows from the observation, so a policy can be trained with a discount of 0.
"""

import math

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.jit import inline_kernel, kernel
from vlc_env.physics.queues import service
from vlc_env.simulation.effects.traffic import allowance_bits
from vlc_env.simulation.rewards import waiting
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage

_PRICE_ON_SCHEDULE, _PRICE_EXPONENT, _HIGHEST_PRICE = 2.0, 4, 60.0  # a slot's gain in ESR is about 5
_LARGE_PENALTY = 10.0
_MOST_OWED_SLOTS = 20.0
# A leaked bit costs 2^((spent - 0.6) / 0.2) secret ones, where `spent` is the leaked share over its limit. So leaks
# are cheap while there is room for them, and dear near the limit. This was tuned on the validation seeds of `outage`.
_LEAKS_AT_PAR, _LEAKS_TO_DOUBLE, _LEAK_PRICE_RANGE = 0.6, 0.2, (0.25, 8.0)
_LEAK_PRIOR_EFFICIENCY = 250.0  # bit/s/Hz that count as received before the episode, so that one leak sets no price
_LAG_AT_THE_BOUND, _LAG_WHEN_SPENT = 2.0, 1.7  # tuned on the validation seeds of `deadline`
_LAG_OF_WAITING = 1.3  # tuned on the validation seeds of `paper`


@inline_kernel
def esr_lag(progress: float, played_share: float) -> tuple[float, float]:
    """How far behind its ESR guarantee a user is, with 1 on schedule; and how many slots' need one slot may cover."""
    return max(1 - progress, 0.0) / max(1 - played_share, 1e-3), _MOST_OWED_SLOTS


@inline_kernel
def delay_lag(age_slots: int, bound_slots: int, allowance_spent: float, backlog_slots: float) -> tuple[float, float]:
    """The same for a guarantee on delay. `backlog_slots` is the backlog over a slot's mean traffic."""
    steepness = _LAG_AT_THE_BOUND + _LAG_WHEN_SPENT * min(allowance_spent, 1.0)
    return (age_slots + 1) / max(bound_slots, 1) * steepness, 1 + backlog_slots


@inline_kernel
def promise_lag(queue: float, need: float, episode_slots: int) -> float:
    """The same for the delay promise."""
    return _LAG_OF_WAITING * waiting(queue, need, episode_slots)


def note_lag(rooms: Rooms) -> None:
    """Fill `lag` and `owed_slots`, before the slot is played."""
    _note_lag(rooms, allowance_bits(rooms.scenario))


@stage
def _note_lag(
    slot: Ints,
    episode_slots: int,
    on_delay: bool,
    on_promise: bool,
    delay_bound_slots: int,
    slot_duration_s: float,
    demand_bps: Floats,
    need: Floats,
    served: Floats,
    queue: Floats,
    oldest_age_slots: Ints,
    late_bits: Floats,
    backlog_bits: Floats,
    lag: Floats,
    owed_slots: Floats,
    allowed_bits: Floats,
) -> None:
    for room in range(len(slot)):
        for user in range(len(need)):
            at = room, user
            if on_delay:
                spent = late_bits[at] / allowed_bits[user]
                backlog_s = backlog_bits[at] / demand_bps[user]
                lag[at], owed_slots[at] = delay_lag(
                    oldest_age_slots[at], delay_bound_slots, spent, backlog_s / slot_duration_s
                )
            else:
                lag[at], owed_slots[at] = esr_lag(served[at] / (episode_slots * need[user]), slot[room] / episode_slots)
            if on_promise:
                lag[at] = max(lag[at], promise_lag(queue[at], need[user], episode_slots))


@stage
def shape_rewards(
    on_delay: bool,
    theta: Floats,
    demand_bps: Floats,
    need: Floats,
    lag: Floats,
    owed_slots: Floats,
    rates_bps: Floats,
    rewards: Floats,
) -> None:
    """Shape `rewards` in place, given the slot's `rates_bps`. Both are (rooms, users)."""
    for room in range(len(rewards)):
        for user in range(len(need)):
            at = room, user
            covered = rates_bps[at] / demand_bps[user] if on_delay else service(theta[user], rates_bps[at]) / need[user]
            price = min(_PRICE_ON_SCHEDULE * lag[at] ** _PRICE_EXPONENT, _HIGHEST_PRICE)
            if rewards[at] < 0:  # a large penalty grows slowly, or a user beyond saving would drown out the rest
                rewards[at] = -_LARGE_PENALTY * math.log1p(-rewards[at] / _LARGE_PENALTY)
            rewards[at] += price * math.log1p(min(covered, owed_slots[at]))


@kernel
def charge_for_leaks(
    leak_limit: float,
    bandwidth_hz: float,
    total_received_bps: Floats,
    total_leaked_bps: Floats,
    sent_bps: Floats,
    leaked: Bools,
    user_reward: Floats,
) -> None:
    """Charge for each leaked bit, at a price that rises with the share of its leak limit that the episode has spent."""
    prior_bps = _LEAK_PRIOR_EFFICIENCY * bandwidth_hz
    lowest, highest = _LEAK_PRICE_RANGE
    for room in range(len(leaked)):
        counted_bps = total_leaked_bps[room] / max(leak_limit, 1e-9) + _LEAKS_AT_PAR * prior_bps
        spent = counted_bps / (total_received_bps[room] + prior_bps)
        price = min(max(2.0 ** ((spent - _LEAKS_AT_PAR) / _LEAKS_TO_DOUBLE), lowest), highest)
        for user in range(leaked.shape[1]):
            user_reward[room, user] -= price * leaked[room, user] * sent_bps[room, user] / bandwidth_hz


price_leaks = stage(charge_for_leaks)
