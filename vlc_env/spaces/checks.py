"""Refuses what cannot be an observation. Kernels index arrays with its counts, and do not check their bounds."""

from typing import Any, NamedTuple

import numpy as np

from vlc_env.arrays import Floats, Floats32
from vlc_env.errors import InputError, finite_array
from vlc_env.jit import kernel
from vlc_env.spaces.columns import Row

NOISE_ALLOWED = 0.25  # how far a value may lie outside the observation space
_SOUND, _OUT_OF_RANGE, _ONE_SIDED_CONFLICT, _WRONG_CANDIDATES = range(4)
_ADVICE = "pass the environment's own observation, before any wrapper normalises or changes it"


class RowLimits(NamedTuple):
    """What a user's row may hold."""

    low: Floats  # (columns,)
    high: Floats
    margin: Floats  # how far outside those a value may lie, and be clipped
    cell_size_column: int
    first_conflict: int
    first_candidate: int
    candidate_count: int
    cell_aps: int
    aps: int


def row_limits(row: Row, cell_aps: int, aps: int) -> RowLimits:
    """Noise may carry a value a little past its bound, but a count or an index must still round to a real one."""
    low = row.low.copy()
    margin = np.full(row.width, NOISE_ALLOWED)
    candidates = row["candidates"]
    margin[row["cell_size"]] = 0.49 / cell_aps
    margin[candidates] = 0.49 / aps
    # Noisy gains are passed on as they are.
    low[row["gains"]] = -NOISE_ALLOWED
    margin[row["gains"]] = 0.0
    places = row.starts.cell_size, row.starts.conflicts, candidates.start, candidates.stop - candidates.start
    return RowLimits(low, row.high, margin, *places, cell_aps, aps)


def require_in_space(observation: Any, space: Any) -> Floats32:
    """One observation of any id as an array, or an `InputError` if it is misshapen or far outside its `Box`."""
    if type(observation) is not np.ndarray or observation.dtype != np.float32 or observation.shape != space.shape:
        observation = finite_array("observation", observation, space.shape).clip(-1e30, 1e30).astype(np.float32)
    if (index := _first_outside(observation, space.low, space.high)) >= 0:
        bounds = f"[{space.low[index]:g}, {space.high[index]:g}]"
        raise InputError(f"observation: the value {observation[index]:g} at {index} is outside {bounds}; {_ADVICE}")
    return observation


@kernel
def _first_outside(values: Floats32, low: Floats32, high: Floats32) -> int:
    for index in range(len(values)):
        if not low[index] - NOISE_ALLOWED <= values[index] <= high[index] + NOISE_ALLOWED:
            return index
    return -1


def is_possible(rows: Floats, limits: RowLimits) -> bool:
    fault, *_ = _find_fault(rows, *limits)
    return fault == _SOUND


def require_possible(rows: Floats, limits: RowLimits) -> None:
    """Clip finite `rows` (observations, users, columns) to their bounds in place, or raise an `InputError`."""
    fault, index, user, column = _find_fault(rows, *limits)
    if fault == _SOUND:
        return
    causes = {
        _OUT_OF_RANGE: f"is outside [{limits.low[column]:g}, {limits.high[column]:g}]",
        _ONE_SIDED_CONFLICT: "is a conflict with itself, or one that the other user's row does not have",
        _WRONG_CANDIDATES: "is a candidate AP that does not fit the cell's size, or is out of order",
    }
    raise InputError(
        f"observation: the value {rows[index, user, column]:g} in column {column} of user {user}'s row "
        f"{causes[fault]}; {_ADVICE}"
    )


@kernel
def _find_fault(
    rows: Floats,
    low: Floats,
    high: Floats,
    margin: Floats,
    cell_size_column: int,
    first_conflict: int,
    first_candidate: int,
    candidate_count: int,
    cell_aps: int,
    aps: int,
) -> tuple[int, int, int, int]:
    """The kind of the first fault, and its observation, user and column."""
    for index in range(len(rows)):
        for user in range(rows.shape[1]):
            row = rows[index, user]
            for column in range(len(row)):
                clipped = min(max(row[column], low[column]), high[column])
                if abs(row[column] - clipped) > margin[column]:
                    return _OUT_OF_RANGE, index, user, column
                row[column] = clipped
            for other in range(user + 1):
                mirrored = other != user and rows[index, other, first_conflict + user] > 0.5
                if (row[first_conflict + other] > 0.5) != mirrored:
                    return _ONE_SIDED_CONFLICT, index, user, first_conflict + other
            size = int(row[cell_size_column] * cell_aps + 0.5)
            previous = 0
            for position in range(candidate_count):
                number = int(row[first_candidate + position] * aps + 0.5)  # the AP's index + 1, or 0 for none
                is_padding = position >= size
                is_in_place = number == 0 if is_padding else number > previous
                if not is_in_place:
                    return _WRONG_CANDIDATES, index, user, first_candidate + position
                previous = number
    return _SOUND, 0, 0, 0
