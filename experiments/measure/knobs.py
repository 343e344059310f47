"""What each baseline's free constant is worth, on validation seeds: the paper's V, PF's window, the jamming split.

The choices of `lyapunov-tuned` are the best of the first table. Cells are guaranteed ESR in Mbit/s.
"""

import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from sizes import size
from vlc_agents.model_based.classic import MaxRate, ProportionalFair
from vlc_agents.model_based.esr import EsrScheduler
from vlc_agents.model_based.lyapunov import Lyapunov
from vlc_agents.model_based.precoders import FullPower, MatchedPrecoders, Plan, SwarmPrecoders
from vlc_env import Observation, Scenario, load_scenario
from vlc_experiments.suite.definition import SUITE
from vlc_experiments.training.recipe import VALIDATION_SEED

TASKS = [task for task in SUITE["tasks"] if task != "hall"]
Rivals = Callable[[Scenario, list[float]], list[Any]]


class SharedSwarm(SwarmPrecoders):
    """The swarm's answer does not depend on V, so one swarm serves the whole grid."""

    def plan(self, view: Observation) -> Plan:
        if getattr(self, "slot", None) != view.slot:
            self.slot = view.slot
            self.latest = super().plan(view)
        return self.latest


def by_weight(scenario: Scenario, grid: list[float]) -> list[Any]:
    swarm = SharedSwarm(scenario)
    return [Lyapunov(scenario, swarm, weight) for weight in grid]


def by_window(scenario: Scenario, grid: list[float]) -> list[Any]:
    return [ProportionalFair(scenario, MatchedPrecoders(scenario, 0.7), window) for window in grid]


def by_split(scheduler: Any, precoders: Any) -> Rivals:
    return lambda scenario, grid: [scheduler(scenario, precoders(scenario, alpha)) for alpha in grid]


SPLITS = [0.15, 0.3, 0.5, 0.7, 0.9]
KNOBS: dict[str, tuple[Rivals, list[float], int]] = {
    "V": (by_weight, [1e-4, 1e-3, 3e-3, 0.01, 0.03, 0.1, 0.3, 1, 3, 10, 30], 100),
    "pf-an-window": (by_window, [2, 5, 20, 100], 30),
    "pf-an-alpha": (by_split(ProportionalFair, MatchedPrecoders), SPLITS, 30),
    "mr-an-alpha": (by_split(MaxRate, MatchedPrecoders), SPLITS, 30),
    "jam-alpha": (by_split(EsrScheduler, FullPower), SPLITS, 30),
}


def scores_bps(task: str, rivals: Rivals, grid: list[float], episodes: int, **keys: Any) -> Any:
    """Each value of the grid plays the same episodes, side by side in one batch."""
    scenario = load_scenario(task, **keys, **size({}, {"episode_slots": 11}))
    envs: Any = gym.make_vec("SecureVLC-v0", len(grid), scenario=scenario, threads=1)
    agents = rivals(envs.scenario, grid)
    total = np.zeros(len(grid))
    for seed in range(VALIDATION_SEED, VALIDATION_SEED + size(episodes, 1)):
        observations, _ = envs.reset(seed=[seed] * len(grid))
        for agent in agents:
            agent.reset(seed)
        for _ in range(envs.scenario.episode_slots):
            actions = [agent.act(seen) for agent, seen in zip(agents, observations, strict=True)]
            observations, *_, info = envs.step(np.array(actions))
        total += info["guaranteed_esr_bps"]
    return total / episodes


if __name__ == "__main__":
    ceilings = np.array([SUITE["tasks"][task]["ceiling_bps"] for task in TASKS])
    for name in sys.argv[1:] or (*KNOBS, "V-on-walk", "V-statistical"):
        if name == "V-statistical":
            print(f"\n| V | {' | '.join(f'{value:g}' for value in KNOBS['V'][1])} |")
            for task in ("paper", "dense", "diffuse", "exposed", "mobile", "walk"):
                scores = scores_bps(task, *KNOBS["V"], guarantee="statistical")
                print(f"| {task} | {' | '.join(f'{score / 1e6:.2f}' for score in scores)} |", flush=True)
            continue
        if name == "V-on-walk":  # which has no ceiling
            print("\n| V | walk |\n|---|---|")
            for value, score in zip(KNOBS["V"][1], scores_bps("walk", *KNOBS["V"]), strict=True):
                print(f"| {value:g} | {score / 1e6:.2f} |")
            continue
        table = np.array([scores_bps(task, *KNOBS[name]) for task in TASKS]).T
        print(f"\n| {name} | {' | '.join(TASKS)} | Mean % of the suite's ceilings |\n|{'---|' * (len(TASKS) + 2)}")
        for value, row in zip(KNOBS[name][1], table, strict=True):
            cells = " | ".join(f"{each / 1e6:.2f}" for each in row)
            print(f"| {value:g} | {cells} | {100 * (row / ceilings).mean():.1f} |", flush=True)
