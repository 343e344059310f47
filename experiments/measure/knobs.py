"""What each baseline's free constants are worth, on validation seeds. Scores are guaranteed ESR in Mbit/s.

    python experiments/measure/knobs.py [tuned] [classic] [TASK ...]

The first part chooses the constants of `lyapunov-tuned`, and the second tries PF's window and the jamming split.
"""

import itertools
import sys
from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np

from sizes import size
from vlc_agents.model_based.classic import MaxRate, ProportionalFair
from vlc_agents.model_based.esr import EsrScheduler
from vlc_agents.model_based.lyapunov import TunedLyapunov, Tuning
from vlc_agents.model_based.options import PRECODERS
from vlc_agents.model_based.precoders import Reweighed
from vlc_agents.model_based.scheduler import Scheduler
from vlc_env import Scenario, load_scenario, pack_action
from vlc_env.spaces.action import schedule_priorities
from vlc_env.spaces.observation import observation_format
from vlc_experiments.training.recipe import VALIDATION_SEED

EPISODES = {"paper": 150, "dense": 30, "diffuse": 80, "mobile": 16, "deadline": 30, "cells": 80, "exposed": 60}
EPISODES |= {"outage": 60, "outage-walk": 16}
WEIGHTS = (0.003, 0.01, 0.02, 0.05, 0.1, 0.2, 0.3, 0.5, 1, 2, 5)
THETA_WEIGHTS_BPS = (1e7, 3e7, 1e8)
SPLITS = (0.15, 0.3, 0.5, 0.7, 0.9)
UNCOMMITTED = (("best", None), ("pso", None), ("zf", 1.0), ("ones", 0.3), ("ones", 0.5), ("mrt", 0.5))
COMMITTED = (("ones", 0.06), ("ones", 0.1), ("ones", 0.15), ("ones", 0.2), ("mrt", 0.15), ("mrt", 0.22), ("mrt", 0.3))
MARGINS_DB = {
    "outage": [(0, above) for above in (6, 7, 8, 9, 10, 11, 12, 13, 14)],
    "outage-walk": list(itertools.product((5, 7, 9, 12), (1, 3, 5))),
}


def precoders_of(scenario: Scenario, name: str, alpha: float | None) -> Any:
    kind, _ = PRECODERS[name]
    return kind(scenario) if alpha is None else kind(scenario, alpha)


def scores_mbps(scenario: Scenario, precoders: Any, agents: list[Scheduler], episodes: int, margins: Any = None) -> Any:
    """The agents play the same episodes side by side. No schedule changes a cell's best plan, so they share those."""
    envs: Any = gym.make_vec("SecureVLC-v0", len(agents), scenario=scenario, threads=1)
    precoders = Reweighed(scenario, precoders, agents[0].weighs_secrecy)
    form = observation_format(scenario)
    total = np.zeros(len(agents))
    for seed in range(VALIDATION_SEED, VALIDATION_SEED + size(episodes, 1)):
        observations, _ = envs.reset(seed=[seed] * len(agents))
        precoders.reset(seed)
        for agent in agents:
            agent.forget()
        queues = envs.envs[0].core("tuning").rooms.queue
        for _ in range(scenario.episode_slots):
            view = form.decode(observations[0])
            plan = precoders.plan(view)
            needs_own_view = isinstance(agents[0], EsrScheduler)
            views = map(form.decode, observations) if needs_own_view else (view._replace(queue=own) for own in queues)
            chosen = np.array([agent.choose(own, plan.rate_bps) for agent, own in zip(agents, views, strict=True)])
            observations, *_, info = envs.step(
                pack_action(schedule_priorities(chosen), plan.alpha, plan.precoders, margins_db=margins)
            )
        total += info["guaranteed_esr_bps"]
    return total / episodes / 1e6


def room(task: str) -> Scenario:
    return load_scenario(task, cell_formation="threshold", **size({}, {"episode_slots": 11}))


def best_of(task: str, tried: list[tuple[Tuning, Any]]) -> tuple[Tuning, Any]:
    """Each is a tuning and its margins."""
    scenario = room(task)
    scores: dict[tuple[Tuning, Any], float] = {}
    for (name, alpha), group in itertools.groupby(tried, lambda each: (each[0].precoder, each[0].alpha)):
        pairs = list(group)
        precoders = precoders_of(scenario, name, alpha)
        agents: list[Scheduler] = [TunedLyapunov(scenario, precoders, tuning) for tuning, _ in pairs]
        margins = np.array([[pair] * scenario.n_users for _, pair in pairs]) if task in MARGINS_DB else None
        scores |= dict(zip(pairs, scores_mbps(scenario, precoders, agents, EPISODES[task], margins), strict=True))
    ranked = sorted(scores, key=scores.__getitem__, reverse=True)
    for tuning, margins_db in ranked[:4]:
        print(f"{task}: {scores[tuning, margins_db]:.2f} Mbit/s with {tuning}, margins {margins_db}", flush=True)
    return ranked[0]


def tune(task: str) -> None:
    """First the precoder and any margins, and then the weights."""
    candidates: Any = COMMITTED if task in MARGINS_DB else UNCOMMITTED
    if not (room(task).leftover_interference or room(task).hidden_eavesdroppers):
        candidates = candidates[:1]  # the solver's precoder is then the best there is
    tunings = [Tuning(0.3, 3e7, False, name, alpha) for name, alpha in candidates]
    first, margins_db = best_of(task, list(itertools.product(tunings, MARGINS_DB.get(task, [None]))))
    has_one_theta = np.ptp(room(task).user_qos_exponents) == 0
    grid = itertools.product(WEIGHTS, (0.0,) if has_one_theta else THETA_WEIGHTS_BPS, (False, True))
    best_of(task, [(Tuning(*weights, first.precoder, first.alpha), margins_db) for weights in grid])


def classic(task: str) -> None:
    scenario = room(task)
    if scenario.agent_chooses_margins:
        return

    def score(make: Callable[..., Scheduler], precoder: str, alpha: float, *constants: float) -> str:
        precoders = precoders_of(scenario, precoder, alpha)
        (value,) = scores_mbps(scenario, precoders, [make(scenario, precoders, *constants)], EPISODES[task] // 2)
        return f"{value:.1f}"

    windows = (2, 5, 20, 100)
    print(task, "pf-an by window", {window: score(ProportionalFair, "mrt", 0.7, window) for window in windows})
    for name, design in {
        "pf-an": (ProportionalFair, "mrt"),
        "mr-an": (MaxRate, "mrt"),
        "jam": (EsrScheduler, "ones"),
    }.items():
        print(task, name, "by alpha", {alpha: score(*design, alpha) for alpha in SPLITS}, flush=True)


if __name__ == "__main__":
    tasks = [word for word in sys.argv[1:] if word in EPISODES] or list(EPISODES)
    parts = {"tuned": tune, "classic": classic}
    for part in [word for word in sys.argv[1:] if word in parts] or list(parts):
        for task in tasks:
            parts[part](task)
