"""Chooses the schedule and all precoders together.

Each scheduled user puts a price on interference: what a little more noise would cost it. Each cell answers those
prices on its own, and the independent set with the most net value is scheduled. A few such rounds are played, and
the best is kept.
"""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_agents.model_based.planner.cell import Cells, Scratch, expected_utility, improve, signal_and_jamming
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import jamming_basis, jamming_leak, received_power, receiver_factor

_SCHEDULING_ROUNDS = 3
_SWEEPS = 3
_TRIAL_STEPS, _FINAL_STEPS = 4, 12


class Outcome(NamedTuple):
    """For each user, if it is scheduled."""

    choices: Floats  # (users, cell APs + 1): w and alpha
    utility: Floats
    net: Floats  # its utility, less the priced interference that it causes
    nats: Floats  # the expected log secrecy factor
    price: Floats  # of noise at this user
    noise_prices: Floats  # working space: the prices that one cell faces


@kernel
def find_leaks(cells: Cells, basis: Floats) -> None:
    for cell in range(len(cells.sizes)):
        jamming_basis(cells.gains[cell, cell], cells.sizes[cell], basis)
        for listener in range(cells.leaks.shape[1]):
            cells.leaks[cell, listener] = jamming_leak(basis, cells.gains[cell, listener], cells.sizes[cell])


@kernel
def _surroundings(cells: Cells, cell: int, active: Bools, conflicts: Bools, outcome: Outcome) -> float:
    """The noise at a cell's user from the active cells that could transmit beside it. Fills `noise_prices`."""
    noise = 1.0
    for other in range(len(active)):
        beside = active[other] and other != cell and not conflicts[cell, other]
        outcome.noise_prices[other] = outcome.price[other] if beside else 0.0
        if beside:
            amplitude, jamming = signal_and_jamming(cells, other, cell, outcome.choices[other])
            noise += received_power(amplitude, jamming)
    return noise


@kernel
def _respond(
    cells: Cells,
    which: Bools,
    active: Bools,
    conflicts: Bools,
    starts: Floats,
    steps: int,
    outcome: Outcome,
    scratch: Scratch,
) -> None:
    """Each of these cells plays its best response to the `active` ones, climbing from its choice and from `starts`."""
    for cell in range(len(which)):
        if not which[cell]:
            continue
        noise, choice = _surroundings(cells, cell, active, conflicts, outcome), outcome.choices[cell]
        best = improve(cells, cell, choice, noise, outcome.noise_prices, _TRIAL_STEPS * min(len(starts), 1), scratch)
        for start in range(len(starts)):
            value = improve(cells, cell, starts[start, cell], noise, outcome.noise_prices, _TRIAL_STEPS, scratch)
            if value > best:
                best = value
                for entry in range(len(choice)):
                    choice[entry] = starts[start, cell, entry]
        outcome.net[cell] = improve(cells, cell, choice, noise, outcome.noise_prices, steps, scratch)
        outcome.utility[cell], slope, outcome.nats[cell] = expected_utility(cells, cell, choice, noise, scratch)
        outcome.price[cell] = (
            slope * (1 - 1 / receiver_factor(signal_and_jamming(cells, cell, cell, choice)[0], noise)) / noise
        )


def plan_alone(
    cells: Cells, able: Bools, conflicts: Bools, choices: Floats, starts: Floats, scratch: Scratch
) -> Outcome:
    """Each cell's best choice if no other one transmitted."""
    outcome = Outcome(choices, *np.zeros((5, len(choices))))
    _respond(cells, able, np.zeros_like(able), conflicts, starts, _FINAL_STEPS, outcome, scratch)
    return outcome


def plan_together(
    cells: Cells, able: Bools, conflicts: Bools, scheduled: Bools, choices: Floats, starts: Floats, scratch: Scratch
) -> tuple[Bools, Outcome]:
    """The schedule and choices that are worth most under interference, searched from a first guess at both."""
    outcome = Outcome(choices, *np.zeros((5, len(choices))))
    best_utility, best = -np.inf, (scheduled, outcome)
    tried: list[bytes] = []
    rounds = _SCHEDULING_ROUNDS - bool(cells.hidden)  # sampled listeners make each round slow
    while len(tried) < rounds and scheduled.tobytes() not in tried:
        tried.append(scheduled.tobytes())
        for sweep in range(_SWEEPS + 2):  # the first sweep only sets the prices, and the last only evaluates
            steps = _TRIAL_STEPS if 0 < sweep <= _SWEEPS else 0
            fresh = starts.copy() if sweep == 2 and len(tried) == 1 else starts[:0]
            _respond(cells, scheduled, scheduled, conflicts, fresh, steps, outcome, scratch)
        if (utility := outcome.utility[scheduled].sum()) > best_utility:
            best_utility, best = utility, (scheduled, Outcome._make(part.copy() for part in outcome))
        if len(tried) < rounds:
            _respond(cells, able & ~scheduled, scheduled, conflicts, starts[:2].copy(), _TRIAL_STEPS, outcome, scratch)
            scheduled = heaviest_set(outcome.net, conflicts)
    return best
