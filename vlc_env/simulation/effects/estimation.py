"""`eavesdropper_error`: the agent knows the eavesdroppers' channels only roughly.

Each link from an AP to an eavesdropper is off by a log-normal factor with mean 1 and that standard deviation.
A cell knows its own user's channel exactly.
"""

import math

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.dynamics.seeding import slot_rngs
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def estimate_channels(rooms: Rooms) -> None:
    scenario = rooms.scenario
    if scenario.eavesdropper_error:
        normals = np.empty((rooms.count, scenario.n_users, scenario.n_aps))
        for rng, by_link in zip(slot_rngs(rooms.key, "estimation", rooms.slot), normals, strict=True):
            rng.standard_normal(out=by_link)
        _blur(rooms, float(np.sqrt(np.log1p(scenario.eavesdropper_error**2))), normals)


@stage
def _blur(serving: Ints, reported_gains: Floats, known_gains: Floats, spread: float, normals: Floats) -> None:
    gains = reported_gains
    for room in range(len(gains)):
        for cell in range(gains.shape[1]):
            for listener in range(gains.shape[2]):
                true = gains[room, cell, listener]
                known = known_gains[room, cell, listener]
                for position in range(gains.shape[4]):
                    factor = 1.0
                    if listener != cell and true[1, position] > 0:
                        factor = math.exp(
                            -(spread**2) / 2 + spread * normals[room, listener, serving[room, cell, position]]
                        )
                    known[0, position] = true[0, position] * factor
                    known[1, position] = true[1, position] * factor
