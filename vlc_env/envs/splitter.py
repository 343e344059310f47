"""Splits rooms into their users. `PerUser`, `PerUserVecEnv` and PettingZoo's environment are thin layers over this.

A user's sub-environment has its row of the observation and of the action, its own reward and cost, and its share of
`info`. It has its room's other values, attributes and ending.
"""

from collections.abc import Sequence
from typing import Any, NamedTuple

import numpy as np
from gymnasium.spaces import Box

from vlc_env.arrays import Bools, Floats
from vlc_env.envs.attributes import View
from vlc_env.envs.core import FeatureCore
from vlc_env.errors import InputError, finite_array, require_within
from vlc_env.jit import kernel
from vlc_env.values import as_numpy, plain, same

Info = dict[str, Any]  # as a Gymnasium `VectorEnv` gives it: an array for each key, and a mask for each `_key`
_USER_KEYS = {
    *("scheduled", "unblocked", "secrecy_rate_bps", "queue", "esr_bps", "backlog_bits", "delay_violation"),
    *("sent_bps", "leaked", "undecoded", "user_reward", "user_cost"),
}


class BatchOfRooms(NamedTuple):
    """What the splitter needs to know of one batch. The spaces are one room's."""

    env_id: str
    rooms: int
    users: int
    observation_space: Any
    action_space: Any


def row_space(space: Any, users: int) -> Box:
    """The space of one user's row of a room's flat space."""
    return Box(space.low.reshape(users, -1).min(axis=0), space.high.reshape(users, -1).max(axis=0))


def with_rivals(rewards: Floats, conflicts: Bools, rival_share: float) -> Floats:
    """Each user's reward (rooms, users), plus a share of the rewards of those that it conflicts with."""
    shared = np.empty(rewards.shape)
    _add_rivals(rewards, conflicts, rival_share, shared)
    return shared


@kernel
def _add_rivals(rewards: Floats, conflicts: Bools, rival_share: float, shared: Floats) -> None:
    for room in range(len(rewards)):
        for user in range(rewards.shape[1]):
            of_rivals = 0.0
            for other in range(rewards.shape[1]):
                of_rivals += conflicts[room, user, other] * rewards[room, other]
            shared[room, user] = rewards[room, user] + rival_share * of_rivals


def listed_batches(envs: Any) -> list[Any]:
    batches = list(envs) if isinstance(envs, Sequence) and not isinstance(envs, str) else [envs]
    if not batches or len(set(map(id, batches))) < len(batches):
        raise InputError("envs: a list needs at least one batch, and each only once")
    return batches


class Splitter:
    """Users are numbered room by room, and rooms batch by batch.

    Attributes:
        observation_space: One user's.
        action_space: One user's.
        room_of_user: Each user's room, counted over all batches, (all users,).
    """

    def __init__(self, batches: list[BatchOfRooms], rival_share: float) -> None:
        first = batches[0]
        self._batches = batches
        self.observation_space = row_space(first.observation_space, first.users)
        self.action_space = row_space(first.action_space, first.users)
        for index, batch in enumerate(batches):
            self._require_same_rows(index, batch)
        self.rival_share = rival_share
        self._room_edges = np.cumsum([0, *(batch.rooms for batch in batches)]).tolist()
        self._user_edges = np.cumsum([0, *(batch.rooms * batch.users for batch in batches)]).tolist()
        self.room_count = self._room_edges[-1]
        self.user_count = self._user_edges[-1]
        sizes = [batch.users for batch in batches for _ in range(batch.rooms)]
        self.room_of_user = np.arange(self.room_count).repeat(sizes)

    @property
    def rival_share(self) -> float:
        return self._rival_share

    @rival_share.setter
    def rival_share(self, given: float) -> None:
        share = finite_array("rival_share", given, ())
        require_within("rival_share", share, 0, 1)
        self._rival_share = float(share)

    def set_rival_share(self, by_user: Sequence[Any]) -> None:
        """What `set_attr` does with it."""
        if len(by_user) != self.user_count or any(share != by_user[0] for share in by_user):
            raise InputError("rival_share: is one number for all users; set it for all of them at once")
        self.rival_share = by_user[0]

    def _require_same_rows(self, index: int, batch: BatchOfRooms) -> None:
        first = self._batches[0]
        if batch.env_id != first.env_id:
            raise InputError(f"envs: batch {index} is of {batch.env_id}, but batch 0 is of {first.env_id}")
        spaces = row_space(batch.observation_space, batch.users), row_space(batch.action_space, batch.users)
        is_features = batch.env_id == FeatureCore.env_id
        if spaces != (self.observation_space, self.action_space) or not (is_features or batch.users == first.users):
            widths = [space.shape[0] for space in (*spaces, self.observation_space, self.action_space)]
            advice = "give them the same cell_formation, and let the agent choose margins_db in all or in none"
            raise InputError(
                "envs: the rows of batch {} have {} and {} columns, which are not the {} and {} of batch 0; {}".format(
                    index, *widths, advice if is_features else f"{FeatureCore.env_id} has the same rows in any room"
                )
            )

    def by_room(self, name: str, values: Sequence[Any]) -> list[Any]:
        """A value for each room, from one for each user, on which a room's users agree; or from one for each room."""
        if len(values) == self.room_count:
            return list(values)
        if len(values) != self.user_count:
            raise InputError(
                f"{name}: has {len(values)} values, but needs one for each of the {self.user_count} entries"
            )
        firsts = np.searchsorted(self.room_of_user, range(self.room_count))
        for user, first in enumerate(firsts[self.room_of_user]):
            if values[user] is not values[first] and not same(plain(values[user]), plain(values[first])):
                raise InputError(f"{name}: entries {first} and {user} are users of one room, so they need one value")
        return [values[first] for first in firsts]

    def by_batch(self, by_room: Sequence[Any]) -> list[Any]:
        return [by_room[start:stop] for start, stop in zip(self._room_edges, self._room_edges[1:], strict=False)]

    def by_user(self, by_batch: Sequence[Sequence[Any]]) -> list[Any]:
        """Each room's value, once for each of its users."""
        by_room = [value for values in by_batch for value in values]
        return [by_room[room] for room in self.room_of_user]

    def actions(self, actions: Any, any_shape: bool = False) -> list[Any]:
        """Each batch's actions, (rooms, action). None is given out unless all are sound, so no batch steps alone."""
        shape = self.user_count, self.action_space.shape[0]
        if type(actions) is not np.ndarray or len(self._batches) > 1:
            actions = finite_array("action", actions)
        if actions.shape != shape and not (any_shape and actions.size == shape[0] * shape[1]):
            raise InputError(f"action must have shape {shape}, not {actions.shape}")
        parts = zip(self._user_edges, self._user_edges[1:], self._batches, strict=False)
        return [actions.reshape(shape)[start:stop].reshape(batch.rooms, -1) for start, stop, batch in parts]

    def rows(self, observations: Sequence[Any]) -> Any:
        """(all users, columns), from each batch's observations."""
        return _joined([as_numpy(each).reshape(-1, *self.observation_space.shape) for each in observations])

    def flags(self, by_batch: Sequence[Bools]) -> Bools:
        return _joined(by_batch)[self.room_of_user]

    def rewards(self, infos: Sequence[Info], conflicts: Sequence[Bools]) -> Floats:
        """`conflicts` are those of the slot that was played. A room that only restarted in this step has no reward."""
        paid = []
        for info, graphs in zip(infos, conflicts, strict=True):
            own = np.zeros(graphs.shape[:2])
            for part in (info, info.get("final_info", {})):
                if "scheduled" in part:
                    own += _user_values(part, "user_reward")
            paid.append(with_rivals(own, graphs, self.rival_share).ravel())
        return _joined(paid)

    def info(self, infos: Sequence[Info]) -> Info:
        parts = [_split(info, batch.users) for info, batch in zip(infos, self._batches, strict=True)]
        return parts[0] if len(parts) == 1 else _merged(parts, np.diff(self._user_edges).tolist())


def as_dicts(info: Info) -> list[dict[str, Any]]:
    """A dict for each user, from what `Splitter.info` gives."""
    columns = {key: values for key, values in info.items() if not key.startswith("_")}
    rows = zip(*(values.tolist() if values.ndim == 1 else values for values in columns.values()), strict=True)
    dicts = [dict(zip(columns, row, strict=False)) for row in rows]
    for key in columns:
        for user in (~info[f"_{key}"]).nonzero()[0]:
            del dicts[user][key]
    return dicts


def batched(infos: Sequence[dict[str, Any]]) -> Info:
    """The `info` of a batch, from that of each of its rooms."""
    rooms = [{key: np.asarray(value)[None] for key, value in info.items()} for info in infos]
    return _merged([room | {f"_{key}": np.ones(1, bool) for key in room} for room in rooms], [1] * len(rooms))


def _joined(arrays: Sequence[Any]) -> Any:
    return arrays[0] if len(arrays) == 1 else np.concatenate(arrays)


def _user_values(info: Info, key: str) -> Floats:
    if key not in info:
        raise InputError("user_rewards: must stay True, since each user's own reward and cost come from it")
    return info[key]


def _split(info: Info, users: int) -> Info:
    split: Info = {}
    for key, values in info.items():
        if key in _USER_KEYS:
            split[key] = values.ravel()
        elif key == "cost":
            split[key] = _user_values(info, "user_cost").flatten()
        elif key == "final_info":
            split[key] = _split(values, users)
        elif key == "final_obs":
            rows = ([None] * users if each is None else each.reshape(users, -1) for each in values)
            split[key] = np.fromiter((row for room in rows for row in room), object)
        else:
            split[key] = values.repeat(users, axis=0)
    return split


def _merged(infos: list[Info], lengths: list[int]) -> Info:
    """One after another. Where one lacks a key it has zeros, so its mask is false."""
    merged: Info = {}
    for key, example in {key: values for info in infos for key, values in info.items()}.items():
        if isinstance(example, dict):
            merged[key] = _merged([info.get(key, {}) for info in infos], lengths)
            continue
        blank = None if example.dtype == object else 0
        parts = [
            info[key] if key in info else np.full((length, *example.shape[1:]), blank, example.dtype)
            for info, length in zip(infos, lengths, strict=True)
        ]
        if len({part.shape[1:] for part in parts}) > 1:  # `ap_user`, in rooms with different numbers of APs
            merged[key] = np.fromiter((row for part in parts for row in part), object)
        else:
            merged[key] = _joined(parts)
    return merged


class ByUser(View):
    """A view with an entry for each user."""

    _splitter: Splitter

    @property
    def rival_share(self) -> float:
        return self._splitter.rival_share

    @rival_share.setter
    def rival_share(self, share: float) -> None:
        self._splitter.rival_share = share
