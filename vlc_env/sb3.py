"""The batched environments as a Stable-Baselines3 `VecEnv`. Importing this loads torch."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.vec_env import VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from vlc_env.arrays import Floats32
from vlc_env.config.scenario import Scenario
from vlc_env.envs.room import Room
from vlc_env.errors import InputError
from vlc_env.simulation.guarantees import SCORE_KEYS

__all__ = ["SecureVLCVecEnv"]


class SecureVLCVecEnv(VecEnv):
    """`PPO("MlpPolicy", SecureVLCVecEnv("SecureVLC-v0", 64))`. Other keywords go to `gym.make_vec`.

    It behaves as a `DummyVecEnv` of environments in `Monitor` does, and so reports each episode's return.
    """

    def __init__(self, env_id: str = "SecureVLC-v0", num_envs: int = 1, **kwargs: Any) -> None:
        if "Pick" in env_id or str(kwargs.pop("vectorization_mode", "vector_entry_point")).lower().endswith("sync"):
            raise InputError(
                "only SecureVLC-v0 and SecureVLCSchedule-v0 have a native batch; for others, or for single "
                f"environments, use stable_baselines3.common.env_util.make_vec_env({env_id!r}, {num_envs})"
            )
        self._batch: Any = gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **kwargs)
        count = self._batch.num_envs
        self._returns, self._lengths, self._began = np.zeros(count), np.zeros(count, int), time.time()
        super().__init__(count, self._batch.single_observation_space, self._batch.single_action_space)
        self.metadata = Room.metadata

    @property
    def scenario(self) -> Scenario:
        return self._batch.scenario

    @scenario.setter
    def scenario(self, scenario: Any) -> None:
        self._batch.set_scenario(scenario=scenario)

    def set_scenario(self, **keys: Any) -> None:
        """Change scenario keys in every environment, from its next reset on."""
        self._batch.set_scenario(**keys)

    def reset(self) -> Floats32:
        observations = self._batch.restart(np.ones(self.num_envs, bool), self._seeds, self._options)
        self._returns[:], self._lengths[:] = 0, 0
        self._reset_seeds()
        self._reset_options()
        return observations

    def step_async(self, actions: Floats32) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, _, truncated, info = self._batch.step(self._actions)
        columns = {key: values for key, values in info.items() if key[0] != "_"}
        columns["TimeLimit.truncated"] = truncated.tolist()
        infos = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        for key in columns.keys() - {"TimeLimit.truncated"}:
            for room in (~info["_" + key]).nonzero()[0]:
                del infos[room][key]
        self._returns += rewards
        self._lengths += 1
        if truncated.any():
            for room in np.flatnonzero(truncated):
                infos[room] |= {"terminal_observation": observations[room], "episode": self._summary(room, infos[room])}
            self._returns[truncated], self._lengths[truncated] = 0, 0
            observations, _ = self._batch.reset(options={"reset_mask": truncated})
        return observations, rewards.astype(np.float32), truncated, infos

    def _summary(self, room: Any, info: dict[str, Any]) -> dict[str, Any]:
        summary = {
            "r": round(self._returns.item(room), 6),
            "l": self._lengths.item(room),
            "t": time.time() - self._began,
        }
        return summary | {key: info[key] for key in SCORE_KEYS if key in info}

    def close(self) -> None:
        self._batch.close()

    def get_images(self) -> list[Any]:
        return list(self._batch.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if not self._batch.envs[0].has_wrapper_attr(attr_name) and hasattr(self._batch, attr_name):
            return [getattr(self._batch, attr_name) for _ in self._get_indices(indices)]
        return [self._batch.envs[room].get_wrapper_attr(attr_name) for room in self._get_indices(indices)]

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [False for _ in self._get_indices(indices)]

    def _get_indices(self, indices: VecEnvIndices) -> Any:
        return super()._get_indices(indices.item() if isinstance(indices, np.integer) else indices)
