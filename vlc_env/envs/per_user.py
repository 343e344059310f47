"""`PerUser`: batches of rooms as one Gymnasium `VectorEnv` with a sub-environment for each user."""

from collections.abc import Sequence
from typing import Any

import numpy as np
from gymnasium.error import ResetNeeded
from gymnasium.vector import VectorEnv, VectorWrapper
from gymnasium.vector.utils import batch_space

from vlc_env.arrays import Bools, Floats, Floats32
from vlc_env.envs.splitter import BatchOfRooms, ByUser, Splitter, listed_batches
from vlc_env.envs.vector import SecureVLCVectorEnv
from vlc_env.errors import InputError, whole_number
from vlc_env.values import plain


class PerUser(ByUser, VectorEnv):
    """A sub-environment for each user of each room, so that one policy serves every user.

    Sub-environment `room * users + user` has that user's row of the observation and of the action, its reward, and its
    share of `info`, where `cost` is its own. A room's other values, such as the score, are repeated for each of its
    users. Seeds, masks and attributes belong to whole rooms. `reset(seed=s)` gives room i the seed s + i.

    Args:
        envs: What `gym.make_vec` gives for any id but `SecureVLCPick-v0`, with no wrapper; or a list of those, whose
            rooms follow each other. Their rows must be alike, but their numbers of users and slots may differ. Each
            keeps its autoreset mode, gets `user_rewards=True`, and is stepped only through this one from then on.
        rival_share: The share of its rivals' rewards that a user gets beside its own, from 0 to 1. Rivals are the
            users that it conflicts with. At 0, every user learns to ask for every slot.

    Attributes:
        rooms: `envs`, as it was given.
        users: The number of users in a room; for a list of batches, a list of those numbers.
    """

    def __init__(self, envs: VectorEnv | Sequence[VectorEnv], rival_share: float = 1.0) -> None:
        self._batches: list[SecureVLCVectorEnv] = [_checked(batch) for batch in listed_batches(envs)]
        first = self._batches[0]
        users = [batch.scenario.n_users for batch in self._batches]
        if any(batch.autoreset_mode is not first.autoreset_mode for batch in self._batches):
            raise InputError("envs: every batch needs the same autoreset_mode")
        self._splitter = Splitter([_described(batch) for batch in self._batches], rival_share)
        self.rooms: Any = envs
        self.users: Any = users[0] if envs is first else users
        self.set_scenario(user_rewards=True)
        self._started = False
        self.num_envs = self._splitter.user_count
        self.metadata = first.metadata
        self.spec = first.spec
        self.render_mode = first.render_mode
        self.single_observation_space = self._splitter.observation_space
        self.single_action_space = self._splitter.action_space
        self.observation_space = batch_space(self.single_observation_space, self.num_envs)
        self.action_space = batch_space(self.single_action_space, self.num_envs)

    def reset(
        self, *, seed: int | Sequence[int | None] | None = None, options: dict[str, Any] | None = None
    ) -> tuple[Floats32, dict[str, Any]]:
        splitter = self._splitter
        options = dict(options or {})
        seed = plain(seed)
        given_mask = np.ravel(plain(options.pop("reset_mask", [True] * splitter.room_count))).tolist()
        mask = splitter.by_room("options['reset_mask']", given_mask)
        if not (self._started or all(mask)):
            raise ResetNeeded("reset every environment before resetting some with reset_mask")
        if isinstance(seed, list):
            seeds = splitter.by_room("seed", seed)
        elif seed is None:
            seeds = [None] * splitter.room_count
        else:
            seeds = [whole_number("seed", seed, 0) + room for room in range(splitter.room_count)]
        parts = zip(self._batches, splitter.by_batch(seeds), splitter.by_batch(mask), strict=True)
        observations = [
            batch.reset(seed=own, options=options | {"reset_mask": which})[0] for batch, own, which in parts
        ]
        self._started = True
        return splitter.rows(observations), {}

    def step(self, actions: Floats32) -> tuple[Floats32, Floats, Bools, Bools, dict[str, Any]]:
        if not self._started:
            raise ResetNeeded("call reset() before step()")
        splitter = self._splitter
        by_batch = self._splitter.actions(actions)
        for batch in self._batches[1:]:  # or the earlier ones would step alone
            batch.require_ready()
        conflicts = [batch.conflicts() for batch in self._batches]
        steps = [batch.step(own) for batch, own in zip(self._batches, by_batch, strict=True)]
        observations, _, terminated, truncated, infos = zip(*steps, strict=True)
        return (
            splitter.rows(observations),
            splitter.rewards(infos, conflicts),
            splitter.flags(terminated),
            splitter.flags(truncated),
            splitter.info(infos),
        )

    def call(self, name: str, *args: Any, **kwargs: Any) -> tuple[Any, ...]:
        """For each user, its room's attribute of that name. A method is called once in each room."""
        return tuple(self._splitter.by_user([batch.call(name, *args, **kwargs) for batch in self._batches]))

    def get_attr(self, name: str) -> tuple[Any, ...]:
        if name == "rival_share":
            return (self.rival_share,) * self.num_envs
        return tuple(self._splitter.by_user([batch.get_attr(name) for batch in self._batches]))

    def set_attr(self, name: str, values: Any) -> None:
        """A list or a tuple has a value for each user. Anything else is for all of them."""
        if name == "rival_share":
            by_user = values if isinstance(values, list | tuple) else [values] * self.num_envs
            return self._splitter.set_rival_share(by_user)
        listed = self._splitter.by_room(name, values) if isinstance(values, list | tuple) else None
        by_batch = self._splitter.by_batch(listed or [values] * self._splitter.room_count)
        for batch, own in zip(self._batches, by_batch, strict=True):
            batch.set_attr(name, own)

    def first_rooms(self, name: str) -> Any:
        return getattr(self._batches[0].envs[0], name)

    def set_scenario(self, **keys: Any) -> None:
        """Change scenario keys in every room, from its next reset on."""
        for batch in self._batches[1:]:  # so that all change, or none does
            batch.envs[0].checked_settings(**keys)
        for batch in self._batches:
            batch.set_scenario(**keys)

    def render(self) -> tuple[Any, ...]:
        return self.call("render")

    def close_extras(self, **kwargs: Any) -> None:
        for batch in getattr(self, "_batches", ()):
            batch.close(**kwargs)

    @property
    def autoreset_mode(self) -> Any:
        return self._batches[0].autoreset_mode

    @property  # type: ignore[misc]
    def np_random(self) -> Any:
        return self.get_attr("np_random")

    @property
    def np_random_seed(self) -> Any:
        return self.get_attr("np_random_seed")


def _checked(envs: Any) -> SecureVLCVectorEnv:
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
    return envs


def _described(batch: SecureVLCVectorEnv) -> BatchOfRooms:
    spaces = batch.single_observation_space, batch.single_action_space
    return BatchOfRooms(batch.core_class.env_id, batch.num_envs, batch.scenario.n_users, *spaces)
