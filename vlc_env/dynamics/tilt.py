"""Device tilt, with the polar angles that Soltani et al. measured (arXiv 1805.07999)."""

import math

import numpy as np

from vlc_env.arrays import Floats
from vlc_env.config.scenario import Scenario
from vlc_env.jit import kernel

POLAR_ANGLE_DEG = {"sitting": (41.39, 7.68), "walking": (29.67, 7.78)}  # mean, standard deviation
_COHERENCE_TIME_S = 0.13
_CORRELATION_AT_COHERENCE_TIME = 0.05
STEEPEST_DEG = 89.9


def unit_normals(polar_rad: Floats, azimuth_rad: Floats) -> Floats:
    """The directions with these angles, (..., 3)."""
    lean = np.sin(polar_rad)
    return np.stack([lean * np.cos(azimuth_rad), lean * np.sin(azimuth_rad), np.cos(polar_rad)], axis=-1)


def sway_correlation(lag_s: float) -> float:
    """The correlation of a walker's polar angles that are `lag_s` apart."""
    return _CORRELATION_AT_COHERENCE_TIME ** (lag_s / _COHERENCE_TIME_S)


def draw_normals(scenario: Scenario, rng: np.random.Generator, slots: int, positions_m: Floats) -> Floats:
    """Where each device faces: (slots, users, 3), or (1, users, 3) if that never changes.

    A seated user holds one angle for the episode. A walking user's angle sways from slot to slot.
    """
    mean, deviation = POLAR_ANGLE_DEG[scenario.tilt]
    azimuth = draw_azimuths(rng, positions_m)
    if scenario.tilt == "sitting":
        polar = rng.laplace(mean, deviation / math.sqrt(2), (1, scenario.n_users))
    else:
        memory = sway_correlation(scenario.slot_duration_s)
        sway = rng.standard_normal((slots, scenario.n_users))
        _correlate(sway, memory, math.sqrt(1 - memory**2))
        polar = mean + deviation * sway
    return unit_normals(*np.broadcast_arrays(np.radians(polar.clip(0, STEEPEST_DEG)), azimuth))


@kernel
def _correlate(sway: Floats, memory: float, novelty: float) -> None:
    for slot in range(1, len(sway)):
        for user in range(sway.shape[1]):
            sway[slot, user] = memory * sway[slot - 1, user] + novelty * sway[slot, user]


def draw_azimuths(rng: np.random.Generator, positions_m: Floats) -> Floats:
    """The direction from each device to its holder, (slots or 1, users).

    A screen faces its holder, so it leans against the direction of travel, and stays so in a pause.
    """
    at_rest = rng.uniform(0, 2 * math.pi, len(positions_m[0]))
    dx, dy = np.moveaxis(np.diff(positions_m, axis=0), -1, 0)
    moves = ((dx != 0) | (dy != 0)) * np.arange(1, len(positions_m))[:, None]
    latest = np.maximum.accumulate(np.vstack([moves[:1], moves]) if len(moves) else np.zeros((1, len(at_rest)), int))
    return np.take_along_axis(np.vstack([at_rest, np.arctan2(-dy, -dx)]), latest, axis=0)
