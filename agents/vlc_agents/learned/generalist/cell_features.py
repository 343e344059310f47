"""Features of a cell, its APs and its loudest eavesdroppers, given every cell's present precoder."""

from math import copysign, exp, log, sqrt

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.physics.secrecy import (
    dot,
    eavesdropper_factor,
    jamming_basis,
    jamming_leak,
    received_power,
    receiver_factor,
)
from vlc_env.physics.zero_forcing import add_outer
from vlc_env.simulation.rooms import stage

WATCHED = 5
LINK_FEATURES, AP_FEATURES, CELL_FEATURES = 10, 9, 16
FIRST_ALPHA = 0.7


@stage
def prepare_cells(
    gains: Floats,
    sizes: Ints,
    basis: Floats,
    leaks: Floats,
    able: Bools,
    own: Floats,
    watched: Ints,
    directions: Floats,
    crowd: Floats,
    choices: Floats,
    active: Bools,
    levels: Floats,
) -> None:
    """Find each cell's loudest eavesdroppers and the directions of the rest, and start it at the all-ones precoder."""
    users, places = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            at, heard, size, strongest = (room, cell), gains[room, cell], sizes[room, cell], 0.0
            loudness, others, total = levels[at], crowd[at], 1.0
            for i in range(places):
                strongest = max(strongest, heard[cell, i])
            for i in range(places):
                own[room, cell, i] = heard[cell, i] / strongest + 0.02 if i < size and strongest > 0 else 0.0
                choices[room, cell, i] = own[room, cell, i] > 0
                for j in range(places):
                    others[i, j] = 0.0
            able[at], active[at], choices[room, cell, places] = strongest > 0, False, FIRST_ALPHA
            jamming_basis(heard[cell], size, basis)
            for k in range(users):
                loudness[k] = dot(heard[k], heard[k], size) * (k != cell) * able[at]
                leaks[room, cell, k] = jamming_leak(basis, heard[k], size) if loudness[k] > 0 else 0.0
            for rank in range(WATCHED):
                loudest = 0
                for k in range(users):
                    loudest = k if loudness[k] > loudness[loudest] else loudest
                watched[room, cell, rank] = loudest if loudness[loudest] > 0.01 else -1
                scale = 1 / sqrt(loudness[loudest]) if loudness[loudest] > 0.01 else 0.0
                for i in range(places):
                    directions[room, cell, rank, i] = heard[loudest, i] * scale
                loudness[loudest] = 0.0
            for k in range(users):
                total += loudness[k]
            for k in range(users):
                if loudness[k] > 0:
                    add_outer(others, heard[k], 1 / total, size)


@stage
def assess_cells(
    gains: Floats,
    sizes: Ints,
    leaks: Floats,
    able: Bools,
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
    users, places = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            alpha = choices[room, cell, places]
            for k in range(users):
                amplitude = alpha * dot(gains[room, cell, k], choices[room, cell], sizes[room, cell]) * able[room, cell]
                jamming = (1 - alpha) * (1 - alpha) * leaks[room, cell, k]
                power[room, cell, k] = amplitude if k == cell else received_power(amplitude, jamming)
                levels[room, cell, k] = 1.0 if k == cell else eavesdropper_factor(amplitude, jamming)
        for cell in range(users):
            at, total, worst = (room, cell), 1.0, 1.0
            for k in range(users):
                total += power[room, k, cell] * (active[room, k] & (k != cell) & leftover_interference)
                worst = max(worst, levels[room, cell, k])
            factor = receiver_factor(power[room, cell, cell], total)
            noise[at], nats[at], levels[room, cell, cell] = total, log(factor / worst), worst
            slope[at] = weight[at] * exp(-steepness[cell] * max(nats[at], 0.0)) + 1e-6
            price[at] = slope[at] * (1 - 1 / factor) / total * (active[at] & leftover_interference)


@stage
def describe_cells(
    gains: Floats,
    sizes: Ints,
    leaks: Floats,
    able: Bools,
    own: Floats,
    watched: Ints,
    directions: Floats,
    crowd: Floats,
    choices: Floats,
    active: Bools,
    unblocked: Bools,
    setting: Floats,
    steepness: Floats,
    weight: Floats,
    power: Floats,
    levels: Floats,
    noise: Floats,
    nats: Floats,
    slope: Floats,
    price: Floats,
    victims: Floats,
    link_features: Floats32,
    ap_features: Floats32,
    cell_features: Floats32,
    only_active: bool,
) -> None:
    """`victims` is the message from the other users: the directions in which this cell hurts them, by their prices."""
    users, places = gains.shape[2:]
    for room in range(len(gains)):
        for cell in range(users):
            at = room, cell
            if not able[at] or (only_active and not active[at]):
                continue
            heard, size, w, hurt, worst = gains[at], sizes[at], choices[at], victims[at], log(levels[room, cell, cell])
            alpha, own_norm, harm, exposure = w[places], sqrt(dot(heard[cell], heard[cell], size)), 0.0, 1.0
            for i in range(places):
                ap_features[room, cell, i, 5] = ap_features[room, cell, i, 6] = 0.0
                for j in range(places):
                    hurt[i, j] = 0.0
            for k in range(users):
                if k != cell and price[room, k] > 0:
                    harm += price[room, k] * power[room, cell, k] / slope[at]
                    exposure += price[room, k] * dot(heard[k], heard[k], size) / slope[at]
            for k in range(users):
                if k != cell and price[room, k] > 0:
                    add_outer(hurt, heard[k], price[room, k] / (slope[at] * exposure), size)
            for rank in range(WATCHED):
                k, link, direction = (
                    watched[room, cell, rank],
                    link_features[room, cell, rank],
                    directions[room, cell, rank],
                )
                if k < 0:
                    continue
                norm, along, level = dot(direction, heard[k], size), dot(direction, w, size), log(levels[room, cell, k])
                link[0], link[1] = log(1 + norm) / 3, 3 * dot(direction, heard[cell], size) / own_norm - 1
                link[2], link[3], link[4] = log(1 + leaks[room, cell, k]) / 6, level / 3, max(level - worst, -2.0)
                link[5], link[6] = copysign(log(1 + abs(alpha * along * norm)) / 3, along), along
                link[7] = log(1 + (1 - alpha) * (1 - alpha) * leaks[room, cell, k]) / 5
                link[8], link[9] = (
                    log(1 + price[room, k] * norm * norm / slope[at]) / 4,
                    log((1 + norm) / (1 + own_norm)) / 2,
                )
                closeness = levels[room, cell, k] / levels[room, cell, cell]
                for i in range(size):
                    ap_features[room, cell, i, 5] += 2 * closeness * direction[i] * link[5] / (abs(link[5]) + 0.1)
                    ap_features[room, cell, i, 6] = max(ap_features[room, cell, i, 6], direction[i] * link[0])
            for i in range(size):
                ap = ap_features[room, cell, i]
                ap[0], ap[1], ap[2], ap[3], ap[4] = (
                    log(1 + heard[cell, i]) / 3 - 1,
                    2 * own[room, cell, i] - 1,
                    i == 0,
                    w[i],
                    abs(w[i]),
                )
                ap[7], ap[8] = 3 * dot(hurt[i], w, size), 2 * sqrt(hurt[i, i] + crowd[room, cell, i, i])
            row = cell_features[at]
            row[0], row[1], row[2], row[3] = (
                log(1 + own_norm) / 3 - 1,
                size / 3 - 1,
                2 * alpha - 1,
                log(1.001 - alpha) / 3,
            )
            row[4], row[5], row[6], row[7] = nats[at] / 4, worst / 3, log(noise[at]) / 2, log(1 + harm)
            row[8], row[9], row[10] = log(exposure) / 3, log(steepness[cell] + 0.01) / 2, log(slope[at] + 1e-3) / 3
            row[11], row[12], row[13], row[14], row[15] = (
                unblocked[at],
                setting[0],
                setting[1],
                setting[2],
                log(weight[at]),
            )
