"""Works out, once the cells are formed, what each cell's signal and jamming can do at each user."""

import math

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import eavesdropper_factor, jamming_basis, jamming_leak
from vlc_env.simulation.state import stage

BLOCKED, UNBLOCKED = 0, 1


@stage
def link_cells(
    slot: Ints,
    moving: bool,
    late: bool,
    line_of_sight: Bools,
    reported_line_of_sight: Bools,
    serving: Ints,
    cell_size: Ints,
    los_gain: Floats,
    nlos_gain: Floats,
    reported_los_gain: Floats,
    reported_nlos_gain: Floats,
    noise_gain: float,
    gains: Floats,
    reported_gains: Floats,
    jamming_bases: Floats,
    links: Records,
    link_gains: Floats,
) -> None:
    """Copy out each cell's gains at every listener. Jamming is aimed by the report, and heard over the truth."""
    for room in range(len(slot)):
        if slot[room] > 0 and not moving:
            continue
        for cell in range(gains.shape[1]):
            at = (room, cell)
            size = cell_size[room, cell]
            _gather(los_gain[room], nlos_gain[room], serving[at], size, noise_gain, gains[at])
            if late and moving:
                _gather(
                    reported_los_gain[room], reported_nlos_gain[room], serving[at], size, noise_gain, reported_gains[at]
                )
            _rank_listeners(gains[at], cell, size, links[at], link_gains[at])
            for own in range(2):
                # The links of a moving room last one slot, so they need only that slot's blockage.
                if not moving or own == reported_line_of_sight[room, slot[room], cell]:
                    basis = jamming_bases[room, cell, own]
                    jamming_basis(reported_gains[room, cell, cell, own], size, basis)
                    _find_leaks(link_gains[at], size, basis, own, moving, line_of_sight[room, slot[room]], links[at])


@kernel
def _gather(los_gain: Floats, nlos_gain: Floats, serving: Ints, size: int, noise_gain: float, heard: Floats) -> None:
    for position in range(size):
        ap = np.uint64(serving[position])
        for listener in range(len(heard)):
            heard[listener, BLOCKED, position] = nlos_gain[listener, ap] / noise_gain
            heard[listener, UNBLOCKED, position] = (los_gain[listener, ap] + nlos_gain[listener, ap]) / noise_gain
    for position in range(size, heard.shape[2]):
        for listener in range(len(heard)):
            heard[listener, BLOCKED, position] = heard[listener, UNBLOCKED, position] = 0.0


@kernel
def _rank_listeners(heard: Floats, cell: int, size: int, links: Records, ranked: Floats) -> None:
    """Fill a cell's links by falling `max_factor`, so that a slot can stop at the first listener who cannot matter."""
    for listener in range(len(links)):
        reach = 0.0
        for position in range(size):
            reach += heard[listener, UNBLOCKED, position]
        # Signal and jamming together never exceed the peak amplitude.
        max_factor = math.inf if listener == cell else eavesdropper_factor(reach, 0.0)
        rank = listener
        while rank > 0 and links[rank - 1].max_factor < max_factor:
            links[rank].listener = links[rank - 1].listener
            links[rank].max_factor = links[rank - 1].max_factor
            rank -= 1
        links[rank].listener = listener
        links[rank].max_factor = max_factor
    for rank in range(len(links)):
        dark = heard[links[rank].listener, BLOCKED]
        lit = heard[links[rank].listener, UNBLOCKED]
        for position in range(len(lit)):
            ranked[rank, BLOCKED, position] = dark[position]
            ranked[rank, UNBLOCKED, position] = lit[position]


@kernel
def _find_leaks(
    ranked: Floats, size: int, basis: Floats, own: int, only_now: bool, unblocked_now: Bools, links: Records
) -> None:
    for rank in range(len(links)):
        link = links[rank]
        for seen in range(2):
            if not only_now or seen == unblocked_now[link.listener]:
                link.leak[own, seen] = jamming_leak(basis, ranked[rank, seen], size) if link.max_factor > 1 else 0.0
