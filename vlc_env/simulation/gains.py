"""The first step of a slot: every user's true gains, from the scenario's source."""

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.sites.base import Gains, Receivers
from vlc_env.simulation.state import stage


def find_gains(rooms: Rooms) -> None:
    """Fill `los_gain`, `nlos_gain` and `nlos_for_cells`: in every slot if anything moves, and else in the first."""
    _place_devices(rooms)
    new = slice(None) if rooms.moving else np.flatnonzero(rooms.slot == 0)
    positions_m, normals = rooms.device_positions_m[new].reshape(-1, 2), rooms.device_normals[new].reshape(-1, 3)
    receivers = Receivers(positions_m, normals, rooms.spots[new].ravel(), rooms.moving)
    targets = rooms.los_gain, rooms.nlos_gain, rooms.nlos_for_cells
    if rooms.moving:
        rooms.site.write_gains(receivers, Gains(*[each.reshape(len(normals), -1) for each in targets]))
    elif len(normals):
        for target, gains in zip(targets, rooms.site.gains_at(receivers), strict=True):
            target[new] = gains.reshape(-1, *target.shape[1:])


@stage
def _place_devices(
    slot: Ints, positions_m: Floats, normals: Floats, device_positions_m: Floats, device_normals: Floats
) -> None:
    for room in range(len(slot)):
        for user in range(positions_m.shape[2]):
            for axis in range(2):
                device_positions_m[room, user, axis] = positions_m[room, slot[room] % positions_m.shape[1], user, axis]
            for axis in range(3):
                device_normals[room, user, axis] = normals[room, slot[room] % normals.shape[1], user, axis]
