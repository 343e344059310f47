"""`SecureVLCVecEnv`: the native batch as a Stable-Baselines3 `VecEnv`."""

import copy
from typing import Any, Self

import gymnasium as gym
import numpy as np
from gymnasium.vector import AutoresetMode
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from vlc_env.arrays import Floats32
from vlc_env.envs.room import Room
from vlc_env.envs.vector import SecureVLCVectorEnv
from vlc_env.errors import InputError
from vlc_env.sb3.base import BaseVecEnv


class SecureVLCVecEnv(BaseVecEnv):
    """The native batch for Stable-Baselines3, as in `PPO("MlpPolicy", SecureVLCVecEnv("SecureVLC-v0", 64))`.

    It behaves as a `DummyVecEnv` of environments in `Monitor` does, and so reports each episode's return.

    Args:
        env_id: Any id but `SecureVLCPick-v0`.
        num_envs: The number of rooms.
        **kwargs: Passed to `gym.make_vec`.
    """

    def __init__(self, env_id: str = "SecureVLC-v0", num_envs: int = 1, **kwargs: Any) -> None:
        if "Pick" in env_id or str(kwargs.pop("vectorization_mode", "vector_entry_point")).lower().endswith("sync"):
            raise InputError(
                "SecureVLCPick-v0 has no native batch; for it, or for single "
                f"environments, use stable_baselines3.common.env_util.make_vec_env({env_id!r}, {num_envs})"
            )
        self._drive(gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **kwargs))

    @classmethod
    def around(cls, batch: SecureVLCVectorEnv) -> Self:
        """For a batch that is already made."""
        (envs := cls.__new__(cls))._drive(batch)
        return envs

    def _drive(self, batch: Any) -> None:
        self.batch = batch
        batch.metadata["autoreset_mode"] = AutoresetMode.DISABLED
        super().__init__(batch.num_envs, batch.single_observation_space, batch.single_action_space)
        self.metadata = Room.metadata

    def first_rooms(self, name: str) -> Any:
        return getattr(self.batch.envs[0], name)

    def set_scenario(self, **keys: Any) -> None:
        """Change scenario keys in every environment, from its next reset on."""
        self.batch.set_scenario(**keys)

    def reset(self) -> Floats32:
        observations = self.batch.restart(np.ones(self.num_envs, bool), self._seeds, self._options)
        self._start_episodes(slice(None))
        self._reset_seeds()
        self._reset_options()
        self._keep_copies(observation=observations)
        return observations

    def step_async(self, actions: Floats32) -> None:
        self._actions = actions

    def step_wait(self) -> VecEnvStepReturn:
        observations, rewards, terminated, truncated, info = self.batch.step(self._actions)
        columns = {key: values for key, values in info.items() if key[0] != "_"}
        columns["TimeLimit.truncated"] = (truncated & ~terminated).tolist()
        infos = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        for key in columns.keys() - {"TimeLimit.truncated"}:
            for room in (~info["_" + key]).nonzero()[0]:
                del infos[room][key]
        self._keep_copies(action=self._actions, info=infos)
        self._count_step(rewards)
        if truncated.any():
            self._end_episodes(infos, truncated, terminated, observations)
            observations, _ = self.batch.reset(options={"reset_mask": truncated})
        self._keep_copies(observation=observations)
        return observations, rewards.astype(np.float32), truncated, infos

    def _keep_copies(self, **by_room: Any) -> None:
        """Keep each room's `unwrapped_step` up to date, as a single environment does."""
        if self.batch.envs[0].unwrapped_step is not None:
            by_room = copy.deepcopy(by_room) | {"conflicts": self.batch.conflicts()}
            for index, room in enumerate(self.batch.envs):
                room.unwrapped_step.update({key: values[index] for key, values in by_room.items()})

    def close(self) -> None:
        self.batch.close()

    def get_images(self) -> list[Any]:
        return list(self.batch.render())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if not self.batch.envs[0].has_wrapper_attr(attr_name) and hasattr(self.batch, attr_name):
            return [getattr(self.batch, attr_name) for _ in self._get_indices(indices)]
        return [self.batch.envs[room].get_wrapper_attr(attr_name) for room in self._get_indices(indices)]

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        return [method(*args, **kwargs) for method in self.get_attr(method_name, indices)]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]
