"""What the two Stable-Baselines3 adapters share: episodes' endings and statistics, and attributes."""

import time
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices

from vlc_env.arrays import Bools, Floats
from vlc_env.envs.attributes import View
from vlc_env.envs.settings import SETTING_KEYS
from vlc_env.simulation.guarantees import LAST_STEP_KEYS


class BaseVecEnv(View, VecEnv):
    """It reports episodes as environments in `Monitor` do. Each setting and scenario key is an attribute."""

    def __init__(self, num_envs: int, observation_space: Any, action_space: Any) -> None:
        self._returns = np.zeros(num_envs)
        self._lengths = np.zeros(num_envs, int)
        self._began = time.time()
        super().__init__(num_envs, observation_space, action_space)

    def _start_episodes(self, which: Bools | slice) -> None:
        self._returns[which] = 0
        self._lengths[which] = 0

    def _count_step(self, rewards: Floats) -> None:
        self._returns += rewards
        self._lengths += 1

    def _end_episodes(self, infos: list[dict[str, Any]], dones: Bools, terminated: Bools, last: Any) -> None:
        """Stable-Baselines3 bootstraps from the `last` observation only where an episode was not `terminated`."""
        for index in np.flatnonzero(dones):
            info = infos[index]
            info["terminal_observation"] = last[index]
            info["TimeLimit.truncated"] = not terminated[index]
            info["episode"] = {
                "r": round(self._returns.item(index), 6),
                "l": self._lengths.item(index),
                "t": time.time() - self._began,
                **{key: info[key] for key in LAST_STEP_KEYS if key in info},
            }
        self._start_episodes(dones)

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in SETTING_KEYS:  # a wrapper may have an attribute of that name, as `RewardWrapper.reward`
            self.env_method("set_scenario", **{attr_name: value}, indices=indices)
        else:
            self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def _get_indices(self, indices: VecEnvIndices) -> Any:
        return super()._get_indices(indices.item() if isinstance(indices, np.integer) else indices)
