"""`eavesdropper_error`: the agent knows the eavesdroppers' channels only roughly.

Each link from an AP to an eavesdropper is off by a log-normal factor with mean 1 and that standard deviation.
A cell knows its own user's channel exactly.
"""

import numpy as np

from vlc_env.dynamics.episode import part_rng
from vlc_env.simulation.rooms import Rooms


def estimate_channels(rooms: Rooms) -> None:
    scenario = rooms.scenario
    if not scenario.eavesdropper_error:
        return
    users, spread = np.arange(scenario.n_users), np.sqrt(np.log1p(scenario.eavesdropper_error**2))
    for room in range(rooms.count):
        rng = part_rng(rooms.key[room], "estimation", int(rooms.slot[room]))
        by_link = rng.lognormal(-(spread**2) / 2, spread, (scenario.n_users, scenario.n_aps))
        factors = by_link[users[None, :, None], rooms.serving[room][:, None, :]]
        factors[users, users] = 1.0
        rooms.known_gains[room] = rooms.gains[room] * factors[:, :, None, :]
