"""The features that say how each user's guarantee stands."""

import math

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.features.layout import PROGRESS, QUEUE, QUEUE_START, SETTING, SETTING_START
from vlc_env.jit import inline_kernel
from vlc_env.physics.queues import service
from vlc_env.simulation.rewards import TYPICAL_EFFICIENCY, waiting
from vlc_env.simulation.shaping import delay_lag, esr_lag, promise_lag
from vlc_env.simulation.state import stage


@inline_kernel
def describe_progress(
    slot: int,
    slots: int,
    bandwidth_hz: float,
    theta: float,
    demand_bps: float,
    unblocked: bool,
    rivals: Bools,
    progress: float,
    esr_bps: float,
    row: Floats32,
) -> tuple[float, float]:
    """Write one user's `PROGRESS` columns. Returns theta x a typical rate, and the running mean of exp(-theta R)."""
    typical_bps = bandwidth_hz * TYPICAL_EFFICIENCY
    left = max(slots - slot, 1)
    rival_count = 0
    typical = service(theta, typical_bps)
    need = service(theta, demand_bps)
    steepness = theta * typical_bps
    owed_slots = max(1 - progress, 0.0) * slots * need / typical
    unserved = (slot * math.exp(-theta * esr_bps) + 2) / (slot + 2)  # as if two idle slots had come first
    for other in range(len(rivals)):
        rival_count += rivals[other]
    row[PROGRESS.time] = slot / slots
    row[PROGRESS.near_end] = 1 / math.sqrt(left)
    row[PROGRESS.unblocked] = unblocked
    row[PROGRESS.conflict_count] = math.log1p(rival_count)
    row[PROGRESS.esr_efficiency] = typical / steepness
    row[PROGRESS.relative_need] = min(math.sqrt(need / typical), 2.0)
    row[PROGRESS.progress] = min(progress, 1.0)
    row[PROGRESS.service_owed] = owed_slots > 0
    row[PROGRESS.pressure] = 3 * math.sqrt(min((owed_slots + 1) / left, 1.0)) * (owed_slots > 0)
    row[PROGRESS.service_so_far] = -math.log(unserved) / 2
    row[PROGRESS.marginal_esr] = math.log1p(typical / steepness / unserved)
    return steepness, unserved


@inline_kernel
def pressure_of(lag: float) -> float:
    """The lag serves every kind of guarantee."""
    return min(lag, 2.5) ** 2 / 2


@stage
def describe_guarantees(
    slot: Ints,
    episode_slots: int,
    bandwidth_hz: float,
    slot_duration_s: float,
    delay_bound_slots: int,
    hidden_eavesdroppers: int,
    leftover_interference: bool,
    on_delay: bool,
    on_promise: bool,
    theta: Floats,
    demand_bps: Floats,
    need: Floats,
    virtual_queue: Floats,
    unblocked: Bools,
    conflicts: Bools,
    progress: Floats,
    esr_bps: Floats,
    backlog_bits: Floats,
    oldest_age_slots: Ints,
    allowance_spent: Floats,
    lag: Floats,
    owed_slots: Floats,
    features: Floats32,
) -> None:
    """Write the `PROGRESS`, `QUEUE` and `SETTING` columns, and fill `lag` and `owed_slots`."""
    for room in range(len(slot)):
        for user in range(len(theta)):
            at = (room, user)
            row = features[room, user]
            queue = row[QUEUE_START:]
            setting = row[SETTING_START:]
            constants = slot[room], episode_slots, bandwidth_hz, theta[user], demand_bps[user]
            describe_progress(*constants, unblocked[at], conflicts[at], progress[at], esr_bps[at], row)
            if on_delay:
                age = oldest_age_slots[at]
                backlog_slots = backlog_bits[at] / (slot_duration_s * demand_bps[user])
                lag[at], owed_slots[at] = delay_lag(age, delay_bound_slots, allowance_spent[at], backlog_slots)
                row[PROGRESS.relative_need] = row[PROGRESS.progress] = row[PROGRESS.service_owed] = 0.0
                queue[QUEUE.backlog] = math.log(owed_slots[at])
                queue[QUEUE.allowance_spent] = 2 * min(allowance_spent[at], 1.0)
                queue[QUEUE.at_delay_bound] = age >= max(delay_bound_slots, 1)
            else:
                lag[at], owed_slots[at] = esr_lag(progress[at], slot[room] / episode_slots)
            if on_promise:
                lag[at] = max(lag[at], promise_lag(virtual_queue[at], need[user], episode_slots))
                queue[QUEUE.backlog] = min(2 * waiting(virtual_queue[at], need[user], episode_slots), 4.0)
            row[PROGRESS.pressure] = pressure_of(lag[at])
            queue[QUEUE.lag] = min(lag[at], 1.5)
            setting[SETTING.hidden_eavesdroppers] = math.log1p(hidden_eavesdroppers) / 2
            setting[SETTING.interference] = leftover_interference
            setting[SETTING.delay_guarantee] = on_delay
