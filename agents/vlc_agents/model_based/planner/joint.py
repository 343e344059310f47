"""How a cell of `planner` answers the others' prices on interference, for `joint_search`."""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.joint_search import Effort, Respond
from vlc_agents.model_based.planner.cell import Cells, Scratch, expected_utility, improve, signal_and_jamming
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import jamming_basis, jamming_leak, received_power, receiver_factor

_TRIAL_STEPS, FINAL_STEPS = 4, 12
EFFORT = Effort(rounds=3, sweeps=3, steps=_TRIAL_STEPS, fresh_sweep=1, fresh_rounds=1, outsiders_starts=2)
EFFORT_WHEN_EXPOSED = EFFORT._replace(rounds=2)  # sampled listeners make each round slow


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
        noise = _surroundings(cells, cell, active, conflicts, outcome)
        choice = outcome.choices[cell]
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


def responder(cells: Cells, conflicts: Bools, choices: Floats, scratch: Scratch) -> tuple[Respond, Outcome]:
    """A function that lets cells answer, and the outcome that it writes to. It changes `choices` in place."""
    outcome = Outcome(choices, *np.zeros((5, len(choices))))

    def respond(which: Bools, active: Bools, starts: Floats, steps: int) -> None:
        _respond(cells, which, active, conflicts, starts, steps, outcome, scratch)

    return respond, outcome
