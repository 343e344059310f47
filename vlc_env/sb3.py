"""Stable-Baselines3 `VecEnv`s, with an entry for each room or for each user. Importing this loads torch."""

import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.spaces import Box
from gymnasium.vector import AutoresetMode, SyncVectorEnv
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from vlc_env.arrays import Floats32
from vlc_env.config.scenario import Scenario
from vlc_env.envs.room import Room
from vlc_env.envs.vector import SecureVLCVectorEnv
from vlc_env.errors import InputError
from vlc_env.simulation.guarantees import SCORE_KEYS

__all__ = ["PerUserVecEnv", "SecureVLCVecEnv"]

_BY_USER = (
    *("scheduled", "unblocked", "secrecy_rate_bps", "queue", "esr_bps"),
    *("backlog_bits", "delay_violation", "user_reward", "user_cost"),
)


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
        self._drive(gym.make_vec(env_id, num_envs, autoreset_mode=AutoresetMode.DISABLED, **kwargs))

    def _drive(self, batch: Any) -> None:
        self._batch, batch.metadata["autoreset_mode"] = batch, AutoresetMode.DISABLED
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
        return [issubclass(Monitor, wrapper_class) for _ in self._get_indices(indices)]

    def _get_indices(self, indices: VecEnvIndices) -> Any:
        return super()._get_indices(indices.item() if isinstance(indices, np.integer) else indices)


class PerUserVecEnv(VecEnv):
    """An entry for each user of each room: its row of the observation and of the action, and its own reward.

    Entry `room * users + user` has that user's share of each array in `info`, and its own `cost`. One policy then
    serves every user. `seed(s)` gives room i the seed s + i.

    Args:
        envs: What `gym.make` or `gym.make_vec` gives for `SecureVLC-v0` or `SecureVLCSchedule-v0`, or a `VecEnv` of
            them. It gets `user_rewards=True`, and is stepped only through this one from then on.

    Attributes:
        rooms: The `VecEnv` with an entry for each room.
    """

    def __init__(self, envs: Any) -> None:
        self.rooms = rooms = _as_vec_env(envs)
        self.users = users = rooms.get_attr("scenario", 0)[0].n_users
        spaces: Any = rooms.observation_space, rooms.action_space
        if not all(isinstance(space, Box) and len(space.shape) == 1 and not space.shape[0] % users for space in spaces):
            raise InputError(
                "envs: needs flat observations and actions with a row for each user, as SecureVLC-v0 and "
                "SecureVLCSchedule-v0 have; put wrappers that reshape them around the PerUserVecEnv instead"
            )
        rooms.env_method("set_wrapper_attr", "user_rewards", True)
        self._returns, self._lengths, self._began = (
            np.zeros((rooms.num_envs, users)),
            np.zeros(rooms.num_envs),
            time.time(),
        )
        rows = (Box(each.low.reshape(users, -1).min(0), each.high.reshape(users, -1).max(0)) for each in spaces)
        super().__init__(rooms.num_envs * users, *rows)

    @property
    def scenario(self) -> Scenario:
        return self.rooms.get_attr("scenario", 0)[0]

    def seed(self, seed: int | None = None) -> list[int | None]:
        return [each for each in self.rooms.seed(seed) for _ in range(self.users)]

    def set_options(self, options: Any = None) -> None:
        """One dict, or one for each room."""
        self.rooms.set_options(options)

    def reset(self) -> Floats32:
        self._returns[:], self._lengths[:] = 0, 0
        return np.reshape(self.rooms.reset(), (self.num_envs, -1))  # type: ignore[arg-type]

    def step_async(self, actions: Floats32) -> None:
        self.rooms.step_async(np.reshape(actions, (self.rooms.num_envs, -1)))

    def step_wait(self) -> VecEnvStepReturn:
        observations, totals, dones, by_room = self.rooms.step_wait()
        rewards = np.array([info["user_reward"] for info in by_room])
        if (np.abs(rewards.sum(axis=1) - totals) > 1e-5 * np.abs(rewards).sum(axis=1) + 1e-30).any():
            raise InputError("envs: a wrapper changes the reward, but not each user's; wrap the PerUserVecEnv instead")
        self._returns += rewards
        self._lengths += 1
        keys = [key for key in _BY_USER if all(key in info for info in by_room)]
        columns = {key: np.concatenate([info[key] for info in by_room]).tolist() for key in keys}
        columns["cost"] = columns["user_cost"]
        infos = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        for room in np.flatnonzero(dones):
            self._end(room, by_room[room], infos[room * self.users :])
        flat = np.reshape(observations, (self.num_envs, -1))  # type: ignore[arg-type]
        return flat, rewards.astype(np.float32).ravel(), np.repeat(dones, self.users), infos

    def _end(self, room: Any, last: dict[str, Any], infos: list[dict[str, Any]]) -> None:
        scores = {key: last[key] for key in SCORE_KEYS if key in last}
        summary = scores | {"l": int(self._lengths[room]), "t": time.time() - self._began}
        for user, row in enumerate(last["terminal_observation"].reshape(self.users, -1)):
            infos[user] |= scores | {"terminal_observation": row, "TimeLimit.truncated": last["TimeLimit.truncated"]}
            infos[user]["episode"] = summary | {"r": self._returns.item(room, user)}
        self._returns[room], self._lengths[room] = 0, 0

    def close(self) -> None:
        self.rooms.close()

    def get_images(self) -> list[Any]:
        return list(self.rooms.get_images())

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.rooms.get_attr(attr_name, self._rooms_of(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        self.env_method("set_wrapper_attr", attr_name, value, indices=indices)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """It is called once in each room."""
        distinct = list(dict.fromkeys(rooms := self._rooms_of(indices)))
        results = self.rooms.env_method(method_name, *args, indices=distinct, **kwargs)
        return [results[distinct.index(room)] for room in rooms]

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        wrapped = self.rooms.env_is_wrapped(wrapper_class, self._rooms_of(indices))
        return [each or issubclass(Monitor, wrapper_class) for each in wrapped]

    def _rooms_of(self, indices: VecEnvIndices) -> list[int]:
        return [int(index) // self.users for index in np.atleast_1d(self._get_indices(indices))]  # type: ignore[call-overload]


def _as_vec_env(envs: Any) -> VecEnv:
    if isinstance(envs, SecureVLCVectorEnv):
        (rooms := object.__new__(SecureVLCVecEnv))._drive(envs)
        return rooms
    if isinstance(envs, VecEnv) and envs.has_attr("next_settings"):
        return envs
    singles = envs.envs if isinstance(envs, SyncVectorEnv) else [envs]
    if all(isinstance(env, gym.Env) and isinstance(env.unwrapped, Room) for env in singles):
        return DummyVecEnv([lambda env=env: env for env in singles])  # type: ignore[misc]
    raise InputError(
        f'envs: must be gym.make("SecureVLC-v0"), or gym.make_vec("SecureVLC-v0", n) with no wrapper, not {envs!r}'
    )
