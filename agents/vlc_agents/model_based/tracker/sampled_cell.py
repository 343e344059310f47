"""Improves one cell's choice (w, alpha) for the mean worth of its rate over samples of the channel.

It is `planner.cell` for uncertain gains, with the same quadratic model. Samples are the last axis of every array, so
that each loop over them runs on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.planner.cell import worth_of_rate
from vlc_agents.model_based.planner.newton import (
    QuadraticModel,
    clear_model,
    move_towards_target,
    new_model,
    step_in_box,
)
from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.jit import kernel
from vlc_env.physics.secrecy import (
    ENTROPY_POWER,
    VARIANCE,
    eavesdropper_factor,
    jamming_basis,
    received_power,
    receiver_factor,
)
from vlc_env.vector_math import log

_AUDIBLE_POWER = 0.05  # over the noise: a listener who gets less, in the mean, is left out


class SampledCells(NamedTuple):
    """A slot's problem. A cell's listeners are the users, its own among them, and then any hidden one."""

    gains: Floats  # (cells, listeners, cell APs, samples), over the noise
    leaks: Floats  # (cells, listeners, samples): `jamming_leak`, when jamming is aimed by the report
    audible: Bools  # (cells, listeners)
    sizes: Ints
    worth: Floats  # (cells, terms), with the next as `worth_of_rate` takes them
    steepness: Floats


class Evaluation(NamedTuple):
    """What `evaluate` found for the latest choice, in each sample."""

    amplitude: Floats  # (listeners, samples)
    pull: Floats  # (listeners, samples): each eavesdropper's share of the blame for the worst one's factor
    worst: Floats  # the largest `eavesdropper_factor`
    total_pull: Floats
    nats: Floats  # the log secrecy factor
    slope: Floats  # of the worth, in `nats`
    price: Floats  # the worth lost to one more unit of noise
    bend: Floats  # working space
    force: Floats
    model: QuadraticModel


def new_evaluation(listeners: int, cell_aps: int, samples: int) -> Evaluation:
    by_listener, by_sample = np.zeros((2, listeners, samples)), np.zeros((7, samples))
    return Evaluation(*by_listener, *by_sample, new_model(cell_aps + 1))  # type: ignore[call-arg]


@kernel
def aim_jamming(cells: SampledCells, reported_channel: Floats, basis: Floats, along: Floats) -> None:
    """Fill `leaks` and `audible`. `basis` and `along` are working space."""
    samples = cells.gains.shape[3]
    for cell in range(len(cells.sizes)):
        size = cells.sizes[cell]
        jamming_basis(reported_channel[cell], size, basis)
        for k in range(cells.gains.shape[1]):
            gains, leaks, power = cells.gains[cell, k], cells.leaks[cell, k], 0.0
            for ap in range(size):
                for s in range(samples):
                    power += gains[ap, s] * gains[ap, s]
            cells.audible[cell, k] = k == cell or power > _AUDIBLE_POWER * samples
            for s in range(samples):
                leaks[s] = 0.0
            for direction in range(1, size * cells.audible[cell, k]):
                _project(gains, basis[direction], size, 1 / (size - 1), along)
                for s in range(samples):
                    leaks[s] += along[s] * along[s]


@kernel
def _project(gains: Floats, weights: Floats, size: int, scale: float, out: Floats) -> None:
    for s in range(len(out)):
        out[s] = 0.0
    for ap in range(size):
        row, weight = gains[ap], scale * weights[ap]
        for s in range(len(out)):
            out[s] += row[s] * weight


@kernel
def evaluate(
    cells: SampledCells, cell: int, choice: Floats, noise: Floats, prices: Floats, found: Evaluation
) -> tuple[float, float]:
    """The mean worth of the user's rate, and the mean cost of the cell's interference at `prices` (users, samples)."""
    alpha, samples, worth, harm = choice[len(choice) - 1], len(noise), 0.0, 0.0
    jam, worst = (1 - alpha) * (1 - alpha), found.worst
    for s in range(samples):
        worst[s] = 1.0
    for k in range(cells.gains.shape[1]):
        if not cells.audible[cell, k]:
            continue
        amplitude, leaks, factors = found.amplitude[k], cells.leaks[cell, k], found.pull[k]
        _project(cells.gains[cell, k], choice, cells.sizes[cell], alpha, amplitude)
        for s in range(samples * (k != cell)):
            factors[s] = eavesdropper_factor(amplitude[s], jam * leaks[s])
            worst[s] = max(worst[s], factors[s])
        for s in range(samples * (k != cell and k < len(prices))):
            harm += prices[k, s] * received_power(amplitude[s], jam * leaks[s])
    for s in range(samples):
        own_noise = noise[s] + received_power(0.0, jam * cells.leaks[cell, cell, s])
        factor = receiver_factor(found.amplitude[cell, s], own_noise)
        found.nats[s], found.price[s] = log(factor / worst[s]), (1 - 1 / factor) / own_noise
    for s in range(samples):
        gained, found.slope[s] = worth_of_rate(cells.worth[cell], cells.steepness[cell], found.nats[s])
        worth, found.price[s] = worth + gained, found.price[s] * found.slope[s]
    return worth / samples, harm / samples


@kernel
def _share_blame(cells: SampledCells, cell: int, found: Evaluation) -> None:
    """Turn the factors in `pull` into a soft maximum, so that the model also sees who is nearly the worst."""
    samples = len(found.worst)
    for s in range(samples):
        found.total_pull[s] = 1e-30
    for k in range(cells.gains.shape[1]):
        pull = found.pull[k]
        for s in range(samples * (cells.audible[cell, k] and k != cell)):
            pull[s] = (pull[s] / found.worst[s]) ** 4
            found.total_pull[s] += pull[s]


@kernel
def _fit_model(
    cells: SampledCells, cell: int, choice: Floats, noise: Floats, prices: Floats, found: Evaluation
) -> None:
    """Fill `found.model`, at the choice that was evaluated last. Sums are over the samples."""
    last, size, samples = len(choice) - 1, cells.sizes[cell], len(noise)
    alpha, bend, force, (gradient, curvature) = choice[last], found.bend, found.force, found.model[:2]
    jam = (1 - alpha) * (1 - alpha)
    _share_blame(cells, cell, found)
    clear_model(found.model)
    for k in range(cells.gains.shape[1]):
        if not cells.audible[cell, k]:
            continue
        gains, amplitude, leaks = cells.gains[cell, k], found.amplitude[k], cells.leaks[cell, k]
        for s in range(samples):
            jamming = jam * leaks[s]
            if k == cell:
                power = noise[s] + received_power(0.0, jamming) + ENTROPY_POWER * amplitude[s] * amplitude[s]
                bend[s] = 2 * found.slope[s] * ENTROPY_POWER / power
                force[s], jamming_cost, masking = bend[s] * amplitude[s], 2 * VARIANCE * found.price[s], 0.0
            else:
                pull, price = (
                    found.slope[s] * found.pull[k, s] / found.total_pull[s],
                    prices[k, s] if k < len(prices) else 0.0,
                )
                jamming_cost = bend[s] = 2 * VARIANCE * (pull / (1 + received_power(amplitude[s], jamming)) + price)
                force[s], masking = -bend[s] * amplitude[s], 2 * pull * ENTROPY_POWER / (1 + ENTROPY_POWER * jamming)
            rise = amplitude[s] / alpha
            gradient[last] += (jamming_cost - masking) * (1 - alpha) * leaks[s] + force[s] * rise
            curvature[last, last] += jamming_cost * leaks[s] + bend[s] * rise * rise
        for i in range(size):
            slope = with_alpha = 0.0
            for s in range(samples):
                slope, with_alpha = slope + force[s] * gains[i, s], with_alpha + bend[s] * amplitude[s] * gains[i, s]
            gradient[i], curvature[last, i] = gradient[i] + alpha * slope, curvature[last, i] + with_alpha
            for j in range(i + 1):
                total = 0.0
                for s in range(samples):
                    total += bend[s] * gains[i, s] * gains[j, s]
                curvature[i, j] += alpha * alpha * total


@kernel
def improve(
    cells: SampledCells, cell: int, choice: Floats, noise: Floats, prices: Floats, rounds: int, found: Evaluation
) -> float:
    """Improve `choice` in place, and return its mean worth less its harm."""
    worth, harm = evaluate(cells, cell, choice, noise, prices, found)
    value, length, trial = worth - harm, 1.0, found.model.trial
    for _ in range(rounds):
        total_slope, gain = 0.0, -1.0
        for slope in found.slope:
            total_slope += slope
        _fit_model(cells, cell, choice, noise, prices, found)
        step_in_box(choice, 1e-3 * total_slope + 1e-100, found.model)
        while gain <= 0 and length > 0.1:
            move_towards_target(choice, length, found.model)
            worth, harm = evaluate(cells, cell, trial, noise, prices, found)
            gain = worth - harm - value
            length = min(2 * length, 4.0) if gain > 0 else length / 3
        if not gain > 0:
            break
        value += gain
        for i in range(len(choice)):
            choice[i] = trial[i]
        if gain < 1e-3 * abs(value):
            break
    return value
