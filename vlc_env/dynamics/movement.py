"""Movement models. Each gives where the users are: (slots, users, 2), or (1, users, 2) if nobody moves."""

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.config.scenario import Scenario


def static(scenario: Scenario, rng: np.random.Generator, slots: int, start_m: Floats) -> Floats:
    """The paper's model: everybody stays put."""
    return start_m[None]


def waypoint(scenario: Scenario, rng: np.random.Generator, slots: int, start_m: Floats) -> Floats:
    """Random waypoint: walk straight to a uniformly drawn point at `speed_m_s`, then to the next."""
    walked = np.arange(slots) * scenario.speed_m_s * scenario.slot_duration_s
    positions = np.empty((slots, len(start_m), 2))
    for user, own_rng in enumerate(rng.spawn(len(start_m))):
        points = start_m[user][None]
        milestones = np.zeros(1)
        while milestones[-1] <= walked[-1]:
            points = np.vstack([points, own_rng.random((len(points), 2)) * scenario.room_m[:2]])
            milestones = np.append(0.0, np.hypot(*np.diff(points, axis=0).T).cumsum())
        for axis in range(2):
            positions[:, user, axis] = np.interp(walked, milestones, points[:, axis])
    return positions


MODELS = {"static": static, "waypoint": waypoint}
