"""Checks, step by step, that the wrappers beneath a `PerUserVecEnv` leave the users' rows as they are."""

import re
from typing import Any

import numpy as np
from stable_baselines3.common.vec_env import VecEnv, VecEnvWrapper

from vlc_env.arrays import Bools, Floats32
from vlc_env.envs.splitter import batched
from vlc_env.errors import InputError

_ADDED_BY_MAKE = ("OrderEnforcing", "PassiveEnvChecker")


def wrapper_names(rooms: VecEnv) -> list[str]:
    """The Gymnasium wrappers inside a `VecEnv`, which may be in other processes, less those of `gym.make`."""
    texts = rooms.env_method("__str__")  # such as <Monitor<OrderEnforcing<SecureVLCEnv<SecureVLC-v0>>>>
    names = (name for text in texts for name in re.findall(r"<(\w+)(?=[<,])(?!<[\w/-]+(?:-v\d+)?>)", text))
    return [name for name in dict.fromkeys(names) if name not in _ADDED_BY_MAKE]


class WrappedRooms:
    """A `VecEnv` of rooms that may have wrappers. Its `info` is taken from beneath them.

    Attributes:
        conflicts: In the coming slot, (rooms, users, users).
    """

    def __init__(self, rooms: VecEnv) -> None:
        self._rooms = rooms
        self._base = rooms
        self._names = []
        while isinstance(self._base, VecEnvWrapper):
            self._names.append(type(self._base).__name__)
            self._base = self._base.venv
        self._names += wrapper_names(self._base)
        own = self._base.get_attr("core_class", 0)[0].spaces(self._base.get_attr("scenario", 0)[0])
        if (rooms.observation_space.shape, rooms.action_space.shape) != tuple(space.shape for space in own):
            raise self._refusal("shape")
        self.observation_space, self.action_space = own
        for room in range(rooms.num_envs):
            self._base.env_method("set_wrapper_attr", "unwrapped_step", {}, indices=room)

    def reset(self) -> Floats32:
        return self._checked(self._rooms.reset())[0]

    def step(self, actions: Floats32) -> tuple[Floats32, dict[str, Any], Bools, Bools, list[Any]]:
        """The next observations and the batched `info`; which rooms ended, which were terminated; and their last."""
        observations, rewards, dones, wrapped_infos = self._rooms.step(actions.copy())
        observations, steps = self._checked(observations)
        low = self.action_space.low
        high = self.action_space.high
        if not np.allclose(np.clip([step["action"] for step in steps], low, high), actions.clip(low, high), atol=1e-5):
            raise self._refusal("actions")
        infos = [{key: value for key, value in step["info"].items() if key != "TimeLimit.truncated"} for step in steps]
        own = np.array([info["user_reward"] for info in infos])
        if (np.abs(own.sum(axis=1) - rewards) > 1e-5 * np.abs(own).sum(axis=1) + 1e-30).any():
            raise self._refusal("reward")
        last = [info.get("terminal_observation", now) for info, now in zip(wrapped_infos, observations, strict=True)]
        truncated = np.array([info.get("TimeLimit.truncated", False) for info in wrapped_infos])
        return observations, batched(infos), dones, dones & ~truncated, last

    def _checked(self, observations: Any) -> tuple[Floats32, list[dict[str, Any]]]:
        steps = self._base.get_attr("unwrapped_step")
        own = np.array([step["observation"] for step in steps])
        if not np.array_equal(observations, own):
            raise self._refusal("observations")
        self.conflicts = np.array([step["conflicts"] for step in steps])
        return own, steps

    def _refusal(self, what: str) -> InputError:
        return InputError(
            f"envs: PerUserVecEnv needs the environment's own flat arrays, with a row for each user, but the wrapper "
            f"{' or '.join(self._names)} changes the {what}; put such a wrapper around the PerUserVecEnv instead"
        )
