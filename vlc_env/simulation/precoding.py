"""Supplies every cell's best precoder, solving a cell again only for a pattern of blockage that it has not met."""

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints, Records, record
from vlc_env.jit import allocating_kernel, inline_kernel
from vlc_env.physics.secrecy import factor_to_bps
from vlc_env.physics.solver import solve_cell
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage

_FEWEST_ENTRIES, _MOST_ENTRIES = 64, 256  # solutions that each cell keeps, by the episode's length
SOLUTION = record([("pattern", "u8"), ("alpha", "f8"), ("rate_bps", "f8")])


def add_solution_arrays(rooms: Rooms) -> None:
    """Each cell's latest solutions, in a ring. The solver is deterministic, so a miss only costs time."""
    users = rooms.scenario.n_users
    slots = rooms.scenario.episode_slots
    entries = 1 if rooms.channels_change else min(max(slots // 2, _FEWEST_ENTRIES), _MOST_ENTRIES)
    vars(rooms).update(
        solutions=rooms.new_array(users, entries, dtype=SOLUTION),
        solved_precoders=rooms.new_array(users, entries, rooms.site.max_cell_aps),
        solved_count=rooms.new_array(users, dtype=int),
        pattern_codes=rooms.new_array(users, users, dtype=np.uint64),
        offered_bps=rooms.new_array(users),
    )


@inline_kernel
def _write_codes(gains: Floats, codes: Ints) -> None:
    """64 bits for each listener whose blockage changes what it hears of a cell. Their sum stands for a pattern."""
    code = np.uint64(1)
    for listener in range(len(codes)):
        code = (code ^ (code >> np.uint64(29))) * np.uint64(0x9E3779B97F4A7C15)
        codes[listener] = 0
        for position in range(gains.shape[2]):
            if gains[listener, 1, position] != gains[listener, 0, position]:
                codes[listener] = code


@allocating_kernel
def _solve(gains: Floats, unblocked: Bools, cell: int, size: int, w: Floats) -> tuple[float, float]:
    # The cell's own user, then whoever hears anything.
    heard = np.empty((len(unblocked) + 1, size))
    count = 1
    for listener in range(len(unblocked)):
        row = 0 if listener == cell else count
        audible = False
        for position in range(size):
            heard[row, position] = gains[listener, int(unblocked[listener]), position]
            audible |= heard[row, position] > 0
        count += audible and listener != cell
    for position in range(size, len(w)):
        w[position] = 0.0
    return solve_cell(heard[0], heard[1:count], w)


@stage
def supply_precoders(
    slot: Ints,
    channels_change: bool,
    bandwidth_hz: float,
    reported_line_of_sight: Bools,
    known_gains: Floats,
    cell_size: Ints,
    pattern_codes: Ints,
    solutions: Records,
    solved_precoders: Floats,
    solved_count: Ints,
    alpha: Floats,
    precoders: Floats,
    offered_bps: Floats,
) -> None:
    """Decide `alpha` and `precoders` for the coming slot, and leave the rates that they should give."""
    entries = solutions.shape[2]
    for room in range(len(slot)):
        unblocked = reported_line_of_sight[room, slot[room]]
        for cell in range(len(unblocked)):
            gains = known_gains[room, cell]
            known = solutions[room, cell]
            pattern = np.uint64(0)
            if slot[room] == 0 or channels_change:
                solved_count[room, cell] = 0
                _write_codes(gains, pattern_codes[room, cell])
            for listener in range(len(unblocked)):
                pattern += pattern_codes[room, cell, listener] * np.uint64(unblocked[listener])
            entry = 0
            held = min(solved_count[room, cell], entries)
            while entry < held and known[entry].pattern != pattern:
                entry += 1
            if entry == held:
                entry = solved_count[room, cell] % entries
                solved_count[room, cell] += 1
                split, factor = _solve(
                    gains, unblocked, cell, cell_size[room, cell], solved_precoders[room, cell, entry]
                )
                known[entry].pattern = pattern
                known[entry].alpha = split
                known[entry].rate_bps = factor_to_bps(factor, bandwidth_hz)
            alpha[room, cell] = known[entry].alpha
            offered_bps[room, cell] = known[entry].rate_bps
            for position in range(precoders.shape[2]):
                precoders[room, cell, position] = solved_precoders[room, cell, entry, position]
