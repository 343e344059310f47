"""`PerUser`: a batch of rooms as a Gymnasium `VectorEnv` with an entry for each user."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.spaces import Box
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from vlc_env.arrays import Bools, Floats, Floats32
from vlc_env.config.scenario import Scenario
from vlc_env.envs.core import FeatureCore
from vlc_env.envs.settings import SETTING_KEYS
from vlc_env.envs.vector import SecureVLCVectorEnv
from vlc_env.errors import InputError, finite_array, plain, require_within

USER_KEYS = (
    *("scheduled", "unblocked", "secrecy_rate_bps", "queue", "esr_bps"),
    *("backlog_bits", "delay_violation", "user_reward", "user_cost"),
)


def row_space(space: Any, users: int) -> Box:
    """The space of one user's row of a room's flat space."""
    return Box(space.low.reshape(users, -1).min(axis=0), space.high.reshape(users, -1).max(axis=0))


def checked_rival_share(rival_share: float | None, env_id: str) -> float:
    if rival_share is None:
        return float(env_id == FeatureCore.env_id)
    require_within("rival_share", share := finite_array("rival_share", rival_share, ()), 0, 1)
    return float(share)


def with_rivals(rewards: Floats, conflicts: Bools, rival_share: float) -> Floats:
    """Each user's reward (..., users), plus a share of the rewards of those that it conflicts with."""
    return rewards + rival_share * np.einsum("...ij,...j->...i", conflicts, rewards) if rival_share else rewards


def by_room(name: str, values: Sequence[Any], rooms: int, users: int) -> list[Any]:
    """A value for each room, from one for each entry, on which a room's users agree; or from one for each room."""
    if len(values) == rooms:
        return list(values)
    if len(values) != rooms * users:
        raise InputError(f"{name}: has {len(values)} values, but needs one for each of the {rooms * users} entries")
    for entry, value in enumerate(values):
        first = values[entry - entry % users]
        if value is not first and plain(value) != plain(first):
            raise InputError(
                f"{name}: entries {entry - entry % users} and {entry} are users of one room, so they need one value"
            )
    return list(values[::users])


class PerUser(VectorEnv):
    """An entry for each user of each room, so that one policy serves every user.

    Entry `room * users + user` has that user's row of the observation and of the action, its reward, and its share of
    `info`, where `cost` is its own. A room's other values, such as the score, are repeated for each of its users.
    Seeds, masks and attributes belong to whole rooms. `reset(seed=s)` gives room i the seed s + i.

    Args:
        envs: What `gym.make_vec` gives for any id but `SecureVLCPick-v0`, with no wrapper. It keeps its autoreset
            mode, gets `user_rewards=True`, and is stepped only through this one from then on.
        rival_share: The share of its rivals' rewards that a user is paid beside its own, from 0 to 1. Rivals are the
            users that it conflicts with. The default is 1 on `SecureVLCFeatures-v0`, and 0 on the other ids.

    Attributes:
        rooms: The batch with an entry for each room.
        users: The number of users in a room.
    """

    def __init__(self, envs: VectorEnv, rival_share: float | None = None) -> None:
        if isinstance(envs, VectorWrapper):
            name = type(envs).__name__
            raise InputError(
                f"envs: PerUser splits the environment's own rows, which the wrapper {name} may change; "
                f"put it around instead, as {name}(PerUser(envs))"
            )
        if not isinstance(envs, SecureVLCVectorEnv):
            raise InputError(
                f'envs: must be a native batch, such as gym.make_vec("SecureVLCFeatures-v0", 32), not {envs!r}'
            )
        self.rooms, self.users = envs, envs.scenario.n_users
        self._rival_share, self._started = checked_rival_share(rival_share, envs.core_class.env_id), False
        envs.set_scenario(user_rewards=True)
        self.num_envs, self.metadata, self.render_mode = envs.num_envs * self.users, envs.metadata, envs.render_mode
        self.single_observation_space = row_space(envs.single_observation_space, self.users)
        self.single_action_space = row_space(envs.single_action_space, self.users)
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        if isinstance(seed := plain(seed), Sequence):
            seed = self._by_room("seed", seed)
        if options and "reset_mask" in options:
            mask = self._by_room("options['reset_mask']", np.ravel(options["reset_mask"]).tolist())
            options = options | {"reset_mask": mask}
        observations, info = self.rooms.reset(seed=seed, options=options)
        self._started = True
        return observations.reshape(self.num_envs, -1), info

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        if np.shape(actions) != self.action_space.shape:
            raise InputError(f"action must have shape {self.action_space.shape}, not {np.shape(actions)}")
        conflicts, by_room = self.rooms.conflicts(), np.asarray(actions).reshape(self.rooms.num_envs, -1)
        observations, _, terminated, truncated, info = self.rooms.step(by_room)
        rewards = np.zeros(conflicts.shape[:2])  # a room that only restarts in this step pays nothing
        for part in (info, info.get("final_info", {})):
            if "scheduled" in part:
                rewards += part["user_reward"]
        return (
            observations.reshape(self.num_envs, -1),
            with_rivals(rewards, conflicts, self._rival_share).ravel(),
            terminated.repeat(self.users),
            truncated.repeat(self.users),
            self._split(info),
        )

    def _split(self, info: dict[str, Any]) -> dict[str, Any]:
        split: dict[str, Any] = {}
        for key, values in info.items():
            if key in USER_KEYS:
                split[key] = values.ravel()
            elif key == "cost":
                split[key] = info["user_cost"].flatten()
            elif key == "final_info":
                split[key] = self._split(values)
            elif key == "final_obs":
                rows = ([None] * self.users if each is None else each.reshape(self.users, -1) for each in values)
                split[key] = np.fromiter((row for room in rows for row in room), object, self.num_envs)
            else:
                split[key] = values.repeat(self.users, axis=0)
        return split

    def _by_room(self, name: str, values: Sequence[Any]) -> list[Any]:
        return by_room(name, values, self.rooms.num_envs, self.users)

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each entry, its room's attribute of that name. A method is called once in each room."""
        return tuple(each for each in self.rooms.call(name, *args, **kwargs) for _ in range(self.users))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        return self.call(name)

    def set_attr(self, name: str, values: Any) -> None:
        """A list or a tuple has a value for each entry. Anything else is for all of them."""
        self.rooms.set_attr(name, self._by_room(name, values) if isinstance(values, list | tuple) else values)

    def set_scenario(self, **keys: Any) -> None:
        """Change scenario keys in every room, from its next reset on."""
        self.rooms.set_scenario(**keys)

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **kwargs: Any) -> None:
        self.rooms.close(**kwargs)

    @property
    def scenario(self) -> Scenario:
        return self.rooms.scenario

    @property
    def autoreset_mode(self) -> Any:
        return self.rooms.autoreset_mode

    @property
    def feature_names(self) -> tuple[str, ...]:
        return self.rooms.feature_names  # type: ignore[attr-defined]

    @property
    def choice_names(self) -> tuple[str, ...]:
        return self.rooms.choice_names  # type: ignore[attr-defined]

    def __setattr__(self, name: str, value: Any) -> None:
        if name in SETTING_KEYS:  # as on the batch itself
            return self.set_scenario(**{name: value})
        super().__setattr__(name, value)
