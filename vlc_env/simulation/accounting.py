"""Ends a slot: rates, the running ESR, virtual queues, and the paper's reward."""

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.jit import inline_kernel
from vlc_env.physics.queues import add_slot, drift_plus_penalty, next_queue, running_esr_bps
from vlc_env.physics.queues import service as service_of
from vlc_env.physics.secrecy import factor_to_bps
from vlc_env.simulation.state import Flat, stage


@inline_kernel
def _theorem_1(received: Flat, overheard: Flat, bandwidth_hz: float, rate_bps: Flat) -> None:
    for j in range(len(rate_bps)):
        rate_bps[j] = factor_to_bps(received[j] / overheard[j], bandwidth_hz)


find_rates = stage(_theorem_1)


@stage
def settle(
    rates_are_given: bool,
    received: Flat,
    overheard: Flat,
    bandwidth_hz: float,
    penalty_weight: float,
    episode_slots: int,
    theta: Flat,
    need: Flat,
    slot: Ints,
    user_slots: Flat,
    rate_bps: Flat,
    service: Flat,
    served: Flat,
    queue: Flat,
    min_rate_bps: Flat,
    service_above_min_rate: Flat,
    esr_bps: Flat,
    esr_before_bps: Flat,
    user_reward: Flat,
    reward: Floats,
    cost: Floats,
) -> None:
    """Leaves minus the drift-plus-penalty as the reward, and the mean positive excess as the cost.

    Each log and exponential has a short loop of its own, which the compiler turns into vector instructions.
    """
    if not rates_are_given:
        _theorem_1(received, overheard, bandwidth_hz, rate_bps)
    for j in range(len(theta)):
        service[j] = service_of(theta[j], rate_bps[j])
    users = len(theta) // len(slot)
    for room in range(len(slot)):
        total_reward = total_excess = 0.0
        for user in range(users):
            k = np.uint64(room * users + user)  # unsigned, which spares the check for a negative index
            min_rate_bps[k], service_above_min_rate[k] = add_slot(
                theta[k], user_slots[k], min_rate_bps[k], service_above_min_rate[k], rate_bps[k], service[k]
            )
            excess = need[k] - service[k]
            user_reward[k] = -drift_plus_penalty(penalty_weight / bandwidth_hz, rate_bps[k], queue[k], excess)
            queue[k] = next_queue(queue[k], excess)
            served[k] += service[k]
            esr_before_bps[k] = esr_bps[k]
            user_slots[k] += 1
            total_reward += user_reward[k]
            total_excess += max(excess, 0.0)
        reward[room] = total_reward
        cost[room] = total_excess / users
        slot[room] = min(slot[room] + 1, episode_slots)  # a batch also plays a room that is about to restart
    for j in range(len(theta)):
        esr_bps[j] = running_esr_bps(theta[j], user_slots[j], min_rate_bps[j], service_above_min_rate[j])
