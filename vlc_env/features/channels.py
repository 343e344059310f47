"""The features that describe each user's cell, its loudest eavesdroppers, its rivals and its candidate APs."""

import math

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.features.layout import (
    CANDIDATE,
    CANDIDATES_START,
    CELL,
    CELL_START,
    CLAIMED_APS,
    EAVESDROPPER,
    EAVESDROPPERS_START,
    NULLED_EAVESDROPPERS,
    PROGRESS,
    RIVALS,
    RIVALS_START,
)
from vlc_env.jit import inline_kernel, kernel
from vlc_env.physics.eavesdroppers import AUDIBLE_POWER, NOBODY, find_loudest
from vlc_env.physics.secrecy import dot
from vlc_env.simulation.state import stage
from vlc_env.vector_math import log

_LOUD_POWER = 100.0  # over the noise: at this, a user counts as half a listener of an AP


@stage
def describe_channels(
    forms_cells: bool,
    gains: Floats,
    cell_size: Ints,
    conflicts: Bools,
    by_strength: Ints,
    loudest: Ints,
    powers: Floats,
    directions: Floats,
    benefit: Floats,
    nearby_benefit: Floats,
    features: Floats32,
) -> None:
    """Write the columns from `CELL` on, which start at 0, and fill `loudest`. The earlier columns must be there."""
    users = gains.shape[1]
    for room in range(len(gains)):
        rows = features[room]
        own_benefit = benefit[room]
        nearby = nearby_benefit[room]
        for user in range(users):
            at = room, user
            find_loudest(gains[at], user, cell_size[at], AUDIBLE_POWER, powers[room], loudest[at])
            clear = _describe_cell(
                gains[at], user, cell_size[at], powers[room], loudest[at], directions[room], rows[user]
            )
            own_benefit[user] = clear * math.expm1(rows[user, PROGRESS.marginal_esr])
        for user in range(users):
            nearby[user] = own_benefit[user] + 0.01
            for other in range(users):
                nearby[user] += own_benefit[other] * conflicts[room, user, other]
        for user in range(users):
            _describe_rivals(user, conflicts[room, user], own_benefit, nearby, rows)
            if forms_cells:
                _describe_candidates(gains[room], user, by_strength[room, user], own_benefit, rows)


# Cells are so small that starting a loop costs more than running it, so each loop of these two does several sums.
@inline_kernel
def _copy_and_measure(e: Floats, h: Floats, size: int, copy: Floats) -> tuple[float, float]:
    """Returns |e| and e'h."""
    power = overlap = 0.0
    for ap in range(size):
        copy[ap] = e[ap]
        power = power + e[ap] * e[ap]
        overlap = overlap + e[ap] * h[ap]
    return math.sqrt(power), overlap


@inline_kernel
def _null(directions: Floats, rank: int, size: int, nulled_h: Floats) -> tuple[float, float]:
    """A step of Gram-Schmidt, softened so that a faint direction takes little away.

    It removes the earlier directions from that of `rank`, and what is left of it from `nulled_h`. Returns both norms.
    """
    direction = directions[rank]
    power = 0.0
    overlap = 0.0
    nulled_power = 0.0
    for earlier in range(rank):
        along = dot(direction, directions[earlier], size)
        for ap in range(size):
            direction[ap] -= along * directions[earlier, ap]
    for ap in range(size):
        power = power + direction[ap] * direction[ap]
        overlap = overlap + nulled_h[ap] * direction[ap]
    norm = math.sqrt(power)
    along = overlap / (norm * norm + 1)
    softened_norm = math.sqrt(norm * norm + 1)
    for ap in range(size):
        nulled_h[ap] -= along * direction[ap]
        direction[ap] /= softened_norm
        nulled_power += nulled_h[ap] * nulled_h[ap]
    return norm, math.sqrt(nulled_power)


@inline_kernel
def _describe_cell(
    gains: Floats, user: int, size: int, other_powers: Floats, loudest: Ints, directions: Floats, row: Floats32
) -> float:
    """Returns, from 0 to about 1, how strong the user's channel is once its loudest eavesdroppers are nulled."""
    h = gains[user]
    nulled_h = directions[NULLED_EAVESDROPPERS]
    own_power = total_gain = private_gain = other_power = 0.0
    for ap in range(size):
        overheard = 0.0
        for other in range(len(gains)):
            overheard = max(overheard, gains[other, ap] * (other != user))
        own_power += h[ap] * h[ap]
        total_gain += h[ap]
        private_gain += h[ap] / (1 + overheard * overheard / 9)
        nulled_h[ap] = h[ap]
    own_norm = math.sqrt(own_power) + 1e-9
    nulled_norm = math.sqrt(own_power)
    for rank in range(NULLED_EAVESDROPPERS):
        if loudest[rank] == NOBODY:
            break
        e = gains[loudest[rank]]
        norm, e_dot_h = _copy_and_measure(e, h, size, directions[rank])
        new_norm, nulled_norm = _null(directions, rank, size, nulled_h)
        cos = e_dot_h / (norm * own_norm)
        link = row[EAVESDROPPERS_START + rank * len(EAVESDROPPER) :]
        link[EAVESDROPPER.gain] = log(1 + norm) / 2
        link[EAVESDROPPER.alignment] = 2 * cos - 1
        link[EAVESDROPPER.new_gain] = log(1 + new_norm) / 2
        link[EAVESDROPPER.orthogonal_gain] = log(1 + norm * math.sqrt(max(1 - cos * cos, 0.0))) / 2
        link[EAVESDROPPER.nulling_cost] = log((1 + nulled_norm) / (1 + own_norm))
    for other in range(len(gains)):
        other_power += other_powers[other]
    cell = row[CELL_START:]
    log_nulled_gain = log(1 + nulled_norm)
    cell[CELL.total_gain] = log(1 + total_gain) / 2 - 2
    cell[CELL.cell_size] = size / 2 - 2
    cell[CELL.private_gain] = log(1 + private_gain) / 2 - 1.5
    cell[CELL.gain_after_nulling] = log_nulled_gain / 2 - 1.5
    cell[CELL.other_eavesdroppers] = log(1 + other_power) / 2
    cell[CELL.single_ap] = size == 1
    return log_nulled_gain / 5


@inline_kernel
def _describe_rivals(user: int, rivals: Bools, benefit: Floats, nearby_benefit: Floats, rows: Floats32) -> None:
    row = rows[user, RIVALS_START:]
    expected_benefit = 0.0
    largest_benefit = 0.0
    for other in range(len(rivals)):
        if rivals[other]:
            presence = min(3 * benefit[other], 1.0)
            share = benefit[other] / nearby_benefit[other]
            pressure = presence * rows[other, PROGRESS.pressure]
            expected_benefit += benefit[other] * share  # a rival that is itself outbid costs little
            row[RIVALS.rival_count] += presence / 2
            largest_benefit = max(largest_benefit, benefit[other])
            row[RIVALS.largest_rival_pressure] = max(row[RIVALS.largest_rival_pressure], pressure)
            row[RIVALS.total_rival_pressure] += pressure / 2
            row[RIVALS.largest_rival_share] = max(row[RIVALS.largest_rival_share], 2 * share)
    row[RIVALS.largest_rival_benefit] = log(1 + 2 * largest_benefit)
    row[RIVALS.rivals_expected_benefit] = log(1 + 2 * expected_benefit)
    row[RIVALS.benefit] = log(1 + 2 * benefit[user])
    row[RIVALS.benefit_share] = 3 * benefit[user] / nearby_benefit[user] - 1
    row[RIVALS.total_rival_benefit] = log(1 + 2 * (nearby_benefit[user] - benefit[user]))


@kernel
def _describe_candidates(gains: Floats, user: int, by_strength: Ints, benefit: Floats, rows: Floats32) -> None:
    heard = gains[user]
    size = len(by_strength)
    for rank in range(min(CLAIMED_APS, size)):
        ap = by_strength[rank]
        rival = user
        rival_gain = 0.0
        listeners = 0.0
        if heard[user, ap] <= 0:
            break
        for other in range(len(heard)):
            gain = heard[other, ap] * (other != user)
            rival, rival_gain = (other, gain) if gain > rival_gain else (rival, rival_gain)
            listeners += gain * gain / (gain * gain + _LOUD_POWER)
        row = rows[user, CANDIDATES_START + rank * len(CANDIDATE) :]
        power = rival_gain * rival_gain
        row[CANDIDATE.gain] = log(1 + heard[user, ap]) / 3
        row[CANDIDATE.rival_gain] = log(1 + rival_gain) / 3
        row[CANDIDATE.listener_count] = listeners
        if rival_gain > 0:
            rivals_power = dot(gains[rival, rival], gains[rival, rival], size)
            shared_power = dot(heard[rival], heard[rival], size)
            loud = power / (power + _LOUD_POWER)
            row[CANDIDATE.benefit_over_rival] = loud * (log(0.1 + benefit[user]) - log(0.1 + benefit[rival]))
            row[CANDIDATE.rival_pressure] = loud * rows[rival, PROGRESS.pressure]
            row[CANDIDATE.rival_overlap] = 2 * loud * min(shared_power / (rivals_power + 1), 1.0)
            row[CANDIDATE.rival_dependence] = 2 * loud * power / (shared_power + 1)
