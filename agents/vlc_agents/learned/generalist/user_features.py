"""Features of each user: what this slot offers it, and how its guarantee stands."""

import math

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.simulation.rooms import stage
from vlc_env.vector_math import expm1, log

USER_FEATURES = 26
TYPICAL_NATS = 7.0  # the log secrecy factor of an unblocked user with no eavesdropper near
_MEMORY_SLOTS = 50


@stage
def weigh_users(
    slot: Ints,
    episode_slots: int,
    delay_bound_slots: int,
    on_delay: bool,
    steepness: Floats,
    need: Floats,
    target: Floats,
    progress: Floats,
    esr_nats: Floats,
    age: Floats,
    spent: Floats,
    unserved: Floats,
    weight: Floats,
) -> None:
    """`weight` is a rough worth of each user's first nat, for sharing out interference."""
    for room in range(len(slot)):
        played = slot[room]
        for user in range(len(need)):
            at = room, user
            # The running mean of exp(-theta R), as if two idle slots had come first.
            unserved[at] = (played * (expm1(-steepness[user] * esr_nats[at]) + 1) + 2) / (played + 2)
            owed = episode_slots * max(target[user] - progress[at] * need[user], 0.0)
            urgency = owed / (max(episode_slots - played, 1) * -expm1(-steepness[user] * TYPICAL_NATS))
            if on_delay:
                urgency = (age[at] / max(delay_bound_slots, 1)) ** 4 * (0.2 + min(spent[at], 1.0))
            weight[at] = (1 + 6 * min(urgency, 1.0)) / max(unserved[at], 0.05)


@stage
def describe_users(
    slot: Ints,
    episode_slots: int,
    delay_bound_slots: int,
    on_delay: bool,
    setting: Floats,
    steepness: Floats,
    need: Floats,
    target: Floats,
    arrival_nats: Floats,
    conflicts: Bools,
    unblocked: Bools,
    able: Bools,
    progress: Floats,
    backlog_nats: Floats,
    age: Floats,
    spent: Floats,
    unserved: Floats,
    nats: Floats,
    kept: Floats,
    power: Floats,
    mean_offer: Floats,
    mean_usable: Floats,
    user_features: Floats32,
    coupling: Floats32,
) -> None:
    """Also leaves the rate that each user may expect in `nats`, and how much any two cells interfere in `coupling`."""
    users, bound = len(need), max(delay_bound_slots, 1)
    for room in range(len(slot)):
        left, step = max(episode_slots - slot[room], 1), 1 / min(slot[room] + 1, _MEMORY_SLOTS)
        for user in range(users):
            at, row, degree = (room, user), user_features[room, user], 0
            nats[at] = max(nats[at], 0.0) * able[at] * (kept[at] if setting[0] > 0 else 1.0)
            offer, typical = -expm1(-steepness[user] * nats[at]), -expm1(-steepness[user] * TYPICAL_NATS)
            mean_offer[at] += step * (offer - mean_offer[at])
            mean_usable[at] += step * (min(nats[at] / (arrival_nats[user] * bound), 1.0) - mean_usable[at])
            for other in range(users):
                degree += conflicts[room, user, other]
                apart = other != user and not conflicts[room, user, other] and setting[1] > 0
                coupling[room, user, other] = (
                    log(1 + power[room, user, other] + power[room, other, user]) / 12 if apart else 0.0
                )
            worth, usual = offer / (steepness[user] * unserved[at]), mean_offer[at] / (steepness[user] * unserved[at])
            row[0], row[1], row[2], row[3] = (
                slot[room] / episode_slots,
                2 / math.sqrt(left),
                unblocked[at],
                log(1.0 + degree),
            )
            row[4], row[5], row[6], row[7] = (
                log(steepness[user] + 0.01) / 2,
                nats[at] / 4,
                worth / 3,
                log(worth + 0.02) / 2,
            )
            row[8], row[9], row[10] = (
                usual / 3,
                -log(unserved[at]),
                min(offer / (mean_offer[at] + 1e-9 * typical), 4.0) / 2,
            )
            row[11], row[12], row[13] = setting[0], setting[1], on_delay
            owed = episode_slots * max(target[user] - progress[at] * need[user], 0.0) * (not on_delay)
            share = min(owed / (left * (mean_offer[at] + 0.002 * typical)), 1.5)
            row[14], row[15], row[16] = (
                owed > 0,
                2 * math.sqrt(share),
                min(offer / min(owed, typical), 1.0) if owed > 0 else 0.0,
            )
            row[17], row[18] = (
                log(1 + owed / typical) / 2,
                3 * math.sqrt(min((owed / typical + 1) / left, 1.0)) * row[14],
            )
            row[19] = max(log(share + 1e-9) + 4, 0.0) / 2 * min(row[10], 1.0)
            emptied, lead = min(nats[at] / (backlog_nats[at] + arrival_nats[user]), 1.0), age[at] - delay_bound_slots
            row[20], row[21] = 2 * min(age[at] / bound, 2.0) * on_delay, 2 / (1 + max(-lead, 0.0)) * on_delay
            row[22], row[23] = 2 * min(spent[at], 1.2), emptied * on_delay
            row[24], row[25] = -log(mean_usable[at] + 0.03) * on_delay, row[21] * emptied * (1 + row[22])
