"""A copy of one room's geometry, for analysis and for drawing."""

import copy
from dataclasses import dataclass, field

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.simulation.effects.hidden import hidden_positions_m
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.slot import open_slot


@dataclass(frozen=True)
class Network:
    """One room in one slot."""

    positions_m: Floats  # (users, 2)
    normals: Floats  # (users, 3): where each device faces
    los_gain: Floats  # (users, APs)
    nlos_gain: Floats  # (users, APs)
    cells: Bools  # (users, APs)
    conflicts: Bools  # (users, users)
    gain_threshold: float
    hidden_positions_m: Floats = field(default_factory=lambda: np.empty((0, 2)))  # (hidden eavesdroppers, 2)


def held_aps(network: Network, scheduled: Bools, ap_user: Ints | None) -> Bools:
    """Who held each AP in a slot, (users, APs). `ap_user` is None with threshold cells."""
    return network.cells & scheduled[:, None] if ap_user is None else ap_user == np.arange(len(scheduled))[:, None]


def room_in_slot(rooms: Rooms, room: int, slot: int) -> Rooms:
    """One room, with the channels that it has in any slot of its episode. Only read it."""
    one = rooms.part(room, room + 1)
    if rooms.moving and slot != rooms.slot[room]:
        one = copy.deepcopy(one)
        one.slot[0] = slot
        open_slot(one)
    return one


def network_of(rooms: Rooms, room: int, slot: int) -> Network:
    one = room_in_slot(rooms, room, slot)
    paths = (path[0, slot % path.shape[1]].copy() for path in (one.positions_m, one.normals))
    arrays = (array[0].copy() for array in (one.los_gain, one.nlos_gain, one.cells, one.conflicts))
    return Network(*paths, *arrays, rooms.site.gain_threshold, hidden_positions_m(rooms, room, slot))  # type: ignore[call-arg]
