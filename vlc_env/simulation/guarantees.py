"""Whose guarantee is met, the score that follows from that, and the cost of missing one."""

from typing import Any

import numpy as np

from vlc_env.arrays import Bools, Floats
from vlc_env.config.scenario import Scenario
from vlc_env.physics.queues import GUARANTEE_TOLERANCE
from vlc_env.physics.secrecy import plain_rates_bps
from vlc_env.simulation.effects.committed import SHARE_KEYS, outage_shares
from vlc_env.simulation.rooms import Rooms

SCORE_KEYS = ("mean_esr_bps", "guarantees_met", "guaranteed_esr_bps")
LAST_STEP_KEYS = (*SCORE_KEYS, *SHARE_KEYS)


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
    scenario = rooms.scenario
    if scenario.guarantee == "delay":
        judged_bits = rooms.arrived_bits[:, scenario.episode_slots - scenario.delay_bound_slots]
        met = guarantees_met(scenario, rooms.esr_bps, rooms.late_bits / np.where(judged_bits > 0, judged_bits, 1.0))
    else:
        met = guarantees_met(scenario, _best_final_esr_bps(rooms), delay_kept=~rooms.promise_broken)
    rooms.user_cost[:] = ~met & ~rooms.missed
    rooms.cost[:] = rooms.user_cost.mean(axis=1)
    rooms.missed |= ~met


def _best_final_esr_bps(rooms: Rooms) -> Floats:
    """Each user's ESR at the end, if it got every slot left, unblocked and with nobody listening."""
    scenario = rooms.scenario
    theta = rooms.constants["theta"]
    # Somebody who moves may yet come to a better place, and nothing bounds a user's own rate function.
    best_bps = np.full_like(rooms.esr_bps, np.inf)
    if not rooms.moving and rooms.rate_function is None:
        reach = np.einsum("ruum->ru", rooms.gains[:, :, :, 1])
        best_bps = plain_rates_bps(reach.ravel(), scenario.bandwidth_hz).reshape(reach.shape)
    share = rooms.slot[:, None] / scenario.episode_slots
    with np.errstate(divide="ignore"):
        log_mean = np.logaddexp(np.log(share) - theta * rooms.esr_bps, np.log1p(-share) - theta * best_bps)
    return np.where(share < 1, (1e-12 - log_mean * (1 + 1e-9)) / theta, rooms.esr_bps)  # with room for rounding
