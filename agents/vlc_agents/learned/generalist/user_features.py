"""Features of each user: what this slot offers it, and how its guarantee stands."""

import math

from vlc_env.arrays import Bools, Floats, Floats32, Ints, columns
from vlc_env.simulation.state import stage
from vlc_env.vector_math import expm1, log

_USER = columns(  # an offer is the service that this slot would give
    *("time", "near_end", "unblocked", "conflict_count", "steepness", "rate", "worth", "log_worth", "usual_worth"),
    *("service_so_far", "offer_over_usual", "hidden_level", "interference", "delay_guarantee"),
    *("service_owed", "share_of_slots_needed", "debt_covered", "slots_owed", "pressure", "opportunity"),
    *("age", "near_bound", "allowance_spent", "queue_emptied", "seldom_usable", "urgency"),
)
USER_FEATURES = len(_USER)
TYPICAL_NATS = 7.0  # the log secrecy factor of an unblocked user with no eavesdropper near
_MEMORY_SLOTS = 50
_SHORT_GRACE_SLOTS, _LONG_GRACE_SLOTS = 6, 25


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
    theta: Floats,
    esr_bps: Floats,
    oldest_age_slots: Ints,
    allowance_spent: Floats,
    unserved: Floats,
    weight: Floats,
) -> None:
    """`weight` is a rough worth of each user's first nat, for sharing out interference."""
    for room in range(len(slot)):
        played = slot[room]
        for user in range(len(need)):
            at = room, user
            # The running mean of exp(-theta R), as if two idle slots had come first.
            unserved[at] = (played * (expm1(-theta[user] * esr_bps[at]) + 1) + 2) / (played + 2)
            owed = episode_slots * max(target[user] - progress[at] * need[user], 0.0)
            urgency = owed / (max(episode_slots - played, 1) * -expm1(-steepness[user] * TYPICAL_NATS))
            if on_delay:
                urgency = (oldest_age_slots[at] / max(delay_bound_slots, 1)) ** 4 * (
                    0.2 + min(allowance_spent[at], 1.0)
                )
            weight[at] = (1 + 6 * min(urgency, 1.0)) / max(unserved[at], 0.05)


@stage
def describe_users(
    slot: Ints,
    episode_slots: int,
    delay_bound_slots: int,
    on_delay: bool,
    on_promise: bool,
    slot_duration_s: float,
    bps_per_nat: float,
    hidden_level: float,
    leftover_interference: bool,
    steepness: Floats,
    need: Floats,
    target: Floats,
    arrival_nats: Floats,
    conflicts: Bools,
    unblocked: Bools,
    has_channel: Bools,
    progress: Floats,
    backlog_bits: Floats,
    oldest_age_slots: Ints,
    allowance_spent: Floats,
    backlog_slots: Floats,
    grace_slots: Floats,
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
    users = len(need)
    bound = max(delay_bound_slots, 1)
    for room in range(len(slot)):
        left = max(episode_slots - slot[room], 1)
        step = 1 / min(slot[room] + 1, _MEMORY_SLOTS)
        for user in range(users):
            at = (room, user)
            row = user_features[room, user]
            degree = 0
            nats[at] = max(nats[at], 0.0) * has_channel[at] * (kept[at] if hidden_level > 0 else 1.0)
            offer = -expm1(-steepness[user] * nats[at])
            typical = -expm1(-steepness[user] * TYPICAL_NATS)
            mean_offer[at] += step * (offer - mean_offer[at])
            mean_usable[at] += step * (min(nats[at] / (arrival_nats[user] * bound), 1.0) - mean_usable[at])
            for other in range(users):
                degree += conflicts[room, user, other]
                apart = other != user and not conflicts[room, user, other] and leftover_interference
                coupling[room, user, other] = (
                    log(1 + power[room, user, other] + power[room, other, user]) / 12 if apart else 0.0
                )
            worth = offer / (steepness[user] * unserved[at])
            usual = mean_offer[at] / (steepness[user] * unserved[at])
            row[_USER.time] = slot[room] / episode_slots
            row[_USER.near_end] = 2 / math.sqrt(left)
            row[_USER.unblocked] = unblocked[at]
            row[_USER.conflict_count] = log(1.0 + degree)
            row[_USER.steepness] = log(steepness[user] + 0.01) / 2
            row[_USER.rate] = nats[at] / 4
            row[_USER.worth] = worth / 3
            row[_USER.log_worth] = log(worth + 0.02) / 2
            row[_USER.usual_worth] = usual / 3
            row[_USER.service_so_far] = -log(unserved[at])
            row[_USER.offer_over_usual] = min(offer / (mean_offer[at] + 1e-9 * typical), 4.0) / 2
            row[_USER.hidden_level] = hidden_level
            row[_USER.interference] = leftover_interference
            row[_USER.delay_guarantee] = on_delay

            # A guarantee on ESR.
            owed = episode_slots * max(target[user] - progress[at] * need[user], 0.0) * (not on_delay)
            share = min(owed / (left * (mean_offer[at] + 0.002 * typical)), 1.5)
            row[_USER.service_owed] = owed > 0
            row[_USER.share_of_slots_needed] = 2 * math.sqrt(share)
            row[_USER.debt_covered] = min(offer / min(owed, typical), 1.0) if owed > 0 else 0.0
            row[_USER.slots_owed] = log(1 + owed / typical) / 2
            row[_USER.pressure] = 3 * math.sqrt(min((owed / typical + 1) / left, 1.0)) * (owed > 0)
            row[_USER.opportunity] = max(log(share + 1e-9) + 4, 0.0) / 2 * min(row[_USER.offer_over_usual], 1.0)

            # A guarantee on delay.
            backlog_nats = backlog_bits[at] / (slot_duration_s * bps_per_nat)
            age = oldest_age_slots[at]
            emptied = min(nats[at] / (backlog_nats + arrival_nats[user]), 1.0)
            row[_USER.age] = 2 * min(age / bound, 2.0) * on_delay
            row[_USER.near_bound] = 2 / (1 + max(delay_bound_slots - age, 0)) * on_delay
            row[_USER.allowance_spent] = 2 * min(allowance_spent[at], 1.2)
            row[_USER.queue_emptied] = emptied * on_delay
            row[_USER.seldom_usable] = -log(mean_usable[at] + 0.03) * on_delay
            row[_USER.urgency] = row[_USER.near_bound] * emptied * (1 + row[_USER.allowance_spent])
            # The delay promise, in the same columns.
            if on_promise:
                emptied = min(nats[at] / ((backlog_slots[at] + 1) * arrival_nats[user]), 1.0)
                row[_USER.age] = log(1 + backlog_slots[at]) / 2
                row[_USER.near_bound] = 2 * math.exp(-grace_slots[at] / _SHORT_GRACE_SLOTS)
                row[_USER.allowance_spent] = 2 * math.exp(-grace_slots[at] / _LONG_GRACE_SLOTS)
                row[_USER.queue_emptied] = emptied
                row[_USER.seldom_usable] = -log(mean_usable[at] + 0.03)
                row[_USER.urgency] = row[_USER.near_bound] * emptied * (1 + row[_USER.allowance_spent])
