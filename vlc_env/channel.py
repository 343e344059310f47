"""The built-in optics at any points, for channel models of one's own to build on."""

import numpy as np
from numpy.typing import ArrayLike

from vlc_env.arrays import Floats, Z
from vlc_env.config.layouts import by_headers
from vlc_env.config.loading import ScenarioSource, load_scenario
from vlc_env.config.scenario import FLOAT32_ROUNDING, Scenario
from vlc_env.errors import InputError, finite_array
from vlc_env.simulation.sites.base import UPRIGHT, Receivers
from vlc_env.simulation.sites.built_in import built_in_site


def channel_gains(
    scenario: ScenarioSource, positions_m: ArrayLike, normals: ArrayLike | None = None
) -> tuple[Floats, Floats]:
    """The gains of the built-in optics, with no shadows. The scenario's own `channel` is ignored.

    Args:
        scenario: Gives the room, the APs, the receiver and `bounces`.
        positions_m: Each receiver's x and y, (points, 2). All are at `receiver_height_m`.
        normals: The direction in which each faces, (points, 3), or (3,) for all. It must point above the horizontal,
            and is scaled to unit length. By default receivers face up.

    Returns:
        `(los, nlos)`: the direct and the reflected gains, each (points, APs), in the units of `network.los_gain`.
    """
    scenario = scenario if isinstance(scenario, Scenario) else load_scenario(scenario)
    scenario.require_floor_plan("channel_gains")
    points = finite_array("positions_m", by_headers("positions_m", positions_m))
    if points.shape[1:] != (2,):
        raise InputError(f"positions_m must have shape (points, 2), not {points.shape}")
    is_outside = ((points < 0) | (points > np.multiply(scenario.room_m[:2], 1 + FLOAT32_ROUNDING))).any(axis=1)
    if is_outside.any():
        index = is_outside.argmax()
        raise InputError(f"positions_m: point {index} {scenario.misplaced(tuple(points[index].tolist()))}")
    facing = finite_array("normals", UPRIGHT if normals is None else normals)
    if facing.shape not in ((3,), (len(points), 3)):
        raise InputError(f"normals must have shape {(len(points), 3)}, not {facing.shape}")
    facing = np.broadcast_to(facing, (len(points), 3))
    faces_down = facing[:, Z] <= 0
    if faces_down.any():
        index = faces_down.argmax()
        raise InputError(f"normals: entry {index}, {facing[index].tolist()}, must point above the horizontal")
    facing = facing / np.abs(facing).max(axis=1, keepdims=True)  # so that the norm neither overflows nor vanishes
    facing = np.ascontiguousarray(facing / np.linalg.norm(facing, axis=1, keepdims=True))
    gains = built_in_site(scenario, bool(facing[:, :2].any())).gains_at(Receivers(points, facing))
    return gains.los, gains.nlos
