"""Scores an agent beside `lyapunov` on the validation seeds, as the benchmark would."""

import functools
import math
from collections.abc import Sequence
from typing import Any

import gymnasium as gym

from vlc_agents.learned.policy import StoredPolicy
from vlc_env import Scenario
from vlc_env.simulation.guarantees import SCORE_KEYS
from vlc_experiments.benchmark.points import grid_of
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.study import REFERENCE_AGENT, TUNED_AGENT, Study, new_study
from vlc_experiments.files import Row
from vlc_experiments.tracking import CURVES
from vlc_experiments.training.recipe import VALIDATION_SEED


class Validator:
    def __init__(self, scenario: Scenario, episodes: int, seed: int) -> None:
        self._setting = scenario, episodes, seed

    def require_playable(self, agent: Any) -> Study:
        scenario, episodes, seed = self._setting
        return new_study(grid_of({"validation": scenario}, {}), {"agent": agent}, episodes, seed)

    def means(self, agent: Any) -> Row:
        results = run_in_memory(self.require_playable(agent))
        return {name: float(results.column(0, "agent", name).mean()) for name in CURVES}

    @functools.cached_property
    def references(self) -> dict[str, Row]:
        return {name: self.means(name) for name in (REFERENCE_AGENT, TUNED_AGENT)}

    def score(self, agent: Any) -> Row:
        """`CURVES`, and the ratios of the ESRs to those of the paper's agent. Where that scores 0, there is none."""
        row = self.means(agent)
        for ratio, rival, name in (
            ("ratio", REFERENCE_AGENT, "mean_esr_bps"),
            ("guaranteed_ratio", REFERENCE_AGENT, "guaranteed_esr_bps"),
            ("guaranteed_ratio_to_tuned", TUNED_AGENT, "guaranteed_esr_bps"),
        ):
            row[ratio] = row[name] / theirs if (theirs := self.references[rival][name]) else math.nan
        return row


def batch_means(policy: StoredPolicy, task: str, episodes: int) -> Row:
    """The scores of a policy with no memory, from one batch of all the episodes."""
    envs: Any = gym.make_vec(policy.env_id, episodes, scenario=task, threads=1)
    observations, info = envs.reset(seed=VALIDATION_SEED)
    for _ in range(envs.scenario.episode_slots):
        observations, *_, info = envs.step(policy.actions(observations, envs.scenario))
    return {name: float(info[name].mean()) for name in SCORE_KEYS}


def over_tasks(tasks: Sequence[str], scores: list[Row]) -> Row:
    """Each score's mean over the tasks, and then each task's own."""
    means = {name: sum(each[name] for each in scores) / len(scores) for name in scores[0]}
    return means | {
        f"{task}_{name}": value for task, each in zip(tasks, scores, strict=True) for name, value in each.items()
    }
