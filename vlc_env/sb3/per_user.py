"""`PerUserVecEnv`: a batch of rooms as a Stable-Baselines3 `VecEnv` with an entry for each user."""

import math
import time
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorWrapper
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from vlc_env.arrays import Bools, Floats32
from vlc_env.config.scenario import Scenario
from vlc_env.envs.per_user import USER_KEYS, by_room, checked_rival_share, row_space, with_rivals
from vlc_env.envs.room import Room
from vlc_env.envs.settings import SETTING_KEYS
from vlc_env.envs.vector import SecureVLCVectorEnv
from vlc_env.errors import InputError
from vlc_env.sb3.rooms import SecureVLCVecEnv
from vlc_env.sb3.unchanged import WrappedRooms
from vlc_env.simulation.guarantees import SCORE_KEYS


class PerUserVecEnv(VecEnv):
    """An entry for each user of each room: its row of the observation and of the action, and its own reward.

    Entry `room * users + user` has that user's share of each array in `info`, and its own `cost`. One policy then
    serves every user. Seeds, options and attributes belong to whole rooms, and `seed(s)` gives room i the seed s + i.

    `EvalCallback` and `evaluate_policy` count each user as an episode, so 10 of theirs may be one room.
    `vlc_experiments.sb3.ScoreCallback` counts rooms, and logs the benchmark's score.

    Args:
        envs: What `gym.make` or `gym.make_vec` gives for any id but `SecureVLCPick-v0`, or a `VecEnv` of them. It gets
            `user_rewards=True`, and is stepped only through this one from then on. Wrappers that change observations,
            actions or rewards go around this one, and are refused beneath it.
        rival_share: The share of its rivals' rewards that a user is paid beside its own, from 0 to 1. Rivals are the
            users that it conflicts with. The default is 1 on `SecureVLCFeatures-v0`, and 0 on the other ids.

    Attributes:
        rooms: The `VecEnv` with an entry for each room.
        users: The number of users in a room.
    """

    def __init__(self, envs: Any, rival_share: float | None = None) -> None:
        self.rooms = rooms = _as_vec_env(envs)
        self.users, env_id = self.scenario.n_users, rooms.get_attr("env_id", 0)[0]
        if env_id == "SecureVLCPick-v0":
            raise InputError(f"envs: needs actions with a row for each user, which every id has but {env_id}")
        self.rival_share = checked_rival_share(rival_share, env_id)
        self._source: Any = _NativeRooms(rooms) if type(rooms) is SecureVLCVecEnv else WrappedRooms(rooms)
        rooms.env_method("set_scenario", user_rewards=True)
        self._returns, self._lengths = np.zeros((rooms.num_envs, self.users)), np.zeros(rooms.num_envs, int)
        self._began = time.time()
        spaces = (row_space(space, self.users) for space in (self._source.observation_space, self._source.action_space))
        super().__init__(rooms.num_envs * self.users, *spaces)

    @property
    def scenario(self) -> Scenario:
        return self.rooms.get_attr("scenario", 0)[0]

    def seed(self, seed: int | None = None) -> list[int | None]:
        return [each for each in self.rooms.seed(seed) for _ in range(self.users)]

    def set_options(self, options: Any = None) -> None:
        """One dict, or a list with one for each entry or for each room."""
        listed = isinstance(options, list | tuple)
        self.rooms.set_options(by_room("options", options, self.rooms.num_envs, self.users) if listed else options)

    def reset(self) -> Floats32:
        self._returns[:], self._lengths[:] = 0, 0
        return self._source.reset().reshape(self.num_envs, -1)

    def step_async(self, actions: Floats32) -> None:
        shape = self.num_envs, len(self._source.action_space.low) // self.users
        if np.size(actions) != math.prod(shape):
            raise InputError(f"action must have shape {shape}, not {np.shape(actions)}")
        self._actions = np.reshape(np.asarray(actions), (self.rooms.num_envs, -1))

    def step_wait(self) -> VecEnvStepReturn:
        conflicts = self._source.conflicts
        observations, info, dones, last_observations = self._source.step(self._actions)
        rewards = with_rivals(info["user_reward"], conflicts, self.rival_share)
        self._returns += rewards
        self._lengths += 1
        columns = {key: info[key].ravel().tolist() for key in USER_KEYS if key in info and info[f"_{key}"].all()}
        columns["cost"] = columns["user_cost"]
        infos = [dict(zip(columns, values, strict=True)) for values in zip(*columns.values(), strict=True)]
        for room in np.flatnonzero(dones):
            scores = {key: info[key][room] for key in SCORE_KEYS if key in info and info[f"_{key}"][room]}
            summary = scores | {"l": self._lengths.item(room), "t": time.time() - self._began}
            for user, row in enumerate(last_observations[room].reshape(self.users, -1)):
                ending = {"terminal_observation": row, "episode": summary | {"r": self._returns.item(room, user)}}
                infos[room * self.users + user] |= scores | ending | {"TimeLimit.truncated": True}
        self._returns[dones], self._lengths[dones] = 0, 0
        return (
            observations.reshape(self.num_envs, -1),
            rewards.astype(np.float32).ravel(),
            dones.repeat(self.users),
            infos,
        )

    def close(self) -> None:
        self.rooms.close()

    def get_images(self) -> list[Any]:
        return [image for image in self.rooms.get_images() for _ in range(self.users)]

    def render(self, mode: str | None = None) -> Any:
        return self.rooms.render(mode)  # one tile for each room

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        return self.rooms.get_attr(attr_name, self._rooms_of(indices))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name in SETTING_KEYS:  # a wrapper may have an attribute of that name, as `RewardWrapper.reward`
            self.env_method("set_scenario", **{attr_name: value}, indices=indices)
        else:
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
        entries = [indices] if isinstance(indices, np.integer) else self._get_indices(indices)
        return [range(self.num_envs)[entry] // self.users for entry in entries]


class _NativeRooms:
    """`WrappedRooms` for the native batch with no wrapper, which needs no check and no dict for each room."""

    def __init__(self, rooms: SecureVLCVecEnv) -> None:
        self._rooms, self.observation_space, self.action_space = rooms, rooms.observation_space, rooms.action_space

    @property
    def conflicts(self) -> Bools:
        return self._rooms.batch.conflicts()

    def reset(self) -> Floats32:
        return self._rooms.reset()

    def step(self, actions: Floats32) -> tuple[Floats32, dict[str, Any], Bools, Any]:
        last, _, _, dones, info = self._rooms.batch.step(actions)
        return self._rooms.batch.restart(dones) if dones.any() else last, info, dones, last


def _as_vec_env(envs: Any) -> VecEnv:
    if isinstance(envs, SecureVLCVectorEnv):
        return SecureVLCVecEnv.around(envs)
    if isinstance(envs, VectorWrapper):
        raise InputError(
            f"envs: PerUserVecEnv splits the environment's own rows, which the wrapper {type(envs).__name__} may "
            "change; leave it out, and put Stable-Baselines3's wrappers around the PerUserVecEnv instead"
        )
    if isinstance(envs, VecEnv) and envs.has_attr("next_settings"):
        return envs
    singles = envs.envs if isinstance(envs, SyncVectorEnv) else [envs]
    if all(isinstance(env, gym.Env) and isinstance(env.unwrapped, Room) for env in singles):
        return DummyVecEnv([lambda env=env: env for env in singles])  # type: ignore[misc]
    raise InputError(f'envs: must be gym.make_vec("SecureVLCFeatures-v0", n), or another of our ids, not {envs!r}')
