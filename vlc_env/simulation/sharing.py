"""`cell_formation = "agent"`: users bid for the APs, and each one's cell is what it wins.

It runs instead of `admit`. A cell's row of `serving` still lists all its candidates. Those that it did not win get no
signal and no jamming, so the later steps need not know who formed it.
"""

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records
from vlc_env.jit import inline_kernel, kernel
from vlc_env.physics.secrecy import jamming_basis, jamming_leak
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def share_aps(rooms: Rooms) -> None:
    positions = rooms.site.max_cell_aps
    _form_won_cells(
        rooms, np.empty(rooms.scenario.n_aps), np.empty(positions, bool), np.empty((positions + 1, positions))
    )


@kernel
def auction(priority: Floats, claims: Floats, candidates: Ints, ap_user: Ints, highest: Floats) -> None:
    """Give each AP to the highest bid above 0, the lower user index on a tie, or else to -1."""
    for ap in range(len(ap_user)):
        ap_user[ap] = -1
        highest[ap] = 0.0
    for user in range(len(priority)):
        for position in range(candidates.shape[1]):
            ap = candidates[user, position]
            bid = priority[user] + claims[user, position]
            if ap >= 0 and bid > highest[ap]:
                ap_user[ap] = user
                highest[ap] = bid


@inline_kernel
def won_jamming_basis(h: Floats, won: Bools, size: int, scratch: Floats, basis: Floats) -> int:
    """`jamming_basis` of the won APs, spread over a cell's `size` positions, and their count.

    It is scaled so that `jamming_leak`, which shares the power among `size` - 1 directions, gives the smaller cell's.
    """
    own = scratch[-1]
    count = 0
    for position in range(size):
        own[count] = h[position]
        count += won[position]
    jamming_basis(own, count, scratch)
    for direction in range(1, size):
        taken = 0
        for position in range(size):
            used = won[position] and direction < count
            basis[direction, position] = scratch[direction, taken] * (size - 1) / (count - 1) if used else 0.0
            taken += won[position]
    return count


@stage
def _form_won_cells(
    slot: Ints,
    line_of_sight: Bools,
    reported_line_of_sight: Bools,
    priority: Floats,
    claims: Floats,
    serving: Ints,
    cell_size: Ints,
    reported_gains: Floats,
    link_gains: Floats,
    ap_user: Ints,
    precoders: Floats,
    jamming_bases: Floats,
    links: Records,
    scheduled: Bools,
    transmitting: Ints,
    unblocked: Bools,
    reported_unblocked: Bools,
    noise: Floats,
    received: Floats,
    overheard: Floats,
    highest: Floats,
    won: Bools,
    scratch: Floats,
) -> None:
    for room in range(len(slot)):
        auction(priority[room], claims[room], serving[room], ap_user[room], highest)
        lit = line_of_sight[room, slot[room]]
        count = 0
        for user in range(len(lit)):
            at = (room, user)
            size = cell_size[room, user]
            reported_unblocked[at] = reported_line_of_sight[room, slot[room], user]
            own = np.uint8(reported_unblocked[at])
            for position in range(size):
                won[position] = ap_user[room, serving[room, user, position]] == user
                precoders[room, user, position] *= won[position]
            basis = jamming_bases[room, user, own]
            gains = link_gains[at]
            scheduled[at] = won_jamming_basis(reported_gains[room, user, user, own], won, size, scratch, basis) > 0
            unblocked[at] = lit[user]
            noise[at] = 1.0
            received[at] = 1.0
            overheard[at] = 1.0
            if scheduled[at]:
                transmitting[room, count] = user
                count = count + 1
                for rank in range(len(lit)):
                    link = links[room, user, rank]
                    seen = np.uint8(lit[link.listener])
                    link["leak"][own, seen] = (
                        jamming_leak(basis, gains[rank, seen], size) if link.max_factor > 1 else 0.0
                    )
        transmitting[room, count] = -1
