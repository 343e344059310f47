"""Improves one cell's choice (w, alpha) for the mean utility of its rate over samples of the channel.

It is `planner.cell` for uncertain gains, with the same quadratic model. Samples are the last axis of every array, so
that each loop over them runs on vector instructions.
"""

from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.planner.newton import (
    QuadraticModel,
    clear_model,
    move_towards_target,
    new_model,
    step_in_box,
)
from vlc_agents.model_based.planner.utility import utility_of_rate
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
from vlc_env.vector_math import expm1, log

_AUDIBLE_POWER = 0.05  # over the noise: a listener who gets less, in the mean, is left out


class SampledCells(NamedTuple):
    """A slot's problem. A cell's listeners are the users, its own among them, and then any hidden one."""

    gains: Floats  # (cells, listeners, cell APs, samples), over the noise
    leaks: Floats  # (cells, listeners, samples): `jamming_leak`, when jamming is aimed by the report
    audible: Bools  # (cells, listeners)
    sizes: Ints
    utility_scale: Floats  # (cells, terms), with the next as `utility_of_rate` takes them
    steepness: Floats
    commits: bool = False  # whether a cell must commit to a code, and earns nothing if that fails
    leak_price: float = 0.0
    # With these above 0, a precoder is improved for one cautious rate, and not for each sample's own.
    own_caution: float = 0.0
    eavesdropper_caution: float = 0.0


class Evaluation(NamedTuple):
    """What `evaluate` found for the latest choice, in each sample."""

    amplitude: Floats  # (listeners, samples)
    sensitivity: Floats  # (listeners, samples): each eavesdropper's share of the blame for the worst one's factor
    worst: Floats  # the largest `eavesdropper_factor`
    total_pull: Floats
    nats: Floats  # the log secrecy factor
    slope: Floats  # of the utility, in the user's log factor
    overheard_slope: Floats  # of the utility lost, in the worst eavesdropper's
    price: Floats  # the utility lost to one more unit of noise
    second_derivative: Floats  # working space
    first_derivative: Floats
    model: QuadraticModel


def new_evaluation(listeners: int, cell_aps: int, samples: int) -> Evaluation:
    by_listener = np.zeros((2, listeners, samples))
    by_sample = np.zeros((8, samples))
    return Evaluation(*by_listener, *by_sample, new_model(cell_aps + 1))  # type: ignore[call-arg]


@kernel
def aim_jamming(cells: SampledCells, reported_channel: Floats, basis: Floats, along: Floats) -> None:
    """Fill `leaks` and `audible`. `basis` and `along` are working space."""
    samples = cells.gains.shape[3]
    for cell in range(len(cells.sizes)):
        size = cells.sizes[cell]
        jamming_basis(reported_channel[cell], size, basis)
        for k in range(cells.gains.shape[1]):
            gains = cells.gains[cell, k]
            leaks = cells.leaks[cell, k]
            power = 0.0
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
        row = gains[ap]
        weight = scale * weights[ap]
        for s in range(len(out)):
            out[s] += row[s] * weight


@kernel
def evaluate(
    cells: SampledCells, cell: int, choice: Floats, noise: Floats, prices: Floats, found: Evaluation
) -> tuple[float, float]:
    """The mean utility of the user's rate, and the mean cost of its interference at `prices` (users, samples)."""
    alpha = choice[len(choice) - 1]
    samples = len(noise)
    utility = 0.0
    cost = 0.0
    jam = (1 - alpha) * (1 - alpha)
    worst = found.worst
    for s in range(samples):
        worst[s] = 1.0
    for k in range(cells.gains.shape[1]):
        if not cells.audible[cell, k]:
            continue
        amplitude = found.amplitude[k]
        leaks = cells.leaks[cell, k]
        factors = found.sensitivity[k]
        _project(cells.gains[cell, k], choice, cells.sizes[cell], alpha, amplitude)
        for s in range(samples * (k != cell)):
            factors[s] = eavesdropper_factor(amplitude[s], jam * leaks[s])
            worst[s] = max(worst[s], factors[s])
        for s in range(samples * (k != cell and k < len(prices))):
            cost += prices[k, s] * received_power(amplitude[s], jam * leaks[s])
    for s in range(samples):
        own_noise = noise[s] + received_power(0.0, jam * cells.leaks[cell, cell, s])
        factor = receiver_factor(found.amplitude[cell, s], own_noise)
        found.nats[s] = log(factor / worst[s])
        found.price[s] = (1 - 1 / factor) / own_noise
    if cells.eavesdropper_caution > 0:
        return _cautious_utility(cells, cell, found), cost / samples
    for s in range(samples):
        gained, found.slope[s] = utility_of_rate(cells.utility_scale[cell], cells.steepness[cell], found.nats[s])
        utility = utility + gained
        found.price[s] = found.price[s] * found.slope[s]
        found.overheard_slope[s] = found.slope[s]
    return utility / samples, cost / samples


@kernel
def _cautious_utility(cells: SampledCells, cell: int, found: Evaluation) -> float:
    """The utility of a soft minimum over the samples of the user's rate, less a soft maximum of the eavesdropper's.

    One code must serve all samples, and this stands in for its rate. Each is log(mean of factor^k) / k.
    """
    samples = len(found.nats)
    own_mean = 0.0
    overheard_mean = 0.0
    for s in range(samples):
        overheard = log(found.worst[s])
        found.slope[s] = expm1(-min(cells.own_caution * (found.nats[s] + overheard), 30.0)) + 1
        found.overheard_slope[s] = expm1(min(cells.eavesdropper_caution * overheard, 600.0)) + 1
    for s in range(samples):
        own_mean = own_mean + found.slope[s] / samples
        overheard_mean = overheard_mean + found.overheard_slope[s] / samples
    nats = -log(own_mean) / cells.own_caution - log(overheard_mean) / cells.eavesdropper_caution
    utility, slope = utility_of_rate(cells.utility_scale[cell], cells.steepness[cell], nats)
    for s in range(samples):
        found.slope[s] *= slope / own_mean
        found.overheard_slope[s] *= slope / overheard_mean
        found.price[s] *= found.slope[s]
    return utility


@kernel
def _share_blame(cells: SampledCells, cell: int, found: Evaluation) -> None:
    """Turn the factors in `sensitivity` into a soft maximum, so that the model also sees who is nearly the worst."""
    samples = len(found.worst)
    for s in range(samples):
        found.total_pull[s] = 1e-30
    for k in range(cells.gains.shape[1]):
        sensitivity = found.sensitivity[k]
        for s in range(samples * (cells.audible[cell, k] and k != cell)):
            sensitivity[s] = (sensitivity[s] / found.worst[s]) ** 4
            found.total_pull[s] += sensitivity[s]


@kernel
def _fit_model(
    cells: SampledCells, cell: int, choice: Floats, noise: Floats, prices: Floats, found: Evaluation
) -> None:
    """Fill `found.model`, at the choice that was evaluated last. Sums are over the samples."""
    last = len(choice) - 1
    size = cells.sizes[cell]
    samples = len(noise)
    alpha = choice[last]
    second_derivative = found.second_derivative
    first_derivative = found.first_derivative
    gradient = found.model.gradient
    curvature = found.model.curvature
    jam = (1 - alpha) * (1 - alpha)
    _share_blame(cells, cell, found)
    clear_model(found.model)
    for k in range(cells.gains.shape[1]):
        if not cells.audible[cell, k]:
            continue
        gains = cells.gains[cell, k]
        amplitude = found.amplitude[k]
        leaks = cells.leaks[cell, k]
        for s in range(samples):
            jamming = jam * leaks[s]
            if k == cell:
                power = noise[s] + received_power(0.0, jamming) + ENTROPY_POWER * amplitude[s] * amplitude[s]
                second_derivative[s] = 2 * found.slope[s] * ENTROPY_POWER / power
                first_derivative[s] = second_derivative[s] * amplitude[s]
                jamming_cost = 2 * VARIANCE * found.price[s]
                masking = 0.0
            else:
                sensitivity = found.overheard_slope[s] * found.sensitivity[k, s] / found.total_pull[s]
                price = prices[k, s] if k < len(prices) else 0.0
                jamming_cost = second_derivative[s] = (
                    2 * VARIANCE * (sensitivity / (1 + received_power(amplitude[s], jamming)) + price)
                )
                first_derivative[s] = -second_derivative[s] * amplitude[s]
                masking = 2 * sensitivity * ENTROPY_POWER / (1 + ENTROPY_POWER * jamming)
            rise = amplitude[s] / alpha
            gradient[last] += (jamming_cost - masking) * (1 - alpha) * leaks[s] + first_derivative[s] * rise
            curvature[last, last] += jamming_cost * leaks[s] + second_derivative[s] * rise * rise
        for i in range(size):
            slope = with_alpha = 0.0
            for s in range(samples):
                slope += first_derivative[s] * gains[i, s]
                with_alpha += second_derivative[s] * amplitude[s] * gains[i, s]
            gradient[i] = gradient[i] + alpha * slope
            curvature[last, i] = curvature[last, i] + with_alpha
            for j in range(i + 1):
                total = 0.0
                for s in range(samples):
                    total += second_derivative[s] * gains[i, s] * gains[j, s]
                curvature[i, j] += alpha * alpha * total


@kernel
def improve(
    cells: SampledCells, cell: int, choice: Floats, noise: Floats, prices: Floats, rounds: int, found: Evaluation
) -> float:
    """Improve `choice` in place, and return its mean utility less the cost of its interference."""
    utility, cost = evaluate(cells, cell, choice, noise, prices, found)
    value = utility - cost
    length = 1.0
    trial = found.model.trial
    for _ in range(rounds):
        total_slope = 0.0
        gain = -1.0
        for slope in found.slope:
            total_slope += slope
        _fit_model(cells, cell, choice, noise, prices, found)
        step_in_box(choice, 1e-3 * total_slope + 1e-100, found.model)
        while gain <= 0 and length > 0.1:
            move_towards_target(choice, length, found.model)
            utility, cost = evaluate(cells, cell, trial, noise, prices, found)
            gain = utility - cost - value
            length = min(2 * length, 4.0) if gain > 0 else length / 3
        if not gain > 0:
            break
        value += gain
        for i in range(len(choice)):
            choice[i] = trial[i]
        if gain < 1e-3 * abs(value):
            break
    return value
