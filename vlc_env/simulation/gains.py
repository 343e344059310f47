"""The first step of a slot: every user's true gains, from the scenario's source."""

import functools

import numpy as np

from vlc_env.arrays import Floats, Ints
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.sites.base import Gains, Receivers
from vlc_env.simulation.state import stage


def find_gains(rooms: Rooms) -> None:
    """Fill `los_gain`, `nlos_gain` and `nlos_for_cells`: in every slot if anything moves, and else in the first."""
    _place_devices(rooms)
    if rooms.moving:
        if find_gains not in rooms.bound_kernels:  # making the views anew would add 5% to one room's step
            targets = (gains.reshape(-1, gains.shape[-1]) for gains in _targets(rooms))
            receivers = _receivers(rooms, slice(None))
            rooms.bound_kernels[find_gains] = functools.partial(rooms.site.write_gains, receivers, Gains(*targets))
        rooms.bound_kernels[find_gains]()
    elif len(new := np.flatnonzero(rooms.slot == 0)):
        for target, gains in zip(_targets(rooms), rooms.site.gains_at(_receivers(rooms, new)), strict=True):
            target[new] = gains.reshape(-1, *target.shape[1:])


def _targets(rooms: Rooms) -> Gains:
    return Gains(rooms.los_gain, rooms.nlos_gain, rooms.nlos_for_cells)


def _receivers(rooms: Rooms, which: slice | Ints) -> Receivers:
    """The users of those rooms, one room after another. For a slice, these are views."""
    positions_m = rooms.device_positions_m[which].reshape(-1, 2)
    normals = rooms.device_normals[which].reshape(-1, 3)
    return Receivers(positions_m, normals, rooms.spots[which].ravel(), rooms.moving)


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
