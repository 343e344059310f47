"""Times an environment, a solver or an agent. It uses only the public names, so it runs on any release."""

import json
import time
from collections.abc import Callable
from pathlib import Path
from typing import Any

import gymnasium as gym
import numpy as np

import vlc_agents
from sizes import size

Timer = Callable[[], float]  # runs one round, and returns how many things it did a second
CELLS = json.loads((Path(__file__).parents[2] / "tests/data/precoding.json").read_text())["cells"]


def stepper(env: Any, steps: int) -> Timer:
    """Steps a second, resets included, with random actions that are drawn beforehand."""
    steps = size(steps, 2)
    batch = getattr(env.unwrapped, "num_envs", 0)
    is_sb3 = hasattr(env, "step_async")
    env.action_space.seed(0)
    if is_sb3:  # its space is that of one entry, and it is seeded apart from its reset
        env.seed(0)
        env.reset()
        actions = [np.array([env.action_space.sample() for _ in range(batch)]) for _ in range(16)]
    else:
        env.reset(seed=0)
        actions = [env.action_space.sample() for _ in range(16)]

    def run() -> float:
        started = time.perf_counter()
        for step in range(steps):
            _, _, terminated, truncated, *_ = env.step(actions[step % 16])
            if not batch and (terminated or truncated):
                env.reset()
        return steps * max(batch, 1) / (time.perf_counter() - started)

    return run


def solver(solve: Callable[[Any, Any], Any], repeats: int, found: list[Any] | None = None) -> Timer:
    """Cells a second, over those of the tests. `found` receives what `solve` gives for each."""
    cells = [(np.array(cell["h"]), np.array(cell["eavesdroppers"])) for cell in CELLS]

    def run() -> float:
        started = time.perf_counter()
        for _ in range(repeats):
            results = [solve(*cell) for cell in cells]
        if found is not None:
            found[:] = results
        return repeats * len(cells) / (time.perf_counter() - started)

    return run


def decider(name: str, scenario: str) -> Timer:
    """A built-in agent's decisions a second, over the first slots of one episode."""
    env = gym.make("SecureVLC-v0", scenario=scenario)
    agent = vlc_agents.make(name, env)
    slots = size(60, 2)

    def run() -> float:
        observation, _ = env.reset(seed=0)
        deciding_s = 0.0
        agent.reset(seed=0)
        for _ in range(slots):
            started = time.perf_counter()
            action = agent.act(observation)
            deciding_s += time.perf_counter() - started
            observation, *_ = env.step(action)
        return slots / deciding_s

    return run


def learner() -> Timer:
    """Steps a second of PPO with the graph policy, at the README's settings."""
    import torch
    from stable_baselines3 import PPO

    from vlc_agents.torch import GraphPPOPolicy
    from vlc_env.sb3 import SecureVLCVecEnv

    torch.set_num_threads(1)
    envs = SecureVLCVecEnv("SecureVLC-v0", 64, reward="shaped", threads=1)
    model = PPO(GraphPPOPolicy, envs, gamma=0, n_steps=8, batch_size=256, n_epochs=1)
    steps = size(8_192, 512)

    def run() -> float:
        started = time.perf_counter()
        model.learn(steps, reset_num_timesteps=False)
        return steps / (time.perf_counter() - started)

    return run


def scorer(agent: Any, scenario: str, episodes: int) -> Timer:
    """Episodes a second, through `evaluate`."""
    from vlc_experiments import evaluate

    episodes = size(episodes, 2)

    def run() -> float:
        started = time.perf_counter()
        evaluate([agent], scenario, episodes, seed=0, jobs=1, guarantee="statistical")
        return episodes / (time.perf_counter() - started)

    return run
