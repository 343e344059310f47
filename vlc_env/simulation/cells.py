"""Forms the cells and the interference graph, from the reported gains."""

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.jit import kernel
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage


def form_cells(rooms: Rooms) -> None:
    """The paper's rule: a cell is the APs whose direct path and first bounce together exceed the threshold."""
    _choose_cells(rooms, np.empty(rooms.los_gain.shape[2]))


@stage
def _choose_cells(
    slot: Ints,
    moving: bool,
    reported_los_gain: Floats,
    reported_nlos_for_cells: Floats,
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
                gains[ap] = reported_los_gain[room, user, ap] + reported_nlos_for_cells[room, user, ap]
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
            for position in range(size):
                if gains[serving[position]] <= gains[serving[weakest]]:
                    weakest = position
            if gains[ap] <= gains[serving[weakest]]:
                continue
            size -= 1
            for position in range(weakest, size):
                serving[position] = serving[position + 1]
        serving[size] = ap
        size += 1
    for position in range(size, len(serving)):
        serving[position] = -1
    return size
