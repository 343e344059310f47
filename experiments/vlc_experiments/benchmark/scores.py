"""An episode's scores, as the journal stores them."""

import numpy as np

from vlc_env import Scenario
from vlc_env.arrays import Floats
from vlc_env.physics.delay import backlogs
from vlc_env.physics.queues import drift_plus_penalty, services
from vlc_env.simulation.effects.committed import SHARE_KEYS, share_of
from vlc_experiments.episode.record import Episode
from vlc_experiments.files import Row


def scores_of(episode: Episode, decision_time_s: float) -> Row:
    scenario = episode.scenario
    esr_bps = episode.esr_bps[-1]
    totals = episode.scores
    users = {
        "esr_bps": esr_bps,
        "mean_rate_bps": episode.secrecy_rate_bps.mean(axis=0),
        "scheduled_share": episode.scheduled.mean(axis=0),
    }
    scores = {
        "mean_esr_bps": totals["mean_esr_bps"],
        "mean_rate_bps": float(users["mean_rate_bps"].mean()),
        "guarantees_met": totals["guarantees_met"],
        "worst_esr_over_need": float((esr_bps / scenario.user_bandwidths_bps).min()),
        "jain_index": float(esr_bps.mean() ** 2 / (esr_bps**2).mean()) if esr_bps.any() else 1.0,
        "backlog_slots": float(backlog_slots(episode.queue.mean(axis=0), scenario).mean()),
        "decision_time_s": decision_time_s,
    }
    scores["dpp_return"] = _dpp_return(episode)
    scores["worst_user_esr_bps"] = float(esr_bps.min())
    scores["longest_wait_slots"] = float(backlogs(episode.secrecy_rate_bps, scenario.user_bandwidths_bps).max())
    if episode.delay_violation is not None:
        users["delay_violation"] = episode.delay_violation[-1]
        scores["delay_violation"] = float(users["delay_violation"].mean())
    scores |= {key: totals[key] for key in ("guaranteed_esr_bps", *SHARE_KEYS) if key in totals}
    if scenario.guarantee != "delay":
        users["delay_kept"] = episode.delay_kept.astype(float)
        scores["delay_kept"] = float(episode.delay_kept.all())
    if episode.leaked is not None and episode.sent_bps is not None:
        leaked_bps = episode.sent_bps.sum(axis=0, where=episode.leaked)
        users["leaked_share"] = share_of(leaked_bps, leaked_bps + episode.secrecy_rate_bps.sum(axis=0))
        scores["worst_user_leaked_share"] = float(users["leaked_share"].max())
    return scores | {"users": {name: values.tolist() for name, values in users.items()}}


def _dpp_return(episode: Episode) -> float:
    """The sum of the paper's reward, whatever reward the agent was paid."""
    scenario = episode.scenario
    theta = scenario.user_qos_exponents
    excess = services(theta, scenario.user_bandwidths_bps) - services(theta, episode.secrecy_rate_bps)
    queue_before = np.vstack([np.zeros(scenario.n_users), episode.queue[:-1]])
    weight_per_bps = scenario.penalty_weight / scenario.bandwidth_hz
    on_arrays = drift_plus_penalty.function  # type: ignore[attr-defined]
    return float(-on_arrays(weight_per_bps, episode.secrecy_rate_bps, queue_before, excess).sum())


def backlog_slots(queue: Floats, scenario: Scenario) -> Floats:
    """A virtual queue as the number of unserved slots that would build it."""
    return queue / services(scenario.user_qos_exponents, scenario.user_bandwidths_bps)
