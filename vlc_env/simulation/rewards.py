"""The `esr` reward. The `dpp` reward, minus the drift-plus-penalty, is left by `settle`."""

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.jit import inline_kernel
from vlc_env.physics.queues import service as service_of
from vlc_env.simulation.effects.traffic import allowance_bits
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage

# About the rate of an unblocked user with no eavesdropper near, in bit/s/Hz.
TYPICAL_EFFICIENCY = 5.0
_LONGEST_WAIT = 3.0  # in the units of `waiting`: about where a single wait breaks the promise


def pay_esr(rooms: Rooms, guarantee_weight: float) -> None:
    """The gain in ESR, which adds up to slots x the final ESR, less a price on the scenario's kind of guarantee."""
    scenario = rooms.scenario
    if scenario.guarantee == "delay":
        np.minimum(rooms.newly_late_bits / allowance_bits(scenario), 1.0, out=rooms.user_reward)
    else:
        find_shortfalls(rooms)
    if rooms.follows_promises:
        add_waiting(rooms)
    _pay(rooms, guarantee_weight)


@inline_kernel
def shortfall(owed: float, typical_service: float, slots_left: float, service: float) -> float:
    """A user's multiplier, times the part of a useful slot that it did not get.

    The multiplier is min((n + 1) / m, 1)², where the user still needs n typical slots and m slots are left.
    So it is slight while there is time to wait for a cheap slot, then steep, and 0 once the guarantee is safe.
    """
    if owed <= 0:
        return 0.0
    pressure = min((owed / typical_service + 1) / max(slots_left, 1.0), 1.0)
    return pressure**2 * max(1 - service / min(typical_service, owed), 0.0)


@inline_kernel
def waiting(queue: float, need: float, episode_slots: int) -> float:
    """How long a user will have waited if the coming slot passes it over. Its promise holds up to about 1.

    The virtual queue is about `need` times the slots waited, and the promise asks for a turn every 1 / `need` slots.
    However slight the need, a wait of nearly a whole episode breaks it too, which the second term allows for.
    """
    return (queue / need + 1) * (need + 1 / episode_slots)


@stage
def add_waiting(episode_slots: int, need: Floats, queue: Floats, user_reward: Floats) -> None:
    """Add a shortfall for the virtual queue that the slot left. It is steep, and at most 1."""
    for room in range(len(queue)):
        for user in range(len(need)):
            waited = waiting(queue[room, user], need[user], episode_slots) - waiting(0.0, need[user], episode_slots)
            user_reward[room, user] += min(waited / _LONGEST_WAIT, 1.0) ** 4


@stage
def find_shortfalls(
    slot: Ints,
    episode_slots: int,
    bandwidth_hz: float,
    theta: Floats,
    need: Floats,
    service: Floats,
    served: Floats,
    user_reward: Floats,
) -> None:
    """Leaves each user's `shortfall` in `user_reward`."""
    for user in range(len(theta)):
        typical = service_of(theta[user], TYPICAL_EFFICIENCY * bandwidth_hz)
        for room in range(len(slot)):  # as things stood before the slot
            owed = episode_slots * need[user] - (served[room, user] - service[room, user])
            user_reward[room, user] = shortfall(owed, typical, episode_slots - slot[room] + 1.0, service[room, user])


@stage
def _pay(
    slot: Ints,
    esr_before_bps: Floats,
    esr_bps: Floats,
    bandwidth_hz: float,
    user_reward: Floats,
    reward: Floats,
    weight: float,
) -> None:
    """Turn each user's shortfall, in `user_reward`, into its reward."""
    for room in range(len(reward)):
        reward[room] = 0.0
        for user in range(user_reward.shape[1]):
            gain_bps = slot[room] * esr_bps[room, user] - (slot[room] - 1) * esr_before_bps[room, user]
            user_reward[room, user] = gain_bps / bandwidth_hz - weight * user_reward[room, user]
            reward[room] += user_reward[room, user]
