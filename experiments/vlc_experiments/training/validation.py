"""Scores an agent beside `lyapunov` on the validation seeds, as the benchmark would."""

import functools
import math
from collections.abc import Sequence
from typing import Any

from vlc_agents import Policy
from vlc_agents.interface import PICK, SCHEDULE
from vlc_agents.learned.agent import policy_agent
from vlc_agents.learned.policy import StoredPolicy
from vlc_env import Scenario
from vlc_experiments.benchmark.checks import checked_study
from vlc_experiments.benchmark.entrants import methods_of
from vlc_experiments.benchmark.points import grid_of
from vlc_experiments.benchmark.runner import run_in_memory
from vlc_experiments.benchmark.study import REFERENCE_AGENT, TUNED_AGENT, Study, new_study
from vlc_experiments.files import Row
from vlc_experiments.tracking import CURVES


class Validator:
    def __init__(self, scenario: Scenario, episodes: int, seed: int) -> None:
        self._scenario = scenario
        self._episodes = episodes
        self._seed = seed

    def require_playable(self, agent: Any) -> None:
        checked_study(self._study(agent))

    def _study(self, agent: Any) -> Study:
        grid = grid_of({"validation": self._scenario}, {})
        return new_study(grid, methods_of({"agent": agent}), self._episodes, self._seed)

    def as_agent(self, policy: StoredPolicy) -> Any:
        """A policy that is trained on this scenario. It has no memory, so it can play batches.

        One that only schedules is played as `bench` plays it: under the solver, one episode at a time.
        """
        if policy.env_id in (PICK, SCHEDULE):
            return functools.partial(policy_agent, policy)
        return Policy(functools.partial(policy.actions, scenario=self._scenario), policy.env_id, batched=True)

    def means(self, agent: Any, names: Sequence[str] = CURVES) -> Row:
        results = run_in_memory(self._study(agent))
        return {name: float(results.column(0, "agent", name).mean()) for name in names}

    @property
    def references(self) -> dict[str, Row]:
        return _references(self._scenario, self._episodes, self._seed)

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


@functools.lru_cache(maxsize=16)
def _references(scenario: Scenario, episodes: int, seed: int) -> dict[str, Row]:
    """They can take longer than a training, so the runs of one process share them."""
    return {name: Validator(scenario, episodes, seed).means(name) for name in (REFERENCE_AGENT, TUNED_AGENT)}


def over_tasks(tasks: Sequence[str], scores: list[Row]) -> Row:
    """Each score's mean over the tasks, and then each task's own."""
    means = {name: sum(each[name] for each in scores) / len(scores) for name in scores[0]}
    return means | {
        f"{task}_{name}": value for task, each in zip(tasks, scores, strict=True) for name, value in each.items()
    }
