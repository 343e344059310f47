"""Actions: one row a user, of priority, 2 alpha - 1 and the precoder; or the priority alone."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.errors import finite_array, require_within
from vlc_env.jit import inline_kernel, kernel
from vlc_env.simulation.rooms import stage
from vlc_env.simulation.transmission import NOT_THIS_SLOT

PRIORITY, POWER_SPLIT, PRECODER = 0, 1, 2
_ONE = np.ones((), np.float32)
_FLOAT32 = np.dtype(np.float32)


class ActionBox(Box):
    """`Box(-1, 1)`. Its general `sample` takes several times as long as a step, so this one is direct."""

    def __init__(self, shape: tuple[int, ...]) -> None:
        super().__init__(-1, 1, shape, np.float32)

    def sample(self, mask: None = None, probability: None = None) -> Floats32:
        if mask is not None or probability is not None:
            return super().sample(mask, probability)
        action = self.np_random.random(self.shape, np.float32)
        action += action
        action -= _ONE
        return action


def pack_action(priority: Floats, alpha: Floats, precoders: Floats) -> Floats32:
    """The flat action for `priority` (users,) in [-1, 1], `alpha` (users,) and `precoders` (users, cell APs).

    A precoder's entries follow the order of `Observation.channel`.
    """
    action = np.empty((len(priority), PRECODER + precoders.shape[1]), np.float32)
    action[:, PRIORITY], action[:, POWER_SPLIT], action[:, PRECODER:] = priority, 2 * alpha - 1, precoders
    return action.ravel()


def schedule_priorities(scheduled: Bools) -> Floats:
    """Priorities that ask for exactly these users."""
    return np.where(scheduled, 1.0, NOT_THIS_SLOT)


def encode_action(scheduled: ArrayLike, alpha: ArrayLike, precoders: ArrayLike, serving: Ints, n_aps: int) -> Floats32:
    """The action for a decision whose precoders are indexed by AP. `serving` lists each cell's APs."""
    users = len(serving)
    splits, weights = (finite_array("alpha", alpha, (users,)), finite_array("precoders", precoders, (users, n_aps)))
    in_cell = np.where(serving >= 0, np.take_along_axis(weights, serving, axis=1), 0.0)
    require_within("alpha", splits, 0, 1)
    require_within("precoders", in_cell, -1, 1)
    return pack_action(schedule_priorities(finite_array("scheduled", scheduled, (users,)) != 0), splits, in_cell)


def as_action(action: Any, shape: tuple[int, ...]) -> Floats32:
    """`action` in the type and layout that the kernels take, or an error if it is misshapen."""
    if type(action) is np.ndarray and action.dtype is _FLOAT32 and action.shape == shape and action.flags.carray:
        return action
    return finite_array("action", action, shape).clip(-1, 1).astype(np.float32)


@kernel
def all_finite(values: Floats32) -> bool:
    finite = True
    for index in range(len(values)):
        finite &= abs(values[index]) < math.inf
    return finite


@inline_kernel
def _clip(value: float) -> float:
    return min(max(value, -1.0), 1.0)


@stage
def read_actions(priority: Floats, alpha: Floats, precoders: Floats, actions: Floats32) -> bool:
    """Take the rooms' flat `actions` as their decision. If any is not finite, change nothing and return False."""
    if not all_finite(actions):
        return False
    columns = len(actions) // priority.size
    for room in range(len(priority)):
        for user in range(priority.shape[1]):
            row = actions[(room * priority.shape[1] + user) * columns :]
            priority[room, user] = _clip(row[PRIORITY])
            if columns > POWER_SPLIT:
                alpha[room, user] = (_clip(row[POWER_SPLIT]) + 1) / 2
                for place in range(precoders.shape[2]):
                    precoders[room, user, place] = _clip(row[PRECODER + place])
    return True
