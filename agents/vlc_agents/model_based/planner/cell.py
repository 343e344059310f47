"""Improves one cell's precoder, given the interference that it suffers and a price on what it causes.

A choice is (w, alpha). Its value is the expected worth of the user's secrecy rate, less the priced power at the other
users. Every listener's log factor is concave in its power, so its tangent gives a quadratic model that knows where
the nulls are. Steps on that model, kept inside the box, converge in a few rounds where plain gradients take hundreds.
"""

import math
from typing import NamedTuple

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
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
_BINS, _BIN_NATS = 56, 0.25
_SLOPE_BELOW_ZERO = 0.02  # leads a cell that has no rate yet towards one


class Cells(NamedTuple):
    """A slot's problem. A cell's listeners are the users, its own among them, and then the sampled unseen ones."""

    gains: Floats  # (cells, listeners, cell APs), over the noise
    by_ap: Floats  # the same, as (cells, cell APs, listeners), for loops that run on vector instructions
    leaks: Floats  # (cells, listeners)
    sizes: Ints
    shares: Floats  # (cells, samples): of the floor
    hidden: int
    worth: Floats  # (cells, terms): a rate is worth the sum of worth x (1 - exp(-steepness x its log factor))
    steepness: Floats


class Scratch(NamedTuple):
    levels: Floats  # (listeners,): log factors
    pull: Floats  # (listeners,): the loss in value for a unit of log factor
    bins: Floats  # (3, bins): the share of the floor in each band of levels, its summed level, and its pull
    curvature: Floats  # (cell APs + 1, cell APs + 1)
    reduced: Floats
    vectors: Floats  # (5, cell APs + 1)
    free: Bools


def new_scratch(listeners: int, cell_aps: int) -> Scratch:
    n = cell_aps + 1
    rest = np.empty((3, _BINS)), np.empty((n, n)), np.empty((n, n)), np.empty((5, n)), np.empty(n, bool)
    return Scratch(np.empty(listeners), np.empty(listeners), *rest)


@inline_kernel
def heard(cells: Cells, cell: int, listener: int, choice: Floats) -> tuple[float, float]:
    """The signal's amplitude and the jamming at a listener. A choice ends with alpha."""
    alpha = choice[len(choice) - 1]
    signal = dot(cells.gains[cell, listener], choice, cells.sizes[cell])
    return alpha * signal, (1 - alpha) * (1 - alpha) * cells.leaks[cell, listener]


@kernel
def _worth(cells: Cells, cell: int, nats: float) -> tuple[float, float]:
    """What a log secrecy factor is worth, and the slope of that."""
    worth = slope = 0.0
    for term in range(cells.worth.shape[1]):
        if cells.worth[cell, term] == 0:
            continue
        steepness = cells.steepness[cell, term]
        gained = -expm1(-steepness * nats) if nats > 0 else _SLOPE_BELOW_ZERO * steepness * nats
        worth += cells.worth[cell, term] * gained
        slope += cells.worth[cell, term] * steepness * (1 - gained if nats > 0 else _SLOPE_BELOW_ZERO)
    return worth, slope


@kernel
def _find_levels(by_ap: Floats, leaks: Floats, choice: Floats, levels: Floats) -> None:
    """Each listener's log `eavesdropper_factor`."""
    alpha = choice[len(choice) - 1]
    for k in range(len(levels)):
        levels[k] = 0.0
    for ap in range(len(by_ap)):
        gains, weight = by_ap[ap], alpha * choice[ap]
        for k in range(len(levels)):
            levels[k] += gains[k] * weight
    for k in range(len(levels)):
        levels[k] = log(eavesdropper_factor(levels[k], (1 - alpha) * (1 - alpha) * leaks[k]))


@kernel
def expected_worth(
    cells: Cells, cell: int, choice: Floats, noise: float, scratch: Scratch
) -> tuple[float, float, float]:
    """The expected worth, its slope in the user's log factor, and the expected log secrecy factor. Fills `pull`."""
    users, levels, pull, bins, worst, total = len(cells.sizes), scratch.levels, scratch.pull, scratch.bins, 0.0, 0.0
    _find_levels(cells.by_ap[cell, : cells.sizes[cell]], cells.leaks[cell], choice, levels)
    for k in range(users):
        worst = max(worst, levels[k]) if k != cell else worst
    for k in range(users):
        pull[k] = expm1(_SHARPNESS * (levels[k] - worst)) + 1 if k != cell else 0.0
        total += pull[k]
    own, known = math.log(receiver_factor(heard(cells, cell, cell, choice)[0], noise)), worst
    known += math.log(max(total, 1.0)) / _SHARPNESS * min(known, 1.0)
    worth = slope = nats = 0.0
    quieter, none_louder = 1.0, 1.0  # the share of the floor below a band, and the chance that all stand there
    if cells.hidden:
        for band in range(_BINS):
            bins[0, band] = bins[1, band] = 0.0
        for k in range(users, len(levels)):
            levels[k] -= known
            if levels[k] > 0:
                band = min(int(levels[k] / _BIN_NATS), _BINS - 1)
                bins[0, band] += cells.shares[cell, k - users]
                bins[1, band] += cells.shares[cell, k - users] * levels[k]
        for band in range(_BINS - 1, -1, -1):
            if bins[0, band] > 0:
                quieter, margin = max(quieter - bins[0, band], 0.0), own - known - bins[1, band] / bins[0, band]
                chance, (gained, rise) = none_louder - quieter**cells.hidden, _worth(cells, cell, margin)
                worth, slope, nats = worth + chance * gained, slope + chance * rise, nats + chance * max(margin, 0.0)
                bins[2, band], none_louder = chance * rise / bins[0, band], none_louder - chance
        for k in range(users, len(levels)):
            band = min(int(levels[k] / _BIN_NATS), _BINS - 1)
            pull[k] = bins[2, band] * cells.shares[cell, k - users] if levels[k] > 0 else 0.0
    gained, rise = _worth(cells, cell, own - known)
    for k in range(users):
        pull[k] *= none_louder * rise / max(total, 1.0)
    return worth + none_louder * gained, slope + none_louder * rise, nats + none_louder * max(own - known, 0.0)


@kernel
def _harm(cells: Cells, cell: int, choice: Floats, prices: Floats) -> float:
    harm = 0.0
    for user in range(len(prices)):
        if prices[user] > 0:
            amplitude, jamming = heard(cells, cell, user, choice)
            harm += prices[user] * received_power(amplitude, jamming)
    return harm


@kernel
def _fit_model(
    cells: Cells, cell: int, choice: Floats, noise: float, prices: Floats, slope: float, scratch: Scratch
) -> None:
    """The value's gradient, in `vectors[0]`, and the curvature of its quadratic model."""
    n, size, gradient, rise = len(choice), cells.sizes[cell], scratch.vectors[0], scratch.vectors[1]
    last, curvature = n - 1, scratch.curvature
    alpha = choice[last]
    for i in range(n):
        gradient[i] = rise[i] = 0.0
        for j in range(n):
            curvature[i, j] = 0.0
    for k in range(len(scratch.pull)):
        price = prices[k] if k < len(prices) else 0.0
        if k != cell and price == 0 and scratch.pull[k] <= 1e-4 * slope:
            continue
        amplitude, jamming = heard(cells, cell, k, choice)
        if k == cell:
            bend = 2 * slope * ENTROPY_POWER / (noise + ENTROPY_POWER * amplitude * amplitude)
            force = bend * amplitude
        else:
            bend = 2 * VARIANCE * (scratch.pull[k] / (1 + received_power(amplitude, jamming)) + price)
            force, masking = -bend * amplitude, 2 * scratch.pull[k] * ENTROPY_POWER / (1 + ENTROPY_POWER * jamming)
            gradient[last] += (bend - masking) * (1 - alpha) * cells.leaks[cell, k]
            curvature[last, last] += bend * cells.leaks[cell, k]
        for i in range(size):
            rise[i] = alpha * cells.gains[cell, k, i]
        rise[last] = amplitude / alpha
        for i in range(n):
            gradient[i] += force * rise[i]
            for j in range(i + 1):
                curvature[i, j] += bend * rise[i] * rise[j]


@kernel
def _step_in_box(choice: Floats, damping: float, scratch: Scratch, target: Floats) -> None:
    """Climb the model towards its peak. Each variable that meets a bound stays there, and the rest go on."""
    n, free, lower, step = len(choice), scratch.free, scratch.reduced, scratch.vectors[2]
    gradient, curvature = scratch.vectors[0], scratch.curvature
    for i in range(n):
        target[i], bottom = choice[i], 0.02 if i == n - 1 else -1.0
        free[i] = not ((choice[i] >= 1 and gradient[i] >= 0) or (choice[i] <= bottom and gradient[i] <= 0))
    for _ in range(n):
        for i in range(n):  # Cholesky's factor of the free part, and the forward solve
            step[i] = gradient[i] - damping * (target[i] - choice[i])
            for j in range(n):
                step[i] -= curvature[max(i, j), min(i, j)] * (target[j] - choice[j])
            for j in range(i + 1):
                entry = curvature[i, j] - dot(lower[i], lower[j], j)
                if j < i:
                    lower[i, j] = entry / lower[j, j] if free[i] and free[j] else 0.0
                else:
                    lower[i, i] = math.sqrt(max(entry, 0.0) + damping)
            step[i] = (step[i] - dot(lower[i], step, i)) / lower[i, i] if free[i] else 0.0
        length, blocking = 1.0, -1
        for i in range(n - 1, -1, -1):
            for j in range(i + 1, n):
                step[i] -= lower[j, i] * step[j]
            step[i] /= lower[i, i]
            room = 1 - target[i] if step[i] > 0 else target[i] - (0.02 if i == n - 1 else -1.0)
            if free[i] and abs(step[i]) * length > room:
                length, blocking = max(room, 0.0) / abs(step[i]), i
        for i in range(n):
            target[i] += length * step[i]
        if blocking < 0:
            return
        free[blocking], target[blocking] = False, 1.0 if step[blocking] > 0 else 0.02 if blocking == n - 1 else -1.0


@kernel
def improve(
    cells: Cells, cell: int, choice: Floats, noise: float, prices: Floats, rounds: int, scratch: Scratch
) -> float:
    """Improve `choice` in place, and return its value."""
    n, target, trial = len(choice), scratch.vectors[3], scratch.vectors[4]
    worth, slope, _ = expected_worth(cells, cell, choice, noise, scratch)
    value, length = worth - _harm(cells, cell, choice, prices), 1.0
    for _ in range(rounds):
        _fit_model(cells, cell, choice, noise, prices, slope, scratch)
        _step_in_box(choice, 1e-3 * slope + 1e-100, scratch, target)
        gain = -1.0
        while gain <= 0 and length > 0.03:
            for i in range(n):
                trial[i] = min(max(choice[i] + length * (target[i] - choice[i]), 0.02 if i == n - 1 else -1.0), 1.0)
            worth, slope, _ = expected_worth(cells, cell, trial, noise, scratch)
            gain = worth - _harm(cells, cell, trial, prices) - value
            length = min(2 * length, 4.0) if gain > 0 else length / 3
        if not gain > 0:
            break
        value += gain
        for i in range(n):
            choice[i] = trial[i]
        if gain < 3e-4 * abs(value):
            break
    return value
