"""Turns each user's row of choices into its row of an action of `SecureVLC-v0`."""

import math

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.config.scenario import MARGIN_LIMIT_DB
from vlc_env.features.layout import CHOICE, CHOICE_LIMIT, CLAIMED_APS
from vlc_env.jit import inline_kernel
from vlc_env.physics.eavesdroppers import NOBODY, find_powers
from vlc_env.physics.zero_forcing import solve_and_scale
from vlc_env.simulation.admission import NOT_THIS_SLOT, admit_in_order
from vlc_env.simulation.effects.committed import MARGIN
from vlc_env.simulation.sharing import auction
from vlc_env.simulation.state import stage
from vlc_env.spaces.columns import POWER_SPLIT, PRECODER, PRIORITY

# A choice c is a margin of (the first) x exp((the second) x c) dB. That is 0.05 to 20 dB, and 2 to 64 dB.
_CODEWORD_MARGIN, _REDUNDANCY_MARGIN = (1.0, 1.0), (12.0, 0.6)


@stage
def write_margins(choices: Floats, actions: Floats32) -> None:
    """Both a row of choices and a row of an action end with the two margins."""
    for room in range(len(choices)):
        for user in range(choices.shape[1]):
            chosen = choices[room, user, -len(MARGIN) :]
            action = actions[room, user, -len(MARGIN) :]
            for side, (middle_db, steepness) in enumerate((_CODEWORD_MARGIN, _REDUNDANCY_MARGIN)):
                action[side] = min(middle_db * math.exp(steepness * chosen[side]) / MARGIN_LIMIT_DB, 1.0)


@stage
def write_priorities(
    cell_size: Ints,
    conflicts: Bools,
    choices: Floats,
    priority: Floats,
    admitted: Bools,
    held: Bools,
    actions: Floats32,
) -> None:
    """With threshold cells: each user asks for the slot with its priority, and if admitted holds its whole cell."""
    for room in range(len(held)):
        for user in range(held.shape[1]):
            actions[room, user, PRIORITY] = choices[room, user, CHOICE.priority] / CHOICE_LIMIT
            priority[room, user] = actions[room, user, PRIORITY]
        admit_in_order(priority[room], NOT_THIS_SLOT, conflicts[room], admitted[room])
        for user in range(held.shape[1]):
            for ap in range(held.shape[2]):
                held[room, user, ap] = admitted[room, user] & (ap < cell_size[room, user])


@stage
def write_claims(
    gains: Floats,
    by_strength: Ints,
    candidates: Ints,
    choices: Floats,
    priority: Floats,
    claims: Floats,
    ap_user: Ints,
    highest_bid: Floats,
    held: Bools,
    actions: Floats32,
) -> None:
    """With formed cells: hold the environment's auction first, so that each precoder can be fitted to the APs won."""
    rooms, users, size = candidates.shape
    for room in range(rooms):
        for user in range(users):
            priority[room, user] = CHOICE_LIMIT + choices[room, user, CHOICE.priority]
            for rank in range(size):
                ap = by_strength[room, user, rank]
                claim = choices[room, user, CHOICE.claim_0 + min(rank, CLAIMED_APS - 1)]
                # Choices of 0 favour whoever hears the AP best.
                claims[room, user, ap] = math.log1p(gains[room, user, user, ap]) / 2 + claim / 2
        auction(priority[room], claims[room], candidates[room], ap_user[room], highest_bid[room])
        for user in range(users):
            for ap in range(size):
                candidate = candidates[room, user, ap]
                held[room, user, ap] = candidate >= 0 and ap_user[room, candidate] == user
                actions[room, user, PRECODER + size + ap] = held[room, user, ap]


@stage
def write_precoders(
    gains: Floats,
    cell_size: Ints,
    loudest: Ints,
    held: Bools,
    choices: Floats,
    powers: Floats,
    null_weights: Floats,
    matrix: Floats,
    precoder: Floats,
    actions: Floats32,
) -> None:
    """Write each user's power split, and its regularised zero-forcing precoder over the APs that it holds."""
    for room in range(len(gains)):
        for user in range(gains.shape[1]):
            at = (room, user)
            w = precoder[room]
            system = matrix[room]
            h = gains[room, user, user]
            size = cell_size[at]
            choice = choices[at]
            own = held[at]
            strongest = 1e-30
            actions[room, user, POWER_SPLIT] = math.tanh(choice[CHOICE.power_split] + 1.2)
            for i in range(len(w)):
                strongest = max(strongest, h[i] * own[i])
                actions[room, user, PRECODER + i] = 0.0
            if not own.any():
                continue
            _weigh_eavesdroppers(gains[at], user, size, loudest[at], choice, powers[room], null_weights[room], system)
            for i in range(size):
                w[i] = (h[i] / strongest + 0.02) * own[i]
                for j in range(i + 1):
                    system[i, j] *= own[i] and own[j]
                system[i, i] += w[i] if own[i] else 1.0  # so that with no null weight, w is all ones
            solve_and_scale(system, w, size, 1.0, math.exp(1.5 * choice[CHOICE.precoder_scale] + 2))
            for i in range(size):
                actions[room, user, PRECODER + i] = w[i]


@inline_kernel
def _weigh_eavesdroppers(
    gains: Floats, user: int, size: int, loudest: Ints, choice: Floats, powers: Floats, weights: Floats, matrix: Floats
) -> None:
    """Write the lower triangle of Σ λ e eᵀ. Each of the loudest has a weight λ of its own, and the rest share one."""
    find_powers(gains, user, size, powers)
    other_power = 1.0
    for other in range(len(gains)):
        other_power += powers[other]
    for listed in loudest:
        other_power -= powers[listed] * (listed >= 0)
    shared_weight = math.exp(2 * choice[CHOICE.null_weight_others]) / max(other_power, 1.0)
    for other in range(len(gains)):
        weights[other] = shared_weight * (powers[other] > 0)
    for rank, listed in enumerate(loudest):
        if listed != NOBODY:
            weights[listed] = math.exp(3 * choice[CHOICE.null_weight_0 + rank] + 2) / powers[listed]
    for i in range(size):
        for j in range(i + 1):
            entry = 0.0
            for other in range(len(gains)):
                entry += weights[other] * gains[other, i] * gains[other, j]
            matrix[i, j] = entry
