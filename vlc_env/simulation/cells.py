"""Turns where users stand into gains, cells and the interference graph."""

import math

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records
from vlc_env.jit import allocating_kernel, kernel
from vlc_env.physics.moving_walls import Profiles, moving_gains
from vlc_env.physics.optics import Optics
from vlc_env.physics.secrecy import eavesdropper_factor, jamming_basis, jamming_leak
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def form_cells(rooms: Rooms) -> None:
    """The paper's rule: a cell is the APs whose direct path and first bounce together exceed the threshold."""
    if rooms.moving:
        _light_moving_users(rooms)
    elif not rooms.slot.all():
        stale, positions_m, normals = rooms.new_layouts()
        direct, reflected = np.empty((2, len(stale), *rooms.los_gain.shape[1:]))
        rooms.site.find_gains(positions_m, normals, *(each.reshape(len(normals), -1) for each in (direct, reflected)))
        rooms.los_gain[stale], rooms.nlos_gain[stale] = direct, reflected
    _choose_cells(rooms, np.empty(rooms.scenario.n_aps))


@stage
@allocating_kernel
def _light_moving_users(
    slot: Ints,
    optics: Optics,
    profiles: Profiles,
    receiver_height_m: float,
    positions_m: Floats,
    normals: Floats,
    los_gain: Floats,
    nlos_gain: Floats,
) -> None:
    for room in range(len(slot)):
        points, facing = (
            positions_m[room, slot[room] % positions_m.shape[1]],
            normals[room, slot[room] % normals.shape[1]],
        )
        moving_gains(optics, profiles, points, receiver_height_m, facing, los_gain[room], nlos_gain[room])


@stage
def _choose_cells(
    slot: Ints,
    moving: bool,
    los_gain: Floats,
    nlos_gain: Floats,
    gain_threshold: float,
    cells: Bools,
    serving: Ints,
    cell_size: Ints,
    conflicts: Bools,
    gains: Floats,
) -> None:
    for room in range(len(slot)):
        if slot[room] > 0 and not moving:
            continue
        for user in range(cells.shape[1]):
            for other in range(user + 1):
                conflicts[room, user, other] = conflicts[room, other, user] = False
            for ap in range(cells.shape[2]):
                gains[ap] = los_gain[room, user, ap] + nlos_gain[room, user, ap]
                cells[room, user, ap] = gains[ap] > gain_threshold
                if cells[room, user, ap]:
                    for other in range(user):
                        if cells[room, other, ap]:
                            conflicts[room, user, other] = conflicts[room, other, user] = True
            cell_size[room, user] = _list_strongest(gains, gain_threshold, serving[room, user])


@kernel
def _list_strongest(gains: Floats, threshold: float, serving: Ints) -> int:
    """List the strongest APs above the threshold that fit in `serving`, in ascending index, and count them."""
    size = 0
    for ap in range(len(gains)):
        if gains[ap] <= threshold:
            continue
        if size == len(serving):
            weakest = 0
            for place in range(size):
                if gains[serving[place]] <= gains[serving[weakest]]:
                    weakest = place
            if gains[ap] <= gains[serving[weakest]]:
                continue
            size -= 1
            for place in range(weakest, size):
                serving[place] = serving[place + 1]
        serving[size] = ap
        size += 1
    for place in range(size, len(serving)):
        serving[place] = -1
    return size


@stage
def link_cells(
    slot: Ints,
    moving: bool,
    serving: Ints,
    cell_size: Ints,
    los_gain: Floats,
    nlos_gain: Floats,
    noise_gain: float,
    gains: Floats,
    jamming_bases: Floats,
    links: Records,
    link_gains: Floats,
) -> None:
    """Copy out each cell's gains at every listener, and find where its jamming goes."""
    for room in range(len(slot)):
        if slot[room] > 0 and not moving:
            continue
        for cell in range(gains.shape[1]):
            heard, size = gains[room, cell], cell_size[room, cell]
            for listener in range(gains.shape[2]):
                for place in range(size):
                    ap = np.uint64(serving[room, cell, place])
                    nlos, los = nlos_gain[room, listener, ap], los_gain[room, listener, ap]
                    heard[listener, 0, place], heard[listener, 1, place] = nlos / noise_gain, (los + nlos) / noise_gain
                for place in range(size, gains.shape[4]):
                    heard[listener, 0, place] = heard[listener, 1, place] = 0.0
            for own in range(2):
                jamming_basis(heard[cell, own], size, jamming_bases[room, cell, own])
            _rank_listeners(heard, cell, size, jamming_bases[room, cell], links[room, cell], link_gains[room, cell])


@kernel
def _rank_listeners(heard: Floats, cell: int, size: int, bases: Floats, links: Records, ranked: Floats) -> None:
    """Fill a cell's links by falling ceiling, so that a slot can stop at the first listener who cannot matter."""
    for listener in range(len(links)):
        reach = 0.0
        for place in range(size):
            reach += heard[listener, 1, place]
        # Signal and jamming together never exceed the peak amplitude.
        ceiling, rank = math.inf if listener == cell else eavesdropper_factor(reach, 0.0), listener
        while rank > 0 and links[rank - 1].ceiling < ceiling:
            links[rank].listener, links[rank].ceiling = links[rank - 1].listener, links[rank - 1].ceiling
            rank -= 1
        links[rank].listener, links[rank].ceiling = listener, ceiling
    for rank in range(len(links)):
        link, direct = links[rank], False
        dark, lit = heard[link.listener, 0], heard[link.listener, 1]
        for place in range(len(lit)):
            ranked[rank, 0, place], ranked[rank, 1, place] = dark[place], lit[place]
            direct |= lit[place] != dark[place]
        for own in range(2):
            leak = jamming_leak(bases[own], dark, size) if link.ceiling > 1 else 0.0
            link.leak[own, 0] = leak
            link.leak[own, 1] = jamming_leak(bases[own], lit, size) if direct and link.ceiling > 1 else leak
