"""The groups of columns in a user's row of an observation and of an action, each declared once.

The spaces, the kernels that write observations and read actions, and the decoder all take their places from here.
`docs/environment.md` says what each group holds. Released rows never change, so a new group must be absent by default.
"""

import itertools
from collections import namedtuple
from typing import Any, Literal, NamedTuple

import numpy as np

from vlc_env.arrays import Floats32, columns
from vlc_env.config.scenario import Scenario

# Which id a row is for: SecureVLC-v0, SecureVLCSchedule-v0 or SecureVLCPick-v0.
Kind = Literal["full", "schedule", "pick"]
# Gains and rates are about 1 straight below an AP. Their bound leaves room for any real cell.
MAX_ENTRY = 8.0


class Group(NamedTuple):
    """Columns that lie side by side. A group that a row does not have has a size of 0."""

    size: int
    low: float = 0.0
    high: float = 1.0


class Row:
    """Where each group lies in a user's row.

    Attributes:
        width: The number of columns.
        starts: Each group's first column, or -1 if it is absent, as attributes that a kernel can read.
        low: The least value of each column, (width,).
        high: The greatest.
    """

    def __init__(self, starts_type: Any, **groups: Group) -> None:
        edges = list(itertools.accumulate((group.size for group in groups.values()), initial=0))
        self._slices = {name: slice(*ends) for name, ends in zip(groups, itertools.pairwise(edges), strict=True)}
        self.width = edges[-1]
        self.starts = starts_type(**{name: self[name].start if name in self else -1 for name in groups})
        sizes, lows, highs = zip(*groups.values(), strict=True)
        self.low = np.repeat(lows, sizes)
        self.high = np.repeat(highs, sizes)

    def __getitem__(self, name: str) -> slice:
        return self._slices[name]

    def __contains__(self, name: str) -> bool:
        return self._slices[name].stop > self._slices[name].start

    def bounds(self, users: int) -> tuple[Floats32, Floats32]:
        """Of a room's flat space."""
        return np.tile(self.low, users).astype(np.float32), np.tile(self.high, users).astype(np.float32)

    def rebuilt(self, rows: Any, source: "Row", **given: Any) -> Floats32:
        """Rows of this layout, with the `given` groups, and the others taken from `rows` of the `source` layout."""
        parts = [given[name] if name in given else rows[..., source[name]] for name in self._slices if name in self]
        return np.concatenate(parts, axis=-1, dtype=np.float32)


def _observation_groups(scenario: Scenario, cell_aps: int, kind: Kind) -> dict[str, Group]:
    users = scenario.n_users
    late = scenario.report_delay_slots > 0
    has_gains = kind == "full"
    has_pose = late and scenario.has_floor_plan
    has_candidates = late or scenario.cell_formation == "agent"
    has_queue = scenario.guarantee == "delay"
    return {
        "time": Group(1),
        "unblocked": Group(1),
        "cell_size": Group(1),
        "qos": Group(1, -MAX_ENTRY, MAX_ENTRY),
        "demand": Group(1, high=MAX_ENTRY),
        "queue": Group(1),
        "esr": Group(1, high=MAX_ENTRY),
        "progress": Group(1),
        "conflicts": Group(users),
        "gains": Group((1 + users) * cell_aps if has_gains else 0, high=MAX_ENTRY),  # at its own user, then at each
        "rate": Group(0 if has_gains else 1, high=MAX_ENTRY),
        "candidates": Group(cell_aps if has_candidates else 0),  # (index + 1) / APs
        "position": Group(2 if has_pose else 0),
        "normal": Group(3 if has_pose else 0, low=-1),
        "backlog": Group(1 if has_queue else 0),
        "age": Group(1 if has_queue else 0),
        "allowance": Group(1 if has_queue else 0),
        "admitted": Group(1 if kind == "pick" else 0),
        "allowed": Group(1 if kind == "pick" else 0),
    }


def _action_groups(cell_aps: int, has_precoders: bool, has_claims: bool, has_margins: bool) -> dict[str, Group]:
    return {
        "priority": Group(1, low=-1),
        "power_split": Group(1 if has_precoders else 0, low=-1),  # 2 alpha - 1
        "precoder": Group(cell_aps if has_precoders else 0, low=-1),
        "claims": Group(cell_aps if has_claims else 0, low=-1),
        "margins": Group(2 if has_margins else 0, low=-1),  # over `MARGIN_LIMIT_DB`
    }


ObservationStarts = namedtuple("ObservationStarts", _observation_groups(Scenario(), 1, "full"))  # type: ignore[misc]
ActionStarts = namedtuple("ActionStarts", _action_groups(1, True, True, True))  # type: ignore[misc]
# Up to the conflicts, and up to the precoder, every group has one column, so these hold in every scenario.
FIXED = columns(*ObservationStarts._fields[: ObservationStarts._fields.index("conflicts") + 1])
PRIORITY, POWER_SPLIT, PRECODER = range(3)


def observation_row(scenario: Scenario, cell_aps: int, kind: Kind) -> Row:
    return Row(ObservationStarts, **_observation_groups(scenario, cell_aps, kind))


def action_row(scenario: Scenario, cell_aps: int, kind: Kind) -> Row:
    groups = _action_groups(
        cell_aps, kind == "full", scenario.cell_formation == "agent", scenario.agent_chooses_margins
    )
    return Row(ActionStarts, **groups)
