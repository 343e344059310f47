"""Writes the page of `securevlc replay`. Everything that it shows comes from the episodes' records."""

import math
from pathlib import Path
from typing import Any

import numpy as np

from vlc_env import InputError, Scenario
from vlc_env.arrays import Bools, Floats, Ints
from vlc_env.config import limits
from vlc_env.physics import delay
from vlc_env.physics.bodies import BODY_RADIUS_M
from vlc_env.physics.queues import GUARANTEE_TOLERANCE
from vlc_env.simulation.effects.committed import share_of
from vlc_env.simulation.guarantees import guarantees_met
from vlc_env.simulation.record import overheard_bps, signals_at
from vlc_env.simulation.site import build_site
from vlc_experiments.episode.record import Episode, backlog_slots
from vlc_experiments.files import write_text
from vlc_experiments.scenario_text import scenario_words
from vlc_experiments.templates import render

AGENT_LIMIT, MARK_LIMIT = 4, 400_000
NOBODY, HIDDEN = -1, -2  # in place of a user, as the one who overhears most
_MOST_REASONS = 5
_FAINTEST_SHOWN = 0.01  # in bit/s/Hz: an eavesdropper who gets less is not drawn


def require_replayable(path: Path, scenario: Scenario, agents: int) -> None:
    if path.suffix.lower() not in (".html", ".htm"):
        raise InputError(f"--out: {path} must end in .html")
    limits.require_at_most("agents in a replay", agents, AGENT_LIMIT)
    marks = agents * scenario.n_users + scenario.hidden_eavesdroppers + scenario.bystanders
    limits.require_at_most(
        "slots x people in a replay (lower episode_slots)", scenario.episode_slots * marks, MARK_LIMIT
    )


def write_replay(path: Path, episodes: list[Episode]) -> None:
    first = episodes[0]
    scenario = episodes[0].scenario
    data = {
        "slots": scenario.episode_slots,
        "asked": _rounded(scenario.user_bandwidths_bps / 1e6),
        "tolerance": GUARANTEE_TOLERANCE,
        "lateLimit": scenario.late_share_limit if scenario.guarantee == "delay" else None,
        "countsPromise": scenario.guarantee == "statistical",
        "leakLimit": None if scenario.margins_db is None else scenario.leak_limit,
        "realQueues": scenario.traffic != "none",
        "nobody": NOBODY,
        "hiddenListener": HIDDEN,
        "floor": _floor(scenario),
        "links": None if scenario.has_floor_plan else _links(first),
        "apCount": scenario.n_aps,
        "agents": [_played(episode) for episode in episodes],
    }
    path.parent.mkdir(parents=True, exist_ok=True)
    about = {"seed": first.seed, "scenario": scenario, "setting": scenario_words(scenario)}
    write_text(path, render(Path(__file__).parent / "html/replay.html", data=data, **about))


def _rounded(values: Any, digits: int = 4) -> Any:
    """As nested lists, to that many significant digits."""
    flat = [float(f"{value:.{digits}g}") for value in np.ravel(values).tolist()]
    return np.reshape(flat, np.shape(values)).tolist()


def _over_time(positions_m: Floats) -> Any:
    """One slot stands for all if nothing moves."""
    return _rounded(positions_m[:1] if (positions_m == positions_m[0]).all() else positions_m)


def _floor(scenario: Scenario) -> dict[str, Any] | None:
    if not scenario.has_floor_plan:
        return None
    return {"size": scenario.room_m[:2], "aps": _rounded(scenario.ap_xyz_m[:, :2]), "bodyRadius": BODY_RADIUS_M}


def _links(episode: Episode) -> list[list[int]]:
    """Each user and AP whose gain is above the threshold while the user is unblocked."""
    return np.argwhere(episode.gains.max(axis=0) > build_site(episode.scenario).gain_threshold).tolist()


def loudest_listeners(episode: Episode) -> tuple[Ints, Ints]:
    """For each slot and user, the user who overhears it most, or `NOBODY` or `HIDDEN`; and which hidden listener."""
    scenario = episode.scenario
    slots, users = episode.scheduled.shape
    loudest = np.full((slots, users), NOBODY)
    hidden = np.zeros((slots, users), int)
    for slot in range(slots):
        by_user = overheard_bps(scenario, *signals_at(episode, slot, episode.gains[slot]))
        np.fill_diagonal(by_user, 0)
        most_bps = episode.overheard_rate_bps[slot]
        by_whom = np.where(by_user.max(axis=1) >= most_bps * (1 - 1e-6), by_user.argmax(axis=1), HIDDEN)
        loudest[slot] = np.where(most_bps > _FAINTEST_SHOWN * scenario.bandwidth_hz, by_whom, NOBODY)
    if scenario.hidden_eavesdroppers:
        hidden = episode.overheard_at(episode.hidden_positions_m).argmax(axis=-1)
    return loudest, hidden


def _promises_kept_so_far(episode: Episode) -> Bools:
    """After each slot, (slots, users). Late bits only add up, so a search finds the slot that broke a promise."""
    scenario = episode.scenario
    backlog = backlog_slots(episode)
    slots = np.arange(len(backlog))[:, None]
    last_kept = np.full(scenario.n_users, -1)
    first_broken = np.where(episode.delay_kept, len(backlog), len(backlog) - 1)
    while (first_broken - last_kept > 1).any():
        middle = (last_kept + first_broken) // 2
        so_far = np.where(slots <= middle, backlog, 0)
        kept = delay.promises_kept(so_far, scenario.user_qos_exponents, scenario.user_bandwidths_bps)
        last_kept = np.where(kept, middle, last_kept)
        first_broken = np.where(kept, first_broken, middle)
    return slots < first_broken


def _slots_waited(episode: Episode) -> Ints:
    """Since each user last got any secret bits, (slots, users)."""
    slots = np.arange(1, len(episode.scheduled) + 1)[:, None]
    return slots - np.maximum.accumulate(np.where(episode.secrecy_rate_bps > 0, slots, 0))


def _why_zero(episode: Episode, kept_so_far: Bools) -> list[str]:
    """Each rule that the episode broke. Slots count from 1, as on the page."""
    scenario = episode.scenario
    reasons = []
    over_need = episode.esr_bps[-1] / scenario.user_bandwidths_bps
    for user in range(scenario.n_users):
        if episode.delay_violation is not None and scenario.guarantee == "delay":
            late = episode.delay_violation[-1, user]
            if late > scenario.late_share_limit:
                reasons.append(f"user {user} had {late:.2%} of its bits late (limit {scenario.late_share_limit:.2%})")
        elif over_need[user] < GUARANTEE_TOLERANCE:
            got = math.floor(100 * over_need[user])
            reasons.append(f"user {user} missed its ESR guarantee, with {got}% of the rate that it asked for")
        if scenario.guarantee == "statistical" and not episode.delay_kept[user]:
            reasons.append(f"user {user}'s delay promise broke in slot {kept_so_far[:, user].sum() + 1}")
    if len(reasons) > _MOST_REASONS:
        reasons[_MOST_REASONS - 1 :] = [f"{len(reasons) - _MOST_REASONS + 1} more such misses"]
    if episode.scores.get("leaked_share", 0) > scenario.leak_limit:
        leaked = episode.scores["leaked_share"]
        reasons.append(f"{leaked:.1%} of the bits leaked, which broke the leak limit of {scenario.leak_limit:.1%}")
    return reasons


def _played(episode: Episode) -> dict[str, Any]:
    """Lists over slots, and within those over users. Rates are in Mbit/s."""
    scenario = episode.scenario
    loudest, hidden = loudest_listeners(episode)
    kept_so_far = _promises_kept_so_far(episode)
    played = {
        "name": episode.agent,
        "score": episode.scores["guaranteed_esr_bps"] / 1e6,
        "unblocked": episode.unblocked.astype(int).tolist(),
        "scheduled": episode.scheduled.astype(int).tolist(),
        "cells": [[np.flatnonzero(cell).tolist() for cell in cells] for cells in episode.cells],
        "loudest": loudest.tolist(),
        "rate": _rounded(episode.secrecy_rate_bps / 1e6),
        "overheard": _rounded(episode.overheard_rate_bps / 1e6, 3),
        "queue": _rounded(episode.queue if episode.backlog_bits is None else episode.backlog_bits / 1e3, 3),
        "esr": _rounded(episode.esr_bps / 1e6),
        "met": guarantees_met(scenario, episode.esr_bps, episode.delay_violation, kept_so_far).astype(int).tolist(),
        "waited": _slots_waited(episode).tolist(),
        "whyZero": _why_zero(episode, kept_so_far),
    }
    if scenario.has_floor_plan:
        places = {"users": episode.positions_m, "hidden": episode.hidden_positions_m, "bodies": episode.bodies_m}
        played |= {name: _over_time(positions_m) for name, positions_m in places.items()}
    if scenario.hidden_eavesdroppers:
        played["loudestHidden"] = hidden.tolist()
    if scenario.guarantee == "delay":
        played["late"] = _rounded(episode.delay_violation, 3)
    else:
        played["brokenFrom"] = kept_so_far.sum(axis=0).tolist()  # the slot, from 0; or the number of slots
    if episode.sent_bps is not None and episode.leaked is not None and episode.undecoded is not None:
        leaked_bps = episode.sent_bps.sum(axis=1, where=episode.leaked).cumsum()
        secret_bps = episode.secrecy_rate_bps.sum(axis=1).cumsum()
        played |= {"leaked": episode.leaked.astype(int).tolist(), "undecoded": episode.undecoded.astype(int).tolist()}
        played["leakedShare"] = _rounded(share_of(leaked_bps, leaked_bps + secret_bps))
    return played
