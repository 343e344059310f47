"""Features of a cell, its APs and its loudest eavesdroppers, given every cell's present precoder."""

from math import copysign, exp, log, sqrt

from vlc_env.arrays import Bools, Floats, Floats32, Ints, columns
from vlc_env.physics.eavesdroppers import AUDIBLE_POWER, NOBODY, find_loudest
from vlc_env.physics.secrecy import (
    dot,
    eavesdropper_factor,
    jamming_basis,
    jamming_leak,
    received_power,
    receiver_factor,
)
from vlc_env.physics.zero_forcing import add_outer
from vlc_env.simulation.state import stage

LOUDEST_EAVESDROPPERS = 5
FIRST_ALPHA = 0.7
_LINK = columns(  # from a cell to one of its loudest eavesdroppers
    *("gain", "alignment", "jamming_leak", "level", "level_below_worst"),
    *("amplitude", "precoder_alignment", "jamming", "price", "gain_over_users"),
)
_AP = columns(
    *("gain", "relative_gain", "first", "weight", "weight_size"),
    *("leak_slope", "largest_exposure", "interference_slope", "exposure_to_others"),
)
_CELL = columns(
    *("gain", "size", "alpha", "jamming_share", "rate", "worst_level", "noise", "harm", "exposure", "steepness"),
    *("slope", "unblocked", "hidden_level", "interference", "later_bounces", "weight"),
)
LINK_FEATURES, AP_FEATURES, CELL_FEATURES = len(_LINK), len(_AP), len(_CELL)


@stage
def prepare_cells(
    gains: Floats,
    cell_size: Ints,
    basis: Floats,
    leaks: Floats,
    has_channel: Bools,
    relative_gain: Floats,
    loudest: Ints,
    directions: Floats,
    quiet_covariance: Floats,
    choices: Floats,
    active: Bools,
    levels: Floats,
) -> None:
    """Find each cell's loudest eavesdroppers and the directions of the rest, and start it at the all-ones precoder."""
    users, aps = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            at = (room, cell)
            heard = gains[room, cell]
            size = cell_size[room, cell]
            strongest = 0.0
            # `levels` is not yet in use.
            powers = levels[at]
            covariance = quiet_covariance[at]
            total = 1.0
            for i in range(aps):
                strongest = max(strongest, heard[cell, i])
            for i in range(aps):
                relative_gain[room, cell, i] = heard[cell, i] / strongest + 0.02 if i < size and strongest > 0 else 0.0
                choices[room, cell, i] = relative_gain[room, cell, i] > 0
                for j in range(aps):
                    covariance[i, j] = 0.0
            has_channel[at] = strongest > 0
            active[at] = False
            choices[room, cell, aps] = FIRST_ALPHA
            size *= has_channel[at]
            jamming_basis(heard[cell], size, basis[room])
            for k in range(users):
                leaks[room, cell, k] = jamming_leak(basis[room], heard[k], size) if k != cell else 0.0
            find_loudest(heard, cell, size, AUDIBLE_POWER, powers, loudest[at])
            for rank in range(LOUDEST_EAVESDROPPERS):
                k = loudest[room, cell, rank]
                scale = 0.0 if k == NOBODY else 1 / sqrt(dot(heard[k], heard[k], size))
                for i in range(aps):
                    directions[room, cell, rank, i] = heard[k, i] * scale
            for k in range(users):
                total += powers[k]
            for k in range(users):
                if powers[k] > 0:
                    add_outer(covariance, heard[k], 1 / total, size)


@stage
def assess_cells(
    gains: Floats,
    cell_size: Ints,
    leaks: Floats,
    has_channel: Bools,
    choices: Floats,
    active: Bools,
    leftover_interference: bool,
    steepness: Floats,
    weight: Floats,
    power: Floats,
    levels: Floats,
    noise: Floats,
    nats: Floats,
    slope: Floats,
    price: Floats,
) -> None:
    """Theorem 1 for the present choices, with the `active` cells' interference; and what noise costs each user."""
    users, cell_aps = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            alpha = choices[room, cell, cell_aps]
            for k in range(users):
                amplitude = (
                    alpha
                    * dot(gains[room, cell, k], choices[room, cell], cell_size[room, cell])
                    * has_channel[room, cell]
                )
                jamming = (1 - alpha) * (1 - alpha) * leaks[room, cell, k]
                power[room, cell, k] = amplitude if k == cell else received_power(amplitude, jamming)
                levels[room, cell, k] = 1.0 if k == cell else eavesdropper_factor(amplitude, jamming)
        for cell in range(users):
            at = (room, cell)
            total = 1.0
            worst = 1.0
            for k in range(users):
                total += power[room, k, cell] * (active[room, k] & (k != cell) & leftover_interference)
                worst = max(worst, levels[room, cell, k])
            factor = receiver_factor(power[room, cell, cell], total)
            noise[at] = total
            nats[at] = log(factor / worst)
            levels[room, cell, cell] = worst
            slope[at] = weight[at] * exp(-steepness[cell] * max(nats[at], 0.0)) + 1e-6
            price[at] = slope[at] * (1 - 1 / factor) / total * (active[at] & leftover_interference)


@stage
def describe_cells(
    gains: Floats,
    cell_size: Ints,
    leaks: Floats,
    has_channel: Bools,
    relative_gain: Floats,
    loudest: Ints,
    directions: Floats,
    quiet_covariance: Floats,
    choices: Floats,
    active: Bools,
    unblocked: Bools,
    hidden_level: float,
    leftover_interference: bool,
    later_bounces: bool,
    steepness: Floats,
    weight: Floats,
    power: Floats,
    levels: Floats,
    noise: Floats,
    nats: Floats,
    slope: Floats,
    price: Floats,
    interference_covariance: Floats,
    link_features: Floats32,
    ap_features: Floats32,
    cell_features: Floats32,
    only_active: bool,
) -> None:
    """Write the features of each cell, its APs and its links, and `interference_covariance`."""
    users, aps = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            at = room, cell
            if not has_channel[at] or (only_active and not active[at]):
                continue
            heard = gains[at]
            size = cell_size[at]
            w = choices[at]
            covariance = interference_covariance[at]
            alpha = w[aps]
            own_norm = sqrt(dot(heard[cell], heard[cell], size))
            worst = log(levels[room, cell, cell])
            by_ap = ap_features[at]
            harm = 0.0
            exposure = 1.0
            for i in range(aps):
                by_ap[i, _AP.leak_slope] = by_ap[i, _AP.largest_exposure] = 0.0
                for j in range(aps):
                    covariance[i, j] = 0.0
            for k in range(users):
                if k != cell and price[room, k] > 0:
                    harm += price[room, k] * power[room, cell, k] / slope[at]
                    exposure += price[room, k] * dot(heard[k], heard[k], size) / slope[at]
            for k in range(users):
                if k != cell and price[room, k] > 0:
                    add_outer(covariance, heard[k], price[room, k] / (slope[at] * exposure), size)
            for rank in range(LOUDEST_EAVESDROPPERS):
                k = loudest[room, cell, rank]
                if k == NOBODY:
                    continue
                link = link_features[room, cell, rank]
                direction = directions[room, cell, rank]
                norm = dot(direction, heard[k], size)
                along = dot(direction, w, size)
                level = log(levels[room, cell, k])
                link[_LINK.gain] = log(1 + norm) / 3
                link[_LINK.alignment] = 3 * dot(direction, heard[cell], size) / own_norm - 1
                link[_LINK.jamming_leak] = log(1 + leaks[room, cell, k]) / 6
                link[_LINK.level] = level / 3
                link[_LINK.level_below_worst] = max(level - worst, -2.0)
                link[_LINK.amplitude] = copysign(log(1 + abs(alpha * along * norm)) / 3, along)
                link[_LINK.precoder_alignment] = along
                link[_LINK.jamming] = log(1 + (1 - alpha) * (1 - alpha) * leaks[room, cell, k]) / 5
                link[_LINK.price] = log(1 + price[room, k] * norm * norm / slope[at]) / 4
                link[_LINK.gain_over_users] = log((1 + norm) / (1 + own_norm)) / 2
                closeness = levels[room, cell, k] / levels[room, cell, cell]
                amplitude = link[_LINK.amplitude]
                for i in range(size):
                    by_ap[i, _AP.leak_slope] += 2 * closeness * direction[i] * amplitude / (abs(amplitude) + 0.1)
                    by_ap[i, _AP.largest_exposure] = max(
                        by_ap[i, _AP.largest_exposure], direction[i] * link[_LINK.gain]
                    )
            for i in range(size):
                by_ap[i, _AP.gain] = log(1 + heard[cell, i]) / 3 - 1
                by_ap[i, _AP.relative_gain] = 2 * relative_gain[room, cell, i] - 1
                by_ap[i, _AP.first] = i == 0  # the jamming basis singles out the first AP
                by_ap[i, _AP.weight] = w[i]
                by_ap[i, _AP.weight_size] = abs(w[i])
                by_ap[i, _AP.interference_slope] = 3 * dot(covariance[i], w, size)
                by_ap[i, _AP.exposure_to_others] = 2 * sqrt(covariance[i, i] + quiet_covariance[room, cell, i, i])
            row = cell_features[at]
            row[_CELL.gain] = log(1 + own_norm) / 3 - 1
            row[_CELL.size] = size / 3 - 1
            row[_CELL.alpha] = 2 * alpha - 1
            row[_CELL.jamming_share] = log(1.001 - alpha) / 3
            row[_CELL.rate] = nats[at] / 4
            row[_CELL.worst_level] = worst / 3
            row[_CELL.noise] = log(noise[at]) / 2
            row[_CELL.harm] = log(1 + harm)
            row[_CELL.exposure] = log(exposure) / 3
            row[_CELL.steepness] = log(steepness[cell] + 0.01) / 2
            row[_CELL.slope] = log(slope[at] + 1e-3) / 3
            row[_CELL.unblocked] = unblocked[at]
            row[_CELL.hidden_level] = hidden_level
            row[_CELL.interference] = leftover_interference
            row[_CELL.later_bounces] = later_bounces
            row[_CELL.weight] = log(weight[at])
