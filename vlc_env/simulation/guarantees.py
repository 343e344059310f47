"""Whose guarantee is met, the score that follows from that, and the cost of missing one."""

import math
from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.config.scenario import Scenario
from vlc_env.jit import inline_kernel
from vlc_env.physics.queues import GUARANTEE_TOLERANCE, service
from vlc_env.physics.secrecy import factor_to_bps, receiver_factor
from vlc_env.simulation.effects.committed import SHARE_KEYS, outage_shares
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage

SCORE_KEYS = ("mean_esr_bps", "guarantees_met", "guaranteed_esr_bps")
LAST_STEP_KEYS = (*SCORE_KEYS, *SHARE_KEYS)
_UNBLOCKED = 1  # in `Rooms.gains`
_ROUNDING = 1e-9


def guarantees_met(scenario: Scenario, esr_bps: Floats, delay_violation: Any = None, delay_kept: Any = None) -> Bools:
    """For each user, by the scenario's kind of guarantee. Each of the last two arguments is needed by one kind."""
    if scenario.guarantee == "delay":
        return delay_violation <= scenario.late_share_limit
    has_esr = esr_bps >= GUARANTEE_TOLERANCE * scenario.user_bandwidths_bps
    return has_esr & delay_kept if scenario.guarantee == "statistical" else has_esr


def episode_scores(rooms: Rooms) -> dict[str, Floats]:
    """`SCORE_KEYS` for each room, and with `margins_db` the leaked and the undecoded share.

    An episode's guaranteed ESR is its mean ESR if every guarantee is met and any leak limit is kept, or else 0.
    """
    met = guarantees_met(rooms.scenario, rooms.esr_bps, rooms.delay_violation, ~rooms.promise_broken)
    mean_bps = rooms.esr_bps.mean(axis=1)
    counts = met.all(axis=1)
    shares = {}
    if rooms.commits_rates:
        shares = outage_shares(rooms)
        counts &= shares["leaked_share"] <= rooms.scenario.leak_limit
    return dict(zip(SCORE_KEYS, (mean_bps, met.mean(axis=1), np.where(counts, mean_bps, 0.0)), strict=True)) | shares


def charge_missed_guarantees(rooms: Rooms) -> None:
    """Make the cost the share of guarantees that this slot put out of reach."""
    if rooms.constants["on_delay"]:
        _charge_for_lateness(rooms)
    else:
        # Somebody who moves may yet come to a better place, and nothing bounds a user's own rate function.
        _charge_for_esr(rooms, not rooms.moving and rooms.rate_function is None)


@stage
def _charge_for_lateness(
    episode_slots: int,
    delay_bound_slots: int,
    late_share_limit: float,
    arrived_bits: Floats,
    late_bits: Floats,
    missed: Bools,
    user_cost: Floats,
    cost: Floats,
) -> None:
    rooms, users = missed.shape
    for room in range(rooms):
        charged = 0
        for user in range(users):
            at = room, user
            judged_bits = arrived_bits[room, episode_slots - delay_bound_slots, user]
            is_lost = not missed[at] and judged_bits > 0 and late_bits[at] / judged_bits > late_share_limit
            missed[at] |= is_lost
            user_cost[at] = is_lost
            charged += is_lost
        cost[room] = charged / users


@inline_kernel
def _best_final_esr_bps(theta: float, played_share: float, esr_bps: float, best_bps: float) -> float:
    """A user's ESR at the end, if it got `best_bps` in every slot that is left."""
    if played_share >= 1:
        return esr_bps
    log_mean = np.logaddexp(math.log(played_share) - theta * esr_bps, math.log1p(-played_share) - theta * best_bps)
    return (1e-12 - log_mean * (1 + _ROUNDING)) / theta


@stage
def _charge_for_esr(
    slot: Ints,
    episode_slots: int,
    bandwidth_hz: float,
    theta: Floats,
    demand_bps: Floats,
    need: Floats,
    gains: Floats,
    served: Floats,
    esr_bps: Floats,
    promise_broken: Bools,
    best_rate_bps: Floats,
    best_service: Floats,
    missed: Bools,
    user_cost: Floats,
    cost: Floats,
    rates_are_bounded: bool,
) -> None:
    """A user's best rate is that of its whole cell, unblocked and with nobody listening."""
    rooms, users = missed.shape
    for room in range(rooms):
        for user in range(users if slot[room] == 1 else 0):
            amplitude = 0.0
            for ap in range(gains.shape[-1]):
                amplitude += gains[room, user, user, _UNBLOCKED, ap]
            best_bps = factor_to_bps(receiver_factor(amplitude, 1.0), bandwidth_hz)
            best_rate_bps[room, user] = best_bps if rates_are_bounded else math.inf
            best_service[room, user] = service(theta[user], best_bps) if rates_are_bounded else 1.0
        slots_left = episode_slots - slot[room]
        charged = 0
        for user in range(users):
            at = room, user
            is_lost = promise_broken[at]
            # The sum of services clears nearly every user, and spares it the logarithms.
            if served[at] + slots_left * best_service[at] <= episode_slots * need[user] and not missed[at]:
                final_bps = _best_final_esr_bps(theta[user], slot[room] / episode_slots, esr_bps[at], best_rate_bps[at])
                is_lost |= final_bps < GUARANTEE_TOLERANCE * demand_bps[user]
            is_lost &= not missed[at]
            missed[at] |= is_lost
            user_cost[at] = is_lost
            charged += is_lost
        cost[room] = charged / users
