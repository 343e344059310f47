"""What the benchmark asks of an agent."""

from collections.abc import Callable
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats32

Env = gym.Env[Any, Any]
FULL, SCHEDULE, PICK = ENV_IDS = ("SecureVLC-v0", "SecureVLCSchedule-v0", "SecureVLCPick-v0")


class Agent(Protocol):
    """Anything with these two methods. It decides from the observation and the scenario alone."""

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode. The same seed must give the same decisions."""

    def act(self, observation: Floats32) -> Floats32:
        """The action for this slot."""


Factory = Callable[[Env], Agent]


def scenario_of(env: Env) -> Scenario:
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        raise InputError(f"env must be one environment from gym.make, such as 'SecureVLC-v0', not {env!r}")
    return scenario


def env_id_of(env: Env) -> str:
    """Which of the three environments lies under any wrappers."""
    scenario_of(env)
    return env.unwrapped.env_id  # type: ignore[attr-defined]


def agent_rng(seed: int | None) -> np.random.Generator:
    """An agent's own stream. `default_rng(seed)` would replay the very draws that made the episode."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31,)))


def layers_of(env: Env) -> list[Env]:
    """The wrappers from the outermost in, and then the environment."""
    return [env, *layers_of(env.env)] if isinstance(env, gym.Wrapper) else [env]


def seed_action_spaces(env: Env, seed: int | None) -> None:
    """For agents that sample one. The seed is far from the episode's own."""
    for layer in layers_of(env):
        layer.action_space.seed(None if seed is None else int(seed) + 2**63)
