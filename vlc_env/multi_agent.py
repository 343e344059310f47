"""The environments for PettingZoo, with an agent for each user. Importing this needs the `pettingzoo` extra."""

from collections.abc import Mapping
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box

from vlc_env.arrays import Floats32
from vlc_env.config.loading import ScenarioSource
from vlc_env.envs.splitter import BatchOfRooms, ByUser, Splitter, as_dicts, batched, with_rivals
from vlc_env.errors import InputError, finite_array, install_advice, require_known
from vlc_env.wrappers import blank_info

try:
    from pettingzoo import ParallelEnv
except ImportError as error:
    raise ImportError(install_advice("vlc_env.multi_agent", "pettingzoo")) from error

__all__ = ["parallel_env"]
_IDS = ("SecureVLC-v0", "SecureVLCSchedule-v0", "SecureVLCFeatures-v0")


class UsersEnv(ByUser, ParallelEnv):
    """Agent `user_i` has row i of the observation and of the action, and its own reward and cost."""

    def __init__(self, env: Any, rival_share: float) -> None:
        room = BatchOfRooms(env.env_id, 1, env.scenario.n_users, env.observation_space, env.action_space)
        self._splitter = Splitter([room], rival_share)
        env.set_scenario(user_rewards=True)
        self.env = env
        self.render_mode = env.render_mode
        self.state_space = env.observation_space
        self.metadata = {**env.metadata, "name": "secure_vlc_v0"}
        self.possible_agents = [f"user_{user}" for user in range(env.scenario.n_users)]
        self.agents: list[str] = []
        self.observation_spaces, self.action_spaces = (
            {name: Box(self._rows(space.low)[name], self._rows(space.high)[name]) for name in self.possible_agents}
            for space in (env.observation_space, env.action_space)
        )

    def _rows(self, flat: Any) -> dict[str, Any]:
        return dict(zip(self.possible_agents, flat.reshape(len(self.possible_agents), -1), strict=True))

    def observation_space(self, agent: str) -> Box:
        return self.observation_spaces[agent]

    def action_space(self, agent: str) -> Box:
        return self.action_spaces[agent]

    def reset(self, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, Any]:
        # PettingZoo's API test passes {"options": 1}, and requires that it is accepted.
        observation, _ = self.env.reset(seed=seed, options=None if options == {"options": 1} else options)
        self.agents = list(self.possible_agents)
        # Libraries such as TorchRL keep only the keys that they see here. The scores stay 0 until the last step.
        self._blank = blank_info(self.env)
        return self._rows(observation), self._infos({})

    def _infos(self, info: dict[str, Any]) -> dict[str, Any]:
        by_user = as_dicts(self._splitter.info([batched([self._blank | info])]))
        return dict(zip(self.possible_agents, by_user, strict=True))

    def step(self, actions: Mapping[str, Any]) -> tuple[Any, Any, Any, Any, Any]:
        names = self.possible_agents
        require_known("agent", actions, names)
        if missing := [name for name in self.agents if name not in actions]:
            raise InputError(f"actions: {missing[0]} has none, and every user needs one in every slot")
        rows = [finite_array(f"{name}'s action", actions[name], self.action_space(name).shape) for name in self.agents]
        conflicts = self.env.core("step()").rooms.conflicts.copy()
        observation, _, terminated, truncated, info = self.env.step(np.ravel(rows))
        rewards = with_rivals(info["user_reward"][None], conflicts, self.rival_share)
        self.agents = [] if truncated else self.agents
        flags = dict.fromkeys(names, terminated), dict.fromkeys(names, truncated)
        return self._rows(observation), dict(zip(names, rewards[0].tolist(), strict=True)), *flags, self._infos(info)

    def state(self) -> Floats32:
        """The single agent's observation, for a centralised critic."""
        return self.env.observe()

    def set_scenario(self, **keys: Any) -> None:
        self.env.set_scenario(**keys)

    def first_rooms(self, name: str) -> Any:
        return getattr(self.env, name)

    def render(self) -> Any:
        return self.env.render()

    def close(self) -> None:
        self.env.close()


def parallel_env(
    scenario: ScenarioSource = "paper", env_id: str = "SecureVLC-v0", *, rival_share: float = 1.0, **keys: Any
) -> UsersEnv:
    """A PettingZoo `ParallelEnv`, in which agent `user_i` has row i of the observation and of the action.

    Args:
        scenario: A name, a TOML path, a dict or a `Scenario`.
        env_id: Any id but `SecureVLCPick-v0`.
        rival_share: The share of its rivals' rewards that a user gets beside its own. At 0, the users' rewards sum
            to the single agent's. But then each learns to ask for every slot.
        **keys: Passed to `gym.make`.

    Returns:
        The environment. Its `state()` is the single agent's observation.
    """
    if env_id not in _IDS:
        raise InputError(
            f"env_id: must be one of {', '.join(_IDS)}, whose actions have a row for each user (got {env_id!r})"
        )
    if "max_episode_steps" in keys:
        raise InputError("max_episode_steps: pass episode_slots instead")
    return UsersEnv(gym.make(env_id, scenario=scenario, **keys).unwrapped, rival_share)
