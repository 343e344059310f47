"""Times an environment. It uses Gymnasium's or Stable-Baselines3's interface alone, so it runs on any release."""

import time
from collections.abc import Callable
from typing import Any

import numpy as np

Timer = Callable[[], float]  # runs one round, and returns how many things it did a second


def stepper(env: Any, steps: int, sample: bool = False) -> Timer:
    """Steps a second with random actions, resets included. Actions are drawn beforehand unless `sample`."""
    batch, is_sb3 = getattr(env.unwrapped, "num_envs", 0), hasattr(env, "step_async")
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
            _, _, terminated, truncated, *_ = env.step(env.action_space.sample() if sample else actions[step % 16])
            if not batch and (terminated or truncated):
                env.reset()
        return steps * max(batch, 1) / (time.perf_counter() - started)

    return run
