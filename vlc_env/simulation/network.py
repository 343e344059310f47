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
    """One room in one slot. Gains are the truth, after shadows. Cells and conflicts are those in use.

    Attributes:
        positions_m: Each device's x and y, (users, 2). They are NaN with `optical_gains`.
        normals: Where each device faces, (users, 3).
        los_gain: The gain of the direct path, which random blockage takes away, (users, APs).
        nlos_gain: The gain of the reflections, (users, APs).
        cells: Whether each AP is in each user's cell, (users, APs).
        conflicts: Whether two users' cells share an AP, (users, users).
        gain_threshold: An AP joins a cell above this gain.
        hidden_positions_m: Each hidden eavesdropper's x and y, (hidden eavesdroppers, 2).
        body_positions_m: The axis of each body, (bodies, 2): the users' with `bodies`, and then the bystanders'.
        shadowed: The direct paths that a body has taken away, (users, APs).
        spots: With `optical_gains`, each user's row of it, (users,).
    """

    positions_m: Floats
    normals: Floats
    los_gain: Floats
    nlos_gain: Floats
    cells: Bools
    conflicts: Bools
    gain_threshold: float
    hidden_positions_m: Floats = field(default_factory=lambda: np.empty((0, 2)))
    body_positions_m: Floats = field(default_factory=lambda: np.empty((0, 2)))
    shadowed: Bools = field(default_factory=lambda: np.empty((0, 0), bool))
    spots: Ints | None = None


def held_aps(network: Network, scheduled: Bools, ap_user: Ints | None) -> Bools:
    """Who held each AP in a slot, (users, APs). `ap_user` is None with threshold cells."""
    return network.cells & scheduled[:, None] if ap_user is None else ap_user == np.arange(len(scheduled))[:, None]


def room_in_slot(rooms: Rooms, room: int, slot: int) -> Rooms:
    """One room, with the channels of its coming slot or of the one just played. Only read it."""
    one = rooms.part(room, room + 1)
    if rooms.moving and slot != rooms.slot[room]:
        one = copy.deepcopy(one)
        one.slot[0] = slot
        open_slot(one)
    return one


def network_of(rooms: Rooms, room: int, slot: int) -> Network:
    one = room_in_slot(rooms, room, slot)
    return Network(
        positions_m=one.device_positions_m[0].copy(),
        normals=one.device_normals[0].copy(),
        los_gain=one.los_gain[0].copy(),
        nlos_gain=one.nlos_gain[0].copy(),
        cells=one.cells[0].copy(),
        conflicts=one.conflicts[0].copy(),
        gain_threshold=rooms.site.gain_threshold,
        hidden_positions_m=hidden_positions_m(rooms, room, slot),
        body_positions_m=one.bodies_m[0, slot % one.bodies_m.shape[1]].copy(),
        shadowed=one.shadowed[0].copy() if rooms.has_bodies else np.zeros_like(one.cells[0]),
        spots=None if rooms.scenario.has_floor_plan else one.spots[0].copy(),
    )
