"""How a cell of `tracker` answers the others' prices on interference in each sample, for `joint_search`."""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.codes import CODE
from vlc_agents.model_based.joint_search import Effort, Respond
from vlc_agents.model_based.tracker.sampled_cell import Evaluation, SampledCells, evaluate, improve
from vlc_agents.model_based.tracker.sampled_code import choose_code
from vlc_env.arrays import Bools, Floats
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import received_power

_TRIAL_STEPS, FINAL_STEPS = 3, 6
EFFORT = Effort(rounds=2, sweeps=2, steps=_TRIAL_STEPS, fresh_sweep=0, fresh_rounds=2, outsiders_starts=0)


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
    noise = outcome.noise
    noise_prices = outcome.noise_prices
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


def responder(cells: SampledCells, conflicts: Bools, choices: Floats, found: Evaluation) -> tuple[Respond, Outcome]:
    """A function that lets cells answer, and the outcome that it writes to. It changes `choices` in place."""
    users = len(choices)
    samples = len(found.nats)
    utility, net, nats = np.zeros((3, users))
    price, noise_prices = np.zeros((2, users, samples))
    power = np.zeros((users, users, samples))
    codes = np.zeros((users, len(CODE)))
    outcome = Outcome(choices, utility, net, nats, price, power, codes, np.ones(samples), noise_prices)

    def respond(which: Bools, active: Bools, starts: Floats, steps: int) -> None:
        _respond(cells, which, active, conflicts, starts, steps, outcome, found)

    return respond, outcome
