"""Bodies: upright cylinders on the floor, with the size that the RL-HO simulator uses (Zenodo 10390870)."""

import numpy as np

from vlc_env.arrays import Floats, X, Y, Z
from vlc_env.jit import inline_kernel, kernel

BODY_RADIUS_M, BODY_HEIGHT_M = 0.15, 1.75
HOLDING_DISTANCE_M = 0.3  # from a device to the axis of its holder's body


def holder_positions_m(devices_m: Floats, azimuths_rad: Floats) -> Floats:
    """The axis of each device's holder, (..., 2), who stands in that direction from it."""
    return devices_m + HOLDING_DISTANCE_M * np.stack([np.cos(azimuths_rad), np.sin(azimuths_rad)], axis=-1)


@inline_kernel
def is_shadowed(x: float, y: float, z: float, ap_m: Floats, bodies_m: Floats) -> bool:
    """Whether the straight path from (x, y, z) up to an AP passes through any of the bodies, (bodies, 2)."""
    low_share = min((BODY_HEIGHT_M - z) / (ap_m[Z] - z), 1.0)  # of the path, below the top of a body
    if low_share <= 0:
        return False
    dx = (ap_m[X] - x) * low_share
    dy = (ap_m[Y] - y) * low_share
    per_length_m2 = 1 / max(dx * dx + dy * dy, 1e-30)
    hit = False
    for body in range(len(bodies_m)):
        to_x = bodies_m[body, 0] - x
        to_y = bodies_m[body, 1] - y
        nearest = min(max((to_x * dx + to_y * dy) * per_length_m2, 0.0), 1.0)
        hit |= (to_x - nearest * dx) ** 2 + (to_y - nearest * dy) ** 2 < BODY_RADIUS_M**2
    return hit


@kernel
def remove_shadowed(points_m: Floats, z: float, aps_m: Floats, bodies_m: Floats, los_gain: Floats) -> None:
    """Set to 0 each gain in `los_gain` (points, APs) whose path passes through a body."""
    for point in range(len(points_m)):
        for ap in range(len(aps_m)):
            if los_gain[point, ap] > 0 and is_shadowed(points_m[point, X], points_m[point, Y], z, aps_m[ap], bodies_m):
                los_gain[point, ap] = 0.0
