"""Builds a slot's schedule one discrete pick at a time, on top of the scheduling environment's observation."""

import numpy as np

from vlc_env.arrays import Bools, Floats32
from vlc_env.errors import whole_number
from vlc_env.spaces.action import schedule_priorities
from vlc_env.spaces.observation import ObservationFormat


class Picks:
    """The picks of one slot. Pick i admits user i, and pick `users` ends the slot."""

    def __init__(self, schedule_observation: Floats32, form: ObservationFormat) -> None:
        users = form.n_users
        self._layout = form.rows["pick"]
        self._schedule_layout = form.rows["schedule"]
        self._rows = np.reshape(schedule_observation, (users, -1))
        self._admitted = np.zeros(users, bool)
        self._allowed = np.ones(users + 1, bool)

    def admits(self, pick: object) -> bool:
        """Take a pick, and say whether the slot goes on. One that is not allowed ends it, so that none can stall."""
        users = len(self._admitted)
        if getattr(pick, "shape", None) in ((), (1,), (1, 1)):  # an array or a tensor of one number
            pick = pick.item()  # type: ignore[attr-defined]
        elif isinstance(pick, list | tuple) and len(pick) == 1:
            return self.admits(pick[0])
        user = whole_number("action", pick, 0, users)
        if user == users or not self._allowed[user]:
            return False
        self._admitted = self._admitted | (np.arange(users) == user)
        compatible = self._rows[user, self._schedule_layout["conflicts"]] == 0
        self._allowed = self._allowed & np.append(~self._admitted & compatible, True)
        return True

    def mask(self) -> Bools:
        return self._allowed.copy()

    def observation(self) -> Floats32:
        flags = {"admitted": self._admitted[:, None], "allowed": self._allowed[:-1, None]}
        return self._layout.rebuilt(self._rows, self._schedule_layout, **flags).ravel()

    def priorities(self) -> Floats32:
        return schedule_priorities(self._admitted).astype(np.float32)
