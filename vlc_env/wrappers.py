"""Wrappers for the environments."""

from typing import Any

import gymnasium as gym
import numpy as np

from vlc_env.envs.core import Core
from vlc_env.envs.per_user import PerUser
from vlc_env.simulation.guarantees import episode_scores

__all__ = ["PerUser", "UniformInfo"]


def blank_info(env: Any) -> dict[str, Any]:
    """Zeros for every key of a last step's `info`. The environment has just been reset."""
    core: Core = env.unwrapped.core("blank_info")
    return core.info(0) | dict.fromkeys(episode_scores(core.rooms), np.float64(0))


class UniformInfo(gym.Wrapper[Any, Any, Any, Any], gym.utils.RecordConstructorArgs):
    """Gives `reset` and every step the same info keys, as recorders such as Minari need.

    A key with nothing to report holds zeros: all of them at a reset, and the episode's scores until its last step.

    Args:
        env: A single environment of any id.
    """

    is_transparent = True  # it changes nothing that an agent sees or does

    def __init__(self, env: gym.Env[Any, Any]) -> None:
        gym.utils.RecordConstructorArgs.__init__(self)
        gym.Wrapper.__init__(self, env)

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Any, dict[str, Any]]:
        observation, info = self.env.reset(seed=seed, options=options)
        self._blank = blank_info(self)
        return observation, self._filled(info)

    def step(self, action: Any) -> tuple[Any, Any, bool, bool, dict[str, Any]]:
        observation, reward, terminated, truncated, info = self.env.step(action)
        return observation, reward, terminated, truncated, self._filled(info)

    def _filled(self, info: dict[str, Any]) -> dict[str, Any]:
        return {key: zeros.copy() for key, zeros in self._blank.items()} | info
