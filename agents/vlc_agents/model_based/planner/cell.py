"""Improves one cell's precoder, given the interference that it suffers and a price on what it causes.

A choice is (w, alpha). Its value is the expected utility of the user's secrecy rate, less the priced power at the other
users. Every listener's log factor is concave in its power, so its tangent gives a quadratic model that knows where
the nulls are. Steps on that model, kept inside the box, converge in a few rounds where plain gradients take hundreds.
"""

import math
from typing import NamedTuple

import numpy as np

from vlc_agents.model_based.codes import CODE
from vlc_agents.model_based.planner.newton import (
    QuadraticModel,
    clear_model,
    move_towards_target,
    new_model,
    step_in_box,
)
from vlc_agents.model_based.planner.redundancy import BAND_NATS, BANDS, best_redundancy, share_above
from vlc_agents.model_based.planner.utility import utility_of_rate
from vlc_env.arrays import Floats, Ints
from vlc_env.jit import inline_kernel, kernel
from vlc_env.physics.secrecy import (
    ENTROPY_POWER,
    VARIANCE,
    dot,
    eavesdropper_factor,
    received_power,
    receiver_factor,
)
from vlc_env.vector_math import expm1, log

_SHARPNESS = 20  # of the soft maximum over known eavesdroppers
# The first holds while a precoder is improved, so that its value does not hang on a few samples. They are NumPy's
# integers, or Numba would compile a kernel again for each value.
_BLUR_BANDS, _NO_BLUR = np.array([3, 0])


class Cells(NamedTuple):
    """A slot's problem. A cell's listeners are the users, its own among them, and then the sampled unseen ones."""

    gains: Floats  # (cells, listeners, cell APs), over the noise
    by_ap: Floats  # the same, as (cells, cell APs, listeners), for loops that run on vector instructions
    leaks: Floats  # (cells, listeners)
    sizes: Ints
    shares: Floats  # (cells, samples): of the floor
    hidden: int
    utility_scale: Floats  # (cells, terms), with the next as `utility_of_rate` takes them
    steepness: Floats
    commits: bool = False  # whether a cell must commit to a redundancy rate, and earns nothing if a listener exceeds it
    leak_price: float = 0.0


class Scratch(NamedTuple):
    levels: Floats  # (listeners,): log factors
    sensitivity: Floats  # (listeners,): the loss in value for a unit of log factor
    # For each band of levels above the worst known eavesdropper's, (bands,):
    band_share: Floats  # the share of the floor in it
    band_level: Floats  # its levels, summed by their shares
    band_sensitivity: Floats
    rise: Floats  # (cell APs + 1,): the slope of one listener's amplitude
    model: QuadraticModel


def new_scratch(listeners: int, cell_aps: int) -> Scratch:
    levels, sensitivity = np.empty((2, listeners))
    band_share, band_level, band_sensitivity = np.empty((3, BANDS))
    return Scratch(
        levels, sensitivity, band_share, band_level, band_sensitivity, np.empty(cell_aps + 1), new_model(cell_aps + 1)
    )


@inline_kernel
def signal_and_jamming(cells: Cells, cell: int, listener: int, choice: Floats) -> tuple[float, float]:
    """The signal's amplitude and the jamming at a listener. A choice ends with alpha."""
    alpha = choice[len(choice) - 1]
    signal = dot(cells.gains[cell, listener], choice, cells.sizes[cell])
    return alpha * signal, (1 - alpha) * (1 - alpha) * cells.leaks[cell, listener]


@kernel
def _find_levels(by_ap: Floats, leaks: Floats, choice: Floats, levels: Floats) -> None:
    """Each listener's log `eavesdropper_factor`."""
    alpha = choice[len(choice) - 1]
    for k in range(len(levels)):
        levels[k] = 0.0
    for ap in range(len(by_ap)):
        gains = by_ap[ap]
        weight = alpha * choice[ap]
        for k in range(len(levels)):
            levels[k] += gains[k] * weight
    for k in range(len(levels)):
        levels[k] = log(eavesdropper_factor(levels[k], (1 - alpha) * (1 - alpha) * leaks[k]))


@kernel
def _committed_utility(
    cells: Cells, cell: int, own: float, known: float, total: float, scratch: Scratch
) -> tuple[float, float, float]:
    """The rest of `expected_utility`, for a cell that sends at the best redundancy rate."""
    users = len(cells.sizes)
    shares = cells.shares[cell]
    unseen = scratch.levels[users:]
    sensitivity = scratch.sensitivity
    for k in range(len(unseen)):
        unseen[k] -= known
    share_above(unseen, shares, _BLUR_BANDS, scratch.band_level, scratch.band_share)
    utility_terms = cells.utility_scale[cell], cells.steepness[cell]
    band, value, slope, by_share = best_redundancy(
        scratch.band_share, cells.hidden, own - known, *utility_terms, cells.leak_price
    )
    known_slope = slope
    half_window = (_BLUR_BANDS + 0.5) * BAND_NATS
    for k in range(len(unseen)):
        near = unseen[k] > 0 and abs(unseen[k] - band * BAND_NATS) < half_window
        sensitivity[users + k] = by_share * shares[k] / (2 * half_window) if near else 0.0
        known_slope -= sensitivity[users + k]
    for k in range(users):
        sensitivity[k] *= max(known_slope, 0.0) / total
    safe = max(1 - scratch.band_share[band], 0.0) ** cells.hidden
    return value, slope, safe * max(own - known - band * BAND_NATS, 0.0)


@kernel
def choose_codes(
    cells: Cells, choices: Floats, expected: Floats, scratch: Scratch, codes: Floats, values: Floats
) -> None:
    """Fill each cell's `CODE` and its value, given the rates that `expected_rates` gives."""
    users = len(cells.sizes)
    for cell in range(users):
        own = expected[cell, CODE.codeword]
        known = expected[cell, CODE.redundancy]
        unseen = scratch.levels[users:]
        _find_levels(cells.by_ap[cell, : cells.sizes[cell]], cells.leaks[cell], choices[cell], scratch.levels)
        for k in range(len(unseen)):
            unseen[k] -= known
        share_above(unseen, cells.shares[cell], _NO_BLUR, scratch.band_level, scratch.band_share)
        utility_terms = cells.utility_scale[cell], cells.steepness[cell]
        band, values[cell], _, _ = best_redundancy(
            scratch.band_share, cells.hidden, own - known, *utility_terms, cells.leak_price
        )
        code = codes[cell]
        code[CODE.codeword] = own
        code[CODE.redundancy] = known + band * BAND_NATS if values[cell] > 0 else own
        # No leak is ruled out, since the listeners are only a sample.
        code[CODE.leak_chance] = code[CODE.failure_chance] = (
            1 - 0.999 * max(1 - scratch.band_share[band], 0.0) ** cells.hidden
        )


@kernel
def expected_utility(
    cells: Cells, cell: int, choice: Floats, noise: float, scratch: Scratch
) -> tuple[float, float, float]:
    """The expected utility, its slope in the user's log factor, and the expected log secrecy factor.

    It also fills `scratch.sensitivity`.
    """
    users = len(cells.sizes)
    levels = scratch.levels
    sensitivity = scratch.sensitivity
    worst = 0.0
    total = 0.0
    _find_levels(cells.by_ap[cell, : cells.sizes[cell]], cells.leaks[cell], choice, levels)
    for k in range(users):
        worst = max(worst, levels[k]) if k != cell else worst
    for k in range(users):
        sensitivity[k] = expm1(_SHARPNESS * (levels[k] - worst)) + 1 if k != cell else 0.0
        total += sensitivity[k]
    own = math.log(receiver_factor(signal_and_jamming(cells, cell, cell, choice)[0], noise))
    known = worst
    known += math.log(max(total, 1.0)) / _SHARPNESS * min(known, 1.0)
    utility = slope = nats = 0.0
    # The share of the floor below a band, and the chance that all stand there.
    quieter = 1.0
    none_louder = 1.0
    if cells.commits:
        return _committed_utility(cells, cell, own, known, max(total, 1.0), scratch)
    if cells.hidden:
        for band in range(BANDS):
            scratch.band_share[band] = scratch.band_level[band] = 0.0
        for k in range(users, len(levels)):
            levels[k] -= known
            if levels[k] > 0:
                band = min(int(levels[k] / BAND_NATS), BANDS - 1)
                scratch.band_share[band] += cells.shares[cell, k - users]
                scratch.band_level[band] += cells.shares[cell, k - users] * levels[k]
        for band in range(BANDS - 1, -1, -1):
            if scratch.band_share[band] > 0:
                quieter = max(quieter - scratch.band_share[band], 0.0)
                margin = own - known - scratch.band_level[band] / scratch.band_share[band]
                chance = none_louder - quieter**cells.hidden
                gained, rise = utility_of_rate(cells.utility_scale[cell], cells.steepness[cell], margin)
                utility += chance * gained
                slope += chance * rise
                nats += chance * max(margin, 0.0)
                scratch.band_sensitivity[band] = chance * rise / scratch.band_share[band]
                none_louder -= chance
        for k in range(users, len(levels)):
            band = min(int(levels[k] / BAND_NATS), BANDS - 1)
            sensitivity[k] = scratch.band_sensitivity[band] * cells.shares[cell, k - users] if levels[k] > 0 else 0.0
    gained, rise = utility_of_rate(cells.utility_scale[cell], cells.steepness[cell], own - known)
    for k in range(users):
        sensitivity[k] *= none_louder * rise / max(total, 1.0)
    return utility + none_louder * gained, slope + none_louder * rise, nats + none_louder * max(own - known, 0.0)


@kernel
def _interference_cost(cells: Cells, cell: int, choice: Floats, prices: Floats) -> float:
    cost = 0.0
    for user in range(len(prices)):
        if prices[user] > 0:
            amplitude, jamming = signal_and_jamming(cells, cell, user, choice)
            cost += prices[user] * received_power(amplitude, jamming)
    return cost


@kernel
def _fit_model(
    cells: Cells, cell: int, choice: Floats, noise: float, prices: Floats, slope: float, scratch: Scratch
) -> None:
    """Fill `scratch.model` at this choice."""
    n = len(choice)
    size = cells.sizes[cell]
    gradient = scratch.model.gradient
    rise = scratch.rise
    last = n - 1
    curvature = scratch.model.curvature
    alpha = choice[last]
    clear_model(scratch.model)
    for i in range(n):
        rise[i] = 0.0
    for k in range(len(scratch.sensitivity)):
        price = prices[k] if k < len(prices) else 0.0
        if k != cell and price == 0 and scratch.sensitivity[k] <= 1e-4 * slope:
            continue
        amplitude, jamming = signal_and_jamming(cells, cell, k, choice)
        if k == cell:
            second_derivative = 2 * slope * ENTROPY_POWER / (noise + ENTROPY_POWER * amplitude * amplitude)
            first_derivative = second_derivative * amplitude
        else:
            second_derivative = (
                2 * VARIANCE * (scratch.sensitivity[k] / (1 + received_power(amplitude, jamming)) + price)
            )
            first_derivative = -second_derivative * amplitude
            masking = 2 * scratch.sensitivity[k] * ENTROPY_POWER / (1 + ENTROPY_POWER * jamming)
            gradient[last] += (second_derivative - masking) * (1 - alpha) * cells.leaks[cell, k]
            curvature[last, last] += second_derivative * cells.leaks[cell, k]
        for i in range(size):
            rise[i] = alpha * cells.gains[cell, k, i]
        rise[last] = amplitude / alpha
        for i in range(n):
            gradient[i] += first_derivative * rise[i]
            for j in range(i + 1):
                curvature[i, j] += second_derivative * rise[i] * rise[j]


@kernel
def improve(
    cells: Cells, cell: int, choice: Floats, noise: float, prices: Floats, rounds: int, scratch: Scratch
) -> float:
    """Improve `choice` in place, and return its value."""
    n = len(choice)
    trial = scratch.model.trial
    utility, slope, _ = expected_utility(cells, cell, choice, noise, scratch)
    value = utility - _interference_cost(cells, cell, choice, prices)
    length = 1.0
    for _ in range(rounds):
        _fit_model(cells, cell, choice, noise, prices, slope, scratch)
        step_in_box(choice, 1e-3 * slope + 1e-100, scratch.model)
        gain = -1.0
        while gain <= 0 and length > 0.03:
            move_towards_target(choice, length, scratch.model)
            utility, slope, _ = expected_utility(cells, cell, trial, noise, scratch)
            gain = utility - _interference_cost(cells, cell, trial, prices) - value
            length = min(2 * length, 4.0) if gain > 0 else length / 3
        if not gain > 0:
            break
        value += gain
        for i in range(n):
            choice[i] = trial[i]
        if gain < 3e-4 * abs(value):
            break
    return value
