"""`esr_bound`: reads an episode's whole future, bounds each group of users, and plays a real schedule."""

from dataclasses import dataclass
from typing import Any

import gymnasium as gym
import numpy as np
from scipy.sparse.csgraph import connected_components

import vlc_agents
from vlc_env import InputError, Scenario, decode_observation, load_scenario
from vlc_env.arrays import Bools, Floats
from vlc_env.config.loading import ScenarioSource
from vlc_env.physics.queues import GUARANTEE_TOLERANCE
from vlc_env.spaces.action import schedule_priorities
from vlc_experiments.bound.program import INFEASIBLE, Program
from vlc_experiments.bound.search import relax
from vlc_experiments.bound.validity import require_within_reach, why_no_bound

# Observed rates are rounded to 32 bits. The bound takes them a little high, and the real schedule keeps a margin.
_ROUNDING = 1e-6


@dataclass(frozen=True)
class Bound:
    """The upper bound on one episode's mean ESR per user, among schedules that meet every guarantee.

    `feasible` is True when such a schedule was found and played, and False when none exists; both numbers
    are then NaN. It is None if the search ended with neither, and then only `upper_bps` is a number.
    """

    feasible: bool | None
    upper_bps: float
    attained_bps: float


def esr_bound(scenario: ScenarioSource, seed: int) -> Bound:
    """An upper bound on one episode's score, with all blockage known in advance, and with `best_precoder`'s rates.

    Args:
        scenario: A name, a TOML path, a dict or a `Scenario`.
        seed: The episode is the one that `reset(seed=seed)` draws.

    Returns:
        `upper_bps`, which no schedule that meets every guarantee can pass; `attained_bps`, the score of one such
        schedule; and `feasible`, which says whether there is one. Both rates are mean ESRs per user, in bit/s.

    Raises:
        InputError: If the bound is not valid for this scenario. The message names the key.
    """
    scenario = load_scenario(scenario)
    if reason := why_no_bound(scenario):
        raise InputError(f"esr_bound is not valid for this scenario: {reason}")
    require_within_reach(scenario)
    env = gym.make("SecureVLCSchedule-v0", scenario=scenario)
    schedule = np.zeros((scenario.episode_slots, scenario.n_users), bool)
    rates, conflicts, _ = _play(env, scenario, seed, schedule)
    theta = scenario.user_qos_exponents
    needs = GUARANTEE_TOLERANCE * scenario.user_bandwidths_bps
    _, labels = connected_components(conflicts.any(axis=0))
    groups = []
    for users in (np.flatnonzero(labels == label) for label in np.unique(labels)):
        setting = conflicts[:, users][:, :, users], theta[users], needs[users]
        relaxation = relax(Program(rates[:, users] * (1 + _ROUNDING), *setting, merge_slots=True))
        if relaxation is None:
            return Bound(False, np.nan, np.nan)
        groups.append((users, setting, relaxation))
    for users, setting, relaxation in groups:
        program = Program(rates[:, users], *setting, merge_slots=False)
        status, schedule[:, users] = _whole_schedule(program, relaxation.shares)
        if status == INFEASIBLE:
            return Bound(False, np.nan, np.nan)
    upper_bps = float(sum(relaxation.upper_bps for *_, relaxation in groups)) / scenario.n_users
    *_, info = _play(env, scenario, seed, schedule)
    if info["guarantees_met"] < 1:  # the search does not look at the order of the slots, and `planner` does
        info = _planners_episode(env, seed)
    if info["guarantees_met"] < 1:
        return Bound(None, upper_bps, np.nan)
    return Bound(True, upper_bps, float(info["mean_esr_bps"]))


def _play(env: gym.Env, scenario: Scenario, seed: int, schedule: Bools) -> tuple[Floats, Bools, dict[str, Any]]:
    """Every slot's achievable rates and conflicts, and the last step's `info`."""
    observation, info = env.reset(seed=seed)
    rates = []
    conflicts = []
    for scheduled in schedule:
        view = decode_observation(observation, scenario)
        rates.append(view.achievable_rate_bps)
        conflicts.append(view.conflicts)
        observation, _, _, _, info = env.step(schedule_priorities(scheduled))
    return np.array(rates), np.array(conflicts), info


def _planners_episode(env: gym.Env, seed: int) -> dict[str, Any]:
    """The last step's `info`."""
    planner = vlc_agents.make("planner", env)
    observation, info = env.reset(seed=seed)
    is_over = False
    while not is_over:
        observation, _, is_over, _, info = env.step(planner.act(observation))
    return info


def _whole_schedule(program: Program, shares: Floats) -> tuple[int, Bools]:
    """A real schedule near the relaxed `shares`: each user is weighed by what one slot less would cost it there."""
    schedule = np.zeros((program.slots, program.users), bool)
    slopes = program.esr_bps(shares) - program.esr_bps(shares - 1 / program.slots)
    least = np.minimum(program.least_share * (1 + _ROUNDING), 1.0)
    status, variables, _ = program.maximise(slopes, least, np.ones(program.users), whole=True)
    if len(variables):
        schedule[program.kind_of, program.user_of] = variables > 0.5
    return status, schedule
