"""Draws rooms of other sizes, to train on many and to score on unseen ones."""

from typing import Any

import numpy as np

from vlc_env.config.loading import load_scenario
from vlc_env.config.scenario import Scenario
from vlc_env.errors import whole_number


def draw_room(rng: np.random.Generator) -> dict[str, Any]:
    """Scenario keys. A seed must give the same room in every release, so these draws and their order never change."""
    along_x, along_y = rng.integers(5, 11, 2)
    n_aps = along_x * along_y
    pitch_m = rng.uniform(1.8, 2.3)
    height_m = rng.uniform(2.4, 3.0)
    squares = np.indices((along_x, along_y)).reshape(2, -1).T
    grid_m = (squares + 0.5 + rng.uniform(-0.25, 0.25, (n_aps, 2))) * pitch_m
    return {
        "room_m": (along_x * pitch_m, along_y * pitch_m, height_m),
        "receiver_height_m": height_m - rng.uniform(1.8, 2.2),
        "ap_positions_m": np.column_stack([grid_m, height_m - rng.uniform(0, 0.2, n_aps)]),
        "wall_reflectance": rng.uniform(0.3, 0.85, 4),
        "floor_reflectance": rng.uniform(0.1, 0.4),
        "ceiling_reflectance": rng.uniform(0.5, 0.85),
        "n_users": int(np.clip(n_aps * rng.uniform(0.12, 0.24), 4, 16)),
        "unblocked_probability": rng.uniform(0.65, 0.85),
        "episode_slots": int(rng.choice([150, 250])),
    }


def draw_needs(rng: np.random.Generator) -> dict[str, Any]:
    """One QoS exponent and one effective bandwidth, for all users."""
    return {"qos_exponent": 10 ** rng.uniform(-8.5, -7.7), "effective_bandwidth_bps": rng.uniform(1e6, 4e6)}


def random_scenario(seed: int, **overrides: Any) -> Scenario:
    """A room of another size, with other APs, walls, users and needs. It has the paper's model, and no further effect.

    It has 5 to 10 APs along each side, about 2 m apart and off their grid, 4 to 16 users, and 150 or 250 slots.

    Args:
        seed: It gives the same room in every release.
        **overrides: Scenario keys, such as `fov_deg=90`.

    Returns:
        The scenario.
    """
    rng = np.random.default_rng(whole_number("seed", seed, 0))
    return load_scenario(Scenario(**draw_room(rng), **draw_needs(rng)), **overrides)
