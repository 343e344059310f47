"""`hidden_eavesdroppers`: listeners who stand anywhere on the floor, afresh in each slot, and are in no observation."""

import numpy as np

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.dynamics.streams import uniforms
from vlc_env.jit import inline_kernel
from vlc_env.physics.bodies import is_shadowed
from vlc_env.physics.secrecy import dot, eavesdropper_factor, jamming_leak
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def overhear_unseen(rooms: Rooms) -> None:
    if rooms.scenario.hidden_eavesdroppers:
        site = rooms.site
        _listen(
            rooms,
            site.shadowed_listener_gains if rooms.has_bodies else site.listener_gains,
            np.empty(site.max_cell_aps),
        )


def hidden_positions_m(rooms: Rooms, room: int, slot: int) -> Floats:
    """Where a room's hidden eavesdroppers stand in a slot, (hidden eavesdroppers, 2)."""
    if not rooms.scenario.hidden_eavesdroppers:
        return np.empty((0, 2))
    count = rooms.scenario.hidden_eavesdroppers
    spots_m = rooms.site.listener_spots_m
    return spots_m[[_spot(rooms.key[room], slot * count + listener, len(spots_m)) for listener in range(count)]]


@inline_kernel
def _spot(key: float, draw: int, spots: int) -> int:
    return int(uniforms(np.uint64(key * 2**53), draw)[0] * spots)


@stage
def _listen(
    key: Floats,
    slot: Ints,
    hidden_eavesdroppers: int,
    listener_gains: Floats32,
    listener_spots_m: Floats,
    receiver_height_m: float,
    has_bodies: bool,
    aps_m: Floats,
    bodies_m: Floats,
    noise_gain: float,
    scheduled: Bools,
    reported_unblocked: Bools,
    serving: Ints,
    cell_size: Ints,
    jamming_bases: Floats,
    alpha: Floats,
    precoders: Floats,
    overheard: Floats,
    shadowed_gains: Floats32,
    heard: Floats,
) -> None:
    for room in range(len(slot)):
        for listener in range(hidden_eavesdroppers):
            spot = _spot(key[room], slot[room] * hidden_eavesdroppers + listener, len(listener_gains))
            x = listener_spots_m[spot, 0]
            y = listener_spots_m[spot, 1]
            bodies = bodies_m[room, slot[room] % bodies_m.shape[1]]
            for cell in range(scheduled.shape[1]):
                at = (room, cell)
                size = cell_size[room, cell] * scheduled[room, cell]
                for position in range(size):
                    ap = serving[room, cell, position]
                    in_shadow = has_bodies and is_shadowed(x, y, receiver_height_m, aps_m[ap], bodies)
                    heard[position] = np.float64(
                        shadowed_gains[spot, ap] if in_shadow else listener_gains[spot, ap]
                    ) * (1 / noise_gain)
                if dot(heard, heard, size) > 0:
                    amplitude = alpha[at] * dot(heard, precoders[room, cell], size)
                    leak = jamming_leak(jamming_bases[room, cell, int(reported_unblocked[at])], heard, size)
                    overheard[at] = max(overheard[at], eavesdropper_factor(amplitude, (1 - alpha[at]) ** 2 * leak))
