"""Builds actions and reads them. `columns` defines their layout."""

import math
from typing import Any

import numpy as np
from gymnasium.spaces import Box
from numpy.typing import ArrayLike

from vlc_env.arrays import Bools, Floats, Floats32, Ints
from vlc_env.config.scenario import MARGIN_LIMIT_DB
from vlc_env.errors import InputError, finite_array, require_within
from vlc_env.jit import inline_kernel, kernel
from vlc_env.simulation.admission import NOT_THIS_SLOT, admitted
from vlc_env.simulation.rooms import Rooms
from vlc_env.simulation.state import stage
from vlc_env.spaces.columns import POWER_SPLIT, PRECODER, PRIORITY
from vlc_env.values import as_numpy

NOT_FINITE = "action must be finite, but holds NaN or infinity"
_ONE = np.ones((), np.float32)
_FLOAT32, _LARGEST = np.dtype(np.float32), np.finfo(np.float32).max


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


def pack_action(
    priority: ArrayLike,
    alpha: ArrayLike,
    precoders: ArrayLike,
    claims: ArrayLike | None = None,
    margins_db: ArrayLike | None = None,
) -> Floats32:
    """An action of `SecureVLC-v0`, from its parts. For a batch they have leading axes, which are broadcast.

    Args:
        priority: Users are admitted from the highest down, (users,), in [-1, 1]. At -1 a user sits the slot out.
        alpha: The share of each cell's amplitude that is signal, (users,), in [0, 1].
        precoders: The weight of each of a cell's APs, (users, cell APs), in the order of `Observation.channel`.
        claims: Each user's bid for those APs, of the same shape. Only with `cell_formation = "agent"`.
        margins_db: Each user's margin below its expected rate and above the eavesdropper's, (users, 2), from -64 to
            64. Only with `margins_db = "agent"`.

    Returns:
        The flat float32 action, (..., action), with a row for each user.
    """
    try:
        priority = as_numpy(priority)
        alpha = as_numpy(alpha)
        precoders = as_numpy(precoders)
        *_, users, cell_aps = precoders.shape
        rooms = max(priority.shape[:-1], alpha.shape[:-1], precoders.shape[:-2], key=len)
        action = np.empty((*rooms, users, PRECODER + cell_aps), np.float32)
        action[..., PRIORITY] = priority
        action[..., POWER_SPLIT] = 2 * alpha - 1
        action[..., PRECODER:] = precoders
    except (TypeError, ValueError) as error:
        raise InputError(
            f"priority and alpha must have shape (..., users), and precoders (..., users, cell APs): {error}"
        ) from None
    if claims is not None:
        action = _with_columns(action, "claims", finite_array("claims", claims), cell_aps)
    return action.reshape(*rooms, -1) if margins_db is None else with_margins(action, margins_db)


def _with_columns(rows: Floats32, name: str, values: Floats, columns: int) -> Floats32:
    shape = (*rows.shape[:-1], columns)
    if values.shape not in (shape, shape[-2:]):
        raise InputError(f"{name} must have shape {shape}, not {values.shape}")
    return np.concatenate([rows, np.broadcast_to(values, shape)], axis=-1, dtype=np.float32)


def with_margins(rows: Floats32, margins_db: ArrayLike) -> Floats32:
    """A flat action, from its rows (..., users, columns) without their margins."""
    margins_db = finite_array("margins_db", margins_db)
    require_within("margins_db", margins_db, -MARGIN_LIMIT_DB, MARGIN_LIMIT_DB)
    return _with_columns(rows, "margins_db", margins_db / MARGIN_LIMIT_DB, 2).reshape(*rows.shape[:-2], -1)


def schedule_priorities(scheduled: Bools) -> Floats:
    """Priorities that ask for exactly these users."""
    return np.where(scheduled, 1.0, NOT_THIS_SLOT)


def encode_action(
    rooms: Rooms, room: int, scheduled: Any, alpha: Any, precoders: Any, cells: Any, margins_db: Any
) -> Floats32:
    """The action for a decision whose precoders and cells are indexed by AP."""
    serving = rooms.serving[room]
    shape = (rooms.scenario.n_users, rooms.scenario.n_aps)
    splits = finite_array("alpha", alpha, shape[:1])
    weights = finite_array("precoders", precoders, shape)
    chosen = finite_array("scheduled", scheduled, shape[:1]) != 0
    held = serving >= 0
    if cells is not None:
        if not rooms.agent_cells:
            raise InputError(
                'cells: the threshold fixes them in this scenario; leave them out, or use scenario="cells"'
            )
        held = _held_places((finite_array("cells", cells, shape) != 0) & chosen[:, None], serving)
    elif rooms.agent_cells:
        chosen = admitted(schedule_priorities(chosen), rooms.conflicts[room])
    in_cell = np.where(held, np.take_along_axis(weights, serving, axis=1), 0.0)
    require_within("alpha", splits, 0, 1)
    require_within("precoders", in_cell, -1, 1)
    claims = held - 1.0 if rooms.agent_cells else None
    return pack_action(schedule_priorities(chosen), splits, in_cell, claims, margins_db)


def _held_places(cells: Bools, serving: Ints) -> Bools:
    """Cells by AP, as positions among each user's candidates."""
    is_shared = cells.sum(axis=0) > 1
    if is_shared.any():
        ap = is_shared.argmax()
        raise InputError(f"cells: AP {ap} is given to users {np.flatnonzero(cells[:, ap]).tolist()}, but serves one")
    for user, ap in np.argwhere(cells):
        if ap not in serving[user]:
            candidates = serving[user][serving[user] >= 0].tolist()
            raise InputError(f"cells: AP {ap} is not among the candidates of user {user}, which are {candidates}")
    return np.take_along_axis(cells, serving, axis=1) & (serving >= 0)


def as_action(action: Any, shape: tuple[int, ...]) -> Floats32:
    """`action` in the type and layout that the kernels take, or an error if it is misshapen."""
    if type(action) is np.ndarray and action.dtype is _FLOAT32 and action.shape == shape and action.flags.carray:
        return action
    return finite_array("action", action, shape).clip(-_LARGEST, _LARGEST).astype(np.float32)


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
def read_actions(
    precoder_start: int,
    claims_start: int,
    priority: Floats,
    alpha: Floats,
    precoders: Floats,
    claims: Floats,
    actions: Floats32,
) -> bool:
    """Take the rooms' flat `actions` as their decision. If any is not finite, change nothing and return False."""
    if not all_finite(actions):
        return False
    columns = len(actions) // priority.size
    for room in range(len(priority)):
        for user in range(priority.shape[1]):
            row = actions[(room * priority.shape[1] + user) * columns :]
            priority[room, user] = _clip(row[PRIORITY])
            if precoder_start >= 0:
                alpha[room, user] = (_clip(row[POWER_SPLIT]) + 1) / 2
                for position in range(precoders.shape[2]):
                    precoders[room, user, position] = _clip(row[precoder_start + position])
                for position in range(claims.shape[2]):
                    claims[room, user, position] = _clip(row[claims_start + position])
    return True


@stage
def read_margins(margins_start: int, margins_db: Floats, actions: Floats32) -> None:
    rooms, users, sides = margins_db.shape
    for room in range(rooms):
        for user in range(users):
            row = actions[(room * users + user) * (len(actions) // (rooms * users)) :]
            for side in range(sides):
                margins_db[room, user, side] = _clip(row[margins_start + side]) * MARGIN_LIMIT_DB
