"""Searches over who holds each AP, with every precoder fitted to the cell that results.

A move gives one user some of its candidates. The cells that it changes answer the others' prices on interference, as
in `joint`, and the move stands if the whole slot is then worth more. A cell's arrays always span all its candidates:
those that it does not hold have no gain.
"""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.planner.cell import Cells, Scratch, expected_utility, improve, signal_and_jamming
from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.jit import allocating_kernel, kernel
from vlc_env.physics.secrecy import dot, jamming_leak, received_power, receiver_factor
from vlc_env.physics.zero_forcing import add_outer, solve_and_scale
from vlc_env.simulation.sharing import won_jamming_basis

# As NumPy integers, or Numba would compile a kernel again for each value.
_TRIAL_STEPS, _FINAL_STEPS, _NO_STARTS, _BOTH_STARTS = np.array([3, 8, 0, 2])
# The columns of `Sharing.state`. The choice (w, alpha) is followed by the cell's power at each user.
_UTILITY, _PRICE, _NOISE, _NATS, _CHOICE = range(5)


class Sharing(NamedTuple):
    gains: Floats  # `Cells.gains`, for all of each user's candidates
    candidates: Ints  # (users, cell APs)
    ap_user: Ints  # (APs,)
    held: Bools  # (users, cell APs)
    state: Floats  # (users, ...), in one array so that a move is undone by one copy
    matrix: Floats  # the rest is working space
    basis: Floats
    start: Floats
    noise_prices: Floats


def new_sharing(cells: Cells, candidates: Ints, ap_user: Ints) -> Sharing:
    users, positions = candidates.shape
    state = np.zeros((users, _CHOICE + positions + 1 + users))
    squares = np.zeros((2, positions + 1, positions))
    held = np.zeros((users, positions), bool)
    return Sharing(
        cells.gains.copy(), candidates, ap_user, held, state, *squares, np.empty(positions + 1), np.empty(users)
    )  # type: ignore[call-arg]


def outcome_of(sharing: Sharing) -> tuple[Floats, Floats]:
    """Each user's (w, alpha), and its expected log secrecy factor."""
    return sharing.state[:, _CHOICE : _CHOICE + len(sharing.start)], sharing.state[:, _NATS]


@kernel
def _fit_cell(cells: Cells, sharing: Sharing, cell: int) -> None:
    """Make `cells` show the APs that this user holds."""
    size = cells.sizes[cell]
    held = sharing.held[cell]
    for position in range(size):
        held[position] = sharing.ap_user[sharing.candidates[cell, position]] == cell
        for k in range(cells.gains.shape[1]):
            cells.gains[cell, k, position] = cells.by_ap[cell, position, k] = (
                sharing.gains[cell, k, position] * held[position]
            )
    won_jamming_basis(cells.gains[cell, cell], held, size, sharing.matrix, sharing.basis)
    for k in range(cells.gains.shape[1]):
        cells.leaks[cell, k] = jamming_leak(sharing.basis, cells.gains[cell, k], size)


@kernel
def _write_start(cells: Cells, sharing: Sharing, cell: int, nulling: bool) -> None:
    """A choice to climb from: one that nulls the other users, or all ones with jamming."""
    size = cells.sizes[cell]
    start = sharing.start
    matrix = sharing.matrix
    own = cells.gains[cell, cell]
    for i in range(len(start) - 1):
        start[i] = own[i] if nulling else own[i] > 0
        for j in range(size):
            matrix[i, j] = (i == j) * (own[i] / 30 + 1)
    start[-1] = 0.99 if nulling else 0.6
    if nulling:
        for k in range(len(sharing.noise_prices)):
            if k != cell and dot(cells.gains[cell, k], cells.gains[cell, k], size) > 0:
                add_outer(matrix, cells.gains[cell, k], 1.0, size)
        solve_and_scale(matrix, start, size, 1.0, np.inf)


@kernel
def _noise_at(sharing: Sharing, user: int) -> float:
    noise = 1.0
    for other in range(len(sharing.noise_prices)):
        noise += sharing.state[other, _CHOICE + len(sharing.start) + user]
    return noise


@kernel
def _evaluate(cells: Cells, sharing: Sharing, cell: int, noise: float, scratch: Scratch) -> None:
    row = sharing.state[cell]
    choice = row[_CHOICE : _CHOICE + len(sharing.start)]
    utility, slope, row[_NATS] = expected_utility(cells, cell, choice, noise, scratch)
    row[_UTILITY] = max(utility, 0.0)
    row[_NOISE] = noise
    row[_PRICE] = slope * (1 - 1 / receiver_factor(signal_and_jamming(cells, cell, cell, choice)[0], noise)) / noise


@kernel
def _silence(sharing: Sharing, cell: int) -> None:
    for column in range(sharing.state.shape[1]):
        sharing.state[cell, column] = 0.0
    sharing.state[cell, _CHOICE + len(sharing.start) - 1] = 1.0


@kernel
def _respond(cells: Cells, sharing: Sharing, cell: int, starts: int, steps: int, scratch: Scratch) -> None:
    """Fit a cell's choice to the noise and the prices around it. It falls silent if it does more harm than good."""
    row = sharing.state[cell]
    noise_prices = sharing.noise_prices
    noise = _noise_at(sharing, cell)
    choice = row[_CHOICE : _CHOICE + len(sharing.start)]
    best = -np.inf
    own = cells.gains[cell, cell]
    for user in range(len(noise_prices)):
        noise_prices[user] = sharing.state[user, _PRICE] * (user != cell)
    if row[_NOISE] > 0:  # it is not silent
        best = improve(cells, cell, choice, noise, noise_prices, steps, scratch)
    for start in range(starts * (dot(own, own, cells.sizes[cell]) > 0.1)):
        _write_start(cells, sharing, cell, start == 0)
        value = improve(cells, cell, sharing.start, noise, noise_prices, steps, scratch)
        if value > best:
            best = value
            for entry in range(len(choice)):
                choice[entry] = sharing.start[entry]
    if not best > 0:
        _silence(sharing, cell)
        return
    _evaluate(cells, sharing, cell, noise, scratch)
    for user in range(len(noise_prices)):
        amplitude, jamming = signal_and_jamming(cells, cell, user, choice)
        row[_CHOICE + len(choice) + user] = received_power(amplitude, jamming) * (user != cell)


@kernel
def _total_utility(cells: Cells, sharing: Sharing, scratch: Scratch) -> float:
    total = 0.0
    for user in range(len(sharing.noise_prices)):
        noise = _noise_at(sharing, user)
        known = sharing.state[user, _NOISE]
        if known > 0 and abs(noise - known) > 2e-3 * known:
            _evaluate(cells, sharing, user, noise, scratch)
        total += sharing.state[user, _UTILITY]
    return total


@kernel
def fit_precoders(cells: Cells, sharing: Sharing, order: Ints, scratch: Scratch) -> float:
    """Let the cells answer each other in turn, and return what the slot is then worth."""
    for cell in order:
        _fit_cell(cells, sharing, cell)
        if sharing.state[cell, _NOISE] == 0:
            _silence(sharing, cell)
    for sweep in range(3):
        for cell in order:
            _respond(cells, sharing, cell, _BOTH_STARTS * (sweep < 2), _FINAL_STEPS, scratch)
        _total_utility(cells, sharing, scratch)
    return _total_utility(cells, sharing, scratch)


@allocating_kernel
def _move(cells: Cells, sharing: Sharing, taker: int, wanted: Bools, utility: float, scratch: Scratch) -> float:
    """Give `taker` the `wanted` positions, if the slot is then worth more than `utility`. Returns what it is worth."""
    state = sharing.state.copy()
    ap_user = sharing.ap_user.copy()
    changed = np.full(len(wanted) + 1, taker)
    count = 1
    for position in range(cells.sizes[taker]):
        ap = sharing.candidates[taker, position]
        changed[count] = ap_user[ap]
        listed = False
        for earlier in range(count):
            listed |= changed[earlier] == ap_user[ap]
        if wanted[position]:
            sharing.ap_user[ap] = taker
            count = count + (ap_user[ap] >= 0 and not listed)
    for cell in changed[:count]:
        _fit_cell(cells, sharing, cell)
        _silence(sharing, cell)
    for cell in changed[:count]:
        if cell == taker or sharing.state[taker, _NOISE] > 0:
            _respond(cells, sharing, cell, _BOTH_STARTS, _TRIAL_STEPS, scratch)
    if sharing.state[taker, _NOISE] > 0:
        _respond(cells, sharing, taker, _NO_STARTS, _TRIAL_STEPS, scratch)
        moved = _total_utility(cells, sharing, scratch)
        if moved > utility * (1 + 1e-4):
            return moved
    for ap in range(len(ap_user)):
        sharing.ap_user[ap] = ap_user[ap]
    for user in range(len(state)):
        for column in range(state.shape[1]):
            sharing.state[user, column] = state[user, column]
    for cell in changed[:count]:
        _fit_cell(cells, sharing, cell)
    return utility


def search(cells: Cells, sharing: Sharing, order: Ints, passes: int, scratch: Scratch) -> None:
    """Each user in turn tries for its whole cell, for all that one rival holds of it, and for each AP alone."""
    utility = fit_precoders(cells, sharing, order, scratch)
    waiting = np.ones(len(sharing.noise_prices), bool)
    audible = sharing.gains[range(len(waiting)), range(len(waiting))] > 1
    for _ in range(passes):
        for user in order[waiting[order]].tolist():
            waiting[user] = False
            holders = sharing.ap_user[sharing.candidates[user]].tolist()
            missing = [position for position in np.flatnonzero(audible[user]).tolist() if holders[position] != user]
            by_rival = (tuple(each for each in missing if holders[each] == holders[position]) for position in missing)
            for positions in dict.fromkeys([tuple(missing), *by_rival, *zip(missing)]):
                wanted = np.zeros(audible.shape[1], bool)
                wanted[list(positions)] = True
                if (wanted & ~sharing.held[user]).any() and (
                    moved := _move(cells, sharing, user, wanted, utility, scratch)
                ) > utility:
                    utility = moved
                    waiting |= np.isin(sharing.candidates, sharing.candidates[user, wanted]).any(axis=1)
    fit_precoders(cells, sharing, order, scratch)
