"""Chooses the schedule and all precoders together, as `planner.joint` does, with a price on noise in each sample."""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.codes import CODE
from vlc_agents.model_based.independent_sets import heaviest_set
from vlc_agents.model_based.tracker.sampled_cell import Evaluation, SampledCells, evaluate, improve
from vlc_agents.model_based.tracker.sampled_code import choose_code
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import received_power

_SCHEDULING_ROUNDS = 2
_TRIAL_STEPS, _FINAL_STEPS = 3, 6


class Outcome(NamedTuple):
    """For each user, if it is scheduled."""

    choices: Floats  # (users, cell APs + 1): w and alpha
    utility: Floats
    net: Floats  # its utility, less the priced interference that it causes
    nats: Floats  # the mean log secrecy factor, clipped at 0
    price: Floats  # (users, samples): of noise at this user
    power: Floats  # (users, users, samples): what its cell sends to each other user
    codes: Floats  # (users, the columns of `CODE`), where cells commit to one
    noise: Floats  # the rest is working space
    noise_prices: Floats


def new_outcome(choices: Floats, samples: int) -> Outcome:
    users = len(choices)
    utility, net, nats = np.zeros((3, users))
    price, noise_prices = np.zeros((2, users, samples))
    power, codes = np.zeros((users, users, samples)), np.zeros((users, len(CODE)))
    return Outcome(choices, utility, net, nats, price, power, codes, np.ones(samples), noise_prices)


@kernel
def _respond(
    cells: SampledCells,
    which: Bools,
    active: Bools,
    conflicts: Bools,
    starts: Floats,
    steps: int,
    outcome: Outcome,
    found: Evaluation,
) -> None:
    """Let these cells answer the `active` ones in turn, from their present choices and from `starts`."""
    noise, noise_prices = outcome.noise, outcome.noise_prices
    for cell in range(len(which)):
        if not which[cell]:
            continue
        for s in range(len(noise)):
            noise[s] = 1.0
        for other in range(len(active)):
            beside = active[other] and other != cell and not conflicts[cell, other]
            for s in range(len(noise)):
                noise_prices[other, s] = outcome.price[other, s] * beside
                noise[s] += outcome.power[other, cell, s] * beside
        choice = outcome.choices[cell]
        best = improve(cells, cell, choice, noise, noise_prices, _TRIAL_STEPS, found) if len(starts) else 0.0
        for start in range(len(starts)):
            value = improve(cells, cell, starts[start, cell], noise, noise_prices, _TRIAL_STEPS, found)
            if value > best:
                best = value
                for entry in range(len(choice)):
                    choice[entry] = starts[start, cell, entry]
        outcome.net[cell] = improve(cells, cell, choice, noise, noise_prices, steps, found)
        outcome.utility[cell], cost = evaluate(cells, cell, choice, noise, noise_prices, found)
        outcome.nats[cell] = 0.0
        jam = (1 - choice[len(choice) - 1]) ** 2
        for s in range(len(noise)):
            outcome.price[cell, s] = found.price[s]
            outcome.nats[cell] += max(found.nats[s], 0.0) / len(noise)
        if cells.commits:
            outcome.utility[cell], outcome.nats[cell] = choose_code(cells, cell, found, outcome.codes[cell])
            outcome.net[cell] = outcome.utility[cell] - cost
        for k in range(len(active)):
            for s in range(len(noise)):
                power = received_power(found.amplitude[k, s], jam * cells.leaks[cell, k, s])
                outcome.power[cell, k, s] = power if cells.audible[cell, k] else 0.0


def plan_alone(cells: SampledCells, conflicts: Bools, starts: Floats, outcome: Outcome, found: Evaluation) -> None:
    """Find each cell's best choice if no other one transmitted."""
    _respond(cells, cells.sizes > 0, np.zeros(len(conflicts), bool), conflicts, starts, _FINAL_STEPS, outcome, found)


def plan_together(
    cells: SampledCells, conflicts: Bools, scheduled: Bools, starts: Floats, outcome: Outcome, found: Evaluation
) -> tuple[Bools, Outcome]:
    """The schedule that is worth most under interference, searched from a first guess; and its outcome."""
    best_utility, best, tried = -np.inf, (scheduled, outcome), list[bytes]()
    while len(tried) < _SCHEDULING_ROUNDS and scheduled.tobytes() not in tried:
        tried.append(scheduled.tobytes())
        # The first sweep only sets the prices, and the last only evaluates.
        for fresh, steps in ((0, 0), (len(starts), _TRIAL_STEPS), (0, _TRIAL_STEPS), (0, 0)):
            _respond(cells, scheduled, scheduled, conflicts, starts[:fresh].copy(), steps, outcome, found)
        if (utility := outcome.utility[scheduled].sum()) > best_utility:
            best_utility, best = utility, (scheduled, Outcome._make(part.copy() for part in outcome))
        if len(tried) < _SCHEDULING_ROUNDS:
            _respond(
                cells, (cells.sizes > 0) & ~scheduled, scheduled, conflicts, starts[:0], _TRIAL_STEPS, outcome, found
            )
            scheduled = heaviest_set(outcome.net, conflicts)
    return best
