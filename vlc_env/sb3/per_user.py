"""`PerUserVecEnv`: batches of rooms as one Stable-Baselines3 `VecEnv` with a sub-environment for each user."""

from collections.abc import Callable
from typing import Any

import gymnasium as gym
import numpy as np
from gymnasium.vector import SyncVectorEnv, VectorWrapper
from stable_baselines3.common.monitor import Monitor
from stable_baselines3.common.vec_env import DummyVecEnv, VecEnv
from stable_baselines3.common.vec_env.base_vec_env import VecEnvIndices, VecEnvStepReturn

from vlc_env.arrays import Bools, Floats32
from vlc_env.envs.room import Room
from vlc_env.envs.splitter import BatchOfRooms, ByUser, Splitter, as_dicts, listed_batches
from vlc_env.envs.vector import SecureVLCVectorEnv
from vlc_env.errors import InputError
from vlc_env.sb3.base import BaseVecEnv
from vlc_env.sb3.rooms import SecureVLCVecEnv
from vlc_env.sb3.unchanged import WrappedRooms


class PerUserVecEnv(ByUser, BaseVecEnv):
    """A sub-environment for each user of each room: its row of the observation and of the action, and its own reward.

    Sub-environment `room * users + user` has that user's share of each array in `info`, and its own `cost`. One policy
    then serves every user. Seeds, options and attributes belong to whole rooms, and `seed(s)` gives room i seed s + i.

    `EvalCallback` and `evaluate_policy` count each user as an episode, so 10 of theirs may be one room.
    `vlc_experiments.sb3.ScoreCallback` counts rooms, and logs the benchmark's score.

    Args:
        envs: What `gym.make` or `gym.make_vec` gives for any id but `SecureVLCPick-v0`, or a `VecEnv` of them; or a
            list of those, whose rows are alike but whose numbers of users and slots may differ. Each gets
            `user_rewards=True`, and is stepped only through this one from then on. Wrappers that change observations,
            actions or rewards go around this one, and are refused beneath it.
        rival_share: The share of its rivals' rewards that a user is paid beside its own, from 0 to 1. Rivals are the
            users that it conflicts with. At 0, every user learns to ask for every slot.

    Attributes:
        rooms: The `VecEnv` with a sub-environment for each room; for a list, a list of those.
        users: The number of users in a room; for a list, a list of those numbers.
    """

    def __init__(self, envs: Any, rival_share: float = 1.0) -> None:
        given = listed_batches(envs)
        self.batches = [_as_vec_env(each) for each in given]
        ids = [rooms.get_attr("env_id", 0)[0] for rooms in self.batches]
        if "SecureVLCPick-v0" in ids:
            raise InputError("envs: needs actions with a row for each user, which every id has but SecureVLCPick-v0")
        users = [rooms.get_attr("scenario", 0)[0].n_users for rooms in self.batches]
        self.rooms: Any = self.batches[0] if given[0] is envs else self.batches
        self.users: Any = users[0] if given[0] is envs else users
        self._sources: list[Any] = [
            _NativeRooms(rooms) if type(rooms) is SecureVLCVecEnv else WrappedRooms(rooms) for rooms in self.batches
        ]
        described = [
            BatchOfRooms(env_id, rooms.num_envs, count, source.observation_space, source.action_space)
            for env_id, rooms, count, source in zip(ids, self.batches, users, self._sources, strict=True)
        ]
        self._splitter = splitter = Splitter(described, rival_share)
        self._places = [(rooms, room) for rooms in self.batches for room in range(rooms.num_envs)]
        self.set_scenario(user_rewards=True)
        super().__init__(splitter.user_count, splitter.observation_space, splitter.action_space)

    def first_rooms(self, name: str) -> Any:
        return self.batches[0].get_attr(name, 0)[0]

    def set_scenario(self, **keys: Any) -> None:
        """Change scenario keys in every room, from its next reset on."""
        for rooms in self.batches:
            if type(rooms) is SecureVLCVecEnv:
                rooms.set_scenario(**keys)
            else:
                rooms.env_method("set_scenario", **keys)

    def seed(self, seed: int | None = None) -> list[int | None]:
        by_batch = []
        for rooms in self.batches:
            by_batch.append(rooms.seed(seed))
            seed = None if seed is None else seed + rooms.num_envs
        return self._splitter.by_user(by_batch)

    def set_options(self, options: Any = None) -> None:
        """One dict, or a list with one for each user or for each room."""
        if not isinstance(options, list | tuple):
            options = [options or {}] * self._splitter.room_count
        by_batch = self._splitter.by_batch(self._splitter.by_room("options", options))
        for rooms, own in zip(self.batches, by_batch, strict=True):
            rooms.set_options(own)

    def reset(self) -> Floats32:
        self._start_episodes(slice(None))
        return self._splitter.rows([source.reset() for source in self._sources])

    def step_async(self, actions: Floats32) -> None:
        self._actions = self._splitter.actions(actions, any_shape=True)

    def step_wait(self) -> VecEnvStepReturn:
        splitter = self._splitter
        conflicts = [source.conflicts for source in self._sources]
        steps = [source.step(own) for source, own in zip(self._sources, self._actions, strict=True)]
        observations, room_infos, room_dones, room_terminated, last_observations = zip(*steps, strict=True)
        rewards = splitter.rewards(room_infos, conflicts)
        dones = splitter.flags(room_dones)
        infos = as_dicts(splitter.info(room_infos))
        self._count_step(rewards)
        if dones.any():
            self._end_episodes(infos, dones, splitter.flags(room_terminated), splitter.rows(last_observations))
        return splitter.rows(observations), rewards.astype(np.float32), dones, infos

    def close(self) -> None:
        for rooms in self.batches:
            rooms.close()

    def get_images(self) -> list[Any]:
        return self._splitter.by_user([rooms.get_images() for rooms in self.batches])

    def render(self, mode: str | None = None) -> Any:
        """One tile for each room of the first batch."""
        return self.batches[0].render(mode)

    def get_attr(self, attr_name: str, indices: VecEnvIndices = None) -> list[Any]:
        if attr_name == "rival_share":
            return [self.rival_share for _ in self._get_indices(indices)]
        return self._ask(indices, lambda rooms, which: rooms.get_attr(attr_name, which))

    def set_attr(self, attr_name: str, value: Any, indices: VecEnvIndices = None) -> None:
        if attr_name == "rival_share":
            self._splitter.set_rival_share([value for _ in set(self._get_indices(indices))])
        else:
            super().set_attr(attr_name, value, indices)

    def env_method(self, method_name: str, *args: Any, indices: VecEnvIndices = None, **kwargs: Any) -> list[Any]:
        """It is called once in each room."""
        return self._ask(indices, lambda rooms, which: rooms.env_method(method_name, *args, indices=which, **kwargs))

    def env_is_wrapped(self, wrapper_class: type[gym.Wrapper], indices: VecEnvIndices = None) -> list[bool]:
        wrapped = self._ask(indices, lambda rooms, which: rooms.env_is_wrapped(wrapper_class, which))
        return [each or issubclass(Monitor, wrapper_class) for each in wrapped]

    def _ask(self, indices: VecEnvIndices, ask: Callable[[VecEnv, list[int]], list[Any]]) -> list[Any]:
        """For each of these users, its room's answer. Each batch is asked once, about each of those rooms once."""
        places = [self._places[self._splitter.room_of_user[user]] for user in self._get_indices(indices)]
        answers: dict[tuple[VecEnv, int], Any] = {}
        for rooms in self.batches:
            if which := [room for owner, room in dict.fromkeys(places) if owner is rooms]:
                answers |= {(rooms, room): answer for room, answer in zip(which, ask(rooms, which), strict=True)}
        return [answers[place] for place in places]


class _NativeRooms:
    """`WrappedRooms` for the native batch with no wrapper, which needs no check and no dict for each room."""

    def __init__(self, rooms: SecureVLCVecEnv) -> None:
        self._rooms = rooms
        self.observation_space = rooms.observation_space
        self.action_space = rooms.action_space

    @property
    def conflicts(self) -> Bools:
        return self._rooms.batch.conflicts()

    def reset(self) -> Floats32:
        return self._rooms.reset()

    def step(self, actions: Floats32) -> tuple[Floats32, dict[str, Any], Bools, Bools, Any]:
        last, _, terminated, dones, info = self._rooms.batch.step(actions)
        observations = self._rooms.batch.restart(dones) if dones.any() else last
        return observations, info, dones, terminated, last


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
