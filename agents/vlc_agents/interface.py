"""What the benchmark asks of an agent."""

from collections.abc import Callable
from typing import Any, Protocol

import gymnasium as gym
import numpy as np

from vlc_env import InputError, Scenario
from vlc_env.arrays import Floats32

Env = gym.Env[Any, Any]
ENV_IDS = ("SecureVLC-v0", "SecureVLCSchedule-v0", "SecureVLCPick-v0", "SecureVLCFeatures-v0")
FULL, SCHEDULE, PICK, FEATURES = ENV_IDS
ADDED_BY_MAKE = gym.wrappers.OrderEnforcing, gym.wrappers.PassiveEnvChecker
# These end, count or draw episodes, and pass every observation and action on as it is.
ONLY_WATCHING = (
    *ADDED_BY_MAKE,
    gym.wrappers.TimeLimit,
    gym.wrappers.RecordEpisodeStatistics,
    gym.wrappers.RecordVideo,
    gym.wrappers.RenderCollection,
    gym.wrappers.HumanRendering,
)


class Agent(Protocol):
    """Anything with these two methods. It decides from the observation and the scenario alone."""

    def reset(self, seed: int | None = None) -> None:
        """Forget the last episode.

        Args:
            seed: For the agent's own random draws. The same seed must give the same decisions.
        """

    def act(self, observation: Floats32) -> Floats32:
        """Decide one slot.

        Args:
            observation: What the environment last returned.

        Returns:
            An action in the environment's action space.
        """


Factory = Callable[[Env], Agent]


def scenario_of(env: Env) -> Scenario:
    scenario = getattr(getattr(env, "unwrapped", None), "scenario", None)
    if not isinstance(scenario, Scenario):
        raise InputError(f"env must be one environment from gym.make, such as 'SecureVLC-v0', not {env!r}")
    return scenario


def env_id_of(env: Env) -> str:
    """Which of the environments lies under any wrappers."""
    scenario_of(env)
    return env.unwrapped.env_id  # type: ignore[attr-defined]


def require_same_margins(who: str, chooses_margins: bool, scenario: Scenario) -> None:
    if chooses_margins and not scenario.agent_chooses_margins:
        raise InputError(f'{who} chooses its own margins, so it needs margins_db="agent", as in the scenario outage')
    if scenario.agent_chooses_margins and not chooses_margins:
        raise InputError(f"{who} chooses no margins; give the scenario fixed ones, such as margins_db=(0, 18)")


def agent_rng(seed: int | None) -> np.random.Generator:
    """An agent's own stream. `default_rng(seed)` would replay the very draws that made the episode."""
    return np.random.default_rng(np.random.SeedSequence(seed, spawn_key=(2**31,)))


def layers_of(env: Env) -> list[Env]:
    """The wrappers from the outermost in, and then the environment."""
    return [env, *layers_of(env.env)] if isinstance(env, gym.Wrapper) else [env]


def has_unknown_wrappers(env: Env) -> bool:
    return not all(map(is_transparent, layers_of(env)[:-1]))


def seed_action_spaces(env: Env, seed: int | None) -> None:
    """For agents that sample one. The seed is far from the episode's own."""
    for layer in layers_of(env):
        layer.action_space.seed(None if seed is None else int(seed) + 2**63)


def is_transparent(wrapper: object, known: tuple[type, ...] = ADDED_BY_MAKE) -> bool:
    """Whether a wrapper is sure to change nothing that an agent sees or does.

    It is of one of these very classes, since a subclass may do anything; or it is one of ours that says so.
    """
    return type(wrapper) in known or "is_transparent" in vars(type(wrapper))
