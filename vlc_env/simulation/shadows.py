"""`bodies` and `bystanders`: a direct path that passes through a body is lost. Reflections are not shadowed."""

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.physics.bodies import remove_shadowed
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def cast_shadows(rooms: Rooms) -> None:
    if rooms.has_bodies:
        _mask_direct_paths(rooms)


@stage
def _mask_direct_paths(
    slot: Ints,
    moving: bool,
    receiver_height_m: float,
    aps_m: Floats,
    device_positions_m: Floats,
    bodies_m: Floats,
    los_gain: Floats,
    shadowed: Bools,
) -> None:
    for room in range(len(slot)):
        if slot[room] > 0 and not moving:
            continue
        gains = los_gain[room]
        lost = shadowed[room]
        bodies = bodies_m[room, slot[room] % bodies_m.shape[1]]
        for user in range(len(gains)):
            for ap in range(len(aps_m)):
                lost[user, ap] = gains[user, ap] > 0
        remove_shadowed(device_positions_m[room], receiver_height_m, aps_m, bodies, gains)
        for user in range(len(gains)):
            for ap in range(len(aps_m)):
                lost[user, ap] &= gains[user, ap] == 0
