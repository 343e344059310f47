"""`reward=function`: what a user's own reward function is given, and the check of what it returns."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats
from vlc_env.config.scenario import Scenario
from vlc_env.errors import finite_array
from vlc_env.plugins import name_of
from vlc_env.simulation.rooms import Rooms


@dataclass(frozen=True)
class Slot:
    """The slot just played, as a reward function gets it. Arrays are read-only copies of shape (rooms, users).

    Attributes:
        scenario: The rooms' scenario.
        secrecy_rate_bps: 0 for a user who was not scheduled.
        scheduled: Who was admitted.
        unblocked: Who had a line of sight.
        queue: The paper's virtual queue, after its update.
        esr_bps: The ESR over the episode so far.
        backlog_bits: The bits in each real queue, or None without `traffic`.
        delay_violation: The late share of the bits judged so far, or None without `traffic`.
    """

    scenario: Scenario
    secrecy_rate_bps: Floats
    scheduled: Bools
    unblocked: Bools
    queue: Floats
    esr_bps: Floats
    backlog_bits: Floats | None = None
    delay_violation: Floats | None = None


RewardFunction = Callable[[Slot], ArrayLike]


def pay_custom(rooms: Rooms, function: RewardFunction) -> None:
    arrays = [rooms.rate_bps, rooms.scheduled, rooms.unblocked, rooms.queue, rooms.esr_bps]
    if rooms.scenario.traffic != "none":
        arrays += [rooms.backlog_bits, rooms.delay_violation]
    copies = [np.array(each) for each in arrays]
    for each in copies:
        each.flags.writeable = False
    name = f"reward: the result of {name_of(function)}, a number for each room and user,"
    rooms.user_reward[:] = finite_array(name, function(Slot(rooms.scenario, *copies)), rooms.user_reward.shape)
    rooms.user_reward.sum(axis=1, out=rooms.reward)
